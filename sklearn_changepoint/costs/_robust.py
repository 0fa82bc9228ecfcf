"""Changes in the level, under losses that outliers hardly move."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from .._data.scales import centres, noise_scale, positive, root_mean_square
from .._data.signal import Signal, bounds_of
from .._data.units import Units, typical_weight
from .._kernels.pieces.compiled import robust_fits
from .._search.fitted_values import FittedValues
from .._search.robust import Loss, ReweightedSearch, RobustSearch
from .._search.search import Search
from .._search.segmentation import Segmentation
from .._search.sums import EPSILON
from .._utils.parameters import POSITIVE
from .._utils.typing import Array
from ._bound import BoundCost
from ._cost import Cost
from ._least_squares import gaussian_log_likelihoods
from ._mean import BoundMean, Mean
from ._mean_variance import total_weights
from ._penalties import Complexity
from ._tags import CostTags

# In standard deviations; float64 must still resolve a threshold out there.
FARTHEST = 1e11


class Robust(BoundCost):
    """The least sum, over a segment's level, of a loss of its residuals."""

    def surrogate(self) -> BoundCost:
        return Mean()._bind(self.signal, self.min_segment_length)

    def surrogate_unit(self) -> float:
        # The scale takes the weights out of squares, but not out of other powers.
        return float(Units.of(self.signal).weight ** (1 - self.degree / 2))

    @property
    def degree(self) -> int:
        """The loss of r / s is that of r over s to this power."""
        return self.tags.degree or 2

    def losses(self, scale: Array) -> list[Loss]:
        """Return each column's, for ``X / scale``."""
        raise NotImplementedError

    @cached_property
    def units(self) -> Array:
        return positive(noise_scale([Signal.of(self.signal.values)], 2000))

    def _scaled(self, scale: Array) -> tuple[Signal, Array]:
        centre = centres(self.signal.values)
        return self.signal.with_values((self.signal.values - centre) / scale), centre

    def search(
        self, scale: Array | None = None, penalty: float | None = None
    ) -> Search:
        unit = 1.0
        if scale is None:
            unit = float(root_mean_square(self.units[:, None])[0])
            scale = np.full(self.signal.n_columns, unit)
        signal = self._scaled(scale)[0]
        losses = self.losses(scale)
        resolution = np.array([min(loss.radius, 1) or 1 for loss in losses])
        if (wrong := np.abs(signal.values) > FARTHEST * resolution).any():
            raise ValueError(
                f"X holds {self.signal.locate_cell(wrong)}, too far from its other "
                "values, for their noise and the threshold, to be segmented exactly. "
                "If it is a fill value, replace it with NaN."
            )
        tolerance = 32 * EPSILON * total_weights(signal).sum()
        common = signal, self.min_segment_length, tolerance
        search: Search = ReweightedSearch(losses, *common, anchor_gap=None)
        if signal.n_columns == 1:
            search = RobustSearch(losses[0], *common)
        search.unit = unit ** (self.degree / 2)
        return search

    def _fits(self, starts: Array, stops: Array, signal: Signal) -> tuple[Array, Array]:
        """Return the levels and the costs, for values in ``self.units``."""
        columns = signal.values.T, signal.cell_weights.T, self.losses(self.units)
        fits = [
            robust_fits(y, w, starts, stops, *loss)
            for y, w, loss in zip(*columns, strict=True)
        ]
        levels, costs = np.stack(fits, axis=2)
        with np.errstate(over="ignore"):
            return levels, np.sum(
                costs * self.units * self.units ** (self.degree - 1), 1
            )

    def observed_costs(self, starts: Array, stops: Array) -> Array:
        return self._fits(starts, stops, self._scaled(self.units)[0].compact())[1]

    def describe(self, changepoints: Array) -> Segmentation:
        bounds = bounds_of(changepoints, self.signal.n_rows)
        scaled, centre = self._scaled(self.units)
        if scaled.weights is None:  # NumPy sorts long segments far faster
            for k in np.flatnonzero(np.diff(bounds) > 200):
                scaled.values[bounds[k] : bounds[k + 1]].sort(axis=0)
        levels, costs = self._fits(bounds[:-1], bounds[1:], scaled)
        result = Mean()._bind(self.signal).describe(changepoints)
        table = result.table | {"mean": (levels * self.units + centre).T.ravel()}
        return replace(
            result, table=table, cost=float(costs.sum()), scored_by=self.tags.name
        )

    def linearised(self, changepoints: Array) -> Array:
        # A level moves by its residuals' pulls, over the rate at which those change.
        levels = FittedValues(self.describe(changepoints)).signal()
        errors = (self.signal.values - levels) / self.units
        radius, slope = np.array(self.losses(self.units)).T

        def pulls(at: Array) -> Array:
            return np.where(np.abs(at) < radius, at, np.sign(at) * slope / 2)

        step = 2 / positive(self.signal.column_counts) ** (1 / 3)
        rates = np.nansum(pulls(errors + step) - pulls(errors - step), axis=0)
        rates /= 2 * step * positive(self.signal.column_counts)
        return levels + pulls(errors) / positive(rates) * self.units

    def log_likelihoods(self, costs: Array) -> Array:
        return gaussian_log_likelihoods(self.signal, costs)

    @classmethod
    def noise(cls, blocks: Sequence[Any]) -> Array:
        return BoundMean.noise(blocks)

    @classmethod
    def complexity(cls, blocks: Sequence[Any]) -> Complexity:
        return BoundMean.complexity(blocks)


