"""The verdict on rows, for samples whose nature is known."""

import torch

from nlm_lightning.codecs.choosing import direct_codec
from nlm_lightning.config.schema import DataConfig
from nlm_lightning.data.loading import split_python
from nlm_lightning.evaluation.rows import evaluate_rows
from tests.ordered import customers


def test_new_rows_pass_and_copies_and_shuffled_columns_do_not():
    frame = customers(1200).assign(
        noise=lambda rows: (rows.index * 7919 % 1201).astype(float), more=customers(1200, 1).spend
    )
    split = split_python(frame, None, DataConfig(size=400), all_columns=True)
    train, (held_out, new), codec = split.train.values, split.held_out.values.chunk(2), direct_codec(split.train, 0)
    nudged = train + torch.tensor([0, 0, 0, 0, 0.01, 0, 0])
    shuffled = torch.stack([column.roll(at) for at, column in enumerate(new.T)], 1)
    verdicts = [evaluate_rows(rows, codec, train, held_out).verdict()[0] for rows in (new, train, nudged, shuffled)]
    assert verdicts == ["generalising", "copying", "copying", "separated"]
