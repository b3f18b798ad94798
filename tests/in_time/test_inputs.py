"""Input neurons, counts, and the traces of a recording, each against autograd, a closed form or brute force."""

import itertools

import pytest
import torch

import nlm_lightning
from nlm_lightning.codecs.recordings.codec import SignalCodec, SpikeCodec
from nlm_lightning.config.schema import NetworkConfig
from nlm_lightning.core import sampling
from nlm_lightning.core.dynamics import Dynamics, chain_numbers
from nlm_lightning.core.noise import Noise
from nlm_lightning.core.readouts.groups import Count
from nlm_lightning.core.readouts.readouts import Readouts
from nlm_lightning.core.rule import energy_gradient, local_rule
from nlm_lightning.families.in_time.running import Runs
from nlm_lightning.families.ordered import spike_sampler
from nlm_lightning.families.ordered.inference import settle
from nlm_lightning.families.ordered.network import OrderedNetwork
from nlm_lightning.families.ordered.wiring import wire_in_order
from nlm_lightning.families.sampler import SamplingSettings
from nlm_lightning.readers.examples import Columns, Examples
from nlm_lightning.readers.recordings.timeline import Timeline
from tests.harness import normal


def recording(values, lengths, **timeline):
    names = [str(number) for number in range(values.shape[1])]
    return Examples(values, columns=Columns(names), timeline=Timeline(lengths, **timeline))


def counts(bins, neurons, most, seed=0):
    return torch.randint(most + 1, (bins, neurons), generator=torch.Generator().manual_seed(seed), dtype=torch.uint8)


def ordered_network(most, hidden=4, precision=1e6, neurons=3, **settings):
    codec = SpikeCodec.fitted(recording(counts(50, neurons, most), (50,)), lags=2)
    wiring = wire_in_order(NetworkConfig(hidden=hidden, **settings), codec.readouts, codec.input_populations)
    mask, _ = wiring.synapses()
    w = torch.ones(len(mask), dtype=torch.float64)
    w[codec.size :] = precision
    return codec, OrderedNetwork(0.6 * normal(*mask.shape), normal(len(mask), seed=2) / 2, w, codec.readouts, mask=mask)


def energies_by_definition(net, J, b, inputs, codes):
    """With the hidden currents at their fields, as they are at a very high precision."""
    groups = net.readouts.groups
    rates = torch.cat([group.rates()[:, code] for group, code in zip(groups, codes, strict=True)])
    field = J[:, : net.visible] @ rates + J[:, net.size :] @ inputs.T + b[:, None]
    u = field[: net.visible] + J[: net.visible, net.visible : net.size] @ field[net.visible :].tanh()
    parts = zip(groups, u.split(groups[0].size), codes, strict=True)
    return -sum(group.logits(part).log_softmax(0).gather(0, code[None])[0] for group, part, code in parts)


def test_the_rule_of_a_recurrent_network_with_inputs_is_the_energys_gradient():
    J, b, inputs, x = normal(4, 7), normal(4, seed=2), normal(9, 3, seed=3), normal(9, 4, seed=4)
    net = nlm_lightning.Network(J, b, inputs=3)

    def energy(J, b, x):
        return 0.5 * (torch.cat([x.tanh(), inputs], 1) @ J.T + b - x).square().sum()

    by_J, by_b, by_x = torch.func.grad(energy, argnums=(0, 1, 2))(net.J, b, x)
    found = energy_gradient(net.given(inputs), x, 1.0)
    torch.testing.assert_close((found.J, found.b, net.given(inputs).force(x)), (by_J, by_b, -by_x))
    with pytest.raises(ValueError, match="has 3 inputs"):
        nlm_lightning.langevin(net, x)


def test_each_chain_keeps_its_own_inputs_when_the_chains_are_cut_into_blocks(monkeypatch):
    """With no couplings between the neurons, a cold chain comes to rest at the field of its inputs."""
    monkeypatch.setattr(sampling, "CURRENTS_PER_LEG", 1)
    J = torch.cat([torch.zeros(2, 2), normal(2, 3, dtype=torch.float32)], 1)
    inputs = normal(150, 3, dtype=torch.float32, seed=3)
    net = nlm_lightning.Network(J, torch.ones(2), inputs=3).given(inputs)
    x = nlm_lightning.langevin(net, torch.zeros(150, 2), steps=30, dt=0.5, temperature=0)
    torch.testing.assert_close(x, inputs @ J[:, 2:].T + 1)


