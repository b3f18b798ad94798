"""What a saved model must not replace."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from nlm_lightning import files, overwriting
from nlm_lightning.config.loading import HEADER
from nlm_lightning.config.schema import DataConfig
from nlm_lightning.data.source_files import data_files
from nlm_lightning.errors import UserError
from nlm_lightning.readers.arrays.numpy_files import ZIP_MAGIC


def check_save_target(path: Path, data_settings: Mapping[str, Any] | None) -> None:
    """Refuse the model's own data, a checkpoint and a run's settings. Another model may be replaced."""
    if path.suffix == ".safetensors" or not path.is_file():  # No data has that suffix, and listing it may be slow.
        return
    if data_settings:
        with overwriting.protecting(lambda: data_files(DataConfig(**data_settings))):
            overwriting.refuse([path])
    if files.read(path, len(HEADER)).startswith((ZIP_MAGIC, HEADER.encode())):
        raise UserError(f"Saving would overwrite {path}, which is no model's file. Give a name in .safetensors.")
