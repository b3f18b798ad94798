"""Pictures of the energy landscape: its curvature, its minima, and a walk across it."""

from collections.abc import Mapping, Sequence
from typing import Any

import torch
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from torch import Tensor

from nlm_lightning.analysis.spectrum import is_partial, jacobian_summary
from nlm_lightning.analysis.trajectory import Trajectory
from nlm_lightning.plots.pictures import mosaic
from nlm_lightning.plots.style import BLUE, ORANGE, literal, panels, styled

STILLS = 11


def draw_images(ax: Axes, images: Tensor, columns: int, across: Sequence[str] = (), down: Sequence[str] = ()) -> None:
    """A mosaic, with a label under each column and beside each row."""
    sheet = mosaic(images, columns)
    ax.imshow(sheet.numpy(), cmap="gray", vmin=0, vmax=1, interpolation="nearest")
    ax.set_xticks(_centres(sheet.shape[1], len(across)), across)
    ax.set_yticks(_centres(sheet.shape[0], len(down)), down)
    ax.tick_params(length=0, labelsize=10)
    ax.set_frame_on(False)


def _centres(pixels: int, parts: int) -> list[float]:
    """The middle of each of the equal parts of an image's side, in the coordinates of `imshow`."""
    return [(index + 0.5) * pixels / parts - 0.5 for index in range(parts)]


@styled()
def jacobians(
    spectra: Mapping[str, Tensor],
    insets: Mapping[str, Tensor],
    quantity: str = "eigenvalue",
    neurons: int | None = None,
) -> Figure:
    """A histogram of each titled Jacobian's eigenvalues. `insets` has, by title, the image at which it was taken."""
    figure, axes = panels(len(spectra), columns=3, size=(4.4, 3.5))
    for ax, (title, values) in zip(axes, spectra.items(), strict=True):
        low, high, share = jacobian_summary(values).values()
        # Bins meet at zero, so that no bar mixes stable with unstable directions.
        width = max(high - low, 1e-6) / 40
        edges = (torch.arange(low // width, high // width + 2) * width).tolist()
        for part, colour in ((values[values <= 0], BLUE), (values[values > 0], ORANGE)):
            ax.hist(part.numpy(), edges, color=colour)
        ax.set(xlabel=f"{quantity} of ∂F/∂x", ylabel="count", yscale="log", ylim=(0.7, 2 * len(values)))
        extent = f"partial: {len(values)} of {neurons:,}" if is_partial(values, neurons) else f"{share:.1%} positive"
        ax.set_title(f"{title}\n{low:.3g} to {high:.2g}; {extent}")
        if title in insets:
            draw_images(ax.inset_axes((0.03, 0.66, 0.25, 0.32)), insets[title][None], 1)
    return figure


@styled()
def fixed_points(found: Mapping[str, Any]) -> Figure:
    """The energy along descents at T = 0, the energies at which they end, and the distances between their ends."""
    figure, (traces, ends, matrix) = panels(3, size=(4.6, 4.0))
    for trace in found["energy_traces"]:
        traces.plot(found["times"][1:], trace[1:], lw=1.5)
    traces.set(xscale="log", yscale="log", xlabel="time", ylabel="energy", title="Descents at T = 0")
    _draw_final_energies(ends, found["energies"], found["converged"])
    matrix.set(title="Distances between fixed points", xlabel="fixed point", ylabel="fixed point")
    if found["converged"].any():
        figure.colorbar(matrix.imshow(found["distances"], cmap="viridis"), shrink=0.8)
    else:
        matrix.text(0.5, 0.5, "none converged", ha="center")
    return figure


def _draw_final_energies(ax: Axes, energies: Tensor, converged: Tensor) -> None:
    is_finite = energies.isfinite()
    groups = {"converged": energies[converged & is_finite], "not converged": energies[~converged & is_finite]}
    labels = [f"{name} ({len(group):,})" for name, group in groups.items()]
    ax.hist([group.double().numpy() for group in groups.values()], 30, stacked=True, label=labels)
    ax.set(xlabel="final energy", ylabel="starts", title="Where they end")
    ax.margins(y=0.25)
    ax.legend()


@styled()
def trajectory(path: Trajectory, images: Tensor | None) -> Figure:
    """A chain's walk among the data in two planes of principal components, above stills of it if there are images."""
    if images is None:
        figure = Figure(figsize=(11, 5), layout="constrained")
        layout = figure.add_gridspec(1, 2)
    else:
        figure = Figure(figsize=(11, 6.4), layout="constrained")
        layout = figure.add_gridspec(2, 2, height_ratios=(4, 1))
    for column, component in enumerate((1, 2)):
        ax = figure.add_subplot(layout[0, column])
        _draw_walk(ax, path, component)
    figure.legend(*ax.get_legend_handles_labels(), loc="outside upper center", ncols=min(6, len(path.classes) + 1))
    if images is not None:
        _draw_stills(figure.add_subplot(layout[1, :]), path, images)
    return figure


def _draw_walk(ax: Axes, path: Trajectory, component: int) -> None:
    """Plot the data and the chain in the plane of the first principal component and another."""
    for label, name in enumerate(path.classes):
        points = path.data[path.labels == label]
        ax.scatter(points[:, 0], points[:, component], s=22, alpha=0.6, linewidths=0, label=f" {literal(name)}")
    ax.plot(path.path[:, 0], path.path[:, component], color="black", lw=0.5, alpha=0.6, label=" the chain")
    ends = path.path[[0, -1]]
    ax.scatter(ends[:, 0], ends[:, component], s=70, c=["white", "black"], edgecolors="black", zorder=3)
    ax.set(xlabel="principal component 1", ylabel=f"principal component {component + 1}")


def _draw_stills(ax: Axes, path: Trajectory, images: Tensor) -> None:
    stills = torch.linspace(0, len(images) - 1, STILLS).long()
    records = stills * (len(path.steps) - 1) // max(1, len(images) - 1)
    draw_images(ax, images[stills], STILLS, [f"{path.steps[index]:,}" for index in records.tolist()])
    ax.set_xlabel("step, from the white dot to the black")
