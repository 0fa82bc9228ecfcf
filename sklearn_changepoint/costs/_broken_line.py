"""Changes in the slope of one continuous line."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from .._data.scales import centres, moments_of, positive, root_mean_square
from .._data.signal import bounds_of
from .._search.components import Knots
from .._search.knots import KnotSearch, Points
from .._search.path import FullPath
from .._search.search import Search
from .._search.segmentation import NO_CHANGE, Segmentation, by_series, labels_of
from .._search.sums import EPSILON
from .._utils.sklearn import StrOptions
from .._utils.typing import Array
from ._bound import BoundCost, Settings
from ._cost import Cost
from ._least_squares import LeastSquares
from ._lines import Line, fit_line, free_knots
from ._tags import CostTags
from ._trend import BoundTrend, Trend

SMOOTH, MOST_POINTS = 0.85, 300  # an autocorrelation of the residuals; pooled points


class BoundBrokenLine(LeastSquares):
    """The squares about one continuous line."""

    tags = CostTags(
        "broken_line",
        uses_positions=True,
        changes_at_jumps=False,
        is_continuous=True,
        # It keeps its surrogate's penalty, though each jump of that takes two knots.
        is_slow=True,
    )

    def surrogate(self) -> tuple[BoundCost, float]:
        return Trend()._bind(self.signal, max(self.min_segment_length, 2)), 1.0

    def settings_for(self, autocorrelation: float) -> Settings:
        # Lines that fit so badly are slow to place exactly, and no surer for it.
        is_smooth = autocorrelation > SMOOTH and self.signal.n_observed > MOST_POINTS
        return {"most_points": MOST_POINTS} if is_smooth else self.settings

    @cached_property
    def points(self) -> Points:
        return Points.of(self.signal)

    def capacity(self) -> int:
        return self.points.capacity(self.min_segment_length)

    def _knots(self, changepoints: Array) -> Array:
        """Return how far the first row, each knot and the last row lie from row 0."""
        seen = self.signal.observed(np.arange(self.signal.n_rows))
        rows = seen[np.r_[0, seen.searchsorted(changepoints) - 1, -1]]
        return self.signal.axis.elapsed()[rows]

    def _fit(self, changepoints: Array, knots: Array | None = None) -> Line:
        """Return the line, with its slopes and residuals in ``self.units``."""
        signal = self.signal
        if not signal.n_observed:
            return Line(
                signal.values, np.full((1, signal.n_columns), np.nan), signal.values
            )
        centre = centres(signal.values)
        line = fit_line(
            signal.axis.elapsed(),
            (signal.values - centre) / self.units,
            signal.cell_weights,
            self._knots(changepoints) if knots is None else knots,
            labels_of(changepoints, signal.n_rows),
        )
        return line._replace(values=line.values * self.units + centre)

    def _placed(self, changepoints: Array) -> tuple[Array, Array | None]:
        """Return the change points and the knots, after free knots have moved."""
        if self.cost.knots == "rows" or not len(changepoints):
            return changepoints, self._knots(changepoints) if len(
                changepoints
            ) else None
        signal, knots = self.signal, self._knots(changepoints)
        x, y, weights = map(
            signal.observed, (signal.axis.elapsed(), signal.values, signal.cell_weights)
        )
        sign = np.sign(knots[-1] - knots[0])
        y = (y - centres(y)) / self.units
        moved = free_knots(sign * x, y, weights, sign * knots, self.min_segment_length)
        return signal.first_rows(
            (sign * x).searchsorted(moved[1:-1], "right")
        ), sign * moved

    def search(
        self, scale: Array | None = None, penalty: float | None = None
    ) -> Search:
        self.signal.check_room(1, self.min_segment_length)
        unit = 1.0
        if scale is None:
            unit = float(positive(root_mean_square(self.noise([self])[:, None]))[0])
            scale = np.full(self.signal.n_columns, unit)
        residuals = self._fit(NO_CHANGE).residuals * (self.units / scale)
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
            most_points=self.settings.get("most_points"),
        )

    def observed_costs(self, starts: Array, stops: Array) -> Array:
        raise ValueError(
            'The segments of cost="broken_line" meet, so none has a cost of its own. '
            'Use cost="trend" for lines that need not meet.'
        )

    def describe(self, changepoints: Array) -> Segmentation:
        signal = self.signal
        (changepoints, knots) = self._placed(changepoints)
        bounds = bounds_of(changepoints, signal.n_rows)
        counts, _, means, _ = moments_of(signal, bounds, self.units)
        line = self._fit(changepoints, knots)
        blank = np.where(signal.column_counts > 0, 0.0, np.nan)
        first = line.values[bounds[:-1]] + blank
        # Each knot as a row, counted back from its segment's start, and a share of the
        # way from there to that start.
        back, share = np.zeros((2, len(counts), 1))
        if knots is not None:
            x = signal.axis.elapsed()
            seen = signal.observed(np.arange(signal.n_rows))
            rows = seen[seen.searchsorted(changepoints) - 1]
            back[1:, 0] = changepoints - rows
            share[1:, 0] = (knots[1:-1] - x[rows]) / (x[changepoints] - x[rows])
        segmentation = self.segmentation(
            bounds,
            np.nansum(signal.cell_weights * line.residuals**2, axis=0),
            n_observed=counts,
            mean=means,
        ).with_lines(by_series(first), by_series(line.slopes * self.units + blank))
        places = (np.tile(each[:, 0], signal.n_columns) for each in (back, share))
        return replace(segmentation, knots=Knots(*places))

    def path(self, changepoints: list[Array]) -> FullPath:
        path, describe = super().path(changepoints)
        placed = [self._placed(rows)[0] for rows in changepoints]
        return replace(path, changepoints=placed), describe

    @classmethod
    def noise(cls, blocks: Sequence[Any]) -> Array:
        return BoundTrend.noise([Trend()._bind(block.signal) for block in blocks])


class BrokenLine(Cost):
    """Changes in the slope of a continuous line: ``"broken_line"``.

    The cost is the residual sum of squares about one line over the positions, which
    bends at knots (Fearnhead, Maidstone and Letchford 2019). The row after a knot is
    the change point. At worst, time grows as the rows times the length of a segment.
    So if an automatic fit leaves residuals that drift, it searches the means of 300
    runs of rows and then refines each knot; ``cost_params_`` says so.

    Parameters
    ----------
    knots : {"rows", "free"}, default="rows"
        The exact search puts each knot on a row. ``"free"`` then lets it move to the
        best position between the rows on either side. The estimator's ``knots_`` has
        the positions.

    See Also
    --------
    Trend : Lines that need not meet.

    References
    ----------
    :cite:t:`fearnhead2019slope`.

    Examples
    --------
    >>> from sklearn_changepoint import DPSegmenter
    >>> from sklearn_changepoint.costs import BrokenLine
    >>> model = DPSegmenter(2, cost=BrokenLine()).fit([0, 1, 2, 3, 1, -1])
    >>> model.changepoints_, model.to_frame()["slope"].round(6).tolist()
    (array([4]), [1.0, -2.0])
    >>> doses = [0, 10, 20, 30, 40, 50, 60, 70]
    >>> responses = [0, 10, 20, 30, 40, 45, 45, 45]
    >>> model = DPSegmenter(2, cost=BrokenLine(knots="free"))
    >>> model.fit(responses, positions=doses).knots_
    array([45.])
    """

    _on_data = BoundBrokenLine
    _parameter_constraints: ClassVar[dict[str, Any]] = {
        "knots": [StrOptions({"rows", "free"})]
    }

    def __init__(self, knots: str = "rows") -> None:
        self.knots = knots
