"""Made-up tables in which people, or things, have several rows each."""

import numpy as np
import pandas as pd

IDENTIFIERS = ["patient", "email", "insurance_no"]
CITIES = [f"{start}{end}" for start in ("Ash", "Elm", "Oak", "Fir", "Yew") for end in ("by", "ford", "ton", "wick")]


def word(random):
    return "".join(random.choice(list("bdklmnrst")) + random.choice(list("aeiou")) for _ in range(3)).title()


def full_name(random):
    return f"{word(random)} {word(random)}"


def digits(form):
    """Return a maker of cells like `form`, with a digit from 1 to 9 for each #."""
    return lambda random: "".join(str(random.integers(1, 10)) if mark == "#" else mark for mark in form)


def between(low, high):
    return lambda random: int(random.integers(low, high))


def one_of(*words):
    return lambda random: str(random.choice(words))


def repeated(traits, owners=40, rows=400, seed=0):
    """Each owner has one cell from each maker in `traits`, in all their rows. Only `amount` varies."""
    random = np.random.default_rng(seed)
    each_once = pd.DataFrame({name: [make(random) for _ in range(owners)] for name, make in traits.items()})
    table = each_once.iloc[random.permutation(rows) % owners].reset_index(drop=True)
    return table.assign(amount=random.gamma(4, 20, rows).round(2))


def visits(patients=60, rows=600, seed=0):
    traits = {
        "patient": digits("P-#####"),
        "email": lambda random: f"{word(random).lower()}@example.org",
        "insurance_no": digits("########"),
        "city": one_of(*CITIES[:4]),
        "salary": between(20_000, 90_000),
        "diagnosis": one_of("asthma", "flu", "fracture"),
    }
    return repeated(traits, patients, rows, seed)
