"""Does the training step learn, and is it the rule that the equations give?"""

from dataclasses import replace
from pathlib import Path

import lightning
import pytest
import torch
from lightning.pytorch.loggers import CSVLogger

import nlm_lightning as nlm
from nlm_lightning.analysis.neighbours import nearest
from nlm_lightning.core.dynamics import Dynamics
from nlm_lightning.core.sampling import advance
from nlm_lightning.core.team import Team
from nlm_lightning.families.recurrent.model_phase import PROTOCOLS
from nlm_lightning.families.recurrent.wiring import wire
from nlm_lightning.jobs.folder.opening import load
from nlm_lightning.jobs.folder.run_folder import RunFolder
from nlm_lightning.training.initial_weights import initial_network
from tests.harness import BRIEF, TINY, normal, random_network
from tests.training.habits import QUIET

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def train(currents, settings, preset="paper"):
    """In a Trainer of the user's own, on exactly these currents."""
    data = nlm.ArrayDataModule(currents, batch_size=500)
    data.currents, data.classes = currents, {}
    machine = nlm.LangevinMachine(nlm.configure(preset, overrides=settings))
    lightning.Trainer(accelerator="cpu", max_epochs=-1, **QUIET).fit(machine, data)
    return machine


def test_the_rule_recovers_a_teachers_distribution():
    teacher = nlm.Network(torch.tensor([[0.0, 2.0], [1.5, 0.0]]), torch.tensor([0.3, -0.2]), torch.tensor([2.0, 0.7]))
    axis = torch.linspace(-8, 8, 201)
    points = torch.cartesian_prod(axis, axis)

    def divergence(net):
        truth, model = (torch.log_softmax(-one.energy(points), 0) for one in (teacher, net))
        return float((truth.exp() * (truth - model)).sum())

    drawn = torch.multinomial(
        torch.softmax(-teacher.energy(points), 0), 5000, True, generator=torch.Generator().manual_seed(0)
    )
    settings = {"train": {"updates": 600, "chains": 500, "learning_rate": 0.03, "anneal": 0.5}, "network.gain": 0.1}
    settings |= {"dynamics": {"integrator": "baoab", "dt": 0.15}, "network.learn_precision": True}
    assert divergence(nlm.Network(torch.zeros(2, 2), torch.zeros(2))) > 1
    assert divergence(train(points[drawn], settings).network) < 0.01


def test_one_sgd_update_is_the_gradient_plus_decay_on_j_only():
    data = normal(9, 4, dtype=torch.float32)
    settings = {"optimizer": "sgd", "learning_rate": 0.1, "weight_decay": 0.5, "chains": 6}
    one, two = (train(data, {"train": {**settings, "updates": n}, "dynamics.temperature": 0.5}) for n in (1, 2))
    before = one.network
    assert not torch.equal(before.J, initial_network(wire(one.config.network, 4), one.config.network, 0).J)
    gradient = nlm.contrastive_gradient(before, data, two.model_phase.chains.x, temperature=0.5)
    torch.testing.assert_close(two.network.J, before.J - 0.1 * (gradient.J + 0.5 * before.J))
    torch.testing.assert_close(two.network.b, before.b - 0.1 * gradient.b)


def test_centred_rates_descend_the_gradient_of_the_centred_energy():
    data = normal(9, 4, dtype=torch.float32) + 1
    settings = {"optimizer": "sgd", "learning_rate": 0.1, "weight_decay": 0, "chains": 6, "centre_rates": True}
    one, two = (train(data, {"train": {**settings, "updates": n}}) for n in (1, 2))
    mean = data.tanh().mean(0)
    J, b = one.network.J.requires_grad_(), one.network.field(mean.atanh()).detach().requires_grad_()

    def energy(x):
        return ((x.tanh() - mean) @ J.T + b - x).square().sum(1).mean() / 2

    (energy(data) - energy(two.model_phase.chains.x)).backward()
    torch.testing.assert_close(two.network.J, (J - 0.1 * J.grad).fill_diagonal_(0))
    torch.testing.assert_close(two.network.field(mean.atanh()), b - 0.1 * b.grad)


def test_centring_cannot_change_on_a_resume(nlm):
    nlm("fit", *TINY, "out=run")
    assert "centre_rates was" in nlm("fit", *TINY, "out=run", "train.updates=30", "train.centre_rates=0", expect=2).err


