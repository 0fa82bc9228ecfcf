"""Segmentation by maximum marginal likelihood."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar

import numpy as np

from .._calibration.automatic import calibrate
from .._calibration.cleaning import exact_optima, segment_cleanly, unsearched_cells
from .._calibration.frozen import Calibration
from .._calibration.local_noise import FEW_ROWS
from .._calibration.outliers import without_cells
from .._data.scales import centres
from .._data.signal import Signal
from .._data.units import typical_weight
from .._estimator.fitting import fit_segmenter, with_params
from .._estimator.segmented import read_new
from .._search.blocks import penalty_for_count
from .._search.fixed_size import best_of_size
from .._search.path import FullPath
from .._search.posterior import bounded_probabilities, free_probabilities
from .._search.search import Search
from .._search.segmentation import NO_CHANGE, Segmentation
from .._utils.parameters import COUNT, N_JOBS, NON_NEGATIVE, OUTLIERS, POSITIVE
from .._utils.sklearn import StrOptions
from .._utils.tasks import run_here, sharing_work
from .._utils.typing import Array, Mapper
from ..base import BaseSegmenter
from ..costs._marginal import PRIOR_ODDS, Marginal, marginal_cost
from ..costs._mean_variance import MeanVariance
from ..costs._penalties import Complexity, log_rows
from ..costs._priors import GammaPrior, NormalPrior
from ..costs._searchable import Cost
from ._marginal_priors import estimate_prior, prior_from_noise

UNLIKELY_LEVEL = 6.0  # standard deviations of the prior


def _varies(blocks: Sequence[Signal]) -> Array:
    """Mark the columns that are not constant in every block."""
    ends = ((np.fmin.reduce(b.values), np.fmax.reduce(b.values)) for b in blocks)
    return np.any([low < high for low, high in ends], axis=0)


class MarginalLikelihoodSegmenter(BaseSegmenter):
    """The segmentation with the greatest marginal likelihood, and its uncertainty.

    Each segment's parameters are integrated out under a prior (Du, Kao and Kou 2016).
    Columns are independent given their shared change points.

    The default differs from the paper, whose estimator (``penalty=0``) has no prior
    on the number of changes and so finds many in pure noise.

    Parameters
    ----------
    n_segments : int, optional
        The exact number of segments. By default it is free.
    prior : {"norm-a", "norm-b", "norm-c", "pois-p"}, NormalPrior, GammaPrior or \
