"""Exact segmentation by dynamic programming."""

from collections.abc import Sequence
from functools import partial
from typing import Any, ClassVar

import numpy as np

from .._base import BaseSegmenter
from .._calibration import calibrate
from .._costs import COSTS, Cost, Mean, cost_factory
from .._fixed_size import best_of_size
from .._memory import require_memory
from .._parameters import COUNT, N_JOBS, NON_NEGATIVE, POSITIVE
from .._search import Search, check_room
from .._segmentation import Complexity, FullPath, Segmentation, SegmentationPath
from .._signal import Signal, read_signal
from .._sklearn import StrOptions, validate_params
from .._typing import Array, Mapper
from ._covariates import (
    alternate,
    covariate_effects,
    difference_coefficients,
    remove_effects,
)

_COST = [StrOptions(set(COSTS)), callable]


class DPSegmenter(BaseSegmenter):
    """The exact best segmentation, with change points shared by all columns.

    Minimises the sum of the segments' costs, either over ``n_segments`` segments or
    with ``penalty`` added for each change.

    Parameters
    ----------
    n_segments : int, optional
        The number of segments. By default the penalty decides.
    cost : {"mean", "meanvar", "trend", "regression", "poisson"} or callable, \
default="mean"
        What changes: the mean; the mean and the variance; a line over the positions;
        the intercept and the coefficients of ``covariates``; or a rate. A callable
        takes a segment's rows as a 2-D array and returns their cost. It is called
        for every possible segment.
    penalty : {"auto", "bic"} or float, default="auto"
        The price of a change. ``"auto"`` calibrates itself for correlated noise and
        ``"bic"`` for independent noise; neither depends on the columns' units. A
        number is in the units of the cost.
    penalty_scale : float, default=1.0
        Multiplies the penalty. Larger values give fewer changes.
    min_segment_length : int, optional
        The least number of observed rows in a segment. By default, the number of
        parameters that the cost fits to a column.
    n_jobs : int, optional
        Threads for a path or a fixed number of segments; -1 uses every core.
    verbose : bool, default=False
        Show progress bars.

    Attributes
    ----------
    changepoints_ : ndarray of int
        The first row of each segment but the first.
    n_segments_ : int
        The number of segments.
    labels_ : ndarray of shape (n_samples,)
        The segment of each row.
    segment_means_ : ndarray of shape (n_segments, n_features)
        The mean of each segment; NaN where a column has no value in it.
    cost_ : float
        The cost of ``X`` as given, without the penalty.
    scale_ : ndarray of shape (n_features,)
        With ``penalty_``, defines the problem solved: that for ``X / scale_``.
    penalty_ : float or None
        The penalty used; None with ``n_segments``.
    coef_ : ndarray of shape (q,), or (n_features, q) for several columns
        The constant coefficients, if there were covariates and the cost is
        ``"mean"`` or ``"trend"``. They are a local optimum, the best of three starts.
    n_features_in_ : int
        The number of columns seen in ``fit``.
    feature_names_in_ : ndarray of str
        Their names, if they were all strings.

    Examples
    --------
    >>> from sklearn_changepoint import DPSegmenter
    >>> from sklearn_changepoint.datasets import load_nile
    >>> model = DPSegmenter().fit(load_nile())
    >>> model.changepoints_
    array([28])
    >>> model.to_frame()[["first_position", "last_position", "mean"]].round()
       first_position  last_position    mean
    0            1871           1898  1098.0
    1            1899           1970   850.0
    """

    _parameter_constraints: ClassVar[dict[str, Any]] = {
        "n_segments": [COUNT, None],
        "cost": _COST,
        "penalty": [StrOptions({"auto", "bic"}), NON_NEGATIVE],
        "penalty_scale": [POSITIVE],
        "min_segment_length": [COUNT, None],
        "n_jobs": N_JOBS,
        "verbose": ["verbose"],
    }
    _takes = ("sample_weight", "covariates")
    __metadata_request__fit: ClassVar = {"covariates": True}

    def __init__(
        self,
        n_segments: int | None = None,
        *,
        cost: Any = "mean",
        penalty: str | float = "auto",
        penalty_scale: float = 1.0,
        min_segment_length: int | None = None,
        n_jobs: int | None = None,
        verbose: bool = False,
    ) -> None:
        self.n_segments = n_segments
        self.cost = cost
        self.penalty = penalty
        self.penalty_scale = penalty_scale
        self.min_segment_length = min_segment_length
        self.n_jobs = n_jobs
        self.verbose = verbose

    def fit(
        self,
        X: Any,
        y: Any = None,
        *,
        positions: Any = None,
        sample_weight: Any = None,
        covariates: Any = None,
    ) -> "DPSegmenter":
        """Calibrate the penalty on ``X`` and segment it.

        Parameters
        ----------
        X : array-like of shape (n_samples,) or (n_samples, n_features)
            Rows in order, one column per series. NaN marks a missing cell.
        y : ignored
            Present for pipelines.
        positions : array-like of shape (n_samples,), optional
            Sorted numbers or times. By default a sorted index, else row numbers.
        sample_weight : array-like of shape (n_samples,), optional
            Multiplies each row's term of the cost. A row of weight 0 is missing.
        covariates : array-like of shape (n_samples, q), optional
            Their coefficients change with ``cost="regression"``, and are constant
            with ``"mean"`` and ``"trend"``. A row with one missing is missing.

        Returns
        -------
        self
            The fitted estimator.
        """
        return self._fit(
            X, positions=positions, sample_weight=sample_weight, covariates=covariates
        )

    def _check(self, signal: Signal) -> Signal:
        super()._check(signal)
        if signal.n_covariates and self.cost not in ("mean", "trend", "regression"):
            raise ValueError(
                f"covariates need a least-squares cost, not {self.cost!r}. Use "
                "'mean', 'trend' or 'regression'."
            )
        return signal

    def _bind(self, signal: Signal) -> Cost:
        cost = cost_factory(self.cost)(signal)
        cost.min_length = self.min_segment_length or cost.min_length
        return cost

    def _has_constant_effects(self, signal: Signal) -> bool:
        return signal.covariates is not None and self.cost != "regression"

    def _noise_model(self, signal: Signal) -> Cost:
        """Bind the cost to the signal less a first estimate of constant effects."""
        if self._has_constant_effects(signal):
            signal = remove_effects(signal, difference_coefficients(signal))
        return self._bind(signal)

    def _min_length(self, signal: Signal) -> int:
        return self._bind(signal).min_length

    def _calibrate(
        self, blocks: Sequence[Signal], run: Mapper
    ) -> list[Segmentation] | None:
        self.scale_ = np.ones(blocks[0].n_columns)
        self.penalty_: float | None = None
        if not isinstance(self.penalty, str):
            if self.n_segments is not None:
                raise ValueError(
                    f"n_segments={self.n_segments} and penalty={self.penalty} both "
                    "set the number of segments. Give only one of them."
                )
            self.penalty_ = float(self.penalty) * self.penalty_scale
        if self.n_segments is not None or self.penalty_ is not None:
            return None
        result = calibrate(
            [self._noise_model(block) for block in blocks],
            lambda scale, penalty: run(
                partial(self._optimum, scale=scale, penalty=penalty), blocks
            ),
            correlated=self.penalty == "auto",
            penalty_scale=self.penalty_scale,
        )
        self.scale_, self.penalty_ = result.scale, result.penalty
        return result.found

    def _segment(self, signal: Signal) -> Segmentation:
        if self.penalty_ is None:
            return self._optimum(signal, n_segments=self.n_segments or self.n_segments_)
        scale = None if np.all(self.scale_ == 1) else self.scale_
        return self._optimum(signal, scale=scale, penalty=self.penalty_)

    def _unsplit(self, signal: Signal) -> Segmentation:
        if callable(self.cost):
            return super()._unsplit(signal)
        return self._noise_model(signal).describe(np.empty(0, np.intp))

    def _search(self, cost: Cost, scale: Array | None, penalty: float | None) -> Search:
        check_room(cost.signal.n_observed, 1, cost.min_length)
        search = cost.search(cost.min_length, scale, penalty)
        search.verbose = self.verbose
        return search

    def _optimum(
        self,
        signal: Signal,
        *,
        n_segments: int | None = None,
        scale: Array | None = None,
        penalty: float = 0.0,
    ) -> Segmentation:
        def best(cost: Cost) -> Array:
            search = self._search(cost, scale, penalty)
            if n_segments is None:
                return search.penalised(penalty).changepoints
            n_changing = cost.n_parameters * signal.n_columns
            guess = 3 * np.log(search.n_rows) + 2 * n_changing
            return best_of_size(search, int(n_segments), guess, self.n_jobs)

        def objective(found: Segmentation) -> float:
            deviation = found.residual_scale / (1 if scale is None else scale)
            return (
                np.vdot(deviation**2, signal.column_counts) + penalty * found.n_segments
            )

        cost = self._bind(signal)
        if isinstance(cost, Mean) and self._has_constant_effects(signal):
            return alternate(cost, lambda rest: best(self._bind(rest)), objective)
        return cost.describe(best(cost))

    def _path(self, signal: Signal, max_segments: int) -> FullPath:
        cost, sizes = self._bind(signal), np.arange(1, max_segments + 1)
        found: list[Segmentation] = []
        if self._has_constant_effects(signal):
            # Each K has its own coefficients, so one pass cannot serve them all.
            check_room(signal.n_observed, max_segments, cost.min_length)
            found = [self._optimum(signal, n_segments=k) for k in sizes.tolist()]
            changepoints = [part.changepoints for part in found]
            costs = np.array([part.cost for part in found])
        else:
            optima = self._search(cost, None, None).path(max_segments, self.n_jobs)
            changepoints = [optimum.changepoints for optimum in optima]
            costs = cost.path_costs(changepoints)
        params = self._path_params(signal, max_segments)
        path = SegmentationPath(
            sizes, changepoints, costs, cost.log_likelihoods(costs), params
        )
        return path, lambda i: found[i] if found else cost.describe(changepoints[i])

    def _path_params(self, signal: Signal, max_segments: int) -> dict[str, Any]:
        return {} if isinstance(self.penalty, str) else {"penalty": "auto"}

    def _complexity(self, blocks: Sequence[Signal]) -> Complexity:
        costs = [self._noise_model(block) for block in blocks]
        return costs[0].complexity(costs)

    def _score_kind(self) -> str:
        kinds = {"meanvar": "normal", "poisson": "poisson"}
        return "absolute" if callable(self.cost) else kinds.get(self.cost, "absolute")

    def _other_effects(self, signal: Signal) -> Any:
        return covariate_effects(signal, self.coef_) if hasattr(self, "coef_") else 0.0


