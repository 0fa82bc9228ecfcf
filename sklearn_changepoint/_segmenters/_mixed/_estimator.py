"""The mixed-model estimator."""

import warnings
from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from joblib import effective_n_jobs
from sklearn.exceptions import ConvergenceWarning

from ..._base import BaseSegmenter
from ..._costs import Mean, Trend
from ..._costs._least_squares import gaussian_log_likelihoods
from ..._noise import log_rows, positive, root_mean_square
from ..._parameters import COUNT, N_JOBS, POSITIVE
from ..._search import check_room
from ..._segmentation import Complexity, FullPath, Segmentation, SegmentationPath
from ..._signal import Signal
from ..._sklearn import StrOptions
from ..._typing import Array, Mapper
from .._covariates import covariate_effects
from ._cells import Cells, Structure
from ._ecm import ECM, Run
from ._likelihood import LEAST_NOISE, Variances
from ._results import describe

_NO_CHANGE = np.empty(0, np.intp)


class MixedModelJointSegmenter(BaseSegmenter):
    """Many series, each with its own changes, under random effects that they share.

    Fits ``Y[t, m] = mu[m, k] + x[t, m] theta + U + E`` by ECM (Picard et al. 2007).
    Each step's segmentation is exact; the whole is a local optimum. A change common
    to all series is only weakly told from a run of random effects. Unless pooled, a
    constant or empty column gets one segment and is left out of the model.

    Parameters
    ----------
    n_segments : int, optional
        The total over all columns, or the number that they share if ``pooled``. By
        default Lebarbier's (2005) criterion selects it.
    random_effect : {"position", "series"} or None, default="position"
        ``"position"`` is an effect U[t] of each row, such as a probe's. ``"series"``
        is an effect U[m] of each column; unless ``pooled``, the means absorb it.
    series_groups : array-like of shape (n_features,), optional
        A label per column. Each group has its own random effects and their variance.
    noise : {"common", "series"}, default="common"
        One variance for E, or one per column.
    pooled : bool, default=False
        Give all columns one segmentation and one set of segment parameters.
    cost : {"mean", "slope", "trend"}, default="mean"
        What changes, if ``pooled``. ``"slope"`` is ``mu + b[k] t``, with t the
        position (for times, the days since the first). ``"trend"`` also frees the
        intercepts.
    min_segment_length : int, optional
        The least number of observed rows in a segment: 2 for a trend, else 1.
    penalty_scale : float, default=1.0
        Multiplies Lebarbier's penalty.
    max_iter : int, default=100
        The most segmentations to try from each start.
    tol : float, default=1e-6
        The relative change at which the variances have converged.
    n_jobs : int, optional
        Threads over the series; -1 uses every core.
    verbose : bool, default=False
        Show a progress bar.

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
        The sum of squares of the estimated E.
    random_effects_ : ndarray of shape (n_groups, n_samples) or (n_features,)
        The best linear unbiased predictions of U; groups are in sorted order.
    random_effect_std_ : ndarray of shape (n_groups,)
        The deviation of U. It may be 0.
    noise_std_ : float or ndarray of shape (n_features,)
        The deviation of E.
    coef_ : ndarray of shape (q,)
        The coefficients of the covariates, which all columns share.
    log_likelihood_ : float
        The marginal log-likelihood, with all constants.
    log_likelihoods_ : ndarray of shape (n_iter,)
        Its value after each iteration.
    n_iter_ : int
        The number of iterations from the best start.
    n_features_in_ : int
        The number of columns seen in ``fit``.
    feature_names_in_ : ndarray of str
        Their names, if they were all strings.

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
        "random_effect": [StrOptions({"position", "series"}), None],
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
    }
    _takes = ("covariates",)
    __metadata_request__fit: ClassVar = {"covariates": True}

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

    def fit(
        self, X: Any, y: Any = None, *, positions: Any = None, covariates: Any = None
    ) -> "MixedModelJointSegmenter":
        """Estimate the model and segment every column of ``X``.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Rows in order, one column per series. Pad short series with NaN.
        y : ignored
            Present for pipelines.
        positions : array-like of shape (n_samples,), optional
            Sorted numbers or times. By default a sorted index, else row numbers.
        covariates : array-like of shape (n_samples, q) or (n_samples, n_features, q)
            The same for all columns, or each column's own.

        Returns
        -------
        self
            The fitted estimator.
        """
        return self._fit(X, positions=positions, covariates=covariates)

    def _check(self, signal: Signal) -> Signal:
        super()._check(signal)
        if self.cost != "mean" and not self.pooled:
            raise ValueError(
                f"cost={self.cost!r} needs pooled=True. For a trend in each series, "
                "use BlockwiseSegmenter(DPSegmenter(cost='trend'), per_series=True)."
            )
        groups = self.series_groups
        if groups is not None and (
            np.shape(groups) != (signal.n_columns,) or np.any(pd.isna(groups))
        ):
            raise ValueError(
                f"series_groups has shape {np.shape(groups)}, and X has "
                f"{signal.n_columns} column(s). Give each one label, none missing."
            )
        return signal

    def _min_length(self, signal: Signal) -> int:
        return self.min_segment_length or (2 if self.cost == "trend" else 1)

    def _room(self, signal: Signal) -> tuple[int, int]:
        length = self._min_length(signal)
        if self.pooled:
            return 1, signal.n_observed // length
        modelled = self._modelled(signal)
        capacity = (signal.column_counts[modelled] // length).sum()
        return signal.n_columns, int(capacity) + signal.n_columns - len(modelled)

    def _modelled(self, signal: Signal) -> Array:
        """Return the columns to model; a constant would pass for a lack of noise."""
        if self.pooled:
            return np.arange(signal.n_columns)
        varies = np.fmin.reduce(signal.values) < np.fmax.reduce(signal.values)
        return np.flatnonzero(varies if varies.any() else signal.column_counts > 0)

    def _check_room(self, signal: Signal, n_segments: int | None) -> None:
        length, counts = self._min_length(signal), signal.column_counts
        if self.pooled or not signal.n_observed:
            return check_room(signal.n_observed, n_segments or 1, length)
        check_room(int(counts[self._modelled(signal)].min()), 1, length)
        fewest, most = self._room(signal)
        if n_segments is not None and not fewest <= n_segments <= most:
            raise ValueError(
                f"{n_segments} segments in all cannot be shared among {fewest} series "
                f"of {signal.n_rows} rows (n_samples={signal.n_rows}). Ask for "
                f"{fewest} to {most}: the number is the total over the series."
            )
        return None

    def _prepare(self, signal: Signal, n_segments: int | None) -> tuple[ECM, Array]:
        """Return the algorithm on the modelled columns, and which those are."""
        self._check_room(signal, n_segments)
        modelled = self._modelled(signal)
        n_others = signal.n_columns - len(modelled)
        groups = np.zeros(signal.n_columns, dtype=np.intp)
        if self.series_groups is not None:
            groups = pd.factorize(np.asarray(self.series_groups), sort=True)[0]
        structure = Structure(
            self.random_effect,
            groups[modelled],
            groups.max() + 1,
            self.noise,
            self.pooled,
            self.cost,
        )
        ecm = ECM(
            Cells(signal.take(columns=modelled) if n_others else signal, structure),
            n_segments and int(n_segments) - n_others,
            self._min_length(signal),
            self.penalty_scale,
            self.max_iter,
            self.tol,
            effective_n_jobs(self.n_jobs),
            self.verbose,
        )
        return ecm, modelled

    def _calibrate(
        self, blocks: Sequence[Signal], run: Mapper
    ) -> list[Segmentation] | None:
        if len(blocks) == 1:
            return [self._segment(blocks[0])]
        found = run(self._segment, blocks)
        shares = np.array([block.n_observed for block in blocks], dtype=float)
        for name in ("noise_std_", "random_effect_std_"):
            stds = np.array([part.attributes[name] for part in found])
            weighted = (
                stds.reshape(len(blocks), -1) * np.sqrt(shares / shares.mean())[:, None]
            )
            setattr(self, name, root_mean_square(weighted).reshape(stds.shape[1:])[()])
        return None

    def _segment(self, signal: Signal) -> Segmentation:
        ecm, modelled = self._prepare(signal, self.n_segments)
        unit = ecm.cells.unit
        shift = len(ecm.cells.y) * np.log(unit)
        run = None
        if hasattr(self, "noise_std_"):
            noise = np.broadcast_to(self.noise_std_, signal.n_columns)[modelled] / unit
            ecm.frozen = Variances(
                np.clip(noise, np.sqrt(LEAST_NOISE), 1e100) ** 2,
                np.minimum(self.random_effect_std_ / unit, 1e100) ** 2,
            )
            run = self._known_optimum(ecm, modelled, shift)
        run = run or ecm.best()
        if not run.converged:
            warnings.warn(
                f"ECM did not converge in {len(run.log_likelihoods)} iteration(s). "
                "Raise max_iter or tol.",
                ConvergenceWarning,
                stacklevel=2,
            )
        found = describe(signal, modelled, ecm.cells, run.fit)
        history = np.array(run.log_likelihoods) - shift
        found.attributes |= {
            "log_likelihood_": float(history[-1]),
            "log_likelihoods_": history,
            "n_iter_": len(history),
        }
        return found

    def _known_optimum(self, ecm: ECM, modelled: Array, shift: float) -> Run | None:
        """Recognise the training data, on which other starts might end elsewhere."""
        if len(getattr(self, "labels_", ())) != ecm.cells.signal.n_rows:
            return None
        assert ecm.frozen is not None
        own = [self.changepoints_[j] for j in ([0] if self.pooled else modelled)]
        fit = ecm.maximise(own, ecm.frozen, self.tol)
        same = abs(fit.log_likelihood - shift - self.log_likelihood_) < 1e-9 * len(
            ecm.cells.y
        )
        return Run(fit, [fit.log_likelihood], True) if same else None

    def _unsplit(self, signal: Signal) -> Segmentation:
        cost = Mean if self.cost == "mean" else Trend
        columns = [
            signal.take(columns=slice(j, j + 1)) for j in range(signal.n_columns)
        ]
        return Segmentation.side_by_side(
            [cost(own).describe(_NO_CHANGE) for own in columns]
        )

    def _path(self, signal: Signal, max_segments: int) -> FullPath:
        self._check_room(signal, max_segments)
        ecm, modelled = self._prepare(signal, None)
        cells, fit = ecm.cells, ecm.best().fit
        sizes = np.arange(self._room(signal)[0], max_segments + 1)
        joint = ecm.search(fit)
        totals = (sizes - signal.n_columns + len(modelled)).tolist()
        shared = [[own.changepoints for own in best] for best in joint.allocate(totals)]
        costs = ecm.conditional_costs(fit, shared) * cells.unit * cells.unit
        changepoints = []
        for own in shared:
            by_column = dict(zip(modelled.tolist(), own * len(modelled), strict=False))
            changepoints.append(
                [by_column.get(j, _NO_CHANGE) for j in range(signal.n_columns)]
            )
        path = SegmentationPath(
            sizes, changepoints, costs, gaussian_log_likelihoods(cells.signal, costs)
        )
        return path, lambda i: describe(
            signal, modelled, cells, ecm.maximise(shared[i], fit.variances, 1e-3)
        )

    def _complexity(self, blocks: Sequence[Signal]) -> Complexity:
        # Differences would count the random effects as noise.
        noise, excess = [], []
        for block in blocks:
            ecm = self._prepare(block, None)[0]
            fit = ecm.best().fit
            noise.append(np.sqrt(fit.variances.noise) * ecm.cells.unit)
            excess.append(ecm.excess(fit))
        size = 2 if self.cost == "trend" else 1
        common = float(positive(root_mean_square(np.concatenate(noise)[:, None]))[0])
        price = (2 + size) * log_rows(blocks) * float(np.mean(excess))
        return Complexity(size, 1, price, common)

    def _other_effects(self, signal: Signal) -> Any:
        effects = self.random_effects_ if self.random_effects_.ndim == 1 else 0.0
        return effects + (
            covariate_effects(signal, self.coef_) if len(self.coef_) else 0.0
        )