callable, default="norm-a"
        The names are the paper's priors, estimated from the data: ``"norm-b"`` finds
        fewer changes than ``"norm-a"``, ``"norm-c"`` finds more, and ``"pois-p"`` is
        for counts. A callable takes a segment's rows as a 2-D array and returns
        their log marginal likelihood.
    max_segments : int, optional
        A bound on the number of segments.
    penalty : "auto" or float, default="auto"
        Minus the log prior odds of a change at a row. ``"auto"`` is 0.6 log n,
        unless the noise contradicts the answer. It then moves until the answer is that
        of the noise model, and ``"norm-a"`` takes its variance from that model.
    penalty_scale : float, default=1.0
        Multiplies the penalty.
    min_segment_length : int, optional
        The least number of observed rows in a segment; by default 1.
    n_jobs : int, optional
        Threads for a path, a bounded number of segments or the probabilities; -1 uses
        every core.
    verbose : bool, default=False
        Show progress bars.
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
        Posterior means; plain means with a callable.
    log_marginal_likelihood_ : float
        With all constants and without the penalty. Constant columns are left out.
    cost_ : float
        Minus ``log_marginal_likelihood_``.
    prior_ : NormalPrior, GammaPrior or callable
        The prior used.
    penalty_ : float
        The penalty used.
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

    References
    ----------
    :cite:t:`du2016`.

    Examples
    --------
    >>> from sklearn_changepoint import MarginalLikelihoodSegmenter
    >>> from sklearn_changepoint.datasets import load_nile
    >>> flow = load_nile()
    >>> model = MarginalLikelihoodSegmenter().fit(flow)
    >>> model.changepoints_
    array([28])
    >>> int(model.changepoint_probabilities(flow).argmax())
    28
    """

    _parameter_constraints: ClassVar[dict[str, Any]] = {
        "n_segments": [COUNT, None],
        "prior": [
            StrOptions({"norm-a", "norm-b", "norm-c", "pois-p"}),
            NormalPrior,
            GammaPrior,
            callable,
        ],
        "max_segments": [COUNT, None],
        "penalty": [StrOptions({"auto"}), NON_NEGATIVE],
        "penalty_scale": [POSITIVE],
        "min_segment_length": [COUNT, None],
        "n_jobs": N_JOBS,
        "verbose": ["verbose"],
        "outliers": OUTLIERS,
    }

    def __init__(
        self,
        n_segments: int | None = None,
        *,
        prior: Any = "norm-a",
        max_segments: int | None = None,
        penalty: str | float = "auto",
        penalty_scale: float = 1.0,
        min_segment_length: int | None = None,
        n_jobs: int | None = None,
        verbose: bool = False,
        outliers: str = "auto",
    ) -> None:
        self.n_segments = n_segments
        self.prior = prior
        self.max_segments = max_segments
        self.penalty = penalty
        self.penalty_scale = penalty_scale
        self.min_segment_length = min_segment_length
        self.n_jobs = n_jobs
        self.verbose = verbose
        self.outliers = outliers

    def fit(
        self,
        X: Any,
        y: Any = None,
        *,
        positions: Any = None,
        sample_weight: Any = None,
        **misplaced: Any,
    ) -> "MarginalLikelihoodSegmenter":
        """Estimate the prior on ``X`` and segment it.

        Parameters
        ----------
        X : array-like of shape (n_samples,) or (n_samples, n_features)
            Rows in order, one column per series. NaN marks a missing cell.
        y : ignored
            Present for pipelines.
        positions : array-like of shape (n_samples,) or str, optional
            Sorted numbers or times. By default a sorted index, else row numbers.
            Like each keyword, it may name a column of ``X``, which is then no series.
        sample_weight : array-like of shape (n_samples,), optional
            Divides the variance of each row; for counts, the exposure of each rate.
            A row of weight 0 is missing.
        **misplaced : dict
            Refused, with the name of the estimator that takes them.

        Returns
        -------
        self
            The fitted estimator.
        """
        inputs = {"positions": positions, "sample_weight": sample_weight}
        return fit_segmenter(self, X, y, misplaced, **inputs)

    def accepted_inputs(self) -> set[str]:
        return {"positions"} | (set() if callable(self.prior) else {"sample_weight"})

    def _penalty(self, blocks: Sequence[Signal]) -> float:
        base = (
            PRIOR_ODDS * log_rows(blocks)
            if self.penalty == "auto"
            else float(self.penalty)
        )
        return base * self.penalty_scale

    def calibrate(
        self, blocks: Sequence[Signal], run: Mapper = run_here
    ) -> Calibration:
        if (
            self.n_segments
            and self.max_segments
            and self.n_segments > self.max_segments
        ):
            raise ValueError(
                f"n_segments={self.n_segments} exceeds max_segments="
                f"{self.max_segments}. Give only one of them."
            )
        penalty = self._penalty(blocks)
        if not self.is_automatic() or callable(self.prior):
            return Calibration(
                {"prior_": self._prior(blocks, penalty, run), "penalty_": penalty}
            )
        found = self._match_noise(blocks, run)
        if self.penalty_scale == 1 and self.outliers == "auto":
            return found
        shown = {**found.attributes, "penalty_": found.penalty * self.penalty_scale}
        rule = found.outlier_rule if self.outliers == "auto" else None
        found = replace(found, outlier_rule=rule, penalty_scale=self.penalty_scale)
        return replace(found, attributes=shown, found=None)

    def _prior(self, blocks: Sequence[Signal], penalty: float, run: Mapper) -> Any:
        return estimate_prior(self.prior, blocks, penalty, self.min_segment_length, run)

    def _match_noise(self, blocks: Sequence[Signal], run: Mapper) -> Calibration:
        """Keep the paper's prior and 0.6 log n, unless the noise contradicts them."""
        costs = [self._plain_cost(block) for block in blocks]
        plain = calibrate(costs)
        expected = exact_optima(costs, run, plain)
        n_changes = sum(part.n_segments - 1 for part in expected)
        noise = plain.noise
        cleaned = [
            without_cells(b, unsearched_cells(part))
            for b, part in zip(blocks, expected, strict=True)
        ]
        penalty = PRIOR_ODDS * log_rows(blocks)
        # Rare events may be all that varies, and the prior must allow for them.
        fitted = [
            without_cells(b, part.outliers)
            for b, part in zip(blocks, expected, strict=True)
        ]
        has_tail = any(len(part.attributes["ignored_cells_"]) for part in expected)
        loses_all = has_tail and np.any(_varies(fitted) & ~_varies(cleaned))
        prior = self._prior(fitted if loses_all else cleaned, penalty, run)

        def calibration() -> Calibration:
            shown = {"prior_": prior, "penalty_": penalty, "noise_model_": noise}
            return replace(plain, attributes=shown, found=None)

        found = run(partial(self._unbounded, calibration=calibration()), blocks)
        excess = sum(part.n_segments - 1 for part in found) - n_changes
        is_default = isinstance(self.prior, str) and self.prior == "norm-a"
        is_as_modelled = sum(b.n_observed for b in blocks) <= FEW_ROWS or (
            noise.is_plain() and (not costs[0].least_noise or noise.scale.max() < 1.2)
        )
        if excess > 0 and np.any(
            noise.tails == "uneven"
        ):  # this model sees variances too
            spreads = [MeanVariance().bind(block) for block in cleaned]
            others = exact_optima(spreads, run, calibrate(spreads))
            if sum(part.n_segments - 1 for part in others) >= n_changes + excess:
                excess = 0
        if abs(excess) <= n_changes / 50 or not (
            is_default or (excess > 0 and not is_as_modelled)
        ):
            return replace(
                calibration(), found=found if self.max_segments is None else None
            )
        if is_default:
            prior = prior_from_noise(prior, noise, sum(b.n_observed for b in blocks))
            # Half the penalty on the RSS, less what a level's own prior charges.
            ratio = np.mean((plain.attributes["scale_"] / noise.scale) ** 2)
            penalty = max(
                ratio * plain.penalty / 2
                - np.sum(
                    np.log1p(10 * typical_weight(blocks) / np.asarray(prior.kappa))
                )
                / 2,
                penalty / 2,
            )
        searches = [
            self._model(block, prior)
            .search()
            .keeping(part.attributes["fixed_changes_"])
            for block, part in zip(cleaned, expected, strict=True)
        ]
        penalty, _ = penalty_for_count(
            lambda tried: [search.solve(tried).changepoints for search in searches],
            n_changes,
            max(float(penalty), 0.1),
        )
        return calibration()

    def _plain_cost(self, signal: Signal) -> Cost:
        """Return the cost of the same changes without a prior, bound to a signal."""
        return self.get_cost().without_prior().bind(signal, self.min_segment_length)

    def get_cost(self) -> Marginal:
        return marginal_cost(self.prior)

    def _model(self, signal: Signal, prior: Any) -> Marginal:
        return marginal_cost(prior).bind(signal, self.min_segment_length)

    def _search(self, model: Cost) -> Search:
        model.signal.check_room(1, model.min_segment_length)
        search = replace(model.search(), verbose=self.verbose)
        return search.keeping(model.signal.fixed_rows)

    def _is_unsuited(self, calibration: Calibration, blocks: Sequence[Signal]) -> bool:
        prior = calibration.attributes.get("prior_")
        if calibration.spread is not None and isinstance(prior, NormalPrior):
            # A level that the prior all but rules out would pass for a large variance.
            distances = np.abs(centres(blocks[0].values) - prior.mean)
            reach = np.sqrt(np.asarray(prior.variance) / prior.kappa)
            if np.any(
                (distances > UNLIKELY_LEVEL * reach) & (blocks[0].column_counts > 0)
            ):
                return True
        return super()._is_unsuited(calibration, blocks)

    def _unbounded(self, signal: Signal, calibration: Calibration) -> Segmentation:
        return with_params(self, {"max_segments": None}).segment(signal, calibration)

    def segment(self, signal: Signal, calibration: Calibration) -> Segmentation:
        optimise = partial(self._optimum, calibration=calibration)
        if calibration.is_plain:
            return optimise(signal)
        return segment_cleanly(self._plain_cost(signal), calibration, optimise)

    def _optimum(
        self,
        signal: Signal,
        calibration: Calibration,
        changepoints: Array | None = None,
    ) -> Segmentation:
        model = self._model(signal, calibration.attributes["prior_"])
        if changepoints is None:
            changepoints = self._best_changes(model, calibration.penalty)
        found = model.describe(changepoints)
        return found.with_attributes(log_marginal_likelihood_=-found.cost)

    def _best_changes(self, model: Marginal, penalty: float) -> Array:
        search = self._search(model)
        if self.n_segments is not None:
            guess = PRIOR_ODDS * np.log(search.n_rows)
            return best_of_size(search, int(self.n_segments), guess, self.n_jobs)
        if not model.used.any():
            return NO_CHANGE
        best = search.penalised(penalty)
        if self.max_segments is not None and best.n_segments > self.max_segments:
            path = search.path(int(self.max_segments), self.n_jobs)
            best = min(path, key=lambda x: x.cost + penalty * x.n_segments)
        return best.changepoints

    def segment_range(self, signal: Signal) -> tuple[int, int]:
        return 1, signal.capacity(self.min_segment_length or 1)

    def leave_whole(self, signal: Signal, calibration: Calibration) -> Segmentation:
        prior = calibration.attributes.get("prior_", self.prior)
        if isinstance(prior, str):  # no block was long enough to estimate it from
            prior = self._prior(
                [signal], 0.0, lambda *_: [np.empty((0, signal.n_columns))]
            )
        return self._model(signal, prior).describe(NO_CHANGE)

    def find_path(self, signal: Signal, max_segments: int) -> FullPath:
        model = self._model(
            signal, self._prior([signal], self._penalty([signal]), run_here)
        )
        optima = self._search(model).path(max_segments, self.n_jobs)
        changepoints = [optimum.changepoints for optimum in optima]
        return model.path(changepoints, self.path_params(signal, max_segments))

    def path_params(self, signal: Signal, max_segments: int) -> dict[str, Any]:
        return {} if self.max_segments is None else {"max_segments": None}

    def complexity(self, blocks: Sequence[Signal]) -> Complexity:
        # The parameters are integrated out, so a change is penalised only for its
        # place.
        size = self.get_cost().n_parameters * blocks[0].n_columns
        return Complexity(size, 0, 2 * PRIOR_ODDS * log_rows(blocks))

    def changepoint_probabilities(
        self, X: Any, *, positions: Any = None, sample_weight: Any = None
    ) -> Array:
        """Return each row's posterior probability of starting a segment.

        Sums over every segmentation that ``n_segments``, ``max_segments`` and
        ``min_segment_length`` allow, under the fitted prior and penalty. Time and
        memory are about linear in the rows, times the bound on the segments if there
        is one.

        Parameters
        ----------
        X : array-like of shape (n_samples,) or (n_samples, n_features)
            Any number of rows, with the columns seen in ``fit``.
        positions, sample_weight : array-like, optional
            As in ``fit``.

        Returns
        -------
        ndarray of shape (n_samples,)
            0 for the first row and for missing rows. Up to 5000 rows, each is within
            1e-8. Beyond, faint and distant terms are merged, until the sums from both
            ends agree well enough for an error below 1e-3.

        Examples
        --------
        >>> from sklearn_changepoint import MarginalLikelihoodSegmenter
        >>> y = [0, 1, 0, 9, 8, 9]
        >>> model = MarginalLikelihoodSegmenter(n_segments=2).fit(y)
        >>> float(model.changepoint_probabilities(y).sum().round(6))
        1.0
        """
        signal = read_new(
            self, X, to_segment=True, positions=positions, sample_weight=sample_weight
        )
        with sharing_work(self.n_jobs):
            return self.as_fitted()._probabilities(signal, self.calibration_)

    def _probabilities(self, signal: Signal, calibration: Calibration) -> Array:
        if self._is_unsuited(calibration, [signal]):
            calibration = self.calibrate([signal])
        if not calibration.is_plain:
            found = self.segment(signal, calibration)
            signal = without_cells(signal, unsearched_cells(found))
        model = self._model(signal, calibration.attributes["prior_"])
        forward = self._search(model)
        backward = self._search(model.backwards())
        signal.check_room(self.n_segments or 1, forward.min_length)
        limit = self.n_segments or self.max_segments or forward.n_rows
        probabilities = np.zeros(signal.n_rows)
        if self.n_segments or (model.used.any() and limit < forward.n_rows):
            exactly = self.n_segments is not None
            penalty = 0.0 if exactly else calibration.penalty
            inner = bounded_probabilities(
                forward, backward, penalty, int(limit), exactly
            )
        elif model.used.any():
            inner = free_probabilities(forward, backward, calibration.penalty)
        else:
            return probabilities
        np.add.at(probabilities, signal.first_rows(np.arange(1, forward.n_rows)), inner)
        return np.minimum(probabilities, 1.0)
