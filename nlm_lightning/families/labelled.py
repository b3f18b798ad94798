"""Which class each sample has, in a network with label neurons."""

import torch
from torch import Tensor

from nlm_lightning.core.noise import Noise, Stream
from nlm_lightning.errors import UserError, listed
from nlm_lightning.families.sampler import Conditions, Sampler


class LabelledSampler(Sampler):
    """A sample's class is decided before its chain starts."""

    def label_in(self, given: Conditions) -> str | int | None:
        """The label is the only column that such a network can be given."""
        label_column = self.codec.columns.label if self.codec.columns else None
        others = [str(name) for name in given.columns if name != label_column]
        if others:
            raise UserError(
                f"Only a table's ordered network can be given {listed(others)}. See --config table, and --label."
            )
        if given.columns and given.label is not None:
            raise UserError(f"{label_column} is given twice: as the label, and as a condition.")
        return given.columns.get(label_column or "", given.label)

    def check_label(self, label: str | int | None) -> None:
        if label is not None and not self.classes:
            raise UserError("This model has no label neurons. Train on labelled data with network.labels=true.")
        if label is not None and str(label) not in self.classes:
            raise UserError(f"There is no label {label}. The model knows {listed(list(self.classes))}.")

    def classes_of(self, ids: Tensor, seed: int, label: str | int | None) -> Tensor:
        """The class of each chain: `label`, or else one that is drawn by its share."""
        if label is not None:
            return torch.full((len(ids),), list(self.classes).index(str(label)))
        uniforms = torch.special.ndtr(Noise(seed).draw(Stream.LABEL, ids, 1)[:, 0].cpu().double())
        borders = torch.tensor(list(self.classes.values()), dtype=torch.float64).cumsum(0)[:-1]
        return torch.bucketize(uniforms, borders)
