"""Count the work of one update on the simulated GPU. `python -m tests.launch_counts` does so for every preset."""

import contextlib
import json
import os
import sys
import tempfile
import warnings
from unittest import mock

import torch

import nlm_lightning as nlm
from nlm_lightning.config.presets import preset_files
from tests import simulated_cuda
from tests.harness import digits

# These updates neither log, nor check the stiffness or the held-out likelihood.
RECURRENT_UPDATE = 4
ORDERED_UPDATE = 12
EXAMPLES = 200
ON_GPU = ("trainer.accelerator=cuda", "trainer.devices=1")
# These save time. The launches depend on them only in 16 bits, from `gpu.MANY_CHAINS` on, which no preset reaches.
BRIEF = ("autoencoder.updates=1", "train.chains=8", "train.batch_size=8")
AXES = ("data.time_axis=1", "data.neuron_axis=2")


class Counted(Exception):
    """Ends a fit once its update has been counted."""


def examples_for(config):
    """Return data and labels that give the network about the size that the preset is meant for."""
    generator = torch.Generator().manual_seed(0)
    if config.data.is_recording:
        signal = torch.randn(10, EXAMPLES, 10, generator=generator)
        return (signal > 1 if config.network.ordered else signal), None
    if config.data.kind == "table":
        return torch.randn(EXAMPLES, 10, generator=generator), None
    classes = len(config.data.classes or range(10))
    count = classes * config.data.per_class if config.data.per_class else max(EXAMPLES, 2 * config.train.batch_size)
    images, _ = digits(count)
    return images, torch.arange(count) % classes


def count_update(preset, *overrides):
    """Fit with the preset's own network and steps, and return the counts of one update."""
    launches = contextlib.ExitStack()
    found = {"synchronisations": 0}

    def on_train_batch_end(machine, *_):
        counted = ORDERED_UPDATE if machine.config.network.ordered else RECURRENT_UPDATE
        if machine.age == counted - 1:
            simulated_cuda.counts.clear()
            launches.enter_context(simulated_cuda.Launches())
        if machine.age == counted:
            launches.close()
            found.update(simulated_cuda.counts, neurons=machine.network.size)
            raise Counted

    hook = mock.patch.object(nlm.LangevinMachine, "on_train_batch_end", on_train_batch_end)
    if preset.startswith("recording"):
        overrides = (*AXES, *overrides)
    with tempfile.TemporaryDirectory() as folder, hook, mock.patch.dict(os.environ, NLM_CACHE=folder):
        config = nlm.configure(preset, overrides=[*ON_GPU, *BRIEF, f"out={folder}/run", *overrides])
        with contextlib.suppress(Counted):
            nlm.fit(config, *examples_for(config))
    return found


def print_counts(recipes):
    """Print a line of JSON for each recipe, which is a preset and perhaps some settings."""
    warnings.simplefilter("ignore", nlm.IgnoredSetting)
    for recipe in recipes:
        print(json.dumps({"recipe": recipe, **count_update(*recipe.split())}), flush=True)


if __name__ == "__main__":
    simulated_cuda.install()
    print_counts(sys.argv[1:] or preset_files())
