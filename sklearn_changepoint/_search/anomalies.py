"""Optimal partitioning in which any row may also stay at a baseline for free."""

from typing import Any, NamedTuple

import numpy as np

from .._data.blocks import bounds_of
from .._data.scales import moments_of
from .._data.signal import Signal
from .._kernels.moments.compiled import SPARE_CELLS
from .._utils.typing import Array
from .sums import precise_products, require_resolution


class AnomalyPrices(NamedTuple):
    """What leaving the baseline costs, in squares of the standardised values."""

    stretch: float
    point: float  # for each cell
    column: float = 0.0  # more for each column that a stretch affects,
    all_columns: float = 0.0  # or this, if that is less


def _points(signal: Signal, price: float) -> tuple[Array, Array, Array]:
    """Return the bounds of each position, its cost, and the cells that leave there."""
    squares = np.nan_to_num(signal.cell_weights * signal.values**2)
    bounds, alone = np.arange(signal.n_rows + 1), price
    if signal.barred is not None:
        bounds = np.delete(bounds, signal.barred)
        squares = np.add.reduceat(squares, bounds[:-1])
        alone += moments_of(signal, bounds, np.ones(signal.n_columns))[3]
    return bounds, np.minimum(squares, alone).sum(axis=1), squares > alone


def _stretches(
    signal: Signal, resting: Array, prices: AnomalyPrices, *limits: Any
) -> Array:
    shortest, longest, verbose = limits
    n, ones, found = signal.n_rows, np.ones(signal.n_columns), []
    sums = precise_products(signal, ones, min(prices.stretch or 1, 1), 0 * ones)
    require_resolution(sums, max(prices.stretch, 1e-6))
    search = sums.search(
        "anomaly",
        shortest,
        tolerance=sums.error + 4 * np.spacing(resting[n]),
        table=resting[None],
        parameters=np.array([[prices.column, prices.all_columns, longest or n]], float),
    )
    search.verbose = verbose
    values, starts = search.partition(prices.stretch)
    ends = np.flatnonzero((starts[1 : n + 1] >= 0) & (values[1 : n + 1] < np.inf)) + 1
    while k := ends.searchsorted(n, "right"):
        found.append((n := int(starts[ends[k - 1]]), ends[k - 1]))
    return np.array(found[::-1], dtype=np.intp).reshape(-1, 2)


def find_anomalies(
    signal: Signal,
    prices: AnomalyPrices,
    shortest: int,
    longest: int | None,
    verbose: Any = False,
) -> tuple[Array, Array, Array]:
    """Minimise the objective for a signal with no empty row, and a baseline of 0.

    Returns the bounds of all segments, whether each is a stretch, and which of its
    columns hold a point.
    """
    n = signal.n_rows
    places, costs, leaves = _points(signal, prices.point)
    stretches = np.empty((0, 2), np.intp)
    if n >= shortest:
        resting = np.zeros(n + SPARE_CELLS)
        resting[places[1:]] = costs
        np.cumsum(resting, out=resting)
        stretches = _stretches(signal, resting, prices, shortest, longest, verbose)
    lone = np.flatnonzero(leaves.any(axis=1))
    lone = lone[stretches.ravel().searchsorted(places[lone], "right") % 2 == 0]
    cuts = np.unique(np.r_[stretches.ravel(), places[lone], places[lone + 1]])
    bounds = bounds_of(cuts[(cuts > 0) & (cuts < n)], n)
    points = np.zeros((len(bounds) - 1, signal.n_columns), dtype=bool)
    points[bounds.searchsorted(places[lone])] = leaves[lone]
    return bounds, np.isin(bounds[:-1], stretches[:, 0]), points
