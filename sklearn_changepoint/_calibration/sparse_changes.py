"""The few columns of a wide table in which something happens.

A change in one column of a thousand is lost in the sum over all of them. It shows in
the sum of what the columns' squared statistics exceed a threshold by,
so those columns are offered to the criterion as a view of their own.
"""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from .._data.scales import moments_of, positive
from .._data.signal import Signal
from .._utils.typing import Array

N_RUNS = 48  # of rows, whose bounds are the places tried
FEWEST_ROWS = 24
# The excess that Gaussian noise reaches in about one table in 200.
LEAST_EXCESS = 22.0


@lru_cache(maxsize=4)
def _stretches(n_runs: int) -> tuple[Array, Array]:
    """Return the first and last runs of every beginning, and of inner stretches."""
    ends = [(0, stop) for stop in range(1, n_runs)]
    for width in (1, 2, 4, 8, 16):
        starts = range(1, n_runs - width, max(width // 4, 1))
        ends += [(start, start + width) for start in starts]
    starts, stops = np.array(ends).T
    return starts, stops


def _squared_statistics(signal: Signal, noise: Array) -> Array:
    """Return the squared t statistic of each stretch against the rest, by column."""
    n_runs = min(N_RUNS, signal.n_rows // 4)
    bounds = np.rint(np.linspace(0, signal.n_rows, n_runs + 1)).astype(np.intp)
    counts, weights, means, rss = moments_of(signal, bounds, noise)
    variances = rss.sum(axis=0) / positive(np.maximum(counts - 1, 0).sum(axis=0))
    terms = weights * np.nan_to_num(means / noise)
    total = positive(weights.sum(axis=0))
    terms -= weights * (terms.sum(axis=0) / total)
    running = np.zeros((2, n_runs + 1, signal.n_columns))
    np.cumsum([terms, weights], axis=1, out=running[:, 1:])
    starts, stops = _stretches(n_runs)
    sums, masses = running[:, stops] - running[:, starts]
    errors = masses * (1 - masses / total) * np.maximum(variances, 0.5)
    # Student's t with few degrees of freedom is brought to the tails of the normal.
    freedom = positive(counts.sum(axis=0) - n_runs)
    return freedom * np.log1p(sums**2 / np.maximum(errors, 1e-9 * total) / freedom)


def active_columns(signals: Sequence[Signal], noise: Array, used: Array) -> Array:
    """Return those of the used columns that stand out from the rest, if few do."""
    is_active = np.zeros(len(used), dtype=bool)
    bar = 2 * np.log(len(used))
    for signal in signals:
        if signal.n_rows < FEWEST_ROWS:
            continue
        squares = _squared_statistics(signal, noise)[:, used]
        # Autocorrelation, or a change in most columns, raises them all alike.
        squares /= max(np.median(squares.mean(axis=0)) / 1.1, 1)
        excesses = np.maximum(squares - bar, 0).sum(axis=1)
        is_strong = excesses > LEAST_EXCESS + 2 * np.log(len(signals))
        is_active |= (squares[is_strong] > bar + 2).any(axis=0)
    return used[is_active & (4 * is_active.sum() <= len(used))]
