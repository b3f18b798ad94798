"""What a worker does for one trial: `fit`, and then the evaluation that `compare` reads."""

import contextlib
from typing import Any, NamedTuple

from nlm_lightning.activation_names import BUILT_IN
from nlm_lightning.config.schema import Config
from nlm_lightning.core.activation_checks import Elementwise
from nlm_lightning.core.activations import Activation, find_activation
from nlm_lightning.errors import DivergenceError, UserError
from nlm_lightning.jobs.evaluating import EvaluationJob, current_evaluation
from nlm_lightning.jobs.fit import fit
from nlm_lightning.jobs.folder.run_folder import RunFolder
from nlm_lightning.jobs.launching.launchers import Launch
from nlm_lightning.jobs.launching.placement import place
from nlm_lightning.jobs.recipe import choose_recipe
from nlm_lightning.progress import log


class TrialJob(NamedTuple):
    """`arguments` are for `fit`. An activation's own pickle holds no code, so the user's travels as its parts."""

    config: Config
    arguments: dict[str, Any]
    own_activation: tuple[str, Elementwise, Elementwise] | None

    @classmethod
    def of(cls, config: Config, arguments: dict[str, Any]) -> "TrialJob":
        activation = find_activation(config.network.activation)
        if activation.name in BUILT_IN:
            return cls(config, arguments, None)
        return cls(config, arguments, (activation.name, activation.rate, activation.slope))

    def __call__(self) -> None:
        if self.own_activation:
            Activation(*self.own_activation)
        has_trained = fit(self.config, **self.arguments)
        if not has_trained:
            with contextlib.suppress(UserError):
                current_evaluation(self.config.out)
                return
        try:
            self._evaluate()
        except DivergenceError:
            raise
        except UserError as error:
            log.warning(f"{self.config.out} is trained, but cannot be evaluated. {error}")

    def _evaluate(self) -> None:
        """It is done here because data that came from Python cannot be read again later."""
        folder = RunFolder(self.config.out)
        _, split = choose_recipe(self.config, self.arguments.get("data"), self.arguments.get("targets"))
        model = folder.model().to(place(self.config.trainer, Launch()).device)
        job = EvaluationJob(folder, model, split.train, split.held_out, against=None, n=None, seed=0, validation=False)
        job.save(job.assess())
