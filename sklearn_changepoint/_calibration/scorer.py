"""The small network that scores candidates; ``python -m benchmarks.train`` fits it."""

from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from typing import NamedTuple

import numpy as np

from .._kernels.moments.compiled import STATISTICS, candidate_statistics
from .._utils.runs import Runs
from .._utils.typing import Array
from .summary import Summary

LIMIT = 5.0  # standard deviations; far outside its training, a network is arbitrary
_SUDDEN, _UNEXPLAINED = map(
    STATISTICS.index, ("changes.least.made_in_one_row", "unexplained")
)


@dataclass(frozen=True)
class Scorer:
    """Two hidden layers. The second also sees the first's means over all rivals."""

    names: Array  # of the statistics
    centre: Array
    spread: Array
    first: Array
    first_bias: Array
    second: Array
    rivals: Array
    second_bias: Array
    last: Array
    probe: Array  # the statistics of a fixed table when the weights were trained

    def __post_init__(self) -> None:
        if tuple(self.names.tolist()) != STATISTICS:
            raise RuntimeError(
                "The scorer's weights were trained on other statistics. Retrain them "
                "with `python -m benchmarks.train`."
            )

    def standardise(self, table: Array) -> Array:
        """Scale and clip statistics of shape (candidate, statistic)."""
        inputs = (table - self.centre) / self.spread
        return np.fmin(np.fmax(inputs, -LIMIT, out=inputs), LIMIT, out=inputs)

    def layers(self, inputs: Array, by_series: Runs) -> tuple[Array, Array, Array]:
        """Return the first hidden layer, its means over each series, and the second."""
        first = np.maximum(inputs @ self.first + self.first_bias, 0)
        context = by_series.mean(first).astype(first.dtype, copy=False)
        shared = by_series.spread(context @ self.rivals + self.second_bias)
        return first, context, np.maximum(first @ self.second + shared, 0)

    def score(self, table: Array, by_series: Runs) -> Array:
        """Return each candidate's score; the highest of a series wins."""
        return self.layers(self.standardise(table), by_series)[2] @ self.last


@cache
def trained_scorer() -> Scorer:
    """Return the scorer whose weights ship with the package."""
    with files(__package__).joinpath("weights.npz").open("rb") as file:
        arrays = dict(np.load(file))
    names = arrays.pop("names")
    return Scorer(names, **{name: a.astype(np.float64) for name, a in arrays.items()})


class Ratings(NamedTuple):
    """What the criterion makes of each candidate."""

    penalties: Array  # under which it is the optimum, in the units of its search
    scores: Array
    are_plain_steps: Array  # whether its changes are sudden, and dwarf any drift


def rate(summary: Summary, by_series: Runs, chooses_cost: bool = False) -> Ratings:
    """Score the candidates of some series, each against its rivals."""
    table, penalties = candidate_statistics(summary, by_series.sizes, chooses_cost)
    # Each jump is mostly made in one row, and the changes explain most of the spread.
    are_plain_steps = (table[:, _SUDDEN] > 0.6) & (table[:, _UNEXPLAINED] < 0.4)
    return Ratings(penalties, trained_scorer().score(table, by_series), are_plain_steps)
