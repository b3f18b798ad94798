"""Encoding, classifying and scoring given examples, against brute force and in every form that they come in."""

import itertools
import math
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.optimize
import torch
from PIL import Image

import nlm_lightning
from nlm_lightning import Model, UserError
from nlm_lightning.codecs.cells.codec import CellCodec
from nlm_lightning.codecs.columns import TableCodec
from nlm_lightning.codecs.labels import label_currents
from nlm_lightning.codecs.pixels import PixelCodec
from nlm_lightning.codecs.shades import ShadeCodec
from nlm_lightning.config.schema import DataConfig
from nlm_lightning.core.dynamics import Dynamics
from nlm_lightning.core.network import Network
from nlm_lightning.families.registry import FAMILIES
from nlm_lightning.readers.examples import Columns
from nlm_lightning.readers.tables.typed_table import read_typed
from tests.harness import digits, normal, random_network
from tests.ordered import all_codes, customers, exact_log_likelihood, ordered_network


def ordered_model(codec, **network):
    net = ordered_network(codec.readouts, hidden=2, **network)
    return Model(net, codec, Dynamics(), 1, codec.class_shares(), family=FAMILIES["ordered"])


def table_model(frame, label="none", precision=400.0, **network):
    table = read_typed(frame, DataConfig(label=label))
    return ordered_model(CellCodec.fitted(table.values, table.columns), precision=precision, **network)


def numbers_model(activation="tanh", temperature=1.0):
    """It has three columns that vary, a constant one, two labels and four hidden neurons."""
    rows = torch.cat([3 * normal(50, 3) + 1, torch.full((50, 1), 7.0)], 1)
    codec = TableCodec.fitted(rows, Columns(["a", "b", "c", "same"], "kind", 4))
    parts = random_network(9, gain=0.8)
    net = Network(parts.J, parts.b, parts.precision, hidden=4, activation=activation)
    return Model(net, codec, Dynamics(temperature=temperature), 1, {"x": 0.5, "y": 0.5}), rows


def lowest_energy(net, known):
    free = torch.cat([known.isnan(), torch.ones(net.hidden, dtype=torch.bool)])
    state = torch.nn.functional.pad(known.double(), (0, net.hidden))

    def energy(currents):
        return float(net.energy(state.masked_scatter(free, torch.from_numpy(currents))))

    return scipy.optimize.minimize(energy, np.zeros(int(free.sum()))).fun


@pytest.mark.parametrize(("activation", "temperature"), [("tanh", 1.0), ("softplus", 2.0)])
def test_a_recurrent_network_compares_the_lowest_energies_of_its_labels(activation, temperature):
    model, rows = numbers_model(activation, temperature)
    rows = rows[:3]
    rows[1, 0] = torch.nan
    rows[2, 3] = 8.0
    labels = label_currents(torch.arange(2), 2)
    pairs = itertools.product(model.codec.encode(rows), labels)
    energies = torch.tensor([lowest_energy(model.network, torch.cat(pair)) for pair in pairs]).view(3, 2)
    log_weights = -energies.float() / temperature
    torch.testing.assert_close(model.classify(rows), log_weights.softmax(1), atol=1e-3, rtol=0)
    for_gap_and_constant = torch.tensor([0, 0.5, 20])
    torch.testing.assert_close(model.novelty(rows), for_gap_and_constant - log_weights.logsumexp(1), atol=1e-3, rtol=0)

    states = model.encode(rows)
    torch.testing.assert_close(model.network.energy(states), energies.double().amin(1), atol=1e-3, rtol=0)
    torch.testing.assert_close(model.decode(states)[0], rows[0], atol=1e-5, rtol=0)
    assert torch.equal(model.decode(states[:, :3].numpy()), model.decode(states))


def test_without_the_onsager_term_there_is_only_novelty(nlm):
    model, rows = numbers_model()
    model = replace(model, dynamics=Dynamics(onsager=False))
    with pytest.raises(UserError, match="onsager=false"):
        model.classify(rows)
    model.save("model.safetensors")
    np.save("rows.npy", rows)
    assert "onsager=false" in nlm("score", "model.safetensors", "rows.npy").err
    assert list(pd.read_csv("scores.csv")) == ["row", "novelty"]


def test_a_wild_row_is_the_strangest_and_leaves_the_others_alone():
    model, rows = numbers_model()
    rows[0, 1] = 1e30
    rows[1, 1] = 3000
    frame = pd.DataFrame(rows.numpy(), columns=model.codec.columns.names).iloc[:, ::-1].assign(note="text")
    novelty = model.novelty(frame)
    assert novelty.isfinite().all() and novelty.argsort(descending=True)[:2].tolist() == [0, 1]
    assert model.classify(frame).isfinite().all()
    torch.testing.assert_close(torch.cat([model.novelty(row) for row in rows[1:6]]), novelty[1:6])


