"""Which columns are identifiers, what stands in for them, and who is held out."""

import re
import shlex

import numpy as np
import pandas as pd
import pytest
import torch

from nlm_lightning.compat.tables import split_as_trained
from nlm_lightning.config.loading import configure
from nlm_lightning.config.schema import DataConfig
from nlm_lightning.data.loading import split_python
from nlm_lightning.readers.column_kinds.stand_ins import StandIns
from nlm_lightning.readers.tables.numeric_view import read_numeric
from nlm_lightning.readers.tables.typed_table import read_like, read_typed
from tests.people import CITIES, IDENTIFIERS, between, digits, full_name, one_of, repeated, visits, word

AGE = between(18, 90)
SEX = one_of("f", "m")
PRICE = between(1, 900)


def read(frame, **settings):
    return read_typed(frame, DataConfig(label="none", **settings))


def advice_in(table, opening):
    """The settings that a note ends with, as a shell would pass them on."""
    (note,) = [note for note in table.notes if note.startswith(opening)]
    words = shlex.split(re.search(r"'?data\.kinds=.*(?=\.$)", note)[0])
    return configure(overrides=[*words, "data.label=none"]).data


@pytest.mark.parametrize(
    "traits",
    [
        {"x": lambda random: f"{word(random)}@mail.test"},
        {"x": digits("+44 7700 9#####")},
        {"x": digits("###-##-####")},
        {"x": digits("DE## #### #### #### #### ##")},
        {"x": digits("192.0.2.##")},
        {"x": digits("2001:db8::####")},
        {"x": lambda random: random.bytes(16).hex()},
        {"x": digits("AC-######")},
        {"CustomerID": between(1000, 9999)},
        {"Kundennummer": between(1000, 9999)},
        {"subject": between(100, 999)},
        {"MRN": digits("00######")},
        {"mobile": digits("07#########")},
        {"last_name": word},
        {"name": full_name},
        {"approved_by": full_name},
        {"home address": digits("## Mill Lane")},
    ],
    ids=lambda traits: next(iter(traits)),
)
def test_a_form_or_a_name_is_enough(traits):
    table = read(repeated(traits))
    assert table.columns.identifiers == list(traits) and table.columns.names == ["amount"]


@pytest.mark.parametrize(
    ("traits", "expected"),
    [
        ({"x": digits("Q###Z"), "a": AGE, "b": SEX}, ["x"]),
        ({"x": word, "age": AGE, "sex": SEX}, ["x"]),
        ({"x": between(1000, 9999), "age": AGE, "sex": SEX}, ["x"]),
        ({"user_id": between(1, 999), "x": word, "y": digits("#########"), "pay": PRICE}, ["user_id", "x", "y"]),
    ],
)
def test_determining_other_columns_gives_an_identifier_away(traits, expected):
    assert read(repeated(traits)).columns.identifiers == expected


@pytest.mark.parametrize(
    "traits",
    [
        {"city": full_name, "county": word, "median_age": AGE},
        {"postcode": digits("AB# #CD"), "zip": digits("0####"), "town": one_of(*CITIES)},
        {"product_code": digits("AB-#####"), "name": full_name, "price": PRICE},
        {"code": digits("AB-#####"), "price": PRICE, "colour": one_of("red", "blue")},
        {"ean": digits("4############"), "price": PRICE, "stocked": between(1, 50)},
        {"iso_code": word, "location": word, "median_age": AGE},
        {"population": digits("#######"), "area": PRICE, "seats": between(1, 50)},
        {"Age_of_Driver": AGE, "occupation_father": word},
        {"version": digits("1.#.0.#"), "phone": digits("Model S##")},
        {"customer": one_of("new", "returning"), "contact": one_of("mail", "phone"), "child": between(0, 4)},
    ],
    ids=lambda traits: next(iter(traits)),
)
def test_places_things_and_counts_are_no_identifiers(traits):
    table = read(repeated(traits))
    assert table.columns.names == [*traits, "amount"] and table.people is None


def test_a_patients_city_stays_a_category():
    columns = read(visits()).columns
    assert columns.identifiers == IDENTIFIERS and columns.sample_names == list(visits())
    assert columns.kinds[0].name == "city" and columns.kinds[0].categories == CITIES[:4]


