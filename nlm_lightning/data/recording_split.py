"""Holding out whole trials of a recording, or long blocks of it."""

import itertools
from dataclasses import replace
from typing import Any

from nlm_lightning.config.schema import DataConfig
from nlm_lightning.data.split import Split
from nlm_lightning.errors import UserError
from nlm_lightning.readers.examples import Examples
from nlm_lightning.readers.recordings.reading import open_recording
from nlm_lightning.readers.recordings.recording import Piece
from nlm_lightning.readers.recordings.timeline import TRIAL_TIME

ONE_IN = 5
BLOCKS = 50
FEWEST_BLOCKS = 10
SHORTEST_BLOCK = 300
FEWEST_BINS = 20


def split_recording(source: Any, config: DataConfig, hold_out: bool) -> Split:
    """Holds out every fifth trial. With fewer than five trials, it holds out every fifth block of them."""
    opened = open_recording(source, config, may_lack=not hold_out)
    name = opened.recording.name
    pieces = opened.pieces
    trials = sorted({piece.trial for piece in pieces})
    if hold_out:
        _require_enough(pieces, len(trials), name, config)
    is_cut = False
    if not hold_out or not config.held_out:
        train = pieces
        held_out: list[Piece] = []
    elif len(trials) >= ONE_IN or config.inputs == TRIAL_TIME:
        chosen = set(trials[ONE_IN - 1 :: ONE_IN] or trials[-1:])
        train = [piece for piece in pieces if piece.trial not in chosen]
        held_out = [piece for piece in pieces if piece.trial in chosen]
    else:
        is_cut = True
        train, held_out = _split_blocks(pieces)
    split = Split(name, opened.examples(train, is_cut), replace(opened.examples(held_out, is_cut), notes=[]))
    if hold_out:
        _require_variation(split.train, name)
    return split


def _split_blocks(pieces: list[Piece]) -> tuple[list[Piece], list[Piece]]:
    """The stretches to train on, and the blocks between them that are held out."""
    bins = sum(piece.length for piece in pieces)
    long_enough = bins // SHORTEST_BLOCK // ONE_IN * ONE_IN
    count = max(FEWEST_BLOCKS, min(BLOCKS, long_enough))
    blocks = [block for piece in pieces for block in _cut(piece, bins // count)]
    train: list[Piece] = []
    held_out = []
    for number, block in enumerate(blocks, 1):
        if number % ONE_IN == 0:
            held_out.append(block)
        elif train and train[-1].trial == block.trial and train[-1].stop == block.start:
            train[-1] = train[-1]._replace(stop=block.stop)
        else:
            train.append(block)
    return train, held_out


def _cut(piece: Piece, length: int) -> list[Piece]:
    """Equal blocks that are at least this long, if the piece is."""
    count = max(1, piece.length // length)
    edges = [piece.start + piece.length * index // count for index in range(count + 1)]
    return [Piece(piece.trial, start, stop) for start, stop in itertools.pairwise(edges)]


def _require_enough(pieces: list[Piece], trials: int, name: str, config: DataConfig) -> None:
    bins = sum(piece.length for piece in pieces)
    if bins < FEWEST_BINS or all(piece.length == 1 for piece in pieces):
        longest = max(piece.length for piece in pieces)
        raise UserError(
            f"{name} is too short to learn from: it has {bins:,} bins, and at most {longest:,} in a row. "
            "Check data.time_axis, or data.bin and data.sampling_rate."
        )
    if config.inputs == TRIAL_TIME and trials == 1:
        raise UserError(
            f"data.inputs={TRIAL_TIME} needs several trials that repeat one stimulus, but {name} is a single one. "
            "Remove the setting, or give the stimulus in a file."
        )


def _require_variation(train: Examples, name: str) -> None:
    if (train.values.amin(0) == train.values.amax(0)).all():
        raise UserError(f"No neuron of {name} ever changes in the bins to train on, so there is nothing to learn.")
