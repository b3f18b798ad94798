"""Measure speed on this machine."""

import argparse
import json
import platform
from typing import Any

from nlm_lightning import progress
from nlm_lightning.cli import options
from nlm_lightning.cli.early_checks import check_words
from nlm_lightning.errors import UserError, nearest

PARTS = (
    "steps",
    "update",
    "scaling",
    "default",
    "best",
    "fashion",
    "refusals",
    "triangular",
    "sampling",
    "bias",
    "ordered",
)
NEED_A_RUN = ("sampling", "bias", "ordered")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "parts",
        nargs="*",
        metavar="PART",
        help=f"any of {', '.join(PARTS)} (default: steps update); KEY=VALUE changes a preset's run",
    )
    parser.add_argument("--run", type=options.path, help="the trained run that sampling, bias and ordered measure")
    parser.add_argument("--json", action="store_true", help="print JSON instead of tables")
    options.add_device(parser)


def run(arguments: argparse.Namespace) -> None:
    parts = [word for word in arguments.parts if "=" not in word] or ["steps", "update"]
    check_words(overrides := [word for word in arguments.parts if "=" in word])
    if overrides and not {"default", "best", "fashion"} & set(parts):
        raise UserError(f"{overrides[0]} would change the runs of default, best or fashion, but none is asked for.")
    for part in parts:
        if part not in PARTS:
            raise UserError(f"There is no part {part}. Did you mean {nearest(part, PARTS)}?")
        if part in NEED_A_RUN and not arguments.run:
            raise UserError(f"{part} measures a trained network. Add --run RUN.")

    import torch

    from nlm_lightning.bench import commands, ordered, sampling, steps, updates

    device = options.choose_device(arguments)
    jobs = {
        "steps": steps.step_times(device),
        "update": updates.update_times(device),
        "scaling": steps.scaling(device),
        "default": commands.run_times(device, "default", ("auto", "plain"), overrides),
        "best": commands.run_times(device, "best", ("auto",), overrides),
        "fashion": commands.run_times(device, "fashion", ("auto",), overrides),
        "refusals": commands.refusal_times(),
        "triangular": sampling.triangular_bias(device),
        "ordered": ordered.sweep_times(device, arguments.run),
        "sampling": sampling.sampling_race(device, arguments.run),
        "bias": sampling.bias(device, arguments.run),
    }
    cpu = f"{platform.machine()} {torch.backends.cpu.get_cpu_capability()}, {torch.get_num_threads()} threads"
    machine = f"{torch.cuda.get_device_name(device) if device.startswith('cuda') else cpu}, torch {torch.__version__}"
    tables: dict[str, list[Any]] = {part: [] for part in parts}
    for part, rows in tables.items():
        for row in jobs[part]:
            rows.append(row)
            progress.log.info(f"{part}: {next(iter(row.values()))}")
    print(
        json.dumps({"machine": machine, **tables}, indent=2)
        if arguments.json
        else "\n\n".join([machine, *map(_markdown, tables.values())])
    )


def _markdown(rows: list[dict[str, Any]]) -> str:
    lines = [list(rows[0]), *([_cell(value) for value in row.values()] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    lines.insert(1, ["-" * width for width in widths])
    return "\n".join("| " + " | ".join(map(str.ljust, line, widths)) + " |" for line in lines)


def _cell(value: Any) -> str:
    return (
        "–"
        if value is None
        else f"{value:.3g}"
        if isinstance(value, float) and value < 100
        else f"{value:.1f}"
        if isinstance(value, float)
        else str(value)
    )
