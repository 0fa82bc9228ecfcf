"""Changes in the scale of positive values."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from scipy.optimize import brentq
from scipy.special import betaincinv, gammaln, logit, polygamma

from .._data.scales import MEDIAN_DIFFERENCE, centres, noise_scale, positive
from .._data.signal import Signal
from .._data.units import Units, typical_weight
from .._search.search import Search
from .._search.segmentation import Segmentation
from .._search.sums import EPSILON, products
from .._utils.parameters import POSITIVE
from .._utils.typing import Array
from ._bound import Response
from ._cost import Cost
from ._exponential import ExponentialFamily, require_values
from ._tags import CostTags

SHAPES = 1e-2, 1e7  # beyond these, values span hundreds of decades, or are Gaussian


def require_positive(signal: Signal) -> None:
    require_values(
        signal, signal.values <= 0, "A gamma distribution has only positive values"
    )


def estimate_shape(blocks: Sequence[Signal]) -> Array:
    """Return each column's at weight 1, from the ratios of neighbours.

    One's share of the sum of two has a symmetric beta distribution, whatever their
    scale.
    """
    typical = typical_weight(blocks)
    logs = [block.with_values(np.log(block.values)) for block in blocks]
    ratios = noise_scale(logs) * MEDIAN_DIFFERENCE / np.sqrt(typical)

    def median_ratio(log_shape: float) -> float:
        return logit(betaincinv(np.exp(log_shape), np.exp(log_shape), 0.75))

    low, high = np.log(SHAPES)
    ratios = np.clip(ratios, median_ratio(high) * 1.001, median_ratio(low) / 1.001)
    log_shapes = [brentq(lambda k, r=r: median_ratio(k) - r, low, high) for r in ratios]
    return np.exp(log_shapes) / typical


class BoundGamma(ExponentialFamily):
    """The deviance of positive values of a known shape."""

    tags = CostTags(
        "gamma",
        model_kind="scale",
        scale_power=0,
        has_level=True,
        is_exponential=True,
        refuses_negatives=True,
    )

    def response(self) -> Response:
        # The variance of the logarithm is the trigamma function of the shape.
        weight = Units.of(self.signal).weight
        variance = weight * polygamma(1, weight * self.settings["shape"])
        logs = np.log(self.signal.values) / np.sqrt(variance)
        return Response(self.signal.with_values(logs), noise=self.noise)

    def _search(self, scale: Array) -> Search:
        # A value can be far below the running sum, and its logarithm still count.
        signal, shape = self.signal, self.settings["shape"]
        sums = products(signal, scale, wide=True, centre=0 * scale)
        lost = (
            signal.values / scale
            < 1e-26 * sums.high[:, 1, -1] / Units.of(signal).weight
        )
        require_values(signal, lost, "Gamma values may span some 20 decades")
        return sums.search(
            "gamma",
            self.min_segment_length,
            tolerance=32 * EPSILON * shape @ sums.high[:, 0, -1],
            parameters=2 * shape[:, None],
        )

    def search(
        self, scale: Array | None = None, penalty: float | None = None
    ) -> Search:
        return self._search(positive(centres(self.signal.values)))

    @cached_property
    def literal_search(self) -> Search:
        return self._search(self.settings["shape"])

    def unit_cost(self, means: Array) -> Array:
        return 2 * self.settings["shape"] * np.log(means / self.settings["shape"])

    def deviation(self, means: Array) -> Array:
        return means / np.sqrt(self.settings["shape"])

    def describe(self, changepoints: Array) -> Segmentation:
        result = super().describe(changepoints)
        shape = self.settings["shape"] * Units.of(self.signal).weight
        return replace(
            result, table=result.table | {"shape": shape[result.table["series"]]}
        )

    def log_likelihoods(self, costs: Array) -> Array:
        shape, y = self.settings["shape"], self.signal.values
        terms = (shape - 1) * np.log(y) - shape - gammaln(shape)
        return np.nansum(self.signal.cell_weights * terms) - costs / 2

    def stabilise(self, values: Array) -> Array:
        return np.log(values) * np.sqrt(self.settings["shape"])

    @classmethod
    def noise(cls, blocks: Sequence[Any]) -> Array:
        # A shape that was given may not be that of the data.
        signals = [block.signal for block in blocks]
        first = blocks[0]
        if first.cost.shape is None:
            return np.ones(signals[0].n_columns)
        return np.sqrt(first.settings["shape"] / estimate_shape(signals))


class Gamma(Cost):
    """Changes in the scale of positive values: ``"gamma"``.

    For waiting times, latencies and any noise that grows with the level. The cost is
    2 shape n log(mean / shape) for a segment of n rows.

    Parameters
    ----------
    shape : float, optional
        The squared ratio of mean to standard deviation; 1 is the exponential
        distribution. By default each column's is estimated from its neighbouring rows.

    Examples
    --------
    >>> from sklearn_changepoint import DPSegmenter
    >>> from sklearn_changepoint.costs import Gamma
    >>> DPSegmenter(2, cost=Gamma(1)).fit([0.2, 1, 0.4, 9, 30, 12]).changepoints_
    array([3])
    """

    _on_data = BoundGamma
    _score_kind = "gamma density"
    _parameter_constraints: ClassVar[dict[str, Any]] = {"shape": [POSITIVE, None]}

    def __init__(self, shape: float | None = None) -> None:
        self.shape = shape

    def _check(self, signal: Signal) -> None:
        require_positive(signal)

    def _choose(self, blocks: Sequence[Signal]) -> dict[str, Any]:
        if self.shape is None:
            return {"shape": estimate_shape(blocks)}
        return {"shape": np.full(blocks[0].n_columns, float(self.shape))}

    def log_density(self, X: Array, estimates: Mapping[str, Array]) -> Array:
        require_positive(Signal.of(X))
        shape = estimates["shape"]
        ratio = shape * X / estimates["mean"]
        return shape * np.log(ratio) - ratio - np.log(X) - gammaln(shape)

    def _errors(self, X: Array, estimates: Mapping[str, Array]) -> Array:
        return (X / estimates["mean"] - 1) * np.sqrt(estimates["shape"])
