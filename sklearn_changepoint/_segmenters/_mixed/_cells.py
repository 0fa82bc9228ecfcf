"""The observed cells of a cohort in one vector, and the designs over them."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..._data.blocks import bounds_of
from ..._data.scales import centres, noise_scale, positive, root_mean_square
from ..._data.signal import Signal
from ..._utils.memory import require_memory
from ..._utils.typing import Array


@dataclass
class Structure:
    """Which mixed model to fit."""

    random_effect: str | None
    groups: Array  # of each series, numbered from 0
    n_groups: int
    noise: str
    pooled: bool
    cost: str


class Cells:
    """Series after series, centred and in units of about the noise."""

    def __init__(self, signal: Signal, structure: Structure) -> None:
        self.signal, self.structure = signal, structure
        n, p = signal.values.shape
        self.counts = signal.column_counts
        self.edges = np.r_[0, np.cumsum(self.counts)]
        require_memory(
            (96.0 + 40 * signal.n_covariates) * self.edges[-1],
            f"The mixed model of {self.edges[-1]:,} values",
            "Work chromosome by chromosome with BlockwiseSegmenter.",
        )
        noise = noise_scale([signal], 2000)
        self.unit = float(positive(root_mean_square(noise[:, None]))[0])
        self.centre = centres(signal.values)
        if structure.pooled:
            self.centre[:] = np.median(self.centre[self.counts > 0])
        self.seen = ~np.isnan(signal.values.T)
        self.y = ((signal.values - self.centre) / self.unit).T[self.seen]
        self.rows = np.broadcast_to(np.arange(n, dtype=np.int32), (p, n))[self.seen]

        covariates = (
            np.empty((n, 1, 0)) if signal.covariates is None else signal.covariates
        )
        x = np.broadcast_to(covariates, (n, p, signal.n_covariates)).swapaxes(0, 1)[
            self.seen
        ]
        self.x_centre = centres(x)
        self.x_unit = positive(root_mean_square(x - self.x_centre))
        self.x = (x - self.x_centre) / self.x_unit

        # levels[i] is the random effect of cell i; level_groups[j] is effect j's group.
        if structure.random_effect == "position":
            self.levels = self.by_cell(structure.groups * n) + self.rows
            self.level_groups = np.repeat(np.arange(structure.n_groups), n)
        else:
            self.levels, self.level_groups = (
                self.by_cell(np.arange(p)),
                structure.groups,
            )
        self.level_counts = np.bincount(self.levels, minlength=len(self.level_groups))

        positions = signal.axis.locate()
        self.elapsed = signal.axis.elapsed()
        # The slope model's lines meet at position 0, or at the first of the times.
        self.time = self.elapsed if positions.dtype.kind in "mM" else positions * 1.0

    @property
    def has_random_effect(self) -> bool:
        """Tell whether one was asked for, and differs from noise and from the means."""
        kind = self.structure.random_effect
        if kind == "series" and not self.structure.pooled:
            return False
        return kind is not None and self.level_counts.max() > 1

    def by_cell(self, per_series: Array) -> Array:
        return np.repeat(per_series, self.counts)

    def series_sums(self, values: Array) -> Array:
        sums = np.zeros(len(self.counts))
        sums[self.counts > 0] = np.add.reduceat(
            values, self.edges[:-1][self.counts > 0]
        )
        return sums

    def level_sums(self, values: Array) -> Array:
        return np.bincount(self.levels, values, len(self.level_groups))

    def grid(self, values: Array) -> Array:
        """Return cells as (row, series), with NaN in the gaps."""
        if not self.signal.has_gaps:
            return values.reshape(self.seen.shape).T
        table = np.full(self.seen.shape, np.nan)
        table[self.seen] = values
        return table.T

    def segment_counts(self, changepoints: list[Array]) -> list[Array]:
        """Return the observed cells in each segment of each series."""
        each = (
            changepoints * len(self.counts) if self.structure.pooled else changepoints
        )
        counts = []
        for a, b, cuts in zip(self.edges[:-1], self.edges[1:], each, strict=True):
            bounds = bounds_of(cuts, self.signal.n_rows)
            if self.signal.has_gaps:
                bounds = self.rows[a:b].searchsorted(bounds.astype(np.int32))
            counts.append(bounds[1:] - bounds[:-1])
        return counts

    def design(self, changepoints: list[Array]) -> sparse.csr_array:
        """Return the fixed effects' design: levels, then slopes, then covariates.

        It has one entry per cell and kind of parameter, however many the segments.
        """
        cost, n_cells = self.structure.cost, len(self.y)
        counts = np.concatenate(self.segment_counts(changepoints))
        size = sum(len(cuts) + 1 for cuts in changepoints)
        segment = np.repeat(np.arange(len(counts), dtype=np.int32) % size, counts)
        # Each kind of parameter: how many there are, a cell's own, and its regressor.
        kinds: list[tuple[int, Array | int, Array | float]] = [(size, segment, 1.0)]
        if cost == "slope":
            kinds = [(1, 0, 1.0), (size, segment, self.time[self.rows])]
        elif cost == "trend":
            starts = self.elapsed[np.r_[0, changepoints[0]]]
            kinds.append((size, segment, self.elapsed[self.rows] - starts[segment]))
        kinds += [(1, 0, column) for column in self.x.T]
        width = len(kinds)
        index = np.int32 if n_cells * width < 2**31 else np.int64
        columns, values = np.empty((n_cells, width), index), np.empty((n_cells, width))
        offset = 0
        for k, (n_parameters, parameter, regressor) in enumerate(kinds):
            columns[:, k], values[:, k] = offset + parameter, regressor
            offset += n_parameters
        pointers = np.arange(0, n_cells * width + 1, width, dtype=index)
        return sparse.csr_array(
            (values.ravel(), columns.ravel(), pointers), (n_cells, offset)
        )
