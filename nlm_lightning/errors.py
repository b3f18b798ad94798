"""Failures that the user can mend and that need no traceback, and help with wording them."""

import difflib
from collections.abc import Iterable


class UserError(ValueError):
    """A mistake in settings or input. The message names the cause and the remedy."""


class DivergenceError(UserError):
    """Training or sampling left the finite numbers, or was about to."""


class IgnoredSetting(UserWarning):
    """A setting that the user chose has no effect. The message says why."""


class Stopped(Exception):
    """Training was stopped by a signal, after saving. It is no failure, but the job is not finished."""

    def __init__(self, where: str, signal: int) -> None:
        super().__init__(f"Stopped and saved at {where}. Run the same command to resume.")
        self.where = where
        self.signal = signal

    def __reduce__(self) -> tuple[type, tuple[str, int]]:
        return type(self), (self.where, self.signal)


class TrialStopped(Stopped):
    """A sweep has given up on this training, which was saved. Nothing should resume it."""

    def __str__(self) -> str:
        return f"The sweep stopped this trial, which was saved at {self.where}."


class ProcessFailed(RuntimeError):
    """Another process of the job failed, for a reason that is not the user's to mend."""

    def __init__(self, message: str, code: int) -> None:
        super().__init__(message)
        self.code = code


def explained(error: BaseException) -> tuple[str, int]:
    """What to say about `error`, and the exit code that goes with it."""
    if isinstance(error, UserError):
        return str(error), 2
    if isinstance(error, OSError) and error.filename is not None:
        return f"Cannot use {error.filename}: {error.strerror}.", 2
    if isinstance(error, ProcessFailed):
        return str(error), error.code
    if isinstance(error, KeyboardInterrupt):
        return "Interrupted.", 130
    if isinstance(error, SystemExit):
        code = error.code if isinstance(error.code, int) else 1
        return "Told to exit.", code or 1
    return f"{type(error).__name__}: {error}", 1


def nearest(word: str, valid: Iterable[str]) -> str:
    """The valid word that was most likely meant."""
    return difflib.get_close_matches(word.lower(), list(valid), n=1, cutoff=0)[0]


def listed(names: list[str], most: int = 12) -> str:
    """The first `most` names with commas between them, and how many more there are."""
    text = ", ".join(name if name.isprintable() else repr(name) for name in names[:most])
    if len(names) > most:
        text += f" and {len(names) - most:,} more"
    return text


def counted(count: int, noun: str) -> str:
    """The count and its noun, as in "1 process" and "2 processes"."""
    if count == 1:
        return f"{count} {noun}"
    ending = "es" if noun.endswith("s") else "s"
    return f"{count} {noun}{ending}"


def each_line_once(messages: Iterable[str]) -> list[str]:
    """Return the lines of the messages without repeats, so that a remedy which they share is given once."""
    return list(dict.fromkeys(line for message in messages for line in message.splitlines()))
