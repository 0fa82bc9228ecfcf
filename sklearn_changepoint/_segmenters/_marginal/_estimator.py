"""The estimator: its parameters, and the calibration and the solver that they give."""

from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np

from ..._calibration.frozen import Calibrated, Calibration
from ..._data.scales import centres
from ..._data.signal import Signal
from ..._estimator.fitting import fit_segmenter
from ..._estimator.preferences import Seasons
from ..._estimator.segmented import read_new
from ..._solvers.cleaning import searched_signal, segment
from ..._utils.parameters import COUNT, N_JOBS, NON_NEGATIVE, OUTLIERS, PERIOD, POSITIVE
from ..._utils.sklearn import StrOptions
from ..._utils.tasks import run_here, sharing_work
from ..._utils.typing import Array, Mapper
from ...base import BaseSegmenter
from ...costs._marginal import PRIOR_ODDS, marginal_model
from ...costs._penalties import log_rows
from ...costs._priors import GammaPrior, NormalPrior
from ._matching import match_noise
from ._priors import estimate_prior
from ._solver import MarginalSolver

UNLIKELY_LEVEL = 6.0  # standard deviations of the prior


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
        Minus the log prior odds of a change at a row. ``"auto"`` expects as many
        changes as the automatic calibration finds, or else is 0.6 log n. If the noise
        contradicts that answer, it moves until they agree, and ``"norm-a"`` takes its
        variance from the noise model.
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
    periods_ : list of float
        The length in rows of each season that was taken out, the strongest first.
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
        "period": PERIOD,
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
        period: Any = "auto",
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
        self.period = period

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
            One row per position, one column per series. NaN marks a missing cell.
        y : ignored
            Present for pipelines.
        positions : array-like of shape (n_samples,) or str, optional
            Numbers or times, which sort the rows. By default the index.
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

    def _accepted_inputs(self) -> set[str]:
        return {"positions"} | (set() if callable(self.prior) else {"sample_weight"})

    def check_input(self, signal: Signal) -> None:
        super().check_input(signal)
        if (self.n_segments or 1) > (self.max_segments or np.inf):
            raise ValueError(
                f"n_segments={self.n_segments} exceeds max_segments="
                f"{self.max_segments}. Give only one of them."
            )

    def _solver(self, calibration: Calibration) -> MarginalSolver:
        return MarginalSolver.of(
            self,
            calibration,
            cost=marginal_model(self.prior).without_prior,
            min_length=self.min_segment_length,
            prior=calibration.attributes.get("prior_", self.prior),
        )

    def _calibrate(
        self, blocks: Sequence[Signal], seasons: Seasons, run: Mapper
    ) -> Calibrated:
        if self.is_automatic() and not callable(self.prior):
            return match_noise(self._solver(Calibration()), blocks, seasons, run)
        return Calibrated(self._calibrate_for_paths(blocks, run))

    def _calibrate_for_paths(
        self, blocks: Sequence[Signal], run: Mapper = run_here
    ) -> Calibration:
        is_given = not isinstance(self.penalty, str)
        penalty = float(self.penalty) if is_given else PRIOR_ODDS * log_rows(blocks)
        # One of the priors needs a trial fit, under the penalty that will be used.
        used, length = penalty * self.penalty_scale, self.min_segment_length
        prior = estimate_prior(self.prior, blocks, used, length, run)
        return Calibration({"prior_": prior, "penalty_": penalty})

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

    def path_params(self, signal: Signal, max_segments: int) -> dict[str, Any]:
        return {} if self.max_segments is None else {"max_segments": None}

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
        axis = signal.axis
        with sharing_work(self.n_jobs):
            model, calibration, *_ = next(self._parts(signal))
            solver = model._solver(calibration)
            if not calibration._is_plain:
                signal = searched_signal(signal, segment(solver, signal))
            return axis.in_given_order(solver.probabilities(signal))
