"""Counter-based Gaussian noise: a pure function of seed, stream, chain, step and neuron.

Threefry-4x32 with 13 rounds (Salmon et al., SC 2011) turns the counter (neuron // 4, chain, step)
into four words, and Box–Muller turns those into the noise of four neighbouring neurons. Threefry
needs only additions, rotations and XOR, so every back end can compute the same numbers.
"""

import math
from collections.abc import Iterator
from enum import IntEnum
from typing import NamedTuple

import torch
from torch import Tensor

ROUNDS = 13
ROTATIONS = ((10, 26), (11, 21), (13, 27), (23, 5), (6, 20), (17, 11), (25, 10), (18, 20))
KEY_PARITY = 0x1BD11BDA
COUNTERS_PER_BATCH = 1 << 16


class Stream(IntEnum):
    """What the noise is for. Streams of one seed are independent."""

    DYNAMICS = 0
    START = 1
    VELOCITY = 2
    ACCEPTANCE = 3
    STIFFNESS = 4
    LABEL = 5
    EXCHANGE = 6
    CUE = 7


class Owner(IntEnum):
    """Whose noise it is. Chains with one number but two owners are independent."""

    SAMPLING = 0
    MODEL_PHASE = 1
    DATA_PHASE = 2
    PARAMETERS = 3


class Noise(NamedTuple):
    """The key of a noise field. A tempered chain's hotter replicas count from 1."""

    seed: int
    owner: Owner = Owner.SAMPLING
    replica: int = 0

    def key(self, stream: Stream = Stream.DYNAMICS) -> tuple[int, int, int, int]:
        return *two_words(self.seed), int(stream), int(self.owner) | self.replica << 8

    def draw(self, stream: Stream, ids: Tensor, size: int, step: int = 0) -> Tensor:
        """Standard normal float32 numbers, one row for each chain number in `ids`."""
        return next(self.steps(stream, ids, size, range(step, step + 1))).contiguous()

    def steps(self, stream: Stream, ids: Tensor, size: int, steps: range) -> Iterator[Tensor]:
        """What `draw` gives at each of `steps`, in a buffer that later steps overwrite."""
        groups = math.ceil(size / 4)
        # Small problems take many steps at once, to share the cost of calling torch.
        batch = max(1, min(len(steps), COUNTERS_PER_BATCH // max(1, groups * len(ids))))
        shape = (batch, len(ids), groups)
        *words, spare = torch.empty((5, *shape), dtype=torch.int32, device=ids.device)
        radius, angle, wave = torch.empty((3, *shape), dtype=torch.float32, device=ids.device)
        normals = torch.empty((*shape, 4), dtype=torch.float32, device=ids.device)
        group = torch.arange(groups, dtype=torch.int32, device=ids.device)
        step = torch.arange(steps.start, steps.start + batch, device=ids.device)
        step_words = step.view(torch.int32).view(batch, 1, 1, 2).unbind(-1)

        for first in range(0, len(steps), batch):
            for word, counter in zip(words, (group, ids[:, None], *step_words), strict=True):
                word.copy_(counter)
            threefry(words, self.key(stream), spare)
            for pair in (0, 2):
                radius.copy_(words[pair].bitwise_and_(0x7FFFFFFF)).add_(0.5).mul_(2.0**-31)
                radius.log_().mul_(-2.0).sqrt_()
                angle.copy_(words[pair + 1]).mul_(math.pi * 2.0**-31)
                torch.mul(radius, torch.cos(angle, out=wave), out=normals[..., pair])
                torch.mul(radius, torch.sin(angle, out=wave), out=normals[..., pair + 1])
            yield from normals.flatten(2)[: len(steps) - first, :, :size]
            step.add_(batch)


def threefry(words: list[Tensor], key: tuple[int, int, int, int], spare: Tensor) -> None:
    """Encrypt four int32 tensors in place."""
    schedule = (*key, KEY_PARITY ^ key[0] ^ key[1] ^ key[2] ^ key[3])
    for turn in range(ROUNDS):
        if turn % 4 == 0:
            injection = turn // 4
            for index, word in enumerate(words):
                word.add_(_signed(schedule[(injection + index) % 5] + (injection if index == 3 else 0)))
        pairs = ((0, 1), (2, 3)) if turn % 2 == 0 else ((0, 3), (2, 1))
        for (left, right), bits in zip(pairs, ROTATIONS[turn % 8], strict=True):
            words[left].add_(words[right])
            # torch shifts signed words, so the sign's copies have to be masked off.
            torch.bitwise_right_shift(words[right], 32 - bits, out=spare).bitwise_and_((1 << bits) - 1)
            words[right].bitwise_left_shift_(bits).bitwise_or_(spare).bitwise_xor_(words[left])


def two_words(value: int) -> tuple[int, int]:
    """The lower and upper halves of a 64-bit number, as int32."""
    return _signed(value), _signed(value >> 32)


def _signed(value: int) -> int:
    return (value + 2**31) % 2**32 - 2**31