@pytest.mark.parametrize("most", [1, 3])
def test_the_rule_of_an_ordered_network_with_inputs_is_the_likelihoods_gradient(most):
    _, net = ordered_network(most, precision=1e12)
    inputs = normal(20, net.inputs, seed=3)
    codes = counts(20, 3, most, seed=1).T.long()
    ids = chain_numbers(range(20), torch.device("cpu"))
    found = local_rule(net, settle(net.given(inputs), codes, ids, Dynamics(dt=50.0), 2, Noise(0), 0))

    def total(J, b):
        return energies_by_definition(net, J, b, inputs, codes).sum()

    by_J, by_b = torch.func.grad(total, argnums=(0, 1))(net.J, net.b)
    torch.testing.assert_close((net.restrict(found.J), found.b), (net.restrict(by_J), by_b), atol=1e-3, rtol=1e-3)


@pytest.mark.parametrize("mean", [0.05, 6.0])
def test_a_count_at_rest_is_poisson(mean):
    law = torch.distributions.Poisson(torch.tensor(mean, dtype=torch.float64)).log_prob(torch.arange(30.0))
    readouts = Readouts([Count.with_shares(law.exp())])
    u = readouts.resting_field()[:, None].expand(2, 5)
    torch.testing.assert_close(readouts.respond(u, torch.arange(5)[None]).energy[0], -law[:5], atol=1e-6, rtol=0)


@pytest.mark.parametrize("most", [1, 2])
def test_a_drawn_bin_follows_the_networks_law_and_its_plain_twin(most):
    codec, net = ordered_network(most)
    inputs = normal(1, net.inputs, seed=3) / 2
    draws = 20_000
    driven = net.given(inputs.expand(draws, -1))
    noise = spike_sampler.bin_noise(driven, chain_numbers(range(draws), torch.device("cpu")), Noise(0), time=7)
    codes, _ = spike_sampler.fire_together(driven, *noise)
    assert torch.equal(codes, spike_sampler.fire_in_order(driven, *noise))

    every_bin = torch.tensor(list(itertools.product(range(codec.levels), repeat=3))).T
    law = (-energies_by_definition(net, net.J, net.b, inputs, every_bin)).exp()
    shares = (codes[:, :, None] == every_bin[:, None]).all(0).double().mean(0)
    assert float(law.sum()) == pytest.approx(1) and float((shares - law).abs().max()) < 0.012

    sampler = spike_sampler.SpikeSampler(net, codec, SamplingSettings(Dynamics(), 1), {})
    one = net.given(inputs)
    expected = sampler.expected_states(one, torch.tensor([[0, 1, 0]]), unknown=torch.tensor([0]))
    matches = (every_bin[1] == 1) & (every_bin[2] == 0)
    assert float(expected[0, 0]) == pytest.approx(float((law * every_bin[0])[matches].sum() / law[matches].sum()))


def test_without_couplings_within_a_bin_the_neurons_hear_only_the_inputs():
    _, net = ordered_network(1, within_bin=False)
    assert not net.J[:, : net.visible].any() and net.outgoing.all() and net.J[:, net.size : -1].all()


@pytest.mark.parametrize("kind", [SpikeCodec, SignalCodec])
def test_the_past_stops_at_a_trials_edge_and_a_run_hears_what_training_did(kind):
    values = counts(70, 3, 2) if kind is SpikeCodec else normal(70, 3, dtype=torch.float32)
    stimulus = normal(70, 2, dtype=torch.float32, seed=2)
    examples = recording(values, (40, 30), stimulus=stimulus)
    codec = kind.fitted(examples, lags=8)
    second_trial = torch.arange(40, 70)
    recorded = codec.inputs_of(examples)(second_trial)

    alone = recording(values[40:], (30,), stimulus=stimulus[40:])
    torch.testing.assert_close(codec.inputs_of(alone)(torch.arange(30)), recorded)
    runs = Runs(codec, 1, stimulus[None, 40:])
    for row, heard in zip(values[40:], recorded, strict=True):
        torch.testing.assert_close(runs.inputs()[0], heard)
        runs.append(row[None])
    continued = Runs(codec, 1, stimulus[None, 40:])
    continued.begin_with(values[None, 40:60])
    torch.testing.assert_close(continued.inputs()[0], recorded[20])


def test_a_bin_hears_the_stimulus_now_and_its_neurons_only_earlier():
    values = normal(60, 2, dtype=torch.float32)
    stimulus = normal(60, 1, dtype=torch.float32, seed=2)
    codec = SignalCodec.fitted(recording(values, (60,), stimulus=stimulus), lags=8)

    def changed_bins(values, stimulus_now):
        before = codec.inputs_of(recording(original, (60,), stimulus=stimulus))(torch.arange(60))
        after = codec.inputs_of(recording(values, (60,), stimulus=stimulus_now))(torch.arange(60))
        return (before != after).any(1).nonzero()[:, 0].tolist()

    original = values
    kick = (torch.arange(60) == 20)[:, None]
    assert changed_bins(values + kick, stimulus) == list(range(21, 29))
    assert changed_bins(values, stimulus + kick) == list(range(20, 28))
