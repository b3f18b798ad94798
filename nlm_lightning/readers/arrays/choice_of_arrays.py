"""Which of the arrays in a file are the examples, and which their labels."""

import re
from collections.abc import Mapping
from pathlib import Path

from nlm_lightning.errors import UserError, listed
from nlm_lightning.readers.arrays.stored_arrays import StoredArray

VALUE_NAMES = ("images", "x", "data", "x_train", "train_images")
SPIKE_NAMES = ("spikes", "raster")
LABEL_NAMES = ("labels", "label", "y", "target", "targets", "y_train", "train_labels")
MOST_METADATA = 1000

Arrays = Mapping[str, StoredArray]


def examples_name(arrays: Arrays, path: Path, label: str | None, names_first: bool) -> str:
    """The name of the array that holds the examples. Raises a `UserError` if no single one stands out.

    With `names_first`, a likely name wins even if it is that of a short list beside a large matrix.
    """
    numeric = [name for name, array in arrays.items() if array.is_numeric and array.size > 1 and name != label]
    candidates = numeric or [name for name in arrays if name != label]

    def without_labels(names: list[str]) -> list[str]:
        if label:  # The user has said which the labels are.
            return names
        return [name for name in names if _last_part(name) not in LABEL_NAMES] or names

    shortlists = []
    if names_first:
        shortlists += [without_labels(candidates), _named(candidates, VALUE_NAMES)]
    main = without_labels(_without_metadata(arrays, candidates))
    shortlists += [main, _named(main, VALUE_NAMES), _named(main, SPIKE_NAMES)]
    for shortlist in shortlists:
        if len(shortlist) == 1:
            return shortlist[0]
    if not numeric:
        raise UserError(f"{path} holds no array of numbers, only {listed(list(arrays))}. Save a plain matrix.")
    raise UserError(f"{path} holds the arrays {described(arrays)}. Choose the examples with data.key.")


def labels_name(arrays: Arrays, key: str) -> str | None:
    """The name of the labels of the examples `key`: a likely one in the same struct, and of the same split."""
    likely: tuple[str, ...] = LABEL_NAMES
    if split := re.search("(?<![a-z])(test|valid|val)(?![a-z])", _last_part(key)):
        likely = tuple(name.replace("train", split[0]) for name in LABEL_NAMES)
    beside = [name for name in arrays if name != key and _struct(name) in (_struct(key), "")]
    # One word or number is a title, unless there is only one example.
    usable = [name for name in beside if arrays[name].size > 1 or arrays[key].shape[:1] == (1,)]
    matches = _named(usable, likely)
    return matches[0] if matches else None


def described(arrays: Arrays) -> str:
    """The arrays' names and shapes, for a message."""
    return listed([f"{name} {array.shape}" if array.size > 1 else name for name, array in arrays.items()])


def _struct(name: str) -> str:
    return name.rpartition(".")[0]


def _last_part(name: str) -> str:
    return name.rpartition(".")[2].lower()


def _named(names: list[str], likely: tuple[str, ...]) -> list[str]:
    return [name for name in names if _last_part(name) in likely]


def _without_metadata(arrays: Arrays, names: list[str]) -> list[str]:
    """Leaves out tiny arrays, and lists that run along an axis of the largest, such as the times of its bins."""
    if not names:
        return []
    largest = max((arrays[name] for name in names), key=lambda array: array.size)

    def is_metadata(array: StoredArray) -> bool:
        # The edges of bins are one more than the bins.
        fits_an_axis = array.size in largest.shape or array.size - 1 in largest.shape
        if array.is_vector and not largest.is_vector and fits_an_axis:
            return True
        return array.size <= min(MOST_METADATA, largest.size / 20)

    return [name for name in names if not is_metadata(arrays[name])]
