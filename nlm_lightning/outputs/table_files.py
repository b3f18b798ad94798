"""A table's rows as a CSV or Parquet file, in each column's own spelling and type."""

from pathlib import Path

from torch import Tensor

from nlm_lightning import files
from nlm_lightning.codecs.frames import as_frame
from nlm_lightning.errors import UserError
from nlm_lightning.outputs.csv_files import CsvColumns, write_csv
from nlm_lightning.readers.examples import Columns


def write_table(path: Path, columns: Columns, values: Tensor) -> None:
    """The file's name chooses the format."""
    suffix = path.suffix.lower()
    values = values.detach().cpu()
    if suffix in (".parquet", ".pq"):
        frame = as_frame(columns, values).rename(columns=str)
        with files.writing(path) as file:
            frame.to_parquet(file, index=False)
    elif suffix != ".csv":
        raise UserError(f"Cannot write a table to {path}. Give a name that ends in .csv or .parquet.")
    else:
        write_csv(path, spelled_columns(columns, values))


def spelled_columns(columns: Columns, values: Tensor) -> CsvColumns:
    """The rows as a CSV file has them. A cell's spelling depends on its column, and never on the other rows."""
    if columns.kinds is None:
        return dict(zip(columns.names, values.T, strict=True))
    by_column = zip(columns.kinds, values.numpy().T, strict=True)
    return {column.name: column.spell(cells) for column, cells in by_column}
