"""Random effects with any sparse design, and a known correlation.

With U = D v for the groups' standard deviations D, v has the precision P + D A D,
where P is the inverse of the correlation and A = Z' R^-1 Z.
"""

import weakref
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ..._data.design import CellDesign
from ..._data.scales import positive
from ..._utils.elimination import Factor, Plan, densest_form, distinct, require_room
from ..._utils.typing import Array
from ._cells import Cells
from ._random_effects import Effects, Variances


def find_row_groups(design: CellDesign) -> tuple[Array | None, Array]:
    """Group the series that share effects of single rows, and mark those effects."""
    if "rows" not in (known := design.findings):  # a fit asks several times
        known["rows"] = _row_groups(design)
    return known["rows"]


def _row_groups(design: CellDesign) -> tuple[Array | None, Array]:
    n, p = design.index.shape
    entries = design.matrix[design.index.ravel()].tocsc()
    rows, series = np.divmod(entries.indices, p)
    counts = np.diff(entries.indptr)
    firsts = np.repeat(entries.indptr[:-1], counts)
    owners = np.repeat(np.arange(len(counts)), counts)
    is_local = np.bincount(owners, rows != rows[firsts], len(counts)) == 0
    linked = is_local[owners] & (series != series[firsts])
    if not linked.any() or n == 1:
        return None, is_local
    pairs = distinct(series[linked].astype(np.intp) * p + series[firsts][linked])
    graph = sparse.coo_array((np.ones(len(pairs)), np.divmod(pairs, p)), (p, p))
    return connected_components(graph, directed=False)[1].astype(np.intp), is_local


class DesignEffects(Effects):
    """``products`` has A's entries: a column for each variance of the noise."""

    latest: Any = None

    def __init__(self, cells: Cells) -> None:
        design, structure = cells.signal.design, cells.structure
        self.cells, self.groups = cells, structure.groups
        (p, n), q = cells.y.shape, len(self.groups)
        matrix = design.matrix[design.index.T.ravel()]
        per_cell = np.diff(matrix.indptr)
        require_room(min(np.sum(per_cell**2.0), q**2))
        self.row_groups, is_local = find_row_groups(design)
        self.correlation = structure.correlation
        self.is_by_row = (
            bool(is_local.all() and per_cell.max() == 1 and np.all(matrix.data == 1))
            and self.correlation is None
        )
        is_level = np.bincount(matrix.indices, minlength=q) % n == 0
        is_level &= np.ptp(matrix.data) == 0 if matrix.nnz else True
        self.is_smooth = self.correlation is not None or not np.all(is_local | is_level)
        # Effects in the units of the cells keep the variances' tolerances meaningful.
        owners, size = self.groups[matrix.indices], structure.n_groups
        touched = positive(np.bincount(owners, minlength=size))
        self.units = positive(
            np.sqrt(np.bincount(owners, matrix.data**2, size) / touched)
        )
        matrix.data /= self.units[owners]
        self.matrix = matrix

        weights = cells.weigh(1.0).ravel()
        width = n if structure.noise == "series" else n * p
        keys, values = [], []
        for start in range(0, n * p, width):
            part = densest_form(matrix[start : start + width])
            weighted = sparse.diags_array(weights[start : start + width]) @ part
            upper = sparse.triu(sparse.coo_array(part.T @ weighted))
            keys.append(upper.row.astype(np.intp) * q + upper.col)
            values.append(upper.data)
        self.inverse = sparse.eye_array(q, format="csr")
        if self.correlation is not None:
            self.inverse = self.correlation.inverse
        upper = sparse.triu(sparse.coo_array(self.inverse))
        own = upper.row.astype(np.intp) * q + upper.col
        pattern = distinct(*keys, own)
        self.plan = Plan(q, *np.divmod(pattern, q))
        self.prior = np.zeros(len(pattern))
        self.prior[pattern.searchsorted(own)] = upper.data
        self.products = sparse.csc_array(
            (
                np.concatenate(values),
                pattern.searchsorted(np.concatenate(keys)),
                np.cumsum([0, *map(len, keys)]),
            ),
            (len(pattern), len(keys)),
        )
        self.on_diagonal = np.flatnonzero(self.plan.rows == self.plan.columns)
        self.pairs = self.groups[self.plan.rows] * size + self.groups[self.plan.columns]
        self.is_active = matrix.nnz > 0 and not (
            self.is_by_row and np.bincount(matrix.indices).max() == 1
        )

    def spread(self, effects: Array) -> Array:
        return (self.matrix @ effects).reshape(self.cells.y.shape)

    def sums(self, weighted: Array) -> Array:
        return weighted.ravel() @ self.matrix

    def given(self, variances: Variances) -> Any:
        # Each maximisation begins with the variances that the last one ended at.
        latest = self.latest and self.latest()
        if latest is None or latest.variances is not variances:
            latest = SparseCovariance(self, variances)
            self.latest = weakref.ref(latest)
        return latest


