"""Report no change smaller than a given size."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._data.signal import Signal, bounds_of
from .._search.merging import merge_closest
from .._search.search import Search
from .._utils.typing import Array
from ..costs._bound import BoundCost


def read_min_jump(min_jump: Any, signal: Signal) -> Array:
    """Return one least jump for each column."""
    try:
        sizes = np.broadcast_to(
            np.asarray(min_jump, dtype=np.float64), signal.n_columns
        )
    except (TypeError, ValueError):
        sizes = np.full(1, np.nan)
    if not np.all(sizes >= 0):
        raise ValueError(
            f"min_jump must be one number from 0, or one for each of the "
            f"{signal.n_columns} column(s), not {min_jump!r}."
        )
    return sizes


def _placed_afresh(search: Search, changepoints: Array, is_free: Array) -> Array:
    """Move each change that ``is_free`` to its best row between its neighbours."""
    signal = search.signal
    seen = signal.observed(np.arange(signal.n_rows))
    bounds = bounds_of(seen.searchsorted(changepoints), len(seen))
    is_barred = np.zeros(len(seen), dtype=bool)
    is_barred[[] if signal.barred is None else signal.barred] = True
    for k in (1 + np.flatnonzero(is_free)).tolist():
        start, row, stop = bounds[k - 1 : k + 2].tolist()
        costs = search.split_costs(start, row, stop)
        costs[is_barred[start:stop]] = np.inf
        costs[: search.min_length] = costs[len(costs) - search.min_length + 1 :] = (
            np.inf
        )
        if costs.min() < costs[row - start] - search.tolerance:
            bounds[k] = start + costs.argmin()
    return signal.first_rows(bounds[1:-1])


def without_small_jumps(
    cost: BoundCost,
    search: Search,
    changepoints: Array,
    least_jumps: Array,
    is_allowed: Callable[[Array], bool],
    keeps_large: bool,
) -> Array:
    """Merge the closest levels and place the other changes afresh, until none is close.

    If it ``keeps_large`` jumps, a change that is large enough at the start stays where
    it is. A new placing is kept only if ``is_allowed`` accepts its levels.
    """
    means = cost.describe(changepoints).column("mean")
    is_large = (
        np.any(np.abs(np.diff(means, axis=0)) >= least_jumps, axis=1) & keeps_large
    )
    while len(changepoints):
        fit = cost.describe(changepoints)
        weights, may_join = fit.by_segment(fit.weights), np.append(False, ~is_large)
        kept = merge_closest(fit.column("mean"), weights, least_jumps, may_join, False)[
            0
        ]
        if len(kept) > len(changepoints):
            break
        changepoints, is_large = changepoints[kept[1:] - 1], is_large[kept[1:] - 1]
        moved = _placed_afresh(search, changepoints, ~is_large)
        if is_allowed(cost.describe(moved).column("mean")):
            changepoints = moved
    return changepoints
