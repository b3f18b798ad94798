"""The Trainer of one `fit`, on processes that have already been started."""

from functools import partial
from typing import Any

import lightning
from lightning.pytorch.plugins.environments import LightningEnvironment
from lightning.pytorch.strategies import DDPStrategy
from lightning.pytorch.utilities.exceptions import MisconfigurationException

from nlm_lightning.core.team import Team
from nlm_lightning.errors import UserError
from nlm_lightning.jobs.folder.checkpoint_files import WholeCheckpoints
from nlm_lightning.jobs.launching.launchers import Launch
from nlm_lightning.jobs.launching.placement import Placement
from nlm_lightning.private_names import leave_signals_alone


class _Cluster(LightningEnvironment):
    def __init__(self, launch: Launch) -> None:
        super().__init__()
        self.launch = launch

    def local_rank(self) -> int:
        return self.launch.local_rank

    def node_rank(self) -> int:
        return self.launch.node_rank


class _AlreadyStarted(DDPStrategy):
    @property
    def launcher(self) -> None:
        return None

    def save_checkpoint(self, *arguments: Any, **options: Any) -> None:
        """A shared disk can stall for longer than the others may wait in Lightning's barrier."""
        save = partial(super().save_checkpoint, *arguments, **options)
        Team(self.global_rank, self.world_size, self.root_device).leader_does(save)


def make_trainer(settings: dict[str, Any], updates: int, placement: Placement) -> lightning.Trainer:
    """A Trainer with no callbacks or loggers yet. Making it starts nothing and writes nothing."""
    options: dict[str, Any] = {
        "enable_model_summary": False,
        **settings,
        "accelerator": placement.accelerator,
        "devices": list(placement.indices) if placement.accelerator == "cuda" else len(placement.indices),
        "num_nodes": placement.launch.nodes,
        "strategy": _AlreadyStarted() if placement.world_size > 1 else "auto",
        "enable_progress_bar": False,
    }
    try:
        trainer = lightning.Trainer(
            max_steps=updates,
            max_epochs=-1,
            logger=False,
            limit_val_batches=0,
            enable_checkpointing=False,
            use_distributed_sampler=False,
            plugins=[WholeCheckpoints(), _Cluster(placement.launch)],
            **options,
        )
    except (MisconfigurationException, ValueError, TypeError) as error:
        given = " ".join(f"trainer.{name}={value}" for name, value in settings.items())
        raise UserError(f"Lightning refuses {given}: {' '.join(str(error).split())}") from error
    # Lightning's SIGTERM handler runs a collective from inside the signal, saves nothing and exits 0.
    leave_signals_alone(trainer)
    return trainer
