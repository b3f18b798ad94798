"""Rules of the design that the import check cannot see."""

import ast
import re
import tomllib

from tests.harness import ROOT

PACKAGE = ROOT / "nlm_lightning"
MOST_FILES_THAT_ASK = 6
FAMILY_NAMES = {"denoising", "ordered", "recurrent"}
FAMILY_CLASS = re.compile(
    r"(Denoising|Ordered|Recurrent)\w*|(Row|Picture|Chain)Sampler|(Readout|Cell|Shade|CentredPixel)Codec|PAPERS_FAMILY"
)
# These belong to named tuples, whatever their underscore suggests.
TUPLE_NAMES = {"_replace", "_asdict", "_fields"}


def sources():
    return {
        path.relative_to(PACKAGE).as_posix(): ast.parse(path.read_text(encoding="utf-8"))
        for path in PACKAGE.rglob("*.py")
    }


def asks_for_the_family(node):
    """By a setting, by comparing with a family or its name, or by the class of one of a family's parts."""
    if isinstance(node, ast.Attribute):
        return node.attr == "ordered" and ast.unparse(node.value).endswith(("network", "config", "self"))
    is_test = isinstance(node, ast.Call) and ast.unparse(node.func) in ("isinstance", "issubclass", "hasattr")
    if not is_test and not isinstance(node, ast.Compare):
        return False
    names = [part.id for part in ast.walk(node) if isinstance(part, ast.Name)]
    texts = {part.value for part in ast.walk(node) if isinstance(part, ast.Constant)}
    return any(map(FAMILY_CLASS.fullmatch, names)) or bool(texts & {*FAMILY_NAMES, "readouts"})


def test_few_files_ask_which_family_they_hold():
    asking = [name for name, tree in sources().items() if any(map(asks_for_the_family, ast.walk(tree)))]
    outside = [name for name in asking if not name.startswith(("families/", "compat/"))]
    assert 0 < len(outside) <= MOST_FILES_THAT_ASK, outside


def private_names_of_others(tree, ours):
    for node in ast.walk(tree):
        if isinstance(node, ast.Attribute):
            names = [node.attr]
        elif isinstance(node, ast.ImportFrom) and not node.module.startswith("nlm_lightning"):
            names = [*node.module.split("."), *(alias.name for alias in node.names)]
        else:
            continue
        yield from (name for name in names if re.match("_[a-zA-Z]", name) and name not in ours)


def test_the_private_names_of_torch_and_lightning_are_in_one_file():
    trees = sources()
    nodes = [node for tree in trees.values() for node in ast.walk(tree)]
    ours = {node.name for node in nodes if isinstance(node, ast.FunctionDef)}
    ours |= {node.attr for node in nodes if isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store)}
    ours |= {ast.unparse(node.target) for node in nodes if isinstance(node, ast.AnnAssign)}
    ours |= TUPLE_NAMES | {"_exit"}  # `os._exit` is public.
    assert {name for name, tree in trees.items() if any(private_names_of_others(tree, ours))} == {"private_names.py"}


def test_the_wheel_lists_every_package():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    assert {".".join(path.relative_to(ROOT).parent.parts) for path in PACKAGE.rglob("__init__.py")} <= set(listed)
