"""An evaluation by nearest neighbours as people see it: tables of text, and the sentences that explain them."""

from nlm_lightning.evaluation.measures import measures_table
from nlm_lightning.evaluation.samples import BASELINES, LIMITS, Evaluation
from nlm_lightning.plots.page import TextTable

AAI_HEADINGS = {"aai_error": "AAI error", "acc_source": "Acc_S", "acc_target": "Acc_T"}
CLASSIFIER_HEADINGS = {"frechet_distance": "Fréchet %", "precision": "precision", "recall": "recall"}


def text_tables(evaluation: Evaluation) -> list[TextTable]:
    """Return the AAI scores and, if there are any, those in a network's features."""
    titles = {evaluation.side: "samples", **BASELINES, **LIMITS}
    if evaluation.side != "train":
        titles["train"] = "samples, against training data"
    rows = evaluation.measures_by_title(titles)
    for name, title in titles.items():
        if title in rows:
            rows[title] |= evaluation.accuracies(name)
    against = evaluation.against
    tables = [
        measures_table(f"Nearest neighbours, against {against}. The error is best at 0", AAI_HEADINGS, rows),
        measures_table(f"In a small classifier's features, against {against}", CLASSIFIER_HEADINGS, rows),
        measures_table(f"In DINOv2's features, against {against}", {"dinov2_distance": "Fréchet distance"}, rows),
    ]
    return [table for table in tables if table.rows]


def notes(evaluation: Evaluation) -> list[str]:
    """Return sentences that explain the AAI table, and give the tests for copying and blurring."""
    lines = [
        "AAI is the adversarial accuracy indicator. Acc_S is the share of real examples whose nearest neighbour is "
        "real, and Acc_T the same for samples.",
        "The AAI error is their mean squared distance from 0.5. It runs from 0 to 0.25, and depends on n.",
    ]
    if (ratio := evaluation.distance_ratio) is not None:
        lines.append(f"Samples lie {ratio:.2f} times as far from the training set as its examples lie apart.")
    if evaluation.dinov2_distances:
        lines.append("The distance in DINOv2's features rises as n falls. Compare only distances of the same n.")
    if near := evaluation.nearer_to_training:
        share = f"{near.share:.1%} ± {near.stderr:.1%} of {near.samples:,} samples"
        anchors = f"new ones would give 50%, and copies {near.share_if_all_were_copies:.0%}"
        lines.append(f"{share} are nearer to {near.n:,} training examples than to as many held out: {anchors}.")
    return lines
