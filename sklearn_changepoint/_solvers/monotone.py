"""The best segmentation of one column whose levels only rise, or only fall.

For the mean of an exponential family, some optimum changes only where the isotonic
regression does, and any merging of that regression's blocks is monotone. So the
ordinary search runs on the blocks. A least length can force a change elsewhere; only if
it binds does a slower search, which remembers the last level, run on the rows.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.optimize import isotonic_regression

from .._data.scales import moments_of, safe_scale
from .._data.signal import Signal, bounds_of
from .._search.fixed_size import best_of_size
from .._search.search import Search
from .._utils.messages import warn
from .._utils.progress import progress
from .._utils.typing import Array
from ..costs._bound import BoundCost

SIGNS = {"increasing": 1.0, "decreasing": -1.0}
MOST_WORK = 2e8  # rows squared times layers, which the slower search does in seconds


def isotonic_blocks(signal: Signal, sign: float) -> Array:
    """Return the bounds of the isotonic regression's blocks, in observed rows."""
    y = signal.observed(signal.values)[:, 0]
    weights = None if signal.weights is None else signal.observed(signal.weights)[:, 0]
    if signal.barred is None:
        return isotonic_regression(y, weights=weights, increasing=sign > 0).blocks
    bounds = np.delete(np.arange(len(y) + 1), signal.barred)
    _, masses, means, _ = moments_of(signal.compact(), bounds, safe_scale(signal))[
        ..., 0
    ]
    return bounds[
        isotonic_regression(means, weights=masses, increasing=sign > 0).blocks
    ]


class _Frontier:
    """The segmentations of each prefix that no other beats in both cost and last level.

    They are sorted by a complex key: the prefix's end, and then the last level.
    """

    def __init__(self, is_start: bool) -> None:
        self.keys = np.empty(1024, complex)
        self.costs = np.empty(1024)
        self.parents = np.empty(1024, np.intp)
        self.keys[0] = complex(0, -1e300)
        self.costs[0] = 0.0
        self.size = int(is_start)

    def add(self, stop: int, levels: Array, costs: Array, parents: Array) -> None:
        order = np.argsort(levels, kind="stable")
        record = np.minimum.accumulate(costs[order])
        kept = order[record < np.append(np.inf, record[:-1])]
        new = slice(self.size, self.size + len(kept))
        if new.stop > len(self.keys):
            for name in ("keys", "costs", "parents"):
                setattr(self, name, np.resize(getattr(self, name), 2 * new.stop))
        self.keys[new] = stop + 1j * levels[kept]
        self.costs[new] = costs[kept]
        self.parents[new], self.size = parents[kept], new.stop

    def best_below(self, stops: Array, levels: Array) -> Array:
        """Return for each prefix its cheapest entry with a lower level; -1 if none."""
        places = self.keys[: self.size].searchsorted(stops + 1j * levels) - 1
        return np.where((places >= 0) & (self.keys[places].real == stops), places, -1)


