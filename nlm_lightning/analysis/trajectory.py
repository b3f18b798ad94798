"""One chain's path, seen in the data's principal components."""

from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from nlm_lightning.analysis.neighbours import nearest

MOST_EXAMPLES = 2000
# The nearest example flickers with thermal noise, so a class counts as visited only if the chain stays.
RECORDS_TO_COUNT_A_VISIT = 10


@dataclass(frozen=True)
class Trajectory:
    """`path` and `data` have three components each. `labels` index `classes`, as does `path_labels`."""

    steps: list[int]
    path: Tensor
    data: Tensor
    classes: list[str]
    labels: Tensor
    path_labels: Tensor

    def summary(self) -> dict[str, Any]:
        """List the classes that the chain stayed in, in order, and count the changes between them."""
        runs, lengths = self.path_labels.unique_consecutive(return_counts=True)
        visits = runs[lengths >= RECORDS_TO_COUNT_A_VISIT].unique_consecutive().tolist()
        return {
            "classes_visited": [self.classes[label] for label in visits],
            "class_changes": max(0, len(visits) - 1),
        }


def project_path(steps: list[int], path: Tensor, data: Tensor, labels: Tensor | None, classes: list[str]) -> Trajectory:
    """Project `path` on the data's first three principal components, and label each state by its nearest example."""
    data = data[:MOST_EXAMPLES]
    labels = torch.zeros(len(data), dtype=torch.int64) if labels is None else labels[:MOST_EXAMPLES]
    centre = data.mean(0)
    axes = torch.linalg.svd(data - centre, full_matrices=False).Vh[:3]
    axes = torch.nn.functional.pad(axes, (0, 0, 0, 3 - len(axes)))  # Small data may have fewer than three.
    return Trajectory(
        steps=steps,
        path=(path - centre) @ axes.T,
        data=(data - centre) @ axes.T,
        classes=classes or ["data"],
        labels=labels,
        path_labels=labels[nearest(path, data).position],
    )
