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
FRECHET_FACTOR = 1.25
FRECHET_MARGIN = 2.0


def verdict(checks: Checks) -> str:
    """Whether a claim is reproduced, partly or not. Whatever holds of illegible samples does not count."""
    parts = [holds for name, holds in checks.items() if name != LEGIBLE]
    if not checks.get(LEGIBLE, True) or not any(parts):
        return "not reproduced"
    return "reproduced" if all(parts) else "partly reproduced"


def is_legible(grade: Grade) -> bool:
    return grade.frechet <= MOST_FRECHET


def is_worse(one: Grade, other: Grade, measures: Iterable[str] = ("error", "frechet")) -> bool:
    """Whether `one` is clearly worse than `other` by any of `measures`."""
    is_worse_by = {
        "error": one.error > other.error + AAI_MARGIN,
        "frechet": one.frechet > FRECHET_FACTOR * other.frechet + FRECHET_MARGIN,
    }
    return any(is_worse_by[name] for name in measures)


def best(grades: Iterable[Grade], measure: str = "frechet") -> Grade:
    """The grade that is lowest in `measure`."""
    return min(grades, key=lambda grade: getattr(grade, measure))


def wandering(changes: int, visited: Grade) -> Checks:
    """Figure 1. One chain cannot cover the data in so short a time, so its states are judged one by one."""
    return {"the chain changes its class": changes >= 1, LEGIBLE: visited.precision >= 0.5}


def out_of_equilibrium(oldest: Mapping[int, Grade], k: int, mixing_times: Sequence[float]) -> Checks:
    """Figure 2. `oldest` has the oldest machine's grades by steps, and the times are by age, up to 8,248."""
    near_k = [grade for steps, grade in oldest.items() if k / 2 <= steps <= 2 * k]
    best_near_k = best(near_k) if near_k else next(iter(oldest.values()))
    return {
        "the oldest machine is as good near t_G = k as anywhere": not is_worse(best_near_k, best(oldest.values())),
        "it is worse at the last t_G": is_worse(oldest[max(oldest)], best_near_k),
        "t_R grows by half with age": mixing_times[-1] > 1.5 * mixing_times[0],
        LEGIBLE: is_legible(best_near_k),
    }


def memorisation(by_size: Sequence[Grade], ends: Sequence[int | None]) -> Checks:
    """Figure 3. `ends` has the data size at which memorisation ends for each seed, or `None` if it does not."""
    median_end = statistics.median(end or math.inf for end in ends)
    lowest_error = best(by_size, "error")
    return {
        "the smallest set is copied": by_size[0].acc_target < 0.1,
        "memorisation ends below 100 images": median_end < 100,
        "the largest set has a higher AAI error than the best": is_worse(by_size[-1], lowest_error, ["error"]),
        LEGIBLE: is_legible(best(by_size)),
    }


def stability(few: Sequence[Mapping[str, float]], many: Sequence[Mapping[str, float]]) -> Checks:
    """Figure 4. The arguments summarise the Jacobians' spectra of machines trained on few images and on many."""

    def mean(spectra: Sequence[Mapping[str, float]], name: str) -> float:
        return statistics.mean(spectrum[name] for spectrum in spectra)

    return {
        "more data gives more unstable directions": mean(many, "positive_share") > mean(few, "positive_share"),
        "and a higher top eigenvalue": mean(many, "highest") > mean(few, "highest"),
    }


def best_age(large: Sequence[Grade], small: Sequence[Grade]) -> Checks:
    """Figure 5. The arguments are the grades by age, for a large training set and a small one."""
    differs = _is_worse_at_best_age_of(large, small) or _is_worse_at_best_age_of(small, large)
    return {
        "one size is clearly off its best at the other's best age": differs,
        LEGIBLE: is_legible(best(large)) and is_legible(best(small)),
    }


def _is_worse_at_best_age_of(grades: Sequence[Grade], others: Sequence[Grade]) -> bool:
    for measure in ("error", "frechet"):
        index = others.index(best(others, measure))
        if is_worse(grades[index], best(grades, measure), [measure]):
            return True
    return False


