"""What the import check cannot see: whether a wheel would be whole."""

import tomllib

from tests.harness import ROOT

PACKAGE = ROOT / "nlm_lightning"


def test_the_wheel_lists_every_package():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    assert {".".join(path.relative_to(ROOT).parent.parts) for path in PACKAGE.rglob("__init__.py")} <= set(listed)
