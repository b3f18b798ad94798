"""Figure 11: what AAI says about three kinds of toy generator."""

import torch
from torch import Tensor

from nlm_lightning.analysis.aai import AAIScore, aai
from nlm_lightning.paper import claims
from nlm_lightning.paper.lab import Lab, Plan
from nlm_lightning.paper.scales import Scale
from nlm_lightning.plots.study import Study
from nlm_lightning.plots.style import BLUE, ORANGE, panels

POINTS = 200


def three_regimes(scale: Scale) -> Plan:
    """Figure 11: the AAI of points that are far from the data, like it, and copied from it. Nothing is trained."""

    def make(lab: Lab) -> tuple[Study, claims.Checks]:
        real, other = torch.randn(2, POINTS, 2, generator=torch.Generator().manual_seed(0))
        generated = {
            "separated": other + torch.tensor([7.0, 0.0]),
            "generalising": other,
            "copying": real + 0.01 * other,
        }
        scores = {name: aai(real, points) for name, points in generated.items()}
        accuracies = {name: (score.acc_source, score.acc_target) for name, score in scores.items()}
        return _study(real, generated, scores), claims.regimes(accuracies)

    return Plan("", [], 0, make)


def _study(real: Tensor, generated: dict[str, Tensor], scores: dict[str, AAIScore]) -> Study:
    figure, axes = panels(3, size=(4.2, 4.2))
    for ax, (name, points) in zip(axes, generated.items(), strict=True):
        ax.scatter(real[:, 0], real[:, 1], s=36, facecolors="none", edgecolors=BLUE, label="real")
        ax.scatter(points[:, 0], points[:, 1], s=9, color=ORANGE, label="generated")
        error, source, target = scores[name]
        title = f"{name.capitalize()}\nAcc$_S$ {source:.2f}, Acc$_T$ {target:.2f}, error {error:.3f}"
        ax.set(title=title, xticks=[], yticks=[])
    figure.legend(*axes[-1].get_legend_handles_labels(), loc="outside lower center", ncols=2)
    summary = {name: score._asdict() for name, score in scores.items()}
    return Study(figure, summary, {"real": real, **generated})
