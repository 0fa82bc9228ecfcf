"""The bins of one column. Sorted by that column, the rows are a signal to segment.

A cut is the number of the first distinct value of a bin, for each bin but the first.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._calibration.frozen import Calibration
from .._data.reading import read_signal
from .._data.signal import Signal, bounds_of
from .._search.segmentation import NO_CHANGE, Segmentation
from .._search.sorted_values import is_sorted, sorted_path
from .._solvers.exact import ExactSolver
from .._solvers.monotone import SIGNS
from .._utils.typing import Array
from ..costs._cost import Cost


@dataclass(frozen=True)
class SortedColumn:
    """The rows that have a value and a weight, sorted by the value and then by y."""

    x: Array
    y: Array | None
    weights: Array | None
    min_size: int  # of a bin, in rows

    @classmethod
    def of(
        cls, x: Array, y: Array | None, weights: Array | None, min_size: float
    ) -> "SortedColumn":
        """Sort a column. A ``min_size`` below 1 is a share of its rows."""
        is_used = ~np.isnan(x) if weights is None else ~np.isnan(x) & (weights > 0)
        if y is None and weights is None:
            x = x if is_used.all() else x[is_used]
            is_rising = not len(x) or (x[0] <= x[-1] and is_sorted(x))
            x = x if is_rising else np.sort(x)
        else:
            rows = np.flatnonzero(is_used)
            rows = rows[np.lexsort([x[rows]] if y is None else [y[rows], x[rows]])]
            x, y = x[rows], None if y is None else y[rows]
            weights = None if weights is None else weights[rows]
        if min_size < 1:
            min_size = max(round(min_size * len(x), 6), 1)
        return cls(x, y, weights, int(np.ceil(min_size)))

    @cached_property
    def firsts(self) -> Array:
        """The first row of each distinct value."""
        return np.flatnonzero(np.append(True, self.x[1:] != self.x[:-1]))

    @cached_property
    def counts(self) -> Array:
        """The rows of each distinct value."""
        return np.diff(self.firsts, append=len(self.x))

    @cached_property
    def masses(self) -> Array | None:
        """The weight of each distinct value; None if each weighs 1."""
        if self.weights is not None:
            return np.add.reduceat(self.weights, self.firsts)
        return None if len(self.firsts) == len(self.x) else self.counts.astype(float)

    @property
    def can_be_cut(self) -> bool:
        return len(self.x) >= 2 * self.min_size and self.x[0] < self.x[-1]

    def means(self, values: Array) -> Array:
        """Average over the rows of each distinct value, exactly where they agree."""
        if len(self.firsts) == len(values):
            return values
        origins = values[self.firsts]
        errors = values - origins.repeat(self.counts)
        errors = errors if self.weights is None else errors * self.weights
        means = origins + np.add.reduceat(errors, self.firsts) / self.masses
        return means.clip(values.min(), values.max())

    def signal(self, values: Array) -> Signal:
        """Return one value for each row as a signal, in which ties stay together."""
        means = self.means(values)
        if self.min_size == 1:
            return read_signal(means, sample_weight=self.masses)
        # A least size counts rows, so they stay apart, at equal positions.
        numbers = np.arange(len(means)).repeat(self.counts)
        return read_signal(
            means[numbers], positions=numbers, sample_weight=self.weights
        )

    def cuts(self, changepoints: Array) -> Array:
        """Convert the change points of such a signal."""
        if self.min_size == 1:
            return changepoints
        return self.firsts.searchsorted(changepoints)

    def edges(self, cuts: Array) -> Array:
        """Return the extremes, and between them the middle of the gap at each cut."""
        if not len(self.x):
            return np.array([-np.inf, np.inf])
        below, above = self.x[self.firsts[cuts] - 1], self.x[self.firsts[cuts]]
        middles = below / 2 + above / 2
        # Two neighbouring floats have no middle, and an edge belongs to the upper bin.
        middles = np.where(middles > below, middles, above)
        return np.concatenate([self.x[:1], middles, self.x[-1:]])


def natural_breaks(column: SortedColumn, n_bins: int) -> Array:
    """Return the cuts of k-means, for as many of ``n_bins`` as the column allows."""
    # Any finite number is a valid feature, but a signal must have finite differences.
    is_huge = max(-column.x[0], column.x[-1]) > 1e299
    signal = column.signal(column.x * 2.0**-32 if is_huge else column.x)
    size = min(n_bins, signal.capacity(column.min_size))
    return column.cuts(sorted_path(signal, range(size, size + 1), column.min_size)[0])


class Fit(NamedTuple):
    """Some bins, with their levels and the objective that they reach."""

    objective: float
    cuts: Array
    levels: Array


@dataclass(frozen=True)
class Steps:
    """The step functions of a column that fit some values under a cost."""

    column: SortedColumn
    values: Array
    cost: Cost

    @cached_property
    def _signal(self) -> Signal:
        return self.column.signal(self.values)

    def best(
        self, n_bins: int | None, penalty: float = 0.0, directions: Sequence[str] = ()
    ) -> Array:
        """Return the cuts of ``n_bins``, or else those under a penalty for each bin.

        With ``directions``, the levels move in one of those, and there may be fewer
        bins.
        """
        size = self.column.min_size
        solver = ExactSolver(
            calibration=Calibration({"penalty_": penalty}),
            cost=self.cost,
            n_segments=n_bins,
            min_length=size,
        )
        if not directions:
            return self._solve(solver).cuts
        # Each constraint alone is quick, and the two together are slow. So the optimum
        # without a direction is tried first, and that without a size bounds the rest.
        if size > 1:
            free = self._solve(solver, allows_fewer=True)
            if any(np.all(SIGNS[way] * np.diff(free.levels) > 0) for way in directions):
                return free.cuts
        solvers = [replace(solver, monotonic=way) for way in directions]
        bounds = [self._solve(replace(each, min_length=1)) for each in solvers]
        fits: list[Fit] = []
        for k in np.argsort([each.objective for each in bounds]).tolist():
            if all(bounds[k].objective < each.objective for each in fits):
                fits.append(self._solve(solvers[k], True) if size > 1 else bounds[k])
        return min(fits, key=lambda each: each.objective).cuts

    def _solve(self, solver: ExactSolver, allows_fewer: bool = False) -> Fit:
        """Solve for as many of the solver's segments as can be, or for its penalty."""
        signal, penalty = self._signal, solver.calibration.penalty
        if solver.n_segments is None:
            fit = solver.solve(signal)
        elif allows_fewer:
            fit = self._best_on_path(solver, solver.n_segments)
        else:
            size = min(solver.n_segments, solver.segment_range(signal)[1])
            fit = replace(solver, n_segments=size).solve(signal)
        cuts = self.column.cuts(fit.changepoints)
        return Fit(fit.cost + penalty * fit.n_segments, cuts, fit.table["mean"])

    def _best_on_path(self, solver: ExactSolver, n_bins: int) -> Segmentation:
        """Return the best of at most ``n_bins``, as more can be worse."""
        signal = self._signal
        for most in range(min(n_bins, signal.capacity(self.column.min_size)), 1, -1):
            # Only the search can tell how many monotone bins there can be.
            with suppress(ValueError):
                path, describe = solver.path(signal, most)
                return describe(int(path.costs.argmin()))
        return replace(solver, n_segments=1).solve(signal)

    def residuals(self, cuts: Array = NO_CHANGE) -> Array:
        """Return the values less the means of their bins."""
        column = self.column
        bounds = bounds_of(column.firsts[cuts], len(column.x))
        weights = np.ones(len(column.x)) if column.weights is None else column.weights
        totals, masses = np.add.reduceat(
            [weights * self.values, weights], bounds[:-1], 1
        )
        return self.values - np.repeat(totals / masses, np.diff(bounds))
