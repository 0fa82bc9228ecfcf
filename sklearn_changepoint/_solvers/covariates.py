"""Covariates with constant coefficients: alternate regression and segmentation."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.linalg import pinv

from .._data.scales import positive, root_mean_square
from .._data.signal import Signal
from .._search.segmentation import NO_CHANGE, Segmentation
from .._utils.typing import Array


def remove_effects(signal: Signal, coef: Array) -> Signal:
    """Subtract the covariates' effect, for coefficients (q,) or (column, q)."""
    effects = np.sum(signal.covariates * coef, axis=2)
    values = signal.values - effects
    # Where the covariates explain a column exactly, rounding would pass for its noise.
    spans = np.fmax.reduce(values) - np.fmin.reduce(values)
    for j in np.flatnonzero(spans < 1e-13 * np.abs(effects).max(axis=0)).tolist():
        values[:, j] = 0 * values[:, j] + np.fmax.reduce(values[:, j])
    return replace(signal, values=values, covariates=None)


def _column(signal: Signal, j: int) -> tuple[Array, Array]:
    """Return (covariates, values) for one column, and weights that skip its gaps."""
    part = signal.column(j)
    assert part.covariates is not None
    both = np.column_stack([part.covariates[:, 0], np.nan_to_num(part.values)])
    return both, part.cell_weights[:, 0] * ~np.isnan(part.values[:, 0])


def _least_squares(both: Array, size: Array) -> Array:
    """Regress the last column on the others; ``size`` tells rounding from signal."""
    inverse = pinv(both[:, :-1] / size, atol=1e-11 * np.sqrt(len(both)), rtol=0)
    return inverse @ both[:, -1] / size


def joint_coefficients(cost: Any, changepoints: Array) -> Array:
    """Return the coefficients that are best together with the segments' own fits."""
    signal = cost.signal
    coef = []
    for j in range(signal.n_columns):
        both, weights = _column(signal, j)
        weights = weights / positive(weights.max())
        within = cost.residuals_of(both, weights, changepoints)
        size = positive(root_mean_square(both[:, :-1]))
        coef.append(_least_squares(within * np.sqrt(weights)[:, None], size))
    return np.array(coef)


def difference_coefficients(signal: Signal) -> Array:
    """Return coefficients from first differences, which few changes disturb."""
    coef = []
    for j in range(signal.n_columns):
        both, weights = _column(signal, j)
        size = positive(root_mean_square(both[:, :-1]))
        steps = np.diff(both[weights > 0], axis=0)
        first = _least_squares(steps, size)
        errors = np.abs(steps[:, -1] - steps[:, :-1] @ first)
        calm = errors <= 5 * np.median(errors) if len(errors) else slice(None)
        coef.append(_least_squares(steps[calm], size))
    return np.array(coef)


def without_first_effects(signal: Signal) -> Signal:
    """Subtract the covariates' effect as those coefficients give it."""
    return remove_effects(signal, difference_coefficients(signal))


def alternate(
    cost: Any,
    search: Callable[[Signal], Array],
    objective: Callable[[Segmentation], float],
) -> Segmentation:
    """Return the best local optimum from three starts.

    ``search`` gives the best change points of a signal that has no covariates.
    """
    signal = cost.signal
    starts = [
        difference_coefficients(signal),
        joint_coefficients(cost, NO_CHANGE),
        np.zeros((signal.n_columns, signal.n_covariates)),
    ]
    seen: dict[bytes, Segmentation] = {}
    for coef in starts:
        while (
            key := (rows := search(remove_effects(signal, coef))).tobytes()
        ) not in seen:
            coef = joint_coefficients(cost, rows)
            seen[key] = (
                cost.rebind(remove_effects(signal, coef))
                .describe(rows)
                .with_effects(coef)
                .with_attributes(coef_=coef[0] if len(coef) == 1 else coef)
            )
    return min(seen.values(), key=objective)
