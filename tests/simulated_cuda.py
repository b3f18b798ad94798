"""A CUDA device that is not there. It proves where tensors are, and nothing about speed.

Tensors stay on the CPU, and a mark on their storage says which GPU they stand for. A torch function mode reports
that device, hands the mark on to results, and raises where CUDA would. The Triton kernels are replaced by twins in
plain torch. `install` cannot be undone, so call it in a process of its own.
"""

import contextlib
from collections import Counter
from pathlib import Path

import torch
import torch.distributed
from lightning.pytorch.strategies import DDPStrategy
from torch import Tensor
from torch.overrides import TorchFunctionMode
from torch.utils._python_dispatch import TorchDispatchMode

from nlm_lightning.activation_names import BUILT_IN
from nlm_lightning.core.activations import NAMED
from nlm_lightning.core.noise import Noise, Owner, Stream

CPU = torch.device("cpu")
READS = {
    "item",
    "tolist",
    "__bool__",
    "__float__",
    "__int__",
    "__index__",
    "__format__",
    "__repr__",
    "equal",
    "allclose",
}
SIZED_BY_VALUES = {"nonzero", "unique", "masked_select", "bincount"}
ANY_DEVICES = {"copy_", "expand_as", "view_as", "_has_compatible_shallow_copy_type", "__set__"}
NOT_LAUNCHES = ("empty", "new_empty", "_local_scalar_dense", "lift_fresh", "_record_function")

counts = Counter()


class _State:
    current = 0
    is_on_device = False


def _storage(tensor):
    """A sparse matrix is where its values are."""
    with torch._C.DisableTorchFunction():
        return (tensor.values() if tensor.layout == torch.sparse_csr else tensor).untyped_storage()


def device_of(tensor):
    return getattr(_storage(tensor), "simulated_device", CPU)


def _tensors_in(nested):
    if isinstance(nested, Tensor):
        return [nested]
    if isinstance(nested, dict):
        nested = list(nested.values())
    if isinstance(nested, (list, tuple)):
        return [tensor for part in nested for tensor in _tensors_in(part)]
    return []


def _mark(result, device):
    if device != CPU:
        for tensor in _tensors_in(result):
            _storage(tensor).simulated_device = device
    return result


def _resolved(device):
    device = torch.device("cuda", device) if isinstance(device, int) else torch.device(device)
    return (
        torch.device("cuda", _State.current if device.index is None else device.index)
        if device.type == "cuda"
        else device
    )


def _moved(tensor, device, dtype=None, copy=False, **options):
    source = device_of(tensor)
    target = source if device is None else _resolved(device)
    counts["synchronisations"] += source != target and not options.pop("non_blocking", False)
    with _running_on(target if source == CPU else source):
        return _mark(tensor.to(dtype=dtype or tensor.dtype, copy=copy or source != target, **options), target)


@contextlib.contextmanager
def _running_on(device):
    before = _State.is_on_device
    _State.is_on_device = device != CPU
    try:
        yield
    finally:
        _State.is_on_device = before