def shape_of(eigenvalues: Tensor) -> str:
    """Name the shape of J's spectrum: a disc, an anchor or a sickle.

    The hollow of a sickle holds 10% of the starting disc, whose radius is 2. An anchor's shaft runs through it.
    """
    height = eigenvalues.imag.abs()
    hollow = float(((eigenvalues.real > 1) & (height > 0.3) & (height < 1)).double().mean())
    shaft = float(((eigenvalues.real > 0.8) & (height <= 0.3)).double().mean())
    if hollow > 0.03:
        return "disc"
    return "anchor" if shaft > 0.02 else "sickle"


def changing_shape(spectra: Sequence[Tensor], first: str) -> Checks:
    """Figures 6 and 7. The spectra go from the shape `first` to an anchor."""
    return {
        f"the first is a {first}": shape_of(spectra[0]) == first,
        "the last is an anchor": shape_of(spectra[-1]) == "anchor",
    }


def relaxing(by_steps: Sequence[Grade], gaussian: Grade) -> Checks:
    """Figure 8. `by_steps` has the grades at the best age."""
    return {
        "samples are poor until the chain has relaxed": is_worse(by_steps[0], by_steps[-1]),
        "then they beat one Gaussian through the same decoder": is_worse(gaussian, by_steps[-1]),
        LEGIBLE: is_legible(by_steps[-1]),
    }


def fixed_points(found: Mapping[str, Any]) -> Checks:
    """Figure 9. `found` is the summary of the study of fixed points."""
    return {
        "over 80% of the starts end 0.01 apart": found["distinct"] > 0.8 * found["starts"],
        "most of those are still apart at a distance of 1": found["distinct_beyond_distance_1"] > found["distinct"] / 2,
    }


def recall(found: Mapping[str, float]) -> Checks:
    """Figure 10. `found` is the figure's summary."""
    return {
        "every cue ends nearest to its own digit": found["recalled"] == found["stored"],
        "under a tenth of the squared error is left": found["squared_error_left"] < 0.1,
    }


def regimes(accuracies: Mapping[str, Sequence[float]]) -> Checks:
    """Figure 11. Each kind of toy generator has its two AAI accuracies."""
    aims = {"separated": 1.0, "generalising": 0.5, "copying": 0.0}
    return {
        f"{name} gives accuracies within 0.1 of {aim:g}": all(abs(value - aim) < 0.1 for value in accuracies[name])
        for name, aim in aims.items()
    }


def more_classes(by_count: Sequence[Grade]) -> Checks:
    """Figure 12. Each set of classes has a classifier of its own, so only AAI compares them."""
    return {
        "the most classes have a higher AAI error than the fewest": is_worse(by_count[-1], by_count[0], ["error"]),
        LEGIBLE: is_legible(best(by_count)),
    }


def latents_beat_pixels(latents: Grade, pixels: Grade) -> Checks:
    """Figure 13. A machine on an autoencoder's latents draws better than one on pixels."""
    return {
        "latents have a lower AAI error than pixels": is_worse(pixels, latents, ["error"]),
        "and a lower Fréchet distance": is_worse(pixels, latents, ["frechet"]),
        LEGIBLE: is_legible(latents),
    }


def one_sample(by_age: Sequence[Grade]) -> Checks:
    """Figure 14. The ages between the first and the last are 988 to 2,854."""
    middle = best(by_age[1:-1] or by_age)
    return {
        "digits appear at ages 988 to 2,854": is_legible(middle),
        "the oldest machine is worse": is_worse(by_age[-1], middle),
        LEGIBLE: is_legible(middle),
    }


def one_chain(by_age: Sequence[Grade], many_chains: Grade) -> Checks:
    """Figure 15. `many_chains` is the grade of the main experiment."""
    return {
        "one chain is no worse than the paper's 1,000": not is_worse(best(by_age), many_chains),
        "the oldest machine is worse": is_worse(by_age[-1], best(by_age)),
        LEGIBLE: is_legible(best(by_age)),
    }
