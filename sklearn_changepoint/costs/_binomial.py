"""Changes in a probability."""

from collections.abc import Mapping

import numpy as np
from scipy.special import xlogy

from .._data.signal import Signal
from .._search.search import Search
from .._search.sums import EPSILON, products
from .._utils.typing import Array
from ._bound import Response, response_noise
from ._cost import Cost
from ._exponential import ExponentialFamily, require_values
from ._tags import CostTags


def require_shares(signal: Signal) -> None:
    wrong = (signal.values < 0) | (signal.values > 1)
    rule = "Proportions lie between 0 and 1 (give the trials as sample_weight)"
    require_values(signal, wrong, rule)


def _log_likelihood(y: Array, means: Array) -> Array:
    y, means = np.clip(y, 0, 1), np.clip(means, 0, 1)
    return xlogy(y, means) + xlogy(1 - y, 1 - means)


class BoundBinomial(ExponentialFamily):
    """The deviance of proportions."""

    tags = CostTags(
        "binomial",
        model_kind="shares",
        scale_power=0,
        least_noise=1.0,
        has_level=True,
        is_exponential=True,
        refuses_negatives=True,
    )

    @property
    def _lacks_trials(self) -> bool:
        values, weights = self.signal.values, self.signal.weights
        if weights is not None and weights.max(initial=0) > 1:
            return False
        return bool(np.any((values > 0) & (values < 1)))

    def response(self) -> Response:
        if not self._lacks_trials:
            return super().response()
        # The noise must then show how many trials each proportion had.
        angles = 2 * np.arcsin(np.sqrt(self.signal.values))
        return Response(self.signal.with_values(angles), noise=response_noise)

    def search(
        self, scale: Array | None = None, penalty: float | None = None
    ) -> Search:
        ones = np.ones(self.signal.n_columns)
        sums = products(self.signal, ones, centre=0 * ones)
        error = 64 * EPSILON * sums.high[:, 0, -1].sum()
        if not error < 0.1:
            raise ValueError(
                "The trials are too many for an exact binomial model. Such proportions "
                'are nearly Gaussian: use cost="mean".'
            )
        return sums.search("binomial", self.min_segment_length, tolerance=error)

    def unit_cost(self, means: Array) -> Array:
        return -2 * _log_likelihood(means, means)

    def deviation(self, means: Array) -> Array:
        return np.sqrt(np.abs(means * (1 - means)))

    def stabilise(self, values: Array) -> Array:
        # Anscombe's transform gives a proportion the variance 1 / trials.
        trials = self.signal.cell_weights
        shares = (np.clip(values, 0, 1) * trials + 0.375) / (trials + 0.75)
        return 2 * np.arcsin(np.sqrt(shares))


class Binomial(Cost):
    """Changes in a probability: ``"binomial"``.

    ``X`` holds 0 or 1, or proportions with their trials as ``sample_weight``. The cost
    is minus twice the log-likelihood, without the binomial coefficients.

    Examples
    --------
    >>> from sklearn_changepoint import DPSegmenter
    >>> from sklearn_changepoint.costs import Binomial
    >>> shares, trials = [0.1, 0.12, 0.09, 0.3, 0.28], [900, 500, 700, 800, 600]
    >>> DPSegmenter(2, cost=Binomial()).fit(shares, sample_weight=trials).changepoints_
    array([3])
    """

    _on_data = BoundBinomial
    _score_kind = "binomial density"

    def _check(self, signal: Signal) -> None:
        require_shares(signal)

    def _held(self, estimates: Mapping[str, Array]) -> Array:
        """A run of failures only shows that the probability is below about 1 / n."""
        means = estimates["mean"]
        least = 0.5 / (estimates["n_observed"] + 1)
        return np.where(means <= 0, least, np.where(means >= 1, 1 - least, means))

    def log_density(self, X: Array, estimates: Mapping[str, Array]) -> Array:
        require_shares(Signal.of(X))
        return _log_likelihood(X, self._held(estimates))

    def _errors(self, X: Array, estimates: Mapping[str, Array]) -> Array:
        means = self._held(estimates)
        return (X - estimates["mean"]) / np.sqrt(np.abs(means * (1 - means)))
