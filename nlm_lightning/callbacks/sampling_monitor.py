"""What the monitors that run chains of their own have in common."""

from torch import Tensor

from nlm_lightning.callbacks.monitor import Monitor, Result
from nlm_lightning.model.model import Model


class SamplingMonitor(Monitor[Result]):
    """Runs `chains` fresh chains for `steps` steps, which by default are the model's own."""

    default_chains: int

    def __init__(self, every: int | None = None, chains: int | None = None, steps: int | None = None) -> None:
        super().__init__(every)
        self.chains = chains or self.default_chains
        self.steps = steps

    def draw(self, model: Model) -> Tensor:
        return model.draw(range(self.chains), self.steps).values
