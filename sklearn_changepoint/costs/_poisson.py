"""Changes in a rate."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy.special import gammaln, xlogy

from .._data.blocks import bounds_of
from .._data.scales import differences, median_noise, moments_of, positive
from .._data.signal import Signal
from .._search.search import Search
from .._search.segmentation import Segmentation
from .._search.sums import EPSILON, Sums, products
from .._utils.typing import Array
from ._searchable import Cost


def require_counts(signal: Signal) -> None:
    """Refuse values that a Poisson model cannot have produced."""
    if (wrong := signal.values < 0).any():
        raise ValueError(
            f"Counts cannot be negative, but X holds {signal.locate_cell(wrong)}. "
            "Mark it as missing with NaN, or use a model for continuous data."
        )


def count_sums(signal: Signal, scale: Array) -> tuple[Sums, float]:
    """Return running sums of counts, and the rounding error of a cost on them."""
    sums = products(signal, scale, centre=np.zeros(signal.n_columns))
    total, largest = sums.high[:, 1, -1].sum(), np.fmax.reduce(signal.values, None)
    error = 2 * EPSILON * total * (2 + np.log1p(np.nan_to_num(largest)))
    if not error < 0.01:
        raise ValueError(
            f"The counts sum to {total:.3g}, too much for an exact Poisson model. "
            "Such counts are nearly Gaussian: segment the mean of their square roots."
        )
    return sums, error


def log_factorials(signal: Signal) -> float:
    """Return the weighted sum of log y!."""
    return float(np.nansum(signal.cell_weights * gammaln(signal.values + 1)))


class Poisson(Cost):
    """Changes in the rate of counts: ``"poisson"``.

    The cost is 2 (S - S log(S / n)) for n rows that sum to S. For unequal exposures,
    give rates as ``X`` and the exposures as ``sample_weight``.

    Examples
    --------
    >>> from sklearn_changepoint import DPSegmenter
    >>> from sklearn_changepoint.costs import Poisson
    >>> DPSegmenter(2, cost=Poisson()).fit([0, 1, 0, 9, 6, 8]).changepoints_
    array([3])
    """

    name = "poisson"
    score_kind = "Poisson density"
    scale_power = 1
    weights_have_units = can_average = True
    least_noise = 1.0

    def prepare(self) -> None:
        require_counts(self.signal)

    def search(
        self, scale: Array | None = None, penalty: float | None = None
    ) -> Search:
        ones = np.ones(self.signal.n_columns)
        sums, error = count_sums(self.signal, ones if scale is None else scale)
        return sums.search("poisson", self.min_segment_length, tolerance=error)

    def describe(self, changepoints: Array) -> Segmentation:
        bounds = bounds_of(changepoints, self.signal.n_rows)
        ones = np.ones(self.signal.n_columns)
        counts, weights, means, rss = moments_of(self.signal, bounds, ones)
        rates = np.nan_to_num(means)
        pearson = np.sum(rss / positive(rates), axis=0) / positive(counts.sum(axis=0))
        return Segmentation.shared(
            self.signal,
            bounds,
            2 * np.sum(weights * (rates - xlogy(rates, rates))),
            np.sqrt(pearson),
            self.name,
            n_observed=counts,
            mean=means,
        )

    def log_likelihoods(self, costs: Array) -> Array:
        return -costs / 2 - log_factorials(self.signal)

    def log_density(self, X: Array, estimates: Mapping[str, Array]) -> Array:
        require_counts(Signal.of(X))
        # A run of zeros only shows that the rate is below about 1 / n.
        rate = estimates["mean"]
        rate = np.where(rate == 0, 0.5 / positive(estimates["n_observed"]), rate)
        return xlogy(X, rate) - rate - gammaln(X + 1)

    def errors(self, X: Array, estimates: Mapping[str, Array]) -> Array:
        return (X - estimates["mean"]) / np.sqrt(np.maximum(estimates["mean"], 0.5))

    def steady(self, values: Array) -> Array:
        # Anscombe's transform gives a count unit variance, and a rate 1 / exposure.
        return 2 * np.sqrt(values + 0.375 / positive(self.signal.cell_weights))

    def misfit(self, changepoints: Array, noise: Array) -> tuple[Signal, Array | None]:
        signal = self.signal
        bounds = bounds_of(changepoints, signal.n_rows)
        means = moments_of(signal, bounds, np.ones(len(noise)))[2]
        rate, y = np.repeat(means, np.diff(bounds), axis=0), signal.values
        terms = signal.cell_weights * (xlogy(y, y) - xlogy(y, rate))
        deviance, n = 2 * np.nansum(terms, axis=0), signal.column_counts
        # Counts may vary more than Poisson's do (Nelder and Pregibon 1987).
        dispersion = np.maximum(deviance / positive(n), noise**2)
        fitted = n * np.log(dispersion) + deviance / dispersion + np.log(positive(n))
        residuals = signal.with_values((y - rate) / np.sqrt(positive(rate)))
        return residuals, np.minimum(fitted, n * np.log(noise**2) + deviance / noise**2)

    @classmethod
    def noise(cls, blocks: Sequence[Any]) -> Array:
        roots = [b.signal.with_values(b.steady(b.signal.values)) for b in blocks]
        return np.maximum(median_noise(differences(roots, 50_000)), cls.least_noise)
