"""Searches under a robust loss: exact for one column, by reweighting for several."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from .._data.scales import positive
from .._data.signal import Signal, bounds_of
from .._kernels.moments.compiled import running_median
from .._kernels.pieces.compiled import RobustSweep, robust_fits
from .._utils.progress import progress
from .._utils.typing import Array
from .fixed_size import best_of_size
from .search import Optimum, Search
from .segmentation import NO_CHANGE
from .sums import barrier_of, precise_products

MOST_REWEIGHTINGS = 15  # they converge in three or four


class Loss(NamedTuple):
    """r^2 up to a radius, and beyond it a line whose slope is the tail."""

    radius: float
    tail: float


def _splits_at_fixed_levels(
    signal: Signal, losses: list[Loss], start: int, row: int, stop: int
) -> Array:
    """Keep the two levels as the change moves, since each new fit would take a pass."""
    part = signal.take(signal.observed(np.arange(signal.n_rows))[start:stop])
    ends = bounds_of([row - start], stop - start)
    gains = np.zeros(stop - start)
    for y, w, loss in zip(part.values.T, part.cell_weights.T, losses, strict=True):
        sizes = np.abs(y - robust_fits(y, w, ends[:-1], ends[1:], *loss)[0][:, None])
        inner = np.minimum(sizes, loss.radius)
        left, right = inner**2 + loss.tail * (sizes - inner)
        gains += np.nan_to_num(w * (left - right))
    return np.append(np.inf, np.cumsum(gains[:-1]))


@dataclass
class RobustSearch(Search):
    """Its ``cost`` is a Loss, and its signal one column in units of about the noise."""

    def __post_init__(self) -> None:
        self.signal.check_room(1, self.min_length)
        self.values, self.weights = (
            np.ascontiguousarray(self.signal.observed(cells)[:, 0])
            for cells in (self.signal.values, self.signal.cell_weights)
        )
        self.barrier = barrier_of(self.signal)

    def whole_cost(self) -> float:
        ends = bounds_of([], self.n_rows)[:, None]
        return robust_fits(self.values, self.weights, *ends, *self.cost)[1, 0]

    def split_costs(self, start: int, row: int, stop: int) -> Array:
        return _splits_at_fixed_levels(self.signal, [self.cost], start, row, stop)

    def sweep(
        self,
        before: Array,
        after: Array,
        argmin: Any,
        penalty: float = 0.0,
        margin: float | None = None,
        origin: int = 0,
        faint: float = np.inf,
    ) -> Any:
        data: Any = self.values, self.weights, self.barrier, *self.cost, self.min_length
        tables = before, after, argmin, penalty, self.tolerance, origin
        return RobustSweep(*(data + tables))

    def _last_layer(self, before: Array, argmin: Array) -> float:
        after = self.table()
        with progress(self.verbose, self.n_rows, "Segmenting") as advance:
            self.finish(self.sweep(before, after, argmin), advance)
        return after[self.n_rows]


@dataclass
class ReweightedSearch(Search):
    """Its ``cost`` is a Loss for each column. It finds a local optimum.

    Squares with the right weights touch the loss at the present residuals and lie
    above it elsewhere, so their exact optimum is no worse than the present one.
    """

    def _fit(self, changepoints: Array) -> tuple[Optimum, Array]:
        """Return the true cost of a segmentation, and its residuals."""
        signal = self.signal
        bounds = bounds_of(changepoints, self.signal.n_rows)
        columns = zip(signal.values.T, signal.cell_weights.T, self.cost, strict=True)
        levels, costs = np.stack(
            [
                robust_fits(y, w, bounds[:-1], bounds[1:], *loss)
                for y, w, loss in columns
            ],
            axis=2,
        )
        residuals = signal.values - np.repeat(levels, np.diff(bounds), axis=0)
        return Optimum(changepoints, len(levels), costs.sum()), residuals

    def _squares(self, residuals: Array) -> Search:
        radius, tail = np.array(self.cost).T
        # At its kink L1 has no such squares, so it is rounded off within the noise.
        size = np.maximum(np.abs(np.nan_to_num(residuals)), 0.3 * (radius == 0))
        weights = np.where(size <= radius, 1.0, tail / 2 / positive(size))
        signal = replace(self.signal, weights=weights * self.signal.cell_weights)
        sums = precise_products(signal, np.ones(signal.n_columns), 1.0)
        kind = "weighted_mean" if sums.low is None else "squares"
        return replace(sums.search(kind, self.min_length), verbose=self.verbose)

    def _descend(self, solve: Callable[[Search], Array], penalty: float) -> Optimum:
        residuals = self.signal.values - running_median(self.signal.values, 5)
        seen: dict[bytes, Optimum] = {}
        for _ in range(MOST_REWEIGHTINGS):
            if (key := (rows := solve(self._squares(residuals))).tobytes()) in seen:
                break
            seen[key], residuals = self._fit(rows)
        return min(seen.values(), key=lambda x: x.cost + penalty * x.n_segments)

    def whole_cost(self) -> float:
        return self._fit(NO_CHANGE)[0].cost

    def split_costs(self, start: int, row: int, stop: int) -> Array:
        return _splits_at_fixed_levels(self.signal, self.cost, start, row, stop)

    def solve_freely(self, penalty: float) -> Optimum:
        return self._descend(lambda search: search.solve(penalty).changepoints, penalty)

    def of_size(self, n_segments: int, n_jobs: int | None = None) -> Optimum:
        guess = 3 * np.log(self.n_rows) + 2 * self.signal.n_columns
        return self._descend(lambda s: best_of_size(s, n_segments, guess, n_jobs), 0.0)

    def path(self, max_segments: int, n_jobs: int | None = None) -> list[Optimum]:
        self.signal.check_room(max_segments, self.min_length)
        return [self.of_size(k + 1, n_jobs) for k in range(max_segments)]
