"""Denoise examples, or fill in what is masked or empty.

Filling writes two more files. OUT-spread has each filled value's standard deviation, and OUT-draws.npy has the draws.
"""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

from nlm_lightning import overwriting
from nlm_lightning.cli import options
from nlm_lightning.config.ignored import warn_of_words
from nlm_lightning.config.schema import DataConfig
from nlm_lightning.errors import UserError

if TYPE_CHECKING:
    from nlm_lightning.model.model import Model
    from nlm_lightning.readers.cues_and_masks import Cues


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the model, the examples to restore, and what to fill in."""
    options.add_model(parser, steps="steps of the dynamics (default: chosen for the model)")
    parser.add_argument("input", metavar="INPUT", type=options.path, help="a picture, a folder, an array or a table")
    parser.add_argument("overrides", nargs="*", metavar="KEY=VALUE", help="how to read INPUT, such as data.resize=28")
    parser.add_argument(
        "--mask",
        type=options.path,
        metavar="FILE",
        help="a picture or array that is white or non-zero where to fill in",
    )
    parser.add_argument("--neurons", metavar="A,B,…", help="a recording's neurons to predict from the others")
    parser.add_argument(
        "--draws", type=options.numeric(int, least=1), default=8, help="how many times to draw each gap (default: 8)"
    )
    parser.add_argument("--out", required=True, type=options.path, metavar="FILE", help=".npy, .png, .csv or .parquet")


def run(arguments: argparse.Namespace) -> None:
    """Read the examples as the model's own data was read, restore them, and print the files that were written."""
    from nlm_lightning.codecs.recordings.codec import RecordingCodec
    from nlm_lightning.jobs.folder.opening import open_run
    from nlm_lightning.readers.cues_and_masks import read_cues

    warn_of_words(arguments.overrides, "restore", "data.")
    model = options.load_model(arguments)
    if isinstance(model.codec, RecordingCodec):
        print(*_predict_neurons(arguments, model), sep="\n")
        return
    if arguments.neurons:
        raise UserError("--neurons is for a model of a recording in time. Use --mask.")
    _check_out(arguments, model)
    reading = open_run(arguments.run).reading_settings(arguments.overrides)
    cues = read_cues(arguments.input, model.codec.shape, model.codec.columns, reading, model.value_range)
    if model.codec.keeps_all_columns:
        written = _fill_rows(arguments, model, cues, reading)
    else:
        written = _restore_arrays(arguments, model, cues, reading)
    print(*written, sep="\n")


def _check_out(arguments: argparse.Namespace, model: "Model") -> None:
    from nlm_lightning.outputs.restored_files import RestoredFiles
    from nlm_lightning.outputs.sample_files import check_target

    suffixes = [".npy", ".csv" if model.codec.columns else ".png"]
    if model.codec.keeps_all_columns:
        suffixes.append(".parquet")
    check_target(arguments.out, tuple(suffixes))
    overwriting.refuse(RestoredFiles.beside(arguments.out))


def _predict_neurons(arguments: argparse.Namespace, model: "Model") -> list[Path]:
    from nlm_lightning.config.loading import configure
    from nlm_lightning.families.in_time.sampler import RecordingSampler
    from nlm_lightning.model.recordings import predict_neurons, read_like
    from nlm_lightning.outputs.restored_files import RestoredFiles
    from nlm_lightning.outputs.sample_files import check_target
    from nlm_lightning.outputs.trial_files import SUFFIXES, save_trials

    if arguments.mask or not arguments.neurons:
        raise UserError("A recording takes no mask. Name the neurons to predict from the others with --neurons A,B.")
    check_target(arguments.out, SUFFIXES)
    targets = RestoredFiles.beside(arguments.out)
    overwriting.refuse(targets)
    sampler = model.sampler
    assert isinstance(sampler, RecordingSampler)
    reading = configure(overrides=arguments.overrides).data
    recording = read_like(sampler.codec, model.data_settings, arguments.input, reading)
    neurons = [name.strip() for name in arguments.neurons.split(",")]
    predicted = predict_neurons(sampler, recording, neurons, arguments.draws, arguments.seed)
    for path, trials in zip(targets, predicted, strict=True):
        save_trials(path, sampler.codec, [trials], len(trials))
    return list(targets)


def _restore_arrays(arguments: argparse.Namespace, model: "Model", cues: "Cues", reading: DataConfig) -> list[Path]:
    from nlm_lightning.model.restoration import restore
    from nlm_lightning.outputs.restored_files import save_restoration
    from nlm_lightning.readers.cues_and_masks import read_mask

    mask = read_mask(arguments.mask, cues.values, reading) if arguments.mask else None
    restored = restore(
        model, cues.values, mask, labels=cues.labels, draws=arguments.draws, steps=arguments.steps, seed=arguments.seed
    )
    return save_restoration(restored, cues, model.codec, arguments.out)


def _fill_rows(arguments: argparse.Namespace, model: "Model", cues: "Cues", reading: DataConfig) -> list[Path]:
    """A mask is laid out as the file is, which may have other columns than the model."""
    from nlm_lightning.model.masks import masked_rows
    from nlm_lightning.outputs.filled_tables import save_filled
    from nlm_lightning.readers.cues_and_masks import read_mask
    from nlm_lightning.readers.tables.conversions import numeric_columns

    columns = model.codec.columns
    assert columns is not None
    if arguments.mask:
        names = list(cues.table.columns) if cues.table else None
        layout = cues.values.new_empty(len(cues.values), len(names or numeric_columns(columns)))
        mask = read_mask(arguments.mask, layout, reading)
        cues = cues._replace(values=masked_rows(cues.values, mask, columns, names))
    filled = model.sampler.fill(cues.values, cues.values.isnan(), arguments.draws, arguments.seed)
    return save_filled(filled, cues, columns, arguments.out)