class _Placement(TorchFunctionMode):
    def __torch_function__(self, function, types, args=(), kwargs=None):
        name = getattr(function, "__name__", "")
        kwargs = dict(kwargs or {})
        if name in ("device", "_parse_to"):
            return function(*args, **kwargs)
        if name == "__get__":
            device = device_of(args[0])
            answers = {"device": device, "is_cuda": device != CPU, "is_cpu": device == CPU}
            attribute = getattr(function.__self__, "__name__", "")
            return answers[attribute] if attribute in answers else _mark(function(*args), device)
        if name in ("cpu", "cuda"):
            return _moved(args[0], args[1] if args[1:] else name)
        if name == "pin_memory":
            return args[0]
        if name == "to":
            return self._to(*args, **kwargs)
        if name in ("numpy", "__array__") and device_of(args[0]) != CPU and not kwargs.get("force"):
            raise TypeError("can't convert a cuda tensor to numpy")
        device = self._device_for(name, args, kwargs)
        if device != CPU:
            masks = [one for one in _tensors_in(args[1:2]) if one.dtype == torch.bool]
            counts["synchronisations"] += name in READS | SIZED_BY_VALUES or bool(name == "__getitem__" and masks)
        with _running_on(device):
            result = function(*args, **kwargs)
        return result if name in ANY_DEVICES - {"expand_as", "view_as"} else _mark(result, device)

    def _to(self, tensor, *args, copy=False, **kwargs):
        others = [one for one in args if isinstance(one, Tensor)]
        device, dtype, non_blocking, layout = torch._C._nn._parse_to(*args, **kwargs)
        options = {"memory_format": layout} if layout else {}
        return _moved(
            tensor, device_of(others[0]) if others else device, dtype, copy, non_blocking=non_blocking, **options
        )

    def _device_for(self, name, args, kwargs):
        tensors = _tensors_in((args, kwargs))
        if kwargs.get("device") is not None:
            device = _resolved(kwargs["device"])
            if device.type == "cuda":
                kwargs["device"] = CPU
                counts["synchronisations"] += name in ("tensor", "as_tensor")
                if kwargs.get("generator") is not None and not getattr(kwargs["generator"], "is_on_gpu", False):
                    raise RuntimeError("Expected a 'cuda' device type for generator but found 'cpu'")
            return device if device.type == "cuda" else CPU
        if name == "__deepcopy__":  # Its memo holds whatever else has been copied.
            return device_of(args[0])
        if name in ANY_DEVICES:
            counts["synchronisations"] += name == "copy_" and device_of(tensors[0]) != device_of(tensors[1])
            return device_of(tensors[0])
        if name in ("__getitem__", "__setitem__") and (device := device_of(args[0])) != CPU:  # Indices may be anywhere.
            counts["synchronisations"] += any(device_of(one) == CPU and one.ndim for one in tensors)
            tensors = [args[0], *(one for one in tensors if device_of(one) != CPU)]
        devices = {device_of(one) for one in tensors if one.ndim or device_of(one) != CPU}
        if len(devices) > 1:
            raise RuntimeError(f"Expected all tensors to be on the same device, but {name} got {devices}")
        return next(iter(devices), CPU)


class Launches(TorchDispatchMode):
    """While it is entered, counts the operators that would each launch a kernel."""

    def __torch_dispatch__(self, operator, types, args=(), kwargs=None):
        is_work = not (operator.is_view or operator.__name__.startswith(NOT_LAUNCHES))
        counts["launches"] += _State.is_on_device and is_work
        return operator(*args, **(kwargs or {}))


def _launch(tensors):
    assert {device_of(tensor) for tensor in tensors} == {_resolved("cuda")}, "the kernel got another device's tensor"
    counts["launches"] += 1
    return torch._C.DisableTorchFunction()


def _step(x, velocity, rates, error, feedback, scale, ids, later, low, high, *rest, inertial, activation):
    *key, dt, damping, kick = rest
    step, seed = (first % 2**32 + (second % 2**32 << 32) for first, second in ((low, high), key[:2]))
    noise = Noise(seed, Owner(key[3] % 256), key[3] >> 8).draw(Stream(key[2]), ids, x.shape[1], step + later)
    force = error - activation.slope_at(x, rates) * feedback
    if inertial:
        before = velocity + dt * scale * force
        x += 0.5 * dt * scale * (before + velocity.copy_(damping * before + kick * noise))
    else:
        x += scale * (dt * scale * force + kick * noise)
    activation.write_rates(x, rates)


def _move(*arguments, inertial, activation, BLOCK):
    """The twin of `kernels.gpu_large.move`."""
    x, velocity, rates, error, feedback, scale, b, w, ids = arguments[:9]
    options = {"inertial": inertial, "activation": NAMED[BUILT_IN[activation]]}
    with _launch(arguments[:9]):
        _step(x, velocity, rates, error, feedback, scale, ids, 0, *arguments[12:], **options)
        error.copy_(w * (b - x))


def _travel(*arguments, inertial, onsager, activation, **_):
    """The twin of `kernels.gpu_whole.travel`. It rounds the factors of its products to the type of the padded J."""
    x, velocity, rates, _, energies, rule_errors, scale, b, w, ids, padded = arguments[:11]
    size, _, visible, steps, *settings, weight = arguments[15:]
    activation = NAMED[BUILT_IN[activation]]
    options = {"inertial": inertial, "activation": activation}

    def product(factors, matrix):
        return factors.to(padded.dtype).float() @ matrix.float()

    with _launch(arguments[:13]):
        J = padded[:size, :size]
        activation.write_rates(x, rates)
        for taken in range(steps):
            error = w * (product(rates, J.T) + b - x)
            feedback = onsager * product(error, J)
            _step(x, velocity, rates, error, feedback, scale, ids, taken, *settings, **options)
        mismatch = product(rates, J.T) + b - x
        error = w * mismatch
        energies.copy_(0.5 * weight * error * mismatch)
        error[:, visible:] = (activation.slope_at(x, rates) * product(error, J))[:, visible:]
        rule_errors.copy_(weight * error)


