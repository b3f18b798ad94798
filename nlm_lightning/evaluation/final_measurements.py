"""The costly measurements behind a report, kept so that the report can be written again at once."""

import json
from dataclasses import asdict, dataclass
from pathlib import Path

import torch
from torch import Tensor

from nlm_lightning.analysis.mixing import GROUPS, Mixing
from nlm_lightning.analysis.spectrum import coupling_spectrum
from nlm_lightning.evaluation.kinds import assessment_for
from nlm_lightning.families.recurrent.chains import chains_of
from nlm_lightning.families.recurrent.studies.mixing import FOLLOWED, chain_mixing
from nlm_lightning.model.model import Model
from nlm_lightning.ram import release_freed
from nlm_lightning.tensor_files import DAMAGE, read_tensors, serialised


def mixing_of(model: Model, seed: int = 0) -> Mixing | None:
    """Measure the mixing of the chains that draw the model's samples, as `analyze mixing` does, if it has chains."""
    if "mixing" not in model.studies:
        return None
    release_freed()
    return chain_mixing(chains_of(model.sampler), GROUPS, FOLLOWED * model.steps, model.steps, seed)


@dataclass(frozen=True)
class FinalMeasurements:
    """`samples` ran for `steps` steps, in the model of that `age`. The rest is there if the family has that study."""

    age: int
    steps: int
    samples: Tensor
    eigenvalues: Tensor | None = None
    mixing: Mixing | None = None

    @classmethod
    def measure(cls, model: Model, samples: int, steps: int) -> "FinalMeasurements":
        model = model.with_steps(steps)
        release_freed()
        drawn = assessment_for(model).draw(model, samples, seed=0)
        eigenvalues = coupling_spectrum(model.network) if "spectrum" in model.studies else None
        return cls(model.age, steps, drawn, eigenvalues, mixing_of(model))

    def as_bytes(self) -> bytes:
        """Return what `read` expects in a file. Spikes come in large numbers, so they are stored as booleans."""
        is_raster = self.samples.dtype == torch.float64 and bool(((self.samples == 0) | (self.samples == 1)).all())
        samples = self.samples.bool() if is_raster else self.samples
        tensors = {"samples": samples.cpu().contiguous()}
        if self.eigenvalues is not None:
            tensors["eigenvalues"] = torch.view_as_real(self.eigenvalues).clone()
        numbers = {"age": self.age, "steps": self.steps, "mixing": self.mixing and asdict(self.mixing)}
        release_freed()
        return serialised(tensors, {"numbers": json.dumps(numbers)})

    @classmethod
    def load(cls, path: Path, age: int) -> "FinalMeasurements | None":
        """`None` unless the file is whole and is about the model of that `age`."""
        try:
            measured = cls.read(path)
        except DAMAGE:
            return None
        return measured if measured.age == age else None

    @classmethod
    def read(cls, path: Path) -> "FinalMeasurements":
        tensors, metadata = read_tensors(path)
        numbers = json.loads(metadata["numbers"])
        eigenvalues = torch.view_as_complex(tensors["eigenvalues"]) if "eigenvalues" in tensors else None
        mixing = numbers["mixing"] and Mixing(**numbers["mixing"])
        samples = tensors["samples"] if tensors["samples"].is_floating_point() else tensors["samples"].double()
        return cls(numbers["age"], numbers["steps"], samples, eigenvalues, mixing)
