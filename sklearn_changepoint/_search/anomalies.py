"""Optimal partitioning in which any row may also stay at a baseline, with no penalty.

Values are standardised: the baseline has a mean of 0 and a variance of 1. An anomaly
has its own mean; if there is a ``floor`` for each column's variance, its own variance.
"""

from typing import Any, NamedTuple

import numpy as np

from .._data.scales import moments_of, positive
from .._data.signal import Signal, bounds_of
from .._kernels.moments.compiled import SPARE_CELLS
from .._utils.typing import Array
from .sums import precise_products, require_resolution


class AnomalyPenalties(NamedTuple):
    """What leaving the baseline costs, in minus twice the log-likelihood."""

    stretch: float
    point: float  # for each cell
    column: float = 0.0  # more for each column that a stretch affects,
    all_columns: float = 0.0  # or this, if that is less


def stretch_costs(counts: Array, rss: Array, floor: Array | None) -> Array:
    """Return the cost of cells that leave together, without the penalty."""
    if floor is None:
        return rss
    variance = np.maximum(rss / positive(counts), floor)
    return counts * np.log(variance) + rss / variance


def point_costs(squares: Array, rss: Any, penalty: float, floor: Array | None) -> Any:
    """Return the cost of the cells at one position, with ``rss`` about their mean."""
    if floor is None:
        return rss
    # The small term keeps a cell that lies on the baseline from having no variance.
    return rss + 1 + np.log(np.exp(-min(penalty, 700)) + np.maximum(squares - rss, 0))


def _points(
    signal: Signal, penalty: float, floor: Array | None
) -> tuple[Array, Array, Array]:
    """Return the bounds of each position, its cost, and the cells that leave there."""
    squares = np.nan_to_num(signal.cell_weights * signal.values**2)
    bounds, rss = np.arange(signal.n_rows + 1), 0.0
    if signal.barred is not None:
        bounds = np.delete(bounds, signal.barred)
        squares = np.add.reduceat(squares, bounds[:-1])
        rss = moments_of(signal, bounds, np.ones(signal.n_columns))[3]
    alone = penalty + point_costs(squares, rss, penalty, floor)
    return bounds, np.minimum(squares, alone).sum(axis=1), squares > alone


def _stretches(
    signal: Signal,
    resting: Array,
    penalties: AnomalyPenalties,
    lengths: tuple[int, int],
    floor: Array | None,
    verbose: Any,
) -> Array:
    n = signal.n_rows
    ones = np.ones(signal.n_columns)
    stretches = []
    parameters = np.array([penalties.column, penalties.all_columns, lengths[1]], float)
    resolution, sizes = min(penalties.stretch or 1, 1), None
    if floor is not None:
        parameters = np.append(parameters, np.column_stack([floor, 1 / floor]))
        resolution *= floor.min()
        sizes = np.zeros((signal.n_columns, n + SPARE_CELLS))
        sizes[:, 1 : n + 1] = ~np.isnan(signal.values.T)
        sizes = sizes.cumsum(axis=1)
    sums = precise_products(signal, ones, resolution, 0 * ones)
    require_resolution(sums, max(penalties.stretch, 1e-6))
    search = sums.search(
        "anomaly",
        lengths[0],
        tolerance=sums.error + 4 * np.spacing(abs(resting[n])),
        table=resting[None],
        parameters=parameters[None],
        sizes=sizes,
    )
    search.verbose = verbose
    values, starts = search.partition(penalties.stretch)
    ends = np.flatnonzero((starts[1 : n + 1] >= 0) & (values[1 : n + 1] < np.inf)) + 1
    while k := ends.searchsorted(n, "right"):  # trace the stretches back from the end
        n = int(starts[ends[k - 1]])
        stretches.append((n, ends[k - 1]))
    return np.array(stretches[::-1], dtype=np.intp).reshape(-1, 2)


def find_anomalies(
    signal: Signal,
    penalties: AnomalyPenalties,
    shortest: int,
    longest: int | None,
    floor: Array | None = None,
    verbose: Any = False,
) -> tuple[Array, Array, Array]:
    """Minimise the objective for a standardised signal with no empty row.

    Returns the bounds of all segments, whether each is a stretch, and which of its
    columns hold a point.
    """
    n = signal.n_rows
    places, costs, leaves = _points(signal, penalties.point, floor)
    stretches = np.empty((0, 2), np.intp)
    if n >= shortest:
        resting = np.zeros(n + SPARE_CELLS)
        resting[places[1:]] = costs
        np.cumsum(resting, out=resting)
        lengths = shortest, longest or n
        stretches = _stretches(signal, resting, penalties, lengths, floor, verbose)
    lone = np.flatnonzero(leaves.any(axis=1))
    lone = lone[stretches.ravel().searchsorted(places[lone], "right") % 2 == 0]
    cuts = np.unique(np.r_[stretches.ravel(), places[lone], places[lone + 1]])
    bounds = bounds_of(cuts[(cuts > 0) & (cuts < n)], n)
    points = np.zeros((len(bounds) - 1, signal.n_columns), dtype=bool)
    points[bounds.searchsorted(places[lone])] = leaves[lone]
    return bounds, np.isin(bounds[:-1], stretches[:, 0]), points
