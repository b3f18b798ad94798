"""The callback that looks for a spoilt network before the monitors measure it."""

from typing import Any, cast

import lightning

from nlm_lightning.progress import log
from nlm_lightning.training.machine import LangevinMachine


class DivergenceCheck(lightning.Callback):
    """Comes before the monitors, so that a divergence is named as one and not as a failed measurement."""

    def __init__(self, every: int) -> None:
        self.every = every
        self._has_warned = False

    def on_train_batch_end(self, trainer: lightning.Trainer, pl_module: lightning.LightningModule, *_: Any) -> None:
        machine = cast(LangevinMachine, pl_module)
        if machine.age % self.every == 0 or machine.age == machine.final_age:
            machine.check_divergence()
            if not self._has_warned:
                self._warn_of_a_long_step(machine)

    def _warn_of_a_long_step(self, machine: LangevinMachine) -> None:
        """Bounded rates can keep unstable chains finite, and then nothing else would tell."""
        longest = machine.family.longest_step(machine.network, machine.dynamics)
        if longest is not None and machine.dynamics.dt > longest:
            self._has_warned = True
            log.warning(f"Euler's step is unstable, and the chains are garbage. Keep dynamics.dt below {longest:.2g}.")
