"""No state of stdout or stderr stops a training, and no signal is lost.

Each signal is raised from a chosen place in the code, so nothing here depends on timing.
"""

import contextlib
import os
import pty
import signal
import subprocess
import sys
import time
from functools import partial
from pathlib import Path

import pytest

from nlm_lightning import LangevinMachine, Model, Stopped, configure, fit, load, stop_request, streams
from nlm_lightning.cli import presets
from nlm_lightning.cli.main import main
from nlm_lightning.jobs import stages
from tests.harness import BRIEF, Job, succeed, team
from tests.jobs.test_resuming import signal_at

SETTINGS = ("data.size=20", "data.held_out=10", "data.resize=4", "train.updates=6", "train.chains=4", *BRIEF)
FIT = ("fit", "--config", "plain", *SETTINGS, "out=run")


def as_the_command(words):
    """As `nlm` runs, with the process to itself."""
    sys.argv = ["nlm", *map(str, words)]
    return main()


def closed_pipe():
    reader, writer = os.pipe()
    os.close(reader)
    return writer


def full_disk():
    if not Path("/dev/full").exists():
        return os.open(os.devnull, os.O_RDONLY)
    return os.open("/dev/full", os.O_WRONLY)


def filled(writer):
    os.set_blocking(writer, False)
    with contextlib.suppress(BlockingIOError):
        while True:
            os.write(writer, bytes(512))
    os.set_blocking(writer, True)
    return writer


def stalled_pipe():
    return filled(os.pipe()[1])


def stalled_terminal():
    return filled(pty.openpty()[1])


def redirect(opener, descriptors=(1, 2), then=None):
    """With no `opener`, they are closed, and Python's streams are as it leaves them then."""
    streams.SECONDS_FOR_A_READER = 0.01
    for descriptor in descriptors:
        if opener:
            os.dup2(opener(), descriptor)
        else:
            os.close(descriptor)
            setattr(sys, "stdout" if descriptor == 1 else "stderr", None)
    if then:
        then()


def at_update_3(number):
    return partial(signal_at, LangevinMachine, "constrain", 3, number)


@pytest.mark.parametrize("opener", [closed_pipe, full_disk, stalled_pipe, stalled_terminal, None])
def test_training_saves_on_a_signal_and_finishes_whatever_has_become_of_its_output(opener):
    stopped = Job(*FIT, target=as_the_command, prepare=partial(redirect, opener, then=at_update_3(signal.SIGINT)))
    assert (stopped.finish().code, load("run").age) == (130, 3)
    succeed([Job(*FIT, target=as_the_command, prepare=partial(redirect, opener))])
    assert load("run").age == 6


def test_so_do_several_processes():
    prepare = partial(redirect, closed_pipe, then=at_update_3(signal.SIGTERM))
    jobs = team(2, *FIT, target=as_the_command, prepare=prepare)
    assert [job.finish().code for job in jobs] == [143, 143]
    assert load("run").age == 3


@pytest.mark.parametrize("word", ["presets", "--help"])
@pytest.mark.parametrize(("opener", "code"), [(closed_pipe, 141), (full_disk, 2), (None, 2)])
def test_a_result_that_was_not_written_is_no_success(word, opener, code):
    outcome = Job(word, target=as_the_command, prepare=partial(redirect, opener, [1])).finish()
    assert outcome.code == code
    if opener is closed_pipe:
        assert not outcome.err
    else:
        assert outcome.err.startswith("Error: Cannot write the result") and outcome.err.count("\n") == 1


def wait_to_be_interrupted():
    time.sleep(30)
    print("The signal was lost.", file=sys.stderr, flush=True)
    os._exit(1)


def in_a_finalizer(number):
    class Garbage:
        def __del__(self):
            signal.raise_signal(number)

    Garbage()


def under_a_bare_except(number):
    with contextlib.suppress(BaseException):
        signal.raise_signal(number)


def turned_into_another_error(number):
    try:
        signal.raise_signal(number)
    except BaseException as error:
        raise RuntimeError("the library failed") from error


