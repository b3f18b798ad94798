"""The time and the peak memory of whole commands, each in a new process and with an empty cache."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence

import torch

from nlm_lightning.bench.timing import Row
from nlm_lightning.core.backends import BACKEND_VARIABLE
from nlm_lightning.errors import ProcessFailed
from nlm_lightning.files import CACHE_VARIABLE

MISTAKES = {"a wrong setting": "train.update=5", "a missing file": "data.path=no-such-file.csv"}
# A child of this process would count its pages too, so a small one stands between.
_MEASURE = """
import subprocess, sys
code = subprocess.call(sys.argv[1:])
if sys.platform != "win32":
    from resource import RUSAGE_CHILDREN, getrusage
    print(getrusage(RUSAGE_CHILDREN).ru_maxrss * (1 if sys.platform == "darwin" else 1024), end="")
sys.exit(code)
"""


def _timed(words: Sequence[str], environment: dict[str, str], expected: int = 0) -> tuple[float, float | None, str]:
    """Seconds, gigabytes, and what it printed."""
    command, start = (
        [sys.executable, "-c", _MEASURE, sys.executable, "-m", "nlm_lightning", *words],
        time.perf_counter(),
    )
    result = subprocess.run(command, env=os.environ | environment, stdout=subprocess.PIPE, text=True)
    if result.returncode != expected:
        raise ProcessFailed(f"`nlm {' '.join(words)}` ended with code {result.returncode}.", result.returncode or 1)
    printed, _, peak = result.stdout.rpartition("\n")
    return time.perf_counter() - start, int(peak) / 1e9 if peak else None, printed


def run_times(device: str, preset: str, backends: Sequence[str], overrides: Sequence[str] = ()) -> Iterator[Row]:
    """`fit`, the autoencoder included, and then `evaluate` twice. The second finds its classifier cached."""
    placement = (f"trainer.accelerator={torch.device(device).type}", "trainer.devices=1")
    for backend in backends:
        with tempfile.TemporaryDirectory() as folder:
            environment, out = {BACKEND_VARIABLE: backend, CACHE_VARIABLE: folder}, f"{folder}/run"
            fit = _timed(("fit", "--config", preset, *overrides, *placement, f"out={out}"), environment)
            evaluate, again = (_timed(("evaluate", out, "--json", "--device", device), environment) for _ in range(2))
        yield {
            "preset": preset,
            "back end": backend,
            "seconds": fit[0],
            "peak (GB)": fit[1],
            "evaluate (s)": evaluate[0],
            "again (s)": again[0],
            "its peak (GB)": evaluate[1],
            "AAI error, held out": json.loads(evaluate[2])["held_out"]["error"],
        }


def refusal_times() -> Iterator[Row]:
    for name, word in MISTAKES.items():
        taken, peak, _ = min(_timed(("fit", word), {}, expected=2) for _ in range(3))
        yield {"mistake": name, "seconds": taken, "peak (GB)": peak}