class _Generator(torch.Generator):
    def __new__(cls, device="cpu"):
        return super().__new__(cls)

    def __init__(self, device="cpu"):
        self.is_on_gpu = _resolved(device) != CPU


class _Kernel:
    def __init__(self, twin):
        self.twin = twin

    def __getitem__(self, grid):
        return self.twin


class _DeviceScope(contextlib.ContextDecorator):
    def __init__(self, device):
        self.device = device

    def __enter__(self):
        self.before = _State.current
        _set_device(self.device)

    def __exit__(self, *_):
        _State.current = self.before


def _set_device(device):
    _State.current = _resolved(device).index


def install(gpus=2):
    """Make this process believe that it has `gpus` GPUs."""
    from nlm_lightning.core.kernels import gpu_large, gpu_whole

    answers = {"is_available": True, "device_count": gpus, "get_device_capability": (8, 0), "get_arch_list": ["sm_80"]}
    answers |= {"get_device_name": "Simulated GPU", "get_rng_state_all": [], "is_current_stream_capturing": False}
    answers |= dict.fromkeys(("set_rng_state_all", "synchronize", "empty_cache", "Stream", "default_stream"))
    answers |= {"mem_get_info": (16e9, 16e9), "memory_reserved": 0, "memory_allocated": 0}
    for name, answer in answers.items():
        setattr(torch.cuda, name, lambda *_, answer=answer, **__: answer)
    torch.cuda.set_device = _set_device
    torch.cuda.device = _DeviceScope
    torch.cuda.current_device = lambda: _State.current
    torch.cuda.stream = lambda _: contextlib.nullcontext()
    torch._C._cuda_clearCublasWorkspaces = lambda: None
    torch.optim.Optimizer._accelerator_graph_capture_health_check = lambda _: None
    gpu_large.move = _Kernel(_move)
    gpu_whole.travel = _Kernel(_travel)
    torch.Generator = _Generator
    _stand_in_for_nccl()
    _Placement().__enter__()


def _stand_in_for_nccl():
    """gloo does the work. Like NCCL, a collective takes nothing but a tensor on this process's GPU."""
    distributed = torch.distributed
    start = distributed.init_process_group
    all_reduce = distributed.all_reduce

    def init_process_group(backend, device_id, **options):
        assert (backend, device_id) == ("nccl", _resolved("cuda"))
        start("gloo", **options)

    distributed.init_process_group = init_process_group
    distributed.all_reduce = _on_tensors(all_reduce)
    distributed.broadcast = _on_tensors(distributed.broadcast)
    distributed.broadcast_object_list = _read_by_the_host(distributed.broadcast_object_list)
    distributed.barrier = _read_by_the_host(lambda *_, **__: all_reduce(torch.zeros(1)))
    DDPStrategy._setup_model = _wrap_in_ddp


def waiting_file(rank):
    """It exists while that process is in a collective."""
    return Path(f"rank-{rank}-is-in-a-collective")


@contextlib.contextmanager
def _in_collective():
    counts["collectives"] += 1
    mark = waiting_file(torch.distributed.get_rank())
    mark.touch()
    try:
        yield
    finally:
        mark.unlink()


def _on_tensors(collective):
    def checked(tensor, *arguments, **options):
        assert device_of(tensor) == _resolved("cuda"), "NCCL got another device's tensor"
        with _in_collective():
            collective(tensor, *arguments, **options)

    return checked


def _read_by_the_host(collective):
    def counted(*arguments, device=None, **options):
        counts["synchronisations"] += 1
        with _in_collective(), torch._C.DisableTorchFunction():
            collective(*arguments, **options)

    return counted


def _wrap_in_ddp(strategy, module):
    """DDP's reducer is C++, and sees that the tensors are on the CPU. Its `forward` moves the inputs as on a GPU."""
    device_ids = strategy.determine_ddp_device_ids()
    devices = {device_of(tensor) for tensor in [*module.parameters(), *module.buffers()]}
    assert devices == {_resolved(device_ids[0])}, "NCCL got another device's tensor"
    with torch._C.DisableTorchFunction():
        wrapped = torch.nn.parallel.DistributedDataParallel(module, **strategy._ddp_kwargs)
    wrapped.device_ids = device_ids
    wrapped.device_type = "cuda"
    sync_buffers = wrapped._sync_buffers

    def counted_sync_buffers():
        with _in_collective():
            sync_buffers()

    wrapped._sync_buffers = counted_sync_buffers
    return wrapped
