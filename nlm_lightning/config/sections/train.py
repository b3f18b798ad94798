"""The settings under `train.`: the two phases of an update, the optimiser, and what a run keeps."""

from dataclasses import dataclass

from nlm_lightning.config.section import Reasons, Section
from nlm_lightning.config.sections.dynamics import DynamicsConfig
from nlm_lightning.config.sections.network import NetworkConfig
from nlm_lightning.config.setting import Resume, setting
from nlm_lightning.errors import UserError

PAPER_AGES = tuple(round(201 * 1.7**i) for i in range(13))
PROTOCOLS = ("pcd", "rdm", "time-average", "exponential-average", "memory", "cd")


@dataclass
class TrainConfig(Section):
    """How the network is trained."""

    ON_RESUME = Resume.ADJUSTABLE

    protocol: str = setting("pcd", choices=PROTOCOLS, on_resume=Resume.FIXED)
    """How the free chains are run in training. The [protocols](model.md#protocols) include persistent contrastive
    divergence, `pcd`, and plain contrastive divergence, `cd`."""

    updates: int = setting(4852, least=1, most=10**9, on_resume=Resume.HARMLESS, common=True)
    """The number of weight updates to train for. A model's age is the number that it has had."""

    batch_size: int = setting(1000, least=1)
    """The number of examples in each update, over all devices. A batch is never larger than the data."""

    chains: int = setting(1000, least=1, most=10**9, on_resume=Resume.FIXED)
    """The number of Langevin chains that run freely in training, over all devices."""

    steps: int = setting(10, least=1)
    """The number of steps, k, that the chains take in each update."""

    hidden_steps: int = setting(3, least=1)
    """The number of steps in which the hidden neurons and missing values settle, while an example is clamped."""

    hidden_friction: float | None = setting(None, above=0)
    """BAOAB's friction while an example is clamped. If unset, it is `dynamics.friction`."""

    warmup_steps: int = setting(0, least=0)
    """How many of the chains' first steps in each update leave out the Onsager term."""

    settle_steps: int = setting(600, least=0)
    """The steps that a restarted chain takes before it is used for learning. In the two averaging protocols, these are
    the steps before the first state that is averaged."""

    spacing: int = setting(20, least=1)
    """In the two averaging protocols, the number of steps between the states that are averaged."""

    alpha: float = setting(0.02, above=0, most=1)
    """With `train.protocol=exponential-average`, the weight α of the newest state."""

    optimizer: str = setting("adam", choices=("adam", "adamw", "sgd"), on_resume=Resume.FIXED)
    """The optimiser."""

    learning_rate: float = setting(5e-5, above=0, common=True)
    """The learning rate of the couplings J and the biases b."""

    precision_learning_rate: float = setting(1e-2, above=0)
    """The learning rate of the precisions' logarithms."""

    weight_decay: float = setting(5e-7, least=0)
    """The weight decay λ. It adds λJ to the gradient of J, and leaves the other weights alone. With `adamw`, J shrinks
    by λ times the learning rate instead. The biases and log w then shrink by torch's usual 0.01 times their learning
    rate, whatever λ is."""

    centre_rates: bool = setting(False, on_resume=Resume.FIXED, built_in=True)
    """Subtract each neuron's mean rate in the data from the rate that its outgoing synapses learn from."""

    anneal: float = setting(0.0, least=0, most=1)
    """The share of the run, at its end, over which the learning rates fall linearly to 0."""

    checkpoint_every: int = setting(200, least=1, on_resume=Resume.HARMLESS, fit_only=True)
    """The number of updates between checkpoints."""

    snapshots: list[int] | None = setting(None, least=1, on_resume=Resume.HARMLESS, fit_only=True)
    """The numbers of updates after which a copy of the model is kept, or `paper` for the paper's ages."""

    tf32: bool = setting(False, fit_only=True)
    """Use the faster and less precise TF32 matrix products on a GPU."""

    average: float | None = setting(None, above=0, most=1)
    """If set, the model is an exponential moving average of the weights. This is the share that the newest have in
    it."""

    patience: int | None = setting(None, least=1, on_resume=Resume.HARMLESS)
    """Early stopping, for an ordered network or a recording. The model is the last one whose held-out likelihood had
    not [clearly fallen](ordered.md#small-tables), and training stops this many updates after it."""

    evidence: float = setting(0.0, least=0, most=100)
    """In an ordered network, hold a synapse near 0 until its gradient is this many standard errors from 0. This guards
    against overfitting a small table."""

    homeostasis: bool = setting(False)
    """For a recording of spikes, learn to keep [free runs](recordings.md#free-runs) at the data's mean rates."""

    corruption: float = setting(0.0, least=0, most=1)
    """Train a memory on noisy cues, in which this share of the rates is replaced by uniform noise."""

    hidden_error: str = setting("own", choices=("own", "onsager"))
    """What a recurrent network's hidden neurons learn from: their own error, or
    [their Onsager term](model.md#beyond-the-paper), which is usually less noisy."""

    renew_every: int | None = setting(None, least=1)
    """With `pcd`, the number of updates after which the next eighth of the chains
    [restarts from noise](model.md#protocols)."""

    momentum: float | None = setting(None, least=0, most=0.999)
    """Adam's β₁ or SGD's momentum. If unset, it is 0.9 for Adam and 0 for SGD."""

    init_from: str | None = setting(None, on_resume=Resume.FIXED, fit_only=True)
    """A run folder or a model's file. The new run [starts from its weights](extending.md#start-from-another-run)."""

    ramp: int = setting(0, least=0)
    """The number of updates, at the start, over which the learning rates rise linearly from 0. This is also known as a
    warm-up."""

    @property
    def _averages_states(self) -> bool:
        return self.protocol in ("time-average", "exponential-average")

    def check(self, network: NetworkConfig, dynamics: DynamicsConfig) -> None:
        """Raise a `UserError` if these settings are impossible together, or with this network and dynamics."""
        if dynamics.temperature == 0 and self.protocol != "memory":
            raise UserError("dynamics.temperature must be above 0, except with train.protocol=memory.")
        if dynamics.replicas > 1 and (dynamics.temperature == 0 or dynamics.stale_field or self.warmup_steps > 0):
            raise UserError(
                "dynamics.replicas needs a temperature above 0, "
                "and neither dynamics.stale_field nor train.warmup_steps."
            )
        if self.protocol == "cd" and (self.warmup_steps or dynamics.replicas > 1):
            raise UserError("train.protocol=cd takes neither train.warmup_steps nor dynamics.replicas.")
        if self.warmup_steps >= self.steps:
            raise UserError("train.warmup_steps must be less than train.steps.")
        if self.warmup_steps > 0 and dynamics.integrator == "mala":
            raise UserError(
                "train.warmup_steps cannot be used with dynamics.integrator=mala, which needs the full force."
            )
        if self._averages_states and self.steps < self.settle_steps + self.spacing:
            raise UserError(
                f"With train.protocol={self.protocol}, train.steps must be at least train.settle_steps + train.spacing."
            )
        if network.learn_precision and self.protocol == "memory":
            raise UserError("network.learn_precision needs a model phase, and train.protocol=memory has none.")

    def unused(self, network: NetworkConfig, has_gaps: bool) -> Reasons:
        """Yield the settings that have no effect, with the reason. `has_gaps` says if the data has empty cells."""
        if not network.has_hidden_neurons and not has_gaps:
            yield "there are no hidden neurons or empty cells to infer", ["train.hidden_steps", "train.hidden_friction"]
        learns_from_cues = self.protocol == "memory" and self.corruption > 0
        if not network.hidden or learns_from_cues:
            yield "it is for a recurrent network's hidden neurons, without train.corruption", ["train.hidden_error"]
        if not network.learn_precision:
            yield "network.learn_precision is off", ["train.precision_learning_rate"]
        yield from self._unused_by_protocol()

    def _unused_by_protocol(self) -> Reasons:
        if self.protocol == "memory":
            yield "a memory has no model phase", ["train.chains", "train.steps", "train.warmup_steps"]
        else:
            yield "it is for train.protocol=memory", ["train.corruption"]
        if self.protocol == "cd":
            yield "with train.protocol=cd, the chains are the batch's examples", ["train.chains"]
        if not self._averages_states:
            keys = ["train.spacing", "train.alpha"]
            renews_chains = self.protocol == "pcd" and self.renew_every is not None
            if not renews_chains:
                keys.append("train.settle_steps")
            yield f"train.protocol={self.protocol} takes no average", keys
        if self.protocol != "pcd":
            yield "it is for the chains of train.protocol=pcd", ["train.renew_every"]
        if self.protocol == "time-average":
            yield "a time average weighs all states alike", ["train.alpha"]