def test_an_ordered_network_follows_bayes_rule_and_sums_over_what_it_cannot_read():
    frame = customers(300).drop(columns="spend")
    model = table_model(frame, label="plan")
    codec = model.codec
    codes = all_codes(codec.readouts)
    every_row = model.decode(codes.T.double()).assign(chance=exact_log_likelihood(model.network, codes).exp().numpy())

    cues = pd.DataFrame({"seats": [2, None, 4], "support": ["mail", "chat", "pigeon"], "renews": [True, False, True]})
    queries = [
        "seats == 2 and support == 'mail' and renews",
        "support == 'chat' and not renews",
        "seats == 4 and renews",
    ]
    joint = np.stack([every_row.query(query).groupby("plan").chance.sum()[list(model.classes)] for query in queries])
    assert model.classify(cues).numpy() == pytest.approx(joint / joint.sum(1, keepdims=True), abs=0.02)
    for_unseen = np.array([0, 1, 1]) * math.log(301)
    novelty = model.novelty(cues)
    assert novelty.numpy() == pytest.approx(for_unseen - np.log(joint.sum(1)), abs=0.06)

    torch.testing.assert_close(model.novelty(cues[::-1].assign(plan="pro")), novelty.flip(0))
    torch.testing.assert_close(model.novelty(cues[2:]), novelty[2:])
    with pytest.raises(UserError, match="lacks the columns seats"):
        model.classify(cues.drop(columns="seats"))
    with pytest.raises(UserError, match="cannot hold the columns support"):
        model.novelty(np.zeros((2, 2)))


def test_a_table_comes_back_from_its_positions():
    frame = customers(300).assign(noise=normal(300).numpy())
    frame.loc[::7, "spend"] = None
    model = table_model(frame)
    pd.testing.assert_frame_equal(model.decode(model.encode(frame)), frame)
    assert model.decode(model.encode(frame[:2].assign(plan=["gold", "pro"]))).plan.isna().tolist() == [True, False]
    with pytest.raises(UserError, match="Name the column to predict"):
        model.classify(frame)
    with pytest.raises(UserError, match=r"shape \(n, 6\)"):
        model.decode(torch.zeros(2, 5))


def test_the_codecs_own_codes_decode_to_a_tensor_as_in_earlier_releases():
    frame = pd.DataFrame({"plan": ["basic", "pro", "plus"] * 10, "gear": [4, 7] * 15})
    model = table_model(frame)
    codes = model.codec.encode(model.codec.read_rows(frame[:3]))
    assert model.decode(codes).tolist() == [[0, 4], [2, 7], [1, 4]]
    pd.testing.assert_frame_equal(model.decode(model.encode(frame)), frame)


def test_rare_first_columns_are_given_exactly():
    names = list("abcdefgh")
    model = table_model(pd.DataFrame((normal(200, 8) > 0).numpy(), columns=names), precision=4.0, gain=3.0)
    codes = all_codes(model.codec.readouts)
    chances = exact_log_likelihood(model.network, codes, nodes=24).exp().view(32, 8)
    rarest = int(chances.sum(1).argmin())
    assert chances[rarest].sum() < 1e-5
    given = dict(zip(names, codes[:5, 8 * rarest].bool().tolist(), strict=False))
    rows = model.sample_frame(4000, given=given)
    assert (rows[list(given)] == pd.Series(given)).all().all()
    shares = np.bincount(rows[["f", "g", "h"]].to_numpy(int) @ [4, 2, 1], minlength=8) / len(rows)
    assert shares == pytest.approx((chances[rarest] / chances[rarest].sum()).numpy(), abs=0.025)


def test_an_ordered_network_of_pictures_has_novelty_but_no_classes():
    pictures = (normal(20, 2, 3) > 0).float()
    model = ordered_model(ShadeCodec.fitted(pictures, levels=2, outline=0), precision=400.0)
    exact = exact_log_likelihood(model.network, pictures.flatten(1).T.long())
    torch.testing.assert_close(model.novelty(pictures.bool()), -exact.float(), atol=0.05, rtol=0)
    assert torch.equal(model.decode(model.encode(pictures)), pictures)
    with pytest.raises(UserError, match="without their labels"):
        model.classify(pictures)


def test_pictures_are_read_alike_in_every_form():
    model = Model(random_network(784, torch.float32), PixelCodec((28, 28)), Dynamics(), 1)
    images = digits(3)[0]
    unit = torch.tensor(images / 255).float()
    expected = torch.atanh((2 * unit.flatten(1) - 1).clamp(-0.97, 0.97))
    forms = [
        images,
        images.astype(float),
        images.astype(np.uint16) * 257,
        unit[:, None].requires_grad_(),
        2 * unit - 1,
        unit.flatten(1),
        list(unit),
        np.stack([images] * 3, -1),
        [Image.fromarray(image).convert("P") for image in images],
        torch.utils.data.TensorDataset(unit, torch.arange(3)),
    ]
    for form in forms:
        torch.testing.assert_close(model.encode(form), expected, atol=1e-4, rtol=0)
    dark = images[0] // 16
    torch.testing.assert_close(model.encode(dark), model.encode(dark / 255))
    deep = replace(model, value_range=(0, 4000))
    torch.testing.assert_close(deep.encode(unit * 4000), expected, atol=1e-4, rtol=0)

    refused = {
        "normalisation": (unit - 0.13) / 0.31,
        "not \\(20, 28\\)": unit[:, :20],
        "NaN": unit.masked_fill(unit > 0.9, torch.nan),
        "no examples": unit[:0],
        "from a DataLoader": torch.utils.data.DataLoader(unit),
        "differ in shape": [unit[0], unit[1, :5]],
    }
    for message, form in refused.items():
        with pytest.raises(UserError, match=message):
            model.novelty(form)


