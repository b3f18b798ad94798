"""Standard errors for statistics that have no formula for one."""

import math
import statistics
from collections import defaultdict
from collections.abc import Callable, Mapping

import torch
from torch import Tensor

Statistics = Callable[[Tensor, Tensor], Mapping[str, float | None]]


def stderrs_from_parts(
    measure: Statistics, real: Tensor, generated: Tensor, parts: int, repeats: int = 1
) -> dict[str, float]:
    """Return the standard error of each statistic, from its scatter over random parts of both sets.

    The parts share no example, and the whole is taken to vary √parts times less than they do. That overstates the
    error of a statistic that is nearly perfect. A statistic that some part cannot give is left out.
    """
    if min(len(real), len(generated)) < 2 * parts:
        return {}
    generator = torch.Generator().manual_seed(0)
    variances = defaultdict(list)
    for _ in range(repeats):
        real_parts = torch.randperm(len(real), generator=generator).tensor_split(parts)
        generated_parts = torch.randperm(len(generated), generator=generator).tensor_split(parts)
        pairs = zip(real_parts, generated_parts, strict=True)
        results = [measure(real[ours], generated[theirs]) for ours, theirs in pairs]
        for name in results[0]:
            values = [value for result in results if (value := result[name]) is not None and math.isfinite(value)]
            if len(values) == parts:
                variances[name].append(statistics.variance(values) / parts)
    return {name: math.sqrt(statistics.mean(found)) for name, found in variances.items()}


def share_stderr(share: float, n: int) -> float:
    """Return the binomial standard error of a share of `n`. A share of 0 or 1 is as uncertain as one count."""
    return math.sqrt(max(share * (1 - share), 1 / n) / n)


def jackknife(measure: Callable[[list[int]], Mapping[str, float]], parts: int) -> dict[str, tuple[float, float | None]]:
    """Return each statistic of all the numbered parts, with its standard error from leaving out one at a time."""
    whole = measure(list(range(parts)))
    if parts < 3:
        return {name: (value, None) for name, value in whole.items()}
    without_one = [measure([part for part in range(parts) if part != left_out]) for left_out in range(parts)]
    found: dict[str, tuple[float, float | None]] = {}
    for name, value in whole.items():
        values = [result[name] for result in without_one if name in result]
        stderr = math.sqrt((parts - 1) * statistics.pvariance(values)) if len(values) == parts else None
        found[name] = (value, stderr)
    return found
