from dataclasses import replace

import torch

from nlm_lightning import Model, load


def test_the_constructor_takes_its_nine_arguments_in_their_released_order(tiny_run):
    model = load(tiny_run)
    made = Model(model.network, model.codec, model.dynamics, 7, model.classes, 3, "print", (0, 255), 1.5)
    assert made.sampling == (model.dynamics, 7, 1.5, 0) and made.history[:4] == (3, model.classes, "print", (0, 255))
    assert torch.equal(replace(made, steps=model.steps, field_gain=None).sample(2), model.sample(2))