def test_hidden_friction_acts_on_the_data_phase_alone():
    data = normal(9, 4, dtype=torch.float32)
    usual, same, damped = (
        train(data, {"train": {"updates": 1, "hidden_friction": friction}}, "table-recurrent")
        for friction in (None, 0.15, 2)
    )
    assert torch.equal(usual.data_phase.x, same.data_phase.x)
    assert not torch.allclose(usual.data_phase.x, damped.data_phase.x)
    assert torch.equal(usual.model_phase.chains.x, damped.model_phase.chains.x)


def test_a_bottleneck_learns_images_and_its_field_shows_them_without_speckle(nlm):
    small = ("data.resize=8", "data.size=500", "network.hidden=32", "network.bottleneck=16", "train.updates=600")
    nlm(
        "fit", "--config", "pixels", *small, "network.output_precision=4", "sample.field_gain=1", *BRIEF[::2], "out=run"
    )
    model, real = load("run"), RunFolder("run").data(load("run")).held_out.values.flatten(1)
    field, currents = (
        nearest(one.sample(100).flatten(1), real).distance.median() for one in (model, replace(model, field_gain=None))
    )
    shuffled = real.gather(0, normal(*real.shape).argsort(0))  # The right pixels, with no correlation.
    assert field < currents and field < 0.8 * nearest(shuffled, real).distance.median()
    assert model.network.precision[:64].tolist() == pytest.approx([4] * 64)
    assert model.network.precision[67:83].min() >= 12 - 1e-4


def test_masks_and_limits_hold_after_training():
    machine = train(
        0.01 * normal(30, 3),
        {
            "train": {"updates": 30, "precision_learning_rate": 0.05},
            "network": {"hidden": 4, "log_precision_limit": 0.1},
        },
        "table-recurrent",
    )
    J = machine.J.detach()
    assert not J.diagonal().any() and not J[3:, 3:].any()
    assert J[3:, :3].all() and J[:3, 3:].all()
    assert machine.log_precision.abs().max().item() == pytest.approx(0.1)


NET, DYNAMICS = random_network(3), Dynamics()


def protocol(name, **settings):
    config = nlm.configure("paper", overrides={"train": {"protocol": name, "chains": 2, **settings}})
    return PROTOCOLS[name](NET, DYNAMICS, config.train, 0, Team())


def bias_gradient(x):
    return NET.weigh(NET.field(x) - x).mean(0)


@pytest.mark.parametrize(("name", "forgets"), [("pcd", False), ("rdm", True)])
def test_only_rdm_forgets_its_chains(name, forgets):
    usual, disturbed = protocol(name), protocol(name)
    disturbed.chains.x.add_(1)
    assert torch.equal(usual(NET, None, DYNAMICS, 4).J, disturbed(NET, None, DYNAMICS, 4).J) == forgets


def test_each_eighth_of_the_chains_in_turn_forgets_its_past():
    forgotten = {}
    for update in range(18):
        usual, disturbed = (protocol("pcd", chains=16, renew_every=2, settle_steps=3) for _ in range(2))
        disturbed.chains.x.add_(1)
        usual(NET, None, DYNAMICS, update), disturbed(NET, None, DYNAMICS, update)
        if same := (usual.chains.x == disturbed.chains.x).all(1).nonzero().flatten().tolist():
            forgotten[update] = same
    assert forgotten == {update: [update % 16, update % 16 + 1] for update in range(2, 18, 2)}


@pytest.mark.parametrize(
    ("name", "settle_steps", "settled"), [("pcd", 2000, True), ("pcd", 0, False), ("rdm", 2000, False)]
)
def test_renewed_chains_settle_before_they_count(name, settle_steps, settled):
    far = nlm.Network(torch.zeros_like(NET.J), torch.full_like(NET.b, 20))  # Its currents are N(20, 1).
    phase = protocol(name, chains=800, steps=1, renew_every=8000, settle_steps=settle_steps)
    phase(far, None, DYNAMICS, 8000)
    assert phase.chains.x[100:200].mean().item() == pytest.approx(20 * settled, abs=0.5)


def test_the_averages_match_a_plain_loop():
    settings = {"steps": 10, "settle_steps": 4, "spacing": 2, "alpha": 0.3}
    timed, exponential, plain = (protocol(name, **settings) for name in ("time-average", "exponential-average", "pcd"))
    mean = weight = 0
    for update in range(2):
        seen = []
        for step in range(10):
            advance(NET, plain.chains, DYNAMICS, plain.noise, range(10 * update + step, 10 * update + step + 1))
            if step + 1 in (6, 8, 10):
                seen.append(bias_gradient(plain.chains.x))
                mean, weight = 0.7 * mean + 0.3 * seen[-1], 0.7 * weight + 0.3
        torch.testing.assert_close(timed(NET, None, DYNAMICS, update).b, sum(seen) / 3)
        torch.testing.assert_close(exponential(NET, None, DYNAMICS, update).b, mean / weight)


