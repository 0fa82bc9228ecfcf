"""Sparse positive definite matrices, factored with the entries of their inverse.

SciPy's sparse solvers give no entries of an inverse, which posterior variances need.
So unknowns that share no entry are eliminated together, round after round, and LAPACK
takes what is left once it is dense. Each round's part of the inverse follows from the
next one's (Takahashi, Fagan and Chin 1973).

A matrix is the values of its upper triangle, at the ``rows`` and ``columns`` of a plan.
"""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import cho_factor, cho_solve
from scipy.linalg.lapack import dpotri

from .memory import require_memory
from .typing import Array

DENSE = 0.1  # the share of entries from which BLAS beats sparse products


def require_room(n_entries: float) -> None:
    require_memory(
        64.0 * n_entries,
        f"Solving for effects with {n_entries:,.0f} pairs that meet in random_design "
        "or effect_correlation",
        "Use fewer effects, let fewer share a cell, or work in blocks.",
    )


def densest_form(matrix: Any) -> Any:
    """Return a sparse matrix as an array, if products are then quicker."""
    is_dense = matrix.nnz > DENSE * matrix.shape[0] * matrix.shape[1]
    return matrix.toarray() if is_dense else matrix.tocsr()


def distinct(*keys: Array) -> Array:
    """Return their sorted union. Long sorted runs make this quicker than hashing."""
    ordered = np.sort(np.concatenate(keys), kind="stable")
    return ordered[np.diff(ordered, prepend=-1) > 0]


def entries(matrix: Any, rows: Array, columns: Array) -> Array:
    return np.asarray(matrix[rows, columns]).ravel() if len(rows) else np.empty(0)


def _unlinked(size: int, rows: Array, columns: Array) -> Array:
    """Choose unknowns that share no entry, those with the fewest entries first."""
    rows, columns = rows[rows != columns], columns[rows != columns]
    degree = np.bincount(rows, minlength=size) + np.bincount(columns, minlength=size)
    # Ties broken in order would choose only the first of a chain.
    rank = degree + np.arange(size) * 0.6180339887498949 % 1
    chosen = np.zeros(size, bool)
    is_open = degree <= 2 * np.median(degree) + 1
    for _ in range(3):
        wins = is_open.copy()
        live = is_open[rows] & is_open[columns]
        wins[np.where(rank[rows] < rank[columns], columns, rows)[live]] = False
        chosen |= wins
        is_open &= ~wins
        is_open[rows[wins[columns]]] = is_open[columns[wins[rows]]] = False
    return chosen


class Plan:
    """The order of elimination for one pattern, which includes the diagonal."""

    def __init__(self, size: int, rows: Array, columns: Array) -> None:
        self.size, self.rows, self.columns = size, rows, columns
        self.next: Plan | None = None
        if size < 40 or 2 * len(rows) > 4 * DENSE * size**2:
            require_room(size**2)
            return
        first = self.first = _unlinked(size, rows, columns)
        number = np.where(first, first.cumsum(), (~first).cumsum()) - 1
        self.shape = int(first.sum()), int((~first).sum())
        self.pivots = np.flatnonzero(first[rows] & first[columns])
        self.links = np.flatnonzero(first[rows] != first[columns])
        self.kept = np.flatnonzero(~(first[rows] | first[columns]))
        a, b = rows[self.links], columns[self.links]
        self.ends = number[np.where(first[a], a, b)], number[np.where(first[a], b, a)]
        degree, rest = np.bincount(self.ends[0]), self.shape[1]
        self.cells: Any = self.ends[0] * rest + self.ends[1]  # in a dense block
        if len(a) == self.shape[0] * rest and np.all(np.diff(self.cells) == 1):
            self.cells = slice(None)
        require_room(min(np.sum(degree**2.0), rest**2))
        links = self.linking(np.ones(len(a)))
        fill = sparse.triu(sparse.coo_array(links.T @ links))
        old = number[rows[self.kept]] * rest + number[columns[self.kept]]
        keys = distinct(old, fill.row.astype(np.intp) * rest + fill.col)
        self.places = keys.searchsorted(old)
        self.next = Plan(rest, *np.divmod(keys, max(rest, 1)))

    def linking(self, values: Array) -> Any:
        """Return the block of eliminated by remaining unknowns."""
        if len(values) <= DENSE * self.shape[0] * self.shape[1]:
            return sparse.csr_array((values, self.ends), self.shape)
        if isinstance(self.cells, slice):
            return values.reshape(self.shape)
        block = np.zeros(self.shape)
        block.ravel()[self.cells] = values
        return block

    def whole(self, values: Array, dense: bool = False) -> Any:
        """Return the symmetric matrix that has these values."""
        halved = values * np.where(self.rows == self.columns, 0.5, 1)
        upper = sparse.coo_array((halved, (self.rows, self.columns)), [self.size] * 2)
        upper = upper.toarray() if dense else upper
        return upper + upper.T


class Factor:
    """A matrix of a plan's pattern, ready to solve with."""

    def __init__(self, plan: Plan, values: Array) -> None:
        self.plan, self.log_determinant = plan, 0.0
        if plan.next is None:
            if plan.size:
                self.root = cho_factor(plan.whole(values, True), check_finite=False)[0]
                self.log_determinant = 2 * np.log(self.root.diagonal()).sum()
            return
        self.pivots, links = values[plan.pivots], values[plan.links]
        self.shares = links / self.pivots[plan.ends[0]]
        self.ratios = plan.linking(self.shares)
        taken = self.ratios.T @ plan.linking(links)
        rest = -entries(taken, plan.next.rows, plan.next.columns)
        rest[plan.places] += values[plan.kept]
        self.next = Factor(plan.next, rest)
        self.log_determinant = np.log(self.pivots).sum() + self.next.log_determinant

    def solve(self, target: Array) -> Array:
        if self.plan.next is None:
            if not len(target):
                return target
            return cho_solve((self.root, False), target, check_finite=False)
        first, solution = self.plan.first, np.empty(len(target))
        rest = self.next.solve(target[~first] - self.ratios.T @ target[first])
        solution[first] = target[first] / self.pivots - self.ratios @ rest
        solution[~first] = rest
        return solution

    def inverse(self) -> Array:
        """Return the values of the inverse, at the plan's own entries."""
        plan, values = self.plan, np.empty(len(self.plan.rows))
        if plan.next is None:
            return (
                dpotri(self.root)[0][plan.rows, plan.columns] if plan.size else values
            )
        # The neighbours of an eliminated unknown all meet in the next pattern.
        rest = self.next.inverse()
        whole = plan.next.whole(rest, dense=plan.next.next is None)
        links = self.ratios @ whole
        is_dense = isinstance(links, np.ndarray)
        links = -(links.ravel()[plan.cells] if is_dense else entries(links, *plan.ends))
        own = np.bincount(plan.ends[0], links * self.shares, len(self.pivots))
        values[plan.pivots] = 1 / self.pivots - own
        values[plan.links] = links
        values[plan.kept] = rest[plan.places]
        return values
