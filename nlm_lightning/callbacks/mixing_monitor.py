"""The callback that measures how fast the chains mix."""

from nlm_lightning.analysis.mixing import GROUPS, Mixing
from nlm_lightning.callbacks.sampling_monitor import SamplingMonitor
from nlm_lightning.data.split import Split
from nlm_lightning.families.recurrent.chains import chains_of
from nlm_lightning.families.recurrent.studies.mixing import chain_mixing
from nlm_lightning.model.model import Model


class MixingMonitor(SamplingMonitor[Mixing]):
    """Logs `mixing/time` in steps, whether that is only a lower bound, and the split R-hat."""

    default_chains = GROUPS
    study = "mixing"
    metric_names = ("mixing/time", "mixing/is_lower_bound", "mixing/r_hat")

    def measure(self, model: Model, split: Split) -> Mixing:
        return chain_mixing(chains_of(model.sampler), self.chains, self.steps or model.steps)

    def metrics(self, result: Mixing, model: Model, split: Split) -> dict[str, float]:
        return {name: float(getattr(result, name.removeprefix("mixing/"))) for name in self.metric_names}
