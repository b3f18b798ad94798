"""How this process was started: alone, or by torchrun, SLURM or MPI, as its environment tells."""

import os
import re
from dataclasses import dataclass
from typing import Any

from lightning.pytorch.plugins.environments import LSFEnvironment, MPIEnvironment, SLURMEnvironment

from nlm_lightning.errors import UserError

LOOPBACK = "127.0.0.1"
JOIN_VARIABLE = "NLM_JOIN_SECONDS"
JOIN_SECONDS = 300
JOIN_SECONDS_WITHOUT_A_STEP = 15
FIRST_SLURM_PORT = 15_000
SLURM_PORTS = 10_000
NO_SRUN = "Start fit with srun, as docker/slurm.sh does, or ask for one task and set trainer.devices."


@dataclass(frozen=True)
class Launch:
    """The launcher started `per_node` processes on each of `nodes`. They meet at `address`, within `patience`."""

    launcher: str = ""
    nodes: int = 1
    per_node: int = 1
    node_rank: int = 0
    local_rank: int = 0
    address: str = LOOPBACK
    port: int = 0
    patience: float = JOIN_SECONDS

    @property
    def processes(self) -> int:
        return self.nodes * self.per_node

    @property
    def is_first(self) -> bool:
        return self.node_rank == 0 and self.local_rank == 0


def find_launch(settings: dict[str, Any]) -> Launch:
    """Read from the environment how this process was started, and check that against the `trainer.` settings."""
    nodes = settings.get("num_nodes")
    launch = _torchrun() or _slurm() or _mpi() or _by_hand(nodes)
    if nodes not in (None, launch.nodes):
        started = f"{launch.launcher} started the job on {launch.nodes}" if launch.launcher else "this is the only one"
        raise UserError(f"trainer.num_nodes is {nodes}, but {started}. Leave it out, and let torchrun or srun set it.")
    if not (0 <= launch.node_rank < launch.nodes and 0 <= launch.local_rank < launch.per_node):
        place = f"process {launch.local_rank} of {launch.per_node} on node {launch.node_rank} of {launch.nodes}"
        raise UserError(f"The environment makes this {place}, counting from 0. Check the launcher's ranks.")
    if launch.processes > 1 and not (launch.port and launch.address):
        raise UserError(
            f"The job's {launch.processes} processes have nowhere to meet. Set MASTER_ADDR and MASTER_PORT."
        )
    return launch


def _number(*names: str, default: int = 0) -> int:
    """The whole number in the first of these environment variables that is set."""
    for name in names:
        if text := os.environ.get(name):
            if not re.fullmatch(r"-?\d+", text):
                raise UserError(f"The environment variable {name} must be a whole number, not {text!r}.")
            return int(text)
    return default


