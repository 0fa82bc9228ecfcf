"""Segment as a calibration says: around outliers and seasons, with certain changes."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .._data.signal import Signal
from .._search.fitted_values import FittedValues
from .._search.segmentation import Segmentation
from .._utils.typing import Array, Mapper
from ..costs._searchable import Cost
from .around_outliers import around_outliers
from .around_seasons import around_seasons
from .certain import NO_CELLS, Certain, certain_for
from .frozen import Calibration
from .held import repeats_for, spread_to_repeats
from .outliers import by_row, cells_of, marked
from .seasons import (
    first_components,
    remove_seasons,
)
from .tails import outlying, segment_starts

# It segments a signal. Given ``changepoints`` as well, it only fits their segments.
Optimiser = Callable[..., Segmentation]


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
        components = first_components(rough, seasons)
        rough = remove_seasons(rough, seasons, components)
        optimise = partial(
            around_seasons, seasons=seasons, components=components, optimise=optimise
        )
    certain = Certain(rough)
    if scale is not None:
        certain = find_certain(cost, rough, scale)
        signal = replace(signal, fixed=certain.signal.fixed)

    cost = cost.with_fixed(signal.fixed) if repeats is None else cost.rebind(signal)

    # Search, and then fit the segments to all the cells but those that stand apart.
    if rule is None:
        found, cells = optimise(signal), NO_CELLS
    else:
        found, cells = around_outliers(cost, certain, rule, optimise, hidden)
    if scale is None or (repeats is None and not len(cells)):
        return with_fixed_changes(replace(found, outliers=by_row(cells)), signal)
    is_ignored = marked(cells, signal)
    is_outlier = np.zeros_like(is_ignored)
    if rule is not None and len(cells):
        fitted = FittedValues(found, signal.covariates)
        expected = fitted.signal()
        if np.any(effects := fitted.effects() + hidden(found)):
            expected = expected + effects
        errors = cost._stabilise(signal.values) - cost._stabilise(expected)
        is_evident = marked(certain.spikes, signal) & is_ignored
        marks = segment_starts(found), is_ignored, is_evident
        is_outlier = outlying(signal, errors, rule.noise, *marks)
    if repeats is not None:
        is_outlier = spread_to_repeats(is_outlier, repeats, whole)
        is_ignored |= repeats
    found = with_fixed_changes(found, signal)
    return _refitted(found, whole, is_outlier, is_ignored & ~is_outlier, optimise)


def _refitted(
    found: Segmentation,
    signal: Signal,
    is_outlier: Array,
    is_ignored: Array,
    optimise: Optimiser,
) -> Segmentation:
    """Bring the cells that only the search left out into its segments; list them."""
    attributes = dict(found.attributes)
    if len(ignored := cells_of(is_ignored)):
        kept = signal.without(is_outlier) if is_outlier.any() else signal
        found = optimise(kept, changepoints=found.changepoints)
        attributes |= found.attributes
        if found.is_shared:
            attributes["ignored_cells_"] = by_row(ignored)
    return replace(found, outliers=by_row(cells_of(is_outlier)), attributes=attributes)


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
