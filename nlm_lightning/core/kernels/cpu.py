"""Loading and calling the C kernel in `langevin.c`."""

import ctypes
import importlib.util
from collections.abc import Callable
from functools import cache

import torch
from torch import Tensor

from nlm_lightning.core.dynamics import Leg
from nlm_lightning.core.kernels import cpu_stepwise
from nlm_lightning.core.kernels.cpu_job import Call, Job, address
from nlm_lightning.core.noise import Noise, Stream
from nlm_lightning.core.rule import Gradient, energy_gradient, onsager_gradient
from nlm_lightning.core.synapses.dense import Dense
from nlm_lightning.core.synapses.sparse import Sparse
from nlm_lightning.core.threads import thread_count

MOST_LANES = 16
# The builds that each of torch's CPU capabilities can run, fastest first.
BASE_BUILDS = {"AVX512": ("avx512", "avx2", "portable"), "AVX2": ("avx2", "portable")}
# The processor feature that gives a build its variant with 16-bit products.
VNNI_FEATURES = {"avx512": "avx512_vnni", "avx2": "avx_vnni"}


def builds() -> dict[str, str]:
    """Return the installed builds that this processor can run, fastest first, each with its file."""
    files = {}
    for build in _supported_builds():
        spec = importlib.util.find_spec(f"{__package__}._{build}")
        if spec and spec.origin:
            files[build] = spec.origin
    return files


def _supported_builds() -> list[str]:
    capability = torch.backends.cpu.get_cpu_capability()
    features = torch.cpu.get_capabilities()
    supported = []
    for build in BASE_BUILDS.get(capability, ("portable",)):
        if build in VNNI_FEATURES and features.get(VNNI_FEATURES[build]):
            supported.append(f"{build}_vnni")
        supported.append(build)
    if "avx512_vnni" in supported and features.get("amx_int8"):
        supported.insert(0, "avx512_vnni_amx")
    return supported


def _library(build: str | None) -> ctypes.CDLL:
    files = builds()
    if not files:
        raise OSError("it was not built; install gcc or clang, then reinstall nlm-lightning")
    fastest = next(iter(files))
    return ctypes.CDLL(files[build or fastest])


@cache
def _noise_kernel(build: str | None) -> Callable[[object], object]:
    return _library(build).nlm_normals


def normals(noise: Noise, stream: Stream, ids: Tensor, size: int, step: int, build: str | None = None) -> Tensor:
    """Return the transpose of `Noise.draw`, up to rounding."""
    # The kernel fills whole vectors of chains, and whole groups of four neurons.
    padded_ids = torch.nn.functional.pad(ids, (0, -len(ids) % MOST_LANES)).contiguous()
    padded_size = size + -size % 4
    drawn = torch.empty(padded_size, len(padded_ids), dtype=torch.float32)
    job = Job(
        x=drawn.data_ptr(),
        ids=padded_ids.data_ptr(),
        first_step=step,
        key=noise.key(stream),
        size=padded_size,
        chains=len(padded_ids),
        threads=thread_count(),
    )
    _noise_kernel(build)(ctypes.byref(job))
    return drawn[:size, : len(ids)].contiguous()


def load(build: str | None = None) -> Callable[[Leg], Gradient | None]:
    """Return the back end in `build`, or in the fastest build. Those with `vnni` in the name have 16-bit products."""
    library = _library(build)
    if not hasattr(library, "nlm_part"):
        raise OSError("it was built from older sources; reinstall nlm-lightning")
    few_chains = ctypes.c_int.in_dll(library, "nlm_few_chains").value

    def run(leg: Leg) -> Gradient | None:
        """Advance the leg's chains in place. Return the gradient if the leg asks for one that the kernel has."""
        synapses = leg.net.synapses
        wants_gradient = leg.weight is not None and leg.rule is energy_gradient
        if leg.net.input_rates is None and isinstance(synapses, Dense):
            has_rule = wants_gradient or _has_onsager_rule(leg)
            return _run_dense(library, leg, has_rule and leg.chains.x.shape[0] > few_chains)
        if leg.net.input_rates is None and isinstance(synapses, Sparse):
            return _run_sparse(library, leg, synapses, wants_gradient)
        cpu_stepwise.run(library, leg)
        return None

    return run


def _has_onsager_rule(leg: Leg) -> bool:
    """The kernel takes that rule with the copy of Jᵀ that its steps have used, and only in 32 bits."""
    has_feedback = bool(leg.steps) and leg.dynamics.onsager and not leg.dynamics.is_narrow
    return leg.weight is not None and leg.rule is onsager_gradient and has_feedback and not leg.net.self_couplings


def _run_dense(library: ctypes.CDLL, leg: Leg, gives_gradient: bool) -> Gradient | None:
    size = leg.net.size
    gradient = leg.net.b.new_empty((size + 2, size)) if gives_gradient else None
    call = Call(leg, leg.net.weights, gradient)
    if gives_gradient and leg.rule is onsager_gradient:
        call.job.taught_by_feedback = leg.net.hidden
    out_of_memory = library.nlm_advance(ctypes.byref(call.job))
    if out_of_memory:
        raise MemoryError(f"no memory for the kernel's copy of a {size} × {size} matrix")
    leg.chains.copy_back(call.chains)
    if gradient is None:
        return None
    return Gradient(J=gradient[:size], b=gradient[size], log_precision=gradient[size + 1])


def _run_sparse(library: ctypes.CDLL, leg: Leg, synapses: Sparse, gives_gradient: bool) -> Gradient | None:
    sizes = [len(synapses.weights), leg.net.size, leg.net.size]
    gradient = leg.net.b.new_zeros(sum(sizes)) if gives_gradient else None
    call = Call(leg, gradient=gradient)
    incoming = outgoing = _rows(*synapses.graph.incoming, synapses.weights)
    if leg.steps and leg.dynamics.onsager:
        outgoing = _rows(*synapses.graph.outgoing, synapses.outgoing_weights)
    out_of_memory = library.nlm_advance_sparse(ctypes.byref(call.job), incoming, outgoing)
    if out_of_memory:
        raise MemoryError(f"no memory for the kernel's copy of the chains of {leg.net.size:,} neurons")
    leg.chains.copy_back(call.chains)
    return None if gradient is None else Gradient(*gradient.split(sizes))


def _rows(starts: Tensor, others: Tensor, weights: Tensor) -> ctypes.Array[ctypes.c_void_p]:
    """Mirrors `Rows` in sparse.h."""
    assert starts.is_contiguous() and others.is_contiguous() and weights.is_contiguous()
    return (ctypes.c_void_p * 3)(*map(address, (starts, others, weights)))
