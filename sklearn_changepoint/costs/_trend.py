"""Changes in a line over the positions."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from .._data.scales import centres, median_noise, moments_of, positive, spread_rows
from .._data.signal import bounds_of
from .._kernels.moments.compiled import running_trapezoids, segment_lines
from .._search.segmentation import Segmentation, by_series
from .._search.sums import Sums, float64_suffices, plain_totals
from .._utils.typing import Array
from ._bound import Response
from ._cost import Cost
from ._regression import BoundRegression
from ._tags import CostTags


class BoundTrend(BoundRegression):
    """The squares about each segment's line."""

    tags = CostTags(
        "trend",
        model_kind="line",
        covariate_role="constant",
        takes_seasons=True,
        uses_positions=True,
        is_linear=True,
    )

    def response(self) -> Response:
        return super().response()._replace(noise=self._quick_noise)

    @classmethod
    def _quick_noise(cls, blocks: Sequence[Any]) -> Array:
        # On evenly spaced rows, second differences are a quicker way to the same end.
        signal = max((block.signal for block in blocks), key=lambda s: s.n_observed)
        is_even = (
            signal.axis.positions is None or not np.diff(signal.axis.elapsed(), 2).any()
        )
        if signal.weights is None and is_even and not signal.has_gaps:
            bends = np.abs(np.diff(signal.values, 2, axis=0))
            noise = median_noise(bends[spread_rows(len(bends), 8192)]) / np.sqrt(3)
            if np.all(noise > 1e-12 * np.abs(centres(signal.values))):
                return noise
        return cls.noise(blocks)

    def prepare(self) -> None:
        self.x = self.signal.axis.elapsed()
        seen = self.signal.observed(self.x)
        varies = len(seen) > 0 and seen[0] != seen[-1]
        self.n_parameters = self.min_segment_length = 1 + int(varies)

    @cached_property
    def _standard(self) -> Array:
        """The positions, of order 1 about their middle."""
        seen = self.signal.observed(self.x)
        ends = seen[[0, -1]] if len(seen) else np.zeros(2)
        return (self.x - ends.mean()) / positive(np.ptp(ends))

    def design(self) -> Array:
        both = np.column_stack([np.ones(len(self.x)), self._standard])
        return both[:, : self.n_parameters]

    def sums(self, scale: Array, resolution: float) -> tuple[Sums, str]:
        signal, x = self.signal, self.x
        is_plain = (
            signal.weights is None and not signal.has_gaps and self.n_parameters == 2
        )
        if is_plain and (signal.axis.positions is None or not np.ptp(np.diff(x))):
            # No segmentation's cost depends on a line common to all rows.
            ends = centres(signal.values[:9]), centres(signal.values[-9:])
            rest = signal.values - x[:, None] * ((ends[1] - ends[0]) / x[-1])
            sums = plain_totals(signal.with_values(rest), scale)
            if float64_suffices(8 * sums.error, resolution, signal.n_rows):
                high = running_trapezoids(sums.high)
                error = 8 * sums.error
                return replace(
                    sums, signal=signal, high=high, error=error
                ), "even_trend"
        return super().sums(scale, resolution)

    def _lines(self, bounds: Array) -> tuple[Array, Array, Array]:
        """Return the counts, the means, and what ``segment_lines`` does."""
        signal, x = self.signal, self.x
        counts, _, means, _ = moments_of(signal, bounds, self.units)
        size = float(positive(np.abs(x[-1])))  # the squares of timestamps are huge
        lines = segment_lines(
            signal.values, signal.cell_weights, x / size, bounds, means, self.units
        )
        lines[0] /= size
        return counts, means, lines

    def describe(self, changepoints: Array) -> Segmentation:
        bounds = bounds_of(changepoints, self.signal.n_rows)
        counts, means, (slope, first, rss) = self._lines(bounds)
        segmentation = self.segmentation(
            bounds, rss.sum(axis=0), n_observed=counts, mean=means
        )
        return segmentation.with_lines(by_series(first), by_series(slope))


class Trend(Cost):
    """Changes in a line over the positions: ``"trend"``.

    The cost is the residual sum of squares about each segment's own line. Lines need
    not meet, and over times their slopes are per day.

    Examples
    --------
    >>> from sklearn_changepoint import DPSegmenter
    >>> from sklearn_changepoint.costs import Trend
    >>> model = DPSegmenter(2, cost=Trend()).fit([0, 1, 2, 9, 7, 5])
    >>> model.to_frame()["slope"].round(6).tolist()
    [1.0, -2.0]
    """

    _on_data = BoundTrend
