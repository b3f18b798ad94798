"""How many patterns the associative memory can recall, and from how much noise, beside a Hopfield network."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial

import torch
from matplotlib.axes import Axes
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
# For each named curve, the share recalled at each of its points.
Curves = dict[str, dict[str, float]]


@styled()
def capacity(lab: Lab, scale: Scale, counts: Sequence[int], side: int = 28) -> Study:
    """Measure and plot the share of patterns recalled, by the number stored and by the noise in the cues.

    The patterns are black and white, so that both networks get the very same ones.
    """
    root = scale.configured("memory", {}).data.root
    digits = load_standard(DataConfig(root=root, size=max(counts), resize=[side])).train.values
    uniforms = torch.rand(digits.shape, generator=torch.Generator().manual_seed(1))
    basin_count = min(counts, key=lambda count: abs(count - BASIN_PATTERNS))

    figure, axes = panels(4, columns=2, size=(6.5, 4.0))
    summary: Curves = {}
    for column, (kind, images) in enumerate({"digits": digits, "random": uniforms}.items()):
        patterns = (images > 0.5).float()
        memories = {count: _memories(lab, scale, patterns[:count], kind) for count in counts}
        summary |= _draw_loads(axes[column], kind, patterns, counts, memories)
        basin_patterns = patterns[:basin_count]
        widened = _memories(lab, scale, basin_patterns, kind, widened=True)
        summary |= _draw_basins(axes[2 + column], kind, basin_patterns, widened)
    for ax in axes:
        ax.set(ylabel="share recalled", ylim=(-0.03, 1.03))
    for ax in axes[1::2]:
        ax.legend(loc="center left", bbox_to_anchor=(1, 0.5))
    return Study(figure, summary, {"neurons": side**2})


def _draw_loads(
    ax: Axes, kind: str, patterns: Tensor, counts: Sequence[int], memories: Mapping[int, Mapping[str, Recall]]
) -> Curves:
    """Plot the share recalled against the number of patterns stored, and return the curves."""
    curves = {}
    for noise, colour in zip(NOISE_LEVELS, shades(len(NOISE_LEVELS)), strict=True):
        for name, line_style in (("Langevin", "o-"), ("Hopfield", "x--")):
            label = f"{name}, {noise:.0%} noise"
            shares = [_share_recalled(memories[count][name], patterns[:count], noise) for count in counts]
            ax.plot(counts, shares, line_style, color=colour, label=label, ms=6)
            curves[f"{kind}, {label}"] = dict(zip(map(str, counts), shares, strict=True))
    ax.set(title=kind.capitalize(), xscale="log", xlabel="patterns stored")
    return curves


def _draw_basins(ax: Axes, kind: str, patterns: Tensor, memories: Mapping[str, Recall]) -> Curves:
    """Plot the share recalled against the noise in the cues, and return the curves."""
    curves = {}
    levels = [f"{noise:.0%}" for noise in BASIN_LEVELS]
    for name, recall in memories.items():
        shares = [_share_recalled(recall, patterns, noise) for noise in BASIN_LEVELS]
        ax.plot(BASIN_LEVELS, shares, "x--" if name == "Hopfield" else "o-", label=name, ms=6)
        curves[f"{kind}, basins, {name}"] = dict(zip(levels, shares, strict=True))
    ax.set(title=f"{len(patterns)} patterns", xlabel="share of a cue's pixels that is noise")
    return curves


def _memories(lab: Lab, scale: Scale, patterns: Tensor, kind: str, widened: bool = False) -> dict[str, Recall]:
    """Store `patterns` in each network. `widened` adds the two changes of `memory-wide`, apart and together."""
    path = lab.folder / "patterns" / f"{kind}-{len(patterns)}-{patterns.shape[1]}.npy"
    write_npy(path, patterns)
    plain = lab.model(scale.configured("memory", {"data.path": path}))
    models = {"Langevin": plain}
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


def _share_recalled(recall: Recall, patterns: Tensor, noise: float) -> float:
    """The share of the patterns that come back almost whole from noisy cues."""
    cues = corrupted(patterns, seed=0, share=noise)
    is_wrong = _spins(recall(cues)) != _spins(patterns)
    is_recalled = is_wrong.float().mean(1) <= MOST_WRONG_PIXELS
    return float(is_recalled.float().mean())


def _spins(images: Tensor) -> Tensor:
    return 2 * (images.flatten(1) > 0.5).float() - 1
