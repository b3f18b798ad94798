"""Made-up identifiers that have the form of the real ones, and equal none of them."""

import hashlib
import itertools
import math
import re
import string
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass

import numpy as np

EMAIL = re.compile(r"[^@\s]+@[^@\s]+\.[^@\s]+")
IP_ADDRESS = re.compile(r"\d{1,3}(\.\d{1,3}){3}")
RUN = re.compile(r"[^\W\d_]+|\d+|.", re.DOTALL)
HEXADECIMAL = re.compile(r"(?i)[\da-f:-]{8,}")
# These are reserved, so a stand-in is nobody's address.
EMAIL_DOMAIN = "@example.org"
PRIVATE_NETWORK = [*"10", *[".", "1", string.digits, string.digits] * 3]
CONSONANTS = "bdfgklmnprstvz"
VOWELS = "aeiou"
LEAST_SHARING = 3
MOST_BLOCKS_KEPT = 32
MOST_BLOCKS_FOR_EACH_VALUE = 8


@dataclass(frozen=True)
class StandIns:
    """A stand-in has one character from each string of `places`. In their order, all such texts make equal blocks.

    No real value lies in the `free_blocks`, which are all that is kept of where they do lie. When those are used
    up, stand-ins get `extra_places` more, which makes them longer than any real value.
    """

    places: list[str]
    block_size: int
    free_blocks: list[int]
    extra_places: int
    seed: int = 0

    @classmethod
    def fitted(cls, real: Collection[str]) -> "StandIns":
        """Learns the commonest form of the distinct `real` values."""
        places = _places_of(real)
        taken = [rank for text in real if (rank := _rank(text, places)) is not None]
        block_size, free_blocks = _free_blocks(taken, _size(places))
        longest = max(map(len, real), default=0)
        return cls(places, block_size, free_blocks, max(1, longest + 1 - len(places)))

    def spell(self, numbers: np.ndarray) -> list[str]:
        """Returns the stand-ins with these numbers. Different numbers have different ones."""
        salt = int.from_bytes(hashlib.shake_256(repr((self.places, self.seed)).encode()).digest(64))
        return [self._stand_in(int(number), salt) for number in numbers.tolist()]

    def _stand_in(self, number: int, salt: int) -> str:
        room = self.block_size * len(self.free_blocks)
        if number < room:
            block, offset = divmod(_scattered(number, room, salt), self.block_size)
            return _text(self.free_blocks[block] * self.block_size + offset, self.places)
        number -= room
        places = _lengthened(self.places, self.extra_places)
        while number >= _size(places):
            number -= _size(places)
            places = _lengthened(places, 1)
        return _text(_scattered(number, _size(places), salt), places)


def _places_of(real: Collection[str]) -> list[str]:
    if _are_most(real, IP_ADDRESS):
        return list(PRIVATE_NETWORK)
    if _are_most(real, EMAIL):
        mailboxes = {text.partition("@")[0] for text in real if EMAIL.fullmatch(text)}
        return [*_commonest_form(mailboxes), *EMAIL_DOMAIN]
    return _commonest_form(real)


def _are_most(real: Collection[str], pattern: re.Pattern[str]) -> bool:
    return 2 * sum(bool(pattern.fullmatch(text)) for text in real) > len(real)


def _commonest_form(real: Collection[str]) -> list[str]:
    """Punctuation is kept, and so is a prefix or another part that most of the values share."""
    if not real:
        return [string.digits]
    alike = _commonest(sorted(real), lambda text: re.sub(r"[^\W_]+", "x", text))
    alike = _commonest(alike, lambda text: re.sub(r"[^\W_]", "x", text))
    if all(map(HEXADECIMAL.fullmatch, alike)) and _are_mixed(alike):
        digits = "0123456789abcdef" if alike[0].islower() else "0123456789ABCDEF"
        return [digits if character.isalnum() else character for character in alike[0]]

    alike = _commonest(alike, lambda text: re.sub(r"\d", "0", re.sub(r"[^\W\d_]", "a", text)))
    sharing = Counter(run for text in real for run in set(RUN.findall(text)))
    places: list[str] = []
    for runs in zip(*map(RUN.findall, alike), strict=True):
        is_shared = len(runs) >= LEAST_SHARING and len(set(runs)) == 1 and 2 * sharing[runs[0]] > len(real)
        places += runs[0] if is_shared or not runs[0].isalnum() else _places_of_run(runs)
    return places if _size(places) > 1 else [*places, string.digits]


def _commonest(texts: list[str], outline_of: Callable[[str], str]) -> list[str]:
    """Returns the texts that have the commonest outline."""
    by_outline = defaultdict(list)
    for text in texts:
        by_outline[outline_of(text)].append(text)
    return max(by_outline.values(), key=len)


def _are_mixed(texts: list[str]) -> bool:
    """Whether some place has a letter in one text and a digit in another."""
    by_place = ("".join(characters) for characters in zip(*texts, strict=True))
    return any(re.search(r"\d", place) and not place.isdecimal() for place in by_place)


def _places_of_run(runs: Sequence[str]) -> list[str]:
    """Words become syllables, so that a made-up name can be read."""
    length = len(runs[0])
    if runs[0].isdecimal():
        has_leading_zeros = any(run.startswith("0") for run in runs)
        first = string.digits if has_leading_zeros else string.digits[1:]
        return [first, *[string.digits] * (length - 1)]
    if runs[0].isupper():
        return [string.ascii_uppercase] * length
    places = list(itertools.islice(itertools.cycle([CONSONANTS, VOWELS]), length))
    if runs[0][0].isupper():
        places[0] = places[0].upper()
    return places


def _free_blocks(taken: list[int], size: int) -> tuple[int, list[int]]:
    """Returns the size of the coarsest blocks of which a quarter are free, and some of those."""
    count = 2
    while True:
        block_size = max(1, size // count)
        blocks = size // block_size
        used = {rank // block_size for rank in taken}
        free = [block for block in range(blocks) if block not in used]
        if 4 * len(free) >= blocks:
            return block_size, free[:: math.ceil(len(free) / MOST_BLOCKS_KEPT)]
        if block_size == 1 or count > MOST_BLOCKS_FOR_EACH_VALUE * len(taken):
            return 1, []
        count *= 2


def _size(places: list[str]) -> int:
    return math.prod(map(len, places))


def _rank(text: str, places: list[str]) -> int | None:
    """Returns where the text comes among all of this form, whatever its case, or `None` if it has another form."""
    if len(text) != len(places):
        return None
    rank = 0
    for character, choices in zip(text, places, strict=True):
        index = choices.lower().find(character.lower())
        if index < 0:
            return None
        rank = rank * len(choices) + index
    return rank


def _text(rank: int, places: list[str]) -> str:
    characters = []
    for choices in reversed(places):
        rank, index = divmod(rank, len(choices))
        characters.append(choices[index])
    return "".join(reversed(characters))


def _lengthened(places: list[str], extra: int) -> list[str]:
    """More of the last place that varies. After a lone 1 to 9 come all ten digits."""
    last = max(at for at, choices in enumerate(places) if len(choices) > 1)
    added = string.digits if places[last].isdecimal() else places[last]
    return [*places[: last + 1], *[added] * extra, *places[last + 1 :]]


def _scattered(number: int, size: int, salt: int) -> int:
    """A permutation of the numbers below `size`. Steps of the golden ratio put neighbours far apart."""
    step = (math.isqrt(5 * size**2) - size) // 2
    while math.gcd(step, size) != 1:
        step += 1
    return (salt + number * step) % size
