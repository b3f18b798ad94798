"""Where chains go: down to fixed points, or wandering among the data."""

from collections.abc import Iterator

import torch
from torch import Tensor

from nlm_lightning import progress
from nlm_lightning.analysis.fixed_points import find_fixed_points
from nlm_lightning.analysis.trajectory import Trajectory, project_path
from nlm_lightning.core.dynamics import Chains
from nlm_lightning.core.noise import Noise
from nlm_lightning.model.model import Model
from nlm_lightning.plots import landscape, pictures
from nlm_lightning.plots.study import Study
from nlm_lightning.ram import require
from nlm_lightning.readers.examples import Examples

RECORDS = 1000
FRAMES = 200
TRACES = 6
MOST_STEPS_OF_DESCENT = 50_000


def fixed_points(model: Model, starts: int = 100, steps: int | None = None, seed: int = 0) -> Study:
    steps = MOST_STEPS_OF_DESCENT if steps is None else max(1, steps)
    require(30 * starts**2, f"The distances between {starts:,} points", "Lower --n.")
    x = Chains.fresh(model.network, range(starts), Noise(seed), model.dynamics).x
    with progress.task("Descending", starts * steps) as task:
        found = find_fixed_points(model.network, x, model.dynamics, steps, task.advance)
    data = {
        "times": found.times,
        "energy_traces": found.energies.T[:TRACES],
        "distances": found.distances().float(),
    }
    data |= {"energies": found.energies[-1], "converged": found.converged}
    return Study(landscape.fixed_points(data), found.summary(), data)


def trajectory(
    model: Model, train: Examples, steps: int | None = None, start: int | None = None, seed: int = 0
) -> Study:
    """One chain, followed for `steps` steps from step `start`. Label neurons are free to change."""
    steps = 10 * model.steps if steps is None else steps
    path, values = next(follow_chains(model, train, steps, model.steps if start is None else start, seed))
    return trajectory_study(path, None if train.columns else values)


def follow_chains(
    model: Model, train: Examples, steps: int, start: int, seed: int = 0, count: int = 1
) -> Iterator[tuple[Trajectory, Tensor]]:
    """Each chain's path, and what it shows at each record."""
    stops = sorted({start + steps * record // RECORDS for record in range(RECORDS + 1)})
    with progress.task("Following a chain", count * stops[-1]) as task:
        visited = model.evolve(range(count), stops, seed, tick=task.advance, hold_labels=False)
        states = torch.stack([chains.x.clone() for chains in visited], 1)
    data = model.codec.features(train.values)
    for values in map(model.decode, states):
        yield project_path(stops, model.codec.features(values), data, train.labels, train.classes), values


def trajectory_study(path: Trajectory, images: Tensor | None) -> Study:
    """`images` are evenly spaced along the path."""
    frames = (
        []
        if images is None
        else [pictures.grid(image[None], side=224) for image in images[:: max(1, len(images) // FRAMES)]]
    )
    data = {"steps": path.steps, "path": path.path, "data": path.data, "labels": path.labels, "classes": path.classes}
    return Study(landscape.trajectory(path, images), path.summary(), data, frames)
