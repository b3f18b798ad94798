"""What each setting means, in the words of the docstring under its field."""

import ast
import inspect
import itertools

from nlm_lightning.config.schema import SECTIONS, Config


def all_meanings() -> dict[str, str]:
    """The docstring under each setting, by its dotted key."""
    meanings = field_docstrings(Config)
    for section, kind in SECTIONS.items():
        for name, text in field_docstrings(kind).items():
            meanings[f"{section}.{name}"] = text
    return meanings


def field_docstrings(section: type) -> dict[str, str]:
    """The docstring under each field, on one line. Python does not keep these, so they are read from the source."""
    (definition,) = ast.parse(inspect.getsource(section)).body
    assert isinstance(definition, ast.ClassDef)
    docstrings = {}
    for statement, following in itertools.pairwise(definition.body):
        if isinstance(statement, ast.AnnAssign) and isinstance(following, ast.Expr):
            text = ast.literal_eval(following.value)
            docstrings[ast.unparse(statement.target)] = " ".join(text.split())
    return docstrings
