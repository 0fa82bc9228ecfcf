"""Random effects of which each cell has one, so that their posterior is diagonal."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from ..._data.scales import positive
from ..._utils.typing import Array
from ._cells import Cells
from ._fixed_effects import FixedEffects


@dataclass
class Variances:
    noise: Array  # of each series
    effect: Array  # of each group

    def change_from(self, old: "Variances") -> float:
        """Return the largest relative change."""
        effect = np.abs(self.effect - old.effect) / (self.effect + self.noise.min())
        return max(np.max(np.abs(self.noise / old.noise - 1)), np.max(effect))


class Effects:
    """The design Z of the random effects, as products with grids of cells."""

    groups: Array  # of each effect
    units: Any = 1.0  # by which each group's part of the design was divided
    is_active = True  # whether they differ from the noise and from the levels
    is_by_row = False  # whether each cell has one, which lies in one row
    is_smooth = False  # whether they could take the shape of a change
    row_groups: Array | None = None  # of the series that share effects of single rows

    def __init__(self, cells: Cells) -> None:
        self.cells = cells

    def spread(self, effects: Array) -> Array:
        """Return what effects add to the grid, in a shape that broadcasts to it."""
        raise NotImplementedError

    def sums(self, weighted: Array) -> Array:
        """Return the transpose of ``spread``, applied to a grid."""
        raise NotImplementedError

    def weight(self, precision: Array) -> Array:
        """Return the total weight of each effect's cells."""
        return self.sums(self.cells.weigh(1.0, precision))

    def cross(self, fixed: FixedEffects, precision: Array) -> Any:
        """Return the weighted products of the fixed with these effects."""
        return fixed.cross(self.matrix, precision)

    @cached_property
    def matrix(self) -> Any:
        size = self.cells.y.size
        own = np.broadcast_to(
            self.spread(np.arange(len(self.groups))), self.cells.y.shape
        )
        entries = np.ones(size), own.ravel(), np.arange(size + 1)
        return sparse.csr_array(entries, (size, len(self.groups)))

    def given(self, variances: Variances) -> Any:
        """Return their posterior covariance, which the residuals do not affect."""
        return DiagonalCovariance(self, variances)

    def by_group(self, values: Array) -> Array:
        return np.bincount(self.groups, values, self.cells.structure.n_groups)


class SeriesEffects(Effects):
    """One effect for each series."""

    def __init__(self, cells: Cells) -> None:
        self.cells, self.groups, kind = cells, cells.structure.groups, cells.structure
        self.is_active = bool(
            kind.random_effect and kind.pooled and cells.counts.max() > 1
        )

    def spread(self, effects: Array) -> Array:
        return effects[:, None]

    def sums(self, weighted: Array) -> Array:
        return weighted.sum(axis=1)

    def weight(self, precision: Array) -> Array:
        weights, (series, rows) = self.cells.row_weights, self.cells.gaps
        lost = np.bincount(series, weights[rows], len(precision))
        return (weights.sum() - lost) * precision * (self.cells.counts > 0)


class RowEffects(Effects):
    """One effect for each row and group of series."""

    is_by_row = True
    row_groups: Array

    def __init__(self, cells: Cells) -> None:
        self.cells, self.row_groups = cells, cells.structure.groups
        self.n_groups = cells.structure.n_groups
        self.groups = np.repeat(np.arange(self.n_groups), cells.signal.n_rows)
        self.counts = self._observed(np.ones(len(cells.y))).ravel()
        self.is_active = bool(self.counts.max() > 1)

    def _observed(self, by_series: Array) -> Array:
        """Sum a value of each series over the observed cells of each effect."""
        (series, rows), n = self.cells.gaps, self.cells.signal.n_rows
        at = self.row_groups[series] * n + rows
        lost = np.bincount(at, by_series[series], len(self.groups)).reshape(-1, n)
        return np.bincount(self.row_groups, by_series, self.n_groups)[:, None] - lost

    def spread(self, effects: Array) -> Array:
        table = effects.reshape(self.n_groups, -1)
        return table if len(table) == 1 else table[self.row_groups]

    def sums(self, weighted: Array) -> Array:
        return group_sums(weighted, self.row_groups, self.n_groups).ravel()

    def weight(self, precision: Array) -> Array:
        weights = self._observed(precision) * self.cells.row_weights
        return weights.ravel() * (self.counts > 0)

    def cross(self, fixed: FixedEffects, precision: Array) -> Any:
        # With levels, a product takes running sums over the rows, not over the cells.
        index, weights = fixed.kinds[0][0], self.cells.row_weights
        by_run = precision[fixed.series] * (fixed.counts > 0)
        others = len(fixed.kinds) > 1 and [fixed.cross(self.matrix, precision, 1)]

        def forward(effects: Array) -> Array:
            table = effects.reshape(self.n_groups, -1) * weights
            sums = fixed.totals(table, self.row_groups) * by_run
            levels = np.bincount(index, sums, fixed.size)
            return levels + others[0] @ effects if others else levels

        def backward(beta: Array) -> Array:
            table = fixed.coverage(beta[index] * by_run, self.row_groups, self.n_groups)
            levels = (table * weights).ravel() * (self.counts > 0)
            return levels + beta @ others[0] if others else levels

        shape = fixed.size, len(self.groups)
        return LinearOperator(shape, forward, backward, dtype=float)


def group_sums(grid: Array, groups: Array, n_groups: int) -> Array:
    """Sum the series of each group."""
    members = np.ones(len(groups)), (groups, np.arange(len(groups)))
    return sparse.csr_array(members, (n_groups, len(groups))) @ grid


class DiagonalCovariance:
    """The posterior covariance W of the effects, for some variances."""

    def __init__(self, effects: Effects, variances: Variances) -> None:
        self.effects, self.variances = effects, variances
        self.weight = effects.weight(1 / variances.noise)
        prior = variances.effect[effects.groups]
        self.shrink = 1 / (1 + prior * self.weight)
        self.diagonal = prior * self.shrink
        self.log_determinant = -np.log(self.shrink).sum()  # that they add to V's

    def times(self, sums: Array) -> Array:
        return self.diagonal * sums

    def explained(self, effects: Array) -> Array:
        """Return Z' R^-1 Z times some effects."""
        return self.weight * effects

    def leftover(self, sums: Array, effects: Array) -> Array:
        """Return what the posterior means leave of the sums that they came from."""
        return self.shrink * sums

    def unsure(self) -> Any:
        """Return the weighted variance of Z U, summed as the noise is."""
        cells = self.effects.cells
        if cells.structure.noise == "common":
            return self.diagonal @ self.weight * self.variances.noise[0]
        return cells.weigh(self.effects.spread(self.diagonal)).sum(axis=1)

    def steps(self, leftover: Array, effects: Array) -> Iterator[tuple[float, Array]]:
        """Yield variances to try, each with the share of a full step for the noise.

        Scoring can reach 0. Plain EM is slow but sure, and has a share of 0.
        """
        total = self.effects.by_group
        shrunk = self.shrink * self.weight
        gains = total(leftover**2 - self.shrink * shrunk)
        yield 1.0, np.maximum(gains, 0) / positive(total(shrunk**2))
        yield 0.0, total(effects**2 + self.diagonal) / positive(total(1 + 0 * effects))
