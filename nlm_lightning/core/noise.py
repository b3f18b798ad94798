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
        """Return Threefry's key for one stream, as four int32 words."""
        seed_low, seed_high = two_words(self.seed)
        owner_and_replica = int(self.owner) | (self.replica << 8)
        return seed_low, seed_high, int(stream), owner_and_replica

    def draw(self, stream: Stream, ids: Tensor, size: int, step: int = 0) -> Tensor:
        """Return `size` standard normal float32 numbers for each chain number in `ids`, one chain to a row."""
        return next(self.steps(stream, ids, size, range(step, step + 1))).contiguous()

    def steps(self, stream: Stream, ids: Tensor, size: int, steps: range) -> Iterator[Tensor]:
        """Yield what `draw` returns at each of `steps`, in a buffer that later steps overwrite."""
        groups = math.ceil(size / 4)
        # Small problems take many steps at once, to share the cost of calling torch.
        counters_per_step = max(1, groups * len(ids))
        batch = max(1, min(len(steps), COUNTERS_PER_BATCH // counters_per_step))
        shape = (batch, len(ids), groups)
        *words, spare = torch.empty((5, *shape), dtype=torch.int32, device=ids.device)
        radius, angle, wave = torch.empty((3, *shape), dtype=torch.float32, device=ids.device)
        normals = torch.empty((*shape, 4), dtype=torch.float32, device=ids.device)
        group = torch.arange(groups, dtype=torch.int32, device=ids.device)
        step = torch.arange(steps.start, steps.start + batch, device=ids.device)
        # These are views, so they follow `step` as it counts on.
        step_low, step_high = step.view(torch.int32).view(batch, 1, 1, 2).unbind(-1)
        counters = (group, ids[:, None], step_low, step_high)

        for first in range(0, len(steps), batch):
            for word, counter in zip(words, counters, strict=True):
                word.copy_(counter)
            threefry(words, self.key(stream), spare)
            for pair in (0, 2):  # Box–Muller turns two words into two normals.
                radius.copy_(words[pair].bitwise_and_(0x7FFFFFFF)).add_(0.5).mul_(2.0**-31)  # Uniform in (0, 1].
                radius.log_().mul_(-2.0).sqrt_()
                angle.copy_(words[pair + 1]).mul_(math.pi * 2.0**-31)
                torch.mul(radius, torch.cos(angle, out=wave), out=normals[..., pair])
                torch.mul(radius, torch.sin(angle, out=wave), out=normals[..., pair + 1])
            yield from normals.flatten(2)[: len(steps) - first, :, :size]
            step.add_(batch)


def threefry(words: list[Tensor], key: tuple[int, int, int, int], spare: Tensor) -> None:
    """Encrypt four int32 tensors in place. `spare` is a buffer of their shape."""
    schedule = (*key, KEY_PARITY ^ key[0] ^ key[1] ^ key[2] ^ key[3])
    for turn in range(ROUNDS):
        if turn % 4 == 0:
            _inject_key(words, schedule, turn // 4)
        pairs = ((0, 1), (2, 3)) if turn % 2 == 0 else ((0, 3), (2, 1))
        for (left, right), bits in zip(pairs, ROTATIONS[turn % 8], strict=True):
            words[left].add_(words[right])
            _rotate_left(words[right], bits, spare)
            words[right].bitwise_xor_(words[left])


def _inject_key(words: list[Tensor], schedule: tuple[int, ...], injection: int) -> None:
    subkey = [schedule[(injection + index) % 5] for index in range(4)]
    subkey[3] += injection
    for word, addend in zip(words, subkey, strict=True):
        word.add_(_signed(addend))


def _rotate_left(word: Tensor, bits: int, spare: Tensor) -> None:
    torch.bitwise_right_shift(word, 32 - bits, out=spare)
    spare.bitwise_and_((1 << bits) - 1)  # torch shifts signed words, so the sign's copies have to be masked off.
    word.bitwise_left_shift_(bits).bitwise_or_(spare)


def two_words(value: int) -> tuple[int, int]:
    """Split a 64-bit number into its lower and upper halves, as int32."""
    return _signed(value), _signed(value >> 32)


def _signed(value: int) -> int:
    return (value + 2**31) % 2**32 - 2**31
