from dataclasses import replace

import torch

from nlm_lightning import Model, load


def test_the_constructor_takes_its_nine_arguments_in_their_released_order(tiny_run):
    model = load(tiny_run)
    made = Model(model.network, model.codec, model.dynamics, 7, model.classes, 3, "print", (0, 255), 1.5)
    assert made.sampling == (model.dynamics, 7, 1.5, 0) and made.history[:4] == (3, model.classes, "print", (0, 255))
    assert torch.equal(replace(made, steps=model.steps, field_gain=None).sample(2), model.sample(2))


def test_the_released_methods_that_have_moved_still_answer(tiny_run):
    model = load(tiny_run)
    (chains,) = model.evolve(range(5), [model.steps], label=3)
    assert model.labels_of(chains.x) == ["3"] * 5 and int(model.clamped.sum()) == len(model.classes)
    assert model.as_examples([[0.5]]).dtype == torch.float32 and not hasattr(model, "no_such_name")
