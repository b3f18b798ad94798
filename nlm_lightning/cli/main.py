"""The entry point: pick the verb, and turn a user's mistake into one message and exit code 2."""

import argparse
import contextlib
import gc
import importlib
import os
import signal
import sys
import threading
import warnings
from collections.abc import Iterator, Sequence
from typing import Any, NoReturn

from nlm_lightning import progress
from nlm_lightning.cli.early_checks import check_arguments
from nlm_lightning.cli.inputs import protecting_inputs
from nlm_lightning.errors import ProcessFailed, Stopped, UserError, explained, nearest

SECONDS_FOR_EXIT_HOOKS = 3
OBJECTS_BETWEEN_COLLECTIONS = 100_000
VERBS = {
    "fit": "fit",
    "sample": "sample",
    "evaluate": "evaluate",
    "restore": "restore",
    "analyze": "analyze",
    "report": "report",
    "reproduce": "reproduce",
    "capacity": "capacity",
    "import": "import_",
    "export": "export",
    "sync": "sync",
    "dashboard": "dashboard",
    "doctor": "doctor",
    "bench": "bench",
    "presets": "presets",
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise UserError(f"{message[0].upper()}{message[1:]}. See `{self.prog} --help`.")


def main(words: Sequence[str] | None = None) -> int:
    """Run one command, and return its exit code. Without `words`, it is this process's own."""
    progress.show()
    if words is not None:
        return _run(words)
    gc.set_threshold(OBJECTS_BETWEEN_COLLECTIONS)  # Or the collector walks the libraries again and again as they load.
    code = _run(None)
    if code:
        _exit_soon(code)
    return code


def _run(words: Sequence[str] | None) -> int:
    try:
        with _process_settings():
            return _dispatch(list(sys.argv[1:] if words is None else words))
    except (UserError, OSError, ProcessFailed) as error:
        if isinstance(error, OSError) and error.filename is None:
            raise
        message, code = explained(error)
        print(f"Error: {message}", file=sys.stderr)
        return code
    except Stopped as stop:
        progress.log.info(stop)
        return 128 + stop.signal
    except KeyboardInterrupt:
        print("Interrupted.", file=sys.stderr)
        return 128 + signal.SIGINT


def _dispatch(words: list[str]) -> int:
    parser = _Parser(prog="nlm", description="Train, sample and study Neural Langevin Machines.")
    verbs = parser.add_subparsers(metavar="VERB")
    modules = {verb: importlib.import_module(f"{__package__}.{name}") for verb, name in VERBS.items()}
    for verb, module in modules.items():
        summary = (module.__doc__ or "").partition("\n")[0]
        module.add_arguments(verbs.add_parser(verb, help=summary, description=module.__doc__, allow_abbrev=False))
    if not words or words[0].startswith("-"):
        parser.parse_args(words or ["--help"])
    if words[0] not in modules:
        raise UserError(f"Unknown verb {words[0]}. Did you mean {nearest(words[0], VERBS)}?")
    arguments = verbs.choices[words[0]].parse_intermixed_args(words[1:])
    check_arguments(arguments)
    with protecting_inputs(arguments):
        return modules[words[0]].run(arguments) or 0


def _exit_soon(code: int) -> None:
    """All that can be is saved, so no library's exit hook may hold the process past its grace period."""
    signal.signal(signal.SIGTERM, signal.SIG_IGN)  # It would replace the code.
    timer = threading.Timer(SECONDS_FOR_EXIT_HOOKS, os._exit, (code,))
    timer.daemon = True
    timer.start()


@contextlib.contextmanager
def _process_settings() -> Iterator[None]:
    def show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
        progress.log.warning(message)

    # A container's first process ignores any signal that it has no handler for.
    # srun ends the other tasks when one fails, and reports the highest code. 143 would pass for a saved stop.
    code = 1 if "SLURM_STEP_ID" in os.environ else 128 + signal.SIGTERM
    previous = signal.signal(signal.SIGTERM, lambda *_: sys.exit(code))
    try:
        with warnings.catch_warnings():
            warnings.showwarning = show_warning
            yield
    finally:
        signal.signal(signal.SIGTERM, previous)
