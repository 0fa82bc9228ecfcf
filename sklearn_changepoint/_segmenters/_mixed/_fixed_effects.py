"""The fixed effects for one segmentation: levels, then slopes, then covariates."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from ..._utils.typing import Array
from ._cells import Cells


class FixedEffects:
    """A run is one segment of one series, and is contiguous in the grid of cells.

    Each kind of parameter is a pair: its index for each run, and its regressor.
    """

    def __init__(self, cells: Cells, changepoints: list[Array]) -> None:
        self.cells, (p, n), cost = cells, cells.y.shape, cells.structure.cost
        each = changepoints * p if cells.structure.pooled else changepoints
        self.series = np.repeat(np.arange(p), [len(cuts) + 1 for cuts in each])
        self.starts = np.concatenate([x for cuts in each for x in ([0], cuts)])
        self.firsts = self.series * n + self.starts
        self.lengths = np.diff(self.firsts, append=p * n)
        self.gap_runs = (
            self.firsts.searchsorted(cells.gaps[0] * n + cells.gaps[1], "right") - 1
        )
        segment = np.arange(len(self.starts)) % sum(len(c) + 1 for c in changepoints)
        kinds: list[tuple[Array, Any]] = [(segment, None)]
        if cost == "slope":
            intercept = self.series * (not cells.structure.pooled)
            kinds = [(intercept, None), (segment, cells.time)]
        elif cost == "trend":
            origins = self._repeat(cells.elapsed[self.starts])
            kinds.append((segment, np.subtract(cells.elapsed, origins, out=origins)))
        self.kinds, self.size = [], 0
        for index, regressor in kinds + [(0 * segment, x) for x in cells.x]:
            self.kinds.append((self.size + index, regressor))
            self.size += index[-1] + 1

    def _repeat(self, by_run: Array) -> Array:
        return np.repeat(by_run, self.lengths).reshape(self.cells.y.shape)

    def _run_sums(self, grid: Array, regressor: Any) -> Array:
        grid = grid if regressor is None else grid * regressor
        return np.add.reduceat(grid.ravel(), self.firsts)

    def totals(self, by_row: Array, groups: Array | None = None) -> Array:
        """Sum over each run's observed cells a table of (group of series, row)."""
        groups = np.zeros(len(self.cells.y), np.intp) if groups is None else groups
        running = np.zeros((len(by_row), by_row.shape[1] + 1))
        np.cumsum(by_row, axis=1, out=running[:, 1:])
        own, (series, rows) = groups[self.series], self.cells.gaps
        lost = np.bincount(self.gap_runs, by_row[groups[series], rows], len(own))
        stops = self.starts + self.lengths
        return running[own, stops] - running[own, self.starts] - lost

    def coverage(self, by_run: Array, groups: Array, n_groups: int) -> Array:
        """Return the transpose of ``totals``, applied to a value for each run."""
        width = self.cells.signal.n_rows + 1
        (series, rows) = self.cells.gaps
        at = groups[self.series] * width + self.starts
        size = n_groups * width
        steps = np.bincount(at, by_run, size) - np.bincount(
            at + self.lengths, by_run, size
        )
        lost = np.bincount(groups[series] * width + rows, by_run[self.gap_runs], size)
        return (steps.reshape(-1, width).cumsum(axis=1) - lost.reshape(-1, width))[
            :, :-1
        ]

    @cached_property
    def counts(self) -> Array:
        """The observed cells in each run."""
        return self.lengths - np.bincount(self.gap_runs, minlength=len(self.lengths))

    def residuals(self, coefficients: Array) -> Array:
        """Return a new grid of the cells less these effects."""
        grid = self._repeat(coefficients[self.kinds[0][0]])
        for index, regressor in self.kinds[1:]:
            grid += self._repeat(coefficients[index]) * regressor
        return np.subtract(self.cells.y, grid, out=grid)

    def sums(self, weighted: Array) -> Array:
        """Return the product of each regressor with a weighted grid."""
        parts = [
            np.bincount(index, self._run_sums(weighted, regressor), self.size)
            for index, regressor in self.kinds
        ]
        return np.sum(parts, axis=0)

    @cached_property
    def _products(self) -> Array:
        """Those of each pair of kinds, in each run."""
        products = np.empty((len(self.kinds), len(self.kinds), len(self.starts)))
        products[0, 0] = self.totals(self.cells.row_weights[None]) * (self.counts > 0)
        for a in range(1, len(self.kinds)):
            weighted = self.cells.weigh(self.kinds[a][1])
            for b in range(a + 1):
                products[a, b] = products[b, a] = self._run_sums(
                    weighted, self.kinds[b][1]
                )
        return products

    def gram(self, precision: Array) -> Any:
        """Return the weighted products of the regressors."""
        index = np.array([index for index, _ in self.kinds])
        rows, columns = (x.ravel() for x in np.broadcast_arrays(index[:, None], index))
        values = (self._products * precision[self.series]).ravel()
        return sparse.csc_array((values, (rows, columns)), (self.size, self.size))

    def cross(self, design: Any, precision: Array, first_kind: int = 0) -> Any:
        """Return their weighted products with a sparse design of the grid's cells."""
        n_runs, n_cells = len(self.firsts), design.shape[0]
        pointers, total = np.append(self.firsts, n_cells), 0
        for index, regressor in self.kinds[first_kind:]:
            values = self.cells.weigh(
                1.0 if regressor is None else regressor, precision
            )
            runs = sparse.csr_array((values.ravel(), np.arange(n_cells), pointers))
            owners = np.ones(n_runs), (index, np.arange(n_runs))
            total = (
                sparse.csr_array(owners, (self.size, n_runs)) @ (runs @ design) + total
            )
        return total
