"""Loading and calling the C kernel in `langevin.c`."""

import ctypes
import importlib.util
from collections.abc import Callable
from functools import cache

import torch
from torch import Tensor

from nlm_lightning.core.dynamics import Leg
from nlm_lightning.core.noise import Noise, Stream
from nlm_lightning.core.rule import Gradient, energy_gradient
from nlm_lightning.core.threads import thread_count

MOST_LANES = 16
# The builds that each of torch's CPU capabilities can run, fastest first.
BASE_BUILDS = {"AVX512": ("avx512", "avx2", "portable"), "AVX2": ("avx2", "portable")}
# The processor feature that gives a build its variant with 16-bit products.
VNNI_FEATURES = {"avx512": "avx512_vnni", "avx2": "avx_vnni"}


class _Job(ctypes.Structure):
    """Mirrors `Job` in step.h."""

    _fields_ = (
        ("J", ctypes.c_void_p),
        ("b", ctypes.c_void_p),
        ("precision", ctypes.c_void_p),
        ("scale", ctypes.c_void_p),
        ("x", ctypes.c_void_p),
        ("velocity", ctypes.c_void_p),
        ("ids", ctypes.c_void_p),
        ("mask", ctypes.c_void_p),
        ("gradient", ctypes.c_void_p),
        ("first_step", ctypes.c_uint64),
        ("key", ctypes.c_int32 * 4),
        ("size", ctypes.c_int32),
        ("chains", ctypes.c_int32),
        ("steps", ctypes.c_int32),
        ("threads", ctypes.c_int32),
        ("inertial", ctypes.c_int32),
        ("onsager", ctypes.c_int32),
        ("scale_per_chain", ctypes.c_int32),
        ("narrow", ctypes.c_int16),
        ("activation", ctypes.c_int16),
        ("dt", ctypes.c_float),
        ("damping", ctypes.c_float),
        ("kick", ctypes.c_float),
        ("weight", ctypes.c_float),
    )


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
    job = _Job(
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
    if not hasattr(library, "nlm_activations"):
        raise OSError("it was built from older sources; reinstall nlm-lightning")
    kernel = library.nlm_advance
    few_chains = ctypes.c_int.in_dll(library, "nlm_few_chains").value

    def run(leg: Leg) -> Gradient | None:
        """Advance the leg's chains in place. Return the gradient if the leg asks for one that the kernel has."""
        net = leg.net
        dynamics = leg.dynamics
        size = net.size
        count = leg.chains.x.shape[0]
        gives_gradient = leg.weight is not None and leg.rule is energy_gradient and count > few_chains
        gradient = net.b.new_empty((size + 2, size)) if gives_gradient else None

        # The job holds only addresses, so these names keep any copies alive until the kernel returns.
        chains = leg.chains.contiguous()
        J = net.J.contiguous()
        b = net.b.contiguous()
        scale = leg.scale.contiguous()
        precision = None if net.precision is None else net.precision.contiguous()
        mask = None if net.mask is None else net.mask.contiguous()
        job = _Job(
            J=J.data_ptr(),
            b=b.data_ptr(),
            precision=_address(precision),
            scale=scale.data_ptr(),
            x=chains.x.data_ptr(),
            velocity=chains.velocity.data_ptr(),
            ids=chains.ids.data_ptr(),
            mask=_address(mask),
            gradient=_address(gradient),
            first_step=leg.steps.start,
            key=leg.noise.key(),
            size=size,
            chains=count,
            steps=len(leg.steps),
            threads=thread_count(),
            inertial=dynamics.inertial,
            onsager=dynamics.onsager,
            scale_per_chain=scale.ndim == 2,
            narrow=dynamics.is_narrow,
            activation=net.activation.kernel_number,
            dt=dynamics.dt,
            damping=dynamics.damping,
            kick=dynamics.kick,
            weight=leg.weight or 0.0,
        )
        out_of_memory = kernel(ctypes.byref(job))
        if out_of_memory:
            raise MemoryError(f"no memory for the kernel's copy of a {size} × {size} matrix")
        leg.chains.copy_back(chains)
        if gradient is None:
            return None
        return Gradient(J=gradient[:size], b=gradient[size], log_precision=gradient[size + 1])

    return run


def _address(tensor: Tensor | None) -> int | None:
    return None if tensor is None else tensor.data_ptr()