def test_the_advice_keeps_an_identifier_and_a_note_warns_of_that():
    frame = visits().rename(columns={"patient": "Patient No"})
    table = read_typed(frame, advice_in(read(frame), "Identifiers"))
    assert set(table.columns.kinds[0].categories) == set(frame["Patient No"])
    assert table.columns.identifiers == IDENTIFIERS[1:]
    assert any("Patient No are learned, as you asked" in note for note in table.notes)


def test_the_advice_withholds_a_doubtful_column():
    frame = repeated({"who": word, "level": AGE})
    table = read_typed(frame, advice_in(read(frame), "Samples show the real values of who"))
    assert table.columns.identifiers == ["who"] and table.people.count == 40


def test_the_advice_gives_stand_ins_for_identifiers_that_never_repeat():
    frame = visits(60, 60)
    assert "patient" not in read(frame).columns.sample_names
    assert read_typed(frame, advice_in(read(frame), "For stand-ins")).columns.sample_names[0] == "patient"


def test_a_model_of_numbers_gets_no_identifier_unless_the_advice_is_followed():
    frame = visits().astype({"insurance_no": int})
    table = read_numeric(frame, DataConfig(label="none"))
    assert table.columns.names == ["salary", "amount"]
    assert read_numeric(frame, advice_in(table, "Identifiers")).columns.names == ["insurance_no", "salary", "amount"]


def test_a_file_without_a_header_can_be_read_again(tmp_path):
    frame = visits()[["amount", "email", "salary"]]
    frame.to_csv(tmp_path / "plain.csv", header=False, index=False)
    table = read(tmp_path / "plain.csv")
    again, _ = read_like(tmp_path / "plain.csv", table.columns, DataConfig())
    assert table.columns.identifiers == ["column_2"] and torch.equal(again.values, table.values)


@pytest.mark.parametrize(
    ("real", "form"),
    [
        (set(visits().patient), r"P-\d{5}"),
        (set(visits().email), r"[a-z]{6}@example\.org"),
        ({f"{number:05}" for number in range(500)}, r"\d{5}"),
        ({str(number) for number in range(1, 100)}, r"[1-9]\d+"),
        ({"Bado Kemi", "Lura Soti", "Nime Rasu"}, r"[A-Z][a-z]{3} [A-Z][a-z]{3}"),
    ],
)
def test_stand_ins_have_the_form_and_equal_no_real_value_nor_each_other(real, form):
    made_up = StandIns.fitted(real).spell(np.arange(2000))
    assert len(set(made_up) - real) == 2000 and all(re.fullmatch(form, text) for text in made_up)


def patients_in(frame, rows):
    return set(frame.patient.iloc[rows.row_numbers.numpy() - int(read(frame).row_numbers[0])])


@pytest.mark.parametrize("settings", [{}, {"size": 333}, {"held_out": 25}, {"drop": ["patient"]}])
def test_no_patient_is_on_both_sides_and_the_split_can_be_read_again(settings):
    """With 57 patients, the line between the sides falls within one."""
    frame = visits(57)
    split = split_python(frame, None, DataConfig(**settings), all_columns=True)
    held_out = patients_in(frame, split.held_out)
    assert len(held_out) >= 3 and not held_out & patients_in(frame, split.train)
    assert len(split.train) == settings.get("size", len(split.train))
    again = split_python(frame, None, split.settings, all_columns=True)
    assert torch.equal(again.train.values, split.train.values)
    assert torch.equal(again.held_out.values, split.held_out.values)


def test_a_placeholder_is_nobody():
    frame = pd.concat([visits(20, 60), visits(rows=900).assign(patient="guest")], ignore_index=True)
    table = read(frame[["patient", "amount"]])
    assert table.people.count == 20 + 900


def test_patients_count_before_doctors():
    doctors = repeated({"doctor_id": digits("D##")}, 15, 600).doctor_id
    assert read(visits().assign(doctor_id=doctors)).people.column == "patient"
    one_visit_each = pd.DataFrame({"patient_id": range(600), "doctor_id": doctors, "amount": visits().amount})
    assert read(one_visit_each).people is None


def test_a_run_that_learned_identifiers_finds_its_rows_again():
    config = DataConfig()
    earlier = split_python(visits(), None, config, all_columns=True, screen=False)
    found = split_as_trained(config, earlier.train.fingerprint, True, True, visits())
    assert found.train.columns.names == list(visits()) and len(found.train) == 540
