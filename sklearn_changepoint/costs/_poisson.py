"""Changes in a rate."""

from collections.abc import Mapping

import numpy as np
from scipy.special import gammaln, xlogy

from .._data.scales import positive
from .._data.signal import Signal
from .._search.search import Search
from .._search.sums import EPSILON, Sums, products
from .._utils.typing import Array
from ._cost import Cost
from ._exponential import ExponentialFamily, require_values
from ._tags import CostTags


def require_counts(signal: Signal) -> None:
    """Refuse values that a Poisson model cannot have produced."""
    require_values(signal, signal.values < 0, "Counts cannot be negative")


def count_sums(signal: Signal, scale: Array) -> tuple[Sums, float]:
    """Return running sums of counts, and the rounding error of a cost on them."""
    sums = products(signal, scale, centre=np.zeros(signal.n_columns))
    total = sums.high[:, 1, -1].sum()
    largest = np.fmax.reduce(signal.values, None)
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


class BoundPoisson(ExponentialFamily):
    """The deviance of counts."""

    tags = CostTags(
        "poisson",
        model_kind="counts",
        scale_power=1,
        least_noise=1.0,
        has_level=True,
        is_exponential=True,
        refuses_negatives=True,
    )

    def search(
        self, scale: Array | None = None, penalty: float | None = None
    ) -> Search:
        ones = np.ones(self.signal.n_columns)
        sums, error = count_sums(self.signal, ones if scale is None else scale)
        return sums.search("poisson", self.min_segment_length, tolerance=error)

    def unit_cost(self, means: Array) -> Array:
        return 2 * (means - xlogy(means, means))

    def deviation(self, means: Array) -> Array:
        return np.sqrt(means)

    def log_likelihoods(self, costs: Array) -> Array:
        return -costs / 2 - log_factorials(self.signal)

    def stabilise(self, values: Array) -> Array:
        # Anscombe's transform gives a count unit variance, and a rate 1 / exposure.
        return 2 * np.sqrt(values + 0.375 / positive(self.signal.cell_weights))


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

    _on_data = BoundPoisson
    _score_kind = "Poisson density"

    def _check(self, signal: Signal) -> None:
        require_counts(signal)

    def log_density(self, X: Array, estimates: Mapping[str, Array]) -> Array:
        require_counts(Signal.of(X))
        # A run of zeros only shows that the rate is below about 1 / n.
        rate = estimates["mean"]
        rate = np.where(rate == 0, 0.5 / positive(estimates["n_observed"]), rate)
        return xlogy(X, rate) - rate - gammaln(X + 1)

    def _errors(self, X: Array, estimates: Mapping[str, Array]) -> Array:
        return (X - estimates["mean"]) / np.sqrt(np.maximum(estimates["mean"], 0.5))
