"""The compression filters that HDF5 does not have built in."""

import contextlib
import importlib
from collections.abc import Iterator
from typing import Any

from nlm_lightning.errors import UserError

# The filters that the package hdf5plugin brings, by their registered numbers.
IN_HDF5PLUGIN = {
    307: "bzip2",
    32001: "Blosc",
    32004: "LZ4",
    32008: "bitshuffle",
    32013: "ZFP",
    32015: "Zstandard",
    32017: "SZ",
    32018: "FCIDECOMP",
    32024: "SZ3",
    32026: "Blosc2",
    32028: "SPERR",
}


@contextlib.contextmanager
def with_filters(node: Any, name: str) -> Iterator[None]:
    """Loads the filters that reading a dataset or a group needs, and names the missing one if the block fails."""
    if _missing_filters(node):
        with contextlib.suppress(ImportError):
            importlib.import_module("hdf5plugin")  # Importing it registers its filters.
    try:
        yield
    except OSError as error:  # Not before: a writer that lacked an optional filter has done without it.
        if missing := _missing_filters(node):
            raise UserError(_complaint(name, missing[0])) from error
        raise


def _missing_filters(node: Any) -> list[int]:
    import h5py

    if isinstance(node, h5py.Group):
        parts = [part for part in node.values() if isinstance(part, h5py.Dataset)]
        return [number for part in parts for number in _missing_filters(part)]
    properties = node.id.get_create_plist()
    numbers = [properties.get_filter(index)[0] for index in range(properties.get_nfilters())]
    return [number for number in numbers if not h5py.h5z.filter_avail(number)]


def _complaint(name: str, number: int) -> str:
    if number in IN_HDF5PLUGIN:
        return (
            f"{name} is compressed with the HDF5 filter {IN_HDF5PLUGIN[number]} ({number}), which is not installed. "
            "Run `pip install hdf5plugin`."
        )
    return (
        f"{name} is compressed with the HDF5 filter {number}, which is not installed. "
        "Set HDF5_PLUGIN_PATH to the folder of its plugin, or save the file again with gzip."
    )
