"""Which codec goes with what: by the name in a file, or by the data."""

from nlm_lightning.codecs.cells.codec import CellCodec
from nlm_lightning.codecs.centred_pixels import CentredPixelCodec
from nlm_lightning.codecs.codec import Codec
from nlm_lightning.codecs.columns import TableCodec
from nlm_lightning.codecs.latents import LatentCodec
from nlm_lightning.codecs.pixels import PixelCodec
from nlm_lightning.codecs.recordings.codec import SignalCodec, SpikeCodec
from nlm_lightning.codecs.shades import ShadeCodec
from nlm_lightning.readers.examples import Examples

OF_PICTURES = (PixelCodec, CentredPixelCodec, ShadeCodec, LatentCodec)
OF_ROWS = (TableCodec, CellCodec, SpikeCodec, SignalCodec)
CODECS: dict[str, type[Codec]] = {codec.kind: codec for codec in (*OF_PICTURES, *OF_ROWS)}


def direct_codec(examples: Examples, clip: float) -> Codec:
    """The codec that gives each pixel or column neurons of its own."""
    if examples.columns and examples.columns.kinds:
        return CellCodec.fitted(examples.values, examples.columns, examples.people)
    if examples.columns:
        return TableCodec.fitted(examples.values, examples.columns)
    return PixelCodec(tuple(examples.values.shape[1:]), clip)
