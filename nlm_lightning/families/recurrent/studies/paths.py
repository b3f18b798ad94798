"""Where chains go: down to fixed points, or wandering among the data."""

from collections.abc import Iterator

import torch
from torch import Tensor

from nlm_lightning import progress
from nlm_lightning.analysis.fixed_points import find_fixed_points
from nlm_lightning.analysis.trajectory import Trajectory, project_path
from nlm_lightning.core.dynamics import Chains
from nlm_lightning.core.noise import Noise
from nlm_lightning.families.recurrent.chains import ChainSampler
from nlm_lightning.families.sampler import Sampler
from nlm_lightning.plots import landscape, pictures
from nlm_lightning.plots.study import Study
from nlm_lightning.ram import require
from nlm_lightning.readers.examples import Examples

RECORDS = 1000
FRAMES = 200
TRACES = 6
MOST_STEPS_OF_DESCENT = 50_000


def fixed_points(sampler: Sampler, starts: int, steps: int | None = None, seed: int = 0) -> Study:
    """Descend from `starts` random states, and compare where they end."""
    steps = MOST_STEPS_OF_DESCENT if steps is None else max(1, steps)
    require(30 * starts**2, f"The distances between {starts:,} points", "Lower --n.")
    x = Chains.fresh(sampler.network, range(starts), Noise(seed), sampler.dynamics).x
    with progress.task("Descending", starts * steps) as task:
        found = find_fixed_points(sampler.network, x, sampler.dynamics, steps, task.advance)
    data = {
        "times": found.times,
        "energy_traces": found.energies.T[:TRACES],
        "distances": found.distances().float(),
        "energies": found.energies[-1],
        "converged": found.converged,
    }
    return Study(landscape.fixed_points(data), found.summary(), data)


def trajectory(sampler: ChainSampler, train: Examples, steps: int | None, seed: int) -> Study:
    """One chain, followed for `steps` steps after it has become a sample. Label neurons are free to change."""
    if steps is None:
        steps = 10 * sampler.steps
    path, values = next(follow_chains(sampler, train, steps, sampler.steps, seed))
    return trajectory_study(path, None if train.columns else values)


def follow_chains(
    sampler: ChainSampler, train: Examples, steps: int, start: int, seed: int = 0, count: int = 1
) -> Iterator[tuple[Trajectory, Tensor]]:
    """Each chain's path, and what it shows at each record."""
    stops = sorted({start + steps * record // RECORDS for record in range(RECORDS + 1)})
    with progress.task("Following a chain", count * stops[-1]) as task:
        visited = sampler.evolve(range(count), stops, seed, tick=task.advance, hold_labels=False)
        states = torch.stack([chains.x.clone() for chains in visited], 1)
    data = sampler.codec.features(train.values)
    for values in map(sampler.decode, states):
        path = project_path(stops, sampler.codec.features(values), data, train.labels, train.classes)
        yield path, values


def trajectory_study(path: Trajectory, images: Tensor | None) -> Study:
    """`images` are evenly spaced along the path."""
    frames = []
    if images is not None:
        stride = max(1, len(images) // FRAMES)
        frames = [pictures.grid(image[None], side=224) for image in images[::stride]]
    data = {"steps": path.steps, "path": path.path, "data": path.data, "labels": path.labels, "classes": path.classes}
    return Study(landscape.trajectory(path, images), path.summary(), data, frames)
