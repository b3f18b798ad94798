"""What a command reads, judged by the arguments that mean the same to every verb."""

import argparse
import contextlib
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from nlm_lightning import files, overwriting
from nlm_lightning.cli import options
from nlm_lightning.cli.early_checks import INPUT_FILES, data_paths
from nlm_lightning.config.loading import HEADER, parse_words


@contextlib.contextmanager
def protecting_inputs(arguments: argparse.Namespace) -> Iterator[None]:
    """Protect all that the command reads, and refuse at once an `--out` that names one of those files."""
    with overwriting.protecting(partial(_inputs, arguments)):
        out = vars(arguments).get("out")
        if out and not Path(out).is_dir():
            overwriting.refuse([Path(out)])
        yield


def _inputs(arguments: argparse.Namespace) -> Iterator[Path]:
    from nlm_lightning.data.source_files import files_read_at
    from nlm_lightning.jobs.folder.run_inputs import run_inputs

    given = vars(arguments)
    overrides = given.get("overrides") or [word for word in given.get("words", ()) if "=" in word]
    settings = parse_words(overrides)
    named = [*map(given.get, INPUT_FILES), *data_paths(settings)]
    for name in filter(None, named):
        yield from files_read_at(options.path(str(name)), settings.get("data.label"))
    for path in map(options.path, given.get("config", ())):
        # A run's `config.yaml` is the run's to write, and giving it to `fit` is one way to resume.
        if path.is_file() and files.read(path, len(HEADER)) != HEADER.encode():
            yield path
    if run := given.get("run"):
        yield from run_inputs(run, overrides)
