"""Prune the broken line's search by what the remaining points must still cost.

Lines that need not meet cost no more, but each knot loosens that bound. So ever longer
ends of the series are solved exactly, and each tightens the bound for the next. With a
given number of segments, the cost of a good guess rules out most places for each knot.
"""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from .._data.signal import Signal
from .._kernels.search.driver import trace_back
from .._utils.memory import require_memory
from .._utils.progress import progress
from .._utils.typing import Array
from .search import Search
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


def lines_search(points: Any, rows: slice = slice(None), step: int = 1) -> Search:
    """Return the search of some points for lines that need not meet.

    With a ``step`` of -1 it runs from their last to their first.
    """
    x, values, weights = (each[rows][::step] for each in points[:3])
    design = np.column_stack([np.ones(len(x)), (x - x.min()) / points.x[-1]])
    scale = np.ones(values.shape[1])
    sums = products(Signal.of(values, weights), scale, wide=True, design=design)
    return sums.search("squares", 1)


def _free_lines(points: Any, rows: slice, penalty: float) -> tuple[Array, Array]:
    """Return the least cost from each of some points to their last, and the changes."""
    n = rows.stop - rows.start
    least, argmin = lines_search(points, rows, -1).partition(penalty)
    changes = rows.stop - trace_back(argmin, n)[::-1]
    return least[n:0:-1] - penalty, changes


def _line_costs(points: Any, n_segments: int, step: int) -> Array:
    """Return the least cost of the first points, by the number of lines and of them.

    All the lines bound only the whole series, which prunes nothing, so that row is 0.
    """
    lines = lines_search(points, step=step)
    tables = [lines.table(0.0)]
    argmin = np.empty(len(tables[0]), dtype=np.intc)
    with progress(False, None, "") as advance:
        for _ in range(n_segments - 1):
            tables.append(lines.table())
            lines.finish(lines.sweep(tables[-2], tables[-1], argmin), advance)
    return np.array([*tables, np.zeros(len(argmin))])[:, : len(points.x) + 1]


class SizeBounds(NamedTuple):
    """What any broken line of some size must obey, if it costs at most a limit.

    The arrays are indexed by a segment, and by the number of points up to its end.
    """

    may_end: Array
    allowance: Array  # the most that it can cost up to there; [0] is for no segment

    @classmethod
    def of(cls, search: Any, n_segments: int, limit: float) -> "SizeBounds":
        """Bound the cost on each side of a knot by lines that need not meet."""
        points = search.cost
        require_memory(
            40.0 * n_segments * len(points.x),
            f"The search for {n_segments:,} segments in {len(points.x):,} rows",
            "Ask for fewer segments, or use a penalty.",
        )
        limit += 1e-9 * limit + 1e-12 * search.whole_cost() + 4 * search.tolerance
        allowance = limit - _line_costs(points, n_segments, -1)[::-1, ::-1]
        before = _line_costs(points, n_segments, 1)
        return cls((before <= allowance)[1:], allowance)

    def limits(self, ends: Array) -> Iterator[tuple[Array, Array]]:
        """Yield each segment's limits, for places that follow so many points."""
        for k, may_end in enumerate(self.may_end):
            going_on, ending = self.allowance[k : k + 2, ends]
            yield np.where(may_end[ends], ending, -np.inf), np.maximum(going_on, ending)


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
