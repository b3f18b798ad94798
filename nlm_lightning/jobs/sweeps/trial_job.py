"""What a worker does for one trial: `fit`, and then the evaluation that `compare` reads."""

import contextlib
from functools import partial
from typing import Any, NamedTuple

import cloudpickle

from nlm_lightning.config.schema import Config
from nlm_lightning.errors import DivergenceError, UserError
from nlm_lightning.jobs.evaluating import EvaluationJob, current_evaluation
from nlm_lightning.jobs.fit import fit
from nlm_lightning.jobs.folder.run_folder import RunFolder, in_terms_of
from nlm_lightning.jobs.launching.launchers import Launch
from nlm_lightning.jobs.launching.placement import place
from nlm_lightning.jobs.own_activation import with_activation
from nlm_lightning.jobs.recipe import choose_recipe
from nlm_lightning.progress import log
from nlm_lightning.training.machine import LangevinMachine


class TrialJob(NamedTuple):
    """`arguments` are for `fit`."""

    config: Config
    arguments: dict[str, Any]

    @property
    def machine_name(self) -> str:
        """The name of the machine's class, with the arguments that a `partial` gives it."""
        machine = self.arguments["machine"] or LangevinMachine
        if not isinstance(machine, partial):
            return machine.__name__
        given = [*map(_argument_text, machine.args)]
        given += [f"{name}={_argument_text(value)}" for name, value in machine.keywords.items()]
        return f"{machine.func.__name__}({', '.join(given)})"

    def pickled(self) -> bytes:
        """cloudpickle also carries the functions and classes that a script or a notebook defines."""
        try:
            return bytes(cloudpickle.dumps(with_activation(self.config, self.run)))
        except UserError:
            raise
        except Exception as error:  # An object's own `__reduce__` may raise anything.
            raise UserError(
                f"Trials run in other processes, but what they were given cannot be copied there: {error}. "
                "Make such an object in a hook such as `setup`."
            ) from error

    def run(self) -> None:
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
        model = folder.model()
        _, split = choose_recipe(self.config, self.arguments["data"], self.arguments["targets"])
        split = in_terms_of(model, split)
        model = model.to(place(self.config.trainer, Launch()).device)
        job = EvaluationJob(folder, model, split.train, split.held_out, against=None, n=None, seed=0, validation=False)
        job.save(job.assess())


def _argument_text(value: Any) -> str:
    """The `repr` of other objects may hold an address, which would make it another trial each time."""
    if isinstance(value, bool | int | float | str | None):
        return repr(value)
    return str(getattr(value, "__name__", type(value).__name__))
