"""Exact segmentation by dynamic programming: the parameters, and their calibration.

The search itself is ``_solvers/exact.py``.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar

import numpy as np

from .._calibration.automatic import Choice, calibrate
from .._calibration.frozen import Calibrated, Calibration
from .._calibration.independent import bic_calibration
from .._calibration.season_search import find_seasons
from .._calibration.seasons import Season
from .._calibration.selection import headed_by, table_of
from .._calibration.views import remove_first_components
from .._data.reading import read_signal
from .._data.signal import Signal
from .._estimator.fitting import fit_segmenter, keywords, with_params
from .._estimator.preferences import Seasons
from .._search.penalties import PenaltyPath
from .._search.segmentation import Segmentation
from .._solvers.cleaning import segment
from .._solvers.covariates import without_effects, without_first_effects
from .._solvers.exact import ExactSolver
from .._solvers.known_changes import check_known, with_known
from .._solvers.monotone import SIGNS
from .._utils.parameters import COUNT, N_JOBS, NON_NEGATIVE, OUTLIERS, PERIOD, POSITIVE
from .._utils.sklearn import StrOptions
from .._utils.tasks import run_here
from .._utils.typing import Mapper
from ..base import BaseSegmenter
from ..costs._bound import BoundCost
from ..costs._cost import Cost
from ..costs._names import COST, as_cost
from ._dp_checks import check_against_cost, refuse_min_jump


class DPSegmenter(BaseSegmenter):
    """The exact best segmentation, with change points shared by all columns.

    Minimises the sum of the segments' costs, either over ``n_segments`` segments or
    with ``penalty`` added for each change.

    Parameters
    ----------
    n_segments : int, optional
        The number of segments. By default the penalty decides.
    cost : str, BaseCost or callable, optional
        What changes: any cost of :mod:`~sklearn_changepoint.costs`, or its name. The
        default is ``"mean"``, except that an automatic fit of a series that drifts may
        take ``"trend"``; ``cost_name_`` says which.
        ``"auto"`` chooses among ``"mean"``, ``"trend"``, ``"meanvar"``, ``"ar"``,
        ``"covariance"``, ``"poisson"``, ``"binomial"`` and ``"gamma"``. A callable
        takes a segment's rows as a 2-D array and returns their cost. It is called for
        every possible segment.
    penalty : {"auto", "bic"} or float, default="auto"
        What each change adds to the cost. ``"auto"`` lets a criterion that was trained
        on simulated series choose among the optima of all penalties, and ``"bic"``
        takes the noise as independent and Gaussian; neither depends on the columns'
        units. A number is in the units of the cost.
    penalty_scale : float, default=1.0
        Multiplies the penalty. Larger values give fewer changes.
    min_segment_length : int, optional
        The least number of observed rows in a segment. By default, the number of
        parameters that the cost fits to a column.
    n_jobs : int, optional
        Threads for a long series; -1 uses every core. The answer is the same.
    verbose : bool, default=False
        Show progress bars.
    outliers : {"auto", "keep"}, default="auto"
        When the number of changes is automatic, ``"auto"`` excludes outliers: they make
        no segments, hide no changes and enter no means. The rank, kernel and waveform
        costs exclude none. ``"keep"`` fits every cell, but the penalty is still chosen
        without the outliers.
    period : "auto", float, list of float or None, default="auto"
        The length in rows of each season. A seasonal component is taken out as a
        covariate's effect is. When the number of changes is automatic, ``"auto"`` finds
        up to three: any of at most 12 rows, the day, week and year of dated rows, and
        smooth ones of any length that repeat at least three times. Only the costs
        ``"mean"``, ``"trend"``, ``"broken_line"``, ``"regression"`` and ``"auto"``
        take seasons.
    min_jump : float or array-like of shape (n_features,), default=0.0
        The least difference between neighbouring levels that is reported, in the units
        of ``X``; any one column may reach it. After the search, levels that are closer
        are merged, so the result is no exact optimum.
    monotonic : {"increasing", "decreasing"}, optional
        The only way in which levels may move. This takes one column, and the cost
        ``"mean"``, ``"poisson"``, ``"binomial"`` or ``"gamma"``.
    known_changes : array-like, optional
        Positions at which a segment must begin, such as the date of a law; row numbers
        if ``X`` has no positions. Each falls to the first row at or past it. The rest
        is the exact optimum, and ``n_segments`` counts their segments too. They cannot
        be combined with ``monotonic`` or a broken line.

    Attributes
    ----------
    changepoints_ : ndarray of int
        The first row of each segment but the first, once the rows are sorted.
    n_segments_ : int
        The number of segments.
    labels_ : ndarray of shape (n_samples,)
        The segment of each row.
    segment_means_ : ndarray of shape (n_segments, n_features)
        The mean of each segment; NaN where a column has no value in it.
    cost_ : float
        The cost in the units of ``X``, without the penalty. Outliers that were excluded
        add nothing, and seasons and covariates' effects are taken out first.
    cost_name_ : str or None
        The name of the cost used; None for one of your own.
    cost_params_ : dict
        Its settings, such as a threshold, with those chosen from the data.
    scale_ : ndarray of shape (n_features,)
        What each column is divided by. Among the segmentations that have the
        ``fixed_changes_``, the fit is the optimum under ``penalty_`` for
        ``X / scale_``, less its ``outlier_cells_``, ``ignored_cells_`` and seasons.
    penalty_ : float or None
        The penalty used; None with ``n_segments``.
    coef_ : ndarray of shape (q,), or (n_features, q) for several columns
        The coefficients of the covariates that are constant: all of them for
        ``"mean"``, ``"trend"`` and ``"broken_line"``, and those that
        ``Regression(constant=...)`` names. They are the best of several local optima.
    outlier_cells_ : ndarray of shape (n_outliers, 2)
        The row and the column of each cell that stands apart from the distribution,
        and enters no mean.
    ignored_cells_ : ndarray of shape (n_ignored, 2)
        The cells that the search left out but the means include: the far tail of
        skewed values, and the repeats of held readings.
    fixed_changes_ : ndarray of int
        Those of ``changepoints_`` that were known, or that the rows around them made
        certain, and that the search therefore took as given.
    noise_model_ : NoiseModel or None
        The noise that an automatic choice allowed for; it prints in a line.
    candidates_ : dict or None
        If the number of changes is automatic, the ten or fewer best distinct answers,
        best first, ready for ``pandas.DataFrame``: ``n_segments``, ``changepoints``,
        ``cost_name``, ``penalty`` and ``score``. The first is the fit. The others are
        as the criterion saw them, before ``min_jump`` and ``monotonic`` apply.
    periods_ : list of float
        The length in rows of each season that was taken out, the strongest first.
    period_ : int or None
        The first of those, rounded.
    knots_ : ndarray
        After a broken line, the positions at which it bends.
    n_features_in_ : int
        The number of columns seen in ``fit``.
    feature_names_in_ : ndarray of str
        Their names, if they were all strings.

    See Also
    --------
    MarginalLikelihoodSegmenter : A posterior probability for each change.
    AnomalySegmenter : Stretches that leave a baseline and return.
    sklearn_changepoint.compose.BlockwiseSegmenter : Many series, or many blocks.

    References
    ----------
    :cite:t:`auger1989`, :cite:t:`jackson2005` and :cite:t:`lavielle2005`.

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
        "cost": [*COST, StrOptions({"auto"}), None],
        "penalty": [StrOptions({"auto", "bic"}), NON_NEGATIVE],
        "penalty_scale": [POSITIVE],
        "min_segment_length": [COUNT, None],
        "n_jobs": N_JOBS,
        "verbose": ["verbose"],
        "outliers": OUTLIERS,
        "period": PERIOD,
        "min_jump": [NON_NEGATIVE, "array-like"],
        "monotonic": [StrOptions(set(SIGNS)), None],
        "known_changes": "no_validation",
    }

    def __init__(
        self,
        n_segments: int | None = None,
        *,
        cost: Any = None,
        penalty: str | float = "auto",
        penalty_scale: float = 1.0,
        min_segment_length: int | None = None,
        n_jobs: int | None = None,
        verbose: bool = False,
        outliers: str = "auto",
        period: Any = "auto",
        min_jump: Any = 0.0,
        monotonic: str | None = None,
        known_changes: Any = None,
    ) -> None:
        self.n_segments = n_segments
        self.cost = cost
        self.penalty = penalty
        self.penalty_scale = penalty_scale
        self.min_segment_length = min_segment_length
        self.n_jobs = n_jobs
        self.verbose = verbose
        self.outliers = outliers
        self.period = period
        self.min_jump = min_jump
        self.monotonic = monotonic
        self.known_changes = known_changes

    def fit(
        self,
        X: Any,
        y: Any = None,
        *,
        positions: Any = None,
        sample_weight: Any = None,
        covariates: Any = None,
        **misplaced: Any,
    ) -> "DPSegmenter":
        """Calibrate the penalty on ``X`` and segment it.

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
            Multiplies each row's term of the cost. A row of weight 0 is missing.
        covariates : array-like of shape (n_samples, q), optional
            Their coefficients change with ``cost="regression"``, and are constant
            with ``"mean"``, ``"trend"`` and ``"broken_line"``. A row with one missing
            is missing.
        **misplaced : dict
            Refused, with the name of the estimator that takes them.

        Returns
        -------
        self
            The fitted estimator.
        """
        inputs = keywords(positions, covariates, sample_weight)
        return fit_segmenter(self, X, y, misplaced, **inputs)

    @property
    def _chooses_cost(self) -> bool:
        return isinstance(self.cost, str) and self.cost == "auto"

    @property
    def _has_min_jump(self) -> bool:
        jump = self.min_jump
        return bool(jump if isinstance(jump, float) else np.count_nonzero(jump))

    def _cost(self, chosen_name: str | None = None) -> Cost:
        """Return the cost that was given, or else the one chosen, or else the mean."""
        is_open = self.cost is None or self._chooses_cost
        return as_cost(chosen_name or "mean") if is_open else as_cost(self.cost)

    def _solver(self, calibration: Calibration) -> ExactSolver:
        learnt = calibration.attributes
        return ExactSolver.of(
            self,
            calibration,
            cost=self._cost(learnt.get("cost_name_")),
            cost_settings=learnt.get("cost_params_"),
            min_length=calibration.settings.get("min_length", self.min_segment_length),
            min_jump=self.min_jump if self._has_min_jump else None,
        )

    def _accepted_inputs(self) -> set[str]:
        tags = self._cost()._tags
        takes = {"sample_weight": tags.takes_weights, "covariates": tags.covariate_role}
        return {"positions", *(name for name in takes if takes[name])}

    def check_input(self, signal: Signal) -> None:
        super().check_input(signal)
        check_against_cost(self, self._cost()._tags, signal)

    def _check_training(self, signal: Signal) -> None:
        if self.known_changes is not None:
            cost = self._cost()._bind(signal, self.min_segment_length)
            check_known(self.known_changes, cost.searched, cost.min_segment_length)

    def segment_range(self, signal: Signal) -> tuple[int, int]:
        seasons = self._seasons([signal]) if self.monotonic else None
        solver = self._solver(Calibration(seasons=seasons or ()))
        if self._chooses_cost and self.known_changes is None:
            # Choosing is too slow here, so a segment is taken to need two rows.
            most = signal.capacity(self.min_segment_length or 2)
            return 1, max(most, min(signal.n_observed, 1))
        return solver.segment_range(signal)

    def _calibrate_for_paths(self, blocks: Sequence[Signal]) -> Calibration:
        if self._chooses_cost:
            choice = self._choose(blocks, self._seasons(blocks), run_here)
            name, settings = choice.cost.tags.name, choice.cost_settings
        else:
            cost = self._cost()
            name, settings = cost._tags.name, cost._settings(blocks)
        return Calibration({"cost_name_": name, "cost_params_": settings})

    def _calibrate(
        self, blocks: Sequence[Signal], seasons: Seasons, run: Mapper
    ) -> Calibrated:
        if not self.is_automatic():
            return Calibrated(self._calibrate_as_given(blocks, seasons or ()))
        blocks = [with_known(self.known_changes, block) for block in blocks]
        choice = self._choose(blocks, seasons, run)
        calibration = _calibration_of(choice)
        # The criterion saw neither the constraints nor the final coefficients.
        is_final = not (self._has_min_jump or self.monotonic)
        is_final &= not self._solver(calibration).has_effects(blocks[0])
        return Calibrated(calibration, choice.segmentations(run) if is_final else None)

    def _calibrate_as_given(
        self, blocks: Sequence[Signal], seasons: tuple[Season, ...]
    ) -> Calibration:
        """Calibrate for a given number of segments, a given penalty, or BIC."""
        calibration = self._calibrate_for_paths(blocks)
        shown: Any = {"scale_": np.ones(blocks[0].n_columns), "penalty_": None}
        if self.n_segments is None and not isinstance(self.penalty, str):
            shown["penalty_"] = float(self.penalty)
        elif self.n_segments is None:
            solver = self._solver(replace(calibration, seasons=seasons))
            costs = [solver.bind(solver.adjusted(block)) for block in blocks]
            shown = bic_calibration(remove_first_components(costs, seasons)).attributes
        return Calibration({**calibration.attributes, **shown, "candidates_": None})

    def _choose(
        self, blocks: Sequence[Signal], seasons: Seasons, run: Mapper
    ) -> Choice:
        """Let the learned criterion choose the penalty, and perhaps the cost."""
        cost = self._cost()
        solver = ExactSolver(cost=cost, cost_settings=cost._settings(blocks))
        has_effects = solver.has_effects(blocks[0])
        competitors = "none"
        if self._chooses_cost:
            competitors = "lines" if has_effects else "all"
        elif self.cost is None and not (self._has_min_jump or self.monotonic):
            competitors = "drift"
        min_length = self.min_segment_length
        solver = replace(solver, min_length=min_length)
        costs = [solver.bind(solver.adjusted(block)) for block in blocks]
        lengths = list(filter(None, (each.automatic_length() for each in costs)))
        if min_length is None and lengths:
            min_length = min(lengths)
            costs = [each.rebind(each.signal, min_length) for each in costs]
        choose = partial(
            calibrate,
            competitors=competitors,
            min_length=min_length,
            verbose=self.verbose,
        )
        if cost._tags.covariate_role == "changing":
            return _choose_for_regression(choose, costs, seasons)
        choice = choose(costs, seasons)
        if not has_effects:
            return choice
        # Errors in the first coefficients inflate the noise, so calibrate twice.
        trials = run(partial(segment, self._solver(_calibration_of(choice))), blocks)
        costs = [
            solver.bind(without_effects(solver.bind(block), trial.attributes["coef_"]))
            for block, trial in zip(blocks, trials, strict=True)
        ]
        if cost._tags.covariate_role == "partial":
            return _choose_for_regression(choose, costs, seasons)
        return choose(costs, seasons)

    def _with_results(
        self, calibration: Calibration, results: Sequence[Segmentation]
    ) -> Calibration:
        # Outliers, seasons and constraints may have moved the best candidate's changes.
        if (table := calibration.attributes.get("candidates_")) is None:
            return calibration
        return calibration._showing(
            candidates_=headed_by(table, results, calibration.penalty)
        )

    def path_params(self, signal: Signal, max_segments: int) -> dict[str, Any]:
        refuse_min_jump(self)
        return {} if isinstance(self.penalty, str) else {"penalty": "auto"}

    def penalty_path(
        self,
        X: Any,
        min_penalty: float | None = None,
        max_penalty: float | None = None,
        *,
        positions: Any = None,
        covariates: Any = None,
        sample_weight: Any = None,
    ) -> PenaltyPath:
        """Return every segmentation that is optimal for some penalty in a range.

        This needs no ``fit``, and ignores ``n_segments``, ``penalty`` and
        ``penalty_scale``. It takes one or two searches for each segmentation found.

        Parameters
        ----------
        X : array-like of shape (n_samples,) or (n_samples, n_features)
            One row per position, one column per series.
        min_penalty, max_penalty : float, optional
            In the units of the cost, like a numeric ``penalty``. By default from a
            third of what ``"bic"`` asks, where noise begins to show, to infinity.
        positions, covariates, sample_weight : array-like, optional
            As in ``fit``.

        Returns
        -------
        PenaltyPath
            With ``n_segments``, ``changepoints``, ``costs`` and ``penalties``.
        """
        signal = read_signal(
            X, positions=positions, covariates=covariates, sample_weight=sample_weight
        )
        plain = {"n_segments": None, "penalty": 0.0, "penalty_scale": 1.0}
        model = with_params(self, plain)
        model.check_input(signal)
        refuse_min_jump(model)
        signal.check_room()
        solver = model._path_solver([signal])
        return solver.penalty_path(signal, min_penalty, max_penalty)


def _choose_for_regression(
    choose: Callable[..., Choice], costs: Sequence[BoundCost], seasons: Seasons
) -> Choice:
    """Look for seasons in what the regressors leave, since they may have their own."""
    if seasons is None or seasons:
        rests = [without_first_effects(cost.signal, keep=True) for cost in costs]
        if seasons or find_seasons(rests):
            choice = choose(list(map(BoundCost.rebind, costs, rests)), seasons)
            if choice.calibration.seasons:
                return choice
    return choose(costs, ())


def _calibration_of(choice: Choice) -> Calibration:
    """Add to the criterion's calibration the cost that won, and the runners-up."""
    calibration, table = choice.with_cost(), None
    if choice.ranked:
        scale = calibration.attributes["scale_"]
        table = table_of(choice.ranked, scale, calibration.penalty)
    return calibration._showing(candidates_=table)
