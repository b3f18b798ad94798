"""The families by name. A new family adds one line here."""

from nlm_lightning.codecs.codec import Codec
from nlm_lightning.codecs.recordings.codec import RecordingCodec
from nlm_lightning.config.schema import Config
from nlm_lightning.errors import UserError
from nlm_lightning.families.denoising.family import Denoising
from nlm_lightning.families.family import Family, Studies
from nlm_lightning.families.ordered.family import Ordered
from nlm_lightning.families.recurrent.family import Recurrent

FAMILIES: dict[str, Family] = {
    Recurrent.name: Recurrent(),
    Ordered.name: Ordered(),
    Denoising.name: Denoising(),
}
PAPERS_FAMILY = FAMILIES[Recurrent.name]


def family_named(name: str) -> Family:
    if name not in FAMILIES:
        raise UserError(f"There is no family of networks named {name}. network.family can be {' or '.join(FAMILIES)}.")
    return FAMILIES[name]


def family_of(config: Config) -> Family:
    return family_named(config.network.family_name)


def studies_of(family: Family, codec: Codec) -> Studies:
    """A family's own studies follow chains or sweeps without inputs, so a recording has others."""
    if isinstance(codec, RecordingCodec):
        from nlm_lightning.families.in_time.couplings_study import couplings  # matplotlib is slow to import.

        return {"couplings": couplings}
    return family.studies


def why_no_study(what: str, family: Family, codec: Codec) -> str:
    if isinstance(codec, RecordingCodec):
        return f"{what} does not apply to a recording in time. Try `analyze RUN couplings`, or `evaluate`."
    if what == "couplings":
        return "couplings are by lag, and need a model of a recording in time. See data.time_axis and data.bin."
    return family.why_no_study(what, codec)
