import lightning
import pytest
import torch

import nlm_lightning as nlm
from nlm_lightning.config.schema import NetworkConfig
from nlm_lightning.core.populations import Clamped, Population, Populations, data_population
from nlm_lightning.core.wiring import Projection, Wiring
from nlm_lightning.families.recurrent.wiring import wire
from nlm_lightning.training.initial_weights import initial_network
from tests.training.habits import QUIET


def couplings(config, data_size, shape=(), classes=0):
    return initial_network(wire(config, data_size, classes), config, 0, shape).J


def synapses(data_size, shape=(), classes=0, **settings):
    return couplings(NetworkConfig(**settings), data_size, shape, classes) != 0


def test_layers_talk_only_to_their_neighbours():
    layer = [0, 0, 0, 1, 1, 2, 2]
    expected = [[i != j and (abs(a - b) == 1 or a == b == 0) for j, b in enumerate(layer)] for i, a in enumerate(layer)]
    assert synapses(3, hidden=4, layers=2).tolist() == expected


def test_a_bottleneck_alone_drives_the_data_which_drives_nothing():
    roles = ["pixel", "pixel", "label", "neck", "neck", "top", "top"]
    sources = {"pixel": {"neck"}, "top": {"neck", "label"}} | {
        key: {"neck", "label", "top"} for key in ("neck", "label")
    }
    expected = [[i != j and b in sources[a] for j, b in enumerate(roles)] for i, a in enumerate(roles)]
    config = NetworkConfig(hidden=4, bottleneck=2, least_precision=12, hidden_precision=4, output_precision=2)
    assert (couplings(config, 2, classes=1) != 0).tolist() == expected
    start, lowest, highest = wire(config, 2, 1).populations.log_precisions().exp()
    assert start.tolist() == pytest.approx([2, 2, 1, 12, 12, 4, 4])
    assert (lowest == start).tolist() == [role in ("pixel", "neck") for role in roles]
    assert (highest == start).tolist() == [role == "pixel" for role in roles]


def test_clamping_follows_from_the_populations():
    populations = wire(NetworkConfig(hidden=3, bottleneck=1), 2, classes=1).populations
    assert populations.clamped(Clamped.IN_DATA_PHASE).tolist() == [True] * 3 + [False] * 3
    assert populations.clamped(Clamped.IN_SAMPLING).tolist() == [False, False, True, False, False, False]


def test_couplings_start_with_the_variance_of_their_projection():
    J = couplings(NetworkConfig(gain=2, hidden=300, hidden_gain=3), 100)
    assert J[100:, :100].std() == pytest.approx(3 / 100**0.5, rel=0.02)
    assert J[:100, 100:].std() == pytest.approx(2 / 400**0.5, rel=0.02)


def test_a_new_population_and_a_new_kind_of_projection_need_nothing_else():
    class Ordered(Projection):
        def synapses(self):
            return super().synapses().tril(-1)

    data, extra = data_population(3), Population("extra", 1)
    wiring = Wiring(Populations((data, extra)), [Ordered(data, data, 1.0), Projection(extra, data, 1.0)])
    net = initial_network(wiring, NetworkConfig(), 0)
    assert (net.J != 0).int().tolist() == [[0, 0, 0, 1], [1, 0, 0, 1], [1, 1, 0, 1], [0, 0, 0, 0]]
    assert net.hidden == 1


def test_with_receptive_fields_a_bottleneck_still_reaches_every_pixel():
    assert synapses(784, (28, 28), hidden=192, bottleneck=64, radius=4)[:784].any(1).all()


def test_a_radius_without_pixel_neurons_is_refused_before_anything_is_written(nlm, tmp_path):
    assert "a neuron for each pixel" in nlm("fit", "network.radius=3", "out=run", expect=2).err
    assert not (tmp_path / "run").exists()


def test_receptive_fields_follow_the_grid_through_all_channels():
    places = [(row, column) for row in range(3) for column in range(4) for _ in "rgb"]
    expected = [
        [i != j and abs(a - c) + abs(b - d) <= 1 for j, (c, d) in enumerate(places)] for i, (a, b) in enumerate(places)
    ]
    with_a_label = synapses(36, (3, 4, 3), classes=1, radius=1)
    assert with_a_label[:36, :36].tolist() == expected
    assert with_a_label[36, :36].all() and with_a_label[:36, 36].all()


def test_the_density_and_the_inhibitory_share_are_as_asked():
    assert synapses(200, density=0.3).float().mean() == pytest.approx(0.3, abs=0.01)
    assert (couplings(NetworkConfig(inhibitory=0.2), 200).sum(0) < 0).sum() == 40


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_constraints_hold_after_every_update_and_are_saved(tmp_path):
    network = {"hidden": 8, "layers": 2, "density": 0.7, "radius": 3, "inhibitory": 0.25}
    config = nlm.configure("plain", overrides={"network": network, "train": {"updates": 30, "learning_rate": 0.05}})
    start, zeros = couplings(config.network, 25, (5, 5)), []

    class Check(lightning.Callback):
        def on_train_batch_end(self, trainer, machine, *_):
            assert not machine.J[start == 0].any() and (machine.J * start >= 0).all()
            zeros.append(int((machine.J == 0).sum()))

    machine, data = (
        nlm.LangevinMachine(config),
        nlm.ArrayDataModule(torch.rand(40, 5, 5, generator=torch.Generator().manual_seed(0))),
    )
    lightning.Trainer(accelerator="cpu", max_steps=30, callbacks=[Check()], **QUIET).fit(machine, data)
    assert len(zeros) == 30 and zeros[-1] > (start == 0).sum()  # Some synapses did run into their bound.
    machine.model.save(tmp_path / "model")
    assert torch.equal(nlm.load(tmp_path / "model").network.signs, machine.signs)
