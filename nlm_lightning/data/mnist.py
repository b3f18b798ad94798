"""MNIST and Fashion-MNIST: from `data.root`, from the digits in the package, or from a mirror.

Held-out images come from the training split too. The test split has other writers, and would
count their handwriting against the model.
"""

import hashlib
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch

from nlm_lightning.analysis.subsets import fixed_order
from nlm_lightning.config.schema import DataConfig
from nlm_lightning.data.download import download
from nlm_lightning.data.selection import select, wanted_classes
from nlm_lightning.data.split import Split
from nlm_lightning.errors import UserError
from nlm_lightning.progress import log
from nlm_lightning.readers import corrections
from nlm_lightning.readers.arrays.idx_files import open_maybe_gzipped, read_idx
from nlm_lightning.readers.arrays.images_or_table import ArraySource
from nlm_lightning.readers.examples import Examples
from nlm_lightning.readers.image_scaling import Range

FILES = ("train-images-idx3-ubyte", "train-labels-idx1-ubyte")
CLASSES = [str(label) for label in range(10)]
BUNDLE = Path(__file__).parent / "bundled" / "mnist.npz"


class Source(NamedTuple):
    title: str
    folder: str  # torchvision's name for the set
    checksums: tuple[str, str]


SOURCES = {
    "mnist": Source("MNIST", "MNIST", ("6bbc9ace898e44ae57da46a324031adb", "a25bea736e30d166cdddb491f175f624")),
    "fashion-mnist": Source(
        "Fashion-MNIST", "FashionMNIST", ("f4a8712d7a061bf5bd6d2ca38dc4d50a", "9018921c3c673c538a1fc5bad174d6f9")
    ),
}


def load_standard(config: DataConfig) -> Split:
    """The training and held-out images of the set `data.name`. It is downloaded only if nothing here will do."""
    if config.kind == "table":
        raise UserError("A table comes from a file of yours. Add data.path=FILE.")
    source = SOURCES[config.name]
    wanted = wanted_classes(CLASSES, config)
    paths = [_find(Path(config.root), source, name) for name in FILES]
    if None in paths and config.name == "mnist":
        bundled = _bundled(config, wanted)
        if bundled:
            return _split("the MNIST digits in the package", *bundled, config, wanted)
    image_file = paths[0] or _download(config, source, 0)
    label_file = paths[1] or _download(config, source, 1)
    images = read_idx(image_file)
    labels = read_idx(label_file)
    are_bytes = images.dtype == np.uint8 and labels.dtype == np.uint8
    if images.ndim != 3 or labels.shape != images.shape[:1] or not are_bytes:
        raise UserError(f"{image_file} and {label_file.name} are not {source.title}'s images and labels. Replace them.")
    for path, checksum in zip((image_file, label_file), source.checksums, strict=True):
        _verify(path, checksum, source)
    return _split(f"{source.title} in {image_file.parent}", images, labels, config, wanted)


def standard_files(config: DataConfig) -> list[Path]:
    """Those files of the set `data.name` that are in `data.root`."""
    paths = [_find(Path(config.root), SOURCES[config.name], name) for name in FILES]
    return [path for path in paths if path]


def _verify(path: Path, expected: str, source: Source) -> None:
    """Refuse a file that belongs to the other set, and warn of one that is otherwise not the published one."""
    actual = _checksum(path)
    if actual == expected:
        return
    for other in SOURCES.values():
        if actual in other.checksums:
            raise UserError(f"{path} belongs to {other.title}, not {source.title}. Change data.root or data.name.")
    log.warning(f"{path} differs from the published {source.title} file. Using it as it is.")


def _split(title: str, images: np.ndarray, labels: np.ndarray, config: DataConfig, wanted: list[int]) -> Split:
    digits = torch.from_numpy(labels).long()

    def examples(indices: torch.Tensor) -> Examples:
        values = ArraySource(images, title, config, Range(0, 255), []).read(indices).values
        class_indices = torch.searchsorted(torch.tensor(wanted), digits[indices])
        return Examples(values, class_indices, [CLASSES[digit] for digit in wanted])

    # The last images of MNIST are unlike the rest, so they must not be the only ones that are held out.
    takes_all = config.size is None and config.per_class is None
    order = fixed_order(len(digits)) if takes_all and corrections.are_on() else torch.arange(len(digits))
    train, held_out = select(order, digits, CLASSES, config, held_out_share=0.1)
    return Split(title, examples(train), examples(held_out))


def _bundled(config: DataConfig, wanted: list[int]) -> tuple[np.ndarray, np.ndarray] | None:
    """The packaged digits, if they give the very training set that the whole of MNIST would."""
    with np.load(BUNDLE) as bundle:
        images = bundle["images"]
        labels = bundle["labels"]
    # Digits 1, 3 and 6 are complete to the end of the bundle, and any other to its last image.
    ends = [len(labels) if digit in (1, 3, 6) else np.flatnonzero(labels == digit)[-1] + 1 for digit in wanted]
    images = images[: min(ends)]
    labels = labels[: min(ends)]
    counts = [int((labels == digit).sum()) for digit in wanted]
    if config.per_class is not None:
        enough = config.per_class <= min(counts)
    else:
        enough = config.size is not None and config.size <= sum(counts)
    return (images, labels) if enough else None


def _find(root: Path, source: Source, name: str) -> Path | None:
    folders = (f"{source.folder}/raw", source.folder, source.title.lower(), ".")
    spellings = (name, f"{name}.gz", name.replace("-idx", ".idx"))
    for folder in folders:
        for spelling in spellings:
            path = root / folder / spelling
            if path.is_file():
                return path
    return None


def _checksum(path: Path) -> str:
    with open_maybe_gzipped(path) as file:
        return hashlib.md5(file.read(), usedforsecurity=False).hexdigest()


def _download(config: DataConfig, source: Source, index: int) -> Path:
    target = Path(config.root) / source.folder / "raw" / f"{FILES[index]}.gz"
    if config.mirror:
        mirrors = [config.mirror]
    else:
        import torchvision  # Slow to import, and needed only for its list of mirrors.

        mirrors = getattr(torchvision.datasets, source.folder).mirrors
    try:
        urls = [f"{mirror.rstrip('/')}/{target.name}" for mirror in mirrors]
        download(urls, target, source.checksums[index], config.timeout)
    except ConnectionError as error:
        raise UserError(
            f"Could not download {source.title} ({error}).\n"
            f"Put {FILES[0]}.gz and {FILES[1]}.gz in {target.parent}, or set data.root to where they are."
        ) from None
    return target
