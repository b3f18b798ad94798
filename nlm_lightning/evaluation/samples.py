"""Judging samples against the data, beside the references that keep the result honest."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from torch import Tensor

from nlm_lightning import ram
from nlm_lightning.analysis.aai import AAIScore, aai, aai_stderr, accuracy_stderr
from nlm_lightning.analysis.classifier import FEATURES
from nlm_lightning.analysis.detection import MOST_ROWS
from nlm_lightning.analysis.dinov2 import Dinov2
from nlm_lightning.analysis.fidelity import Fidelity, fidelity, frechet_distance
from nlm_lightning.analysis.gaussians import COMPONENTS, gaussian_samples, mixture_samples, picture_samples
from nlm_lightning.analysis.subsets import at_most, fixed_order, subset
from nlm_lightning.analysis.uncertainty import stderrs_from_parts
from nlm_lightning.analysis.verdict import (
    LEAST_JUDGED,
    Closeness,
    Nearness,
    Verdict,
    closeness,
    detail_ratio,
    share_nearer,
    verdict,
)
from nlm_lightning.codecs.codec import Codec
from nlm_lightning.codecs.latents import LatentCodec
from nlm_lightning.codecs.pixels import PixelCodec
from nlm_lightning.data.split import Split
from nlm_lightning.errors import UserError
from nlm_lightning.evaluation.judge import judge_for
from nlm_lightning.evaluation.measures import Measure, Measures
from nlm_lightning.readers.examples import Columns, Examples

LEAST_SAMPLES = 64
USUAL_SAMPLES = 1000
MOST_NEURONS_FOR_MORE = 500
SHARP_DECODER = 0.75
LOST_CLASS = 0.2
BASELINES = {
    "mixture": "ten Gaussians",
    "pixel_mixture": "ten Gaussians on principal components",
    "gaussian": "one Gaussian",
}
LIMITS = {"decoder_limit": "the decoder's limit", "real": "training examples"}

# One side of a comparison. It is made when it is needed, since the sides of large pictures may not all fit at once.
Side = Callable[[], Tensor]


class ClassShare(NamedTuple):
    data: float
    samples: float


@dataclass(frozen=True)
class Evaluation:
    """The `scores` of the samples against `train` and `held_out` data, and those of `BASELINES` and `LIMITS`.

    Their sizes are the `counts`. A comparison that the data does not allow is left out.
    """

    scores: dict[str, AAIScore]
    counts: dict[str, int]
    distance_ratio: float | None
    verdict: str
    reason: str
    nearer_to_training: Nearness | None = None
    fidelities: dict[str, Fidelity] = field(default_factory=dict)
    class_shares: dict[str, ClassShare] = field(default_factory=dict)
    detail_ratio: float | None = None
    fidelity_stderrs: dict[str, dict[str, float]] = field(default_factory=dict)
    dinov2_distances: dict[str, Measure] = field(default_factory=dict)

    @property
    def side(self) -> str:
        """The comparison that stands for the model."""
        return "held_out" if "held_out" in self.scores else "train"

    @property
    def against(self) -> str:
        return "held-out data" if self.side == "held_out" else "training data"

    def measures(self, name: str) -> Measures:
        """Return the measures of one comparison."""
        score = self.scores[name]
        n = self.counts[name]
        measures = {"aai_error": Measure(score.error, aai_stderr(score, n), n, "lower")}
        if judged := self.fidelities.get(name):
            stderrs = self.fidelity_stderrs[name]
            for key, value in judged._asdict().items():
                measures[key] = Measure(value, stderrs.get(key), n, "lower" if key == "frechet_distance" else "higher")
        if name in self.dinov2_distances:
            measures["dinov2_distance"] = self.dinov2_distances[name]
        return measures

    def accuracies(self, name: str) -> Measures:
        """Return the two accuracies behind one comparison's AAI error."""
        score = self.scores[name]
        n = self.counts[name]
        found = {"acc_source": score.acc_source, "acc_target": score.acc_target}
        return {key: Measure(value, accuracy_stderr(value, n), n, "lower") for key, value in found.items()}

    def measures_by_title(self, titles: dict[str, str]) -> dict[str, Measures]:
        """Return the measures of those of the titled comparisons that were made."""
        return {title: self.measures(name) for name, title in titles.items() if name in self.scores}

    def model_measures(self) -> Measures:
        """Return the measures of the samples, with the test for copying."""
        measures = self.measures(self.side)
        if near := self.nearer_to_training:
            measures["nearer_to_training"] = Measure(near.share, near.stderr, near.samples, "lower")
        return measures

    def as_dict(self) -> dict[str, Any]:
        """What `evaluate --json` prints."""
        rows: dict[str, Any] = {
            name: {**score._asdict(), "stderr": aai_stderr(score, self.counts[name]), "n": self.counts[name]}
            for name, score in self.scores.items()
        }
        for name, judged in self.fidelities.items():
            rows[name]["small_classifier"] = judged._asdict()
        rows["class_shares"] = {name: share._asdict() for name, share in self.class_shares.items()}
        rows["nearer_to_training"] = self.nearer_to_training._asdict() if self.nearer_to_training else None
        return rows | {name: getattr(self, name) for name in ("distance_ratio", "detail_ratio", "verdict", "reason")}


