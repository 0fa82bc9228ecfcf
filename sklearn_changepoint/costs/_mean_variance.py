"""Changes in the mean and the variance."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from .._data.scales import moments_of, noise_scale, positive, smallest_step
from .._data.signal import Signal, bounds_of
from .._search.search import Search
from .._search.segmentation import Segmentation
from .._search.sums import EPSILON, Sums, products, require_resolution
from .._utils.typing import Array
from ._bound import BoundCost, Response
from ._cost import Cost
from ._penalties import bic_penalty, log_rows
from ._tags import CostTags


def total_weights(signal: Signal) -> Array:
    """Return the weight of each column's observed cells."""
    if signal.weights is None:
        return signal.column_counts
    return np.sum(signal.cell_weights, axis=0, where=~np.isnan(signal.values))


class BoundMeanVariance(BoundCost):
    """The Gaussian deviance, with a mean and a variance for each segment."""

    tags = CostTags("meanvar", model_kind="variance", scale_power=0, has_level=True)
    n_parameters = min_segment_length = 2

    def response(self) -> Response:
        return Response(self.signal, fits_variance=True)

    @cached_property
    def units(self) -> Array:
        return positive(noise_scale([Signal.of(self.signal.values)], 1000))

    @cached_property
    def floor(self) -> Array:
        """The least variance, in ``self.units``.

        Values rounded to a grid have at least the variance of the rounding. A column
        with gaps of its own can have one value in a segment, and so no variance.
        """
        grid = np.minimum(smallest_step(self.signal) / self.units, 1e6)
        patchy = self.signal.column_counts < self.signal.n_observed
        return np.maximum(grid**2 / 12, np.where(patchy, 1e-2, 1e-8))

    def _search(self, sums: Sums, floor: Array) -> Search:
        signal = self.signal
        is_plain = sums.low is None and signal.weights is None
        is_plain &= signal.column_counts.min() == signal.n_observed
        return sums.search(
            "plain_variance" if is_plain else "mean_variance",
            self.min_segment_length,
            tolerance=16 * EPSILON * total_weights(self.signal).sum(),
            anchor_gap=4,  # the variance of fewer rows makes a loose bound
            parameters=np.column_stack([floor, 1 / floor]),
        )

    def search(
        self, scale: Array | None = None, penalty: float | None = None
    ) -> Search:
        weights = self.signal.weights
        resolution = self.floor.min() * (1 if weights is None else weights.mean())
        sums = products(self.signal, self.units)
        # At the floor, an error in the RSS reaches the cost undamped.
        tied = (self.signal.values[1:] == self.signal.values[:-1]).any()
        if not sums.error < resolution * (1e-7 if tied else 0.5):
            sums = products(self.signal, self.units, wide=True)
            require_resolution(sums, resolution)
        return self._search(sums, self.floor)

    @cached_property
    def literal_search(self) -> Search:
        sums = products(self.signal, np.ones(self.signal.n_columns), wide=True)
        return self._search(sums, self.floor * self.units**2)

    def describe(self, changepoints: Array) -> Segmentation:
        bounds = bounds_of(changepoints, self.signal.n_rows)
        counts, weights, means, rss = moments_of(self.signal, bounds, self.units)
        variance = rss / positive(weights)
        held = np.maximum(variance, self.floor)
        terms = np.log(held) + 2 * np.log(self.units) + (variance / held - 1)
        return Segmentation.shared(
            self.signal,
            bounds,
            np.sum(weights * terms),
            np.sqrt(rss.sum(axis=0) / positive(weights.sum(axis=0))) * self.units,
            self.tags.name,
            n_observed=counts,
            mean=means,
            std=np.where(counts > 0, np.sqrt(held) * self.units, np.nan),
        )

    def log_likelihoods(self, costs: Array) -> Array:
        return -(costs + total_weights(self.signal).sum() * (np.log(2 * np.pi) + 1)) / 2

    @classmethod
    def noise(cls, blocks: Sequence[Any]) -> Array:
        # The cost has no units, but it grows with the weights.
        weights = [b.signal.weights for b in blocks if b.signal.weights is not None]
        size = 1.0
        if weights:
            joined = np.concatenate(weights)
            size = np.sqrt(np.average(joined, weights=joined))
        return np.full(blocks[0].signal.n_columns, size)

    @classmethod
    def bic(cls, blocks: Sequence[Any]) -> float:
        # On two rows of noise each column gains twice what it does on many.
        signals = [block.signal for block in blocks]
        patchy = any(s.column_counts.min() < s.n_observed for s in signals)
        single = 4 * log_rows(signals)
        return single + (3 if patchy else 2) * (bic_penalty(signals, 2) - single)


class MeanVariance(Cost):
    """Changes in the mean and the variance: ``"meanvar"``.

    The cost is n log(RSS / n) for a segment of n rows. The variance is held above a
    floor, so that tied values cannot win by having none.

    Examples
    --------
    >>> from sklearn_changepoint import DPSegmenter
    >>> from sklearn_changepoint.costs import MeanVariance
    >>> y = [0.1, -0.1, 0.2, -0.2, 5, -6, 7, -4]
    >>> DPSegmenter(2, cost=MeanVariance()).fit(y).changepoints_
    array([4])
    """

    _on_data = BoundMeanVariance
    _score_kind = "normal density"

    def log_density(self, X: Array, estimates: Mapping[str, Array]) -> Array:
        std = estimates["std"]
        squares = ((X - estimates["mean"]) / std) ** 2
        return -0.5 * (squares + np.log(2 * np.pi)) - np.log(std)
