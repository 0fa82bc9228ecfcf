"""Segmentation by maximum marginal likelihood."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar

import numpy as np

from .._calibration.frozen import Calibration
from .._data.blocks import bounds_of
from .._data.scales import moments_of, positive, safe_scale
from .._data.signal import Signal
from .._estimator.segmented import read_new
from .._search.fixed_size import best_of_size
from .._search.path import FullPath
from .._search.posterior import bounded_probabilities, free_probabilities
from .._search.search import Search
from .._search.segmentation import NO_CHANGE, Segmentation
from .._utils.parameters import COUNT, N_JOBS, NON_NEGATIVE, POSITIVE
from .._utils.sklearn import StrOptions
from .._utils.tasks import run_here
from .._utils.typing import Array, Mapper
from ..base import BaseSegmenter
from ..costs._marginal import PRIOR_ODDS, Marginal, marginal_cost
from ..costs._poisson import require_counts
from ..costs._prices import Complexity, log_rows
from ..costs._priors import GammaPrior, NormalPrior
from ..costs._searchable import Cost


def _mean_and_variance(blocks: Sequence[Signal]) -> tuple[Array, Array]:
    whole = blocks[0]
    if len(blocks) > 1:
        whole = Signal.of(np.concatenate([block.values for block in blocks]))
    unit = safe_scale(whole)
    (n,), _, (mean,), (rss,) = moments_of(whole, bounds_of([], whole.n_rows), unit)
    std = np.sqrt(rss / positive(n - 1)) * unit
    if (wrong := (std > 1e153) | ((std > 0) & (std < 1e-153))).any():
        raise ValueError(
            f"Column {blocks[0].names.tolist()[wrong.argmax()]!r} has deviation "
            f"{std[wrong][0]:.3g}, whose square float64 cannot hold. Rescale it."
        )
    return np.nan_to_num(mean), std**2


def _plain(values: Array) -> Any:
    return float(values[0]) if len(values) == 1 else values


class MarginalLikelihoodSegmenter(BaseSegmenter):
    """The segmentation with the greatest marginal likelihood, and its uncertainty.

    Each segment's parameters are integrated out under a prior (Du, Kao and Kou 2015).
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
        Minus the log prior odds of a change at a row. ``"auto"`` is 0.6 log n.
    penalty_scale : float, default=1.0
        Multiplies the penalty.
    min_segment_length : int, optional
        The least number of observed rows in a segment; by default 1.
    n_jobs : int, optional
        Threads for a path or a bounded number of segments; -1 uses every core.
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
        Posterior means; plain means with a callable.
    log_marginal_likelihood_ : float
        With all constants and without the penalty. Constant columns are left out.
    cost_ : float
        Minus ``log_marginal_likelihood_``.
    prior_ : NormalPrior, GammaPrior or callable
        The prior used.
    penalty_ : float
        The penalty used.
    n_features_in_ : int
        The number of columns seen in ``fit``.
    feature_names_in_ : ndarray of str
        Their names, if they were all strings.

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
    ) -> None:
        self.n_segments = n_segments
        self.prior = prior
        self.max_segments = max_segments
        self.penalty = penalty
        self.penalty_scale = penalty_scale
        self.min_segment_length = min_segment_length
        self.n_jobs = n_jobs
        self.verbose = verbose

    def _penalty(self, blocks: Sequence[Signal]) -> float:
        base = (
            PRIOR_ODDS * log_rows(blocks)
            if self.penalty == "auto"
            else float(self.penalty)
        )
        return base * self.penalty_scale

    def _prior(self, blocks: Sequence[Signal], run: Mapper) -> Any:
        """Return the prior, estimated as in the paper if it is named."""
        if not isinstance(self.prior, str):
            return self.prior
        mean, variance = _mean_and_variance(blocks)
        if self.prior == "pois-p":
            for block in blocks:
                require_counts(block)
            rate = 1 / positive(2 * variance)
            return GammaPrior(_plain(mean * rate * (variance > 0)), _plain(rate))
        factor = 2.5 if self.prior == "norm-b" else 1.0
        prior = NormalPrior(_plain(mean), 0.5, 3.0, _plain(factor * variance))
        if self.prior != "norm-c":
            return prior
        first = partial(
            self._within_variances, prior=prior, penalty=self._penalty(blocks)
        )
        within = np.concatenate(run(first, blocks))
        tau = np.nansum(within, axis=0) / positive((~np.isnan(within)).sum(axis=0))
        tau = np.where(tau > 0, tau, 1e-6 * variance)  # no noise at all
        kappa = positive(5 / 12 * tau / positive(variance))
        return NormalPrior(_plain(mean), _plain(kappa), 3.0, _plain(0.6 * tau))

    def _within_variances(self, signal: Signal, prior: Any, penalty: float) -> Array:
        """Return each segment's sample variance; NaN if it has one value."""
        found = self._search(self._model(signal, prior)).penalised(penalty)
        bounds, unit = bounds_of(found.changepoints, signal.n_rows), safe_scale(signal)
        n, _, _, rss = moments_of(signal, bounds, unit)
        return rss / np.where(n > 1, n - 1, np.nan) * unit * unit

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
        return Calibration(
            {"prior_": self._prior(blocks, run), "penalty_": self._penalty(blocks)}
        )

    def get_cost(self) -> Cost:
        return marginal_cost(self.prior)

    def _model(self, signal: Signal, prior: Any) -> Marginal:
        return marginal_cost(prior).bind(signal, self.min_segment_length)

    def _search(self, model: Cost) -> Search:
        model.signal.check_room(1, model.min_segment_length)
        return replace(model.search(), verbose=self.verbose)

    def segment(self, signal: Signal, calibration: Calibration) -> Segmentation:
        model = self._model(signal, calibration.attributes["prior_"])
        penalty = calibration.penalty
        search = self._search(model)
        if self.n_segments is not None:
            guess = PRIOR_ODDS * np.log(search.n_rows)
            changepoints = best_of_size(
                search, int(self.n_segments), guess, self.n_jobs
            )
        elif not model.used.any():
            changepoints = NO_CHANGE
        else:
            best = search.penalised(penalty)
            if self.max_segments is not None and best.n_segments > self.max_segments:
                path = search.path(int(self.max_segments), self.n_jobs)
                best = min(path, key=lambda x: x.cost + penalty * x.n_segments)
            changepoints = best.changepoints
        found = model.describe(changepoints)
        return found.with_attributes(log_marginal_likelihood_=-found.cost)

    def segment_range(self, signal: Signal) -> tuple[int, int]:
        return 1, signal.capacity(self.min_segment_length or 1)

    def leave_whole(self, signal: Signal, calibration: Calibration) -> Segmentation:
        prior = calibration.attributes.get("prior_", self.prior)
        if isinstance(prior, str):  # no block was long enough to estimate it from
            prior = self._prior([signal], lambda *_: [np.empty((0, signal.n_columns))])
        return self._model(signal, prior).describe(NO_CHANGE)

    def find_path(self, signal: Signal, max_segments: int) -> FullPath:
        model = self._model(signal, self._prior([signal], run_here))
        optima = self._search(model).path(max_segments, self.n_jobs)
        changepoints = [optimum.changepoints for optimum in optima]
        return model.path(changepoints, self.path_params(signal, max_segments))

    def path_params(self, signal: Signal, max_segments: int) -> dict[str, Any]:
        return {} if self.max_segments is None else {"max_segments": None}

    def complexity(self, blocks: Sequence[Signal]) -> Complexity:
        # The parameters are integrated out, so a change pays only for its place.
        size = self.get_cost().n_parameters * blocks[0].n_columns
        return Complexity(size, 0, 2 * PRIOR_ODDS * log_rows(blocks))

    def changepoint_probabilities(self, X: Any, *, positions: Any = None) -> Array:
        """Return each row's posterior probability of starting a segment.

        Sums over every segmentation that ``n_segments``, ``max_segments`` and
        ``min_segment_length`` allow, under the fitted prior and penalty. Time grows
        as the rows times the length of a segment, so quadratically if nothing
        changes. Memory is linear, times the bound on the segments if there is one.

        Parameters
        ----------
        X : array-like of shape (n_samples,) or (n_samples, n_features)
            Any number of rows, with the columns seen in ``fit``.
        positions : array-like, optional
            As in ``fit``.

        Returns
        -------
        ndarray of shape (n_samples,)
            0 for the first row and for missing rows. Neglected terms change no
            probability by more than 1e-8.

        Examples
        --------
        >>> from sklearn_changepoint import MarginalLikelihoodSegmenter
        >>> y = [0, 1, 0, 9, 8, 9]
        >>> model = MarginalLikelihoodSegmenter(n_segments=2).fit(y)
        >>> float(model.changepoint_probabilities(y).sum().round(6))
        1.0
        """
        signal = read_new(self, X, to_segment=True, positions=positions)
        return self.as_fitted()._probabilities(signal, self.calibration_)

    def _probabilities(self, signal: Signal, calibration: Calibration) -> Array:
        model = self._model(signal, calibration.attributes["prior_"])
        forward, backward = self._search(model), self._search(model.backwards())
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
