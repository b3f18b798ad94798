"""Figure 10: recalling a stored digit from a corrupted cue."""

from typing import Any

import torch
from matplotlib.figure import Figure
from torch import Tensor

from nlm_lightning.model import restoration
from nlm_lightning.paper import claims
from nlm_lightning.paper.lab import Lab, Plan
from nlm_lightning.paper.records import as_bytes
from nlm_lightning.paper.scales import Scale
from nlm_lightning.plots.landscape import draw_images
from nlm_lightning.plots.study import Study
from nlm_lightning.plots.style import BLUE, GREY

CORRUPTED_SHARE = 0.25
SHOWN_AT = (0, 150, 300, 450)
DIGIT = 3


def corrupted(images: Tensor, seed: int, share: float = CORRUPTED_SHARE) -> Tensor:
    """A `share` of each image's pixels, replaced by uniform noise."""
    lots, noise = torch.rand((2, *images.flatten(1).shape), generator=torch.Generator().manual_seed(seed))
    replaced = lots.argsort(1) < share * lots.shape[1]
    return torch.where(replaced, noise, images.flatten(1)).view_as(images)


def recall(scale: Scale) -> Plan:
    run = scale.configured("memory", {"data.resize": 6, "train.updates": 5} if scale.name == "toy" else {})

    def measure(lab: Lab) -> dict[str, Any]:
        model, stored = lab.model(run), lab.data(run).train
        if stored.labels is not None:
            stored = stored.take(stored.labels.argsort())
        cues = corrupted(stored.values, run.seed)
        if run.sample.cue_noise == "currents":  # The same noise in [−1, 1], but as currents instead of rates.
            cues = torch.where(cues == stored.values, cues, (torch.tanh(2 * cues - 1) + 1) / 2)
        chains = restoration.settled_states(model, cues)
        energies, stills = [], [stored.values]
        for step in range(model.steps):
            energies.append(model.network.energy(chains.x).cpu())
            if step in SHOWN_AT:
                stills.append(model.decode(chains.x))
            restoration.recall(model, chains, range(step, step + 1))
        before, after = (
            (images - stored.values).square().flatten(1).sum(1) for images in (cues, model.decode(chains.x))
        )
        closest = torch.cdist(model.decode(chains.x).flatten(1), stored.values.flatten(1)).argmin(1)
        recalled = int((closest == torch.arange(len(stored))).sum())
        data = {"energies": torch.stack(energies).T, "error_before": before, "error_after": after}
        return {"stills": as_bytes(torch.stack(stills)), "recalled": recalled, "data": data}

    def make(lab: Lab) -> tuple[Study, claims.Checks]:
        what = ("recall", run.train.updates, run.sample.steps, run.sample.cue_noise, run.sample.warmup_steps)
        stills, recalled, data = lab.remembered(run, what, lambda: measure(lab)).values()
        traces, count = data["energies"].T, stills.shape[1]
        figure = Figure(figsize=(12, 4), layout="constrained")
        pictures, curve = figure.subplots(1, 2, width_ratios=(3, 2))
        rows = ["stored", *(f"step {step}" for step in SHOWN_AT)]
        draw_images(pictures, stills.flatten(0, 1) / 255, count, down=rows[: len(stills)])
        curve.plot(traces, color=GREY, lw=0.6)[0].set_label("each digit")
        curve.plot(traces[:, min(DIGIT, count - 1)], color=BLUE, label=f"the {DIGIT}")
        curve.set(xlabel="step", ylabel="energy", yscale="log")
        curve.legend()
        left = float(data["error_after"].sum() / data["error_before"].sum())
        summary = {"squared_error_left": left, "recalled": recalled, "stored": count}
        return Study(figure, summary, data), claims.recall(summary)

    return Plan("", [run], 0, make)
