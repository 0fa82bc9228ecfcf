"""Every segmentation that is optimal for some penalty in a range."""

from collections.abc import Callable
from dataclasses import dataclass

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
