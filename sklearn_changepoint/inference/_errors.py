"""The standard errors of one series' least-squares fit, given its changes.

Each segment may have parameters of its own, and others may reach across segments. Only
the second kind needs a matrix with a column for each, so many segments cost no more
than few. An estimate's error is its influence times the noise, summed over the rows.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import special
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

    sizes: Array
    freedom: Array

    def reach(self, level: float) -> Array:
        """Return half the width of each confidence interval."""
        distinct, index = np.unique(np.minimum(self.freedom, 1e12), return_inverse=True)
        return special.stdtrit(distinct, (1 + level) / 2)[index] * self.sizes


class Covariances(NamedTuple):
    """Those of the parameters."""

    own: Array  # by segment
    cross: Array  # by segment, own regressor and shared parameter
    shared: Array


def _times(columns: Array, matrices: Array, segments: Runs) -> Array:
    """Multiply each segment's rows by its own matrix."""
    product = np.zeros((len(columns), matrices.shape[2]))
    for k, column in enumerate(columns.T):
        product += column[:, None] * segments.spread(matrices[:, k])
    return product


def _own_influence(own: Array, roots: Array, segments: Runs) -> tuple[Array, Array]:
    """Return that of each row on its segment's coefficients, and which exist."""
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


def _independent(scores: Array, _: Runs) -> Array:
    return scores


class Uncertainty:
    """The errors of one fit, of the kind that ``errors`` names."""

    def __init__(self, fit: LinearFit, errors: str, lags: int | None) -> None:
        self.fit, self.segments = fit, Runs.of(fit.sizes)
        segments, n = self.segments, len(fit.residuals)
        roots = np.sqrt(fit.weights / fit.weights.max())[:, None]
        self.unit = positive(np.abs(fit.residuals).max())
        self.local, self.exists = _own_influence(fit.own, roots, segments)
        both = np.column_stack([fit.shared, fit.residuals / self.unit]) * roots
        pulls = outer_totals(self.local, both, segments)
        within = both - _times(fit.own * roots, pulls, segments)
        # The own coefficients move by ``pulls`` times any error in the shared ones.
        self.pulls, residuals = pulls[..., :-1], within[:, -1]
        lengths = np.linalg.norm(both[:, :-1], axis=0)
        self.common, leverage = _shared_influence(within[:, :-1], lengths)
        n_fitted = self.exists.sum(axis=1) + segments.total(leverage + fit.n_hidden / n)

        # Each kind sets the variance of each segment, which is NaN if it has no row to
        # spare, the freedom of that, and the covariances that follow.
        squares, spare = segments.total(residuals**2), fit.sizes - n_fitted
        self.is_pooled = errors == "ols" and fit.is_tied
        self.rho_freedom = np.inf
        self.white_and_plain: list[Covariances] = []
        if self.is_pooled:
            squares, spare = (np.full(len(a), a.sum()) for a in (squares, spare))
        self.variance = squares / np.where(spare > 1e-6, spare, np.nan)
        if errors == "hac":
            self.freedom = np.full(len(spare), np.inf)
            weigh = partial(bartlett, lags=read_lags(errors, lags, n))
            self.covariances = self._under(residuals, weigh)
        elif errors == "ols":
            self.freedom = positive(spare)
            self.covariances = self._under(self._deviations(), _independent)
        else:
            noise = measure(residuals, segments, Runs.of([len(spare)]), n_fitted)
            self.variance, self.freedom = noise.variance, noise.freedom
            self.rho_freedom, deviations = noise.rho_freedom[0], self._deviations()
            self.covariances = self._under(
                deviations,
                lambda x, runs: autoregressive(x, runs, noise.rho[: len(runs.sizes)]),
            )
            sizes = segments.spread(positive(np.sqrt(squares / fit.sizes)))
            self.white_and_plain = [
                self._under(each, _independent)
                for each in (residuals / sizes * deviations, deviations)
            ]

    def _deviations(self) -> Array:
        return self.segments.spread(np.sqrt(np.nan_to_num(self.variance)))

    def _under(self, deviations: Array, correlate: Correlate) -> Covariances:
        """Return the covariances, if the noise has such sizes and correlation."""
        own, common = (each * deviations[:, None] for each in (self.local, self.common))
        smooth = correlate(common, Runs.of([len(common)]))
        shared, direct = common.T @ smooth, outer_totals(own, smooth, self.segments)
        cross, pulls = direct - self.pulls @ shared, self.pulls
        alone = outer_totals(own, correlate(own, self.segments), self.segments)
        alone -= cross @ pulls.swapaxes(1, 2) + pulls @ direct.swapaxes(1, 2)
        return Covariances(alone, cross, shared)

    def _sizes(self, variances_of: Callable[[Covariances], Array]) -> Array:
        """Return the standard errors of some linear functions of the parameters."""
        variances = variances_of(self.covariances)
        if self.white_and_plain:
            # The noise may be louder in just those rows that have the most influence.
            white, plain = map(variances_of, self.white_and_plain)
            variances = variances * np.maximum(white / positive(plain), 1)
        return np.sqrt(np.maximum(variances, 0)) * self.unit

    def _errors(self, sizes: Array, freedom: Array) -> Errors:
        with np.errstate(divide="ignore"):
            return Errors(sizes, 1 / (1 / freedom + 1 / self.rho_freedom))

    def of_own(self) -> Errors:
        """Return those of the segments' own coefficients, one segment after another."""
        sizes = self._sizes(lambda each: np.einsum("kii->ki", each.own))
        is_known = self.exists & ~np.isnan(self.variance[:, None])
        freedom = self.freedom.repeat(sizes.shape[1])
        return self._errors(np.where(is_known, sizes, np.nan).ravel(), freedom)

    def of_shared(self) -> Errors:
        """Return those of the other parameters."""
        sizes = self._sizes(lambda each: np.diag(each.shared))
        # Each has the freedom of the segments that it rests on (Satterthwaite 1946).
        masses = self.segments.total(self.common**2)
        parts = masses * np.nan_to_num(self.variance)[:, None]
        inverse = (1 / self.freedom) @ (parts / positive(parts.sum(axis=0))) ** 2
        freedom = self.freedom[0] if self.is_pooled else 1 / np.maximum(inverse, 1e-12)
        is_known = masses[~np.isnan(self.variance)].sum(axis=0) > 1e-12 * masses.sum(
            axis=0
        )
        return self._errors(
            np.where(is_known, sizes, np.nan), np.full(len(sizes), freedom)
        )

    def of_signal(self, shared: Array) -> Errors:
        """Return those of each row's signal, given its ``shared`` derivatives."""
        own, segments = self.fit.own, self.segments

        def variances_of(each: Covariances) -> Array:
            mixed = 2 * _times(own, each.cross, segments) + shared @ each.shared
            alone = _times(own, each.own, segments)
            return np.sum(alone * own, axis=1) + np.sum(mixed * shared, axis=1)

        return self._errors(self._sizes(variances_of), segments.spread(self.freedom))
