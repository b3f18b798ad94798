"""The time and the peak memory of whole commands, each in a new process and with an empty cache."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import torch

from nlm_lightning.bench.timing import Row
from nlm_lightning.core.backends import BACKEND_VARIABLE
from nlm_lightning.errors import ProcessFailed
from nlm_lightning.files import CACHE_VARIABLE

MISTAKES = {"a wrong setting": "train.update=5", "a missing file": "data.path=no-such-file.csv"}
REFUSAL_TRIES = 3
# A child of this process would count our memory as its own. So this small program starts the command,
# and adds its peak in bytes as the last line of the output.
_MEASURE = """
import subprocess, sys
code = subprocess.call(sys.argv[1:])
if sys.platform != "win32":
    from resource import RUSAGE_CHILDREN, getrusage
    bytes_per_unit = 1 if sys.platform == "darwin" else 1024
    print(getrusage(RUSAGE_CHILDREN).ru_maxrss * bytes_per_unit, end="")
sys.exit(code)
"""


class Measurement(NamedTuple):
    """What one command took and printed. Windows does not report a peak."""

    seconds: float
    peak_gigabytes: float | None
    printed: str


def measure(words: Sequence[str], environment: dict[str, str], expected_code: int = 0) -> Measurement:
    """Run `nlm` with these words in a new process. Raise `ProcessFailed` if it exits with another code."""
    command = [sys.executable, "-m", "nlm_lightning", *words]
    watched = [sys.executable, "-c", _MEASURE, *command]
    start = time.perf_counter()
    result = subprocess.run(watched, env=os.environ | environment, stdout=subprocess.PIPE, text=True)
    taken = time.perf_counter() - start
    if result.returncode != expected_code:
        raise ProcessFailed(f"`nlm {' '.join(words)}` ended with code {result.returncode}.", result.returncode or 1)
    printed, _, peak_bytes = result.stdout.rpartition("\n")
    peak_gigabytes = int(peak_bytes) / 1e9 if peak_bytes else None
    return Measurement(taken, peak_gigabytes, printed)


def run_times(device: str, preset: str, backends: Sequence[str], overrides: Sequence[str] = ()) -> Iterator[Row]:
    """Time `fit`, the autoencoder included, and then `evaluate` twice. The second finds its classifier cached."""
    placement = (f"trainer.accelerator={torch.device(device).type}", "trainer.devices=1")
    for backend in backends:
        with tempfile.TemporaryDirectory() as folder:
            environment = {BACKEND_VARIABLE: backend, CACHE_VARIABLE: folder}
            run = f"{folder}/run"
            fit_words = ("fit", "--config", preset, *overrides, *placement, f"out={run}")
            evaluate_words = ("evaluate", run, "--json", "--device", device)
            fit = measure(fit_words, environment)
            evaluate = measure(evaluate_words, environment)
            evaluate_again = measure(evaluate_words, environment)
        scores = json.loads(evaluate.printed)
        yield {
            "preset": preset,
            "back end": backend,
            "seconds": fit.seconds,
            "peak (GB)": fit.peak_gigabytes,
            "evaluate (s)": evaluate.seconds,
            "again (s)": evaluate_again.seconds,
            "its peak (GB)": evaluate.peak_gigabytes,
            "AAI error, held out": scores["held_out"]["error"],
        }


def refusal_times() -> Iterator[Row]:
    """Time how soon `fit` refuses each mistake, at the fastest of a few tries."""
    for mistake, word in MISTAKES.items():
        tries = [measure(("fit", word), {}, expected_code=2) for _ in range(REFUSAL_TRIES)]
        fastest = min(tries, key=lambda measurement: measurement.seconds)
        yield {"mistake": mistake, "seconds": fastest.seconds, "peak (GB)": fastest.peak_gigabytes}