def usual_count(codec: Codec, largest_side: int) -> int:
    """How many samples a verdict takes. More than the data has would not be used."""
    return max(LEAST_SAMPLES, min(most_samples(codec.keeps_all_columns, codec.columns), largest_side))


def most_samples(keeps_all_columns: bool, columns: Columns | None) -> int:
    """How many samples a verdict takes when the data is large."""
    most = MOST_ROWS if keeps_all_columns and columns else USUAL_SAMPLES
    if columns and columns.is_binary and len(columns.names) <= MOST_NEURONS_FOR_MORE:
        most *= 2  # The covariances of spikes need more.
    return most


def evaluate_samples(
    samples: Tensor,
    codec: Codec,
    split: Split,
    seed: int = 0,
    thorough: bool = False,
    size_setting: str = "hidden",
    dinov2: Dinov2 | None = None,
) -> Evaluation:
    """`thorough` adds what takes seconds: a classifier, if the images have labels. `size_setting` is the family's."""
    if min(len(split.train), len(samples)) < 2:
        raise UserError("AAI needs at least two training examples and two samples.")
    ram.release_freed()
    close = closeness(codec.points(samples), codec.points(split.train.values))
    ram.release_freed()
    near = _nearness(samples, codec, split) if len(split.held_out) else None
    pairs = _pairs(samples, codec, split, seed)
    seen, _ = pairs["train"]
    detail = None if codec.columns else detail_ratio(samples, seen())
    scores = {}
    counts = {}
    for name, (real, generated) in pairs.items():
        scores[name], counts[name] = _compare(codec, real, generated)
    word, reason = _verdict(scores, counts, close, detail, near)
    if word in ("blurred", "huddled"):
        reason += f" {_advice(codec, seen(), size_setting)}"
    ratio = close.ratio if close else None
    evaluation = Evaluation(scores, counts, ratio, word, reason, near, detail_ratio=detail)
    if thorough and not codec.columns and split.train.class_shares():
        evaluation = _with_classifier(evaluation, pairs, split.train)
    if dinov2:
        evaluation = replace(evaluation, dinov2_distances=_dinov2_distances(dinov2, pairs, counts))
    return evaluation


def _compare(codec: Codec, make_real: Side, make_generated: Side) -> tuple[AAIScore, int]:
    """Return the score, and how many examples it has on each side."""
    ram.release_freed()
    generated = make_generated()
    real = make_real()
    return score(codec, real, generated), min(len(real), len(generated))


def _verdict(
    scores: dict[str, AAIScore],
    counts: dict[str, int],
    close: Closeness | None,
    detail: float | None,
    near: Nearness | None,
) -> Verdict:
    """The held-out examples decide, unless either side has so few that chance would."""
    real = scores.get("real")
    # If the held-out examples are of another sort, even new samples are nearer to the training examples.
    if real is None or real.error > 3 * aai_stderr(real, counts["real"]):
        near = None
    if counts.get("real", 0) < LEAST_JUDGED:
        return verdict(scores["train"], None, close, detail, counts["train"], near)
    return verdict(scores["train"], scores["held_out"], close, detail, counts["held_out"], near)


def _nearness(samples: Tensor, codec: Codec, split: Split) -> Nearness:
    """The two sides are cut to one size, or the larger would be nearer by its number alone."""
    n = min(len(split.train), len(split.held_out))
    seen = codec.points(some_of(split.train.values, n, codec))
    unseen = codec.points(some_of(split.held_out.values, n, codec))
    share, stderr = share_nearer(codec.points(samples), seen, unseen)
    return Nearness(share, n, (1 + n / len(split.train)) / 2, stderr, len(samples))


def _advice(codec: Codec, real: Tensor, size_setting: str) -> str:
    """For samples that are too smooth or too alike: whichever part loses the variety is the one to change."""
    if not isinstance(codec, LatentCodec):
        return f"Raise network.{size_setting} or train.updates."
    rebuilt = codec.decode(codec.encode_all(real))
    if (detail_ratio(rebuilt, real) or 1) < SHARP_DECODER:
        return "The autoencoder is too smooth: raise autoencoder.latents and autoencoder.updates."
    return "The autoencoder is sharp, so it is the network: raise network.hidden or train.updates."


