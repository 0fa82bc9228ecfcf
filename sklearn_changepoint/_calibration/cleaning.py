"""Segment around what a calibration says is not a change: wild cells and a cycle."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .._data.scales import root_mean_square
from .._data.signal import Signal
from .._search.fitted_values import FittedValues
from .._search.segmentation import Segmentation
from .._utils.typing import Array
from ..costs._searchable import Cost
from .cycles import Cycle
from .frozen import Calibration
from .wild import WildRule, without_cells

Optimiser = Callable[[Signal], Segmentation]
MOST_PATTERNS = 30  # tried in turn; a handful is usual


def _around_cycle(
    signal: Signal, cycle: Cycle, pattern: Array, optimise: Optimiser
) -> Segmentation:
    """Alternate the best segments for a pattern with the best pattern for them."""
    for _ in range(MOST_PATTERNS):
        rest, used = cycle.remove(signal, pattern), pattern
        found = optimise(rest)
        residuals = rest.values - FittedValues(found, signal.covariates)["mean"]
        pattern = cycle.improve(pattern, signal.with_values(residuals))
        # A smaller step changes the cost only in its eighth digit.
        if np.all(
            np.abs(pattern - used)
            <= 1e-4 * root_mean_square(residuals) + 1e-12 * np.abs(used).max()
        ):
            break
    ones = np.ones(signal.n_columns)
    found = found.with_columns(
        _cycle=used.T, _length=cycle.length * ones, _step=cycle.step * ones
    )
    return found.with_attributes(period_=cycle.period(signal.axis))


def _confirmed(
    cells: Array, found: Segmentation, cost: Cost, rule: WildRule, effects: Any
) -> Array:
    """Keep the suspects that are also far from their segment, and from the next."""
    rows, columns = cells.T
    distinct, index = np.unique(rows, return_inverse=True)
    near = cost.rebind(cost.signal.take(distinct))
    signal, places = near.signal, cost.signal.axis.locate(distinct)
    values, weights = (
        near.steady(signal.values)[index, columns],
        signal.cell_weights[index, columns],
    )
    near_to, seen = [], cost.signal.observed(np.arange(cost.signal.n_rows))
    # The first cells of a segment, once set aside, have gone to the one before.
    for shift in (0, 2):
        at = seen[np.minimum(seen.searchsorted(distinct) + shift, len(seen) - 1)]
        fitted = FittedValues(found, signal.covariates, at, places)
        expected = (
            fitted.signal()
            + FittedValues(found, signal.covariates, distinct, places).effects()
        )
        distances = np.abs(
            values - near.steady(expected)[index, columns] - effects
        ) * np.sqrt(weights)
        near_to.append(distances <= (rule.limit * rule.spread)[columns])
    is_own, is_next = near_to[0], near_to[1] & ~near_to[0]
    # Once the next segment has begun, a cell at the old level is wild after all.
    adjacent = (np.diff(seen.searchsorted(rows)) == 1) & (np.diff(columns) == 0)
    follows = adjacent & is_next[:-1]
    is_own[1:] &= ~follows
    return cells[~(is_own | is_next)]


def segment_cleanly(
    cost: Cost,
    calibration: Calibration,
    optimise: Optimiser,
    rough: Signal | None = None,
    hidden: Callable[[Segmentation, Array], Any] = lambda found, cells: 0.0,
) -> Segmentation:
    """Call ``optimise`` on a cost's signal, less its wild cells and its cycle.

    ``rough`` is the signal less any effects that would pass for wild cells, and
    ``hidden`` gives, at some cells, those of a result's effects that its table lacks.
    """
    signal, rough = cost.signal, rough or cost.signal
    rule, cycle = (calibration.settings.get(name) for name in ("wild", "cycle"))
    if cycle is not None:
        pattern = cycle.first_pattern(rough)
        rough = cycle.remove(rough, pattern)
        optimise = partial(
            _around_cycle, cycle=cycle, pattern=pattern, optimise=optimise
        )
    if rule is None or not len(
        cells := rule.suspects(rough.with_values(cost.steady(rough.values)))
    ):
        return optimise(signal)
    if np.max(np.abs(signal.values[tuple(cells.T)]) / rule.noise[cells[:, 1]]) > 1e12:
        cost.search(rule.noise, 1.0)  # a fill value is refused, not quietly dropped
    rest = without_cells(signal, cells)
    if np.any(
        (rest.column_counts < cost.min_segment_length)
        & (rest.column_counts < signal.column_counts)
    ):
        return optimise(signal)
    found = optimise(rest)
    if len(wild := _confirmed(cells, found, cost, rule, hidden(found, cells))) < len(
        cells
    ):
        found = optimise(without_cells(signal, wild))
    return replace(found, outliers=wild[np.lexsort(wild.T[::-1])])
