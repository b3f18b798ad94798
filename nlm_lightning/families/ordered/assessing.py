"""An ordered network's view of given rows: the likelihood of each row with each label in turn."""

import math

import numpy as np
import torch
from torch import Tensor

from nlm_lightning.codecs.cells.codec import CellCodec
from nlm_lightning.codecs.cells.numbers import Numbers
from nlm_lightning.core.dynamics import chain_numbers
from nlm_lightning.core.noise import Noise
from nlm_lightning.core.readouts.groups import Span
from nlm_lightning.families.ordered.drawing import PARTICLES_AT_ONCE
from nlm_lightning.families.ordered.inference import log_likelihood
from nlm_lightning.families.ordered.network import OrderedNetwork
from nlm_lightning.families.ordered.sweep import sweep
from nlm_lightning.families.sampler import LIKELIHOOD_DRAWS, Assessment

PARTICLES = 128


def assess_rows(net: OrderedNetwork, codec: CellCodec, values: Tensor) -> Assessment:
    """Bayes' rule gives the classes, and the novelty is minus the log-likelihood of the row without its label."""
    codes, is_unknown, log_shares = _evidence(codec, values)
    if codec.columns.label is None:
        return Assessment(-(_log_chances(net, codes, is_unknown) + log_shares))

    at = codec.columns.label_position
    coder = codec.coders[at]
    labels = coder.locate(codec.kinds[at].parse(list(codec.class_shares())))
    by_code = {}
    for code in np.unique(labels.codes):
        codes[codec.order.index(at)] = int(code)
        by_code[code] = _log_chances(net, codes, is_unknown)
    joint = torch.stack([by_code[code] for code in labels.codes], 1) + torch.from_numpy(labels.log_shares)
    return Assessment(-(joint.logsumexp(1) + log_shares), joint.softmax(1))


def _evidence(codec: CellCodec, values: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """Return the codes and which are unknown, in a row for each group, and the log-chance of the values given those.

    A category or a gap that training never had in its column is unknown. It is charged as one row in the whole table.
    """
    codes = np.zeros((len(codec.order), len(values)), dtype=np.int64)
    is_unknown = np.zeros(codes.shape, dtype=bool)
    log_shares = np.zeros(len(values))
    for group, column in enumerate(codec.order):
        if codec.columns.names[column] == codec.columns.label:
            continue
        coder = codec.coders[column]
        cells = values[:, column].numpy()
        located = coder.locate(cells)
        codes[group] = located.codes
        is_unknown[group] = located.is_unseen
        if isinstance(coder, Numbers):  # The nearest bin of a number that is out of range is still a clue.
            is_unknown[group] &= np.isnan(cells)
        log_shares += np.where(is_unknown[group], -math.log1p(coder.rows), located.log_shares)
    return torch.from_numpy(codes), torch.from_numpy(is_unknown), torch.from_numpy(log_shares)


def _log_chances(net: OrderedNetwork, codes: Tensor, is_unknown: Tensor) -> Tensor:
    """Return the log-probability of each example's known codes."""
    device = net.b.device
    has_unknown = is_unknown.any(0)
    logs = torch.empty(codes.shape[1], dtype=torch.float64)
    if not has_unknown.all():
        logs[~has_unknown] = log_likelihood(net, codes[:, ~has_unknown].to(device), LIKELIHOOD_DRAWS, Noise(0)).cpu()
    incomplete = has_unknown.nonzero()[:, 0]
    rows_at_once = PARTICLES_AT_ONCE // PARTICLES
    for first in range(0, len(incomplete), rows_at_once):
        rows = incomplete[first : first + rows_at_once]
        logs[rows] = _summed_over_unknown(net, codes[:, rows].to(device), is_unknown[:, rows].to(device)).cpu()
    return logs


def _summed_over_unknown(net: OrderedNetwork, codes: Tensor, is_unknown: Tensor) -> Tensor:
    """Particles guess the unknown codes, and their mean weight is the chance of the known ones.

    Every example's particles have the same numbers, so that its result does not depend on its place.
    """
    counts = torch.tensor([len(group.shares) for group in net.readouts.groups]).to(codes.device)
    lows = codes.masked_fill(is_unknown, 0).double().repeat_interleave(PARTICLES, 1)
    highs = torch.where(is_unknown, counts[:, None], codes + 1).double().repeat_interleave(PARTICLES, 1)
    spans = dict(enumerate(map(Span, lows, highs)))
    ids = chain_numbers(range(PARTICLES), codes.device).repeat(codes.shape[1])
    swept = sweep(net, ids, Noise(0), spans, weighed=spans, particles=PARTICLES)
    return swept.log_weights.view(-1, PARTICLES).logsumexp(1) - math.log(PARTICLES)
