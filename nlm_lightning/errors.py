"""Failures that the user can mend, and that need no traceback."""

import difflib
from collections.abc import Iterable


class UserError(ValueError):
    """A mistake in settings or input. The message names the cause and the remedy."""


class DivergenceError(UserError):
    """Training or sampling left the finite numbers, or was about to."""


def nearest(word: str, valid: Iterable[str]) -> str:
    """The valid word that was most likely meant."""
    return difflib.get_close_matches(word.lower(), list(valid), n=1, cutoff=0)[0]
