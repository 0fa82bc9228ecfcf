"""The standard errors of one series' least-squares fit, given its changes.

Each segment may have parameters of its own, and others may reach across segments. Only
the second kind needs a matrix with a column for each, so many segments cost no more
than few. An estimate's error is its influence times the noise, summed over the rows.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.linalg import qr, solve_triangular

from .._data.scales import positive
from .._utils.regression import Linearised, independent_columns
from .._utils.runs import Runs
from .._utils.typing import Array
from ._sandwich import (
    Correlate,
    autoregressive,
    bartlett,
    inverse_root,
    measure,
    outer_totals,
    read_lags,
)


class LinearFit(NamedTuple):
    """A fit near its optimum. The first four fields have an entry per observed row."""

    own: Array  # a constant and the other regressors that each segment fits for itself
    shared: Array  # the derivatives by the other parameters
    residuals: Array
    weights: Array
    sizes: Array  # the rows of each segment, which are at least 1
    is_tied: (
        bool  # whether the segments are one regression, with one classical variance
    )
    n_hidden: int = 0  # further parameters, which only take degrees of freedom

    @classmethod
    def of(cls, fit: Linearised) -> "LinearFit":
        """Take a fit whose every parameter has a column in its Jacobian."""
        labels = fit.labels
        starts = np.flatnonzero(np.append(True, labels[1:] != labels[:-1]))
        segments = Runs.of(np.diff(starts, append=len(labels)))
        is_tied = bool(np.any(segments.most(fit.jacobian != 0).sum(axis=0) > 1))
        none = np.empty((len(labels), 0))
        return cls(
            none, fit.jacobian, fit.residuals, fit.weights, segments.sizes, is_tied
        )


class Errors(NamedTuple):
    """Standard errors with their degrees of freedom; NaN for what no data determine."""

    own: Array  # by segment and regressor
    own_freedom: Array
    shared: Array
    shared_freedom: Array


def _times(columns: Array, matrices: Array, segments: Runs) -> Array:
    """Multiply each segment's rows by its own matrix."""
    product = np.zeros((len(columns), matrices.shape[2]))
    for k, column in enumerate(columns.T):
        product += column[:, None] * segments.spread(matrices[:, k])
    return product


def _own_influence(own: Array, roots: Array, segments: Runs) -> tuple[Array, Array]:
    """Return that of each row on its segment's coefficients, and which of them exist."""
    if not own.shape[1]:
        return own, np.empty((len(segments.sizes), 0), dtype=bool)
    weights = roots**2
    # Centring keeps the digits of a short segment that lies far from the origin.
    centres = segments.total(own * weights) / segments.total(weights)
    centres[:, 0] = 0
    centred = (own - segments.spread(centres)) * roots
    is_flat = segments.total(centred**2) <= 1e-26 * segments.total(own**2 * weights)
    centred *= segments.spread(~is_flat)
    basis, ranks = inverse_root(outer_totals(centred, centred, segments))
    # As in the fit, a regressor that those before it explain is left out.
    if len(deficient := np.flatnonzero(ranks < (~is_flat).sum(axis=1))):
        for k in deficient.tolist():
            rows = centred[segments.starts[k] :][: segments.sizes[k]]
            is_flat[k] = np.isin(
                range(own.shape[1]), independent_columns(rows), invert=True
            )
        centred *= segments.spread(~is_flat)
        basis = inverse_root(outer_totals(centred, centred, segments))[0]
    influence = _times(centred, basis @ basis.swapaxes(1, 2), segments)
    influence[:, 0] -= np.sum(influence * segments.spread(centres), axis=1)
    return influence, ~is_flat


def _shared_influence(within: Array, sizes: Array) -> tuple[Array, Array]:
    """Return that of each row on the shared parameters, and each row's leverage.

    ``within`` is their derivatives less what the segments' own regressors explain, and
    ``sizes`` are their lengths before that.
    """
    influence, scaled = np.zeros(within.shape), within / positive(sizes)
    if not within.size:
        return influence, np.zeros(len(within))
    basis, triangle = qr(scaled, mode="economic")
    if len(kept := np.flatnonzero(np.abs(np.diag(triangle)) > 1e-11)) < len(sizes):
        if not len(kept):
            return influence, np.zeros(len(within))
        basis, triangle = qr(scaled[:, kept], mode="economic")
    influence[:, kept] = solve_triangular(triangle, basis.T).T / sizes[kept]
    return influence, np.sum(basis**2, axis=1)


