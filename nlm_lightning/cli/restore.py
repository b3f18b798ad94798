"""Denoise examples, or fill in what is masked or empty.

Filling also writes OUT-spread, each filled value's standard deviation, and OUT-draws.npy.
"""

import argparse

from nlm_lightning.cli import options
from nlm_lightning.config.ignored import warn_of_words


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_model(parser, steps="steps of the dynamics (default: chosen for the model)")
    parser.add_argument("input", metavar="INPUT", type=options.path, help="a picture, a folder, an array or a table")
    parser.add_argument("overrides", nargs="*", metavar="KEY=VALUE", help="how to read INPUT, such as data.resize=28")
    parser.add_argument("--mask", type=options.path, metavar="FILE", help="white or non-zero where to fill in")
    parser.add_argument("--draws", type=options.numeric(int, least=1), default=8, help="for each gap (default: 8)")
    parser.add_argument("--out", required=True, type=options.path, metavar="FILE", help=".npy, .png, .csv or .parquet")


def run(arguments: argparse.Namespace) -> None:
    from nlm_lightning.errors import UserError
    from nlm_lightning.jobs.folder.opening import open_run
    from nlm_lightning.model import sample_files
    from nlm_lightning.model.ordered.filled_files import save_filled
    from nlm_lightning.model.ordered.filled_frames import masked
    from nlm_lightning.model.ordered.filling import fill
    from nlm_lightning.model.ordered.row_model import RowModel
    from nlm_lightning.model.restoration import restore
    from nlm_lightning.readers.cues_and_masks import read_cues, read_mask
    from nlm_lightning.readers.tables.conversions import numeric_columns

    warn_of_words(arguments.overrides, "restore", "data.")
    model, out = options.load_model(arguments), arguments.out
    kinds = (".npy", ".csv", *[".parquet"] * bool(model.codec.readouts)) if model.codec.columns else (".npy", ".png")
    sample_files.check_target(out, kinds)
    for given in filter(None, (arguments.input, arguments.mask)):
        if given.resolve() in (path.resolve() for path in sample_files.restoration_files(out)):
            raise UserError(f"--out would overwrite {given}. Choose another name.")
    config = open_run(arguments.run).reading_settings(arguments.overrides)
    cues = read_cues(arguments.input, model.codec.shape, model.codec.columns, config, model.value_range)
    if isinstance(model, RowModel):
        columns = model.codec.columns
        if arguments.mask:
            names = list(cues.table.columns) if cues.table else None
            layout = cues.values.new_empty(len(cues.values), len(names or numeric_columns(columns)))
            cues = cues._replace(values=masked(cues.values, read_mask(arguments.mask, layout, config), columns, names))
        print(*save_filled(fill(model, cues.values, arguments.draws, arguments.seed), cues, columns, out), sep="\n")
        return
    mask = arguments.mask and read_mask(arguments.mask, cues.values, config)
    settings = {name: getattr(arguments, name) for name in ("draws", "steps", "seed")}
    restored = restore(model, cues.values, mask, labels=cues.labels, **settings)
    print(*sample_files.save_restoration(restored, cues, model.codec, out), sep="\n")
