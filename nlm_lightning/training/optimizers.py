"""The optimisers that can follow the rule's gradient."""

import torch


class Adam(torch.optim.Adam):
    def _accelerator_graph_capture_health_check(self) -> None:
        """We never capture graphs. Without a GPU driver, torch's check looks for one again at every step."""


OPTIMIZERS: dict[str, type[torch.optim.Adam | torch.optim.SGD]] = {"adam": Adam, "sgd": torch.optim.SGD}
