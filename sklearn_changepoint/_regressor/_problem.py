"""A regression as a series for the exact solver: its rows, sorted by one feature."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._calibration.frozen import Calibration
from .._data.positions import Axis
from .._data.scales import positive, root_mean_square
from .._data.signal import Signal
from .._search.components import Lines
from .._search.segmentation import Segmentation
from .._solvers.exact import ExactSolver
from .._utils.regression import independent_columns
from .._utils.typing import Array
from ..costs._bound import BoundCost
from ..costs._broken_line import BrokenLine
from ..costs._cost import Cost
from ..costs._mean import Mean
from ..costs._trend import Trend
from ._curve import Curve
from ._plateau import Plateau

# Each name's cost, and the cost whose last segment is flat under ``ends_flat``.
COSTS: dict[str, tuple[Cost, Cost]] = {
    "broken_line": (BrokenLine(knots="free"), BrokenLine(knots="free")),
    "trend": (Trend(), Plateau()),
    "mean": (Mean(), Mean()),
}
LEAST_NOISE = 1e-6  # of the response's spread, in the units of the searches


class Rows(NamedTuple):
    """The rows of positive weight, in the order of the feature."""

    x: Array
    others: Array
    y: Array
    weights: Array

    @classmethod
    def of(cls, X: Array, y: Array, weights: Array, column: int) -> "Rows":
        used = np.flatnonzero(weights)
        rows = used[np.argsort(X[used, column], kind="stable")]
        others = np.delete(X, column, axis=1)[rows]
        return cls(X[rows, column], others, y[rows].astype(np.float64), weights[rows])

    def residuals(self, curve: Curve) -> Array:
        return self.y - curve.evaluate(self.x, self.others)


def _standardised(columns: Array) -> tuple[Array, Array, Array]:
    """Return columns of order 1 about 0, with their origins and their units."""
    origins = np.median(columns, axis=0)
    units = positive(root_mean_square(columns - origins))
    return (columns - origins) / units, origins, units


def _is_independent(design: Array) -> Array:
    """Mark the columns that those before them do not explain."""
    pivots = np.abs(np.diagonal(np.linalg.qr(design, mode="r")))
    if len(pivots) == design.shape[1] and pivots.min() > 1e-8 * np.sqrt(len(design)):
        return np.ones(len(pivots), dtype=bool)  # the same, in far fewer steps
    return np.isin(np.arange(design.shape[1]), independent_columns(design))


@dataclass(frozen=True)
class Problem:
    """Its fields after ``rows`` are the parameters of ``SegmentedRegressor``."""

    rows: Rows
    cost: str
    flat: str | None
    min_length: int | None

    @property
    def _step(self) -> int:
        """The costs can only end on a plateau, so rows are reversed to begin on one."""
        return -1 if self.flat == "first" else 1

    @cached_property
    def _covariates(self) -> tuple[Array, Array, Array]:
        return _standardised(self.rows.others)

    @cached_property
    def has_coef(self) -> Array:
        """Which of the other features add anything to the model."""
        own = [np.ones(len(self.rows.x))]
        if COSTS[self.cost][0]._tags.uses_positions and not self.flat:
            own.append(_standardised(self.rows.x[:, None])[0])
        return _is_independent(np.column_stack([*own, self._covariates[0]]))[len(own) :]

    @cached_property
    def _signal(self) -> Signal:
        x, _, y, weights = (np.ascontiguousarray(a[:: self._step]) for a in self.rows)
        covariates = self._covariates[0][:: self._step, None, self.has_coef]
        relative = (weights / weights.max())[:, None] if np.ptp(weights) else None
        return replace(
            Signal.of(y[:, None], relative),
            axis=Axis(len(x), x * self._step),
            covariates=covariates if covariates.size else None,
        )

    @cached_property
    def _plain_solver(self) -> ExactSolver:
        return ExactSolver(cost=COSTS[self.cost][0], min_length=self.min_length)

    @cached_property
    def bound_cost(self) -> BoundCost:
        """The cost, on the response less first estimates of the others' effects."""
        return self._plain_solver.bind(self._plain_solver.adjusted(self._signal))

    @cached_property
    def _scale(self) -> Array:
        spread = np.ptp(self.rows.y) or np.abs(self.rows.y[0])
        noise = self.bound_cost.noise([self.bound_cost])
        return positive(np.fmax(noise, LEAST_NOISE * spread))

    def check_room(self, n_segments: int) -> None:
        """Refuse more segments than the rows can hold."""
        cost, x = self.bound_cost, self.rows.x
        if n_segments > (most := cost.capacity()):
            raise ValueError(
                f"{n_segments} segment(s) of at least {cost.min_segment_length} row(s) "
                f"do not fit, as the feature has {len(np.unique(x))} distinct value(s) "
                f"in n_samples={len(x)} rows. Ask for at most {most}, or lower "
                "min_segment_length."
            )

    def count_segments(self, penalty: float) -> int:
        """Estimate how many segments a penalty gives, in variances of the noise."""
        calibration = Calibration({"scale_": self._scale, "penalty_": penalty})
        solver = replace(
            self._plain_solver,
            calibration=calibration,
            cost_settings={"is_quick": True},
        )
        return solver.solve(self.bound_cost.signal).n_segments

    def solve(self, n_segments: int, is_quick: bool = False) -> Curve:
        """Return the best function; ``is_quick`` skips the exact search for knots."""
        solver = replace(
            self._plain_solver,
            calibration=Calibration({"scale_": self._scale}),
            cost=COSTS[self.cost][bool(self.flat)],
            cost_settings={"ends_flat": bool(self.flat), "is_quick": is_quick},
            n_segments=n_segments,
        )
        return self._curve(solver.solve(self._signal))

    def _knots(self, result: Segmentation) -> Array:
        step, rows = self._step, result.changepoints
        if result.knots:
            return step * result.knot_positions(result.knots)[::step]
        # A jump lies halfway between two rows, as in a decision tree.
        after = rows if step > 0 else len(self.rows.x) - rows[::-1]
        low, high = self.rows.x[after - 1], self.rows.x[after]
        return np.minimum(low / 2 + high / 2, np.nextafter(high, low))

    def _curve(self, result: Segmentation) -> Curve:
        step, table, tags = self._step, result.table, self.bound_cost.tags
        _, origins, units = self._covariates
        coef = np.zeros(len(units))
        if result.effects:
            coef[self.has_coef] = result.effects.coefficients[0] / units[self.has_coef]
        lines = result.lines or Lines(**Lines.neutral(table))
        x = self.rows.x[::step]
        has_slope = np.full(result.n_segments, tags.uses_positions and x[0] != x[-1])
        has_slope[-1] &= not self.flat
        if not tags.is_continuous:
            has_slope &= x[table["start"]] != x[table["stop"] - 1]
        return Curve(
            self._knots(result),
            x[table["start"]][::step],
            lines.first_value[::step] - origins @ coef,
            np.where(has_slope, step * lines.slope, 0.0)[::step],
            has_slope[::step],
            tags.is_continuous,
            coef,
            self.has_coef,
        )
