import shutil
from dataclasses import replace

import pytest
import torch

import nlm_lightning as nlm
from nlm_lightning.activation_names import BUILT_IN
from nlm_lightning.core import backends, plain, sampling, threads
from nlm_lightning.core.dynamics import Chains, Dynamics
from nlm_lightning.core.kernels import cpu
from nlm_lightning.core.noise import Noise
from nlm_lightning.core.rule import energy_gradient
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
@pytest.mark.parametrize("activation", BUILT_IN[1:])
def test_each_activation_agrees_with_the_plain_path(build, activation):
    run = cpu.load(build)
    twins.check_activation(run, activation, size=21, chains=2)
    twins.check_activation(run, activation, size=21, chains=35)
    twins.check_activation(run, activation, size=67, chains=35, products="16-bit", atol=1e-2)


@BUILDS
@pytest.mark.parametrize("chains", [2, 35])
def test_strided_huge_and_nan_inputs(build, chains):
    twins.check_hard_inputs(cpu.load(build), chains)


@BUILDS
@pytest.mark.parametrize(("size", "chains"), [(1, 9), (17, 16), (33, 49), (101, 77)])
def test_the_gradient_agrees_with_autograd(build, size, chains):
    twins.check_gradient(cpu.load(build), size, chains)
    twins.check_gradient(cpu.load(build), size, chains, products="16-bit", atol=2e-3)


@pytest.mark.parametrize("integrator", ["baoab", "mala"])
@pytest.mark.parametrize("chains", [0, 3, 130])
def test_a_phase_cut_into_legs_is_the_steps_and_then_the_rule(monkeypatch, integrator, chains):
    monkeypatch.setattr(sampling, "CURRENTS_PER_LEG", 1)
    monkeypatch.setattr(sampling, "FLOPS_PER_LEG", 3e6)
    net, dynamics = random_network(20, torch.float32), Dynamics(integrator, 0.1)
    fused, twin = (Chains.fresh(net, range(chains), Noise(0), dynamics) for _ in range(2))
    found = sampling.run_phase(net, fused, dynamics, Noise(0), range(5), 0.01)
    sampling.advance(net, twin, dynamics, Noise(0), range(5))
    assert torch.equal(fused.x, twin.x)
    torch.testing.assert_close(found, energy_gradient(net, twin.x, 0.01))


def narrowed(run):
    return lambda leg: run(leg._replace(dynamics=replace(leg.dynamics, products="16-bit")))


@BUILDS
@pytest.mark.parametrize(("size", "chains"), [(1, 9), (2, 40), (17, 16), (101, 77), (300, 33)])
def test_16_bit_products_round_only_where_the_build_has_them(build, size, chains):
    run, net = cpu.load(build), random_network(size, torch.float32, masked=True)
    x = normal(chains, size, dtype=torch.float32)
    for dynamics in twins.DYNAMICS:
        twins.assert_twins(narrowed(run), net, x, dynamics, normal(chains, size) > 1, atol=1e-3)
    is_same = torch.equal(*(twins.ends(one, net, x, twins.DYNAMICS[0]) for one in (run, narrowed(run))))
    assert is_same == (size == 1 or build in ("avx512", "portable"))
    twins.check_hard_inputs(narrowed(run), 35, sizes=(1e4,), atol=1e-3)


@BUILDS
@pytest.mark.parametrize("coupling", [1e-12, 0.01, 1e4])
def test_16_bit_sums_do_not_overflow_when_all_terms_agree(build, coupling):
    net = nlm.Network(torch.full((1000, 1000), coupling), torch.zeros(1000))
    x, dynamics = torch.full((9, 1000), 20.0), Dynamics(dt=min(1, 1e-3 / coupling), temperature=0)
    x[:, 0] = 0  # A neuron that is not saturated feels the second product.
    found = twins.ends(narrowed(cpu.load(build)), net, x, dynamics, steps=1)[0]
    torch.testing.assert_close(found - x, dynamics.dt * net.force(x), rtol=2e-3, atol=1e-3)


@pytest.mark.skipif("avx512_vnni_amx" not in cpu.builds(), reason="no matrix unit")
@pytest.mark.parametrize(("size", "chains"), [(64, 9), (65, 33), (70, 16), (88, 40), (131, 77), (300, 33)])
def test_the_matrix_unit_gives_the_same_bits(size, chains):
    net, x = random_network(size, torch.float32, masked=True), normal(chains, size, dtype=torch.float32)
    net.J[: size // 3, size // 5 :] = 0  # Whole blocks are skipped, and so are clamped panels.
    for dynamics in twins.DYNAMICS:
        for clamped in (None, torch.arange(size) % 48 < 24):
            runs = (narrowed(cpu.load(build)) for build in ("avx512_vnni_amx", "avx512_vnni"))
            assert torch.equal(*(twins.ends(run, net, x, dynamics, clamped) for run in runs))


def test_16_bit_products_keep_the_exact_energy_of_a_triangular_network():
    """Its errors are independent Gaussians, so each neuron holds T/2."""
    base = random_network(200, torch.float32)
    net, x = nlm.Network(base.J.tril() * 2, base.b, base.precision), torch.zeros(2000, 200)
    x = nlm.langevin(net, x, 300, 0.2, integrator="baoab", friction=0.5, masses=True, products="16-bit")
    assert float(net.energy(x).mean()) == pytest.approx(100, rel=0.01)
    with pytest.raises(ValueError, match="32-bit or 16-bit"):
        nlm.langevin(net, x, products="8-bit")


@pytest.mark.parametrize("products", ["32-bit", "16-bit"])
@pytest.mark.parametrize("every", [5, 9])
def test_a_chain_depends_neither_on_its_companions_nor_on_cuts(products, every):
    net, dynamics = random_network(37, torch.float32), Dynamics("baoab", 0.2, products=products)
    many, few = (Chains.fresh(net, ids, Noise(0), dynamics) for ids in (range(100), range(3, 100, every)))
    sampling.advance(net, many, dynamics, Noise(0), range(20))
    for steps in (range(7), range(7, 20)):
        sampling.advance(net, few, dynamics, Noise(0), steps)
    assert torch.equal(many.x[3::every], few.x)


@pytest.mark.parametrize("products", ["32-bit", "16-bit"])
@pytest.mark.parametrize("chains", [3, 200])
def test_the_thread_count_changes_no_bit(chains, products):
    net, x, before = random_network(37, torch.float32), normal(chains, 37, dtype=torch.float32), torch.get_num_threads()
    results = []
    for count in (1, 3):
        torch.set_num_threads(count)
        results.append(nlm.langevin(net, x, 20, 0.1, integrator="baoab", products=products))
    torch.set_num_threads(before)
    assert torch.equal(*results)


def test_a_missing_kernel_is_reported_once_and_the_plain_path_takes_over(monkeypatch):
    net = random_network(3, torch.float32)
    x = torch.zeros(2, 3)
    with_kernel = nlm.langevin(net, x)
    backends._fused_or_plain.cache_clear()
    monkeypatch.setattr(cpu, "builds", dict)
    with pytest.warns(UserWarning, match="plain path") as said:
        results = [nlm.langevin(net, x) for _ in range(2)]
    assert len(said) == 1
    torch.testing.assert_close(results, [with_kernel, with_kernel], atol=1e-4, rtol=0)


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
