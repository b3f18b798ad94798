"""Putting a model to work on the user's examples: encoding, decoding, classes and novelty."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import torch
from torch import Tensor

from nlm_lightning import progress
from nlm_lightning.codecs.frames import as_frame
from nlm_lightning.compat.released_names import are_bare_codes
from nlm_lightning.config.schema import DataConfig
from nlm_lightning.errors import UserError
from nlm_lightning.families.sampler import Assessment
from nlm_lightning.ram import rows_at_once
from nlm_lightning.readers.arrays.python_objects import as_numpy
from nlm_lightning.readers.new_examples import read_new_examples
from nlm_lightning.readers.tables.conversions import numeric_columns

if TYPE_CHECKING:
    from nlm_lightning.model.model import Model

EXAMPLES_AT_ONCE = 1024


def read(model: "Model", examples: Any) -> Tensor:
    """Return the examples as the codec takes them. Pictures are resized and scaled as the training data was."""
    model.codec.require_separate_examples()
    settings = model.data_settings or {}
    reading = DataConfig(resize=settings.get("resize"), range=settings.get("range"))
    return read_new_examples(examples, model.codec.shape, model.codec.columns, reading, model.value_range).values


@torch.no_grad()
def encode(model: "Model", values: Tensor) -> Tensor:
    sampler = model.sampler
    return torch.cat([sampler.encode(block) for block in _blocks(values, "Encoding")])


def decode(model: "Model", currents: Any) -> Any:
    """Return a tensor, or a DataFrame for a table whose columns are not all numbers."""
    model.codec.require_separate_examples()
    x = currents if isinstance(currents, Tensor) else torch.tensor(as_numpy(currents))
    widths = model.sampler.state_widths
    if x.ndim != 2 or x.shape[1] not in widths:
        raise UserError(f"decode takes what encode gives, of shape (n, {widths[0]}), not {tuple(x.shape)}.")
    values = model.sampler.decode(x)
    if are_bare_codes(x):
        return values
    columns = model.codec.columns
    if columns and columns.kinds and len(numeric_columns(columns)) < len(columns.names):
        return as_frame(columns, values)
    return model.codec.as_array(values)


@torch.no_grad()
def assess(model: "Model", values: Tensor) -> Assessment:
    """Return the sampler's assessment in float32, from blocks of bounded memory."""
    sampler = model.sampler
    parts = [sampler.assess(block) for block in _blocks(values, "Scoring")]
    novelty = torch.cat([part.novelty for part in parts]).float()
    probabilities = [part.probabilities for part in parts if part.probabilities is not None]
    return Assessment(novelty, torch.cat(probabilities).float() if probabilities else None)


def classify(model: "Model", examples: Any) -> Tensor:
    if reason := model.sampler.why_no_classes():
        raise UserError(reason)
    probabilities = assess(model, read(model, examples)).probabilities
    if probabilities is None:
        raise UserError("This model cannot classify.")
    return probabilities


def _blocks(values: Tensor, description: str) -> Iterator[Tensor]:
    with progress.task(description, len(values)) as task:
        for block in values.split(rows_at_once(values.shape[1:].numel(), EXAMPLES_AT_ONCE)):
            yield block
            task.advance(len(block))