def _launch(
    launcher: str,
    world: int,
    nodes: int,
    ranks: tuple[int, int],
    address: str = "",
    port: int = 0,
    patience: int = JOIN_SECONDS,
) -> Launch:
    """A launch of `world` processes. The environment's address, port and patience win over those given here."""
    if nodes < 1 or world % nodes:
        raise UserError(f"{launcher} has {world} processes for {nodes} nodes. Give every node the same number.")
    node_rank, local_rank = ranks
    if world == 1:
        return Launch(launcher, 1, 1, node_rank, local_rank, patience=_number(JOIN_VARIABLE, default=JOIN_SECONDS))
    if nodes == 1:
        address = LOOPBACK
    address = os.environ.get("MASTER_ADDR") or address
    port = _number("MASTER_PORT", default=port)
    patience = _number(JOIN_VARIABLE, default=patience)
    return Launch(launcher, nodes, world // nodes, node_rank, local_rank, address, port, patience)


def _torchrun() -> Launch | None:
    world = _number("WORLD_SIZE")
    per_node = _number("LOCAL_WORLD_SIZE")
    if not (world and per_node):
        return None
    nodes = _number("GROUP_WORLD_SIZE", default=world // per_node)
    if nodes * per_node != world:
        raise UserError(f"torchrun has {world} processes, {per_node} of them here. Give every node the same number.")
    return _launch("torchrun", world, nodes, (_number("GROUP_RANK", "NODE_RANK"), _number("LOCAL_RANK")))


def _slurm() -> Launch | None:
    nodes = _number("SLURM_STEP_NUM_NODES", "SLURM_NNODES", default=1)
    tasks = _number("SLURM_STEP_NUM_TASKS", "SLURM_NTASKS", default=nodes)
    step = _number("SLURM_STEP_ID", default=-1)
    in_step = 0 <= step < 2**31  # Batch and interactive steps have huge numbers.
    is_shell = os.environ.get("SLURM_JOB_NAME") in ("bash", "interactive") and not (in_step and tasks > 1)
    has_other_launcher = "NODE_RANK" in os.environ or "OMPI_COMM_WORLD_SIZE" in os.environ
    if tasks == 1 or is_shell or has_other_launcher:
        return None
    if not in_step and (os.environ.get("ENVIRONMENT") == "BATCH" or "SLURM_PROCID" not in os.environ):
        raise UserError(f"SLURM reserved {tasks} tasks, but this process was started alone. {NO_SRUN}")
    _require_even_spread(os.environ.get("SLURM_STEP_TASKS_PER_NODE", ""))

    hosts = os.environ.get("SLURM_STEP_NODELIST") or os.environ.get("SLURM_NODELIST", "")
    address = SLURMEnvironment.resolve_root_node_address(hosts)
    # Jobs, and steps of one job, may share a node, so each gets a port of its own.
    offset = 101 * _number("SLURM_JOB_ID") + (step if in_step else 0)
    port = FIRST_SLURM_PORT + offset % SLURM_PORTS
    ranks = (_number("SLURM_NODEID"), _number("SLURM_LOCALID"))
    patience = JOIN_SECONDS if in_step else JOIN_SECONDS_WITHOUT_A_STEP
    return _launch("SLURM", tasks, nodes, ranks, address, port, patience)


def _require_even_spread(spread: str) -> None:
    """SLURM writes `2(x3),1` for three nodes with two tasks each and one node with a single task."""
    task_counts = set(re.findall(r"(?<![x\d])\d+", spread))
    if len(task_counts) > 1:
        raise UserError(f"SLURM spread the tasks over the nodes as {spread}. Make them equal with --ntasks-per-node.")


def _mpi() -> Launch | None:
    for name, kind in (("LSF", LSFEnvironment), ("MPI", MPIEnvironment)):
        if kind.detect():
            cluster = kind()
            world = cluster.world_size()
            per_node = _number(
                "OMPI_COMM_WORLD_LOCAL_SIZE", "MPI_LOCALNRANKS", "JSM_NAMESPACE_LOCAL_SIZE", default=world
            )
            ranks = cluster.node_rank(), cluster.local_rank()
            return _launch(name, world, world // per_node, ranks, cluster.main_address, cluster.main_port)
    world = _number("OMPI_COMM_WORLD_SIZE")
    if world > 1:
        raise UserError(f"mpirun started {world} processes, which cannot find each other. Install mpi4py.")
    return None


def _by_hand(nodes: int | None) -> Launch:
    """Lightning's variables, and Kubeflow's. Without LOCAL_RANK there is one process on each node."""
    world = _number("WORLD_SIZE", default=1)
    if "LOCAL_RANK" in os.environ and world > 1:
        nodes = nodes or 1
        node_rank = _number("NODE_RANK", "GROUP_RANK", default=_number("RANK") * nodes // world)
        return _launch("the launcher", world, nodes, (node_rank, _number("LOCAL_RANK")))
    if ("NODE_RANK" in os.environ and nodes) or ("RANK" in os.environ and world > 1):
        nodes = nodes or world
        return _launch("the launcher", nodes, nodes, (_number("NODE_RANK", "RANK"), 0))
    if _number("NODE_RANK"):
        raise UserError("NODE_RANK is set, but not the number of nodes. Add trainer.num_nodes.")
    return _launch("", 1, 1, (0, 0))
