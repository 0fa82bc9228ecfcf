"""Three exact solvers for the group fused Lasso, and the gap that certifies them."""

from dataclasses import dataclass

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from ..._data.positions import Axis
from ..._data.scales import moments_of
from ..._data.signal import Signal, bounds_of
from ..._kernels.fused.compiled import (
    Newton,
    correlations,
    descend,
    gram_product,
    inverse_gram_product,
    taut_string,
    worst_violators,
)
from ..._search.sums import EPSILON
from ..._utils.messages import warn
from ..._utils.progress import progress
from ..._utils.typing import Array
from ._problem import FusedProblem

Jumps = tuple[Array, Array]  # sorted rows, and the jump of every column at each


def row_norms(values: Array) -> Array:
    return np.sqrt(np.einsum("ij,ij->i", values, values))


@dataclass
class Solution:
    """U, as its change points and its value on each segment."""

    changepoints: Array
    levels: Array
    alpha: float
    n_iter: int

    @property
    def jumps(self) -> Jumps:
        return self.changepoints, np.diff(self.levels, axis=0)

    def signal(self, n_rows: int) -> Array:
        lengths = np.diff(bounds_of(self.changepoints, n_rows))
        return np.repeat(self.levels, lengths, axis=0)


@dataclass
class Algorithm:
    """The settings of a solve. ``tol`` bounds the relative error in the conditions."""

    method: str = "auto"
    tol: float = 1e-9
    max_iter: int = 1000

    def solve(
        self, problem: FusedProblem, alpha: float, start: Jumps | None = None
    ) -> Solution:
        """Minimise the objective, from the jumps of an earlier solution if given."""
        direct = self.direct(problem, alpha)
        if direct is not None:
            steps = np.abs(np.diff(direct, axis=0))
            # Where the string merely grazes a wall, rounding can leave a step.
            noise = 8 * EPSILON * np.abs(direct[1:]) if alpha else 0
            rows = np.flatnonzero((steps > noise).any(axis=1)) + 1
            return Solution(rows, direct[np.r_[0, rows]], alpha, 1)
        rows, jumps = start or (np.empty(0, np.intp), np.empty((0, problem.n_columns)))
        iterate = self._block_descent if self.method == "bcd" else self._working_set
        # Beyond these limits no solution changes, but squares leave float64.
        scaled = min(
            max(alpha / problem.unit, 1e-30),
            1e150 if problem.signal.barred is None else 1e30,
        )
        state = (rows, jumps / problem.unit)
        n_iter = 0
        done = False
        with progress(problem.verbose, None, "Lasso rounds") as advance:
            while not done and n_iter < self.max_iter:
                state, done = iterate(problem, scaled, *state)
                n_iter += 1
                advance()
        if not done:
            warn(
                f"The group fused Lasso did not converge in {n_iter} rounds. Raise "
                "max_iter or tol; solver='auto' needs far fewer rounds than 'bcd'.",
                ConvergenceWarning,
            )
        real = row_norms(state[1]) > 4 * EPSILON
        return Solution(
            state[0][real],
            _levels(problem, state[0][real], state[1][real]),
            alpha,
            n_iter,
        )

    def direct(self, problem: FusedProblem, alpha: float) -> Array | None:
        """Return U where no iteration is needed."""
        if alpha == 0 and problem.signal.barred is None:
            return problem.values.copy()
        if problem.n_columns == 1 and self.method == "auto":
            if problem.signal.barred is not None:  # or the barred widths would overflow
                alpha = np.clip(
                    alpha, 1e-30 * problem.unit, 2 * problem.alpha_max + 1e-300
                )
            return taut_string(problem.values[:, 0], problem.widths, alpha)[:, None]
        return None

    def _working_set(
        self, problem: FusedProblem, alpha: float, rows: Array, jumps: Array
    ) -> tuple[Jumps, bool]:
        """Improve the jumps in the set, then add the worst violator of each block."""
        c, n = problem.correlations, problem.n_rows
        duals = jumps
        converged = True
        kept = np.ones(len(rows), dtype=bool)
        if len(rows):
            limits = alpha * problem.widths[rows - 1]
            z = row_norms(jumps) / limits
            differences = inverse_gram_product(rows, c[rows], n)
            newton = Newton(np.diff(bounds_of(rows, n)), differences, limits, z)
            tol = self.tol + min(problem.rounding / limits.min(), 1e-3)
            # While the set still changes, an approximate solution is enough.
            for _ in range(3):
                if newton.violation() <= tol or not newton.step():
                    break
            converged, duals = newton.violation() <= tol, newton.duals
            jumps = z[:, None] * duals
            kept = (z > 0) | (row_norms(duals) > limits)
        new = worst_violators(
            c, rows, duals, problem.widths, alpha * (1 + self.tol), problem.rounding
        )
        return _with_rows(rows[kept], jumps[kept], new), converged and not len(new)

    def _block_descent(
        self, problem: FusedProblem, alpha: float, rows: Array, jumps: Array
    ) -> tuple[Jumps, bool]:
        """One round of the paper's Algorithm 1."""
        c, limits = problem.correlations, alpha * problem.widths
        tol = self.tol + len(rows) * problem.rounding / limits.min(initial=np.inf)
        sweeps = 1 + 10**7 // (1 + len(rows) * jumps.size)  # between looks at Ctrl-C
        for _ in range(1 + 10_000 // sweeps):
            if converged := descend(
                rows, c, limits[rows - 1], jumps, tol, min(sweeps, 10_000)
            ):
                break
        kept = jumps.any(axis=1)
        rows, jumps = rows[kept], jumps[kept]
        excess = row_norms(c - gram_product(rows, jumps, problem.n_rows))
        excess[1:-1] /= limits * (1 + tol) + problem.rounding
        excess[rows] = 0
        if excess.max() <= 1:
            return (rows, jumps), converged
        return _with_rows(rows, jumps, excess.argmax(0, keepdims=True)), False


def _with_rows(rows: Array, jumps: Array, new: Array) -> Jumps:
    order = np.argsort(joined := np.concatenate([rows, new]), kind="stable")
    padded = np.concatenate([jumps, np.zeros((len(new), jumps.shape[1]))])
    return joined[order], padded[order]


def _levels(problem: FusedProblem, rows: Array, jumps: Array) -> Array:
    """Add up jumps, about the mean of the data."""
    n, p = problem.values.shape
    whole = Signal(problem.values, Axis(n), problem.signal.names, False)
    mean = moments_of(whole, np.array([0, n]), np.full(p, problem.unit))[2]
    levels = np.concatenate([np.zeros((1, p)), np.cumsum(jumps, axis=0)])
    return mean + (levels - np.diff(bounds_of(rows, n)) / n @ levels) * problem.unit


def certify(problem: FusedProblem, solution: Solution) -> tuple[float, float]:
    """Return the objective, and a bound on its distance to the minimum.

    The dual point is the residual, shrunk until it is feasible.
    """
    unit = problem.unit
    residuals = solution.signal(problem.n_rows)
    np.subtract(problem.values, residuals, out=residuals)
    residuals /= unit
    duals = correlations(residuals, np.zeros(problem.n_columns), 1.0)
    rows = solution.changepoints
    jumps = solution.jumps[1] / unit
    alpha = min(solution.alpha / unit, 1e150)
    largest = np.max(row_norms(duals[1:-1]) / problem.widths, initial=0.0)
    shrink = alpha / largest if largest > alpha else 1.0
    loss = np.einsum("ij,ij->", residuals, residuals) / 2
    penalty = alpha * (problem.widths[rows - 1] @ row_norms(jumps))
    gap = loss * (1 - shrink) ** 2 + penalty - shrink * np.sum(duals[rows] * jumps)
    return float(loss + penalty) * unit * unit, max(float(gap), 0.0) * unit * unit


def alpha_for(
    problem: FusedProblem, solver: Algorithm, fewest: int, most: int
) -> float:
    """Search for an alpha with from ``fewest`` to ``most`` jumps.

    If none has, return the nearest with more, or else the smallest one tried.
    """
    high, low, start = problem.alpha_max, 0.0, None
    if not fewest or not high:
        return high * (1 + 1e-6)
    every = np.count_nonzero((problem.values[1:] != problem.values[:-1]).any(axis=1))
    fewest = min(fewest, int(every))
    while high > max(low * (1 + 1e-7), 1e-14 * problem.alpha_max):
        alpha = np.sqrt(low) * np.sqrt(high) if low else high / 2
        solution = solver.solve(problem, alpha, start)
        start = solution.jumps
        if len(solution.changepoints) < fewest:
            high = alpha
        elif len(solution.changepoints) > most:
            low = alpha
        else:
            return float(alpha)
    return float(low or high)
