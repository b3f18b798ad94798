"""Membership inference: can someone who has a person's rows tell whether they were trained on?"""

import math
from typing import NamedTuple

import torch
from torch import Tensor

LEAST_ON_EACH_SIDE = 5
TELLING_AUC = 0.6


class Membership(NamedTuple):
    """The attack's AUC, from ½, where it only guesses, to 1. `stderr` is its scatter if it does only guess."""

    auc: float
    stderr: float
    members: int
    strangers: int

    @property
    def is_telling(self) -> bool:
        return self.auc > max(TELLING_AUC, 0.5 + 3 * self.stderr)


def membership(of_members: Tensor, of_strangers: Tensor) -> Membership | None:
    """Score the attack that takes whoever is less strange for a member. Return `None` if there are too few."""
    members = len(of_members)
    strangers = len(of_strangers)
    if min(members, strangers) < LEAST_ON_EACH_SIDE:
        return None
    ordered = of_members.sort().values
    less_strange = torch.searchsorted(ordered, of_strangers)
    no_stranger = torch.searchsorted(ordered, of_strangers, right=True)
    auc = float((less_strange + no_stranger).double().mean()) / (2 * members)
    # The variance of Mann and Whitney's U, where both sides are alike.
    stderr = math.sqrt((members + strangers + 1) / (12 * members * strangers))
    return Membership(auc, stderr, members, strangers)


def mean_by_person(scores: Tensor, people: Tensor) -> Tensor:
    """Return one score for each person, whose rows are not independent evidence."""
    _, numbers, rows = people.unique(return_inverse=True, return_counts=True)
    return torch.bincount(numbers, scores.double()) / rows
