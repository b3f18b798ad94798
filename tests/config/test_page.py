"""docs/configuration.md is what the definitions say."""

import re
import runpy

from nlm_lightning.config.schema import SETTINGS
from tests.harness import ROOT

PAGE = (ROOT / "docs" / "configuration.md").read_text(encoding="utf-8")


def test_the_page_is_not_stale():
    generator = runpy.run_path(str(ROOT / "docs" / "generate" / "configuration.py"))
    assert generator["page"]() == PAGE, "Run `make docs`."


def test_each_setting_has_one_row_and_a_dozen_come_first():
    keys = re.findall(r"(?m)^\| `([\w.]+)` \|", PAGE)
    assert sorted(keys) == sorted(SETTINGS)
    assert keys[:12] == [key for key, setting in SETTINGS.items() if setting.common]


def test_a_row_gives_the_default_the_meaning_and_the_limits():
    assert "| `data.clip` | 0.03 | How far pixels are kept " in PAGE
    assert "margin ε. | number > 0 and ≤ 0.5 | fixed |" in PAGE


def test_the_python_example_holds():
    (example,) = re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL)
    names = {}
    exec(example, names)
    assert names["config"].train.updates == 100
