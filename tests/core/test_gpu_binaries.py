"""Which binaries Triton makes of the kernels, and whether they fit a GPU. None of them is run."""

import itertools
import re
import subprocess

import pytest
import torch

from nlm_lightning.core import backends, plain
from nlm_lightning.core.dynamics import PRODUCTS, Chains, Dynamics, Leg
from nlm_lightning.core.noise import Noise
from nlm_lightning.core.rule import onsager_gradient
from tests.harness import random_network

triton = pytest.importorskip("triton")
from triton.backends.compiler import GPUTarget  # noqa: E402

from nlm_lightning.core.kernels import gpu, gpu_large, gpu_whole  # noqa: E402

# Every NVIDIA GPU gives a block this much.
SHARED_BYTES = 48 * 1024
# CUDA's sine and cosine keep this much for huge angles. Any more is registers that have spilled.
STACK_BYTES = 32


class Driver:
    """All that Triton asks of a GPU before it compiles."""

    def get_current_device(self):
        return "absent"

    def get_current_stream(self, device):
        return None

    def get_current_target(self):
        return GPUTarget("cuda", 80, 32)


@pytest.fixture
def binaries(monkeypatch):
    """What Triton sets out to compile for each launch, by its own cache key. Nothing is compiled or launched."""
    wanted = {}

    def note(*, key, fn, compile, **_):
        wanted[fn.name, key] = compile
        return True

    monkeypatch.setattr(type(triton.runtime.driver), "active", Driver())
    monkeypatch.setattr(triton.knobs.runtime, "jit_cache_hook", note)
    return wanted


def launch_the_self_check():
    def launch_and_follow_plain(leg):
        gpu.run(leg._replace(chains=leg.chains.clone()))
        plain.run(leg)

    backends.self_check(launch_and_follow_plain, torch.device("cpu"))


def shifted(tensor, offset):
    """Return a copy that starts `offset` entries into its storage, as a slice does."""
    storage = tensor.new_empty(tensor.numel() + offset)
    return storage[offset:].view(tensor.shape).copy_(tensor)


def varied_legs():
    """Yield legs whose addresses and integers are by turns 0, 1, multiples of 16, odd, negative and huge."""
    numbers = itertools.cycle((0, 1, 16, 2**31 + 5, 2**32, 2**62 + 1, 7))
    for size, count, offset, products in itertools.product((1, 16, 275, 480, 513), (1, 16, 515), (0, 1), PRODUCTS):
        net = random_network(size, torch.float32)
        net.hidden = size // 2
        net.J = shifted(net.J, offset)
        net.b = shifted(net.b, offset)
        net.precision = shifted(net.precision, offset)
        x = shifted(torch.zeros(count, size), offset)
        chains = Chains(x, x, shifted(torch.arange(count, dtype=torch.int32), offset))
        dynamics = Dynamics("baoab" if offset else "euler", dt=1, temperature=1, onsager=count > 1, products=products)
        scale = x if count == 16 else net.b
        first = next(numbers)
        steps = range(first, first + min(count, 2))
        yield Leg(net, chains, dynamics, scale, Noise(next(numbers)), steps, offset or None, onsager_gradient)


def test_the_self_check_launches_the_only_binaries_that_there_are(binaries):
    launch_the_self_check()
    checked = set(binaries)
    assert sorted(name for name, _ in checked) == ["move", "travel", "travel"]
    binaries.clear()
    for leg in varied_legs():
        gpu.run(leg)
    assert set(binaries) == checked


@pytest.fixture
def triton_cache(pytestconfig, tmp_path, monkeypatch):
    """Kept between runs. Triton compiles again whenever the source, the target or its own version changes."""
    folder = pytestconfig.cache.mkdir("triton") if hasattr(pytestconfig, "cache") else tmp_path
    monkeypatch.setenv("TRITON_CACHE_DIR", str(folder))


def compiled_for(architecture, name, request):
    kernel = gpu_large.move if name == "move" else gpu_whole.travel
    source = triton.compiler.ASTSource(kernel, request["signature"], request["constants"], *request["configs"])
    options = {option: request[option] for option in ("num_warps", "num_stages")}
    return triton.compile(source, target=GPUTarget("cuda", architecture, 32), options=options)


def stack_bytes(compiled, path):
    path.write_bytes(compiled.asm["cubin"])
    usage = subprocess.check_output([triton.knobs.nvidia.cuobjdump.path, "--dump-resource-usage", path], text=True)
    return int(re.search(r"STACK:(\d+)", usage)[1])


@pytest.mark.parametrize("architecture", [75, 80, 90])
def test_those_binaries_compile_and_fit_without_spills(architecture, binaries, triton_cache, tmp_path):
    launch_the_self_check()
    assert len(binaries) == 3
    for (name, _), request in binaries.items():
        is_narrow = request["signature"].get("J") == "*fp16"
        if is_narrow and divmod(architecture, 10) < gpu.FIRST_TENSOR_CORES:
            continue
        compiled = compiled_for(architecture, name, request)
        ptx = compiled.asm["ptx"]
        assert f"sm_{architecture}" in ptx
        assert compiled.metadata.shared <= SHARED_BYTES
        assert stack_bytes(compiled, tmp_path / "kernel.cubin") <= STACK_BYTES
        assert ("mma." in ptx) == is_narrow, "16 bits mean tensor cores"
        if is_narrow:
            assert "cp.async.cg" in ptx, "J should come 16 bytes at a time, and ahead of its use"
