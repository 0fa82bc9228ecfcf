"""The group fused Lasso estimator."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar

import numpy as np

from ..._calibration.frozen import Calibration
from ..._data.scales import root_mean_square
from ..._data.signal import Signal
from ..._estimator.fitting import solve, with_params
from ..._search.path import FullPath
from ..._search.segmentation import Segmentation
from ..._utils.messages import warn
from ..._utils.parameters import COUNT, NON_NEGATIVE, OUTLIERS, POSITIVE
from ..._utils.sklearn import StrOptions
from ..._utils.tasks import run_here
from ..._utils.typing import Mapper
from ...costs._mean import Mean
from ._functions import alpha_grid
from ._problem import WEIGHTS, FusedProblem
from ._pruning import DEFAULT_CANDIDATES, Candidates, PruningSegmenter
from ._solvers import Jumps, Solution, Solver, alpha_for, certify


class GroupFusedLasso(PruningSegmenter):
    """The exact piecewise-constant approximation whose jumps all series share.

    Minimises ``1/2 ||X - U||^2 + alpha * sum_i ||U[i+1] - U[i]|| / d_i`` (Bleakley and
    Vert 2011), with the columns in their own units. Missing rows are left out.
    Other missing cells are interpolated for the search; means use the observed cells.

    Parameters
    ----------
    alpha : float, optional
        The paper's lambda. With neither this nor ``n_segments``, 100 jumps or more are
        found and pruned with the automatic penalty of ``DPSegmenter``.
    n_segments : int, optional
        Alone, searches for the alpha that gives so many segments. With ``alpha``,
        keeps the jumps that have the least residual sum of squares.
    weights : {"default", "uniform"} or array-like of shape (n_samples - 1,), \