def import_source(source):
    Path("extension.py").write_text(f"import os, signal, time\n{source}")
    sys.path.insert(0, str(Path.cwd()))
    __import__("extension")


def in_an_import(number):
    """A C++ extension aborts if an exception passes through its import."""
    import_source(f"try:\n    signal.raise_signal({int(number)})\nexcept BaseException:\n    os.abort()")


def signal_in(owner, method, place, number):
    def signalled(*_, **__):
        place(number)
        wait_to_be_interrupted()

    setattr(owner, method, signalled)


def signal_in_presets(place, number):
    signal_in(presets, "run", place, number)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
@pytest.mark.parametrize("place", [in_a_finalizer, under_a_bare_except, turned_into_another_error, in_an_import])
def test_a_signal_ends_a_command_cleanly_wherever_it_lands(place, number):
    outcome = Job("presets", target=as_the_command, prepare=partial(signal_in_presets, place, number)).finish()
    assert (outcome.code, outcome.err) == (128 + number, "Interrupted.\n")


def in_an_endless_import(number):
    import_source(f"signal.raise_signal({int(number)})\ntime.sleep(1000)")


def test_a_signal_does_not_wait_for_a_slow_import():
    prepare = partial(signal_in_presets, in_an_endless_import, signal.SIGTERM)
    outcome = Job("presets", target=as_the_command, prepare=prepare).finish()
    assert (outcome.code, outcome.err) == (143, "Interrupted.\n")


@pytest.mark.parametrize("place", [in_a_finalizer, in_an_import])
def test_a_monitor_is_abandoned_cleanly_wherever_the_signal_lands(place):
    outcome = Job(*FIT, prepare=partial(signal_in, Model, "draw", place, signal.SIGTERM)).finish()
    assert outcome.code == 143 and "Stopped and saved" in outcome.err and "Traceback" not in outcome.err


BEFORE_THE_HANDLERS = """
import runpy, signal, sys
def interrupt(event, details):
    if event == "import" and details[0] == "rich":
        signal.raise_signal(signal.SIGINT)
sys.addaudithook(interrupt)
sys.argv = ["nlm", "presets"]
runpy.run_module("nlm_lightning", run_name="__main__")
"""


def test_a_signal_from_before_the_handlers_are_set_is_answered():
    done = subprocess.run([sys.executable, "-c", BEFORE_THE_HANDLERS], capture_output=True, text=True)
    assert (done.returncode, done.stdout, done.stderr) == (130, "", "Interrupted.\n")


def hang_up(inherited):
    signal.signal(signal.SIGHUP, inherited)
    at_update_3(signal.SIGHUP)()


def test_a_hang_up_saves_unless_nohup_has_it_ignored():
    assert Job(*FIT, prepare=partial(hang_up, signal.SIG_DFL)).finish().code == 129
    assert load("run").age == 3
    succeed([Job(*FIT, prepare=partial(hang_up, signal.SIG_IGN))])


@pytest.mark.parametrize(("seconds_of_echo", "saves"), [(1000, True), (-1, False)])
def test_a_second_ctrl_c_quits_at_once_but_an_echo_of_the_first_does_not(nlm, monkeypatch, seconds_of_echo, saves):
    monkeypatch.setattr(stop_request, "SECONDS_OF_ECHO", seconds_of_echo)
    for _ in range(2):
        signal_at(LangevinMachine, "constrain", 3, signal.SIGINT, monkeypatch.setattr)
    nlm(*FIT, expect=130)
    assert Path("run/model.safetensors").exists() == saves
    assert signal.getitimer(signal.ITIMER_REAL) == (0, 0)


def test_a_signal_during_the_report_keeps_a_script_from_its_next_training(monkeypatch):
    signal_at(stages, "write_report", 1, patch=monkeypatch.setattr)
    config = configure("plain", overrides=[*SETTINGS, "out=run"])
    with pytest.raises(Stopped):
        fit(config)
    assert not fit(config)


def signal_in_the_report():
    signal_at(stages, "write_report", 1)


def test_but_the_command_has_succeeded_by_then():
    succeed([Job(*FIT, target=as_the_command, prepare=signal_in_the_report)])