def standard_errors(fit: LinearFit, errors: str, lags: int | None) -> Errors:
    """Return the errors of all the parameters, of the kind that ``errors`` names."""
    segments, n = Runs.of(fit.sizes), len(fit.residuals)
    whole, lags = Runs.of([n]), read_lags(errors, lags, n)
    roots = np.sqrt(fit.weights / fit.weights.max())[:, None]
    unit = positive(np.abs(fit.residuals).max())
    local, exists = _own_influence(fit.own, roots, segments)
    both = np.column_stack([fit.shared, fit.residuals / unit]) * roots
    # The own coefficients move by ``pulls`` times any error in the shared ones.
    pulls = outer_totals(local, both, segments)
    within = both - _times(fit.own * roots, pulls, segments)
    pulls, residuals = pulls[..., :-1], within[:, -1]
    common, leverage = _shared_influence(
        within[:, :-1], np.linalg.norm(both[:, :-1], axis=0)
    )
    n_fitted = exists.sum(axis=1) + segments.total(leverage + fit.n_hidden / n)

    def variances(deviations: Array, correlate: Correlate) -> Array:
        own, shared = local * deviations[:, None], common * deviations[:, None]
        smooth = correlate(shared, whole)
        covariance = shared.T @ smooth
        cross = pulls @ covariance - 2 * outer_totals(own, smooth, segments)
        of_own = segments.total(own * correlate(own, segments))
        return np.append(of_own + np.sum(cross * pulls, axis=2), np.diag(covariance))

    def independent(scores: Array, _: Runs) -> Array:
        return scores

    squares, spare = segments.total(residuals**2), fit.sizes - n_fitted
    rho_freedom = np.inf
    if errors == "hac":
        variance, freedom = squares / fit.sizes, np.full(len(spare), np.inf)
        total = variances(residuals, partial(bartlett, lags=lags))
        is_measured = spare > 1e-6
    elif errors == "ols":
        if fit.is_tied:
            squares, spare = (np.full(len(a), a.sum()) for a in (squares, spare))
        is_measured = spare > 1e-6
        variance, freedom = (
            squares / np.where(is_measured, spare, np.inf),
            positive(spare),
        )
        total = variances(segments.spread(np.sqrt(variance)), independent)
    else:
        noise = measure(residuals, segments, Runs.of([len(spare)]), n_fitted)
        variance, freedom, rho_freedom = (
            noise.variance,
            noise.freedom,
            noise.rho_freedom[0],
        )
        is_measured = ~np.isnan(variance)
        deviations = segments.spread(np.sqrt(np.nan_to_num(variance)))
        total = variances(
            deviations,
            lambda x, runs: autoregressive(x, runs, noise.rho[: len(runs.sizes)]),
        )
        # The noise may be louder in just those rows that have the most influence.
        by_row = (
            residuals
            * deviations
            / segments.spread(positive(np.sqrt(squares / fit.sizes)))
        )
        white, plain = (variances(each, independent) for each in (by_row, deviations))
        total *= np.maximum(white / positive(plain), 1)

    # A shared parameter has the freedom of the segments that it rests on.
    parts = segments.total(common**2) * np.nan_to_num(variance)[:, None]
    shares = parts / positive(parts.sum(axis=0))
    inverse = (1 / freedom) @ shares**2
    if errors == "ols" and fit.is_tied:
        inverse = np.full(len(inverse), 1 / freedom[0])
    own, shared = np.split(np.sqrt(np.maximum(total, 0)) * unit, [exists.size])
    rests_on_data = np.sum(
        segments.total(common**2)[is_measured], axis=0
    ) > 1e-12 * np.sum(common**2, axis=0)
    with np.errstate(divide="ignore"):
        return Errors(
            np.where(exists & is_measured[:, None], own.reshape(exists.shape), np.nan),
            np.broadcast_to(1 / (1 / freedom + 1 / rho_freedom)[:, None], exists.shape),
            np.where(rests_on_data, shared, np.nan),
            1 / (inverse + 1 / rho_freedom),
        )