def test_the_warm_up_leaves_out_the_onsager_term():
    phase = protocol("pcd", steps=3, warmup_steps=2)
    x = phase.chains.x.clone()
    for force in (lambda x: NET.weigh(NET.field(x) - x),) * 2 + (NET.force,):
        x = x + 0.01 * force(x)
    phase(NET, None, replace(DYNAMICS, temperature=0), 0)
    torch.testing.assert_close(phase.chains.x, x)


def test_the_stale_field_is_one_step_old():
    phase = protocol("pcd", steps=3)
    x = phase.chains.x.clone()
    old = NET.field(x)
    for _ in range(3):
        force = NET.weigh(NET.field(x) - x) - (1 - x.tanh() ** 2) * (NET.weigh(old - x) @ NET.J)
        old, x = NET.field(x), x + 0.01 * force
    phase(NET, None, replace(DYNAMICS, temperature=0, stale_field=True), 0)
    torch.testing.assert_close(phase.chains.x, x)


def test_the_public_pieces_work_in_a_users_own_trainer():
    data = nlm.LatentDataModule(nlm.MNISTDataModule(size=40, batch_size=8), nlm.AutoencoderConfig(3, 8, updates=3))
    machine = nlm.LangevinMachine(nlm.configure(overrides={"sample.steps": 10, "train.chains": 4}))
    callbacks = [
        nlm.EnergyMonitor(2),
        nlm.AAIMonitor(4, chains=8),
        nlm.SpectrumMonitor(),
        nlm.MixingMonitor(),
        nlm.SampleMonitor(),
    ]
    logger = CSVLogger("logs")
    trainer = lightning.Trainer(accelerator="cpu", max_steps=6, callbacks=callbacks, **{**QUIET, "logger": logger})
    trainer.fit(machine, data)
    assert trainer.global_step == machine.model.age == 6
    assert {"aai/error_held_out", "spectrum/radius", "mixing/time"} <= set(trainer.callback_metrics)
    assert callbacks[-1].latest.shape == (64, 28, 28)
    assert "spectrum/radius" in Path(logger.experiment.metrics_file_path).read_text()


def test_a_model_taken_during_training_does_not_change_afterwards():
    machine = train(normal(9, 4), {"train.updates": 1, "train.chains": 2})
    net = machine.network
    machine.J.data.zero_(), machine.b.data.zero_()
    assert net.J.any() and net.b.any()


@pytest.mark.parametrize("name", ["pcd", "time-average", "exponential-average"])
def test_both_phases_take_the_onsager_term_for_a_hidden_neurons_error(name):
    data = normal(9, 4, dtype=torch.float32)
    settings = {"optimizer": "sgd", "learning_rate": 0.1, "weight_decay": 0, "anneal": 0, "hidden_error": "onsager"}
    settings |= {"protocol": name, "chains": 6, "steps": 4, "settle_steps": 2, "spacing": 2, "alpha": 1}
    one, two = (train(data, {"train": {**settings, "updates": n}, "network.hidden": 3}) for n in (1, 2))
    net = one.network

    def onsager_term(x):
        return (net.field(x) - x - net.force(x)).mean(0)[4:]

    step = onsager_term(torch.cat([data, two.data_phase.x], 1)) - onsager_term(two.model_phase.chains.x)
    torch.testing.assert_close(two.network.b[4:], net.b[4:] - 0.1 * step)


def test_momentum_keeps_that_share_of_the_last_step():
    data = normal(9, 4, dtype=torch.float32)
    settings = {"optimizer": "sgd", "learning_rate": 0.1, "chains": 6}
    first, plain, carried = (
        train(data, {"train": {**settings, "updates": n, "momentum": momentum}}).network.b
        for n, momentum in ((1, None), (2, None), (2, 0.3))
    )
    torch.testing.assert_close(carried, plain + 0.3 * first)  # The biases start at 0.


@pytest.mark.parametrize(("momentum", "beta"), [(0.2, 0.2), ("null", 0.9)])
def test_a_resume_takes_the_new_momentum_and_not_the_checkpoints(nlm, momentum, beta):
    for updates, value, expected in ((3, 0.6, 0.6), (4, momentum, beta)):
        nlm("fit", *TINY, "out=run", f"train.updates={updates}", f"train.momentum={value}")
        saved = torch.load(max(Path("run/checkpoints").glob("update-*.ckpt")), weights_only=True)
        assert {group["betas"][0] for group in saved["optimizer_states"][0]["param_groups"]} == {expected}
