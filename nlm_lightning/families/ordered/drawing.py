"""Drawing independent rows from an ordered network, freely or under conditions."""

import math
from collections.abc import Iterator, Mapping, Sequence

import torch
from torch import Tensor

from nlm_lightning import progress
from nlm_lightning.codecs.cells.codec import CellCodec
from nlm_lightning.core.dynamics import chain_numbers
from nlm_lightning.core.noise import Noise, Stream
from nlm_lightning.core.readouts.groups import Span
from nlm_lightning.errors import UserError
from nlm_lightning.families.ordered.conditions import Condition, are_first, warn_if_never_seen
from nlm_lightning.families.ordered.network import OrderedNetwork
from nlm_lightning.families.ordered.one_hot_spans import OneHotSpans
from nlm_lightning.families.ordered.sweep import sweep, uniform
from nlm_lightning.families.sampler import MOST_SAMPLES

PARTICLES_AT_ONCE = 4096
# Pilots go ahead until their weights add up to this many times the largest.
PILOT_WORTH = 30
MOST_PILOT_ROUNDS = 64
# Conditions clash if they meet this much less often than chance would have it, and in hardly a training row.
CLASH_FACTOR = 20
LEAST_ROWS = 5


def draw_rows(
    net: OrderedNetwork,
    codec: CellCodec,
    ids: range,
    seed: int,
    conditions: Sequence[Condition] = (),
    never_empty: Sequence[int] = (),
) -> Iterator[Tensor]:
    """Yield the rows in blocks. The columns in `never_empty` get a value where they would be empty.

    Under conditions it is rejection sampling. A sweep that is held to them has a weight, the chance that it would
    have met them by itself, and is kept in proportion to that. The largest weight is taken from pilot sweeps.
    """
    n = len(ids)
    noise = Noise(seed)
    device = net.b.device
    asked = _by_group(codec, {condition.column: condition.span for condition in conditions}, device)
    spans = _by_group(codec, _spans_of_values(codec, never_empty), device) | asked
    narrow = OneHotSpans(codec, spans)
    weighed = narrow.with_their_variables(asked)
    ceiling = _ceiling(net, codec, conditions, narrow, weighed) if conditions else 0.0
    warn_if_never_seen(codec, conditions)
    # Nobody knows how many sweeps the rejections will take, so under conditions `ids` only count the rows.
    tried = range(ids.start, MOST_SAMPLES) if conditions else ids

    done = 0
    with progress.task("Sampling", n) as task:
        for first in range(0, len(tried), PARTICLES_AT_ONCE):
            numbers = chain_numbers(tried[first : first + PARTICLES_AT_ONCE], device)
            positions, log_weights = sweep(net, numbers, noise, weighed=weighed, narrow=narrow)
            if conditions:
                is_kept = uniform(noise, Stream.ACCEPTANCE, numbers, 1)[0].log() < log_weights - ceiling
                positions = positions[:, is_kept][:, : n - done]
            count = positions.shape[1]
            done += count
            task.advance(count)
            if count:
                yield _within_ranges(codec.decode(positions.T), conditions)
            if done == n:
                return
    if done < n:
        raise UserError(f"Only {done:,} of {len(tried):,} tries met the conditions. Ask for fewer rows.")


def _within_ranges(rows: Tensor, conditions: Sequence[Condition]) -> Tensor:
    for condition in conditions:
        if not math.isnan(condition.lowest):  # Without a grid, a value is anywhere in its bin.
            rows[:, condition.column].clamp_(condition.lowest, condition.highest)
    return rows


def _spans_of_values(codec: CellCodec, columns: Sequence[int]) -> dict[int, tuple[float, float]]:
    """All codes but the empty one, for those of the `columns` that have both kinds."""
    spans: dict[int, tuple[float, float]] = {}
    for column in columns:
        coder = codec.coders[column]
        if 0 < coder.empty < coder.rows:
            spans[column] = (0, len(coder.counts))
    return spans


def _by_group(codec: CellCodec, by_column: Mapping[int, tuple[float, float]], device: torch.device) -> dict[int, Span]:
    spans = {}
    for column, ends in by_column.items():
        low, high = torch.tensor(ends, dtype=torch.float64).to(device)[:, None]
        spans[codec.order.index(column)] = Span(low, high)
    return spans


def _ceiling(
    net: OrderedNetwork, codec: CellCodec, conditions: Sequence[Condition], narrow: OneHotSpans, weighed: set[int]
) -> float:
    """The largest log-weight that is likely. It refuses late conditions that the model knows too little about."""
    ids = chain_numbers(range(PARTICLES_AT_ONCE), net.b.device)
    pilots = torch.empty(0, dtype=torch.float64)
    for step in range(1, MOST_PILOT_ROUNDS + 1):
        log_weights = sweep(net, ids, Noise(0), step=step, weighed=weighed, narrow=narrow).log_weights
        pilots = torch.cat([pilots, log_weights.cpu()])
        worth = float((pilots - pilots.max()).exp().sum())
        if worth >= PILOT_WORTH:
            break
    if are_first(codec, conditions):
        # Nothing is drawn before them, so however rare they are, every sweep has nearly the same weight.
        return float(pilots.max())

    log_chance = float(pilots.logsumexp(0)) - math.log(len(pilots))
    if_independent = sum(math.log(codec.coders[one.column].share_of(*one.span)) for one in conditions)
    training_rows = codec.coders[0].rows
    expected_rows = math.exp(log_chance) * training_rows
    go_together = log_chance > if_independent - math.log(CLASH_FACTOR)
    text = " and ".join(condition.text for condition in conditions)
    if len(conditions) > 1 and expected_rows < LEAST_ROWS and not go_together:
        raise UserError(
            f"The condition {text} is impossible or too rare: its parts hardly go together, and the model expects "
            f"{expected_rows:.1g} such among the {training_rows:,.0f} training rows. Leave one out, or widen a range."
        )
    if not worth >= PILOT_WORTH / 10:
        raise UserError(
            f"The condition {text} is too rare to sample: about {worth:.0f} in {len(pilots):,} tries could be kept. "
            "Leave a part out, or widen a range."
        )
    return float(pilots.max())
