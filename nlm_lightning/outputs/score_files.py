"""The file that `score` writes: a row for each example."""

from pathlib import Path

from torch import Tensor

from nlm_lightning.families.sampler import Assessment
from nlm_lightning.outputs.csv_files import write_csv


def save_scores(path: Path, places: dict[str, list[str]], assessment: Assessment, classes: list[str]) -> None:
    """Write where each example came from and its novelty, then its likeliest class and each class's probability."""
    columns: dict[str, Tensor | list[str]] = {**places, "novelty": assessment.novelty}
    if assessment.probabilities is not None:
        columns["class"] = [classes[index] for index in assessment.probabilities.argmax(1).tolist()]
        for name, probabilities in zip(classes, assessment.probabilities.T, strict=True):
            columns[f"p_{name}"] = probabilities
    write_csv(path, columns)
