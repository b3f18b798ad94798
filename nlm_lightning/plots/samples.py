"""A picture of samples, whatever they are samples of."""

from PIL import Image
from torch import Tensor

from nlm_lightning.codecs.codec import Codec
from nlm_lightning.codecs.recordings.codec import RecordingCodec
from nlm_lightning.plots import pictures, spikes, tables, trains
from nlm_lightning.plots.style import rendered

TRIALS_SHOWN = 4


def sample_picture(samples: Tensor, codec: Codec, real: Tensor | None = None, side: int = pictures.SIDE) -> Image.Image:
    """A grid of images, rasters of spikes or signals, or for a table each column's histogram."""
    if isinstance(codec, RecordingCodec):
        trials = {f"trial {number}": trial for number, trial in enumerate(samples[:TRIALS_SHOWN])}
        return rendered(trains.rasters(trials, codec.bin_seconds))
    if codec.columns and codec.columns.is_binary:
        return rendered(spikes.rasters(samples, real))
    if codec.columns:
        return rendered(tables.marginals(codec.columns, samples, real))
    return pictures.grid(samples, side)
