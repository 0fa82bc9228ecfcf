"""The small network that scores candidates; ``python -m benchmarks.train`` fits it."""

from dataclasses import dataclass
from functools import cache
from importlib.resources import files

import numpy as np

from .._utils.runs import Runs
from .._utils.typing import Array
from .statistics import Named

LIMIT = 5.0  # standard deviations; far outside its training, a network is arbitrary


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

    def standardise(self, table: Array) -> Array:
        """Scale and clip statistics of shape (candidate, statistic)."""
        return np.clip(
            np.nan_to_num((table - self.centre) / self.spread), -LIMIT, LIMIT
        )

    def layers(self, inputs: Array, by_series: Runs) -> tuple[Array, Array, Array]:
        """Return the first hidden layer, its means over each series, and the second."""
        first = np.maximum(inputs @ self.first + self.first_bias, 0)
        context = by_series.mean(first).astype(first.dtype)
        shared = by_series.spread(context @ self.rivals + self.second_bias)
        return first, context, np.maximum(first @ self.second + shared, 0)

    def score(self, statistics: Named, by_series: Runs) -> Array:
        """Return each candidate's score; the highest of a series wins."""
        if list(statistics) != self.names.tolist():
            raise RuntimeError(
                "The scorer's weights were trained on other statistics. Retrain them "
                "with `python -m benchmarks.train`."
            )
        inputs = self.standardise(np.array(list(statistics.values())).T)
        return self.layers(inputs, by_series)[2] @ self.last


@cache
def trained_scorer() -> Scorer:
    """Return the scorer whose weights ship with the package."""
    with files(__package__).joinpath("weights.npz").open("rb") as file:
        arrays = dict(np.load(file))
    names = arrays.pop("names")
    return Scorer(names, **{name: a.astype(np.float64) for name, a in arrays.items()})
