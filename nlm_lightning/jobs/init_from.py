"""The model that `train.init_from` names, and whether a new run's settings and data can take its weights."""

from nlm_lightning.codecs.cells.codec import CellCodec
from nlm_lightning.codecs.codec import Codec
from nlm_lightning.codecs.latents import LatentCodec
from nlm_lightning.codecs.shades import ShadeCodec
from nlm_lightning.config.schema import Config
from nlm_lightning.data.split import Split
from nlm_lightning.errors import UserError, listed
from nlm_lightning.families.registry import family_of
from nlm_lightning.jobs.folder.opening import load
from nlm_lightning.model.model import Model
from nlm_lightning.progress import log
from nlm_lightning.readers.examples import Examples

# The share of a table's rows that may have a value for which the model has no readout.
MOST_UNSEEN = 0.1


def source_model(config: Config, split: Split, uses_labels: bool) -> Model:
    """It raises `UserError`, with the settings to change, unless the new network has the same neurons."""
    path = str(config.train.init_from)
    try:
        model = load(path)
        _check_settings(model, config, split)
        _check_values(model.codec, split.train)
        _check_classes(model, split, uses_labels)
    except UserError as error:
        raise UserError(f"Cannot start from train.init_from={path}. {error}") from error
    return model


def _check_settings(model: Model, config: Config, split: Split) -> None:
    """A change to any of these would give the neurons other meanings."""
    family = family_of(config)
    if model.family != family:
        raise UserError(
            f"Its network is {model.family.name}, and this one is {family.name}. Use its preset, or its config.yaml."
        )
    network = config.network
    settings = {
        f"network.{family.size_setting}": (family.size_of(model.network), getattr(network, family.size_setting)),
        "network.activation": (model.network.activation.name, network.activation),
    }
    if not split.train.columns and not model.codec.columns:
        settings |= _settings_of_codec(model.codec, config)
    differing = [f"{key}={theirs}" for key, (theirs, ours) in settings.items() if theirs != ours]
    if differing:
        raise UserError(f"Its weights need {' '.join(differing)}. Set that, or use its config.yaml.")


def _settings_of_codec(codec: Codec, config: Config) -> dict[str, tuple[int, int]]:
    """By their keys: the value that the codec was made with, and the value in `config`."""
    latents = codec.size if isinstance(codec, LatentCodec) else 0
    settings = {"autoencoder.latents": (latents, config.autoencoder.latents)}
    if isinstance(codec, ShadeCodec):
        settings["network.levels"] = (codec.levels, config.network.levels)
    return settings


def _check_values(codec: Codec, train: Examples) -> None:
    """An ordered network has readouts only for the categories and the range of numbers that it first learned."""
    values = codec.conforming_examples(train).values
    if not isinstance(codec, CellCodec) or codec.columns is None or codec.columns.kinds is None:
        return
    _, _, is_unseen = codec.locate(values)
    rows = int(is_unseen.any(1).sum())
    if not rows:
        return
    groups = is_unseen.any(0).nonzero().flatten().tolist()
    names = listed([codec.columns.kinds[codec.order[group]].name for group in groups])
    problem = f"{rows:,} of the {len(values):,} rows have a category or a number that is new to its model, in {names}."
    if rows > MOST_UNSEEN * len(values):
        raise UserError(f"{problem} It could never draw them, so train a new model.")
    log.warning(f"train.init_from: {problem} They are learned as the nearest number or the commonest category.")


def _check_classes(model: Model, split: Split, uses_labels: bool) -> None:
    theirs = list(model.classes) if model.family.has_label_neurons else []
    if theirs and not uses_labels:
        raise UserError("It has label neurons. Set network.labels=true, and give data with two or more of its classes.")
    if uses_labels and not theirs:
        raise UserError("It has no label neurons. Set network.labels=false.")
    new = [name for name in split.train.classes if name not in theirs]
    if uses_labels and new:
        raise UserError(f"It has label neurons for the classes {listed(theirs)}, and none for {listed(new)}.")
