"""The search for the knots of one continuous broken line."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._data.scales import positive
from .._data.signal import Signal, bounds_of
from .._kernels.pieces.compiled import Knots, Moves
from .._utils.memory import memory_limit
from .._utils.progress import progress
from .._utils.typing import Array
from .fixed_size import bracket
from .knot_bounds import bounded_knots, is_worth_bounding
from .knot_layouts import improved_of_size, layout_of, placed
from .knot_routes import layout_of_size, quick_layout
from .search import Optimum, Search
from .segmentation import NO_CHANGE

MOST_LAYERED = 8  # segments; more are first sought as the optimum of some penalty


class Points(NamedTuple):
    """The distinct positions of a signal, each with the weighted mean of its rows."""

    x: Array
    values: Array
    weights: Array
    counts: Array  # of the observed rows up to each, itself included

    @classmethod
    def of(cls, signal: Signal) -> "Points":
        x = np.abs(signal.observed(signal.axis.elapsed()))
        values = signal.observed(signal.values)
        weights = signal.observed(signal.cell_weights) * ~np.isnan(values)
        firsts = np.flatnonzero(np.diff(x, prepend=-1.0))
        values = np.nan_to_num(values)
        if len(firsts) < len(x):
            sums, weights = (
                np.add.reduceat(a, firsts) for a in (weights * values, weights)
            )
            values = sums / positive(weights)
        arrays = np.ascontiguousarray(values), np.ascontiguousarray(weights)
        return cls(x[firsts], *arrays, np.append(firsts[1:], len(x))[: len(firsts)])

    def pooled(self, size: int) -> "Points":
        """Return the weighted means of so many runs of the points."""
        firsts = np.arange(size) * len(self.x) // size
        lasts = np.append(firsts[1:], len(self.x)) - 1
        weights = np.add.reduceat(self.weights, firsts)
        means = np.add.reduceat(self.weights * self.values, firsts) / positive(weights)
        return Points(
            (self.x[firsts] + self.x[lasts]) / 2, means, weights, self.counts[lasts]
        )

    def capacity(self, min_length: int) -> int:
        """Return the most segments, of which the first needs two points."""
        if len(self.x) < 2:
            return int(self.counts.sum() >= min_length)
        if min_length == 1:
            return len(self.x) - 1
        size, end = 0, max(self.counts[1], min_length)
        while end <= self.counts[-1]:
            size = size + 1
            end = self.counts[self.counts.searchsorted(end)] + min_length
        return size


def too_many_segments(n_segments: int, n_rows: int, most: int) -> ValueError:
    """Return the error for more segments than ``Points.capacity`` allows."""
    return ValueError(
        f"{n_segments} segments of a broken line do not fit in {n_rows} observed "
        f"row(s), as the first needs two distinct positions. Ask for at most {most}."
    )


@dataclass
class KnotSearch(Search):
    """Its ``cost`` is Points in units of the noise, whose squares one line leaves."""

    most_points: int | None = None  # beyond which a penalised search is not exact
    is_quick: bool = False  # whether to keep the best that steps from a guess reach
    is_free: bool = False  # whether a search by size may put knots between points
    ends_flat: bool = False  # whether it gives the last segment no slope

    @cached_property
    def x(self) -> Array:
        """The positions of the points, as shares of the last."""
        return self.cost.x / self.cost.x[-1]

    @cached_property
    def moves(self) -> Moves:
        """The kernel that takes any knots to a local optimum."""
        rules = self.min_length, self.tolerance, self.ends_flat, self.is_free
        _, values, weights, counts = self.cost
        return Moves(self.x, values, weights, counts, *rules)

    def whole_cost(self) -> float:
        return float(np.sum(self.cost.weights * self.cost.values**2))

    def split_costs(self, start: int, row: int, stop: int) -> Array:
        # A line with one knot, between the neighbouring knots and free at both.
        points, costs = self.cost, np.full(stop - start, np.inf)
        first, last = points.counts.searchsorted([start, stop])
        x, y, w, counts = (each[first : last + 1] for each in points)
        x = ((x - x[-1]) / (x[-1] - x[0]))[:, None]

        def beyond(terms: Array) -> Array:  # sums them times the distance from a knot
            tails = np.cumsum([(terms * x)[::-1], terms[::-1]], axis=1)[:, ::-1]
            return tails[0] - x * tails[1]

        level = w / np.sqrt(positive(w.sum(axis=0)))
        tilt = x - np.sum(w * x, axis=0) / positive(w.sum(axis=0))
        tilt = w * tilt / np.sqrt(positive(np.sum(w * tilt**2, axis=0)))
        pull = w * y - sum(each * np.sum(each * y, axis=0) for each in (level, tilt))
        size = beyond(w * x) - x * beyond(w) - beyond(level) ** 2 - beyond(tilt) ** 2
        gains = beyond(pull) ** 2 / np.maximum(size, 1e-15 * w.sum(axis=0) + 1e-300)
        costs[counts[1:-1] - start] = -gains[1:-1].sum(axis=1)
        return costs

    def knots(
        self,
        min_length: int,
        first: int = 0,
        places: Array | None = None,
        ceiling: float | None = None,
    ) -> Knots:
        """Return the kernel's search over the points from one on.

        By default a knot may be on any of them, and no cost is above that of one line.
        """
        x, values, weights, counts = (each[first:] for each in (self.x, *self.cost[1:]))
        if places is None:
            places = x
        else:
            counts = counts[x.searchsorted(places, "right") - 1]
        most = min(0.2 * memory_limit() / (16 + 24 * values.shape[1]), 2e9)
        limits = ceiling or self.whole_cost(), self.tolerance, most
        points = x, values, weights
        return Knots(*points, places, counts, min_length, *limits, self.ends_flat)

    def _optimum(self, knots: Array, cost: float) -> Optimum:
        rows = self.signal.first_rows(self.cost.counts[knots])
        return Optimum(rows, len(knots) + 1, cost)

    def _refined(self, penalty: float, n_runs: int) -> Optimum:
        """Solve for the means of runs, and move each knot to its best point."""
        coarse = replace(self, cost=self.cost.pooled(n_runs)).solve(penalty)
        seen = self.signal.observed(np.arange(self.signal.n_rows))
        bounds = bounds_of(seen.searchsorted(coarse.changepoints), self.n_rows)
        for k in list(range(1, len(bounds) - 1)) * 3:
            start, row, stop = bounds[k - 1 : k + 2].tolist()
            costs = self.split_costs(start, row, stop)
            allowed = costs[self.min_length : len(costs) - self.min_length + 1]
            bounds[k] = start + self.min_length + allowed.argmin()
        return replace(coarse, changepoints=self.signal.first_rows(bounds[1:-1]))

    def solve_freely(self, penalty: float) -> Optimum:
        if self.cost.capacity(self.min_length) < 2 or penalty >= self.whole_cost():
            return self._optimum(NO_CHANGE, self.whole_cost())
        if self.most_points and len(self.cost.x) > self.most_points:
            return self._refined(penalty, self.most_points)
        if self.is_quick:
            layout = quick_layout(replace(self, is_free=False), penalty)
            return self._optimum(layout.splits - 1, layout.cost)
        # Without a least length the search prunes far better, and often meets it too.
        for length in sorted({1, self.min_length}):
            with progress(self.verbose, None, "Segmenting") as advance:
                if length == 1 and is_worth_bounding(self.cost):
                    least, knots = bounded_knots(self, penalty, advance)
                else:
                    least, knots = self.knots(length).layer(
                        penalty, None, None, advance
                    )
            lengths = np.diff(bounds_of(self.cost.counts[knots], self.n_rows))
            if lengths.min() >= self.min_length:
                break
        return self._optimum(knots, least[-1] - penalty * len(knots))

    def _check_size(self, n_segments: int) -> None:
        if n_segments > (most := self.cost.capacity(self.min_length)):
            raise too_many_segments(n_segments, self.n_rows, most)

    def of_size(self, n_segments: int, n_jobs: int | None = None) -> Optimum:
        self._check_size(n_segments)
        if n_segments == 1:
            return self._optimum(NO_CHANGE, self.whole_cost())
        # For several columns the kernel keeps few nodes, and needs no bounds.
        is_bounded = self.cost.values.shape[1] == 1
        if not (self.is_free or self.is_quick or self.ends_flat):
            if self.n_rows > 500 and n_segments > (MOST_LAYERED if is_bounded else 2):
                whole = Optimum(None, 1, self.whole_cost())
                guess = 3 * np.log(self.n_rows) + 2 * self.signal.n_columns
                passes = min(n_segments - 1, 60)
                if best := bracket(self.solve, n_segments, whole, guess, passes)[0]:
                    return best
            if not is_bounded:
                return self.path(n_segments)[-1]
        layout = layout_of_size(self, n_segments)
        return self._optimum(layout.splits - 1, layout.cost)

    def path(self, max_segments: int, n_jobs: int | None = None) -> list[Optimum]:
        self._check_size(max_segments)
        if max_segments == 1:
            return [self._optimum(NO_CHANGE, self.whole_cost())]
        search, optima = self.knots(self.min_length), []
        fewer: list[Any] = [None, None]  # the costs with one knot fewer, and two
        with progress(
            self.verbose, max_segments * (len(self.cost.x) - 1), "Segmenting"
        ) as advance:
            for _ in range(max_segments):
                least, knots = search.layer(None, fewer[0], fewer[1], advance)
                layout = layout_of(self, self.x[knots], least[-1])
                if self.is_free and len(knots):
                    layout = improved_of_size(self, placed(self, layout.splits))
                optima.append(self._optimum(layout.splits - 1, layout.cost))
                if self.min_length == 1:
                    fewer = [least, fewer[0]]
        return optima
