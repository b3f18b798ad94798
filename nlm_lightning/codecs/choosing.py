"""Which codec goes with what: by the name in a file, or by the data."""

from torch import Tensor

from nlm_lightning.codecs.cells.codec import CellCodec
from nlm_lightning.codecs.codec import Codec
from nlm_lightning.codecs.columns import TableCodec
from nlm_lightning.codecs.latents import LatentCodec
from nlm_lightning.codecs.pixels import PixelCodec
from nlm_lightning.codecs.shades import ShadeCodec
from nlm_lightning.errors import UserError, listed
from nlm_lightning.readers.examples import Columns, Examples
from nlm_lightning.readers.tables.conversions import in_columns

CODECS: dict[str, type[Codec]] = {
    codec.kind: codec for codec in (PixelCodec, TableCodec, LatentCodec, CellCodec, ShadeCodec)
}


def direct_codec(examples: Examples, clip: float) -> Codec:
    """The codec that gives each pixel or column neurons of its own."""
    if examples.columns and examples.columns.kinds:
        return CellCodec.fitted(examples.values, examples.columns)
    if examples.columns:
        return TableCodec.fitted(examples.values, examples.columns)
    return PixelCodec(tuple(examples.values.shape[1:]), clip)


def conforming(codec: Codec, values: Tensor, columns: Columns | None) -> Tensor:
    """The examples as `codec` takes them. Those of another kind than it was made for are refused."""
    ours, theirs = (side and side.names for side in (codec.columns, columns))
    if ours != theirs:
        kinds = [f"the columns {listed(names)}" if names else "images" for names in (ours, theirs)]
        raise UserError(f"The machine has learned {kinds[0]}, but this data has {kinds[1]}.")
    if values.shape[1:] != codec.shape:
        raise UserError(f"The machine has learned examples of shape {codec.shape}, not {tuple(values.shape[1:])}.")
    if not ours and not -1e-3 <= float(values.min()) <= float(values.max()) <= 1 + 1e-3:
        raise UserError("Images must run from 0 to 1. Leave out any normalisation, or wrap them in ArrayDataModule.")
    return in_columns(values, columns, codec.columns) if columns and codec.columns else values
