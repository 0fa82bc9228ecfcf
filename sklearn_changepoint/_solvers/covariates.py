"""Covariates with constant coefficients: alternate regression and segmentation."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from itertools import starmap
from typing import Any

import numpy as np
from scipy.linalg import pinv

from .._data.scales import keep_ties, positive, root_mean_square, spread_rows
from .._data.signal import Signal
from .._search.segmentation import NO_CHANGE, Segmentation
from .._utils.typing import Array

MOST_OMITTED = 8  # changes, each of which is left out in turn to give another start
STEPS = (-6, -2, 2, 6)  # standard errors, by which further starts move a coefficient


def constant_covariates(cost: Any) -> Array:
    """Return the numbers of the covariates that are not a bound cost's regressors."""
    if not (size := cost.signal.n_covariates):
        return NO_CHANGE
    return np.delete(np.arange(size), cost.changing)


def remove_effects(signal: Signal, coef: Array, keep: bool = False) -> Signal:
    """Subtract the covariates' effect, for coefficients (q,) or (column, q).

    The signal loses its covariates, unless a regression needs to ``keep`` them.
    """
    effects = np.sum(signal.covariates * coef, axis=2)
    rounding = 1e-13 * np.abs(effects).max(axis=0)
    values = keep_ties(signal.values - effects, rounding, signal.has_gaps)
    return replace(
        signal, values=values, covariates=signal.covariates if keep else None
    )


def without_effects(cost: Any, coef: Array) -> Signal:
    """Return a cost's signal less the effect of its constant covariates.

    ``coef`` has an entry for each of those, as ``coef_`` does.
    """
    keep = cost.tags.covariate_role == "changing"
    return remove_effects(cost.signal, _widened(cost, coef), keep)


def _widened(cost: Any, coef: Array) -> Array:
    """Give the changing covariates a constant coefficient of 0."""
    every = np.zeros((cost.signal.n_columns, cost.signal.n_covariates))
    every[:, constant_covariates(cost)] = coef
    return every


def _column(signal: Signal, j: int) -> tuple[Array, Array]:
    """Return (covariates, values) for one column, and weights that skip its gaps."""
    part = signal.column(j)
    assert part.covariates is not None
    both = np.column_stack([part.covariates[:, 0], np.nan_to_num(part.values)])
    return both, part.cell_weights[:, 0] * ~np.isnan(part.values[:, 0])


def _least_squares(both: Array, size: Array) -> Array:
    """Regress the last column on the others; ``size`` tells rounding from signal."""
    if not len(both):  # which SciPy refuses before 1.14
        return np.zeros(len(size))
    inverse = pinv(both[:, :-1] / size, atol=1e-11 * np.sqrt(len(both)), rtol=0)
    return inverse @ both[:, -1] / size


def _within_segments(cost: Any, changepoints: Array) -> Iterator[tuple[Array, Array]]:
    """Yield for each column the regression that the segments' own fits leave."""
    kept = np.append(constant_covariates(cost), -1)
    for j in range(cost.signal.n_columns):
        both, weights = _column(cost.signal, j)
        both, weights = both[:, kept], weights / positive(weights.max())
        within = cost.residuals_of(both, weights, changepoints)
        size = positive(root_mean_square(both[:, :-1]))
        yield within * np.sqrt(weights)[:, None], size


def joint_coefficients(cost: Any, changepoints: Array) -> Array:
    """Return the coefficients that are best together with the segments' own fits."""
    return np.array(list(starmap(_least_squares, _within_segments(cost, changepoints))))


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


def without_first_effects(signal: Signal, keep: bool = False) -> Signal:
    """Subtract the covariates' effect as those coefficients give it."""
    return remove_effects(signal, difference_coefficients(signal), keep)


def _nearby_starts(cost: Any, changepoints: Array) -> Iterator[Array]:
    """Yield coefficients near the best for some changes, which may prefer others."""
    for k in spread_rows(len(changepoints), MOST_OMITTED):
        yield joint_coefficients(cost, np.delete(changepoints, k))
    best = joint_coefficients(cost, changepoints)
    moves = []
    for (both, size), coef in zip(
        _within_segments(cost, changepoints), best, strict=True
    ):
        # Each row moves one coefficient by its standard error, and the others with it.
        inverse = pinv(both[:, :-1] / size, atol=1e-11 * np.sqrt(len(both)), rtol=0)
        covariance = inverse @ inverse.T
        noise = root_mean_square(both[:, -1:] - both[:, :-1] @ coef[:, None])
        moves.append(
            noise * covariance / positive(np.sqrt(np.diag(covariance)))[:, None] / size
        )
    for move in np.swapaxes(moves, 0, 1):
        yield from (best + step * move for step in STEPS)


def alternate(
    cost: Any,
    search: Callable[[Signal], Array],
    objective: Callable[[Segmentation], float],
    all_changing: Callable[[], Array] | None = None,
) -> Segmentation:
    """Return the best local optimum from three starts, or from more in a regression.

    ``search`` gives the best change points of a signal less the constant effects.
    ``all_changing`` gives those of a regression in which every coefficient changes,
    which is where Bai and Perron (2003) start.
    """
    signal, constant = cost.signal, constant_covariates(cost)
    seen: dict[bytes, Segmentation] = {}

    def descend(starts: Iterable[Array]) -> Segmentation:
        for coef in starts:
            while (
                key := (rows := search(without_effects(cost, coef))).tobytes()
            ) not in seen:
                coef = joint_coefficients(cost, rows)
                seen[key] = (
                    cost.rebind(without_effects(cost, coef))
                    .describe(rows)
                    .with_effects(_widened(cost, coef))
                    .with_attributes(coef_=coef[0] if len(coef) == 1 else coef)
                )
        return min(seen.values(), key=objective)

    first = difference_coefficients(signal)[:, constant]
    best = descend([first, joint_coefficients(cost, NO_CHANGE), np.zeros(first.shape)])
    if all_changing is None:
        return best
    best, last = descend([joint_coefficients(cost, all_changing())]), None
    while best is not last:
        best, last = descend(_nearby_starts(cost, best.changepoints)), best
    return best
