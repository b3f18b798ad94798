"""The command line ends as any Python program does."""

import subprocess
import sys

SCRIPT = """
import atexit, runpy, sys
atexit.register(print, "the user's hook ran")
sys.argv = ["nlm", "presets"]
runpy.run_module("nlm_lightning", run_name="__main__")
"""


def test_an_exit_hook_from_before_the_command_runs():
    said = subprocess.check_output([sys.executable, "-c", SCRIPT], text=True)
    assert said.endswith("the user's hook ran\n")
