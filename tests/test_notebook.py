"""The tour, in a real kernel."""

import base64
import io

import nbformat
import numpy as np
from nbclient import NotebookClient
from PIL import Image

from tests.harness import ROOT

SMALL = {"data.size": 60, "autoencoder.width": 16, "train.updates": 20, "sample.steps": 20, "trainer.devices": 2}


def test_the_tour_runs_on_two_devices_and_shows_its_pictures():
    """Its four pictures are not blank, and the model that it saves gives the same samples when loaded."""
    notebook = nbformat.read(ROOT / "examples/tour.ipynb", as_version=4)
    (parameters,) = [cell for cell in notebook.cells if "parameters" in cell.metadata.get("tags", ())]
    parameters.source += f"\nsettings |= {SMALL} | {{'trainer.accelerator': 'cpu'}}"
    NotebookClient(notebook, timeout=240).execute()
    *pictures, last = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    assert [output.output_type for output in pictures] == ["execute_result"] * 4
    for output in pictures:
        assert np.asarray(Image.open(io.BytesIO(base64.b64decode(output.data["image/png"])))).std() > 10
    assert last.data["text/plain"] == "True"
