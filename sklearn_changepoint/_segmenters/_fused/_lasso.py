"""The group fused Lasso estimator."""

import warnings
from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np

from ..._costs import Mean
from ..._noise import root_mean_square
from ..._parameters import COUNT, NON_NEGATIVE, POSITIVE
from ..._segmentation import FullPath, Segmentation
from ..._signal import Signal
from ..._sklearn import StrOptions
from ..._typing import Array, Mapper
from ._problem import WEIGHTS, FusedProblem
from ._pruning import DEFAULT_CANDIDATES, Candidates, PruningSegmenter
from ._solvers import Jumps, Solution, Solver, alpha_for, certify


class GroupFusedLasso(PruningSegmenter):
    """The exact piecewise-constant approximation whose jumps all series share.

    Minimises ``1/2 ||X - U||^2 + alpha * sum_i ||U[i+1] - U[i]|| / d_i`` (Bleakley and
    Vert 2011), with the columns in their own units. Missing cells are interpolated
    for the search; means use the observed cells.

    Parameters
    ----------
    alpha : float, optional
        The paper's lambda. With neither this nor ``n_segments``, about 100 jumps are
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
    n_features_in_ : int
        The number of columns seen in ``fit``.
    feature_names_in_ : ndarray of str
        Their names, if they were all strings.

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

    def _problem(self, signal: Signal) -> tuple[FusedProblem, Solver]:
        problem = FusedProblem(signal, self.weights, self.verbose)
        return problem, Solver(self.solver, self.tol, self.max_iter)

    def _warm_jumps(self, signal: Signal) -> Jumps | None:
        shape, jumps = getattr(self, "_last_solution", (None, None))
        return jumps if self.warm_start and shape == signal.values.shape else None

    def _continue_from(self, other: "GroupFusedLasso | None") -> None:
        """Warm-start the next solve from that of another estimator."""
        self.warm_start = True
        self._last_solution = getattr(other, "_last_solution", (None, None))

    def _minimise(
        self, signal: Signal, alpha: float | None
    ) -> tuple[Solution, float, dict[str, Any]]:
        """Return the solution, its objective and the attributes that describe it."""
        problem, solver = self._problem(signal)
        if alpha is None and self.n_segments:
            self._check_room(signal, self.n_segments)
            alpha = alpha_for(problem, solver, self.n_segments - 1, self.n_segments - 1)
        elif alpha is None:
            alpha = alpha_for(
                problem, solver, DEFAULT_CANDIDATES, 2 * DEFAULT_CANDIDATES
            )
        solution = solver.solve(problem, float(alpha), self._warm_jumps(signal))
        objective, gap = certify(problem, solution)
        attributes: dict[str, Any] = {
            "alpha_": solution.alpha,
            "dual_gap_": gap,
            "n_iter_": solution.n_iter,
        }
        if self.warm_start:
            attributes["_last_solution"] = signal.values.shape, solution.jumps
        return solution, objective, attributes

    def _propose(self, signal: Signal) -> tuple[Array, dict[str, Any]]:
        solution, _, attributes = self._minimise(
            signal, getattr(self, "alpha_", self.alpha)
        )
        return solution.changepoints, attributes

    def _calibrate(
        self, blocks: Sequence[Signal], run: Mapper
    ) -> list[Segmentation] | None:
        if self.alpha is None and self.n_segments is None:
            return self._calibrate_pruning(blocks, run)
        return None

    def _segment(self, signal: Signal) -> Segmentation:
        if (self.alpha is None) == (self.n_segments is None):
            return self._prune(signal)
        solution, objective, attributes = self._minimise(
            signal, getattr(self, "alpha_", self.alpha)
        )
        found = Mean(signal).describe(solution.changepoints)
        if self.n_segments not in (None, found.n_segments) and not hasattr(
            self, "alpha_"
        ):
            warnings.warn(
                f"No alpha gives n_segments={self.n_segments}; the nearest gives "
                f"{found.n_segments}. To choose among tied jumps, set alpha as well.",
                UserWarning,
                stacklevel=2,
            )
        levels = np.where(signal.column_counts > 0, solution.levels, np.nan)
        found.table["mean"] = levels.T.ravel()
        found.residual_scale = root_mean_square(
            signal.values - solution.signal(signal.n_rows)
        )
        found.cost, found.attributes = objective, attributes
        return found

    def _path_params(self, signal: Signal, max_segments: int) -> dict[str, Any]:
        if self.alpha is not None:
            return {"alpha": self.alpha}
        size = max(DEFAULT_CANDIDATES, max_segments - 1)
        return {"alpha": alpha_for(*self._problem(signal), size, 2 * size)}

    def _path(self, signal: Signal, max_segments: int) -> FullPath:
        self._check_room(signal, max_segments)
        params = self._path_params(signal, max_segments)
        solution = self._minimise(signal, params["alpha"])[0]
        return Candidates(signal, solution.changepoints, {}).path(max_segments, params)
