"""Which settings one `fit` has no use for, given its data and its devices."""

from pathlib import Path

from nlm_lightning.config.ignored import Unused, unused_in_training
from nlm_lightning.config.schema import Config
from nlm_lightning.readers.arrays.examples_and_labels import names_its_arrays
from nlm_lightning.readers.examples import Examples
from nlm_lightning.readers.file_kinds import file_kind

TABLE_FILE_KEYS = tuple(f"data.{name}" for name in ("header", "encoding", "delimiter", "decimal", "sheet"))
IMAGE_KEYS = tuple(f"data.{name}" for name in ("resize", "grey", "range", "shape", "channels", "clip"))
STANDARD_KEYS = ("data.name", "data.mirror", "data.timeout")
SELECTION_KEYS = ("data.path", "data.classes", "data.size", "data.per_class")
ARRAY_KEYS = ("data.shape", "data.channels")


def unused_in_fit(
    config: Config, train: Examples, *, from_python: bool, on_gpu: bool, opens_wandb: bool, has_frame: bool = False
) -> Unused:
    path, autoencoder, is_table = config.data.path, config.autoencoder, bool(train.columns)
    source = "python" if from_python else file_kind(Path(path)) if path else "standard"
    has_names = source == "array" and names_its_arrays(Path(str(path)))
    late = max(config.train.snapshots or [0]) > config.train.updates
    cases = [
        (from_python, "all the data given from Python is used; choose from it before you pass it", SELECTION_KEYS),
        (source != "standard", "the data is your own", STANDARD_KEYS),
        (source != "table", "the data is not from a table's file", TABLE_FILE_KEYS),
        (source != "table" and not has_frame, "the data has no named columns", ("data.drop", "data.keep")),
        (not (config.network.ordered and is_table), "only an ordered network's columns have kinds", ("data.kinds",)),
        (not has_names, "the data is not from a file of named arrays", ("data.key",)),
        (source not in ("array", "python"), "the data is not an array", ("data.neuron_axis",)),
        (source != "pictures", "the data is not from picture files", ("data.skip_damaged",)),
        (
            source == "pictures" and config.data.label != "none",
            "pictures are labelled by their subfolders or their dataset.json",
            ("data.label",),
        ),
        (source in ("python", "standard") and not has_frame, "the labels come with the data", ("data.label",)),
        (source in ("pictures", "standard"), "these images have a known layout", ARRAY_KEYS),
        (source == "standard", "these images have a known range", ("data.range",)),
        (is_table, "the data is a table", (*IMAGE_KEYS, "autoencoder.")),
        (not autoencoder.latents, "autoencoder.latents is 0", ("autoencoder.",)),
        (autoencoder.updates, "autoencoder.updates is set", ("autoencoder.epochs",)),
        (autoencoder.latents and not autoencoder.squash, "these latents are not clipped", ("data.clip",)),
        (config.network.ordered, "readouts are not clipped", ("data.clip",)),
        (not train.class_shares(), "the data does not have 2 to 100 classes", ("network.labels",)),
        (late, "the run ends before the last of those ages", ("train.snapshots",)),
        (not on_gpu, "it is for a GPU", ("train.tf32",)),
        (config.trainer.get("benchmark"), "convolutions must be repeatable", ("trainer.benchmark",)),
        (config.trainer.get("enable_progress_bar"), "fit has a bar of its own", ("trainer.enable_progress_bar",)),
        (
            not opens_wandb,
            "fit opens no W&B run of its own",
            ("wandb.project", "wandb.entity", "wandb.name", "wandb.tags"),
        ),
    ]
    unused = {reason: keys for applies, reason, keys in cases if applies}
    return {**unused, **unused_in_training(config, is_table, train.has_gaps)}
