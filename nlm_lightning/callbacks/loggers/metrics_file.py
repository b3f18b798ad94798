"""`metrics.csv`: one row for each logged update, with empty cells for what was not measured then."""

import csv
import io
from pathlib import Path

from nlm_lightning import files

Rows = dict[int, dict[str, float]]


def write_metrics(rows: Rows, path: Path) -> None:
    """Write the whole file again, with the updates and the metrics' names in order."""
    text = io.StringIO()
    names = sorted({name for row in rows.values() for name in row})
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(["update", *names])
    for update, row in sorted(rows.items()):
        cells = [f"{row[name]:.7g}" if name in row else "" for name in names]
        writer.writerow([update, *cells])
    files.write(path, text.getvalue())


def read_metrics(path: Path) -> Rows:
    """The rows that can be read. A lost or spoilt log must not stand in the way of a resume."""
    rows: Rows = {}
    content = files.read(path) if path.is_file() else b""
    text = content.decode(files.unicode_encoding(content) or "latin-1", "replace")
    lines = [line for line in text.splitlines() if "\0" not in line]
    for row in csv.DictReader(lines):
        try:
            update = int(row.pop("update"))
            rows[update] = {name: float(cell) for name, cell in row.items() if cell}
        except (KeyError, TypeError, ValueError):
            continue
    return rows
