"""Changes in the slope of one continuous line."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import solveh_banded

from .._data.blocks import bounds_of
from .._data.scales import centres, moments_of, positive, root_mean_square
from .._data.signal import Signal
from .._search.knots import KnotSearch, Points
from .._search.search import Search
from .._search.segmentation import NO_CHANGE, Segmentation, labels_of
from .._search.sums import EPSILON
from .._utils.typing import Array
from ._least_squares import LeastSquares
from ._trend import Trend


class BrokenLine(LeastSquares):
    """Changes in the slope of a continuous line: ``"broken_line"``.

    The cost is the residual sum of squares about one line over the positions, which
    bends at knots (Fearnhead, Maidstone and Letchford 2019). The row after a knot is
    the change point. At worst, time grows as the rows times the length of a segment.

    Examples
    --------
    >>> from sklearn_changepoint import DPSegmenter
    >>> from sklearn_changepoint.costs import BrokenLine
    >>> model = DPSegmenter(2, cost=BrokenLine()).fit([0, 1, 2, 3, 1, -1])
    >>> model.changepoints_, model.to_frame()["slope"].round(6).tolist()
    (array([4]), [1.0, -2.0])
    """

    name = "broken_line"
    uses_positions = True
    covariate_role = None
    can_jump = False

    @cached_property
    def points(self) -> Points:
        return Points.of(self.signal)

    def capacity(self) -> int:
        return self.points.capacity(self.min_segment_length)

    def _fit(self, changepoints: Array) -> tuple[Array, Array, Array]:
        """Return the line at each row, and its slopes and residuals in the units."""
        signal, x = self.signal, self.signal.axis.elapsed()
        seen = signal.observed(np.arange(signal.n_rows))
        if not len(seen):
            return signal.values, np.full((1, signal.n_columns), np.nan), signal.values
        knots = x[seen[np.r_[0, seen.searchsorted(changepoints) - 1, -1]]]
        widths, size = np.diff(knots), len(knots)
        widths[widths == 0] = np.inf
        left = labels_of(changepoints, signal.n_rows)
        share = (x - knots[left]) / widths[left]  # of the knot to the right
        centre = centres(signal.values)
        residuals = (signal.values - centre) / self.units
        nodes = np.zeros((size, signal.n_columns))
        for y, w, node in zip(residuals.T, signal.cell_weights.T, nodes.T, strict=True):
            w = w * ~np.isnan(y)

            def hats(lower: Array, upper: Array) -> Array:
                return np.bincount(left, lower, size) + np.bincount(
                    left + 1, upper, size
                )

            gram = np.array(
                [
                    np.bincount(left + 1, w * share * (1 - share), size),
                    hats(w * (1 - share) ** 2, w * share**2),
                ]
            )
            # The ridge settles knots that no value reaches; refining removes its bias.
            gram[1] = positive(gram[1] * (1 + 1e-11))
            for _ in range(3):
                pull = w * np.nan_to_num(y)
                step = solveh_banded(gram, hats(pull * (1 - share), pull * share))
                node += step
                y -= step[left] * (1 - share) + step[left + 1] * share
        slopes = np.diff(nodes, axis=0) / widths[:, None]
        line = nodes[left] + slopes[left] * (x - knots[left])[:, None]
        return line * self.units + centre, slopes, residuals

    def search(
        self, scale: Array | None = None, penalty: float | None = None
    ) -> Search:
        self.signal.check_room(1, self.min_segment_length)
        unit = 1.0
        if scale is None:
            unit = float(positive(root_mean_square(self.noise([self])[:, None]))[0])
            scale = np.full(self.signal.n_columns, unit)
        residuals = self._fit(NO_CHANGE)[2] * (self.units / scale)
        points = Points.of(self.signal.with_values(residuals))
        # A constant column has no say, and would cost one column its exact search.
        if 0 < len(used := np.flatnonzero(points.values.any(axis=0))) < len(scale):
            kept = (np.ascontiguousarray(each[:, used]) for each in points[1:3])
            points = Points(points.x, next(kept), next(kept), points.counts)
        largest = np.abs(points.values).max() * np.sqrt(points.weights.max())
        if largest > 1e12:
            cell = self.signal.locate_cell(
                np.abs(residuals) == np.nanmax(np.abs(residuals))
            )
            raise ValueError(
                f"X holds {cell}, too far from its other values, for their noise, to "
                "be segmented exactly. If it is a fill value, replace it with NaN."
            )
        # Errors are in the residuals, of which the squares are small where it matters.
        tolerance = (16 * EPSILON * (largest or 1)) ** 2 * points.values.size
        return KnotSearch(
            points,
            self.signal,
            self.min_segment_length,
            tolerance,
            gains_from_splits=False,
            unit=unit,
        )

    def observed_costs(self, starts: Array, stops: Array) -> Array:
        raise ValueError(
            'The segments of cost="broken_line" meet, so none has a cost of its own. '
            'Use cost="trend" for lines that need not meet.'
        )

    def describe(self, changepoints: Array) -> Segmentation:
        signal, bounds = self.signal, bounds_of(changepoints, self.signal.n_rows)
        counts, _, means, _ = moments_of(signal, bounds, self.units)
        line, slopes, residuals = self._fit(changepoints)
        blank = np.where(signal.column_counts > 0, 0.0, np.nan)
        first = line[bounds[:-1]] + blank
        return self.segmentation(
            bounds,
            np.nansum(signal.cell_weights * residuals**2, axis=0),
            n_observed=counts,
            mean=means,
            slope=slopes * self.units + blank,
            first_value=first,
            _level=first,
        )

    def misfit(self, changepoints: Array, noise: Array) -> tuple[Signal, Array | None]:
        return self.signal.with_values(self._fit(changepoints)[2] * self.units), None

    @classmethod
    def noise(cls, blocks: Sequence[Any]) -> Array:
        return Trend.noise([Trend().bind(block.signal) for block in blocks])
