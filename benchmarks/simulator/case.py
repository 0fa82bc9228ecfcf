"""A simulated series, and what an answer to it is worth."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sklearn_changepoint.metrics import covering

Array = NDArray[Any]
Rng = np.random.Generator


@dataclass
class Case:
    """Data with their true change points, and how a user would fit them."""

    values: Array
    truth: Array
    margin: Any  # in rows, for all changes or for each
    cost: Any = "mean"  # or "default", under which the trend may compete
    inputs: dict[str, Array] = field(default_factory=dict)  # keywords of ``fit``
    block_starts: tuple[int, ...] = ()  # of all blocks but the first
    min_length: int | None = None
    right_cost: str | None = None  # which a fit that chooses its cost should name
    n_seasons: int = 0
    # Where changes are a matter of taste: what each of several rules would mark.
    opinions: list[Array] | None = None
    weight: float = 1.0  # in training


def f1_score(truth: Array, found: Array, margin: Any) -> float:
    """Match each true change with the nearest found; if none is true, none is right."""
    if not len(truth) or not len(found):
        return float(len(truth) == len(found))
    nearest = ((found[1:] + found[:-1]) / 2).searchsorted(truth)
    n_hits = len(set(nearest[np.abs(found[nearest] - truth) <= margin].tolist()))
    return 2 * n_hits / (len(truth) + len(found))


def accuracy(case: Case, found: Array) -> float:
    """Return the F1 score; against opinions, its mean with the covering."""
    if case.opinions is None:
        return f1_score(case.truth, found, case.margin)
    first = -len(case.values)  # counts as a change on which all agree
    scores = [
        f1_score(np.append(first, marks), np.append(first, found), case.margin)
        + covering(marks, found, len(case.values))
        for marks in case.opinions
    ]
    return float(np.mean(scores)) / 2


def log_uniform(rng: Rng, low: float, high: float) -> float:
    return float(low * (max(high, low) / low) ** rng.random())


def pick(rng: Rng, **frequencies: float) -> str:
    """Return one of the keywords, each as often as its value says."""
    totals = np.cumsum(list(frequencies.values()))
    return list(frequencies)[totals.searchsorted(rng.random() * totals[-1])]


def chance(rng: Rng, probability: float) -> bool:
    return bool(rng.random() < probability)


def signs(rng: Rng, size: Any = None) -> Any:
    return 2.0 * rng.integers(2, size=size) - 1