class SparseCovariance:
    """The posterior covariance of a design's effects, like DiagonalCovariance."""

    def __init__(self, effects: DesignEffects, variances: Variances) -> None:
        self.effects, self.variances, plan = effects, variances, effects.plan
        precision = 1 / variances.noise[: effects.products.shape[1]]
        self.values = effects.products @ precision
        # A variance of 0 stands in as one too small to matter, which has a gradient.
        self.least = 1e-13 / max(self.values[effects.on_diagonal].max(), 1)
        self.stds = np.sqrt(np.maximum(variances.effect, self.least))
        self.root = self.stds[effects.groups]
        self.scales = np.outer(self.stds, self.stds).ravel()[effects.pairs]
        self.factor = Factor(plan, effects.prior + self.scales * self.values)
        known = effects.correlation.log_determinant if effects.correlation else 0.0
        self.log_determinant = self.factor.log_determinant + known

    @cached_property
    def entries(self) -> Array:
        return self.factor.inverse() * self.scales

    @property
    def diagonal(self) -> Array:
        is_present = self.variances.effect[self.effects.groups] > 0
        return self.entries[self.effects.on_diagonal] * is_present

    def times(self, sums: Array) -> Array:
        return self.root * self.factor.solve(self.root * sums)

    @cached_property
    def _upper(self) -> Any:
        plan = self.effects.plan
        pointers = np.append(self.effects.on_diagonal, len(plan.rows))
        return sparse.csr_array((self.values, plan.columns, pointers), [plan.size] * 2)

    def explained(self, effects: Array) -> Array:
        own = self.values[self.effects.on_diagonal] * effects
        return self._upper @ effects + self._upper.T @ effects - own

    def leftover(self, sums: Array, effects: Array) -> Array:
        return self.effects.inverse @ (effects / self.root) / self.root

    def unsure(self) -> Any:
        both_sides = 2 * self.entries
        both_sides[self.effects.on_diagonal] /= 2
        return np.squeeze(both_sides @ self.effects.products)

    def steps(self, leftover: Array, effects: Array) -> Iterator[tuple[float, Array]]:
        """Yield ever shorter Newton steps with the average information.

        That is as in Gilmour, Thompson and Cullis (1995), by log standard deviations.
        """
        owner, old = self.effects, self.variances.effect
        # From 0, Newton's steps would only double the variances.
        if not old.any() and owner.correlation is None:
            own = self.values[owner.on_diagonal]
            guess = owner.by_group(leftover**2 - own) / positive(owner.by_group(own**2))
            if guess.max() > 0.05 * self.variances.noise.mean():
                yield 1.0, np.maximum(guess, 0)
        terms, size = self.entries * self.values, len(old)
        terms[owner.on_diagonal] /= 2
        freedom = np.bincount(owner.pairs, terms, size**2).reshape(size, size)
        gradient = owner.by_group(effects * leftover) - (freedom + freedom.T).sum(
            axis=1
        )
        free = np.flatnonzero((old > 0) | (gradient > 0))
        moves = np.empty((len(free), len(effects)))
        for move, group in zip(moves, free, strict=True):
            member = owner.groups == group
            move[:] = self.root * leftover * member
            if owner.correlation is not None:
                move[:] = owner.correlation.matrix @ move
            move[:] = self.root * move + effects * member
        pushes = np.array([self.explained(move) for move in moves]).reshape(moves.shape)
        shrunk = np.array([self.times(push) for push in pushes]).reshape(moves.shape)
        information = pushes @ (moves - shrunk).T / 2
        # Effects that the levels absorb have no information, and fall straight to 0.
        own = np.maximum(information.diagonal(), 0)
        own = np.maximum(own, 1e-3 * np.abs(gradient[free]) * (gradient[free] < 0))
        norm, step = positive(np.sqrt(own)), np.zeros(size)
        scaled = information / norm / norm[:, None]
        np.fill_diagonal(scaled, 1 + 1e-6)
        step[free] = np.linalg.lstsq(scaled, gradient[free] / norm, None)[0] / norm
        if np.any(step < -0.5):  # the others' steps counted on a negative variance
            step[free] = gradient[free] / norm**2
        new = np.maximum(self.stds**2 * (1 + 2 * step), 0) * (step != 0)
        new = np.where(step == 0, old, new * (new > self.least))
        for share in 0.25 ** np.arange(6):
            yield share, old + share * (new - old)
