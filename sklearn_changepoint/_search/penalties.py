"""Every segmentation that is optimal for some penalty in a range."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._kernels.search.driver import Solver, explore_path
from .._utils.typing import Array
from .search import Optimum


@dataclass
class PenaltyPath:
    """The segmentations that are optimal over a range of penalties.

    Attributes
    ----------
    n_segments : ndarray of shape (m,)
        The numbers of segments, in increasing order.
    changepoints : list of ndarray
        The change points for each.
    costs : ndarray of shape (m,)
        The estimator's ``cost_`` for each.
    penalties : ndarray of shape (m, 2)
        The lowest and the highest penalty for which each is the optimum.

    Examples
    --------
    >>> from sklearn_changepoint import DPSegmenter
    >>> path = DPSegmenter().penalty_path([0, 0, 1, 1, 5, 5], 0.5, 100)
    >>> path.n_segments, path.penalties.round(1).tolist()
    (array([1, 2, 3]), [[27.0, 100.0], [1.0, 27.0], [0.5, 1.0]])
    """

    n_segments: Array
    changepoints: list[Array]
    costs: Array
    penalties: Array

    def __getitem__(self, name: str) -> Any:
        return vars(self)[name]


def crossing(few: Optimum, many: Optimum) -> float:
    """Return the penalty at which two optima tie."""
    return (few.cost - many.cost) / (many.n_segments - few.n_segments)


def optima_between(
    solve: Callable[[float], Optimum], low: float, high: float
) -> list[Optimum]:
    """Return the optimum of each penalty in a range, the fewest changes first."""

    def solve_for_kernel(penalty: float) -> tuple[Array, float]:
        found = solve(penalty)
        return np.asarray(found.changepoints, dtype=np.intp), found.cost

    rows, starts, costs, _ = explore_path(
        Solver(solve_for_kernel), low, high, 2**31 - 1, 0
    )
    parts = np.split(rows, starts[1:-1])
    return [Optimum(a, len(a) + 1, b) for a, b in zip(parts, costs, strict=True)]


def penalties_for_counts(
    count: Callable[[Array, Array], Array], n_changes: Array, guesses: Array
) -> Array:
    """Return for each of some series a penalty near its guess that gives ``n_changes``.

    ``count(series, penalties)`` gives the numbers of changes of some of them. If no
    penalty gives the number, the nearest number wins, and of two as near the smaller.
    """
    size, factor = len(guesses), 1.2
    low = np.zeros(size)
    high = np.full(size, np.inf)
    least_error = np.full(size, np.inf)
    best = guesses.copy()
    series = np.arange(size)
    penalties = guesses
    for _ in range(14):
        excess = count(series, penalties) - n_changes[series]
        is_better = np.abs(excess + 0.1) < least_error[series]
        best[series[is_better]] = penalties[is_better]
        least_error[series[is_better]] = np.abs(excess[is_better] + 0.1)
        low[series[excess > 0]] = penalties[excess > 0]
        high[series[excess <= 0]] = penalties[excess <= 0]
        is_open = np.abs(excess) > n_changes[series] / 50
        series = series[is_open & (high[series] >= 1.02 * low[series])]
        if not len(series):
            break
        # Step outward until the number is bracketed, and then bisect.
        above = np.minimum(high[series], low[series] * factor**2)
        above = np.where(low[series] > 0, above, high[series])
        below = np.where(low[series] > 0, low[series], above / factor**2)
        penalties = np.sqrt(below) * np.sqrt(above)
        factor = min(factor**2, 100)
    return best


def penalty_for_count(
    solve: Callable[[float], list[Array]], n_changes: int, guess: float
) -> tuple[float, list[Array]]:
    """Return such a penalty for one series, with what ``solve`` gave for each block."""
    found = {guess: solve(guess)}
    if sum(map(len, found[guess])) == n_changes:
        return guess, found[guess]

    def count(_: Array, penalties: Array) -> Array:
        if penalties[0] not in found:
            found[penalties[0]] = solve(penalties[0])
        return np.array([sum(map(len, found[penalties[0]]))])

    penalty = penalties_for_counts(count, np.array([n_changes]), np.array([guess]))[0]
    return float(penalty), found[penalty]


def lower_envelope(optima: list[Optimum], low: float, high: float) -> PenaltyPath:
    """Keep those that win over more than a point, which drops ties and near misses."""
    kept: list[Optimum] = []
    tops: list[float] = []
    for new in optima:
        while kept and crossing(kept[-1], new) >= tops[-1] * (1 - 1e-12):
            del kept[-1], tops[-1]
        if (top := crossing(kept[-1], new) if kept else high) > low or not kept:
            kept.append(new)
            tops.append(top)
    return PenaltyPath(
        np.array([each.n_segments for each in kept]),
        [each.changepoints for each in kept],
        np.array([each.cost for each in kept]),
        np.column_stack([[*tops[1:], low], tops]),
    )
