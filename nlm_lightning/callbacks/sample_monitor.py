"""The callback that shows fresh samples."""

from PIL import Image
from torch import Tensor

from nlm_lightning.callbacks.sampling_monitor import SamplingMonitor
from nlm_lightning.codecs.recordings.codec import RecordingCodec
from nlm_lightning.data.split import Split
from nlm_lightning.model.model import Model
from nlm_lightning.plots.pictures import GRID
from nlm_lightning.plots.samples import TRIALS_SHOWN, sample_picture
from nlm_lightning.plots.trains import BINS_SHOWN


class SampleMonitor(SamplingMonitor[Tensor]):
    """Sends a picture of samples, `samples/grid`, to each logger that takes images."""

    default_chains = GRID

    def measure(self, model: Model, split: Split) -> Tensor:
        if isinstance(model.codec, RecordingCodec):
            return model.with_steps(self.steps).sample(TRIALS_SHOWN, bins=min(model.codec.usual_bins, BINS_SHOWN))
        return self.draw(model)

    def pictures(self, result: Tensor, model: Model, split: Split) -> dict[str, Image.Image]:
        return {"samples/grid": sample_picture(result, model.codec, split.train.values)}
