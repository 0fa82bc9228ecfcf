"""How a broken line is found: from lines that need not meet, and then exactly.

Such lines are quick to find, and show where to look. Steps from there reach a good
layout. Its cost then prunes the exact search, unless the series is too long for that.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from .._utils.progress import progress
from .._utils.typing import Array
from .fixed_size import best_of_size
from .knot_bounds import SizeBounds, lines_search
from .knot_layouts import (
    Layout,
    best_among,
    descend,
    improved,
    improved_of_size,
    is_lower,
    layout_of,
    shaken,
    step_of_size,
    step_with_penalty,
    with_ends,
)
from .search import Search

FEWEST_LINES, MOST_LINES = 250, 2000  # points in one search for lines
# Free knots are not sought among more points than these, before and after pruning.
MOST_BOUNDED, MOST_OPEN = 20_000, 2000
FEWEST_PLACES = 240  # for free knots; gaps are divided until there are so many
MOST_PARTS = 12  # of one gap
MOST_SHAKEN = 250  # points
THROWS_PER_KNOT, MOST_THROWS = 50, 300


def _pooled_splits(search: Any, size: int, changes: Callable[[Search], Array]) -> Array:
    """Return what ``changes`` finds in the lines' search, on at most so many points."""
    n = len(search.x)
    size = min(size, n)
    return changes(lines_search(search.cost.pooled(size))) * n // size


def _first_guess(search: Any, n_segments: int) -> Layout:
    """Return a layout of some size, which starts from the best separate lines."""

    def changes(lines: Search) -> Array:
        return best_of_size(lines, n_segments, 3 * np.log(lines.n_rows) + 4)

    size = max(min(len(search.x) // 4, MOST_LINES), FEWEST_LINES, 10 * n_segments)
    splits = _pooled_splits(search, size, changes)
    seed = Layout(splits, search.x[splits - 1], np.inf)
    if search.is_free:
        # Where those lines cross between their points, nothing can cost less.
        middles = (seed.places + search.x[splits]) / 2
        seed = descend(search, seed._replace(places=middles), is_confined=True)
    return step_of_size(search, seed)


def _free_places(search: Any, ends: Array) -> Array:
    """Return places that divide the gaps after some numbers of points."""
    low, high = search.x[ends - 1], search.x[ends]
    shares = (high - low) / (high - low).sum()
    parts = np.rint(shares * FEWEST_PLACES).clip(1, MOST_PARTS).astype(np.intp)
    gap = np.arange(len(ends)).repeat(parts)
    part = np.arange(len(gap)) - (parts.cumsum() - parts)[gap]
    return low[gap] + (high - low)[gap] * part / parts[gap]


def layout_of_size(search: Any, n_segments: int) -> Layout:
    """Return the best layout of some size; for free knots, the best that is reached."""
    best = _first_guess(search, n_segments)
    is_quick = search.is_quick or (search.is_free and len(search.x) > MOST_BOUNDED)
    if is_quick and np.isfinite(best.cost):
        return improved_of_size(search, best)
    bounds = SizeBounds.of(search, n_segments, min(best.cost, search.whole_cost()))
    ends = np.flatnonzero(bounds.may_end[:-1, :-1].any(axis=0))
    places = search.x[ends - 1]
    if search.is_free:
        if len(ends) > MOST_OPEN and np.isfinite(best.cost):
            return improved_of_size(search, best)
        places = np.r_[_free_places(search, ends), best.places]
    places = with_ends(search, places)
    limits = bounds.limits(search.x.searchsorted(places, "right"))
    with progress(search.verbose, None, "Segmenting") as advance:
        exact = best_among(search, places, limits, True, advance)
    if search.is_free and np.isfinite(exact.cost):
        exact = descend(search, exact)
    best = best if is_lower(search, best.cost, exact.cost) else exact
    if search.is_free and len(search.x) <= MOST_SHAKEN and n_segments > 2:
        return shaken(
            search, best, min(THROWS_PER_KNOT * len(best.splits), MOST_THROWS)
        )
    return best


def quick_layout(search: Any, penalty: float) -> Layout:
    """Return a layout of low penalised cost, in time that grows as the points do."""

    def changes(lines: Search) -> Array:
        return lines.solve(penalty / 2).changepoints  # too many do no harm

    # Pooled points show the long features, and runs of the points the short ones.
    splits = [_pooled_splits(search, MOST_LINES, changes)]
    for first in range(0, len(search.x), MOST_LINES):
        run = slice(first, first + MOST_LINES + MOST_LINES // 10)
        splits.append(first + changes(lines_search(search.cost, run)))
    seed = layout_of(search, search.x[np.unique(np.concatenate(splits)) - 1])
    return improved(search, partial(step_with_penalty, search, penalty), seed, penalty)
