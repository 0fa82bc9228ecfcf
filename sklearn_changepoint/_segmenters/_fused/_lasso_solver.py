"""The group fused Lasso as a solver: its own solution, or its jumps pruned."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._data.scales import root_mean_square
from ..._data.signal import Signal
from ..._search.segmentation import Segmentation
from ..._utils.messages import warn
from ...costs._mean import Mean
from ._problem import FusedProblem
from ._pruning import DEFAULT_CANDIDATES, Proposal, PruningSolver
from ._solvers import Algorithm, Solution, alpha_for, certify


@dataclass(frozen=True, kw_only=True)
class LassoSolver(PruningSolver):
    """Without an ``alpha``, it searches for one that gives enough jumps."""

    alpha: float | None
    algorithm: Algorithm
    is_pruned: bool
    # For a warm start, the shape of an earlier problem and its jumps; else None.
    last_solution: tuple[Any, Any] | None

    def _minimise(
        self, signal: Signal, size: int = DEFAULT_CANDIDATES
    ) -> tuple[Solution, float, dict[str, Any]]:
        """Return the solution, its objective and the attributes that describe it."""
        problem, alpha = FusedProblem(signal, self.weights, self.verbose), self.alpha
        if alpha is None and self.n_segments:
            signal.check_room(self.n_segments)
            n_jumps = self.n_segments - 1
            alpha = alpha_for(problem, self.algorithm, n_jumps, n_jumps)
        elif alpha is None:
            alpha = alpha_for(problem, self.algorithm, size, 2 * size)
        shape, jumps = self.last_solution or (None, None)
        is_alike = shape == problem.values.shape and signal.barred is None
        solution = self.algorithm.solve(
            problem, float(alpha), jumps if is_alike else None
        )
        objective, gap = certify(problem, solution)
        attributes: dict[str, Any] = {
            "alpha_": solution.alpha,
            "dual_gap_": gap,
            "n_iter_": solution.n_iter,
        }
        if self.last_solution is not None:
            attributes["_last_solution"] = problem.values.shape, solution.jumps
        return solution, objective, attributes

    def propose(self, signal: Signal, size: int) -> Proposal:
        solution, _, attributes = self._minimise(signal, size)
        return Proposal(signal, signal.first_rows(solution.changepoints), attributes)

    def solve(self, signal: Signal, start: Segmentation | None = None) -> Segmentation:
        if self.is_pruned:
            return super().solve(signal)
        result = _describe(signal, *self._minimise(signal))
        if self.alpha is None and self.n_segments != result.n_segments:
            warn(
                f"No alpha gives n_segments={self.n_segments}; the nearest gives "
                f"{result.n_segments}. To choose among tied jumps, set alpha as well.",
            )
        return result


def _describe(
    signal: Signal, solution: Solution, objective: float, attributes: dict[str, Any]
) -> Segmentation:
    """Return U itself as a segmentation."""
    result = Mean()._bind(signal).describe(signal.first_rows(solution.changepoints))
    levels = np.where(signal.column_counts > 0, solution.levels, np.nan)
    residuals = signal.observed(signal.values) - solution.signal(signal.n_observed)
    return replace(
        result,
        table=result.table | {"mean": levels.T.ravel()},
        cost=objective,
        residual_scale=root_mean_square(residuals),
        attributes=attributes,
    )
