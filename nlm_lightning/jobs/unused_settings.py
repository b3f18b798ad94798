"""Which settings one `fit` has no use for, given its data and its devices."""

from pathlib import Path
from typing import Any

from nlm_lightning.config.ignored import Unused, unused_in_training, warn
from nlm_lightning.config.schema import SETTINGS, Config
from nlm_lightning.data.datamodules import were_labels_given
from nlm_lightning.families.registry import family_of
from nlm_lightning.readers.arrays.examples_and_labels import names_its_arrays
from nlm_lightning.readers.examples import Examples
from nlm_lightning.readers.file_kinds import file_kind
from nlm_lightning.readers.tables.frames import is_frame

TABLE_FILE_KEYS = tuple(
    f"data.{name}"
    for name in ("header", "header_rows", "encoding", "delimiter", "quotes", "comments", "decimal", "sheet")
)
IMAGE_KEYS = ("data.resize", "data.grey", "data.range", "data.shape", "data.channels", "data.clip")
RECORDING_KEYS = ("data.sampling_rate", "network.history", "network.within_bin", "train.homeostasis")
STANDARD_KEYS = ("data.name", "data.mirror", "data.timeout")
SELECTION_KEYS = ("data.path", "data.classes", "data.size", "data.per_class")
WANDB_KEYS = tuple(f"wandb.{name}" for name in ("project", "entity", "name", "tags", "notes", "group", "job_type"))

Reasons = dict[str, tuple[str, ...]]


def unused_in_fit(config: Config, train: Examples, data: Any, *, on_gpu: bool, opens_wandb: bool) -> Unused:
    """`data` is what was given from Python, if anything was. Of several reasons for a key, the first is told."""
    is_table = bool(train.columns)
    return {
        **_by_inheritance(config),
        **_by_source(config, train, data),
        **_by_examples(config, train),
        **_by_job(config, on_gpu, opens_wandb),
        **family_of(config).unused_settings(config, is_table),
        **unused_in_training(config, is_table, train.has_gaps),
    }


def warn_of_unused_targets(config: Config, train: Examples, data: Any, targets: Any) -> None:
    """Of labels that were given from Python, and that the network will not learn."""
    if not were_labels_given(train, data, targets) or train.has_kinds:
        return
    if not family_of(config).has_label_neurons:
        warn(f"The labels are not used: a network of the {family_of(config).name} family has no label neurons.")
    elif not train.class_shares():
        warn("The labels are not used, because they do not have 2 to 100 classes.")
    elif not config.network.labels and not config.was_chosen("network.labels"):
        warn("The labels are not used. Set network.labels=true to learn them.")


def _by_inheritance(config: Config) -> Reasons:
    if config.train.init_from is None:
        return {}
    of_autoencoder = [key for key in SETTINGS if key.startswith("autoencoder.") and key != "autoencoder.latents"]
    return {
        "the codec is that of train.init_from": (*of_autoencoder, "data.clip", "network.outline"),
        "the weights start as those of train.init_from": ("network.gain", "network.hidden_gain"),
    }


def _by_source(config: Config, train: Examples, data: Any) -> Reasons:
    if train.timeline:
        return _by_recording(config, data)
    source = _source(config, data)
    unused: Reasons = {"the data is not a recording in time": RECORDING_KEYS}
    if source == "python":
        unused["all the data given from Python is used; choose from it before you pass it"] = SELECTION_KEYS
    if source != "standard":
        unused["the data is your own"] = STANDARD_KEYS
    if source != "table":
        unused["the data is not from a table's file"] = TABLE_FILE_KEYS
    if source != "table" and not is_frame(data):
        unused["the data has no named columns"] = ("data.drop", "data.keep", "data.date_order")
    if not train.columns or (source != "table" and not is_frame(data) and not train.columns.kinds):
        unused["this data's columns are not read by their kinds"] = ("data.kinds",)
    if source != "array" or not names_its_arrays(Path(str(config.data.path))):
        unused["the data is not from a file of named arrays"] = ("data.key", "data.unpack")
    if source not in ("array", "python"):
        unused["the data is not an array"] = ("data.neuron_axis",)
    if source != "pictures":
        unused["the data is not from picture files"] = ("data.skip_damaged", "data.split_folders")
    if source == "pictures" and config.data.label != "none":
        unused["pictures are labelled by their subfolders or their dataset.json"] = ("data.label",)
    if source in ("python", "standard") and not is_frame(data):
        unused["the labels come with the data"] = ("data.label",)
    if source in ("pictures", "standard"):
        unused["these images have a known layout"] = ("data.shape", "data.channels")
    if source == "standard":
        unused["these images have a known range"] = ("data.range",)
    return unused


def _by_recording(config: Config, data: Any) -> Reasons:
    unused: Reasons = {
        "the data is your own": STANDARD_KEYS,
        "the data is a recording": ("data.label", "data.kinds", "data.skip_damaged", "data.split_folders", *IMAGE_KEYS),
        "all of a recording is used": ("data.classes", "data.size", "data.per_class"),
    }
    unused["a recording is judged once, at the end"] = ("monitor.samples", "monitor.steps")
    if config.data.held_out:
        unused["a fifth of a recording is held out, unless this is 0"] = ("data.held_out",)
    if data is not None:
        unused["the data is given from Python"] = ("data.path", *TABLE_FILE_KEYS)
    return unused


def _source(config: Config, data: Any) -> str:
    if data is not None:
        return "python"
    return file_kind(Path(config.data.path)) if config.data.path else "standard"


def _by_examples(config: Config, train: Examples) -> Reasons:
    autoencoder = config.autoencoder
    unused: Reasons = {}
    if train.columns:
        unused["the data is a table, and not pictures"] = (*IMAGE_KEYS, "autoencoder.")
    if not autoencoder.latents:
        unused["autoencoder.latents is 0"] = ("autoencoder.",)
    if autoencoder.updates:
        unused["autoencoder.updates is set"] = ("autoencoder.epochs",)
    if autoencoder.latents and not autoencoder.squash:
        unused["these latents are not clipped"] = ("data.clip",)
    if not train.class_shares():
        unused["the data does not have 2 to 100 classes"] = ("network.labels",)
    return unused


def _by_job(config: Config, on_gpu: bool, opens_wandb: bool) -> Reasons:
    unused: Reasons = {}
    if max(config.train.snapshots or [0]) > config.train.updates:
        unused["the run ends before the last of those ages"] = ("train.snapshots",)
    if not on_gpu:
        unused["it is for a GPU"] = ("train.tf32",)
    if config.trainer.get("benchmark"):
        unused["convolutions must be repeatable"] = ("trainer.benchmark",)
    if config.trainer.get("enable_progress_bar"):
        unused["fit has a bar of its own"] = ("trainer.enable_progress_bar",)
    if not opens_wandb:
        unused["fit opens no W&B run of its own"] = WANDB_KEYS
    return unused
