"""Prune the broken line's search by what the remaining points must still cost.

Lines that need not meet cost no more, but each knot loosens that bound. So ever longer
ends of the series are solved exactly, and each tightens the bound for the next.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._data.signal import Signal
from .._kernels.search.driver import trace_back
from .._utils.typing import Array
from .sums import products

# These only trade speed.
FEWEST_POINTS = 400
SHORT = 30  # points per segment, at which the plain search is quicker
MOST_ENDS = 24
FIRST_GAP = 0.25  # in penalties, between the bound and the first cost tried
GAP_GROWTH = 1.25  # the time of a search rises steeply with its gap


def is_worth_bounding(points: Any) -> bool:
    """Tell whether they are many, and of the one column for which it is exact."""
    return points.values.shape[1] == 1 and len(points.x) >= FEWEST_POINTS


def _free_lines(points: Any, rows: slice, penalty: float) -> tuple[Array, Array]:
    """Return the least cost from each of some points to their last, and the changes."""
    x, values, weights = (each[rows][::-1] for each in points[:3])
    design = np.column_stack([np.ones(len(x)), (x - x[-1]) / points.x[-1]])
    sums = products(Signal.of(values, weights), np.ones(1), wide=True, design=design)
    least, argmin = sums.search("squares", 1).partition(penalty)
    changes = rows.stop - trace_back(argmin, len(x))[::-1]
    return least[len(x) : 0 : -1] - penalty, changes


def bounded_knots(
    search: Any, penalty: float, advance: Callable[..., Any]
) -> tuple[Array, Array]:
    """Return what ``Knots.layer`` does, though only the last cost is the least."""
    points, n = search.cost, len(search.cost.x)
    rest, changes = _free_lines(points, slice(0, n), penalty)
    if len(changes) * SHORT > n or not penalty:
        return search.knots(1).layer(penalty, None, None, advance)
    rest = np.append(rest, 0.0)  # rest[t] bounds the cost of the points from t on
    step = max(len(changes) // MOST_ENDS + 1, 2)
    middles = ((changes[:-1] + changes[1:]) // 2)[-2::-step]
    firsts = [*middles[(middles > 0) & (middles < n - 2)], 0]
    margin = 1e-9 * penalty + 1e-12 * search.whole_cost() + 4 * search.tolerance
    for first, next_first in zip(firsts, [*firsts[1:], 0], strict=True):
        gap = FIRST_GAP * penalty + margin
        while True:
            dropped = rest[first] + gap + 2 * margin - rest[first + 1 :]
            stored = np.append(dropped[:-1] - penalty, dropped[-1])
            least, knots = search.knots(1, first).layer(
                penalty, stored, dropped, advance
            )
            if least[-1] <= rest[first] + gap + margin:  # so nothing pruned was better
                break
            gap *= GAP_GROWTH
        if first:
            span = slice(next_first, first)
            rest[first] = least[-1]
            lines = _free_lines(points, span, penalty)[0]
            rest[span] = np.maximum(rest[span], lines + least[-1])
    return least, knots
