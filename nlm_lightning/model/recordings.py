"""What users give a model of a recording: other recordings, a stimulus, a start, and neurons to predict."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import torch
from torch import Tensor
from torch.nn.utils.rnn import pad_sequence

from nlm_lightning.codecs.codec import BLOCK, Codec
from nlm_lightning.codecs.recordings.codec import RecordingCodec, SpikeCodec, timeline_of
from nlm_lightning.config.schema import DataConfig
from nlm_lightning.errors import UserError, listed
from nlm_lightning.families.in_time.prediction import predict
from nlm_lightning.families.in_time.sampler import RecordingSampler
from nlm_lightning.families.sampler import Conditions, Restoration
from nlm_lightning.model.masks import as_mask
from nlm_lightning.readers.arrays.python_objects import as_numpy
from nlm_lightning.readers.examples import Examples
from nlm_lightning.readers.recordings.reading import read_recording
from nlm_lightning.readers.recordings.recording import numbered
from nlm_lightning.readers.recordings.stimulus import read_stimulus
from nlm_lightning.readers.recordings.timeline import MOST_COUNT, TRIAL_TIME

LAYOUT = ("time_axis", "neuron_axis", "bin", "sampling_rate", "keep", "drop")
STRETCH = 64
PROBES = 50
Settings = dict[str, Any] | None


def in_time(
    given: Conditions, codec: Codec, trained_on: Settings, bins: int | None, inputs: Any, start: Any
) -> Conditions:
    """Add the conditions that only a recording has. `inputs` and `start` are arrays or files."""
    if bins is None and inputs is None and start is None:
        return given
    if not isinstance(codec, RecordingCodec):
        raise UserError("bins, inputs and start are for a model of a recording in time. See data.time_axis.")
    if isinstance(start, str | Path):
        start = _of_equal_length(read_like(codec, trained_on, Path(start).expanduser(), DataConfig()), start)
    elif start is not None:
        start = as_trials(codec, start)
        if start.isnan().any():
            raise UserError("The start has gaps. Give whole bins.")
    return replace(given, bins=bins, stimulus=as_stimulus(codec, inputs), start=start)


def as_stimulus(codec: RecordingCodec, inputs: Any) -> Tensor | None:
    if inputs is None:
        return None
    if not codec.coder.stimulus_channels:
        raise UserError("This model was trained without a stimulus, so it takes none. See data.inputs.")
    source = Path(inputs).expanduser() if isinstance(inputs, str) else inputs
    return read_stimulus(source, codec.coder.stimulus_channels)


def as_trials(codec: RecordingCodec, given: Any) -> Tensor:
    """An array like those of `sample`, or one trial of it, as float32 (trials, bins, neurons)."""
    values = torch.tensor(as_numpy(given)).float()
    neurons = codec.shape[0]
    if values.ndim not in (2, 3) or values.shape[-1] != neurons or not values.numel():
        raise UserError(f"The model takes trials × bins × {neurons} neurons, not the shape {tuple(values.shape)}.")
    known = values.nan_to_num(0.0, torch.inf, -torch.inf)
    if not known.isfinite().all():
        raise UserError("The recording has an infinite value.")
    if isinstance(codec, SpikeCodec) and not torch.equal(known, known.round().clamp(0, MOST_COUNT)):
        raise UserError("The model is of counts of spikes, but this recording has other numbers.")
    return values.view(-1, *values.shape[-2:])


def read_like(codec: RecordingCodec, trained_on: Settings, path: Path, asked: DataConfig) -> Examples:
    """Read a file with the model's neurons, and with the stimulus that `asked` names.

    Unless `asked` says how it is laid out, it is taken to be like the training data, or else like what `sample` writes.
    """
    inputs = TRIAL_TIME if codec.coder.trial_bins else asked.inputs
    asked = replace(asked, inputs=inputs)
    if asked.is_recording:
        return _read(codec, path, asked)
    own = {name: (trained_on or {}).get(name) for name in LAYOUT}
    layouts: list[dict[str, Any]] = [own, {"time_axis": 1, "neuron_axis": 2}, {"time_axis": 0, "neuron_axis": 1}]
    refusals = []
    for layout in layouts:
        try:
            return _read(codec, path, replace(asked, **layout))
        except UserError as refusal:
            refusals.append(refusal)
    raise UserError(f"{refusals[0]}\nIf {path} is laid out in another way, add data.time_axis and data.neuron_axis.")


def _read(codec: RecordingCodec, path: Path, config: DataConfig) -> Examples:
    names = codec.columns.names
    if config.time_axis is None:  # In a list of spikes, a unit that is silent does not appear.
        config = replace(config, keep=names, drop=None)
    found = read_recording(path, config)
    if found.columns and found.columns.names == numbered(len(names)):  # An array does not name its neurons.
        found = replace(found, columns=codec.columns)
    return codec.with_own_neurons(found)


def with_usual_stimulus(codec: RecordingCodec, recording: Examples) -> Examples:
    """If all training trials had one stimulus, a recording that names none is taken to repeat it."""
    timeline = timeline_of(recording)
    usual = codec.usual_stimulus.cpu()
    if timeline.stimulus is not None or max(timeline.lengths) > len(usual):
        return recording
    return replace(recording, timeline=replace(timeline, stimulus=usual[timeline.times()]))


def share_trained_on(recording: Examples, train: Examples) -> float:
    """The share of some short stretches of a recording that are also in the training data. Quiet ones prove nothing."""
    weights = torch.rand(train.values.shape[1], dtype=torch.float64, generator=torch.Generator().manual_seed(0))
    theirs, ours = [_digests(examples.values, weights) for examples in (recording, train)]
    telling = [stretch for stretch in theirs.split(STRETCH) if len(stretch.unique()) > STRETCH // 8]
    probes = telling[:: 1 + len(telling) // PROBES]
    known = ours.numpy().tobytes()
    return sum(probe.numpy().tobytes() in known for probe in probes) / max(1, len(probes))


def _digests(values: Tensor, weights: Tensor) -> Tensor:
    """One number for each bin."""
    return torch.cat([(block * weights).sum(1).float() for block in values.split(BLOCK)])


def _of_equal_length(recording: Examples, name: str | Path) -> Tensor:
    timeline = timeline_of(recording)
    if len(set(timeline.lengths)) > 1:
        raise UserError(f"The trials in {name} differ in length. A start needs them all equally long.")
    return torch.stack(timeline.trials(recording.values)).float()


def restore_trials(
    sampler: RecordingSampler, values: Any, mask: Any, inputs: Any, draws: int, seed: int
) -> Restoration:
    """Predict what is NaN or masked. A mask has the shape of the trials, of one trial, or of one bin."""
    trials = as_trials(sampler.codec, values)
    if mask is not None:
        marks = as_mask(mask)
        if marks.shape not in (trials.shape, trials.shape[1:], trials.shape[2:]):
            raise UserError(f"The mask has shape {tuple(marks.shape)}, but the trials have {tuple(trials.shape)}.")
        trials = trials.masked_fill(marks, torch.nan)
    if not trials.isnan().any():
        raise UserError("Nothing is missing. Mask the neurons to predict, or set them to NaN.")
    return predict(sampler, trials, as_stimulus(sampler.codec, inputs), draws, seed)


def predict_neurons(
    sampler: RecordingSampler, recording: Examples, neurons: Sequence[str], draws: int, seed: int
) -> Restoration:
    """Predict the named neurons from the others. Trials that are shorter than the longest end in NaN."""
    codec = sampler.codec
    names = codec.columns.names
    if unknown := [name for name in neurons if name not in names]:
        raise UserError(f"There is no neuron {listed(unknown)}. The model has {listed(names)}.")
    recording = codec.conforming_examples(with_usual_stimulus(codec, recording))
    timeline = timeline_of(recording)
    trials = pad_sequence(list(timeline.trials(recording.values)), batch_first=True).float()
    trials[..., [names.index(name) for name in neurons]] = torch.nan
    stimulus = None
    if timeline.stimulus is not None:
        stimulus = pad_sequence(list(timeline.trials(timeline.stimulus)), batch_first=True)
    predicted = predict(sampler, trials, stimulus, draws, seed)
    is_padding = torch.arange(trials.shape[1]) >= torch.tensor(timeline.lengths)[:, None]
    return Restoration(*(part.masked_fill_(is_padding[..., None], torch.nan) for part in predicted))
