import pytest
import torch

from nlm_lightning.paper import claims
from nlm_lightning.paper.grading import Grade, Grader
from nlm_lightning.paper.records import as_bytes, read_record, write_record
from tests.harness import normal
from tests.training import habits


def grades(*frechets, error=0.125):
    return [Grade(error, 1, 0.5, frechet, 0.7, 0) for frechet in frechets]


@pytest.mark.parametrize(
    ("frechets", "expected"),
    [
        ((90, 30, 20, 25, 60), "reproduced"),
        ((90, 30, 20, 25, 22), "partly reproduced"),
        ((90, 60, 50, 55, 99), "not reproduced"),
    ],
)
def test_a_collapse_counts_only_if_there_were_digits_before_it(frechets, expected):
    assert claims.verdict(claims.one_sample(grades(*frechets))) == expected


def test_best_ages_that_differ_within_the_noise_do_not_count():
    assert claims.verdict(claims.best_age(grades(30, 20, 21), grades(30, 21, 20))) == "not reproduced"
    assert claims.verdict(claims.best_age(grades(30, 20, 10), grades(30, 15, 35))) == "reproduced"


def test_the_shapes_of_spectra():
    disc = torch.linalg.eigvals(2 * normal(400, 400) / 20)
    sickle = disc[(disc - 1.7).abs() > 1.2]
    anchor = torch.cat([sickle, torch.linspace(0.9, 1.9, 20)])
    assert list(map(claims.shape_of, (disc, sickle, anchor))) == ["disc", "sickle", "anchor"]


def test_negatives_are_counted_once():
    train = habits.pixels(400).split.train
    grader, mixed = Grader(train), torch.cat([1 - train.values[:50], train.values[50:200]])
    upright, some = (grader.grade(train.values, samples) for samples in (train.values[:200], mixed))
    assert (upright.negatives, some.negatives) == (0, 0.25)
    assert some.frechet == pytest.approx(upright.frechet, rel=1e-3)


def test_a_record_comes_back_and_a_damaged_one_is_measured_again(tmp_path):
    result = {"pictures": as_bytes(normal(2, 3, 3).sigmoid()), "numbers": normal(4, 0), "more": normal(5).float()}
    write_record(path := tmp_path / "a.json", {"result": result})
    torch.testing.assert_close(read_record(path)["result"], result)
    for damaged in (path.read_bytes()[:-9], b"", b"7", b"\xff"):
        path.write_bytes(damaged)
        assert read_record(path) is None
