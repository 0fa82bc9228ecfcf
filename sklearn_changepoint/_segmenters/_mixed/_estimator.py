"""The estimator: its parameters, and the calibration and the solver that they give."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar

from ..._calibration.frozen import Calibrated, Calibration
from ..._data.signal import Signal
from ..._estimator.fitting import fit_segmenter, keywords
from ..._estimator.preferences import Seasons
from ..._search.segmentation import Segmentation
from ..._solvers.cleaning import segment
from ..._utils.parameters import COUNT, N_JOBS, OUTLIERS, PERIOD, POSITIVE
from ..._utils.sklearn import StrOptions
from ..._utils.typing import Mapper
from ...base import BaseSegmenter
from ...costs._mean import Mean
from ...costs._trend import Trend
from ._calibration import VARIANCES, calibrate_penalty, pooled_variances
from ._solver import MixedSolver
from ._structure import check_effects


class MixedModelJointSegmenter(BaseSegmenter):
    """Many series, each with its own changes, under random effects that they share.

    Fits ``Y = T mu + X theta + Z U + E`` by ECM (Picard et al. 2007).
    Each step's segmentation is exact; the whole is a local optimum. A change common
    to all series is only weakly told from a run of random effects. Unless pooled, a
    constant or empty column gets one segment and is left out of the model.

    Parameters
    ----------
    n_segments : int, optional
        The total over all columns, or the number that they share if ``pooled``. By
        default the automatic penalty of ``DPSegmenter`` selects it.
    random_effect : {"position", "series", "design"} or None, default="position"
        ``"position"`` is an effect U[t] of each row, such as a probe's. ``"series"``
        is an effect U[m] of each column; unless ``pooled``, the means absorb it.
        ``"design"`` takes any Z, as ``fit(X, random_design=Z)``.
    series_groups : array-like of shape (n_features,), optional
        A label per column. Each group has its own random effects and their variance.
    noise : {"common", "series"}, default="common"
        One variance for E, or one per column.
    pooled : bool, default=False
        Give all columns one segmentation and one set of segment parameters.
    cost : {"mean", "slope", "trend"}, default="mean"
        What changes. ``"slope"`` is ``mu + b[k] t``, with t the position (for times,
        the days since the first) and, unless ``pooled``, one mu for each series.
        ``"trend"`` frees the intercept of every segment.
    min_segment_length : int, optional
        The least number of observed rows in a segment: 2 for a trend, else 1.
    penalty_scale : float, default=1.0
        Multiplies the automatic penalty.
    max_iter : int, default=100
        The most segmentations to try from each start.
    tol : float, default=1e-6
        The relative change at which the variances have converged.
    n_jobs : int, optional
        Threads over the series; -1 uses every core.
    verbose : bool, default=False
        Show a progress bar.
    outliers : {"auto", "keep"}, default="auto"
        When the number of changes is automatic, ``"auto"`` excludes outliers: they make
        no segments, hide no changes and enter no means.
    effect_groups : array-like of shape (q,), optional
        A label for each column of Z. Each label has its own variance.
    effect_correlation : array-like or sparse matrix of shape (q, q), optional
        The known correlation of the effects of Z, such as that of nearby probes.
    period : "auto", float, list of float or None, default="auto"
        The length in rows of each season that is taken out, as in ``DPSegmenter``.

    Attributes
    ----------
    changepoints_ : list of ndarray
        For each column, the first row of each segment but the first.
    n_segments_ : int
        The number of segments, counted as ``n_segments`` is.
    labels_ : ndarray of shape (n_samples, n_features)
        The segment of each cell.
    segment_means_ : list of ndarray
        For each column, the mean of its fitted signal on each segment.
    cost_ : float
        The weighted sum of squares of the estimated E.
    random_effects_ : ndarray of shape (n_groups, n_samples), (n_features,) or (q,)
        The best linear unbiased predictions of U; groups are in sorted order.
    random_effects_error_ : ndarray
        The posterior standard deviation of each, given the segments, levels and
        variances.
    random_effect_std_ : ndarray of shape (n_groups,)
        The standard deviation of U. It may be 0.
    noise_std_ : float or ndarray of shape (n_features,)
        The standard deviation of E, at weight 1.
    coef_ : ndarray of shape (q,)
        The coefficients of the covariates, which all columns share.
    log_likelihood_ : float
        The marginal log-likelihood, with all constants.
    log_likelihoods_ : ndarray of shape (n_iter,)
        Its value after each iteration.
    n_iter_ : int
        The number of iterations from the best start.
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
    sklearn_changepoint.DPSegmenter : The exact optimum, with an automatic penalty.
    sklearn_changepoint.compose.BlockwiseSegmenter : Series that share nothing.

    References
    ----------
    :cite:t:`picard2007` and :cite:t:`robin`.

    Examples
    --------
    >>> from sklearn_changepoint import MixedModelJointSegmenter
    >>> from sklearn_changepoint.datasets import make_cohort
    >>> cohort = make_cohort(probe_effect=1.5, random_state=0)
    >>> model = MixedModelJointSegmenter().fit(cohort.data)
    >>> len(model.changepoints_), round(model.noise_std_, 1)
    (20, 1.0)
    """

    _parameter_constraints: ClassVar[dict[str, Any]] = {
        "n_segments": [COUNT, None],
        "random_effect": [StrOptions({"position", "series", "design"}), None],
        "series_groups": ["array-like", None],
        "noise": [StrOptions({"common", "series"})],
        "pooled": ["boolean"],
        "cost": [StrOptions({"mean", "slope", "trend"})],
        "min_segment_length": [COUNT, None],
        "penalty_scale": [POSITIVE],
        "max_iter": [COUNT],
        "tol": [POSITIVE],
        "n_jobs": N_JOBS,
        "verbose": ["verbose"],
        "outliers": OUTLIERS,
        "effect_groups": ["array-like", None],
        "effect_correlation": ["array-like", "sparse matrix", None],
        "period": PERIOD,
    }

    def __init__(
        self,
        n_segments: int | None = None,
        *,
        random_effect: str | None = "position",
        series_groups: Any = None,
        noise: str = "common",
        pooled: bool = False,
        cost: str = "mean",
        min_segment_length: int | None = None,
        penalty_scale: float = 1.0,
        max_iter: int = 100,
        tol: float = 1e-6,
        n_jobs: int | None = None,
        verbose: bool = False,
        outliers: str = "auto",
        effect_groups: Any = None,
        effect_correlation: Any = None,
        period: Any = "auto",
    ) -> None:
        self.n_segments = n_segments
        self.random_effect = random_effect
        self.series_groups = series_groups
        self.noise = noise
        self.pooled = pooled
        self.cost = cost
        self.min_segment_length = min_segment_length
        self.penalty_scale = penalty_scale
        self.max_iter = max_iter
        self.tol = tol
        self.n_jobs = n_jobs
        self.verbose = verbose
        self.outliers = outliers
        self.effect_groups = effect_groups
        self.effect_correlation = effect_correlation
        self.period = period

    def fit(
        self,
        X: Any,
        y: Any = None,
        *,
        positions: Any = None,
        covariates: Any = None,
        sample_weight: Any = None,
        random_design: Any = None,
        **misplaced: Any,
    ) -> "MixedModelJointSegmenter":
        """Estimate the model and segment every column of ``X``.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            One row per position, one column per series. Pad short series with NaN.
        y : ignored
            Present for pipelines.
        positions : array-like of shape (n_samples,) or str, optional
            Numbers or times, which sort the rows. By default the index.
            Like each keyword, it may name a column of ``X``, which is then no series.
        covariates : array-like of shape (n_samples, q) or (n_samples, n_features, q)
            The same for all columns, or each column's own.
        sample_weight : array-like of shape (n_samples,), optional
            Divides the variance of each row's noise. A row of weight 0 is missing.
        random_design : array-like of shape (n_samples, n_features, q), optional
            Z, for ``random_effect="design"``. It may be a SciPy sparse matrix with
            one row for each cell of ``X``, in row-major order.
        **misplaced : dict
            Refused, with the name of the estimator that takes them.

        Returns
        -------
        self
            The fitted estimator.
        """
        inputs = keywords(positions, covariates, sample_weight, random_design)
        return fit_segmenter(self, X, y, misplaced, **inputs)

    def _accepted_inputs(self) -> set[str]:
        unused = set() if self.random_effect == "design" else {"random_design"}
        return super()._accepted_inputs() - unused

    def check_input(self, signal: Signal) -> None:
        super().check_input(signal)
        check_effects(self, signal)

    def _solver(self, calibration: Calibration) -> MixedSolver:
        return MixedSolver.of(
            self,
            calibration,
            cost=Mean() if self.cost == "mean" else Trend(),
            min_length=self.min_segment_length or (2 if self.cost == "trend" else 1),
            shape=self.cost,
            first_scale=self.penalty_scale,
        )

    def segment_range(self, signal: Signal) -> tuple[int, int]:
        return self._solver(Calibration()).segment_range(signal)

    def _calibrate(
        self, blocks: Sequence[Signal], seasons: Seasons, run: Mapper
    ) -> Calibrated:
        calibration = Calibration()
        if self.is_automatic():
            calibration = calibrate_penalty(
                self._solver(calibration), blocks, seasons, run
            )
        if len(blocks) == 1:
            return Calibrated(calibration)
        # The blocks share their variances, which a trial fit of each estimates.
        used = self._preferences().applied(Calibrated(calibration), seasons)
        trials = run(partial(segment, self._solver(used.calibration)), blocks)
        calibration = calibration._showing(**pooled_variances(blocks, trials))
        settings = {**calibration.settings, "variances_of_blocks": True}
        return Calibrated(replace(calibration, settings=settings))

    def _with_results(
        self, calibration: Calibration, results: Sequence[Segmentation]
    ) -> Calibration:
        # An automatic fit has a scale for each series, and needs no variances later.
        if len(results) > 1 or (self.is_automatic() and not self.pooled):
            return calibration
        return calibration._showing(**{k: results[0].attributes[k] for k in VARIANCES})
