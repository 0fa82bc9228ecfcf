"""Segment as a calibration says: around outliers and seasons, with certain changes."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .._data.scales import positive, root_mean_square
from .._data.signal import Signal, bounds_of
from .._search.fitted_values import FittedValues, season_columns
from .._search.segmentation import Segmentation
from .._utils.typing import Array, Mapper
from ..costs._searchable import Cost
from .certain import NO_CELLS, Certain, certain_for
from .frozen import Calibration
from .held import repeats_for, spread_to_repeats
from .outliers import OutlierRule, marked, without_cells
from .seasons import (
    Season,
    as_additive,
    can_be_relative,
    first_components,
    improve_components,
    remove_seasons,
)
from .tails import outlying, segment_starts

# It segments a signal. Given ``changepoints`` as well, it only fits their segments.
Optimiser = Callable[..., Segmentation]
FILL_VALUE = 1e12  # standard deviations, beyond which a value may be no measurement
MOST_ROUNDS = 30  # of fitting segments and seasons in turn; a handful is usual


def _around_seasons(
    signal: Signal,
    seasons: Sequence[Season],
    components: Sequence[Array],
    optimise: Optimiser,
    **given: Any,
) -> Segmentation:
    """Find in turn the best segments, and the best seasonal components."""
    for _ in range(MOST_ROUNDS):
        rest = remove_seasons(signal, seasons, components)
        used = components
        found = optimise(rest, **given)
        fitted = FittedValues(found, signal.covariates)["mean"]
        residuals = rest.values - fitted
        if seasons[0].is_relative:  # a line may pass near 0, where shares are unbounded
            residuals /= np.maximum(fitted, rest.values / 2)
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
    if seasons[0].is_relative:
        found = found.with_columns(_is_relative=np.ones(signal.n_columns))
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


def with_fixed_changes(found: Segmentation, signal: Signal) -> Segmentation:
    """Record which of the changes the signal had fixed."""
    if not found.is_shared:
        return found
    rows = signal.fixed_rows
    if len(rows):  # a least length may have ruled some out
        rows = np.array(
            sorted({*rows.tolist()} & {*found.changepoints.tolist()}), np.intp
        )
    return found.with_attributes(fixed_changes_=rows, ignored_cells_=NO_CELLS)


def _cells_of(is_marked: Array) -> Array:
    """Return the (row, column) of each marked cell, column by column."""
    return np.column_stack(is_marked.T.nonzero()[::-1])


def _leaving_room(cells: Array, signal: Signal, min_length: int) -> Array:
    """Spare the cells that a piece between fixed changes needs to be long enough."""
    bounds = bounds_of(signal.fixed_rows, signal.n_rows)
    sizes = np.diff(without_cells(signal, cells).places_of(bounds))
    return cells[sizes[bounds.searchsorted(cells[:, 0], "right") - 1] >= min_length]


def _around_outliers(
    cost: Cost,
    certain: Certain,
    rule: OutlierRule,
    optimise: Optimiser,
    hidden: Callable[[Segmentation], Any],
) -> tuple[Segmentation, Array]:
    """Return the optimum of a cost's signal without some cells, and those cells."""
    signal, rough = cost.signal, certain.signal
    cells = rule.suspects(rough.with_values(cost._stabilise(rough.values)))
    if len(certain.spikes):
        is_evident = marked(certain.spikes, signal)
        cells = _cells_of(is_evident | marked(cells, signal))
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


def segment_cleanly(
    cost: Cost,
    calibration: Calibration,
    optimise: Optimiser,
    rough: Signal | None = None,
    hidden: Callable[[Segmentation], Any] = lambda found: 0.0,
    find_certain: Callable[[Cost, Signal, float], Certain] = certain_for,
) -> Segmentation:
    """Call ``optimise`` on a cost's signal, as the calibration has it searched.

    That is without its held repeats, its outliers and its seasons, and with its certain
    changes fixed. ``rough`` is the signal less any effects that would pass for outliers
    or jumps, and ``hidden`` gives those of a result's effects that its table lacks.
    """
    whole = signal = cost.signal
    rough = rough or signal
    rule, seasons = calibration.outlier_rule, calibration.seasons
    scale = calibration.penalty_scale
    if (repeats := None if scale is None else repeats_for(cost)) is not None:
        signal, rough = signal.without(repeats), rough.without(repeats)
    if seasons:
        seasons = seasons if can_be_relative(signal) else as_additive(seasons)
        components = first_components(rough, seasons)
        rough = remove_seasons(rough, seasons, components)
        optimise = partial(
            _around_seasons, seasons=seasons, components=components, optimise=optimise
        )
    certain = Certain(rough)
    if scale is not None:
        certain = find_certain(cost, rough, scale)
        signal = replace(signal, fixed=certain.signal.fixed)

    # Search.
    if rule is None:
        found, cells = optimise(signal), NO_CELLS
    else:
        readings = (
            cost.with_fixed(signal.fixed) if repeats is None else cost.rebind(signal)
        )
        found, cells = _around_outliers(readings, certain, rule, optimise, hidden)
    if scale is None or (repeats is None and not len(cells)):
        found = replace(found, outliers=cells[np.lexsort(cells.T[::-1])])
        return with_fixed_changes(found, signal)

    # Fit the segments to all the cells but those that stand apart.
    is_ignored = marked(cells, signal)
    is_outlier = np.zeros_like(is_ignored)
    if rule is not None and len(cells):
        expected = FittedValues(found, signal.covariates)["mean"] + hidden(found)
        errors = cost._stabilise(signal.values) - cost._stabilise(expected)
        is_evident = marked(certain.spikes, signal) & is_ignored
        marks = segment_starts(found), is_ignored, is_evident
        is_outlier = outlying(signal, errors, rule.noise, *marks)
    if repeats is not None:
        is_outlier = spread_to_repeats(is_outlier, repeats, whole)
        is_ignored |= repeats
    is_ignored &= ~is_outlier
    if is_ignored.any():
        kept = whole.without(is_outlier) if is_outlier.any() else whole
        refitted = optimise(kept, changepoints=found.changepoints)
        found = replace(
            refitted, attributes={**found.attributes, **refitted.attributes}
        )
    found = with_fixed_changes(replace(found, outliers=np.argwhere(is_outlier)), signal)
    if not found.is_shared:
        return found
    return found.with_attributes(ignored_cells_=np.argwhere(is_ignored))


def unsearched_cells(found: Segmentation) -> Array:
    """Return the outliers, and the cells that only the search left out."""
    return np.concatenate(
        [found.outliers, found.attributes.get("ignored_cells_", NO_CELLS)]
    )


def _exact_optimum(cost: Cost, calibration: Calibration) -> Segmentation:
    def optimise(signal: Signal, changepoints: Array | None = None) -> Segmentation:
        bound, penalty = cost.rebind(signal), calibration.penalty
        if changepoints is None:
            search = bound.search(calibration.attributes["scale_"], penalty)
            search = search.keeping(signal.fixed_rows)
            changepoints = search.penalised(penalty).changepoints
        return bound.describe(changepoints)

    return segment_cleanly(cost, calibration, optimise)


def exact_optima(
    costs: Sequence[Cost], run: Mapper, calibration: Calibration
) -> Sequence[Segmentation]:
    """Return each block's exact optimum under a calibration."""
    return calibration.found or run(
        partial(_exact_optimum, calibration=calibration), costs
    )
