"""Figure 11: what AAI says about three kinds of toy generator."""

import torch

from nlm_lightning.analysis.aai import aai
from nlm_lightning.paper import claims
from nlm_lightning.paper.lab import Lab, Plan
from nlm_lightning.paper.scales import Scale
from nlm_lightning.plots.study import Study
from nlm_lightning.plots.style import BLUE, ORANGE, panels

POINTS = 200


def three_regimes(scale: Scale) -> Plan:
    def make(lab: Lab) -> tuple[Study, claims.Checks]:
        real, other = torch.randn(2, POINTS, 2, generator=torch.Generator().manual_seed(0))
        generators = {
            "separated": other + torch.tensor([7.0, 0.0]),
            "generalising": other,
            "copying": real + 0.01 * other,
        }
        scores = {name: aai(real, generated) for name, generated in generators.items()}
        figure, axes = panels(3, size=(4.2, 4.2))
        for ax, (name, generated) in zip(axes, generators.items(), strict=True):
            ax.scatter(real[:, 0], real[:, 1], s=36, facecolors="none", edgecolors=BLUE, label="real")
            ax.scatter(generated[:, 0], generated[:, 1], s=9, color=ORANGE, label="generated")
            error, source, target = scores[name]
            title = f"{name.capitalize()}\nAcc$_S$ {source:.2f}, Acc$_T$ {target:.2f}, error {error:.3f}"
            ax.set(title=title, xticks=[], yticks=[])
        figure.legend(*ax.get_legend_handles_labels(), loc="outside lower center", ncols=2)
        study = Study(figure, {name: one._asdict() for name, one in scores.items()}, {"real": real, **generators})
        return study, claims.regimes({name: one[1:] for name, one in scores.items()})

    return Plan("", [], 0, make)
