"""Search without the far cells, and again with those that a segment then explains."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._data.signal import Signal, bounds_of
from .._search.fitted_values import FittedValues
from .._search.segmentation import Segmentation
from .._utils.typing import Array
from ..costs._searchable import Cost
from .certain import NO_CELLS, Certain
from .outliers import OutlierRule, cells_of, marked, without_cells

FILL_VALUE = 1e12  # standard deviations, beyond which a value may be no measurement


def still_outlying(
    is_near_own: Array, is_near_next: Array, is_adjacent: Array
) -> Array:
    """Mark the suspects that fit neither their own segment nor the next."""
    is_next = is_near_next & ~is_near_own
    # Once the next segment has begun, a cell at the old level is an outlier after all.
    is_late = np.append(False, is_adjacent & is_next[:-1])
    return ~((is_near_own & ~is_late) | is_next)


def _confirmed(
    cells: Array, found: Segmentation, cost: Cost, rule: OutlierRule, effects: Any
) -> Array:
    """Mark the suspects that are also far from their segment, and from the next."""
    rows, columns = cells.T
    distinct, index = np.unique(rows, return_inverse=True)
    near = cost.rebind(cost.signal.take(distinct))
    signal = near.signal
    places = cost.signal.axis.locate(distinct)
    values = near._stabilise(signal.values)[index, columns]
    weights = signal.cell_weights[index, columns]
    near_to = []
    seen = cost.signal.observed_rows
    ranks = distinct if seen is None else seen.searchsorted(distinct)  # among those
    # The first cells of a segment, once excluded, have gone to the one before.
    for shift in (0, 2):
        at = np.minimum(ranks + shift, cost.signal.n_observed - 1)
        at = at if seen is None else seen[at]
        fitted = FittedValues(found, signal.covariates, at, places)
        expected = (
            fitted.signal()
            + FittedValues(found, signal.covariates, distinct, places).effects()
        )
        distances = np.abs(
            values - near._stabilise(expected)[index, columns] - effects
        ) * np.sqrt(weights)
        if rule.spread is None:
            spreads = np.maximum(
                fitted["std"][index, columns] * np.sqrt(weights), rule.noise[columns]
            )
        else:
            spreads = rule.spread[columns]
        near_to.append(distances <= rule.limit[columns] * spreads)
    is_adjacent = (np.diff(ranks[index]) == 1) & (np.diff(columns) == 0)
    return still_outlying(near_to[0], near_to[1], is_adjacent)


def _leaving_room(cells: Array, signal: Signal, min_length: int) -> Array:
    """Spare the cells that a piece between fixed changes needs to be long enough."""
    bounds = bounds_of(signal.fixed_rows, signal.n_rows)
    pieces = bounds.searchsorted(cells[:, 0], "right") - 1
    n_lost = np.bincount(pieces, minlength=len(bounds) - 1)
    if np.all(np.diff(signal.places_of(bounds)) - n_lost >= min_length):
        return cells
    sizes = np.diff(without_cells(signal, cells).places_of(bounds))
    return cells[sizes[pieces] >= min_length]


def around_outliers(
    cost: Cost,
    certain: Certain,
    rule: OutlierRule,
    optimise: Callable[[Signal], Segmentation],
    hidden: Callable[[Segmentation], Any],
) -> tuple[Segmentation, Array]:
    """Return the optimum of a cost's signal without some cells, and those cells."""
    signal, rough = cost.signal, certain.signal
    cells = rule.suspects(rough.with_values(cost._stabilise(rough.values)))
    if len(certain.spikes):
        is_evident = marked(certain.spikes, signal)
        cells = cells_of(is_evident | marked(cells, signal))
    if len(cells) and signal.fixed is not None:
        cells = _leaving_room(cells, signal, cost.min_segment_length)
    if not len(cells):
        return optimise(signal), cells
    if (
        np.max(np.abs(signal.values[tuple(cells.T)]) / rule.noise[cells[:, 1]])
        > FILL_VALUE
    ):
        cost.search(rule.noise, 1.0)  # a fill value is refused, not quietly dropped
    rest = without_cells(signal, cells)
    if np.any(
        (rest.column_counts < cost.min_segment_length)
        & (rest.column_counts < signal.column_counts)
    ):
        return optimise(signal), NO_CELLS
    found = optimise(rest)
    effects = np.broadcast_to(hidden(found), signal.values.shape)[tuple(cells.T)]
    is_confirmed = _confirmed(cells, found, cost, rule, effects)
    if len(certain.spikes):
        is_confirmed |= is_evident[tuple(cells.T)]
    if not is_confirmed.all():
        found = optimise(without_cells(signal, cells[is_confirmed]))
    return found, cells[is_confirmed]
