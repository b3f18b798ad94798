import gc
import os
import socket
import tempfile
from functools import partial
from pathlib import Path

# This process holds the port and never listens on it, so every connection to it is refused.
_no_server = socket.socket()
_no_server.bind(("127.0.0.1", 0))

# Before torch and wandb are imported: the workers share the cores, and nothing may leave the machine.
os.environ.setdefault("OMP_NUM_THREADS", "1")
for name in [name for name in os.environ if name.startswith("WANDB_")]:
    del os.environ[name]
os.environ.update(
    WANDB_BASE_URL=f"http://127.0.0.1:{_no_server.getsockname()[1]}",
    WANDB_ERROR_REPORTING="false",
    GLOO_SOCKET_IFNAME="lo",
    no_proxy="127.0.0.1,localhost",
)
gc.set_threshold(100_000)

import pytest  # noqa: E402
from hypothesis import HealthCheck, settings  # noqa: E402

from nlm_lightning.activation_names import OWN  # noqa: E402
from nlm_lightning.cli.main import main  # noqa: E402
from tests.harness import TINY, Outcome, leave_charts_blank  # noqa: E402

settings.register_profile(
    "quick", derandomize=True, max_examples=40, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("quick")


@pytest.fixture(autouse=True)
def private_folders(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("NLM_CACHE", str(tmp_path / "cache"))


@pytest.fixture(autouse=True)
def forget_own_activations():
    yield
    OWN.clear()


@pytest.fixture(autouse=True)
def charts_only_where_they_matter(request, monkeypatch):
    is_about_reports = request.path.parent.name == "model" or request.path.name == "test_verbs.py"
    if not is_about_reports and not request.node.get_closest_marker("draws_charts"):
        leave_charts_blank(monkeypatch.setattr)


@pytest.fixture
def few_trees(monkeypatch):
    """For tests that never read a detection score. The trees still get the rows, but there are 3 and not 100."""
    from sklearn import ensemble

    brief = partial(ensemble.HistGradientBoostingClassifier, max_iter=3)
    monkeypatch.setattr(ensemble, "HistGradientBoostingClassifier", brief)


def pytest_collection_finish():
    gc.freeze()


@pytest.fixture
def nlm(capsys):
    """The command line, in this process. It must exit with `expect`."""

    def run(*words, expect=0):
        capsys.readouterr()
        code = main([str(word) for word in words])
        outcome = Outcome(code, *capsys.readouterr())
        assert code == expect, outcome.err
        return outcome

    return run


@pytest.fixture(scope="session")
def tiny_run():
    """A finished run with an autoencoder, labels, hidden neurons and a snapshot. Do not change it."""
    with tempfile.TemporaryDirectory() as folder, pytest.MonkeyPatch.context() as patch:
        patch.setenv("NLM_CACHE", folder)
        assert main(["fit", *TINY, f"out={folder}/run", "train.snapshots=10"]) == 0
        yield Path(folder) / "run"


@pytest.fixture
def full_data():
    if "NLM_TEST_DATA" not in os.environ:
        pytest.skip("set NLM_TEST_DATA to a folder with MNIST/raw and FashionMNIST/raw")
    return Path(os.environ["NLM_TEST_DATA"])
