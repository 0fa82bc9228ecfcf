"""Search without the far cells, and again with those that a segment then explains.

Cells are given as rows of (row, column), column by column.
"""

import numpy as np

from .._calibration.certain import Certain
from .._calibration.outliers import OutlierRule, cells_of, marked, without_cells
from .._data.signal import Signal, bounds_of
from .._search.fitted_values import FittedValues
from .._search.segmentation import Segmentation
from .._utils.typing import Array
from ..costs._bound import BoundCost
from .around_seasons import SeasonalSolver

FILL_VALUE = 1e12  # standard deviations, beyond which a value may be no measurement


def _rows_ahead(cells: Array, signal: Signal, is_separate: bool) -> tuple[Array, Array]:
    """Return the second observed row after each cell, and which follow one another.

    If the columns are separate, a row counts only if the cell's own column has it.
    """
    rows, columns = cells.T
    firsts = signal.n_rows * columns * is_separate
    places, last = rows, signal.n_rows - 1
    if signal.has_gaps:
        is_seen = ~np.isnan(signal.values.T)
        seen = np.flatnonzero(is_seen if is_separate else is_seen.any(axis=0))
        places, stops = seen.searchsorted([firsts + rows, firsts + signal.n_rows])
        last = stops - 1
    ahead = np.minimum(places + 2, last)
    is_adjacent = (np.diff(places) == 1) & (np.diff(columns) == 0)
    return seen[ahead] - firsts if signal.has_gaps else ahead, is_adjacent


def _confirmed(
    cells: Array,
    result: Segmentation,
    cost: BoundCost,
    rule: OutlierRule,
    is_separate: bool,
) -> Array:
    """Mark the suspects that are also far from their segment, and from the next."""
    signal, (rows, columns) = cost.signal, cells.T
    distinct, index = np.unique(rows, return_inverse=True)
    near = cost.rebind(signal.take(distinct))
    covariates = signal.covariates
    if covariates is not None:
        covariates = covariates[rows, columns % covariates.shape[1]][:, None]
    where = signal.axis.locate(rows), columns[:, None]
    effects = FittedValues(result, covariates, rows, *where).effects()
    random_part = np.broadcast_to(result.random_part(signal), signal.values.shape)
    values = near.stabilise(near.signal.values)[index, columns]
    roots = np.sqrt(signal.cell_weights[rows, columns])

    def is_near(segment_rows: Array) -> Array:
        fitted = FittedValues(result, covariates, segment_rows, *where)
        expected = near.signal.values.copy()
        expected[index, columns] = (fitted.signal() + effects)[:, 0]
        errors = values - near.stabilise(expected)[index, columns]
        if rule.spread is None:
            spreads = np.maximum(fitted["std"][:, 0] * roots, rule.noise[columns])
        else:
            spreads = rule.spread[columns]
        distances = np.abs(errors - random_part[rows, columns]) * roots
        return distances <= rule.limit[columns] * spreads

    # The first cells of a segment, once excluded, have gone to the one before.
    ahead, is_adjacent = _rows_ahead(cells, signal, is_separate)
    is_own = is_near(rows)
    is_next = is_near(ahead) & ~is_own
    # Once the next segment has begun, a cell at the old level is an outlier after all.
    is_late = np.append(False, is_adjacent & is_next[:-1])
    return ~((is_own & ~is_late) | is_next)


def _can_be_spared(cells: Array, signal: Signal, min_length: int) -> Array:
    """Mark the cells without which every piece and column is still long enough."""
    bounds = bounds_of(signal.fixed_rows, signal.n_rows)
    pieces = bounds.searchsorted(cells[:, 0], "right") - 1
    n_lost = np.bincount(pieces, minlength=len(bounds) - 1)
    is_spared = np.ones(len(cells), dtype=bool)
    if np.any(np.diff(signal.places_of(bounds)) - n_lost < min_length):
        sizes = np.diff(without_cells(signal, cells).places_of(bounds))
        is_spared = sizes[pieces] >= min_length
    n_lost = np.bincount(cells[is_spared, 1], minlength=signal.n_columns)
    is_short = (signal.column_counts - n_lost < min_length) & (n_lost > 0)
    return is_spared & ~is_short.any()


def _suspects(
    cost: BoundCost, certain: Certain, rule: OutlierRule, is_separate: bool
) -> Array:
    """Return the cells that are evident spikes, or far from their running median."""
    signal, adjusted = cost.signal, certain.signal
    cells = rule.suspects(adjusted.with_values(cost.stabilise(adjusted.values)))
    if len(certain.spikes):
        cells = cells_of(marked(certain.spikes, signal) | marked(cells, signal))
    if not len(cells):
        return cells
    is_huge = (
        np.abs(signal.values[tuple(cells.T)]) / FILL_VALUE > rule.noise[cells[:, 1]]
    )
    problems = [(slice(None), slice(None), 0)]  # their cells, columns and first column
    if is_separate:
        series, starts = np.unique(cells[:, 1], return_index=True)
        ends = zip(series, starts, [*starts[1:], len(cells)], strict=True)
        problems = [(slice(a, b), slice(j, j + 1), j) for j, a, b in ends]
    is_kept = np.ones(len(cells), dtype=bool)
    for own, columns, first in problems:
        part = signal.take(columns=columns) if is_separate else signal
        if is_huge[own].any():  # a fill value is refused, not quietly dropped
            cost.rebind(part).search(rule.noise[columns], 1.0)
        own_cells = cells[own] - [0, first]
        is_kept[own] = _can_be_spared(own_cells, part, cost.min_segment_length)
    return cells[is_kept]


def around_outliers(
    seasonal: SeasonalSolver, cost: BoundCost, certain: Certain, rule: OutlierRule
) -> tuple[Segmentation, Array]:
    """Return the optimum of a cost's signal without its far cells, and those cells."""
    signal, is_separate = cost.signal, seasonal.solver.is_separate
    cells = _suspects(cost, certain, rule, is_separate)
    result = seasonal.solve(without_cells(signal, cells))
    if not len(cells):
        return result, cells
    is_confirmed = _confirmed(cells, result, cost, rule, is_separate)
    if len(certain.spikes):
        is_confirmed |= marked(certain.spikes, signal)[tuple(cells.T)]
    if not is_confirmed.all():
        result = seasonal.solve(without_cells(signal, cells[is_confirmed]), result)
    return result, cells[is_confirmed]
