"""The entry point: pick the verb, and turn a user's mistake into one message and exit code 2."""

import argparse
import importlib
import signal
import sys
import warnings
from collections.abc import Sequence
from typing import Any, NoReturn

from nlm_lightning import progress
from nlm_lightning.cli.early_checks import check_arguments
from nlm_lightning.cli.inputs import protecting_inputs
from nlm_lightning.cli.signals import CommandSignals, prepare_to_exit
from nlm_lightning.errors import ProcessFailed, Stopped, TrialStopped, UserError, explained, nearest
from nlm_lightning.garbage import collect_seldom
from nlm_lightning.stop_request import request
from nlm_lightning.streams import outlets

VERBS = {
    "inspect": "inspect",
    "fit": "fit",
    "sweep": "sweep",
    "sample": "sample",
    "evaluate": "evaluate",
    "compare": "compare",
    "restore": "restore",
    "score": "score",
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
# What these print only points to their results, so they succeed without a stdout.
RESULTS_ELSEWHERE = (
    "fit",
    "sweep",
    "sample",
    "restore",
    "score",
    "report",
    "reproduce",
    "capacity",
    "import",
    "export",
    "sync",
)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise UserError(f"{message[0].upper()}{message[1:]}. See `{self.prog} --help`.")

    def exit(self, status: int = 0, message: str | None = None) -> NoReturn:
        super().exit(_deliver_stdout() or status, message)


def main(words: Sequence[str] | None = None) -> int:
    """Run one command, and return its exit code. Without `words`, it is this process's own."""
    progress.show()
    if words is not None:
        return _run(list(words), CommandSignals(owns_process=False))
    collect_seldom()
    words = sys.argv[1:]
    outlets.install()
    outlets.out.is_patient = not words or words[0] not in RESULTS_ELSEWHERE or "--help" in words
    request.is_last_job = words[:1] == ["fit"]
    code = _run(words, CommandSignals(owns_process=True))
    outlets.out.is_patient = False
    prepare_to_exit(code)
    return code


def _run(words: list[str], signals: CommandSignals) -> int:
    try:
        with signals.interrupting(), warnings.catch_warnings():
            warnings.showwarning = _show_warning
            code = _dispatch(words)
            return _deliver_stdout() or code
    except Stopped as stop:
        progress.log.info(stop)
        return 0 if isinstance(stop, TrialStopped) else 128 + stop.signal  # A sweep counts any other as a failure.
    except BaseException as error:
        if signals.code or isinstance(error, KeyboardInterrupt):  # A library may have made another error of it.
            print("Interrupted.", file=sys.stderr)
            return signals.code or 128 + signal.SIGINT
        is_about_a_file = isinstance(error, OSError) and error.filename is not None
        if not is_about_a_file and not isinstance(error, UserError | ProcessFailed):
            raise
        message, code = explained(error)
        print(f"Error: {message}", file=sys.stderr)
        return code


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


def _deliver_stdout() -> int:
    """Flush it, and return the exit code that a lost result calls for. Only a result's outlet is patient."""
    sys.stdout.flush()
    failure = outlets.out.failure
    if failure is None or not outlets.out.is_patient:
        return 0
    if isinstance(failure, BrokenPipeError):  # The reader has had enough, as `head` has.
        return 128 + signal.SIGPIPE
    raise UserError(f"Cannot write the result to stdout: {failure.strerror}. Send it somewhere else.")


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    progress.log.warning(message)
