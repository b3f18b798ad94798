"""Steps in which the synapses make the two products, and the C kernel in `one_move.h` does the rest.

Each population has rates and errors of its own, so that a convolution takes them without a copy.
"""

import ctypes
import itertools
from collections.abc import Sequence
from enum import IntEnum

import torch
from torch import Tensor

from nlm_lightning.core.dynamics import Leg
from nlm_lightning.core.kernels.cpu_job import Call
from nlm_lightning.core.synapses.base import Synapses
from nlm_lightning.core.synapses.blocks import Block, Blocks
from nlm_lightning.core.threads import thread_count

CURRENTS_FOR_A_THREAD = 1 << 18


class Task(IntEnum):
    RATES = 0
    ERRORS = 1
    ERRORS_WITH_BIAS_PER_CHAIN = 2
    MOVE = 3


class _Struct(ctypes.Structure):
    """Mirrors `Part` in one_move.h."""

    _fields_ = (
        ("rates", ctypes.c_void_p),
        ("errors", ctypes.c_void_p),
        ("terms", ctypes.POINTER(ctypes.c_void_p)),
        ("first", ctypes.c_int32),
        ("size", ctypes.c_int32),
        ("term_count", ctypes.c_int32),
    )


class _Part:
    """The neurons from `first` up to `end`."""

    def __init__(self, library: ctypes.CDLL, call: Call, first: int, end: int) -> None:
        self.library = library
        self.call = call
        self.first = first
        self.rates = call.chains.x.new_empty((len(call.chains.x), end - first))
        self.errors = torch.empty_like(self.rates)

    def do(self, task: Task, terms: Sequence[Tensor] = ()) -> None:
        terms = [term.contiguous() for term in terms]
        addresses = (ctypes.c_void_p * len(terms))(*(term.data_ptr() for term in terms))
        size = self.rates.shape[1]
        part = _Struct(self.rates.data_ptr(), self.errors.data_ptr(), addresses, self.first, size, len(terms))
        self.library.nlm_part(ctypes.byref(self.call.job), ctypes.byref(part), int(task))


def run(library: ctypes.CDLL, leg: Leg) -> None:
    """Advance the leg's chains in place, a few at a time, so that they stay in the cache for all their steps."""
    if not leg.steps:
        return
    at_once = thread_count() * max(1, CURRENTS_FOR_A_THREAD // leg.net.size)
    for first in range(0, len(leg.chains.x), at_once):
        rows = slice(first, first + at_once)
        scale = leg.scale[rows] if leg.scale.ndim == 2 else leg.scale
        _run_together(library, leg._replace(net=leg.net.for_chains(rows), chains=leg.chains.rows(rows), scale=scale))


def _run_together(library: ctypes.CDLL, leg: Leg) -> None:
    call = Call(leg)
    blocks, edges = _blocks_and_edges(leg.net.synapses)
    parts = {first: _Part(library, call, first, end) for first, end in itertools.pairwise(edges)}
    feeding_back = blocks if leg.dynamics.onsager else []
    find_errors = Task.ERRORS if leg.net.input_rates is None else Task.ERRORS_WITH_BIAS_PER_CHAIN
    for part in parts.values():
        part.do(Task.RATES)
    for step in leg.steps:
        call.job.first_step = step
        for first, part in parts.items():
            onto = [block for block in blocks if block.first_target == first]
            part.do(find_errors, [block.synapses.drive(parts[block.first_source].rates) for block in onto])
        for first, part in parts.items():
            out_of = [block for block in feeding_back if block.first_source == first]
            part.do(Task.MOVE, [block.synapses.feed_back(parts[block.first_target].errors) for block in out_of])
    leg.chains.copy_back(call.chains)


def _blocks_and_edges(synapses: Synapses) -> tuple[list[Block], list[int]]:
    """The blocks, and where the populations begin and end. Blocks that straddle an edge are all taken as one."""
    if isinstance(synapses, Blocks):
        spans = {(side.start, side.stop) for block in synapses.blocks for side in (block.targets, block.sources)}
        edges = sorted({0, synapses.targets, *itertools.chain(*spans)})
        if spans <= set(itertools.pairwise(edges)):
            return synapses.blocks, edges
    return [Block(synapses, 0, 0)], [0, synapses.targets]
