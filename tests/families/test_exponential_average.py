"""The exponential average is corrected by its own age, so the weights of its states always add up to 1."""

import pytest

from nlm_lightning.config.schema import TrainConfig
from nlm_lightning.core.dynamics import Dynamics
from nlm_lightning.core.rule import Gradient
from nlm_lightning.core.team import Team
from nlm_lightning.families.recurrent.model_phase import ExponentialAverage
from tests.harness import random_network

NET = random_network(3)
DYNAMICS = Dynamics()


def sum_of_weights(net, states, weights):
    """In place of ∂E/∂θ: a quantity that is 1 in every state."""
    return Gradient(*(weights.sum().expand_as(part) for part in (net.J, net.b, net.b)))


def average(state=None, **settings):
    train = TrainConfig(**{"chains": 2, "steps": 6, "settle_steps": 2, "spacing": 2, **settings})
    phase = ExponentialAverage(NET, DYNAMICS, train, 0, Team())
    phase.gradient_at = sum_of_weights
    if state is not None:
        phase.load_state_dict(state)
    return phase


def means(phase, updates):
    return [phase(NET, None, DYNAMICS, update).b[0].item() for update in updates]


def test_on_a_trained_machine_and_across_a_resume():
    phase = average()
    assert means(phase, range(500, 503)) == pytest.approx([1, 1, 1])
    resumed = average(phase.state_dict())
    assert means(resumed, range(503, 506)) == means(phase, range(503, 506)) == pytest.approx([1, 1, 1])


@pytest.mark.parametrize("change", [{"alpha": 0.001}, {"spacing": 1}])
def test_after_a_resume_with_other_settings(change):
    phase = average()
    means(phase, range(3))
    assert means(average(phase.state_dict(), **change), range(3, 6)) == pytest.approx([1, 1, 1])


def test_a_checkpoint_that_has_no_count_goes_on_by_the_machines_age():
    phase = average()
    means(phase, range(3))
    state = phase.state_dict()
    del state["decay"]
    assert means(average(state), range(3, 6)) == means(phase, range(3, 6))
