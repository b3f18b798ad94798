"""Measure speed on this machine."""

import argparse
import json
import platform
from collections.abc import Iterator
from pathlib import Path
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
    "synapses",
    "growth",
    "large",
    "million",
)
USUAL_PARTS = ("steps", "update")
PRESET_PARTS = ("default", "best", "fashion", "large")
NEED_A_RUN = ("sampling", "bias", "ordered")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "parts",
        nargs="*",
        metavar="PART",
        help=f"any of {', '.join(PARTS)} (default: steps update); KEY=VALUE changes a preset's run",
    )
    parser.add_argument("--run", type=options.path, help="a trained run, for the parts sampling, bias and ordered")
    parser.add_argument("--json", action="store_true", help="print JSON instead of tables")
    options.add_device(parser)


def run(arguments: argparse.Namespace) -> None:
    """Measure the parts that were asked for, and print a table for each."""
    overrides = [word for word in arguments.parts if "=" in word]
    parts = [word for word in arguments.parts if "=" not in word]
    if not parts:
        parts = list(USUAL_PARTS)
    _check(parts, overrides, arguments.run)

    device = options.choose_device(arguments)
    measurements = _measurements(device, overrides, arguments.run)
    machine = _describe_machine(device)
    tables: dict[str, list[dict[str, Any]]] = {part: [] for part in parts}
    for part, rows in tables.items():
        for row in measurements[part]:
            rows.append(row)
            first_cell = next(iter(row.values()))
            progress.log.info(f"{part}: {first_cell}")

    if arguments.json:
        print(json.dumps({"machine": machine, **tables}, indent=2))
        return
    print(machine)
    for rows in tables.values():
        print()
        print(markdown_table(rows))


def _check(parts: list[str], overrides: list[str], trained_run: Path | None) -> None:
    check_words(overrides)
    if overrides and not any(part in PRESET_PARTS for part in parts):
        raise UserError(f"{overrides[0]} is for the runs of default, best, fashion or large, but none is asked for.")
    for part in parts:
        if part not in PARTS:
            raise UserError(f"There is no part {part}. Did you mean {nearest(part, PARTS)}?")
        if part in NEED_A_RUN and not trained_run:
            raise UserError(f"{part} measures a trained network. Add --run RUN.")


def _measurements(device: str, overrides: list[str], trained_run: Path) -> dict[str, Iterator[dict[str, Any]]]:
    """Return the rows of every part. They are generators, so only those that are read are measured."""
    from nlm_lightning.bench import commands, ordered, sampling, steps, synapses, updates

    return {
        "steps": steps.step_times(device),
        "update": updates.update_times(device),
        "scaling": steps.scaling(device),
        "default": commands.run_times(device, "default", ("auto", "plain"), overrides),
        "best": commands.run_times(device, "best", ("auto",), overrides),
        "fashion": commands.run_times(device, "fashion", ("auto",), overrides),
        "refusals": commands.refusal_times(),
        "triangular": sampling.triangular_bias(device),
        "ordered": ordered.sweep_times(device, trained_run),
        "sampling": sampling.sampling_race(device, trained_run),
        "bias": sampling.bias(device, trained_run),
        "synapses": synapses.step_times(device),
        "growth": synapses.growth(device),
        "large": synapses.large_fit(device, overrides),
        "million": synapses.million(device),
    }


def _describe_machine(device: str) -> str:
    import torch

    if device.startswith("cuda"):
        hardware = torch.cuda.get_device_name(device)
    else:
        instructions = torch.backends.cpu.get_cpu_capability()
        hardware = f"{platform.machine()} {instructions}, {torch.get_num_threads()} threads"
    return f"{hardware}, torch {torch.__version__}"


def markdown_table(rows: list[dict[str, Any]]) -> str:
    """Lay out the rows in columns of even width, under the keys of the first."""
    header = list(rows[0])
    body = []
    for row in rows:
        body.append([_cell(value) for value in row.values()])
    widths = [max(map(len, column)) for column in zip(header, *body, strict=True)]
    rule = ["-" * width for width in widths]
    return "\n".join(_line(cells, widths) for cells in (header, rule, *body))


def _line(cells: list[str], widths: list[int]) -> str:
    padded = [cell.ljust(width) for cell, width in zip(cells, widths, strict=True)]
    return "| " + " | ".join(padded) + " |"


def _cell(value: Any) -> str:
    if value is None:
        return "–"
    if not isinstance(value, float):
        return str(value)
    if value < 100:
        return f"{value:.3g}"
    return f"{value:.1f}"
