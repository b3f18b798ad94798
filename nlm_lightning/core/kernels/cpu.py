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


class _Job(ctypes.Structure):
    """Mirrors `Job` in step.h."""

    _fields_ = (
        *((name, ctypes.c_void_p) for name in ("J", "b", "precision", "scale", "x", "velocity", "ids")),
        *((name, ctypes.c_void_p) for name in ("mask", "gradient")),
        ("first_step", ctypes.c_uint64),
        ("key", ctypes.c_int32 * 4),
        *((name, ctypes.c_int32) for name in ("size", "chains", "steps", "threads")),
        *((name, ctypes.c_int32) for name in ("inertial", "onsager", "scale_per_chain", "narrow")),
        *((name, ctypes.c_float) for name in ("dt", "damping", "kick", "weight")),
    )


def builds() -> dict[str, str]:
    """The installed builds that this processor can run, fastest first, with their files."""
    capability = torch.backends.cpu.get_cpu_capability()
    names = {"AVX512": ("avx512", "avx2", "portable"), "AVX2": ("avx2", "portable")}.get(capability, ("portable",))
    features = torch.cpu.get_capabilities()
    narrow = {"avx512": features.get("avx512_vnni"), "avx2": features.get("avx_vnni")}
    usable = [build for name in names for build in ((f"{name}_vnni", name) if narrow.get(name) else (name,))]
    if "avx512_vnni" in usable and features.get("amx_int8"):
        usable.insert(0, "avx512_vnni_amx")
    specs = {name: importlib.util.find_spec(f"{__package__}._{name}") for name in usable}
    return {name: spec.origin for name, spec in specs.items() if spec and spec.origin}


def _library(build: str | None) -> ctypes.CDLL:
    files = builds()
    if not files:
        raise OSError("it was not built; install gcc or clang, then reinstall nlm-lightning")
    return ctypes.CDLL(files[build or next(iter(files))])


@cache
def _noise_kernel(build: str | None) -> Callable[[object], object]:
    return _library(build).nlm_normals


def normals(noise: Noise, stream: Stream, ids: Tensor, size: int, step: int, build: str | None = None) -> Tensor:
    """The transpose of `Noise.draw`, up to rounding."""
    padded = torch.nn.functional.pad(ids, (0, -len(ids) % MOST_LANES)).contiguous()
    drawn = torch.empty(size + -size % 4, len(padded), dtype=torch.float32)
    job = _Job(x=drawn.data_ptr(), ids=padded.data_ptr(), first_step=step, key=noise.key(stream))
    job.size, job.chains, job.threads = *drawn.shape, thread_count()
    _noise_kernel(build)(ctypes.byref(job))
    return drawn[:size, : len(ids)].contiguous()


def load(build: str | None = None) -> Callable[[Leg], Gradient | None]:
    """The back end in `build`, or in the fastest one. Only `avx512` and `portable` lack 16-bit products."""
    library = _library(build)
    kernel, few_chains = library.nlm_advance, ctypes.c_int.in_dll(library, "nlm_few_chains").value

    def run(leg: Leg) -> Gradient | None:
        net, chains, dynamics = leg.net, leg.chains, leg.dynamics
        size, count = net.size, chains.x.shape[0]
        learns = leg.weight is not None and leg.rule is energy_gradient and count > few_chains
        gradient = net.b.new_empty((size + 2, size)) if learns else None
        parts = (net.J, net.b, net.precision, leg.scale, *chains[:3], net.mask, gradient)
        dense = [None if part is None else part.contiguous() for part in parts]
        job = _Job(
            *[None if part is None else part.data_ptr() for part in dense],
            *(leg.steps.start, leg.noise.key(), size, count, len(leg.steps), thread_count()),
            *(dynamics.inertial, dynamics.onsager, leg.scale.ndim == 2, dynamics.is_narrow),
            *(dynamics.dt, dynamics.damping, dynamics.kick, leg.weight or 0.0),
        )
        if kernel(ctypes.byref(job)):
            raise MemoryError(f"no memory for the kernel's copy of a {size} × {size} matrix")
        for original, advanced in zip(chains[:2], dense[4:6], strict=True):
            if advanced is not None and advanced is not original:
                original.copy_(advanced)
        return None if gradient is None else Gradient(gradient[:size], gradient[size], gradient[size + 1])

    return run
