"""Each kind of synapses against its dense twin, which is built here one synapse at a time."""

import itertools

import pytest
import torch

from nlm_lightning import UserError, ram
from nlm_lightning.core import plain
from nlm_lightning.core.dynamics import Chains, Dynamics, Leg, step_scale
from nlm_lightning.core.kernels import cpu
from nlm_lightning.core.network import Network
from nlm_lightning.core.noise import Noise
from nlm_lightning.core.rule import contrast, energy_gradient, onsager_gradient
from nlm_lightning.core.synapses.blocks import Block, Blocks
from nlm_lightning.core.synapses.broadcast import Broadcast
from nlm_lightning.core.synapses.dense import Dense
from nlm_lightning.core.synapses.layouts import from_layout
from nlm_lightning.core.synapses.shared import Filtering, Shared
from nlm_lightning.core.synapses.sparse import Graph, Sparse
from tests.harness import normal, random_network

SIZE = 7 * 6 * 2 + 4 * 3 * 3 + 3


def filter_as_matrix(filtering, weights):
    """From fine to coarse. It is differentiable, so that autograd can sum over a synapse's copies."""
    height, width, channels = filtering.fine
    rows, columns, coarse_channels = filtering.coarse
    J = weights.new_zeros(rows, columns, coarse_channels, height, width, channels)
    for row, column, down, across in itertools.product(*map(range, (rows, columns, filtering.side, filtering.side))):
        y = row * filtering.stride + down - filtering.side // 2
        x = column * filtering.stride + across - filtering.side // 2
        if 0 <= y < height and 0 <= x < width:
            J[row, column, :, y, x] = weights[:, down, across]
    return J.view(rows * columns * coarse_channels, -1)


def sparse():
    targets, sources = ((normal(SIZE, SIZE, seed=5) > 1.3) | torch.eye(SIZE, dtype=torch.bool)).nonzero().flip(0).T
    graph, order = Graph.of_pairs(targets, sources, (SIZE, SIZE))

    def as_matrix(weights):
        return weights.new_zeros(SIZE, SIZE).index_put((targets[order], sources[order]), weights)

    return Sparse(graph, 0.3 * normal(len(order))), as_matrix


def shared():
    """A picture that drives itself, strided maps above it and back, and a dense block."""
    within = Filtering((7, 6, 2), 2, side=3, radius=1.0, onto_itself=False)
    up = Filtering((7, 6, 2), 3, side=3, stride=2)
    down = up._replace(transposed=True)
    parts = [Shared(one, 0.3 * normal(*one.shape, seed=seed)) for seed, one in enumerate((within, up, down))]
    parts.append(Dense(0.3 * normal(3, 36)))
    places = [(0, 0), (84, 0), (0, 84), (120, 84)]

    def as_matrix(weights):
        own, upward, downward, dense = weights.split([part.weights.numel() for part in parts])
        J = weights.new_zeros(SIZE, SIZE)
        J[:84, :84] = filter_as_matrix(within, own.view(within.shape))
        J[84:120, :84] = filter_as_matrix(up, upward.view(up.shape))
        J[:84, 84:120] = filter_as_matrix(up, downward.view(up.shape)).T
        J[120:, 84:120] = dense.view(3, 36)
        return J

    return Blocks([Block(part, *place) for part, place in zip(parts, places, strict=True)], SIZE, SIZE), as_matrix


def broadcast():
    """Three neurons drive a map of 4 × 3 places and 3 channels."""
    synapses = Blocks([Block(Broadcast(12, 0.3 * normal(3, 3)), 84, 120)], SIZE, SIZE)

    def as_matrix(weights):
        J = weights.new_zeros(SIZE, SIZE)
        for place in range(12):
            J[84 + 3 * place : 87 + 3 * place, 120:] = weights.view(3, 3)
        return J

    return synapses, as_matrix


def twins(kind, **options):
    synapses, as_matrix = kind()
    rest = normal(SIZE, seed=2) / 2, (normal(SIZE, seed=3) / 3).exp()
    options |= {"hidden": 39, "self_couplings": kind is sparse}
    net = Network(synapses, *rest, **options)
    return net, Network(as_matrix(net.weights), *rest, **options), as_matrix


@pytest.mark.parametrize("kind", [sparse, shared, broadcast])
def test_energy_force_and_rule_are_those_of_the_dense_twin(kind):
    net, dense, as_matrix = twins(kind)
    x = normal(5, SIZE, seed=4)
    torch.testing.assert_close(net.J, as_matrix(net.weights))
    for method in (Network.energy, Network.force, Network.curvature):
        torch.testing.assert_close(method(net, x), method(dense, x))
    torch.testing.assert_close((net.masses(), net.jacobian(x[0])), (dense.masses(), dense.jacobian(x[0])))

    _, onto_weights = torch.func.vjp(as_matrix, net.weights)
    mean_rates = normal(SIZE, seed=6)
    for rule in (energy_gradient, onsager_gradient):
        ours, theirs = [
            contrast(one, rule(one, x, 0.2), rule(one, -x[:2], 0.5), 2.0, mean_rates) for one in (net, dense)
        ]
        torch.testing.assert_close(ours, theirs._replace(J=net.restrict(*onto_weights(theirs.J))))


def test_a_filter_has_no_synapse_beyond_its_radius_or_onto_its_own_neuron():
    J = twins(shared)[0].J[:84, :84].view(7, 6, 2, 7, 6, 2)
    expected = {(y, x, channel) for y, x in ((2, 3), (4, 3), (3, 2), (3, 4)) for channel in (0, 1)} | {(3, 3, 1)}
    assert set(map(tuple, J[3, 3, 0].nonzero().tolist())) == expected


