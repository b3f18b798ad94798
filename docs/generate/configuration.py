"""Write docs/configuration.md from the definitions of the settings. `make docs` runs this."""

import typing
from pathlib import Path
from typing import Any

import jinja2

from nlm_lightning.config.loading import configure, flat
from nlm_lightning.config.meanings import all_meanings
from nlm_lightning.config.schema import SETTINGS, Config
from nlm_lightning.config.setting import Resume, Setting
from nlm_lightning.config.trainer_settings import USABLE

TEMPLATE = Path(__file__).with_name("configuration.md.jinja")
PAGE = Path(__file__).parents[1] / "configuration.md"
KINDS = {int: "whole number", float: "number", str: "text", bool: "`true`, `false`"}
LISTS = {int: "whole numbers", float: "numbers", str: "names", Any: "labels"}
BOUNDS = {"least": "≥", "above": ">", "most": "≤"}
ON_RESUME = {Resume.FIXED: "fixed", Resume.ADJUSTABLE: "adjustable", Resume.HARMLESS: "free"}


def page() -> str:
    """The text of the page."""
    template = jinja2.Template(
        TEMPLATE.read_text(encoding="utf-8"), undefined=jinja2.StrictUndefined, keep_trailing_newline=True
    )
    return template.render(common_table=common_table, table=table, trainer_names=listed(USABLE))


def common_table() -> str:
    """The table of the settings that most users need."""
    keys = [key for key, setting in SETTINGS.items() if setting.common]
    return _table(keys, "in `default`", flat(configure("default")))


def table(*sections: str) -> str:
    """The table of the other settings of these sections."""
    keys = [key for key, setting in SETTINGS.items() if key.partition(".")[0] in sections and not setting.common]
    return _table(keys, "default", flat(Config()))


def _table(keys: list[str], values_title: str, values: dict[str, Any]) -> str:
    meanings = all_meanings()
    rows = [["key", values_title, "meaning", "takes", "on resume"]]
    rows.append(["---"] * len(rows[0]))
    for key in keys:
        setting = SETTINGS[key]
        rows.append([f"`{key}`", shown(values[key]), meanings[key], takes(setting), on_resume(key)])
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


def takes(setting: Setting) -> str:
    """The type and limits of a setting, in words."""
    if "choices" in setting.limits:
        return listed(setting.limits["choices"])
    if typing.get_origin(setting.kind) is list:
        (item_kind,) = typing.get_args(setting.kind)
        kind = LISTS[item_kind]
    else:
        kind = KINDS[setting.kind]
    bounds = " and ".join(f"{BOUNDS[name]} {bound:,}" for name, bound in setting.limits.items())
    return f"{kind} {bounds}".strip()


def on_resume(key: str) -> str:
    """The page's word for what a resumed run does about a change to this setting."""
    rule = SETTINGS[key].on_resume
    if key.startswith("data.") and rule is Resume.HARMLESS:
        return "same data"
    return ON_RESUME[rule]


def shown(value: Any) -> str:
    """A value as it would be typed."""
    if value is None:
        return "unset"
    if isinstance(value, list):
        return ",".join(map(str, value))
    if isinstance(value, str):
        return f"`{value}`"
    if isinstance(value, float):
        return f"{value:g}".replace("e-0", "e-")
    return str(value).lower()


def listed(names: tuple[str, ...]) -> str:
    """The names as code, with commas between them."""
    return ", ".join(f"`{name}`" for name in names)


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