def test_the_verb_names_each_picture_and_agrees_with_python(nlm, tiny_run):
    images = np.concatenate([digits(3)[0], np.zeros((1, 28, 28), np.uint8)])
    names = ["a/2.png", "b/1.png", "b/3.png", "c/blank.png"]
    for name, image in zip(names, images, strict=True):
        Path("in", name).parent.mkdir(parents=True, exist_ok=True)
        Image.fromarray(image).save(Path("in", name))
    Path("in/a/broken.png").write_text("no picture")
    assert "broken.png" in nlm("score", tiny_run, "in", "data.skip_damaged=true").err
    scores = pd.read_csv("scores.csv", dtype={"class": str})
    model = nlm_lightning.load(tiny_run)
    probabilities = model.classify(images)
    assert list(scores) == ["file", "novelty", "class", "p_1", "p_3", "p_6"] and list(scores.file) == names
    assert scores.iloc[:, 3:].to_numpy() == pytest.approx(probabilities.numpy(), abs=1e-4)
    assert list(scores["class"]) == [list(model.classes)[index] for index in probabilities.argmax(1)]
    assert list(scores.novelty) == pytest.approx(model.novelty(images).tolist(), rel=1e-4)

    pd.DataFrame(images.reshape(4, -1)).add_prefix("pixel").assign(label=[1, 3, 6, 0]).to_csv("flat.csv", index=False)
    np.save("stack.npy", images)
    for name in ("flat.csv", "stack.npy"):
        nlm("score", tiny_run, name, "--out", "again.csv")
        assert list(pd.read_csv("again.csv").novelty) == pytest.approx(list(scores.novelty), rel=1e-4)
    nlm("score", tiny_run, "flat.csv", "--out", "flat.csv", expect=2)


def test_what_the_autoencoder_cannot_draw_is_novel(tiny_run):
    model = nlm_lightning.load(tiny_run)
    picture = torch.tensor(digits(1)[0][:, 2:26:3, 2:26:3] / 255).float()
    currents = model.codec.encode_all(picture)
    reconstruction = model.decode(currents).detach()
    unexplained = ((reconstruction - picture).square().mean() + 0.001) / (picture.var(correction=0) + 0.001)
    labels = label_currents(torch.arange(3), 3)
    net = model.network.to(dtype=torch.float64)
    energies = torch.tensor([lowest_energy(net, torch.cat([currents[0], label])) for label in labels])
    expected = 2 * model.codec.size * unexplained - (-energies).logsumexp(0)
    assert float(model.novelty(picture)) == pytest.approx(float(expected), abs=0.01)


def test_the_verb_keeps_every_row_of_a_table(nlm):
    model = table_model(customers(300), label="plan")
    model.save("model.safetensors")
    Path("rows.csv").write_text("id,spend,seats,support,renews\n7,28.1,2,mail,True\n,,,,\n9,,0,pigeon,False\n")
    assert "pigeon" in nlm("score", "model.safetensors", "rows.csv").err
    scores = pd.read_csv("scores.csv")
    assert list(scores.row) == [2, 3, 4]
    assert list(scores.novelty) == pytest.approx(model.novelty(pd.read_csv("rows.csv")).tolist(), rel=1e-4)
    assert scores.novelty[1] == pytest.approx(4 * math.log(301), abs=0.2)


def test_default_meets_its_targets_on_hard_digits(nlm, full_data):
    from sklearn.metrics import roc_auc_score

    unwatched = ("monitor.samples=8", "monitor.steps=20", "monitor.times=1")
    nlm("fit", "data.classes=[3,5,8]", f"data.root={full_data}", "out=run", *unwatched)
    model = nlm_lightning.load("run")
    own = nlm_lightning.MNISTDataModule(full_data, classes=[3, 5, 8], size=10_000).split.held_out
    assert (model.classify(own.values).argmax(1) == own.labels).float().mean() > 0.96
    strangers = {
        0.88: nlm_lightning.MNISTDataModule(full_data, classes=[0, 1, 2, 4, 6, 7, 9], size=2000),
        0.99: nlm_lightning.FashionMNISTDataModule(full_data, size=2000),
    }
    for least, data in strangers.items():
        novelty = model.novelty(torch.cat([own.values, data.split.train.values]))
        assert roc_auc_score(torch.arange(len(novelty)) >= len(own), novelty) > least
