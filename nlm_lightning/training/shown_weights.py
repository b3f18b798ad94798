"""The part of the machine that keeps its `shown_` weights up to date while it trains."""

from typing import Any

import torch

from nlm_lightning.codecs.codec import ReadoutCodec
from nlm_lightning.model.storage.checkpoint_file import SHOWN
from nlm_lightning.readers.examples import Examples
from nlm_lightning.training import figures
from nlm_lightning.training.averaging import Averaging
from nlm_lightning.training.ordered.held_out import HeldOutRows
from nlm_lightning.training.team import Team
from nlm_lightning.training.validating import Validating


class ShownWeights(Validating):
    """With no average to take and no rows to judge by, there are none, and the model has the parameters."""

    averaging: Averaging | None = None

    def start_averaging(self, held_out: Examples, team: Team, saved: dict[str, Any] | None) -> None:
        train, codec, weights = self.config.train, self.model.codec, [getattr(self, name) for name in SHOWN]
        self.judges = HeldOutRows(codec, held_out, team) if isinstance(codec, ReadoutCodec) and len(held_out) else None
        is_needed = train.average or self.judges is not None
        self.averaging = Averaging(weights, train, self.age, self.judges is not None) if is_needed else None
        if self.averaging and saved:
            self.averaging.resume(saved)
        for name, part in zip(SHOWN.values(), weights, strict=True):
            if getattr(self, name) is None or not is_needed:
                setattr(self, name, part.detach().clone() if is_needed else None)

    @torch.no_grad()
    def update_shown_weights(self, is_judged: bool) -> None:
        if (averaging := self.averaging) is None:
            return
        averaging.follow([getattr(self, name) for name in SHOWN], self.age)
        is_shown = averaging.patience is None
        if self.judges is not None and is_judged:
            likelihoods = self.judges.likelihoods(self.network_with(dict(zip(SHOWN, averaging.means, strict=True))))
            figures.publish(self.trainer, {figures.LIKELIHOOD: float(likelihoods.mean())}, self.age)
            is_shown = averaging.keeps(likelihoods, self.age)
        for name, mean in zip(SHOWN.values(), averaging.means, strict=True) if is_shown else ():
            getattr(self, name).copy_(mean)
