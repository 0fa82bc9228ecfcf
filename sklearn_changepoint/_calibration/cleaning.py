"""Segment around what a calibration says is not a change: outliers and seasons."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .._data.scales import positive, root_mean_square
from .._data.signal import Signal
from .._search.fitted_values import FittedValues, season_columns
from .._search.segmentation import Segmentation
from .._utils.typing import Array, Mapper
from ..costs._searchable import Cost
from .frozen import Calibration
from .outliers import OutlierRule, without_cells
from .seasons import Season, first_components, improve_components, remove_seasons

Optimiser = Callable[[Signal], Segmentation]
FILL_VALUE = 1e12  # standard deviations, beyond which a value may be no measurement
MOST_ROUNDS = 30  # of fitting segments and seasons in turn; a handful is usual


def _around_seasons(
    signal: Signal,
    seasons: Sequence[Season],
    components: Sequence[Array],
    optimise: Optimiser,
) -> Segmentation:
    """Find in turn the best segments, and the best seasonal components."""
    for _ in range(MOST_ROUNDS):
        rest = remove_seasons(signal, seasons, components)
        used = components
        found = optimise(rest)
        residuals = rest.values - FittedValues(found, signal.covariates)["mean"]
        components = improve_components(seasons, used, signal.with_values(residuals))
        # A smaller step changes the cost only in its eighth digit.
        limit = 1e-4 * root_mean_square(residuals)
        if all(
            np.all(np.abs(new - old) <= limit + 1e-12 * np.abs(old).max())
            for new, old in zip(components, used, strict=True)
        ):
            break
    strengths = [-np.sum(root_mean_square(each) / positive(limit)) for each in used]
    periods = []
    for rank, k in enumerate(np.argsort(strengths, kind="stable")):
        season = seasons[k]
        shape = season.length, season.step, season.size, season.follows_clock
        found = found.with_columns(**season_columns(rank, used[k], *shape))
        periods.append(season.period(signal.axis))
    return found.with_attributes(period_=round(periods[0]), periods_=periods)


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
    """Keep the suspects that are also far from their segment, and from the next."""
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
    return cells[still_outlying(near_to[0], near_to[1], is_adjacent)]


def segment_cleanly(
    cost: Cost,
    calibration: Calibration,
    optimise: Optimiser,
    rough: Signal | None = None,
    hidden: Callable[[Segmentation, Array], Any] = lambda found, cells: 0.0,
) -> Segmentation:
    """Call ``optimise`` on a cost's signal, less its outliers and its seasons.

    ``rough`` is the signal less any effects that would pass for outliers, and
    ``hidden`` gives, at some cells, those of a result's effects that its table lacks.
    """
    signal, rough = cost.signal, rough or cost.signal
    rule, seasons = calibration.outlier_rule, calibration.seasons
    if seasons:
        components = first_components(rough, seasons)
        rough = remove_seasons(rough, seasons, components)
        optimise = partial(
            _around_seasons, seasons=seasons, components=components, optimise=optimise
        )
    if rule is None:
        return optimise(signal)
    cells = rule.suspects(rough.with_values(cost._stabilise(rough.values)))
    if not len(cells):
        return optimise(signal)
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
        return optimise(signal)
    found = optimise(rest)
    outliers = _confirmed(cells, found, cost, rule, hidden(found, cells))
    if len(outliers) < len(cells):
        found = optimise(without_cells(signal, outliers))
    return replace(found, outliers=outliers[np.lexsort(outliers.T[::-1])])


def _exact_optimum(cost: Cost, calibration: Calibration) -> Segmentation:
    def optimise(signal: Signal) -> Segmentation:
        bound, penalty = cost.rebind(signal), calibration.penalty
        search = bound.search(calibration.attributes["scale_"], penalty)
        return bound.describe(search.penalised(penalty).changepoints)

    return segment_cleanly(cost, calibration, optimise)


def exact_optima(
    costs: Sequence[Cost], run: Mapper, calibration: Calibration
) -> Sequence[Segmentation]:
    """Return each block's exact optimum under a calibration."""
    return calibration.found or run(
        partial(_exact_optimum, calibration=calibration), costs
    )
