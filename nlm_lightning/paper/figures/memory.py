"""Figure 10: recalling a stored digit from a corrupted cue."""

from typing import Any

import torch
from matplotlib.figure import Figure
from torch import Tensor

from nlm_lightning.config.schema import Config
from nlm_lightning.families.recurrent import descent
from nlm_lightning.families.recurrent.chains import chains_of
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
    """The images with a `share` of each one's pixels replaced by uniform noise."""
    pixels = images.flatten(1)
    uniforms, noise = torch.rand((2, *pixels.shape), generator=torch.Generator().manual_seed(seed))
    is_replaced = uniforms.argsort(1) < share * pixels.shape[1]
    return torch.where(is_replaced, noise, pixels).view_as(images)


def recall(scale: Scale) -> Plan:
    """Figure 10: the stored digits as they are recalled, and their energies on the way."""
    run = scale.configured("memory", {"data.resize": 6, "train.updates": 5} if scale.name == "toy" else {})

    def make(lab: Lab) -> tuple[Study, claims.Checks]:
        what = ("recall", run.train.updates, run.sample.steps, run.sample.cue_noise, run.sample.warmup_steps)
        result = lab.remembered(run, what, lambda: _measure_recall(lab, run))
        study = _study(result["stills"], result["recalled"], result["data"])
        return study, claims.recall(study.summary)

    return Plan("", [run], 0, make)


def _measure_recall(lab: Lab, run: Config) -> dict[str, Any]:
    model = lab.model(run)
    stored = lab.data(run).train
    if stored.labels is not None:
        stored = stored.take(stored.labels.argsort())
    cues = corrupted(stored.values, run.seed)
    if run.sample.cue_noise == "currents":  # The same noise in [−1, 1], but as currents instead of rates.
        cues = torch.where(cues == stored.values, cues, (torch.tanh(2 * cues - 1) + 1) / 2)

    sampler = chains_of(model.sampler)
    chains = descent.settled_states(sampler, cues)
    energies = []
    stills = [stored.values]
    for step in range(model.steps):
        energies.append(model.network.energy(chains.x).cpu())
        if step in SHOWN_AT:
            stills.append(model.decode(chains.x))
        descent.recall(sampler, chains, range(step, step + 1))
    restored = model.decode(chains.x)

    closest = torch.cdist(restored.flatten(1), stored.values.flatten(1)).argmin(1)
    recalled = int((closest == torch.arange(len(stored))).sum())
    data = {
        "energies": torch.stack(energies).T,
        "error_before": _squared_errors(cues, stored.values),
        "error_after": _squared_errors(restored, stored.values),
    }
    return {"stills": as_bytes(torch.stack(stills)), "recalled": recalled, "data": data}


def _squared_errors(images: Tensor, targets: Tensor) -> Tensor:
    return (images - targets).square().flatten(1).sum(1)


def _study(stills: Tensor, recalled: int, data: dict[str, Tensor]) -> Study:
    count = stills.shape[1]
    figure = Figure(figsize=(12, 4), layout="constrained")
    pictures, curve = figure.subplots(1, 2, width_ratios=(3, 2))
    rows = ["stored", *(f"step {step}" for step in SHOWN_AT)]
    draw_images(pictures, stills.flatten(0, 1) / 255, count, down=rows[: len(stills)])

    traces = data["energies"].T
    lines = curve.plot(traces, color=GREY, lw=0.6)
    lines[0].set_label("each digit")
    curve.plot(traces[:, min(DIGIT, count - 1)], color=BLUE, label=f"the {DIGIT}")
    curve.set(xlabel="step", ylabel="energy", yscale="log")
    curve.legend()

    error_left = float(data["error_after"].sum() / data["error_before"].sum())
    return Study(figure, {"squared_error_left": error_left, "recalled": recalled, "stored": count}, data)