class MonotoneSearch:
    """The searches of a cost under that constraint; change points are rows."""

    def __init__(
        self, cost: BoundCost, direction: str, scale: Array | None, verbose: Any = False
    ) -> None:
        self.cost = cost
        self.signal = cost.signal
        self.scale = scale
        self.verbose = verbose
        self.direction, self.sign = direction, SIGNS[direction]
        self.bounds = isotonic_blocks(self.signal, self.sign).astype(np.intp)

    def capacity(self) -> int:
        """Return the most segments of the least length that the blocks can make."""
        size, end = 0, self.cost.min_segment_length
        if end == 1:
            return len(self.bounds) - 1
        while end <= self.bounds[-1]:
            size += 1
            end = (
                self.bounds[self.bounds.searchsorted(end)]
                + self.cost.min_segment_length
            )
        return size

    def _on_blocks(self, penalty: float | None) -> Search:
        rows = self.signal.compact()
        _, weights, means, _ = moments_of(rows, self.bounds, safe_scale(rows))
        blocks = self.cost.rebind(Signal.of(means, weights), 1)
        return replace(blocks.search(self.scale, penalty), verbose=self.verbose)

    def _is_long_enough(self, changes: Array) -> bool:
        lengths = np.diff(bounds_of(changes, self.signal.n_observed))
        return lengths.min() >= self.cost.min_segment_length

    def _refuse(self, n_segments: int, most: int) -> ValueError:
        return ValueError(
            f"The best {self.direction} fit of X has {most} level(s), and so no more "
            f"segments could fit it better. Ask for at most {most}, not {n_segments}."
        )

    def penalised(self, penalty: float) -> Array:
        changes = self.bounds[self._on_blocks(penalty).penalised(penalty).changepoints]
        if not self._is_long_enough(changes):
            changes = self._with_least_length(penalty, None)[0]
        return self.signal.first_rows(changes)

    def of_sizes(self, sizes: range) -> list[Array]:
        """Return the optimum for each of some numbers of segments."""
        n_blocks, found = len(self.bounds) - 1, []
        if sizes[-1] > n_blocks and self.cost.min_segment_length == 1:
            raise self._refuse(sizes[-1], n_blocks)
        self.signal.check_room(sizes[-1], self.cost.min_segment_length)
        if sizes[-1] <= n_blocks:
            search = self._on_blocks(None)
            if len(sizes) == 1:
                found = [
                    self.bounds[
                        best_of_size(search, sizes[0], 3 * np.log(n_blocks + 1), 1)
                    ]
                ]
            else:
                optima = search.path(sizes[-1])[sizes[0] - 1 :]
                found = [self.bounds[each.changepoints] for each in optima]
        if not found or not all(map(self._is_long_enough, found)):
            found = self._with_least_length(0.0, sizes[-1])[sizes[0] - 1 :]
        return [self.signal.first_rows(changes) for changes in found]

    def _among_blocks(self, penalty: float, n_layers: int | None) -> list[Array]:
        """Allow changes only between blocks, as equal positions within each do."""
        warn(
            f"With min_segment_length={self.cost.min_segment_length}, the exact "
            f"monotone search of {self.signal.n_observed:,} rows would take too long. "
            "The answer is the best that changes where the isotonic regression does. "
            "Lower min_segment_length for the exact one."
        )
        rows = self.signal.compact()
        owners = np.arange(len(self.bounds) - 1)
        axis = replace(
            rows.axis, positions=owners.repeat(np.diff(self.bounds)), ties_bind=True
        )
        search = self.cost.rebind(replace(rows, axis=axis)).search(self.scale, penalty)
        if n_layers is None:
            return [search.penalised(penalty).changepoints]
        if n_layers > self.capacity():
            raise self._refuse(n_layers, self.capacity())
        return [each.changepoints for each in search.path(n_layers)]

    def _with_least_length(self, penalty: float, n_layers: int | None) -> list[Array]:
        """Return the penalised optimum, or that of each size up to ``n_layers``."""
        rows = self.signal.compact()
        n = rows.n_rows
        search = self.cost.rebind(rows).search(self.scale, penalty)
        if n * n * (n_layers or 1) > MOST_WORK:
            return self._among_blocks(penalty, n_layers)
        y = self.sign * (rows.values[:, 0] - rows.values[0, 0])
        w = rows.cell_weights[:, 0]
        y = y / (np.ptp(y) or 1.0)
        totals = np.append(0, np.cumsum(w * y))
        masses = np.append(0, np.cumsum(w))
        stops = np.delete(np.arange(n + 1), [] if rows.barred is None else rows.barred)
        layers = [_Frontier(True), *(_Frontier(False) for _ in range(n_layers or 0))]
        pairs = list(zip(layers, layers[1:] or layers, strict=False))
        with progress(self.verbose, len(stops), "Segmenting") as advance:
            for stop in stops[stops >= search.min_length].tolist():
                costs = search.costs_up_to(stop) + min(
                    penalty / search.unit / search.unit, 1e290
                )
                starts = np.arange(len(costs))
                levels = (totals[stop] - totals[starts]) / (
                    masses[stop] - masses[starts]
                )
                for before, after in pairs:
                    parents = before.best_below(starts, levels - 1e-12)
                    valid = parents >= 0
                    sums = before.costs[parents[valid]] + costs[valid]
                    after.add(stop, levels[valid], sums, parents[valid])
                advance()
        if n_layers is None:
            return [_traced([layers[0]] * (n + 1), n)]
        most = sum(
            layer.size > 0 and layer.keys[layer.size - 1].real == n
            for layer in layers[1:]
        )
        if most < n_layers:
            raise self._refuse(n_layers, most)
        return [_traced(layers[size::-1], n) for size in range(1, n_layers + 1)]


def _traced(layers: list[_Frontier], n_rows: int) -> Array:
    """Follow the cheapest segmentation of all rows back, through each layer in turn."""
    entry, stops = layers[0].size - 1, []
    for layer in layers:
        if not (stop := int(layer.keys[entry].real)):
            break
        stops.append(stop)
        entry = layer.parents[entry]
    return np.array(stops[:0:-1], dtype=np.intp)
