"""Knots among a few places, and then wherever moving them leads.

The kernel's search is exact among any places that it is given, and its time depends on
their number alone. Places that crowd about the best knots so far make it a quick search
of a long series, and places between the points make it a search for free knots.
"""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._data.signal import bounds_of
from .._utils.typing import Array

# These trade speed against the chance of a better optimum.
N_EVEN = 40  # places that are spread over all the points
# Shares of a segment: for one of a given number, and where knots may come and go.
FEW_SHARES = np.array([1, 3, 9, 13.5, 18, 24, 26]) / 27
MANY_SHARES = np.sin(np.linspace(0, np.pi / 2, 27)[1:-1]) ** 2
NEIGHBOURS = np.arange(-4, 3)  # points from a split: its knot, and three on each side
REACH = 3  # knots, past which no other moves in one round
MOST_ROUNDS = 10
# Of their gaps, for the odd knots and the even. Two that hug one point fit it exactly.
START_SHARES = (0.5, 0.5), (0.95, 0.05), (0.05, 0.95)


class Layout(NamedTuple):
    """The knots of one broken line."""

    splits: Array  # the first point of each segment but the first
    places: Array  # of the knots, on the scale of ``KnotSearch.x``
    cost: float


def descend(search: Any, layout: Layout, is_confined: bool = False) -> Layout:
    """Move the knots to a local optimum; if confined, without passing any point."""
    return Layout(*search.moves.descend(layout.splits, layout.places, is_confined))


def is_lower(search: Any, cost: float, other: float) -> bool:
    """Tell whether a cost is below another by more than rounding."""
    return bool(cost * (1 + 1e-11) + search.tolerance < other)


def placed(search: Any, splits: Array) -> Layout:
    """Return the best knots that moves reach from some splits.

    Between given points the cost has a minimum for each choice of the directions of the
    bends, so there are several starts. The first is on the points, and wins any tie.
    """
    low, high = search.x[splits - 1], search.x[splits]
    best = descend(search, Layout(splits, low, np.inf), is_confined=True)
    for shares in START_SHARES:
        places = low + np.resize(shares, len(splits)) * (high - low)
        other = descend(search, Layout(splits, places, np.inf), is_confined=True)
        best = other if is_lower(search, other.cost, best.cost) else best
    return descend(search, best)


def shaken(search: Any, best: Layout, n_trials: int) -> Layout:
    """Throw one or two knots elsewhere and descend, so many times; keep what gains.

    Where points are few, optima of nearly equal cost lie between the places that the
    exact search can try. The throws are the same in every fit.
    """
    x, counts = search.x, np.r_[0, search.cost.counts]
    draws = np.random.RandomState(0).random_sample((n_trials, 4))
    thrown = (draws[:, :2] * len(best.splits)).astype(np.intp)
    # A pair lands close together, where it can fit a jump or a peak.
    ranks = 1 + draws[:, 2:3] * (len(x) - 2) + draws[:, 3:] * [0, 4]
    targets = np.interp(ranks.clip(max=len(x) - 1.01), np.arange(len(x)), x)
    thrown[::2, 1] = thrown[::2, 0]
    for knots, target in zip(thrown, targets, strict=True):
        places = best.places.copy()
        places[knots] = target
        places.sort()
        trial = layout_of(search, places)
        rows = counts[bounds_of(trial.splits, len(x))]
        if (rows[1:] - rows[:-1]).min() >= search.min_length:
            trial = descend(search, trial)
            best = trial if is_lower(search, trial.cost, best.cost) else best
    return best


def with_ends(search: Any, places: Array) -> Array:
    """Sort the places at which a knot may lie, and add the first and the last point."""
    x = search.x
    return np.r_[x[0], np.unique(places[(x[1] <= places) & (places < x[-1])]), x[-1]]


def layout_of(search: Any, knots: Array, cost: float = np.inf) -> Layout:
    """Return the layout that has its knots at some places."""
    return Layout(search.x.searchsorted(knots, "right"), knots, float(cost))


def best_among(
    search: Any,
    places: Array,
    limits: Iterable[tuple[Array, Array]],
    is_complete: bool = False,
    advance: Callable[[int], Any] = id,
) -> Layout:
    """Return the best knots among some places; at infinite cost if none are allowed.

    ``limits`` has the arguments ``stored`` and ``dropped`` of the kernel for each
    segment. ``is_complete`` says that they allow every point that could be a knot.
    """
    kernel = search.knots(search.min_length, places=places)
    fewer = [np.inf, np.inf]  # the costs with one knot fewer, and two
    for stored, dropped in limits:
        least, knots = kernel.layer(
            None, np.minimum(stored, fewer[0]), np.minimum(dropped, fewer[1]), advance
        )
        # Two knots in a row join any line to any other, if no points lie between.
        if search.min_length == 1 and is_complete:
            fewer = [least, fewer[0]]
    return layout_of(search, places[knots], least[-1])


def places_around(search: Any, layout: Layout, shares: Array) -> Array:
    """Return some knots, and points that lie ever more thinly away from them."""
    x, bounds = search.x, bounds_of(layout.splits, len(search.x))
    within = bounds[:-1, None] + np.diff(bounds)[:, None] * shares
    beside = layout.splits[:, None] + NEIGHBOURS
    even = np.linspace(0, len(x), N_EVEN)
    points = np.r_[within.ravel(), beside.ravel(), even].astype(np.intp)
    return np.r_[layout.places, x.take(points, mode="clip")]


def _within_reach(places: Array, layout: Layout) -> Iterator[tuple[Array, Array]]:
    """Yield the limits that keep each knot among the old ones nearest to it in rank."""
    old = np.r_[[-np.inf] * REACH, layout.places, [np.inf] * (REACH + 1)]
    for k in range(len(layout.places) + 1):
        first = old[k] if k < len(layout.places) else places[-1]
        is_open = (first <= places) & (places <= old[k + 2 * REACH])
        yield np.where(is_open, np.inf, -np.inf), np.full(len(places), np.inf)


def step_of_size(search: Any, layout: Layout) -> Layout:
    """Search among the places around some knots for as many, and descend from those."""
    places = with_ends(search, places_around(search, layout, FEW_SHARES))
    best = best_among(search, places, _within_reach(places, layout))
    return descend(search, best) if np.isfinite(best.cost) else best


def step_with_penalty(search: Any, penalty: float, layout: Layout) -> Layout:
    """Do the same for any number of knots, each of which costs ``penalty``."""
    places = with_ends(search, places_around(search, layout, MANY_SHARES))
    kernel = search.knots(search.min_length, places=places, ceiling=np.inf)
    least, knots = kernel.layer(penalty, None, None, id)
    return descend(search, layout_of(search, places[knots], least[-1]))


def improved(
    search: Any, step: Callable[[Layout], Layout], best: Layout, penalty: float = 0.0
) -> Layout:
    """Take steps from a layout for as long as they lower its penalised cost."""
    for _ in range(MOST_ROUNDS):
        new = step(best)
        totals = (each.cost + penalty * len(each.splits) for each in (new, best))
        if not is_lower(search, *totals):
            break
        best = new
    return best


def improved_of_size(search: Any, layout: Layout) -> Layout:
    """Do that among the layouts with as many knots."""
    return improved(search, partial(step_of_size, search), layout)