def test_sparse_synapses_follow_dales_law():
    signs = normal(SIZE, seed=7).sign()
    net, _, as_matrix = twins(sparse, signs=signs)
    unsigned = as_matrix(sparse()[0].weights)
    assert torch.equal(net.J, unsigned * (unsigned * signs > 0))


def test_shared_synapses_take_inputs():
    synapses, _ = shared()
    onto_picture = [block for block in synapses.blocks if block.first_target == 0]
    net = Network(Blocks(onto_picture, 84, 120), normal(84))
    x, inputs = normal(3, 84, seed=2), normal(3, 36, seed=3)
    dense = Network(net.J, net.b, inputs=36)
    torch.testing.assert_close(net.given(inputs).force(x), dense.given(inputs).force(x))
    _, onto_weights = torch.func.vjp(lambda weights: net.synapses.with_weights(weights).matrix(), net.weights)
    (expected,) = onto_weights(energy_gradient(dense.given(inputs), x, 1.0).J)
    torch.testing.assert_close(energy_gradient(net.given(inputs), x, 1.0).J, expected)


@pytest.mark.parametrize("build", list(cpu.builds()))
@pytest.mark.parametrize("kind", [sparse, shared])
def test_the_kernels_follow_the_plain_dense_path(kind, build):
    cases = [(3, "baoab", "tanh", True), (19, "euler", "silu", True), (70, "baoab", "sigmoid", False)]
    for count, integrator, activation, onsager in cases:
        nets = [net.to(dtype=torch.float32) for net in twins(kind, activation=activation)[:2]]
        dynamics = Dynamics(integrator, dt=0.1, masses=True, onsager=onsager)
        clamped = normal(count, SIZE) > 1 if count == 19 else torch.arange(SIZE) < 9
        results = []
        for net, backend in zip(nets, (cpu.load(build), plain.run), strict=True):
            chains = Chains.fresh(net, range(5, 5 + count), Noise(1), dynamics)
            leg = Leg(net, chains, dynamics, step_scale(net, dynamics, clamped), Noise(1), range(2, 6), weight=0.1)
            results.append((chains, backend(leg)))
        (fused, gradient), (expected, _) = results
        torch.testing.assert_close(fused.x, expected.x, atol=1e-4, rtol=1e-4)
        torch.testing.assert_close(fused.velocity * ~clamped, expected.velocity * ~clamped, atol=1e-4, rtol=1e-4)
        if kind is sparse:
            torch.testing.assert_close(gradient, energy_gradient(nets[0], fused.x, 0.1), atol=1e-4, rtol=1e-4)


@pytest.mark.parametrize("build", list(cpu.builds()))
def test_the_kernel_takes_inputs_and_populations_that_start_anywhere(build):
    """The noise comes in groups of four neurons, and the second population starts at the third of one."""
    shapes = [(6, 150, 0, 6), (150, 6, 6, 0), (150, 2, 6, 156)]
    blocks = [Block(Dense(normal(rows, columns) / columns**0.5), *at) for rows, columns, *at in shapes]
    net = Network(Blocks(blocks, 156, 158), normal(156)).to(dtype=torch.float32).given(normal(5, 2))
    dynamics = Dynamics("baoab", dt=0.05)
    results = [Chains.fresh(net, range(5), Noise(1), dynamics) for _ in range(2)]
    for chains, backend in zip(results, (cpu.load(build), plain.run), strict=True):
        backend(Leg(net, chains, dynamics, step_scale(net, dynamics, None), Noise(1), range(4)))
    torch.testing.assert_close(*results, atol=1e-4, rtol=1e-4)


@pytest.mark.parametrize("build", list(cpu.builds()))
@pytest.mark.parametrize(("activation", "hidden"), [("tanh", 37), ("silu", 3)])
def test_the_dense_kernel_takes_the_onsager_rule(build, activation, hidden):
    net = random_network(45, torch.float32, masked=True, hidden=hidden, activation=activation)
    dynamics = Dynamics("baoab", dt=0.1)
    chains = Chains.fresh(net, range(41), Noise(1), dynamics)
    scale = step_scale(net, dynamics, torch.arange(45) < 8)
    found = cpu.load(build)(Leg(net, chains, dynamics, scale, Noise(1), range(2), 0.1, onsager_gradient))
    expected = onsager_gradient(net, chains.x, 0.1)
    found, expected = [one._replace(J=net.restrict(one.J)) for one in (found, expected)]
    torch.testing.assert_close(found, expected, atol=1e-4, rtol=1e-4)


@pytest.mark.parametrize("kind", [sparse, shared])
def test_a_layout_is_read_back(kind):
    synapses = twins(kind)[0].synapses
    again = from_layout(synapses.kind, *synapses.layout()).with_weights(synapses.weights)
    assert torch.equal(again.matrix(), synapses.matrix())


def test_a_synapse_from_a_neuron_that_does_not_exist_is_refused():
    tensors, settings = sparse()[0].layout()
    with pytest.raises(ValueError, match="not a valid one"):
        from_layout("sparse", tensors, {"sources": settings["sources"] - 1})


def test_a_matrix_that_cannot_fit_is_refused(monkeypatch):
    monkeypatch.setattr(ram, "available", lambda: 1000)
    with pytest.raises(UserError, match="whole matrix J of 123 neurons"):
        _ = twins(sparse)[0].J
