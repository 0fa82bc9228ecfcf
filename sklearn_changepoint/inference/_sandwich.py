"""The variance of sums of noise, for many segments of many series at once.

Every estimate here is a weighted sum of residuals, so its variance is a quadratic form
in those weights. The arrays hold the observed cells of all the segments end to end.
"""

from collections.abc import Callable
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg.lapack import dtbtrs

from .._data.scales import positive
from .._utils.runs import Runs
from .._utils.sklearn import Interval, StrOptions
from .._utils.typing import Array

ERRORS: dict[str, Any] = {
    "errors": [StrOptions({"auto", "ols", "hac"})],
    "lags": [Interval(Integral, 0, None, closed="left"), None],
}
FEWEST_FREEDOM = 4.0  # a shorter segment borrows the rest from its series' variance
N_LAGS = 4  # that show whether a correlation fades more slowly than a first-order one


def read_lags(errors: str, lags: int | None, n_rows: int) -> int:
    """Return the lags of ``"hac"``; by default those of Newey and West (1994)."""
    if lags is not None and errors != "hac":
        raise ValueError(
            f'lags={lags} is for errors="hac", not {errors!r}. Give that, or leave '
            "lags out."
        )
    return int(4 * (n_rows / 100) ** (2 / 9)) if lags is None else int(lags)


def depths(runs: Runs) -> Array:
    """Return how many entries of its run lie before each entry."""
    return np.arange(runs.sizes.sum()) - runs.spread(runs.starts)


def outer_totals(left: Array, right: Array, runs: Runs) -> Array:
    """Return ``left.T @ right`` for each run."""
    if len(runs.sizes) == 1:
        return (left.T @ right)[None]
    totals = np.empty((len(runs.sizes), left.shape[1], right.shape[1]))
    for k, column in enumerate(left.T):
        totals[:, k] = runs.total(column[:, None] * right)
    return totals


def inverse_root(grams: Array, sizes: Array | None = None) -> tuple[Array, Array]:
    """Return for each matrix G a T such that T' G T is a projection, and its rank.

    ``sizes`` are the columns' sums of squares before anything was taken out of them,
    which tell rounding from a regressor.
    """
    sizes = np.einsum("...ii->...i", grams) if sizes is None else sizes
    scale = 1 / np.sqrt(positive(sizes))[..., None]
    values, axes = np.linalg.eigh(grams * scale * scale.swapaxes(-1, -2))
    is_kept = values > 1e-13
    roots = is_kept / np.sqrt(np.where(is_kept, values, 1))
    return scale * (axes * roots[..., None, :] @ axes.swapaxes(-1, -2)), is_kept.sum(-1)


def recursive_sums(scores: Array, runs: Runs, rho: Array, forward: bool) -> Array:
    """Add to each row the earlier ones of its run, or the later, faded by ``rho``."""
    if not scores.size or not rho.any():
        return scores
    bands = np.zeros((2, len(scores)), order="F")
    bands[1] = -runs.spread(rho)
    bands[1, runs.starts + runs.sizes - 1] = 0
    return dtbtrs(bands, scores, "L", "N" if forward else "T", "U")[0]


def autoregressive(scores: Array, runs: Runs, rho: Array) -> Array:
    """Multiply each run by the correlation matrix of a first-order autoregression."""
    sums = (recursive_sums(scores, runs, rho, forward) for forward in (True, False))
    return sum(sums, -scores)


def bartlett(scores: Array, runs: Runs, lags: int) -> Array:
    """Multiply each run by the matrix of Newey and West's weights."""
    total, depth = scores.copy(), depths(runs)[:, None]
    for lag in range(1, min(lags + 1, runs.sizes.max())):
        weights = (1 - lag / (lags + 1)) * (depth[lag:] >= lag)
        total[lag:] += weights * scores[:-lag]
        total[:-lag] += weights * scores[lag:]
    return total


Correlate = Callable[[Array, Runs], Array]  # either of those, with its last argument