def _pairs(samples: Tensor, codec: Codec, split: Split, seed: int) -> dict[str, tuple[Side, Side]]:
    """The real and the generated side of each comparison. The baselines are slow to make, so they are kept."""
    train = split.train.values
    n = min(len(train), len(samples))
    has_held_out = len(split.held_out) >= 2
    seen = functools.partial(some_of, train, len(samples), codec)
    unseen = functools.partial(some_of, split.held_out.values, len(samples), codec)
    real = unseen if has_held_out else seen

    def drawn() -> Tensor:
        return samples

    pairs: dict[str, tuple[Side, Side]] = {"train": (seen, drawn)}
    if has_held_out:
        pairs["held_out"] = (unseen, drawn)
        pairs["real"] = (unseen, seen)
    if isinstance(codec, LatentCodec):
        latents = codec.encode_all(train)
        if has_held_out:
            pairs["decoder_limit"] = (unseen, functools.cache(lambda: codec.decode(subset(latents, n))))
        pairs["gaussian"] = (real, functools.cache(lambda: codec.decode(gaussian_samples(latents, n, seed))))
        if len(train) >= COMPONENTS:
            pairs["mixture"] = (real, functools.cache(lambda: codec.decode(mixture_samples(latents, n, seed))))
    elif not codec.columns and len(train) >= COMPONENTS:
        pairs["pixel_mixture"] = (real, functools.cache(lambda: picture_samples(train, n, seed)))
    return pairs


def _with_classifier(evaluation: Evaluation, pairs: dict[str, tuple[Side, Side]], train: Examples) -> Evaluation:
    judge = judge_for(train)

    @functools.cache  # Most comparisons share a side.
    def features(side: Side) -> Tensor:
        ram.release_freed()
        return judge.features(side())

    fidelities = {}
    stderrs = {}
    for name, (real, generated) in pairs.items():
        n = evaluation.counts[name]
        if n > FEATURES:  # With fewer, the covariances are singular and the distance is noise.
            sides = (features(real)[:n], features(generated)[:n])
            fidelities[name] = fidelity(*sides)
            stderrs[name] = stderrs_from_parts(lambda *parts: fidelity(*parts)._asdict(), *sides, parts=2, repeats=10)
    seen, drawn = pairs["train"]
    classes = judge.classes(features(drawn))
    shares = {
        name: ClassShare(share, float((classes == index).double().mean()))
        for index, (name, share) in enumerate(train.class_shares().items())
    }
    evaluation = replace(evaluation, fidelities=fidelities, fidelity_stderrs=stderrs, class_shares=shares)
    real_classes = judge.classes(features(seen))
    objection = _poor_fidelity(evaluation) or _lost_class(list(shares), classes, real_classes)
    if objection and evaluation.verdict == "generalising":
        return replace(evaluation, verdict=objection.word, reason=objection.reason)
    return evaluation


def _dinov2_distances(dinov2: Dinov2, pairs: dict[str, tuple[Side, Side]], counts: dict[str, int]) -> Measures:
    features = functools.cache(lambda side: dinov2.features(side()))

    def distance(real: Tensor, generated: Tensor) -> dict[str, float]:
        return {"distance": frechet_distance(real, generated)}

    distances = {}
    for name, pair in pairs.items():
        n = counts[name]
        real, generated = (features(side)[:n] for side in pair)
        stderr = stderrs_from_parts(distance, real, generated, parts=2, repeats=5).get("distance")
        distances[name] = Measure(frechet_distance(real, generated), stderr, n, "lower")
    return distances


def _poor_fidelity(evaluation: Evaluation) -> Verdict | None:
    ours = evaluation.fidelities.get(evaluation.side)
    real = evaluation.fidelities.get("real")
    if ours and real and ours.precision < real.precision / 2:
        return Verdict("separated", "In a classifier's features, most samples are unlike any real picture.")
    if ours and real and ours.recall < real.recall / 2:
        return Verdict("huddled", "In a classifier's features, the samples miss most of the real pictures.")
    return None


def _lost_class(names: list[str], of_samples: Tensor, of_real: Tensor) -> Verdict | None:
    """The classifier sorts the real pictures too, so that a class which it cannot recognise is not missed."""
    for index, name in enumerate(names):
        real_count = int((of_real == index).sum())
        share = float((of_samples == index).double().mean())
        if real_count >= LEAST_JUDGED and share < LOST_CLASS * real_count / len(of_real):
            return Verdict("huddled", f"The class {name!r} is all but missing from the samples.")
    return None


def score(codec: Codec, real: Tensor, generated: Tensor) -> AAIScore:
    """AAI on as many examples as both sides have."""
    n = min(len(real), len(generated))
    return aai(codec.points(at_most(real, n)), codec.points(generated[:n]))


def are_taken_in_order(codec: Codec) -> bool:
    """Whether the examples are too large to copy. The first ones are then used, so their order must be random."""
    return isinstance(codec, PixelCodec) and codec.size > ram.WIDEST_USUAL_ROW


def some_of(values: Tensor, n: int, codec: Codec) -> Tensor:
    """Return `n` examples of one side of a split, always the same ones."""
    return values[:n] if are_taken_in_order(codec) else subset(values, n)


def for_validation(held_out: Examples, in_order: bool = False) -> Examples:
    """The half that `some_of` comes to last."""
    if held_out.timeline is not None:
        raise UserError("--validation is not for a recording. Keep some trials aside, and give them with --against.")
    count = len(held_out)
    if count < 4:
        raise UserError(f"--validation takes half of the held-out examples, but there are {count}. Hold out more.")
    return held_out.take(slice(count // 2, None) if in_order else fixed_order(count)[count // 2 :])
