"""The group fused Lasso estimator."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, ClassVar

from ..._calibration.frozen import Calibrated, Calibration
from ..._data.signal import Signal
from ..._estimator.fitting import fit_signal, with_params
from ..._estimator.preferences import Seasons
from ..._search.segmentation import Segmentation
from ..._solvers.cleaning import segment
from ..._utils.parameters import COUNT, NON_NEGATIVE, OUTLIERS, PERIOD, POSITIVE
from ..._utils.sklearn import StrOptions
from ..._utils.typing import Mapper
from ...base import BaseSegmenter
from ._functions import alpha_grid
from ._lasso_solver import LassoSolver
from ._problem import WEIGHTS, FusedProblem
from ._pruning import DEFAULT_CANDIDATES
from ._solvers import Algorithm, alpha_for


class GroupFusedLasso(BaseSegmenter):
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
    period : "auto", float, list of float or None, default="auto"
        The length in rows of each season that is taken out, as in ``DPSegmenter``.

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
    periods_ : list of float
        The length in rows of each season that was taken out, the strongest first.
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
        "period": PERIOD,
    }

    _last_solution: tuple[Any, Any] = (
        None,
        None,
    )  # the shape of its problem, and its jumps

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
        period: Any = "auto",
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
        self.period = period

    def is_automatic(self) -> bool:
        return self.n_segments is None and self.alpha is None

    def _solver(self, calibration: Calibration) -> LassoSolver:
        return LassoSolver.of(
            self,
            calibration,
            alpha=calibration.attributes.get("alpha_", self.alpha),
            algorithm=Algorithm(self.solver, self.tol, self.max_iter),
            is_pruned=(self.alpha is None) == (self.n_segments is None),
            last_solution=self._last_solution if self.warm_start else None,
        )

    def _calibrate(
        self, blocks: Sequence[Signal], seasons: Seasons, run: Mapper
    ) -> Calibrated:
        if self.alpha is not None:
            return Calibrated(Calibration())
        return super()._calibrate(blocks, seasons, run)

    def _with_results(
        self, calibration: Calibration, results: Sequence[Segmentation]
    ) -> Calibration:
        # The alpha that gave the number of segments serves for later data.
        if self.alpha is None and self.n_segments and len(results) == 1:
            return calibration._showing(alpha_=results[0].attributes["alpha_"])
        return calibration

    def path_params(self, signal: Signal, max_segments: int) -> dict[str, Any]:
        if self.alpha is not None:
            return {"alpha": self.alpha}
        problem = FusedProblem(signal, self.weights, self.verbose)
        size = max(DEFAULT_CANDIDATES, max_segments - 1)
        algorithm = Algorithm(self.solver, self.tol, self.max_iter)
        return {"alpha": alpha_for(problem, algorithm, size, 2 * size)}

    def default_grid(self, signal: Signal) -> list[dict[str, Any]]:
        # Four decades reach from no jump to nearly a jump at every row.
        alphas = alpha_grid(FusedProblem(signal, self.weights), 40, 1e-4)
        return [{"alpha": alpha} for alpha in alphas.tolist()]

    def _solve_grid(
        self, signal: Signal, grid: Sequence[dict[str, Any]]
    ) -> Iterator[Segmentation]:
        last = self._last_solution
        for params in grid:
            model = with_params(self, {"warm_start": True} | params)
            if model.alpha is None or model.n_segments is not None:
                yield fit_signal(model, signal)[1]
                continue
            model.check_input(signal)
            solver = replace(model._path_solver([signal]), last_solution=last)
            yield (result := segment(solver, signal))
            last = result.attributes["_last_solution"]
