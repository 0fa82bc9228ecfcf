"""Segment as a calibration says: around outliers and seasons, with certain changes.

This is the third step of every fit, and all of ``predict``. It is the only place where
outliers and seasons are taken out, for any solver.
"""

from dataclasses import replace

import numpy as np

from .._calibration.certain import Certain
from .._calibration.held import repeats_for, spread_to_repeats
from .._calibration.outliers import by_row, cells_of, marked, without_cells
from .._calibration.seasons import first_components, remove_seasons
from .._data.signal import Signal
from .._search.fitted_values import FittedValues
from .._search.segmentation import NO_CELLS, Segmentation
from .._utils.typing import Array
from .around_outliers import around_outliers
from .around_seasons import SeasonalSolver
from .solver import Solver
from .tails import outlying, segment_starts


def _first_estimates(
    solver: Solver, signal: Signal
) -> tuple[list[Array], Signal, Signal]:
    """Return seasonal components, the signal less those, and that less its effects."""
    if not (seasons := solver.calibration.seasons):
        return [], signal, solver.adjusted(signal)
    if not signal.n_covariates:
        components = first_components(signal, seasons)
        plain = remove_seasons(signal, seasons, components)
        return components, plain, solver.adjusted(plain)
    # Covariates would blur the components, so they go first.
    adjusted = solver.adjusted(signal)
    components = first_components(adjusted, seasons)
    plain, adjusted = (
        remove_seasons(s, seasons, components) for s in (signal, adjusted)
    )
    return components, plain, adjusted


def segment(solver: Solver, signal: Signal) -> Segmentation:
    """Solve a signal without its held repeats, its outliers and its seasons."""
    calibration = solver.calibration
    whole = signal = solver.with_known(signal)
    if calibration._is_plain:
        return solver.solve(signal).with_fixed(signal.fixed_rows)

    # Take out what is known before any search, and fix the certain changes.
    cost, rule = solver.bind(signal), calibration.outlier_rule
    factor = calibration.penalty_scale
    if (repeats := None if factor is None else repeats_for(cost)) is not None:
        cost = cost.rebind(signal := signal.without(repeats))
    components, plain, adjusted = _first_estimates(solver, signal)
    certain = Certain(adjusted)
    if factor is not None:
        own = cost if plain is signal else cost.rebind(plain)
        certain = solver.certain(own, adjusted, factor)
        cost = cost.with_fixed(certain.signal.fixed)
        signal = cost.signal

    # Search without the far cells.
    seasonal = SeasonalSolver(solver, components)
    if rule is None:
        result, cells = seasonal.solve(signal), NO_CELLS
    else:
        result, cells = around_outliers(seasonal, cost, certain, rule)
    if factor is None or (repeats is None and not len(cells)):
        return replace(result, outliers=by_row(cells)).with_fixed(signal.fixed_rows)

    # Fit the segments to all the cells but those that stand apart.
    is_ignored = marked(cells, signal)
    is_outlier = np.zeros_like(is_ignored)
    if rule is not None and len(cells):
        fitted = FittedValues(result, signal.covariates)
        expected = fitted.signal()
        if np.any(effects := fitted.effects() + result.random_part(signal)):
            expected = expected + effects
        errors = cost.stabilise(signal.values) - cost.stabilise(expected)
        is_evident = marked(certain.spikes, signal) & is_ignored
        marks = segment_starts(result), is_ignored, is_evident
        is_outlier = outlying(signal, errors, rule.noise, *marks)
    if repeats is not None:
        is_outlier = spread_to_repeats(is_outlier, repeats, whole)
        is_ignored |= repeats
    if len(ignored := cells_of(is_ignored & ~is_outlier)):
        kept = whole.without(is_outlier) if is_outlier.any() else whole
        refitted = seasonal.refit(kept, result)
        result = replace(
            refitted, attributes={**result.attributes, **refitted.attributes}
        )
    result = replace(
        result, outliers=by_row(cells_of(is_outlier)), ignored=by_row(ignored)
    )
    return result.with_fixed(signal.fixed_rows)


def searched_signal(signal: Signal, result: Segmentation) -> Signal:
    """Return a signal less the effects, seasons and cells that its result left out."""
    effects = FittedValues(result, signal.covariates).effects()
    if np.any(effects := effects + result.random_part(signal)):
        signal = signal.with_values(signal.values - effects)
    return without_cells(signal, result.unsearched)
