"""A leg as the C kernels take it."""

import ctypes

from torch import Tensor

from nlm_lightning.core.dynamics import Leg
from nlm_lightning.core.threads import thread_count


class Job(ctypes.Structure):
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
        ("taught_by_feedback", ctypes.c_int32),
    )


class Call:
    """A job holds only addresses, so this keeps any copies alive until the kernel has returned."""

    def __init__(self, leg: Leg, weights: Tensor | None = None, gradient: Tensor | None = None) -> None:
        net = leg.net
        if net.b.ndim == 2 and len(net.b) != len(leg.chains.x):
            raise ValueError(f"the network was given inputs for {len(net.b)} chains, not {len(leg.chains.x)}")
        dynamics = leg.dynamics
        self.chains = leg.chains.contiguous()
        parts = {"J": weights, "b": net.b, "precision": net.precision, "scale": leg.scale, "mask": net.mask}
        self._parts = {name: part.contiguous() for name, part in parts.items() if part is not None}
        self.job = Job(
            **{name: part.data_ptr() for name, part in self._parts.items()},
            x=self.chains.x.data_ptr(),
            velocity=self.chains.velocity.data_ptr(),
            ids=self.chains.ids.data_ptr(),
            gradient=None if gradient is None else gradient.data_ptr(),
            first_step=leg.steps.start,
            key=leg.noise.key(),
            size=net.size,
            chains=leg.chains.x.shape[0],
            steps=len(leg.steps),
            threads=thread_count(),
            inertial=dynamics.inertial,
            onsager=dynamics.onsager,
            scale_per_chain=leg.scale.ndim == 2,
            narrow=dynamics.is_narrow,
            activation=net.activation.kernel_number,
            dt=dynamics.dt,
            damping=dynamics.damping,
            kick=dynamics.kick,
            weight=leg.weight or 0.0,
        )


def address(tensor: Tensor) -> ctypes.c_void_p:
    return ctypes.c_void_p(tensor.data_ptr())
