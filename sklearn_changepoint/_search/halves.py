"""One penalised search on two threads: forward to the middle, and backward to it.

Where optima tie, only the forward sweep knows which it would choose. It then goes on
alone, so the answer is always that of one thread.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from .._data.signal import Signal
from .._kernels.search.driver import costs_to, evaluate, has_rival, trace_back
from .._utils.tasks import on_threads
from .._utils.typing import Array

FORWARD_SHARE = 0.55  # the other thread must first turn its sums round


class Half:
    """A penalised sweep that can stop at a row, and go on."""

    def __init__(
        self, search: Any, penalty: float, advance: Callable[..., Any]
    ) -> None:
        self.search = search
        self.advance = advance
        self.values = search.table(0.0)
        self.argmin = np.empty(len(self.values), dtype=np.intc)
        self.sweep = search.sweep(self.values, self.values, self.argmin, penalty)
        self.done = 0

    def reach(self, row: int) -> None:
        while self.done < row:  # a sweep stays a tile short of its limit
            reached = self.sweep.advance(row + 16, self.search.budget)
            self.advance(reached - self.done)
            self.done = reached

    def arrivals(self, row: int) -> Array:
        """Return the least value at ``row`` from each start, however near."""
        self.reach(row)
        costs = costs_to(self.search.cost, row)
        return np.add(costs, self.values[:row], out=costs)


def _meetings(
    forward: Half, backward: Half, left: Array, right: Array, penalty: float
) -> tuple[Array, Array, Array]:
    """Return the starts, stops and totals of each segment that could span the middle.

    As splits gain, left[start] + right[n - stop] is a lower bound on that total.
    """
    search, middle = forward.search, len(left)
    n, slack = search.n_rows, 8 * search.tolerance

    def totals(starts: Array, stops: Array) -> Array:
        ends = forward.values[starts] + backward.values[n - stops] + penalty
        found = ends + evaluate(search.cost, starts, stops)
        return np.where(stops - starts < search.min_length, np.inf, found)

    first, last = np.array([[left.argmin()], [right.argmin()]])
    known = min(totals(first, n - last)[0], forward.values[middle] + right[-1])
    starts = np.flatnonzero(left <= known + slack - penalty - right[last])
    stops = n - np.flatnonzero(right <= known + slack - penalty - left[first])[::-1]
    if len(starts) * len(stops) <= stops.max(initial=middle) - middle:
        starts, stops = np.tile(starts, len(stops)), np.repeat(stops, len(starts))
        return starts, stops, totals(starts, stops)
    forward.reach(stops[-1])
    found = forward.values[stops] + backward.values[n - stops]
    return forward.argmin[stops], stops, found


def solve_in_halves(
    search: Any, penalty: float, advance: Callable[..., Any]
) -> tuple[Array, float]:
    """Return the change points, and the cost plus a penalty for each segment."""
    n, slack = search.n_rows, 8 * search.tolerance
    middle = int(FORWARD_SHARE * n)

    def run(is_forward: bool) -> tuple[Half, Array]:
        if is_forward:
            return (half := Half(search, penalty, advance)), half.arrivals(middle)
        rows = Signal.of(np.broadcast_to(0.0, (n - middle, 1)))
        mirror = replace(search, cost=search.cost.mirrored(n - middle), signal=rows)
        half = Half(mirror, penalty, advance)
        return half, np.append(half.arrivals(n - middle), half.values[n - middle])

    (forward, left), (backward, right) = on_threads(run, [True, False], 2)
    starts, stops, totals = _meetings(forward, backward, left, right, penalty)
    if np.isfinite(least := totals.min(initial=np.inf)):
        tied = np.flatnonzero(totals <= least + slack)
        start, stop = int(starts[tied[0]]), int(stops[tied[0]])
        later = n - trace_back(backward.argmin, n - stop)[::-1]
        ends = np.r_[start, stop, later, n][: len(tied) + 1]
        # Several meetings may be successive segments of the same optimum.
        is_one = np.array_equal(ends[:-1], starts[tied]) and np.array_equal(
            ends[1:], stops[tied]
        )
        tables = backward.search.cost, backward.values, backward.argmin
        if is_one and not has_rival(*tables, n - stop, penalty, slack):
            found = np.r_[trace_back(forward.argmin, start), start, stop, later]
            return found[(found > 0) & (found < n)], least
    forward.reach(n)
    return trace_back(forward.argmin, n), forward.values[n]