class BoundHuber(Robust):
    """Squares up to a threshold, and a line beyond."""

    tags = CostTags("huber", has_level=True)
    tail = 1.0  # the slope beyond the threshold, relative to that at it

    def losses(self, scale: Array) -> list[Loss]:
        # No residual is as large as the cap, beyond which squares would lose digits.
        values = self.signal.values
        reach = np.nan_to_num(np.fmax.reduce(values) - np.fmin.reduce(values)) / scale
        radii = np.minimum(self.settings["threshold"] / scale, reach + 1)
        return [Loss(radius, 2 * radius * self.tail) for radius in radii.tolist()]


class BoundBiweight(BoundHuber):
    """Squares up to a threshold, and a constant beyond."""

    tags = CostTags("biweight", has_level=True)
    tail = 0.0


class BoundL1(Robust):
    """The distances from each segment's median."""

    # The gain is a quarter over the Gaussian density at the median.
    tags = CostTags("l1", has_level=True, degree=1, gain=np.sqrt(np.pi / 8))

    def losses(self, scale: Array) -> list[Loss]:
        return [Loss(0.0, 1.0)] * len(scale)

    def log_likelihoods(self, costs: Array) -> Array:
        # Those of Laplace's distribution.
        n_cells = self.signal.column_counts.sum()
        tiny = np.finfo(np.float64).tiny
        spread = np.maximum(costs, 1e-14 * costs.max() + tiny) / n_cells
        return -n_cells * (np.log(2 * spread) + 1)

    @classmethod
    def complexity(cls, blocks: Sequence[Any]) -> Complexity:
        squares = BoundMean.complexity(blocks)
        root = np.sqrt(typical_weight([block.signal for block in blocks]))
        noise = float(np.sqrt(cls.tags.gain * (squares.noise or 1) * root))
        # In Gaussian noise, Laplace's likelihood overstates every gain by this much.
        return replace(squares, noise=noise, dispersion=np.pi / 2)


class Thresholded(Cost):
    """A loss that is a square up to a threshold."""

    _default_threshold: float  # in standard deviations of the noise
    _parameter_constraints: ClassVar[dict[str, Any]] = {"threshold": [POSITIVE, None]}

    def __init__(self, threshold: float | None = None) -> None:
        self.threshold = threshold

    def _choose(self, blocks: Sequence[Signal]) -> dict[str, Any]:
        if self.threshold is not None:
            return {"threshold": np.full(blocks[0].n_columns, float(self.threshold))}
        noise = noise_scale([Signal.of(block.values) for block in blocks])
        return {"threshold": self._default_threshold * positive(noise)}


class Biweight(Thresholded):
    """Changes in the level, whatever some values do: ``"biweight"``.

    The loss of a residual r is min(r^2, c^2), so an outlier has no pull at all
    (Fearnhead and Rigaill 2019). ``segment_means_`` holds the levels.

    Parameters
    ----------
    threshold : float, optional
        c, in the units of ``X``. By default 3 standard deviations of each column's
        noise.

    See Also
    --------
    Huber : A loss that keeps rising.

    References
    ----------
    :cite:t:`fearnhead2019outliers`.

    Examples
    --------
    >>> from sklearn_changepoint import DPSegmenter
    >>> from sklearn_changepoint.costs import Biweight
    >>> y = [0, 0, 99, 0, 0, 5, 5, 5, 5]
    >>> DPSegmenter(2, cost=Biweight(2)).fit(y).segment_means_.round(9).ravel()
    array([0., 5.])
    """

    _on_data = BoundBiweight
    _default_threshold = 3.0


class Huber(Thresholded):
    """Changes in the level, in noise with heavy tails: ``"huber"``.

    The loss of a residual r is r^2 up to c, and 2 c abs(r) - c^2 beyond.
    ``segment_means_`` holds the levels.

    Parameters
    ----------
    threshold : float, optional
        c, in the units of ``X``. By default 1.345 standard deviations of each column's
        noise, which keeps 95% of the mean's efficiency in Gaussian noise.

    See Also
    --------
    Biweight : A loss that stops rising.

    References
    ----------
    :cite:t:`fearnhead2019outliers`.

    Examples
    --------
    >>> from sklearn_changepoint.costs import Huber
    >>> Huber(1).fit([0, 0, 10]).evaluate([0], [3])
    array([18.5])
    """

    _on_data = BoundHuber
    _default_threshold = 1.345


class L1(Cost):
    """Changes in the median: ``"l1"``.

    The cost is the sum of the distances from each segment's median, which
    ``segment_means_`` holds.

    Examples
    --------
    >>> from sklearn_changepoint.costs import L1
    >>> L1().fit([0, 1, 10]).evaluate([0], [3])
    array([10.])
    """

    _on_data = BoundL1
