"""The paper's claims, as rules on a figure's numbers. A rule is fixed before the run that it judges."""

import math
import statistics
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from torch import Tensor

from nlm_lightning.paper.grading import Grade

# Each part of a claim, and whether it holds.
Checks = dict[str, bool]

LEGIBLE = "the samples are legible"
# Most samples can be read at 21 in `reproduce measures`, and few at 29 in figure 14.
MOST_FRECHET = 25.0
# About three standard errors of a difference, with 500 to 1,000 samples.
AAI_MARGIN = 0.02
FRECHET_FACTOR, FRECHET_MARGIN = 1.25, 2.0


def verdict(checks: Checks) -> str:
    """Whatever holds of samples that cannot be read does not count."""
    parts = [holds for name, holds in checks.items() if name != LEGIBLE]
    if not (checks.get(LEGIBLE, True) and any(parts)):
        return "not reproduced"
    return "reproduced" if all(parts) else "partly reproduced"


def is_legible(grade: Grade) -> bool:
    return grade.frechet <= MOST_FRECHET


def is_worse(one: Grade, other: Grade, measures: Iterable[str] = ("error", "frechet")) -> bool:
    """Clearly so, by either measure."""
    by = {
        "error": one.error > other.error + AAI_MARGIN,
        "frechet": one.frechet > FRECHET_FACTOR * other.frechet + FRECHET_MARGIN,
    }
    return any(by[name] for name in measures)


def best(grades: Iterable[Grade], measure: str = "frechet") -> Grade:
    return min(grades, key=lambda grade: getattr(grade, measure))


def wandering(changes: int, visited: Grade) -> Checks:
    """One chain cannot cover the data in so short a time, so its states are judged one by one."""
    return {"the chain changes its class": changes >= 1, LEGIBLE: visited.precision >= 0.5}


def out_of_equilibrium(oldest: Mapping[int, Grade], k: int, mixing_times: Sequence[float]) -> Checks:
    """`oldest` is by steps, and the times are by age, up to 8,248."""
    near = [grade for steps, grade in oldest.items() if k / 2 <= steps <= 2 * k] or [next(iter(oldest.values()))]
    return {
        "the oldest machine is as good near t_G = k as anywhere": not is_worse(best(near), best(oldest.values())),
        "it is worse at the last t_G": is_worse(oldest[max(oldest)], best(near)),
        "t_R grows by half with age": mixing_times[-1] > 1.5 * mixing_times[0],
        LEGIBLE: is_legible(best(near)),
    }


def memorisation(by_size: Sequence[Grade], ends: Sequence[int | None]) -> Checks:
    return {
        "the smallest set is copied": by_size[0].acc_target < 0.1,
        "memorisation ends below 100 images": statistics.median(end or math.inf for end in ends) < 100,
        "the largest set has a higher AAI error than the best": is_worse(
            by_size[-1], best(by_size, "error"), ["error"]
        ),
        LEGIBLE: is_legible(best(by_size)),
    }


def stability(few: Sequence[Mapping[str, float]], many: Sequence[Mapping[str, float]]) -> Checks:
    def mean(spectra: Sequence[Mapping[str, float]], name: str) -> float:
        return statistics.mean(one[name] for one in spectra)

    return {
        "more data gives more unstable directions": mean(many, "positive_share") > mean(few, "positive_share"),
        "and a higher top eigenvalue": mean(many, "highest") > mean(few, "highest"),
    }


def best_age(large: Sequence[Grade], small: Sequence[Grade]) -> Checks:
    """Both are by age."""
    differs = any(
        is_worse(own[other.index(best(other, measure))], best(own, measure), [measure])
        for own, other in ((large, small), (small, large))
        for measure in ("error", "frechet")
    )
    return {
        "one size is clearly off its best at the other's best age": differs,
        LEGIBLE: is_legible(best(large)) and is_legible(best(small)),
    }


def shape_of(eigenvalues: Tensor) -> str:
    """In the starting disc of radius 2, the hollow holds 10% of them. An anchor's shaft runs through it."""
    height = eigenvalues.imag.abs()
    hollow = float(((eigenvalues.real > 1) & (height > 0.3) & (height < 1)).double().mean())
    shaft = float(((eigenvalues.real > 0.8) & (height <= 0.3)).double().mean())
    return "disc" if hollow > 0.03 else "anchor" if shaft > 0.02 else "sickle"


def changing_shape(spectra: Sequence[Tensor], first: str) -> Checks:
    return {
        f"the first is a {first}": shape_of(spectra[0]) == first,
        "the last is an anchor": shape_of(spectra[-1]) == "anchor",
    }


def relaxing(by_steps: Sequence[Grade], gaussian: Grade) -> Checks:
    """At the best age."""
    return {
        "samples are poor until the chain has relaxed": is_worse(by_steps[0], by_steps[-1]),
        "then they beat one Gaussian through the same decoder": is_worse(gaussian, by_steps[-1]),
        LEGIBLE: is_legible(by_steps[-1]),
    }


def fixed_points(found: Mapping[str, Any]) -> Checks:
    return {
        "over 80% of the starts end 0.01 apart": found["distinct"] > 0.8 * found["starts"],
        "most of those are still apart at a distance of 1": found["distinct_beyond_distance_1"] > found["distinct"] / 2,
    }


def recall(found: Mapping[str, float]) -> Checks:
    return {
        "every cue ends nearest to its own digit": found["recalled"] == found["stored"],
        "under a tenth of the squared error is left": found["squared_error_left"] < 0.1,
    }


def regimes(accuracies: Mapping[str, Sequence[float]]) -> Checks:
    aims = {"separated": 1.0, "generalising": 0.5, "copying": 0.0}
    return {
        f"{name} gives accuracies within 0.1 of {aim:g}": all(abs(one - aim) < 0.1 for one in accuracies[name])
        for name, aim in aims.items()
    }


def more_classes(by_count: Sequence[Grade]) -> Checks:
    """Each set of classes has a classifier of its own, so only AAI compares them."""
    return {
        "the most classes have a higher AAI error than the fewest": is_worse(by_count[-1], by_count[0], ["error"]),
        LEGIBLE: is_legible(best(by_count)),
    }


def latents_beat_pixels(latents: Grade, pixels: Grade) -> Checks:
    return {
        "latents have a lower AAI error than pixels": is_worse(pixels, latents, ["error"]),
        "and a lower Fréchet distance": is_worse(pixels, latents, ["frechet"]),
        LEGIBLE: is_legible(latents),
    }


def one_sample(by_age: Sequence[Grade]) -> Checks:
    """The ages between the first and the last are 988 to 2,854."""
    middle = best(by_age[1:-1] or by_age)
    return {
        "digits appear at ages 988 to 2,854": is_legible(middle),
        "the oldest machine is worse": is_worse(by_age[-1], middle),
        LEGIBLE: is_legible(middle),
    }


def one_chain(by_age: Sequence[Grade], many_chains: Grade) -> Checks:
    return {
        "one chain is no worse than the paper's 1,000": not is_worse(best(by_age), many_chains),
        "the oldest machine is worse": is_worse(by_age[-1], best(by_age)),
        LEGIBLE: is_legible(best(by_age)),
    }
