"""What can be checked of the GPU path without a GPU, and then what needs one."""

import dataclasses
import importlib.util
import os
import subprocess
import sys

import pytest
import torch
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

import nlm_lightning as nlm
from nlm_lightning.activation_names import BUILT_IN
from nlm_lightning.core import backends, plain
from nlm_lightning.core.dynamics import Chains, Dynamics, Leg, step_scale
from nlm_lightning.core.network import Network
from nlm_lightning.core.noise import Noise
from nlm_lightning.core.rule import onsager_gradient
from tests.core import twins
from tests.harness import ROOT, TINY, Job, random_network, succeed

needs_triton = pytest.mark.skipif(not importlib.util.find_spec("triton"), reason="no Triton")
needs_gpu = pytest.mark.skipif(not torch.cuda.is_available(), reason="no GPU")


class Census(TorchDispatchMode):
    """Counts the operations that allocate, and notes the devices that any touch."""

    def __init__(self):
        super().__init__()
        self.allocations = 0
        self.devices = set()

    def __torch_dispatch__(self, operation, types, args=(), kwargs=None):
        result = operation(*args, **(kwargs or {}))
        self.allocations += any(output.alias_info is None for output in operation._schema.returns)
        self.devices |= {leaf.device.type for leaf in tree_leaves((args, kwargs, result)) if torch.is_tensor(leaf)}
        return result


def census_of(run, integrator, steps):
    """A meta tensor has no values, so reading one back to the host would raise."""
    net = random_network(600, torch.float32, masked=True).to("meta")
    dynamics = Dynamics(integrator, masses=True)
    chains = Chains.fresh(net, range(500), Noise(0), dynamics)
    scale = step_scale(net, dynamics, chains.x > 0)
    with Census() as census:
        run(Leg(net, chains, dynamics, scale, Noise(0), range(steps)))
    return census


def assert_steps_are_free(run, integrator):
    short = census_of(run, integrator, 1)
    long = census_of(run, integrator, 3)
    assert long.devices == {"meta"}
    assert 0 < short.allocations == long.allocations


@pytest.mark.parametrize("integrator", ["euler", "baoab"])
def test_a_plain_step_neither_allocates_nor_leaves_the_device(integrator):
    assert_steps_are_free(plain.run, integrator)


@needs_triton
def test_a_fused_step_neither_allocates_nor_leaves_the_device(monkeypatch):
    from nlm_lightning.core.kernels import gpu, gpu_large

    launches = []

    class Kernel:
        def __getitem__(self, grid):
            return lambda *arguments, **_: launches.append({a.device.type for a in arguments if torch.is_tensor(a)})

    monkeypatch.setattr(gpu_large, "move", Kernel())
    assert_steps_are_free(gpu.run, "baoab")
    assert launches == [{"meta"}] * 4


@pytest.mark.parametrize("integrator", ["euler", "baoab", "mala"])
def test_langevin_and_the_rule_never_leave_the_device(integrator):
    net = random_network(5, torch.float32).to("meta")
    start = torch.zeros(3, 5, device="meta")
    with Census() as census:
        x = nlm.langevin(net, start, 2, integrator=integrator)
        gradient = nlm.contrastive_gradient(net, start, x)
    assert census.devices == {"meta"}
    assert [part.shape for part in (x, *gradient)] == [(3, 5), (5, 5), (5,), (5,)]


def check_16_bits_beyond_256_neurons(run, device):
    """Two steps and the Onsager rule at the size of `best`, which ends within a tile and within its padding."""
    base = random_network(275, torch.float32)
    net = Network(base.J, base.b, base.precision, hidden=256).to(device)
    dynamics = dataclasses.replace(twins.DYNAMICS[1], products="16-bit")
    found = Chains.fresh(net, range(3), Noise(0), dynamics)
    expected = found.clone()
    scale = step_scale(net, dynamics, found.x > 1)
    weight = 1e-7  # An error times this is too small for 16 bits.
    leg = Leg(net, found, dynamics, scale, Noise(0), range(2), weight, onsager_gradient)
    gradient = run(leg)
    plain.run(leg._replace(chains=expected))
    torch.testing.assert_close(found.x, expected.x, atol=3e-4, rtol=0)
    torch.testing.assert_close(gradient, onsager_gradient(net, found.x, weight), atol=1e-2 * weight, rtol=1e-3)


def check_triton(device):
    from nlm_lightning.core.kernels import gpu

    backends.self_check(gpu.run, torch.device(device), sizes=(19,))
    twins.check_gradient(gpu.run, 70, 19, device)
    twins.check_onsager_rule(gpu.run, device)
    check_16_bits_beyond_256_neurons(gpu.run, device)
    for largest_whole, size in ((0, 30), (gpu.SMALL_NETWORK["32-bit"], 1)):  # Each kernel in turn.
        gpu.SMALL_NETWORK["32-bit"] = largest_whole
        twins.check_shape(gpu.run, size, 3, device)
        for activation in BUILT_IN[1:]:
            twins.check_activation(gpu.run, activation, 5, 2, device)
        twins.check_hard_inputs(gpu.run, 3, device, sizes=(1e30,))


def check_triton_in_the_interpreter():
    from triton.runtime.interpreter import interpreter_builder

    # Triton works out whether each sum overflows, which is slow, and outside its debug mode ignores the answer.
    interpreter_builder.options = dataclasses.replace(interpreter_builder.options, sanitize_overflow=False)
    check_triton("cpu")


@needs_triton
def test_the_triton_kernel_agrees_with_the_plain_path_in_the_interpreter():
    # Triton reads the variable when it is first imported, so this needs a new process.
    environment = {**os.environ, "TRITON_INTERPRET": "1"}
    code = "from tests.core import test_gpu; test_gpu.check_triton_in_the_interpreter()"
    result = subprocess.run([sys.executable, "-c", code], cwd=ROOT, env=environment, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr[-3000:]


@needs_triton
def test_a_kernel_that_fails_its_self_check_is_not_used(monkeypatch):
    from nlm_lightning.core.kernels import gpu

    check = backends.self_check
    monkeypatch.setattr(backends, "self_check", lambda run, device: check(run, torch.device("cpu")))
    monkeypatch.setattr(gpu, "run", lambda leg: plain.run(leg._replace(noise=Noise(99))))
    with pytest.warns(UserWarning, match="disagrees with the plain path"):
        assert backends._fused_or_plain.__wrapped__(torch.device("cuda")) is plain.run


@needs_gpu
@needs_triton
def test_the_triton_kernel_on_a_gpu():
    check_triton("cuda")


def fit_tiny(out, accelerator):
    """Each fit has a cache of its own, so that its autoencoder trains on its device too."""
    words = (*TINY, "train.updates=5", "dynamics.products=32-bit", "trainer.devices=1")
    cache = {"NLM_CACHE": f"{out}-cache"}
    succeed([Job("fit", *words, f"trainer.accelerator={accelerator}", f"out={out}", environment=cache)])
    return nlm.load(out)


def check_fit(device):
    expected = fit_tiny("reference", "cpu")
    found = fit_tiny("run", device)
    for name in ("J", "b", "precision"):
        torch.testing.assert_close(getattr(found.network, name), getattr(expected.network, name), atol=1e-3, rtol=0)
    samples = found.to(device).sample(4, seed=1, steps=10)
    torch.testing.assert_close(samples.cpu(), expected.sample(4, seed=1, steps=10), atol=5e-3, rtol=0)


@needs_gpu
def test_a_fit_on_a_gpu_gives_the_cpus_weights_and_samples():
    check_fit("cuda")