@validate_params(
    {"cost": _COST, "min_segment_length": [COUNT, None]},
    prefer_skip_nested_validation=True,
)
def cost_matrix(
    X: Any,
    cost: Any = "mean",
    *,
    min_segment_length: int | None = None,
    positions: Any = None,
    sample_weight: Any = None,
    covariates: Any = None,
) -> Array:
    """Return the cost of every segment, for study or for a search of your own.

    No estimator builds this matrix.

    Parameters
    ----------
    X : array-like of shape (n_samples,) or (n_samples, n_features)
        Rows in order, one column per series.
    cost : str or callable, default="mean"
        As in :class:`DPSegmenter`.
    min_segment_length : int, optional
        As in :class:`DPSegmenter`.
    positions, sample_weight, covariates : array-like, optional
        As in :meth:`DPSegmenter.fit`. Only ``"regression"`` takes covariates.

    Returns
    -------
    ndarray of shape (n_samples + 1, n_samples + 1)
        ``C[i, j]`` is the cost of rows i to j - 1; infinity where they are too few.

    Examples
    --------
    >>> from sklearn_changepoint import cost_matrix
    >>> cost_matrix([0, 2, 4])[0]
    array([inf,  0.,  2.,  8.])
    """
    signal = read_signal(
        X, positions=positions, sample_weight=sample_weight, covariates=covariates
    )
    if signal.n_covariates and cost != "regression":
        raise ValueError(
            "Constant coefficients tie the segments together, so they have no cost "
            "matrix. Use cost='regression', or subtract the covariates' effect."
        )
    n = signal.n_rows
    require_memory(
        8.0 * (n + 1) ** 2,
        f"The cost matrix of {n:,} rows",
        "DPSegmenter finds the optimum without it.",
    )
    bound = cost_factory(cost)(signal)
    length = min_segment_length or bound.min_length
    search = bound.literal_search(length)
    rows = np.arange(n + 1)
    if signal.observed_rows is not None:
        rows = np.searchsorted(signal.observed_rows, rows)
    matrix = np.full((n + 1, n + 1), np.inf, order="F")
    for j in np.flatnonzero(rows >= length):
        starts = rows[rows <= rows[j] - length]
        matrix[: len(starts), j] = search.costs_up_to(rows[j])[starts]
    return matrix
