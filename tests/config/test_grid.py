"""Reading a sweep's grid."""

import numpy as np
import pytest

from nlm_lightning.config.grid import combinations_of, combinations_of_words
from nlm_lightning.config.loading import configure
from nlm_lightning.errors import UserError


def test_each_combination_has_the_settings_that_fit_would_take():
    words = ["data.classes=[1,3],[4,9]", "train.steps=2,1e1", "wandb.notes='a, b'", "out=x,y"]
    axes, configs = combinations_of_words(["pixels"], words)
    assert axes == ["data.classes", "train.steps"]
    shared = {"wandb.notes": "a, b", "out": "x,y"}
    points = [{"data.classes": classes, "train.steps": steps} for classes in ([1, 3], [4, 9]) for steps in (2, 10)]
    assert configs == [configure("pixels", overrides=shared | point) for point in points]
    grid = {"data": {"classes": [[1, 3], (4, 9)]}, "train.steps": np.array([2, 10])}
    assert combinations_of(configure("pixels", overrides=shared), grid) == (axes, configs)


@pytest.mark.parametrize(
    ("word", "message"),
    [
        ("train.step=2,10", "Did you mean train.steps"),
        ("train.steps=2,ten", "must be a number"),
        ("train.steps=2,", "empty value"),
        ("train.learning_rate=1e-3,0.001", "twice"),
        ("network.activation=tanh,tahn", "the trial with network.activation=tahn"),
        ("data.path=missing.csv", "no file"),
    ],
)
def test_a_mistake_in_any_combination_is_refused(word, message):
    with pytest.raises(UserError, match=message):
        combinations_of_words([], [word])
