"""How many patterns the associative memory can recall, and from how much noise, beside a Hopfield network."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import torch
from torch import Tensor

from nlm_lightning.analysis.hopfield import hopfield_recall
from nlm_lightning.config.schema import DataConfig
from nlm_lightning.data.mnist import load_standard
from nlm_lightning.model.model import Model
from nlm_lightning.model.restoration import restore
from nlm_lightning.paper.figures.memory import corrupted
from nlm_lightning.paper.lab import Lab
from nlm_lightning.paper.scales import Scale
from nlm_lightning.plots.study import Study
from nlm_lightning.plots.style import panels, shades, styled
from nlm_lightning.readers.arrays.numpy_files import write_npy

NOISE_LEVELS = (0.1, 0.25, 0.5)
BASIN_LEVELS = (0.1, 0.25, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9)
BASIN_PATTERNS = 50
MOST_WRONG_PIXELS = 0.02

# From cues to the patterns that they end at, as images or as rows of ±1.
Recall = Callable[[Tensor], Tensor]


@styled()
def capacity(lab: Lab, scale: Scale, counts: Sequence[int], side: int = 28) -> Study:
    """Black-and-white patterns, so that both networks get the very same ones."""
    digits = load_standard(
        DataConfig(root=scale.configured("memory", {}).data.root, size=max(counts), resize=[side])
    ).train.values
    coins = torch.rand(digits.shape, generator=torch.Generator().manual_seed(1))
    figure, axes = panels(4, columns=2, size=(6.5, 4.0))
    summary, for_basins = {}, min(counts, key=lambda count: abs(count - BASIN_PATTERNS))
    for loads, basins, kind, images in zip(axes[:2], axes[2:], ("digits", "random"), (digits, coins), strict=True):
        patterns = (images > 0.5).float()
        by_count = [_memories(lab, scale, patterns[:count], kind) for count in counts]
        for noise, colour in zip(NOISE_LEVELS, shades(len(NOISE_LEVELS)), strict=True):
            for name, look in (("Langevin", "o-"), ("Hopfield", "x--")):
                label = f"{name}, {noise:.0%} noise"
                curve = [_share(own[name], patterns[:n], noise) for n, own in zip(counts, by_count, strict=True)]
                loads.plot(counts, curve, look, color=colour, label=label, ms=6)
                summary[f"{kind}, {label}"] = dict(zip(map(str, counts), curve, strict=True))
        loads.set(title=kind.capitalize(), xscale="log", xlabel="patterns stored")

        for name, recall in _memories(lab, scale, patterns[:for_basins], kind, widened=True).items():
            curve = [_share(recall, patterns[:for_basins], noise) for noise in BASIN_LEVELS]
            basins.plot(BASIN_LEVELS, curve, "x--" if name == "Hopfield" else "o-", label=name, ms=6)
            summary[f"{kind}, basins, {name}"] = dict(zip((f"{one:.0%}" for one in BASIN_LEVELS), curve, strict=True))
        basins.set(title=f"{for_basins} patterns", xlabel="share of a cue's pixels that is noise")
    for ax in axes:
        ax.set(ylabel="share recalled", ylim=(-0.03, 1.03))
    for ax in axes[1::2]:
        ax.legend(loc="center left", bbox_to_anchor=(1, 0.5))
    return Study(figure, summary, {"neurons": side**2})


def _memories(lab: Lab, scale: Scale, patterns: Tensor, kind: str, widened: bool = False) -> dict[str, Recall]:
    """`widened` adds the two changes of `memory-wide`, apart and together."""
    path = lab.folder / "patterns" / f"{kind}-{len(patterns)}-{patterns.shape[1]}.npy"
    write_npy(path, patterns)
    models = {"Langevin": (plain := lab.model(scale.configured("memory", {"data.path": path})))}
    if widened:
        wide = lab.model(scale.configured("memory-wide", {"data.path": path}))
        models |= {
            "with noisy cues": replace(wide, warmup_steps=0),
            "with a warm-up": replace(plain, warmup_steps=wide.warmup_steps),
            "with both": wide,
        }
    recalls: dict[str, Recall] = {name: partial(_restored, model) for name, model in models.items()}
    return recalls | {"Hopfield": lambda cues: hopfield_recall(_spins(patterns), _spins(cues))}


def _restored(model: Model, cues: Tensor) -> Tensor:
    return restore(model, cues).best


def _share(recall: Recall, patterns: Tensor, noise: float) -> float:
    """Of the patterns that come back almost whole."""
    wrong = _spins(recall(corrupted(patterns, seed=0, share=noise))) != _spins(patterns)
    return float((wrong.float().mean(1) <= MOST_WRONG_PIXELS).float().mean())


def _spins(images: Tensor) -> Tensor:
    return 2 * (images.flatten(1) > 0.5).float() - 1
