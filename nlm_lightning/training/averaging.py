"""Which weights the model has: a running average of those being trained, until it gets worse on held-out examples."""

from nlm_lightning.config.schema import TrainConfig
from nlm_lightning.families.family import HeldOutLikelihood
from nlm_lightning.model.parameters import PARAMETERS
from nlm_lightning.training import metrics
from nlm_lightning.training.state import AveragingState
from nlm_lightning.training.stopping import Patience
from nlm_lightning.training.weights import Weights

# Early on the average looks back over this part of the updates so far.
LOOK_BACK = 0.1


class Averaging:
    """Without `train.average`, the newest weights have the whole share."""

    def __init__(
        self, weights: Weights, train: TrainConfig, held_out_likelihood: HeldOutLikelihood | None, first_age: int
    ) -> None:
        self.weights = weights
        self.train = train
        self.held_out_likelihood = held_out_likelihood
        self.first_age = first_age
        self.patience = Patience(train.patience if held_out_likelihood else None, weights.history.age)
        tensors = weights.tensors()
        self.means = {name: tensors[name].detach().clone() for name in PARAMETERS}
        # With hundreds of inputs, even the first step can do more harm than noise has to teach.
        if held_out_likelihood and first_age == 0 and weights.codec.input_populations:
            self.patience.keeps(held_out_likelihood(weights.network()), age=0)

    def update(self, age: int, planned_age: int) -> dict[str, float]:
        """Take in the newest weights, and hand the average to the model if it is to have it. Returns any metrics."""
        tensors = self.weights.tensors()
        share = max(self.train.average or 1.0, 1 / (1 + LOOK_BACK * (age - 1)))
        for name, mean in self.means.items():
            mean.lerp_(tensors[name], share)

        measured = {}
        is_kept = self.patience.updates is None
        is_due = self.patience.is_due(age - self.first_age) or age == planned_age
        if self.held_out_likelihood and is_due:
            likelihoods = self.held_out_likelihood(self.weights.network(tensors | self.means))
            measured[metrics.LIKELIHOOD] = float(likelihoods.mean())
            is_kept = self.patience.keeps(likelihoods, age)
        if is_kept:
            self.weights.set_averages(self.means)
        return measured

    def state_dict(self) -> AveragingState:
        means = {str(number): mean.to("cpu", copy=True) for number, mean in enumerate(self.means.values())}
        return {"means": means, **self.patience.state_dict()}

    def load_state_dict(self, state: AveragingState) -> None:
        for mean, saved in zip(self.means.values(), state["means"].values(), strict=True):
            mean.copy_(saved)
        self.patience.load_state_dict(state)
