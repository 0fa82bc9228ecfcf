"""Changes in the slope of one continuous line."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar, cast

import numpy as np
from scipy.linalg import norm, pinv

from .._data.scales import centres, moments_of, positive, root_mean_square
from .._data.signal import bounds_of
from .._search.components import Knots
from .._search.knot_layouts import placed
from .._search.knots import KnotSearch, Points, too_many_segments
from .._search.path import FullPath
from .._search.segmentation import NO_CHANGE, Segmentation, by_series, labels_of
from .._search.sums import EPSILON
from .._utils.sklearn import StrOptions
from .._utils.typing import Array
from ._bound import BoundCost, Settings
from ._cost import Cost
from ._least_squares import LeastSquares
from ._lines import Line, fit_line, points_beside
from ._tags import CostTags
from ._trend import BoundTrend, Trend

SMOOTH, MOST_POINTS = 0.85, 300  # an autocorrelation of the residuals; pooled points
# An automatic fit is exact up to so many rows, since that takes about quadratic time.
MOST_EXACT = 2000
MOST_STEPS = 10  # toward the free knots that are best beside some covariates


class BoundBrokenLine(LeastSquares):
    """The squares about one continuous line."""

    tags = CostTags(
        "broken_line",
        covariate_role="constant",
        takes_seasons=True,
        uses_positions=True,
        changes_at_jumps=False,
        is_continuous=True,
        # It keeps its surrogate's penalty, though each jump of that takes two knots.
        is_slow=True,
    )

    def surrogate(self) -> BoundCost:
        return Trend()._bind(self.signal, max(self.min_segment_length, 2))

    def settings_for(self, autocorrelation: float) -> Settings:
        # Lines that fit so badly are slow to place exactly, and no surer for it.
        is_smooth = autocorrelation > SMOOTH and self.signal.n_observed > MOST_POINTS
        if is_smooth:
            return {"most_points": MOST_POINTS}
        return {"is_quick": True} if len(self.points.x) > MOST_EXACT else self.settings

    @property
    def is_free(self) -> bool:
        return bool(self.cost.knots == "free")

    @property
    def ends_flat(self) -> bool:
        """Whether the last segment has no slope; only a search by size heeds it."""
        return bool(self.settings.get("ends_flat"))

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
            self.ends_flat,
        )
        return line._replace(values=line.values * self.units + centre)

    def _placed(self, changepoints: Array) -> tuple[Array, Array | None]:
        """Return the change points and the knots, after free knots have moved."""
        if not len(changepoints):
            return changepoints, None
        if not self.is_free:
            return changepoints, self._knots(changepoints)
        signal, residuals = self.signal, self._fit(NO_CHANGE).residuals
        search = self._search_of(residuals / positive(np.nanmax(np.abs(residuals))))
        points, x = search.cost, search.x
        splits = points.counts.searchsorted(signal.places_of(changepoints)) + 1
        if np.diff(np.r_[1, splits, len(x)]).min() < 1:
            raise too_many_segments(len(splits) + 1, signal.n_observed, self.capacity())
        splits, places, _ = placed(search, splits)
        shares = (places - x[splits - 1]) / positive(x[splits] - x[splits - 1])
        # Rounding puts a knot that is halfway between two days at noon exactly.
        low, high = points.x[splits - 1], points.x[splits]
        knots = np.r_[points.x[0], low + shares.round(11) * (high - low), points.x[-1]]
        rows = signal.first_rows(points.counts[splits - 1])
        return rows, knots * np.sign(signal.axis.elapsed()[-1])

    def residuals_of(
        self, targets: Array, weights: Array, changepoints: Array
    ) -> Array:
        """Return what the line leaves of covariates, and of a series after them.

        Free knots go where the line and the covariates together fit that series best.
        """
        signal, root = self.signal, np.sqrt(weights)[:, None]
        x, targets = np.abs(signal.axis.elapsed()), targets - targets[weights.argmax()]
        cell_weights = np.broadcast_to(weights[:, None], targets.shape)

        def about(knots: Array) -> Array:
            segments = knots[1:-1].searchsorted(x)
            line = fit_line(x, targets, cell_weights, knots, segments, self.ends_flat)
            return line.residuals

        if not signal.n_observed:
            return targets
        within = about(np.abs(self._knots(changepoints)))
        if not (self.is_free and len(changepoints) and weights.any()):
            return within
        size = positive(root_mean_square(root * targets[:, :-1]))
        is_gap = np.isnan(signal.values).all(axis=1)

        def regress(within: Array) -> tuple[Array, float]:
            """Return the covariates' coefficients, and the size of what they leave."""
            others, series = root * within[:, :-1] / size, root[:, 0] * within[:, -1]
            coef = pinv(others, atol=1e-11 * np.sqrt(len(x)), rtol=0) @ series
            return coef / size, float(norm(series - others @ coef))

        def knots_for(within: Array) -> Array:
            rest = targets[:, -1] - targets[:, :-1] @ regress(within)[0]
            values = np.where(is_gap, np.nan, rest)[:, None]
            alone = replace(signal.column(0), values=values, weights=weights[:, None])
            knots = self.rebind(alone)._placed(changepoints)[1]
            return np.abs(cast(Array, knots))

        least = regress(within)[1]
        for _ in range(MOST_STEPS):
            # Taking turns is sure to gain, but slowly if a covariate follows the
            # positions. Lines that may part about each knot skip to the end.
            knots = knots_for(within)
            parted = about(points_beside(self.points.x, knots))
            trials = about(knots), about(knots_for(parted))
            costs = [regress(each)[1] for each in trials]
            if not min(costs) < least * (1 - 1e-11):
                break
            within, least = trials[np.argmin(costs)], min(costs)
        return within

    def search(
        self, scale: Array | None = None, penalty: float | None = None
    ) -> KnotSearch:
        self.signal.check_room(1, self.min_segment_length)
        unit = 1.0
        if scale is None:
            # Rounding, as is left where effects were subtracted, is not noise.
            sizes = np.abs(self.signal.values - centres(self.signal.values))
            noise = np.fmax(self.noise([self]), 1e-10 * centres(sizes))
            unit = float(positive(root_mean_square(noise[:, None]))[0])
            scale = np.full(self.signal.n_columns, unit)
        residuals = self._fit(NO_CHANGE).residuals * (self.units / scale)
        return self._search_of(residuals, unit)

    def _search_of(self, residuals: Array, unit: float = 1.0) -> KnotSearch:
        """Return the search of what one line leaves, in multiples of ``unit``."""
        points = Points.of(self.signal.with_values(residuals))
        # A constant column has no say, and would cost one column its exact search.
        used = np.flatnonzero(points.values.any(axis=0))
        if 0 < len(used) < self.signal.n_columns:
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
            anchor_gap=None,  # its search by size decides whether to try penalties
            gains_from_splits=False,
            unit=unit,
            most_points=self.settings.get("most_points"),
            is_quick=self.settings.get("is_quick", False),
            is_free=self.is_free,
            ends_flat=self.ends_flat,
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
    the change point. Seasons and covariates with constant coefficients are fitted in
    turn with the line.

    At worst, the exact search takes time that grows as the rows times the length of a
    segment. So an automatic fit of over 2000 rows searches ever closer about the best
    knots so far, which nearly always ends at the optimum. If its residuals drift, it
    searches the means of 300 runs of rows and then refines each knot. ``cost_params_``
    has ``is_quick`` or ``most_points`` to say so. A given ``penalty`` or ``n_segments``
    is solved exactly.

    Parameters
    ----------
    knots : {"rows", "free"}, default="rows"
        The exact search puts each knot on a row. ``"free"`` lets knots lie anywhere,
        and gives a local optimum: with ``n_segments`` the search also tries places
        between the rows, and then the knots move until none can gain. The estimator's
        ``knots_`` has the positions.

    See Also
    --------
    Trend : Lines that need not meet.
    sklearn_changepoint.SegmentedRegressor : The same line, to predict at new values.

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
