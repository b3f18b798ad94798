"""The report as one self-contained HTML page. Every piece of text is escaped."""

import base64
import functools
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import jinja2
from PIL import Image

from nlm_lightning.plots.pictures import png


class Panel(NamedTuple):
    picture: Image.Image
    caption: str
    wide: bool = False

    @property
    def address(self) -> str:
        """The picture as a data URL."""
        return "data:image/png;base64," + base64.b64encode(png(self.picture)).decode()


class TextTable(NamedTuple):
    title: str
    headings: list[str]
    rows: list[list[str]]

    def as_text(self) -> str:
        """The table in aligned columns, with control characters escaped, since a terminal would obey them."""
        rows = [[cell if cell.isprintable() else repr(cell) for cell in row] for row in (self.headings, *self.rows)]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = [f"{self.title}:"]
        for name, *cells in rows:
            aligned = [cell.rjust(width) for cell, width in zip(cells, widths[1:], strict=True)]
            lines.append("  ".join([name.ljust(widths[0]), *aligned]))
        return "\n".join(lines)


class Section(NamedTuple):
    title: str
    panels: Sequence[Panel] = ()
    tables: Sequence[TextTable] = ()
    notes: Sequence[str] = ()


def render_page(
    title: str,
    facts: list[str],
    verdict: tuple[str, str] | None,
    sections: list[Section],
    settings: dict[str, Any],
) -> str:
    """The HTML of the report, from the template `report.html`."""
    return _template().render(title=title, facts=facts, verdict=verdict, sections=sections, settings=settings)


@functools.cache
def _template() -> jinja2.Template:
    source = Path(__file__).with_name("report.html").read_text(encoding="utf-8")
    return jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined).from_string(source)
