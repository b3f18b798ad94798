"""Judging samples against the data, beside the references that keep the figure honest."""

from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from nlm_lightning.analysis.aai import AAIScore, aai
from nlm_lightning.analysis.verdict import distance_ratio, verdict
from nlm_lightning.data.codecs import Codec, LatentCodec
from nlm_lightning.data.examples import Split
from nlm_lightning.errors import UserError

TITLES = {
    "train": "samples against training data",
    "held_out": "samples against held-out data",
    "real": "real against real",
    "decoder_limit": "the decoder's limit",
    "gaussian": "one Gaussian, same decoder",
}


@dataclass(frozen=True)
class Evaluation:
    """`scores` and their sample sizes `counts` have the keys of `TITLES`, where the data allows."""

    scores: dict[str, AAIScore]
    counts: dict[str, int]
    distance_ratio: float | None
    verdict: str
    reason: str

    def as_dict(self) -> dict[str, Any]:
        scores = {name: {**score._asdict(), "n": self.counts[name]} for name, score in self.scores.items()}
        return {**scores, "distance_ratio": self.distance_ratio, "verdict": self.verdict, "reason": self.reason}


def evaluate_samples(samples: Tensor, codec: Codec, split: Split, seed: int = 0) -> Evaluation:
    train, held_out = split.train.values, split.held_out.values
    if min(len(train), len(samples)) < 2:
        raise UserError("AAI needs at least two training examples and two samples.")
    seen, unseen = subset(train, len(samples)), subset(held_out, len(samples))
    pairs = {"train": (seen, samples)}
    if len(unseen) >= 2:
        pairs |= {"held_out": (unseen, samples), "real": (unseen, seen)}
        if isinstance(codec, LatentCodec):
            pairs["decoder_limit"] = (unseen, codec.decode(codec.encode_all(seen)))
    if isinstance(codec, LatentCodec):
        pairs["gaussian"] = (unseen if len(unseen) >= 2 else seen, gaussian_samples(codec, train, len(seen), seed))
    scores = {name: score(codec, real, generated) for name, (real, generated) in pairs.items()}
    counts = {name: min(map(len, pair)) for name, pair in pairs.items()}
    ratio = distance_ratio(codec.features(samples), codec.features(train))
    return Evaluation(scores, counts, ratio, *verdict(scores["train"], scores.get("held_out"), ratio))


def score(codec: Codec, real: Tensor, generated: Tensor) -> AAIScore:
    """AAI on as many examples as both sides have."""
    n = min(len(real), len(generated))
    return aai(codec.features(subset(real, n)), codec.features(generated[:n]))


def subset(values: Tensor, n: int) -> Tensor:
    """The same random `n` examples every time. The first `n` might be sorted by class."""
    return values[torch.randperm(len(values), generator=torch.Generator().manual_seed(0))[:n]]


def gaussian_samples(codec: Codec, train: Tensor, n: int, seed: int) -> Tensor:
    """What the decoder makes of one Gaussian with the training latents' mean and covariance."""
    latents = codec.encode_all(train)
    _, singular, axes = torch.linalg.svd(latents - latents.mean(0), full_matrices=False)
    noise = torch.randn(n, len(singular), generator=torch.Generator().manual_seed(seed))
    return codec.decode(latents.mean(0) + noise * (singular / len(latents) ** 0.5) @ axes)
