"""What exponential families share: a segment is summed up by its weighted mean."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._data.scales import differences, median_noise, moments_of, positive, safe_scale
from .._data.signal import Signal, bounds_of
from .._search.segmentation import Segmentation
from .._utils.typing import Array
from ._bound import BoundCost, Response


def require_values(signal: Signal, wrong: Array, rule: str) -> None:
    """Refuse the first cell where ``wrong`` holds."""
    if wrong.any():
        # scikit-learn's checks look for these words.
        negatives = " Negative values in data are refused." * bool(
            np.any(signal.values < 0)
        )
        raise ValueError(
            f"{rule}, but X holds {signal.locate_cell(wrong)}. Mark it as missing "
            f"with NaN, or use a model for any real number.{negatives}"
        )


class ExponentialFamily(BoundCost):
    """The mean fixes the variance, though the calibration may find more than that."""

    def response(self) -> Response:
        stabilised = self.signal.with_values(self.stabilise(self.signal.values))
        return Response(stabilised, least_noise=self.tags.least_noise, noise=self.noise)

    def unit_cost(self, means: Array) -> Array:
        """Return the cost of a segment of weight 1."""
        raise NotImplementedError

    def deviation(self, means: Array) -> Array:
        """Return the standard deviation of a cell of weight 1."""
        raise NotImplementedError

    def describe(self, changepoints: Array) -> Segmentation:
        bounds = bounds_of(changepoints, self.signal.n_rows)
        units = safe_scale(self.signal)
        counts, weights, means, rss = moments_of(self.signal, bounds, units)
        filled = np.where(counts > 0, means, 1.0)
        return Segmentation.shared(
            self.signal,
            bounds,
            np.sum(weights * self.unit_cost(filled)),
            np.sqrt(
                np.sum(rss * (units / positive(self.deviation(filled))) ** 2, axis=0)
                / positive(counts.sum(axis=0))
            ),
            self.tags.name,
            n_observed=counts,
            mean=means,
        )

    @classmethod
    def noise(cls, blocks: Sequence[Any]) -> Array:
        stabilised = [
            b.signal.with_values(b.stabilise(b.signal.values)) for b in blocks
        ]
        return np.maximum(
            median_noise(differences(stabilised, 50_000)), cls.tags.least_noise
        )
