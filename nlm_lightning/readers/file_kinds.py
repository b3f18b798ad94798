"""Which reader a path needs."""

from pathlib import Path

from nlm_lightning import files
from nlm_lightning.errors import UserError, listed
from nlm_lightning.readers.arrays.array_formats import array_format
from nlm_lightning.readers.arrays.idx_files import GZIP_MAGIC, unpacked_start
from nlm_lightning.readers.arrays.matlab_files import MATLAB_MAGICS
from nlm_lightning.readers.arrays.numpy_files import NPY_MAGIC, ZIP_MAGIC
from nlm_lightning.readers.pictures.listing import is_hidden, is_picture
from nlm_lightning.readers.pictures.zip_archives import entries, open_archive
from nlm_lightning.readers.tables.arrow_files import parquet_parts

NOT_READ = (".pkl", ".pickle", ".json", ".ods", ".tar", ".tgz", ".7z", ".rar")
WHAT_IS_READ = "Give pictures in a folder or a zip, .npy, .npz, .mat, .h5, .pt, IDX, CSV, Parquet, Feather or xlsx."
TAR_MAGICS = (b"ustar\0", b"ustar  \0")
TAR_MAGIC_AT = 257


def file_kind(path: Path) -> str:
    """What `path` holds: `pictures`, `array` or `table`. Raises a `UserError` for what no reader takes."""
    if path.is_dir():
        return "table" if parquet_parts(path) else "pictures"
    if not path.is_file():
        files.require(path)
        raise UserError(f"{path} is a pipe or a device. Save its content to a file.")
    start = files.first_bytes(path)
    suffix = path.suffix.lower()
    if not start:
        raise UserError(f"{path} is empty.")
    if is_picture(suffix):
        return "pictures"
    if suffix == ".zip":
        return _kind_in_archive(path)
    if start.startswith(GZIP_MAGIC) and _is_packed_binary(path):
        raise UserError(f"{path} is gzipped, which only text tables and IDX files may be. Unpack it.")
    if suffix in NOT_READ:
        raise UserError(f"{path}: {suffix} files are not read. {WHAT_IS_READ}")
    return "array" if array_format(path) else "table"


def _is_packed_binary(path: Path) -> bool:
    start = unpacked_start(path, 512)
    is_tar = start.startswith(TAR_MAGICS, TAR_MAGIC_AT)
    return is_tar or start.startswith((NPY_MAGIC, ZIP_MAGIC, *MATLAB_MAGICS))


def _kind_in_archive(path: Path) -> str:
    with open_archive(path) as archive:
        names = [str(name) for name in entries(archive) if not any(map(is_hidden, name.parts))]
    if any(map(is_picture, names)):
        return "pictures"
    if names and all(name.endswith(".npy") for name in names):
        return "array"
    tables = [name for name in names if name.lower().endswith((".csv", ".tsv"))]
    if len(tables) > 1:
        raise UserError(f"{path} holds the tables {listed(tables, 6)}. Unpack it, and give one of them.")
    is_lone_text = len(names) == 1 and names[0].lower().endswith((".txt", ".dat", ".data"))
    return "table" if tables or is_lone_text else "pictures"
