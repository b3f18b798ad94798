import shutil

import pytest
import torch

import nlm_lightning as nlm
from nlm_lightning.core import backends, plain, threads
from nlm_lightning.core.kernels import cpu
from tests.core import twins
from tests.harness import normal, random_network

CPU = torch.device("cpu")
BUILDS = pytest.mark.parametrize("build", list(cpu.builds()))


@pytest.fixture(autouse=True)
def forget_the_choice(monkeypatch):
    monkeypatch.delenv("NLM_BACKEND", raising=False)
    backends._fused_or_plain.cache_clear()
    yield
    backends._fused_or_plain.cache_clear()


@pytest.mark.skipif(not shutil.which("cc"), reason="no C compiler")
def test_the_kernel_is_built_and_chosen_by_itself():
    assert "portable" in cpu.builds()
    assert backends.choose(CPU, torch.float32).__module__ == cpu.__name__
    assert backends.choose(CPU, torch.float64) is plain.run


@BUILDS
@pytest.mark.parametrize(("size", "chains"), [(1, 1), (2, 40), (7, 2), (16, 9), (17, 1), (30, 33), (65, 8), (101, 77)])
def test_agrees_with_the_plain_path_step_for_step(build, size, chains):
    twins.check_shape(cpu.load(build), size, chains)


@BUILDS
@pytest.mark.parametrize("chains", [2, 35])
def test_strided_huge_and_nan_inputs(build, chains):
    twins.check_hard_inputs(cpu.load(build), chains)


@pytest.mark.parametrize("chains", [3, 200])
def test_the_thread_count_changes_no_bit(chains):
    net, x, before = random_network(37, torch.float32), normal(chains, 37, dtype=torch.float32), torch.get_num_threads()
    results = []
    for count in (1, 3):
        torch.set_num_threads(count)
        results.append(nlm.langevin(net, x, 20, 0.1, integrator="baoab"))
    torch.set_num_threads(before)
    assert torch.equal(*results)


def test_a_missing_kernel_is_reported_once(monkeypatch):
    monkeypatch.setattr(cpu, "builds", dict)
    net, x = random_network(3, torch.float32), torch.zeros(2, 3)
    with pytest.warns(UserWarning, match="plain path") as said:
        results = [nlm.langevin(net, x) for _ in range(2)]
    assert len(said) == 1
    assert results[0].isfinite().all()


def test_a_processor_without_avx2_gets_the_portable_build(monkeypatch):
    monkeypatch.setattr(torch.backends.cpu, "get_cpu_capability", lambda: "DEFAULT")
    assert set(cpu.builds()) <= {"portable"}


@pytest.mark.parametrize(
    ("files", "cores"),
    [
        ({"cpu.max": "150000 100000\n"}, 2),
        ({"cpu.max": "max 100000\n"}, None),
        ({"cpu/cpu.cfs_quota_us": "300000\n", "cpu/cpu.cfs_period_us": "100000\n"}, 3),
        ({"cpu/cpu.cfs_quota_us": "-1\n", "cpu/cpu.cfs_period_us": "100000\n"}, None),
    ],
)
def test_container_limits(tmp_path, monkeypatch, files, cores):
    (tmp_path / "cpu").mkdir()
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    limit = threads.cpu_limit(tmp_path)
    monkeypatch.setattr(threads, "cpu_limit", lambda: limit)
    monkeypatch.setattr(torch, "get_num_threads", lambda: 64)
    assert threads.thread_count() == (cores or 64)
