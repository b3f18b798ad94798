"""Draw fresh samples: pictures, rows that meet conditions, or trials of a recording."""

import argparse

from nlm_lightning.cli import options
from nlm_lightning.cli.conditions import from_words


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the model, the conditions on the samples, and the file to write."""
    options.add_model(parser)
    parser.add_argument(
        "--n", type=options.numeric(int, least=1), default=64, help="how many samples to draw (default: 64)"
    )
    parser.add_argument("--label", help="draw this class only")
    parser.add_argument(
        "--given",
        action="append",
        default=[],
        metavar="COLUMN=VALUE",
        help="draw only rows with this value, or in the range COLUMN=LOW..HIGH; may be repeated",
    )
    parser.add_argument(
        "--bins", type=options.numeric(int, least=1), help="for a recording, the number of time bins in each trial"
    )
    parser.add_argument(
        "--inputs", type=options.path, metavar="FILE", help="for a recording, the stimulus from the first bin on"
    )
    parser.add_argument(
        "--start", type=options.path, metavar="FILE", help="for a recording, the first bins, which the samples continue"
    )
    parser.add_argument(
        "--out",
        required=True,
        type=options.path,
        metavar="FILE",
        help="a .npy, .png, .csv or .parquet file, or a .gif to watch the samples form",
    )


def run(arguments: argparse.Namespace) -> None:
    """Draw, write, and print the file's name."""
    from nlm_lightning.families.sampler import Conditions
    from nlm_lightning.model.recordings import in_time
    from nlm_lightning.outputs.sample_files import save_samples

    model = options.load_model(arguments)
    given = Conditions(arguments.label, from_words(arguments.given, model.codec.columns))
    given = in_time(given, model.codec, model.data_settings, arguments.bins, arguments.inputs, arguments.start)
    save_samples(model, arguments.out, arguments.n, arguments.seed, arguments.steps, given)
    print(arguments.out)
