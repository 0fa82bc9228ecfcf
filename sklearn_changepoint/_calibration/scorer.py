"""The small network that scores candidates; ``python -m benchmarks.train`` fits it."""

from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from .._kernels.moments.compiled import STATISTICS, candidate_statistics
from .._utils.typing import Array
from .paths import Summary
from .weights import read_weights

LIMIT = 5.0  # standard deviations; far outside its training, a network is arbitrary
_SUDDENNESS = STATISTICS.index("changes.mean.made_in_one_row")


class Layers(NamedTuple):
    """The values in the network, with a row for each candidate."""

    inputs: Array  # the statistics, standardised and clipped
    first: Array
    means: Array  # of the first layer, with a row for each series
    second: Array
    scores: Array  # the highest of a series wins


@dataclass(frozen=True)
class Scorer:
    """Two hidden layers. The second also sees the first's means over all candidates."""

    names: Array  # of the statistics
    centre: Array
    spread: Array
    first: Array
    first_bias: Array
    second: Array
    of_means: Array
    second_bias: Array
    last: Array
    probe: Array  # the statistics of a fixed table when the weights were trained

    def layers(self, table: Array, sizes: Array) -> Layers:
        """Score the candidates of some series, each of which has so many of them."""
        inputs = (table - self.centre) / self.spread
        np.fmin(np.fmax(inputs, -LIMIT, out=inputs), LIMIT, out=inputs)
        first = np.maximum(inputs @ self.first + self.first_bias, 0)
        means = np.add.reduceat(first, sizes.cumsum() - sizes)
        means /= sizes[:, None]
        shared = (means @ self.of_means + self.second_bias).repeat(sizes, axis=0)
        second = np.maximum(first @ self.second + shared, 0)
        return Layers(inputs, first, means, second, second @ self.last)


@cache
def trained_scorer() -> Scorer:
    """Return the scorer whose weights ship with the package."""
    return Scorer(**read_weights("weights.npz", STATISTICS))


class Ratings(NamedTuple):
    """What the criterion makes of each candidate."""

    penalties: Array  # under which it is the optimum, in the units of its search
    scores: Array
    n_gradual: Array  # its number of changes, or 0 if they are mostly made in one row


def rate(summary: Summary, sizes: Array, chooses_cost: bool = False) -> Ratings:
    """Score each candidate against the others of its series, which has ``sizes``."""
    table, penalties = candidate_statistics(summary, sizes, chooses_cost)
    are_sudden = table[:, _SUDDENNESS] > 0.5
    n_gradual = np.where(are_sudden, 0, summary.n_changes)
    scores = trained_scorer().layers(table, sizes).scores
    return Ratings(penalties, scores, n_gradual)