default="default"
        The d_i. The default is sqrt(n / (i (n - i))).
    solver : {"auto", "bcd"}, default="auto"
        ``"auto"`` is a taut string for one column and projected Newton for several.
        ``"bcd"`` is the paper's block coordinate descent, for few jumps.
    tol : float, default=1e-9
        The relative error allowed in the optimality conditions.
    max_iter : int, default=1000
        The most rounds of adding jumps. ``"bcd"`` adds one per round.
    warm_start : bool, default=False
        Start from the jumps of the last fit, if ``X`` has the same shape.
    penalty_scale : float, default=1.0
        Multiplies the automatic penalty.
    verbose : bool, default=False
        Show a progress bar.
    outliers : {"auto", "keep"}, default="auto"
        When the number of changes is automatic, ``"auto"`` excludes outliers: they make
        no segments, hide no changes and enter no means.

    Attributes
    ----------
    changepoints_ : ndarray of int
        The first row of each segment but the first.
    n_segments_ : int
        The number of segments.
    labels_ : ndarray of shape (n_samples,)
        The segment of each row.
    segment_means_ : ndarray of shape (n_segments, n_features)
        The value of U on each segment, or the segment's mean after pruning.
    cost_ : float
        The objective, or the residual sum of squares after pruning.
    alpha_ : float
        The alpha used.
    dual_gap_ : float
        A bound on the distance of the objective from its minimum.
    n_iter_ : int
        The number of rounds.
    scale_, penalty_ : ndarray and float
        As in ``DPSegmenter``, when the automatic penalty prunes.
    outlier_cells_ : ndarray of shape (n_outliers, 2)
        The row and the column of each excluded cell.
    noise_model_ : NoiseModel or None
        The noise that an automatic choice allowed for; it prints in a line.
    n_features_in_ : int
        The number of columns seen in ``fit``.
    feature_names_in_ : ndarray of str
        Their names, if they were all strings.

    See Also
    --------
    GroupFusedLARS : A quicker approximation to its path.
    sklearn_changepoint.DPSegmenter : The exact optimum, with an automatic penalty.

    References
    ----------
    :cite:t:`bleakley2011` and :cite:t:`wytock2014`.

    Examples
    --------
    >>> from sklearn_changepoint import GroupFusedLasso
    >>> GroupFusedLasso(1.0, weights="uniform").fit_transform([0, 0, 4, 4])
    array([0.5, 0.5, 3.5, 3.5])
    """

    _parameter_constraints: ClassVar[dict[str, Any]] = {
        "alpha": [NON_NEGATIVE, None],
        "n_segments": [COUNT, None],
        "weights": WEIGHTS,
        "solver": [StrOptions({"auto", "bcd"})],
        "tol": [NON_NEGATIVE],
        "max_iter": [COUNT],
        "warm_start": ["boolean"],
        "penalty_scale": [POSITIVE],
        "verbose": ["verbose"],
        "outliers": OUTLIERS,
    }

    def __init__(
        self,
        alpha: float | None = None,
        *,
        n_segments: int | None = None,
        weights: Any = "default",
        solver: str = "auto",
        tol: float = 1e-9,
        max_iter: int = 1000,
        warm_start: bool = False,
        penalty_scale: float = 1.0,
        verbose: bool = False,
        outliers: str = "auto",
    ) -> None:
        self.alpha = alpha
        self.n_segments = n_segments
        self.weights = weights
        self.solver = solver
        self.tol = tol
        self.max_iter = max_iter
        self.warm_start = warm_start
        self.penalty_scale = penalty_scale
        self.verbose = verbose
        self.outliers = outliers

    def _problem(self, signal: Signal) -> tuple[FusedProblem, Solver]:
        problem = FusedProblem(signal, self.weights, self.verbose)
        return problem, Solver(self.solver, self.tol, self.max_iter)

    def _minimise(
        self,
        signal: Signal,
        alpha: float | None,
        start: Jumps | None = None,
        size: int = DEFAULT_CANDIDATES,
    ) -> tuple[Solution, float, dict[str, Any]]:
        """Return the solution, its objective and the attributes that describe it."""
        problem, solver = self._problem(signal)
        if alpha is None and self.n_segments:
            signal.check_room(self.n_segments)
            alpha = alpha_for(problem, solver, self.n_segments - 1, self.n_segments - 1)
        elif alpha is None:
            alpha = alpha_for(problem, solver, size, 2 * size)
        shape, jumps = getattr(self, "_last_solution", (None, None))
        if self.warm_start and shape == problem.values.shape and signal.barred is None:
            start = start or jumps
        solution = solver.solve(problem, float(alpha), start)
        objective, gap = certify(problem, solution)
        attributes: dict[str, Any] = {
            "alpha_": solution.alpha,
            "dual_gap_": gap,
            "n_iter_": solution.n_iter,
        }
        if self.warm_start:
            attributes["_last_solution"] = problem.values.shape, solution.jumps
        return solution, objective, attributes

    def _propose(
        self, signal: Signal, calibration: Calibration, size: int
    ) -> Candidates:
        alpha = calibration.attributes.get("alpha_", self.alpha)
        solution, _, attributes = self._minimise(signal, alpha, size=size)
        return Candidates(signal, signal.first_rows(solution.changepoints), attributes)

    def calibrate(
        self, blocks: Sequence[Signal], run: Mapper = run_here
    ) -> Calibration:
        if self.alpha is not None or (self.n_segments and len(blocks) > 1):
            return Calibration()
        if self.n_segments is None:
            return self._calibrate_pruning(blocks, run)
        found = run(partial(self.segment, calibration=Calibration()), blocks)
        return Calibration({"alpha_": found[0].attributes["alpha_"]}, found)

    def segment(self, signal: Signal, calibration: Calibration) -> Segmentation:
        if (self.alpha is None) == (self.n_segments is None):
            return self._prune(signal, calibration)
        alpha = calibration.attributes.get("alpha_", self.alpha)
        found = _describe(signal, *self._minimise(signal, alpha))
        if alpha is None and self.n_segments != found.n_segments:
            warn(
                f"No alpha gives n_segments={self.n_segments}; the nearest gives "
                f"{found.n_segments}. To choose among tied jumps, set alpha as well.",
            )
        return found

    def path_params(self, signal: Signal, max_segments: int) -> dict[str, Any]:
        if self.alpha is not None:
            return {"alpha": self.alpha}
        size = max(DEFAULT_CANDIDATES, max_segments - 1)
        return {"alpha": alpha_for(*self._problem(signal), size, 2 * size)}

    def find_path(self, signal: Signal, max_segments: int) -> FullPath:
        signal.check_room(max_segments)
        params = self.path_params(signal, max_segments)
        pool = self._propose(signal, Calibration({"alpha_": params["alpha"]}), 0)
        return pool.path(max_segments, params)

    def default_grid(self, signal: Signal) -> list[dict[str, Any]]:
        # Four decades reach from no jump to nearly a jump at every row.
        alphas = alpha_grid(FusedProblem(signal, self.weights), 40, 1e-4)
        return [{"alpha": alpha} for alpha in alphas.tolist()]

    def solve_grid(
        self, signal: Signal, grid: Sequence[dict[str, Any]]
    ) -> Iterator[Segmentation]:
        start = None
        for params in grid:
            model = with_params(self, params)
            if model.alpha is None or model.n_segments is not None:
                yield solve(model, signal)[1]
                continue
            model.check_input(signal)
            solution, objective, attributes = model._minimise(
                signal, model.alpha, start
            )
            start = solution.jumps
            yield _describe(signal, solution, objective, attributes)


def _describe(
    signal: Signal, solution: Solution, objective: float, attributes: dict[str, Any]
) -> Segmentation:
    """Return U itself as a segmentation."""
    found = Mean().bind(signal).describe(signal.first_rows(solution.changepoints))
    levels = np.where(signal.column_counts > 0, solution.levels, np.nan)
    residuals = signal.observed(signal.values) - solution.signal(signal.n_observed)
    return replace(
        found,
        table=found.table | {"mean": levels.T.ravel()},
        cost=objective,
        residual_scale=root_mean_square(residuals),
        attributes=attributes,
    )
