"""The mixed-model estimator."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from ..._calibration.automatic import calibrate
from ..._calibration.certain import Certain
from ..._calibration.cleaning import segment_cleanly
from ..._calibration.frozen import Calibration
from ..._calibration.outliers import OutlierRule, without_cells
from ..._data.scales import positive, root_mean_square
from ..._data.signal import Signal, lack_of_room
from ..._estimator.fitting import fit_segmenter
from ..._estimator.segmented import design_part
from ..._search.path import FullPath, SegmentationPath
from ..._search.segmentation import NO_CHANGE, Segmentation
from ..._utils.messages import warn
from ..._utils.parameters import COUNT, N_JOBS, OUTLIERS, POSITIVE
from ..._utils.sklearn import StrOptions
from ..._utils.tasks import local_threads, run_here
from ..._utils.typing import Array, Mapper
from ...base import BaseSegmenter
from ...costs._least_squares import gaussian_log_likelihoods
from ...costs._mean import Mean
from ...costs._penalties import Complexity, log_rows
from ...costs._searchable import Cost
from ...costs._trend import Trend
from ._ecm import ECM
from ._likelihood import LEAST_NOISE
from ._noise import (
    calibrate_series,
    cell_rule,
    own_certain,
    pooled_certain,
    with_far_cells,
    without_shared,
)
from ._random_effects import Variances
from ._remainders import Remainders
from ._results import describe
from ._structure import build_effects, check_effects, effect_labels, row_groups


def _variances(
    learnt: Mapping[str, Any], ecm: ECM, modelled: Array, signal: Signal
) -> Variances:
    """Return a fit's variances in the units of an algorithm."""
    noise = np.broadcast_to(learnt["noise_std_"], signal.n_columns)[modelled]
    effect_std = learnt["random_effect_std_"] * ecm.effects.units
    return Variances(
        np.clip(noise / ecm.cells.noise_unit, np.sqrt(LEAST_NOISE), 1e100) ** 2,
        np.minimum(effect_std / ecm.cells.unit, 1e100) ** 2,
    )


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
        Multiplies that penalty.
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
            Rows in order, one column per series. Pad short series with NaN.
        y : ignored
            Present for pipelines.
        positions : array-like of shape (n_samples,) or str, optional
            Sorted numbers or times. By default a sorted index, else row numbers.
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
        return fit_segmenter(
            self,
            X,
            y,
            misplaced,
            positions=positions,
            covariates=covariates,
            sample_weight=sample_weight,
            random_design=random_design,
        )

    def accepted_inputs(self) -> set[str]:
        unused = set() if self.random_effect == "design" else {"random_design"}
        return super().accepted_inputs() - unused

    def check_input(self, signal: Signal) -> None:
        super().check_input(signal)
        check_effects(self, signal)

    def random_part(self, found: Segmentation, signal: Signal) -> Any:
        """Return what the random effects add to each cell, beyond a table's offsets."""
        effects = found.attributes.get("random_effects_")
        if effects is None or self.random_effect not in ("design", "position"):
            return 0.0
        if self.random_effect == "design":
            return design_part(found, signal)
        return (
            effects if len(effects) == 1 else effects[effect_labels(self, signal)]
        ).T

    def _min_length(self) -> int:
        return self.min_segment_length or (2 if self.cost == "trend" else 1)

    def segment_range(self, signal: Signal) -> tuple[int, int]:
        length = self._min_length()
        if self.pooled:
            return 1, signal.capacity(length)
        modelled = self._modelled(signal)
        capacity = (signal.column_counts[modelled] // length).sum()
        if signal.barred is not None:
            capacity = sum(signal.column(j).capacity(length) for j in modelled)
        return signal.n_columns, int(capacity) + signal.n_columns - len(modelled)

    def _modelled(self, signal: Signal) -> Array:
        """Return the columns to model; a constant would pass for a lack of noise."""
        if self.pooled:
            return np.arange(signal.n_columns)
        varies = np.fmin.reduce(signal.values) < np.fmax.reduce(signal.values)
        return np.flatnonzero(varies if varies.any() else signal.column_counts > 0)

    def _check_room(self, signal: Signal, n_segments: int | None) -> None:
        length, counts = self._min_length(), signal.column_counts
        if self.pooled or not signal.n_observed:
            return signal.check_room(n_segments or 1, length)
        if (fewest := int(counts[self._modelled(signal)].min())) < length:
            raise lack_of_room(fewest, 1, length)
        fewest, most = self.segment_range(signal)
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
        cells = signal.take(columns=modelled) if n_others else signal
        effects = build_effects(self, cells, effect_labels(self, signal), modelled)
        ecm = ECM(
            Remainders(effects, self._min_length(), local_threads(self.n_jobs)),
            n_segments and int(n_segments) - n_others,
            self.penalty_scale,
            self.max_iter,
            self.tol,
            self.verbose,
        )
        return ecm, modelled

    def get_cost(self) -> Cost:
        return Mean() if self.cost == "mean" else Trend()

    def _rough(self, signal: Signal) -> Signal:
        return without_shared(signal, row_groups(self, signal))

    def _first_guess(
        self, signal: Signal, rule: OutlierRule
    ) -> tuple[dict[int, Cost], Array]:
        """Return the cost left to segment in each modelled series, and their noise."""
        rough = self._rough(signal)
        rest = without_cells(signal, rule.suspects(rough))
        fewest, most = self.segment_range(rest)
        ecm, modelled = self._prepare(rest if most > fewest else signal, None)
        fit, costs = ecm.first_guess()
        if not self.pooled and rest is not signal:
            costs = list(map(with_far_cells, costs, rough.values.T[modelled]))
        noise = np.full(signal.n_columns, np.nan)
        noise[modelled] = np.sqrt(fit.variances.noise) * ecm.cells.noise_unit
        return dict(zip(modelled.tolist(), costs, strict=False)), noise

    def _calibrate_automatically(
        self, blocks: Sequence[Signal], run: Mapper
    ) -> Calibration:
        for block in blocks:
            self._check_room(block, None)
        rule = cell_rule([self._rough(block) for block in blocks])
        guesses, noises = zip(
            *run(partial(self._first_guess, rule=rule), blocks), strict=True
        )
        if self.pooled:
            found = calibrate([cost for guess in guesses for cost in guess.values()])
            found = replace(found, outlier_rule=rule)
        else:
            columns = sorted({j for guess in guesses for j in guess})
            costs = {j: [guess[j] for guess in guesses if j in guess] for j in columns}
            sizes = positive(root_mean_square(np.array(noises)))
            if self.noise == "common":
                sizes[:] = sizes[columns[0]]
            found = calibrate_series(costs, sizes, rule)
        kept = found.outlier_rule if self.outliers == "auto" else None
        shown = {**found.attributes, "penalty_": found.penalty * self.penalty_scale}
        found = replace(found, outlier_rule=kept, penalty_scale=self.penalty_scale)
        return replace(found, attributes=shown, found=None)

    def calibrate(
        self, blocks: Sequence[Signal], run: Mapper = run_here
    ) -> Calibration:
        first = (
            self._calibrate_automatically(blocks, run)
            if self.is_automatic()
            else Calibration()
        )
        found = run(partial(self.segment, calibration=first), blocks)
        if self.is_automatic() and not self.pooled and len(blocks) == 1:
            return replace(first, found=found)
        names = "noise_std_", "random_effect_std_"
        if len(blocks) == 1:
            shown = {name: found[0].attributes[name] for name in names}
            return replace(first, attributes={**first.attributes, **shown}, found=found)
        pooled = {}
        for name in names:
            stds = np.array([part.attributes[name] for part in found])
            shares = np.array([[block.n_observed] for block in blocks], dtype=float)
            if name == "noise_std_" and self.noise == "series":
                # A series that a block leaves out has no noise there, and no say.
                shares = np.array([block.column_counts for block in blocks]) * (
                    stds > 0
                )
            weighted = stds.reshape(len(blocks), -1) * np.sqrt(
                shares / positive(shares.mean(axis=0))
            )
            pooled[name] = root_mean_square(weighted).reshape(stds.shape[1:])[()]
        settings = {**first.settings, "variances_of_blocks": True}
        return replace(
            first, attributes={**first.attributes, **pooled}, settings=settings
        )

    def segment(self, signal: Signal, calibration: Calibration) -> Segmentation:
        optimise = partial(self._optimum, calibration=calibration, earlier={})
        if calibration.is_plain:
            return optimise(signal)

        def find_certain(cost: Cost, rough: Signal, penalty_scale: float) -> Certain:
            plain = without_shared(cost.signal, None)
            if rough.has_gaps:  # it may lack the repeats of held readings
                plain = plain.without(np.isnan(rough.values))
            find = pooled_certain if self.pooled else own_certain
            return find(plain, rough, penalty_scale)

        return segment_cleanly(
            Mean().bind(signal, self._min_length()),
            calibration,
            optimise,
            self._rough(signal),
            partial(self.random_part, signal=signal),
            find_certain,
        )

    def _refitted(
        self, signal: Signal, changepoints: Any, earlier: dict[Any, Any]
    ) -> Segmentation:
        """Fit given segments to other cells, under the variances of the last search."""
        ecm, modelled = self._prepare(signal, None)
        if not isinstance(changepoints, list):
            changepoints = [changepoints] * signal.n_columns
        cuts = [changepoints[j] for j in modelled[: 1 if self.pooled else None]]
        ecm.frozen = _variances(earlier[None], ecm, modelled, signal)
        fit = ecm.maximise(cuts, ecm.frozen, self.tol)
        return describe(signal, modelled, ecm.cells, fit)

    def _optimum(
        self,
        signal: Signal,
        calibration: Calibration,
        earlier: dict[Any, Any],
        changepoints: Any = None,
    ) -> Segmentation:
        """``earlier`` remembers the optimum with other cells excluded."""
        if changepoints is not None:
            return self._refitted(signal, changepoints, earlier)
        ecm, modelled = self._prepare(signal, self.n_segments)
        if signal.fixed is not None:
            fixed = signal.fixed if self.pooled else signal.fixed[:, modelled]
            ecm.remainders.fixed = [np.flatnonzero(column) for column in fixed.T]
        ecm.warm_start = earlier.get(modelled.tobytes())
        unit, learnt = ecm.cells.noise_unit, calibration.attributes
        if calibration.penalty is not None:
            scale = (
                learnt["scale_"] if self.pooled else learnt["scale_"][modelled] / unit
            )
            ecm.penalty = calibration.penalty, np.clip(scale, 1e-9, 1e100)
        if "noise_std_" not in learnt:
            run = ecm.best()
        else:
            frozen = _variances(learnt, ecm, modelled, signal)
            pooled = calibration.settings.get("variances_of_blocks", False)
            run = ecm.best_under(frozen, freely_first=not pooled)
        earlier[modelled.tobytes()] = run.fit.changepoints, run.fit.variances
        if not run.converged:
            warn(
                f"ECM did not converge in {len(run.log_likelihoods)} iteration(s). "
                "Raise max_iter or tol.",
                ConvergenceWarning,
            )
        history = np.array(run.log_likelihoods) - ecm.cells.size * np.log(
            ecm.cells.unit
        )
        found = describe(signal, modelled, ecm.cells, run.fit)
        earlier[None] = found.attributes
        return found.with_attributes(
            log_likelihood_=float(history[-1]),
            log_likelihoods_=history,
            n_iter_=len(history),
        )

    def leave_whole(self, signal: Signal, calibration: Calibration) -> Segmentation:
        columns = [self.bind_cost(signal.column(j)) for j in range(signal.n_columns)]
        return Segmentation.side_by_side([cost.describe(NO_CHANGE) for cost in columns])

    def find_path(self, signal: Signal, max_segments: int) -> FullPath:
        self._check_room(signal, max_segments)
        ecm, modelled = self._prepare(signal, None)
        cells, fit = ecm.cells, ecm.best().fit
        sizes = np.arange(self.segment_range(signal)[0], max_segments + 1)
        joint = ecm.search(fit)
        totals = (sizes - signal.n_columns + len(modelled)).tolist()
        shared = [
            [part.changepoints for part in best] for best in joint.allocate(totals)
        ]
        costs = ecm.conditional_costs(fit, shared) * cells.noise_unit * cells.noise_unit
        changepoints = []
        for cuts in shared:
            by_column = dict(zip(modelled.tolist(), cuts * len(modelled), strict=False))
            changepoints.append(
                [by_column.get(j, NO_CHANGE) for j in range(signal.n_columns)]
            )
        path = SegmentationPath(
            sizes, changepoints, costs, gaussian_log_likelihoods(cells.signal, costs)
        )
        return path, lambda i: describe(
            signal, modelled, cells, ecm.maximise(shared[i], fit.variances, 1e-3)
        )

    def complexity(self, blocks: Sequence[Signal]) -> Complexity:
        # Differences would count the random effects as noise.
        noise, excess = [], []
        for block in blocks:
            ecm = self._prepare(block, None)[0]
            fit = ecm.best().fit
            noise.append(np.sqrt(fit.variances.noise) * ecm.cells.noise_unit)
            excess.append(ecm.excess(fit))
        size = 2 if self.cost == "trend" else 1
        common = float(positive(root_mean_square(np.concatenate(noise)[:, None]))[0])
        penalty = (2 + size) * log_rows(blocks) * float(np.mean(excess))
        return Complexity(size, 1, penalty, common)
