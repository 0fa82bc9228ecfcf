"""Changes in the mean of many short series, each with its own change points."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._data.blocks import Blocks
from .._data.scales import centres, moments_of, positive
from .._data.signal import Signal
from .._kernels import search as kernel
from .._kernels.search.driver import MeanBatch
from .._utils.runs import Runs
from .._utils.typing import Array
from .blocks import N_SEARCHES, RESOLUTION, Candidates
from .segmentation import Segmentation
from .sums import EPSILON, float64_suffices

CENTRE_ROWS = 15  # any near centre serves, as the kernel centres each block again


def _packed(array: Array, is_seen: Array, is_front: Array) -> Array:
    """Move each row's observed cells to its front, and fill the rest with zeros."""
    packed = np.zeros(array.shape)
    packed[is_front] = array[is_seen]
    return packed


class BatchSearch:
    """The exact searches of each column of a signal, divided by its ``scale``.

    ``values`` and ``weights`` have a row for each series, in which its observed cells
    come first. The same row of ``bounds`` gives its blocks among those cells, and that
    of ``piece_bounds`` cuts them at its fixed changes too. Only the series for which
    ``is_exact`` holds have room for those, and can be searched in float64 under
    ``penalties``.
    """

    def __init__(
        self,
        signal: Signal,
        blocks: Blocks,
        scale: Array,
        min_length: int,
        penalties: Any = 1.0,
    ) -> None:
        self.signal = signal
        centre = centres(signal.values, CENTRE_ROWS)
        values = np.subtract(signal.values.T, centre[:, None], order="C")
        with np.errstate(over="ignore"):
            values /= scale[:, None]
        weights = (
            None
            if signal.weights is None
            else np.array(signal.cell_weights.T, order="C")
        )
        self.bounds = np.tile(blocks.bounds, (signal.n_columns, 1))
        self.is_seen = None
        if signal.has_gaps:
            self.is_seen = is_seen = ~np.isnan(values)
            counts = np.add.reduceat(is_seen, blocks.bounds[:-1], 1, np.intp)
            self.bounds[:, 1:] = counts.cumsum(axis=1)
            is_front = np.arange(signal.n_rows) < self.n_rows[:, None]
            values = _packed(values, is_seen, is_front)
            if weights is not None:
                weights = _packed(weights, is_seen, is_front)
        if weights is not None:
            typical = positive(weights.sum(axis=1) / positive(self.n_rows))[:, None]
            values, weights = values * np.sqrt(typical), weights / typical
        with np.errstate(over="ignore", invalid="ignore"):
            squares = np.einsum(
                "ij,ij->i", values, values if weights is None else values * weights
            )
        resolution = np.where(np.asarray(penalties) > 0, np.minimum(penalties, 1), 1)
        self.is_exact = float64_suffices(8 * EPSILON * squares, resolution, self.n_rows)
        self.piece_bounds, self.n_fixed = self.bounds, np.zeros(len(values), np.intp)
        if signal.fixed is not None:
            self._cut_at(np.broadcast_to(signal.fixed.T, values.shape), min_length)
        values[~self.is_exact] = 0
        self.values, self.weights = values, weights
        self.solver = MeanBatch(
            kernel.engine, values, weights, self.piece_bounds, min_length
        )

    def _cut_at(self, is_fixed: Array, min_length: int) -> None:
        """Add each series' fixed changes to its bounds, and pad those with its end."""
        series, places = is_fixed.nonzero()
        if self.is_seen is not None:
            places = (self.is_seen.cumsum(axis=1) - self.is_seen)[series, places]
        self.n_fixed = np.bincount(series, minlength=len(is_fixed))
        runs = Runs.of(self.n_fixed)
        cuts = np.repeat(self.n_rows[:, None], self.n_fixed.max(), axis=1)
        cuts[series, np.arange(len(series)) - runs.spread(runs.starts)] = places
        self.piece_bounds = np.sort(np.hstack([self.bounds, cuts]), axis=1)
        n_long = np.count_nonzero(np.diff(self.piece_bounds) >= min_length, axis=1)
        n_pieces = self.n_fixed + self.bounds.shape[1] - 1
        self.is_exact &= (self.n_fixed == 0) | (n_long == n_pieces)

    @property
    def n_rows(self) -> Array:
        return self.bounds[:, -1]

    def paths(self, lowest_penalties: Array) -> tuple[Candidates, Array, Array]:
        """Return all series' paths, the gain of each change, and each path's length."""
        *path, gains, sizes = self.solver.paths(
            lowest_penalties, N_SEARCHES, RESOLUTION
        )
        return Candidates(*path), gains, sizes

    def count_changes(self, series: Array, penalties: Array) -> Array:
        return self.solver.optima(series, penalties)[1] + self.n_fixed[series]

    def optima(self, penalties: Array) -> Array:
        """Minimise each series' cost plus its penalty for each change.

        The change points count rows through all the series.
        """
        series = np.arange(len(penalties))
        changes, sizes = self.solver.optima(series, np.minimum(penalties, 1e290))
        owners = Runs.of(sizes).spread(series)
        if self.is_seen is None:
            cells = owners * self.signal.n_rows + changes
        else:
            places = Runs.of(self.n_rows).starts[owners] + changes
            cells = np.flatnonzero(self.is_seen)[places]
        if self.signal.fixed is not None:
            cells = np.concatenate([cells, np.flatnonzero(self.signal.fixed.T)])
        return cells


def describe(signal: Signal, blocks: Blocks, changes: Array) -> Segmentation:
    """Fit the segments of all series, whose changes count rows through all of them."""
    n, p = signal.values.shape
    firsts = np.add.outer(n * np.arange(p), blocks.bounds[:-1]).ravel()
    bounds = np.sort(np.concatenate([firsts, changes, [n * p]]))
    weights = None if signal.weights is None else signal.cell_weights.T.reshape(-1, 1)
    joined = replace(signal, values=signal.values.T.reshape(-1, 1), weights=weights)
    counts, masses, means, rss = moments_of(joined, bounds, np.ones(1))[..., 0]
    series, starts = np.divmod(bounds[:-1], n)
    table = {
        "series": series,
        "start": starts,
        "stop": starts + np.diff(bounds),
        "n_observed": counts.astype(np.intp),
        "mean": means,
    }
    in_block = bounds.searchsorted(firsts)
    variances = np.add.reduceat(rss, in_block) / positive(
        np.add.reduceat(counts, in_block)
    )
    scales = np.sqrt(variances.reshape(p, -1) @ np.diff(blocks.bounds) / n)
    return Segmentation(
        table,
        masses,
        signal.axis,
        signal.names,
        float(rss.sum()),
        scales,
        is_shared=False,
        blocks=signal.blocks,
    )