def inflation(rho: Any, n_rows: Any = np.inf) -> Array:
    """Return the factor by which a correlation raises the variance of a mean."""
    return (1 + rho) / (1 - rho) - 2 * rho * (1 - rho**n_rows) / (
        n_rows * (1 - rho) ** 2
    )


class ResidualNoise(NamedTuple):
    """What residuals show of the noise. Each field has an entry for each segment."""

    variance: Array
    freedom: Array  # of that variance
    rho: Array  # of the autoregression that blurs a level as the series' noise does
    rho_freedom: Array  # of the factor that this puts on a variance

    @property
    def total_freedom(self) -> Array:
        return 1 / (1 / self.freedom + 1 / self.rho_freedom)


def _correlation(standard: Array, segments: Runs, series: Runs, spent: Array) -> Array:
    """Return each series' ``rho``, given the levels and slopes ``spent`` on it."""
    cells = Runs.of(series.total(segments.sizes))
    n, depth = cells.sizes, depths(segments)
    variance = positive(cells.total(standard**2)) / n
    by_lag = []
    for lag in range(1, N_LAGS + 1):
        products = standard * np.roll(standard, lag) * (depth >= lag)
        n_pairs = series.total(np.maximum(segments.sizes - lag, 0))
        by_lag.append(cells.total(products) / positive(n_pairs) / variance)
    # Residuals are less correlated than the noise, as the fit takes its slow part.
    first = np.clip(by_lag[0], 0, 0.95)
    lost = np.minimum(spent * inflation(first, n / spent) / n, 0.5)
    r = np.array(by_lag) * (1 - lost) + lost + 2 * first / n
    rho = np.clip(r[0], 0, n / (n + 2))
    # A slow drift beneath quick noise shows in the later lags.
    excess = r[1:].sum(axis=0) - sum(rho**lag for lag in range(2, N_LAGS + 1))
    is_slow = excess > 2.5 * np.sqrt((N_LAGS - 1) * (1 + 2 * rho) / n)
    decay = np.clip(r[2:].sum(axis=0) / positive(r[1:-1].sum(axis=0)), rho, 0.95)
    factor = np.minimum(1 + 2 * rho + 2 * r[1] / (1 - decay), n)
    slow = (factor - 1) / (np.maximum(factor, 1) + 1)
    return np.where(is_slow, np.maximum(rho, slow), rho)


def measure(
    residuals: Array, segments: Runs, series: Runs, n_fitted: Array
) -> ResidualNoise:
    """Measure each segment's variance, and the correlation of each series.

    The ``residuals`` are weighted. ``series`` groups the ``segments``, on each of which
    ``n_fitted`` parameters were spent.
    """
    sizes, squares = segments.sizes, segments.total(residuals**2)
    spare = np.maximum(sizes - n_fitted, 0)

    def variances(spare: Array) -> tuple[Array, Array]:
        total = series.spread(series.total(spare))
        pooled = series.spread(series.total(squares)) / np.where(
            total > 1e-6, total, np.nan
        )
        borrowed = np.maximum(FEWEST_FREEDOM - spare, 0)
        variance = (squares + borrowed * pooled) / (spare + borrowed)
        return variance, np.clip(total, 1e-6, spare + borrowed)

    deviations = np.sqrt(positive(np.nan_to_num(variances(spare)[0])))
    spent = positive(series.total(np.minimum(n_fitted, 2)))
    standard = residuals / segments.spread(deviations)
    rho = series.spread(_correlation(standard, segments, series, spent))
    # A correlated segment's mean takes more than one degree of freedom.
    left = (sizes - inflation(rho, sizes)) / np.maximum(sizes - 1, 1)
    variance, freedom = variances(spare * np.maximum(left, 0))
    total = series.spread(series.total(sizes))
    return ResidualNoise(
        variance, freedom, rho, np.maximum(total / (2 * inflation(rho)), 2)
    )
