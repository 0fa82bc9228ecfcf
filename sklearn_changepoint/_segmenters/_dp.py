"""Exact segmentation by dynamic programming."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise, starmap
from numbers import Real
from typing import Any, ClassVar

import numpy as np

from .._calibration.automatic import calibrate
from .._calibration.cleaning import segment_cleanly, with_fixed_changes
from .._calibration.frozen import Calibration
from .._calibration.independent import bic_calibration, penalty_range
from .._calibration.season_grid import given_seasons
from .._calibration.seasons import Season
from .._calibration.selection import headed_by
from .._calibration.views import remove_first_components
from .._data.reading import read_signal
from .._data.signal import Signal, bounds_of
from .._estimator.fitting import fit_segmenter, with_params
from .._search.fixed_size import best_of_size
from .._search.joint import best_with_cuts
from .._search.path import FullPath, SegmentationPath
from .._search.penalties import PenaltyPath, lower_envelope, optima_between
from .._search.pieces import Cuts
from .._search.search import Optimum, Search
from .._search.segmentation import NO_CHANGE, Segmentation
from .._utils.parameters import COUNT, N_JOBS, NON_NEGATIVE, OUTLIERS, POSITIVE
from .._utils.sklearn import Interval, StrOptions
from .._utils.tasks import run_here
from .._utils.typing import Array, Mapper
from ..base import BaseSegmenter
from ..costs._embedded import warn_of_skipped_rows
from ..costs._names import COST, as_cost
from ..costs._penalties import Complexity
from ..costs._searchable import Cost
from ._covariates import alternate, difference_coefficients, remove_effects
from ._dp_checks import (
    check_constraints,
    check_known_changes,
    check_periods,
    refuse_min_jump,
)
from ._known_changes import check_known, known_rows, with_known
from ._min_jump import read_min_jump, without_small_jumps
from ._monotone import SIGNS, MonotoneSearch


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
        ``"mean"``, ``"trend"`` and ``"auto"`` take seasons.
    min_jump : float or array-like of shape (n_features,), default=0.0
        The least difference between neighbouring levels that is reported, in the units
        of ``X``; any one column may reach it. After the search, the closest levels are
        merged, so the result is no exact optimum.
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
        The first row of each segment but the first.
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
        The constant coefficients, if there were covariates and the cost is
        ``"mean"`` or ``"trend"``. They are a local optimum, the best of three starts.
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
        "period": [
            StrOptions({"auto"}),
            Interval(Real, 2, None, closed="left"),
            "array-like",
            None,
        ],
        "min_jump": [NON_NEGATIVE, "array-like"],
        "monotonic": [StrOptions(set(SIGNS)), None],
        "known_changes": "no_validation",
    }

    _settled: Any = None  # in a working copy, the cost with its settings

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
            Rows in order, one column per series. NaN marks a missing cell.
        y : ignored
            Present for pipelines.
        positions : array-like of shape (n_samples,) or str, optional
            Sorted numbers or times. By default a sorted index, else row numbers.
            Like each keyword, it may name a column of ``X``, which is then no series.
        sample_weight : array-like of shape (n_samples,), optional
            Multiplies each row's term of the cost. A row of weight 0 is missing.
        covariates : array-like of shape (n_samples, q), optional
            Their coefficients change with ``cost="regression"``, and are constant
            with ``"mean"`` and ``"trend"``. A row with one missing is missing.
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
        )

    @property
    def _chooses_cost(self) -> bool:
        return isinstance(self.cost, str) and self.cost == "auto" and not self._settled

    @property
    def _is_constrained(self) -> bool:
        if self.monotonic is not None:
            return True
        jump = self.min_jump
        return bool(jump if isinstance(jump, float) else np.count_nonzero(jump))

    def get_cost(self) -> Cost:
        is_open = self.cost is None or self._chooses_cost
        return self._settled or as_cost("mean" if is_open else self.cost)

    def bind_cost(self, signal: Signal) -> Cost:
        if self._chooses_cost:
            return self._settle([signal]).bind_cost(signal)
        return super().bind_cost(signal)

    def _check_training(self, signal: Signal) -> None:
        if self.known_changes is not None:
            cost = self.get_cost().bind(signal, self.min_segment_length)
            check_known(self.known_changes, cost.searched, cost.min_segment_length)

    def segment_range(self, signal: Signal) -> tuple[int, int]:
        if len(rows := known_rows(self.known_changes, signal)):
            cost = self.get_cost().bind(signal, self.min_segment_length)
            return Cuts.of(rows, cost.searched, cost.min_segment_length).segment_range(
                cost.searched, cost.min_segment_length
            )
        if self._chooses_cost:  # choosing is too slow here, so assume a length of 2
            return 1, max(
                signal.capacity(self.min_segment_length or 2), min(signal.n_observed, 1)
            )
        if (
            self.monotonic
            and signal.n_observed
            and not (signal.n_covariates or self._periods)
        ):
            return 1, MonotoneSearch(
                self.bind_cost(signal), self.monotonic, None
            ).capacity()
        return super().segment_range(signal)

    def _with_cost(self, cost: Cost) -> "DPSegmenter":
        twin = self.__copy__()
        twin._settled = cost
        return twin

    def _settle(self, blocks: Sequence[Signal]) -> "DPSegmenter":
        """Return a copy whose cost, and that cost's settings, suit the blocks."""
        if not self._chooses_cost:
            return self._with_cost(self.get_cost().settle(blocks))
        chosen = self._choose(blocks, run_here)
        return self.as_calibrated(replace(chosen, min_length=None))

    def as_calibrated(self, calibration: Calibration) -> "DPSegmenter":
        if self._settled or "cost_params_" not in (learnt := calibration.attributes):
            return self
        is_open = self.cost is None or self._chooses_cost
        cost = as_cost(learnt["cost_name_"]) if is_open else self.get_cost()
        twin = self._with_cost(cost.with_choice(learnt["cost_params_"]))
        twin.min_segment_length = calibration.min_length or self.min_segment_length
        return twin

    def _seasons(self, blocks: Sequence[Signal]) -> tuple[Season, ...] | None:
        """Return the seasons that were given, or None if they may be searched for."""
        if self._periods:
            return given_seasons(blocks[0], self._periods)
        return None if self.period is not None and self.is_automatic() else ()

    def accepted_inputs(self) -> set[str]:
        cost = self.get_cost()
        takes = {"sample_weight": cost.takes_weights, "covariates": cost.covariate_role}
        return {"positions", *(name for name in takes if takes[name])}

    def _has_constant_effects(self, signal: Signal) -> bool:
        return (
            bool(signal.n_covariates) and self.get_cost().covariate_role == "constant"
        )

    def _rough_cost(self, signal: Signal) -> Cost:
        """Bind the cost to the signal less a first estimate of constant effects."""
        if self._has_constant_effects(signal):
            signal = remove_effects(signal, difference_coefficients(signal))
        return self.bind_cost(signal)

    @property
    def _periods(self) -> list[float]:
        """The lengths of the seasons that were given."""
        if self.period is None or isinstance(self.period, str):
            return []
        return np.ravel(self.period).tolist()

    def check_input(self, signal: Signal) -> None:
        super().check_input(signal)
        if self._periods:
            check_periods(self, signal)
        if self._is_constrained:
            check_constraints(self, signal)
        if self.known_changes is not None:
            check_known_changes(self, signal)
        if signal.has_gaps and (cost := self.get_cost())._needs_complete_rows:
            warn_of_skipped_rows(signal, cost.name)
        if self.n_segments is not None and not isinstance(self.penalty, str):
            raise ValueError(
                f"n_segments={self.n_segments} and penalty={self.penalty} both "
                "set the number of segments. Give only one of them."
            )

    def calibrate(
        self, blocks: Sequence[Signal], run: Mapper = run_here
    ) -> Calibration:
        if not self.is_automatic():
            return self._calibrate_as_given(blocks)
        if self.known_changes is not None:
            blocks = [with_known(self.known_changes, block) for block in blocks]
        chosen = self._choose(blocks, run)
        table, parts = chosen.attributes["candidates_"], chosen.found
        if table is None:
            return chosen
        # Outliers, seasons and constraints are settled only now, and may move changes.
        if not parts or self._is_constrained:
            segment = partial(self.segment, calibration=replace(chosen, found=None))
            parts = run(segment, blocks)
        rows = parts[0].changepoints
        if len(parts) > 1:
            starts = np.cumsum([0, *(block.n_rows for block in blocks)])
            rows = np.concatenate(
                [p.changepoints + starts[k] for k, p in enumerate(parts)]
            )
        if not np.array_equal(rows, table["changepoints"][0]):
            table = headed_by(table, rows, len(rows) + len(blocks))
        elif parts is chosen.found:
            return chosen
        attributes = {**chosen.attributes, "candidates_": table}
        return replace(chosen, attributes=attributes, found=parts)

    def _calibrate_as_given(self, blocks: Sequence[Signal]) -> Calibration:
        """Calibrate for a given number of segments, a given penalty, or BIC."""
        model = self._settle(blocks)
        cost = model.get_cost()
        seasons = self._seasons(blocks) or ()
        shown: dict[str, Any] = {
            "scale_": np.ones(blocks[0].n_columns),
            "penalty_": None,
        }
        if self.n_segments is None and not isinstance(self.penalty, str):
            shown["penalty_"] = float(self.penalty) * self.penalty_scale
        elif self.n_segments is None:
            costs = [model._rough_cost(block) for block in blocks]
            rest = remove_first_components(costs, seasons)
            shown = dict(bic_calibration(rest, self.penalty_scale).attributes)
        shown |= {"cost_name_": cost.name, "cost_params_": cost.chosen}
        return Calibration(shown | {"candidates_": None}, seasons=seasons)

    def _choose(self, blocks: Sequence[Signal], run: Mapper) -> Calibration:
        """Let the learned criterion choose the penalty, and perhaps the cost."""
        cost = self.get_cost().settle(blocks)
        has_effects = blocks[0].n_covariates and cost.covariate_role == "constant"
        rivals = "none"
        if self._chooses_cost:
            rivals = "lines" if has_effects else "all"
        elif self.cost is None and not self._is_constrained:
            rivals = "drift"
        rest = blocks
        if has_effects:
            rest = [remove_effects(b, difference_coefficients(b)) for b in blocks]
        min_length = self.min_segment_length
        costs = [cost.bind(block, min_length) for block in rest]
        if min_length is None and costs[0]._automatic_length:
            min_length = min(filter(None, (each._automatic_length for each in costs)))
            costs = [cost.bind(block, min_length) for block in rest]
        choose = partial(
            calibrate,
            seasons=self._seasons(blocks),
            rivals=rivals,
            min_length=min_length,
            reports_choice=True,
            run=run,
            verbose=self.verbose,
        )
        if has_effects:
            # Errors in the rough coefficients inflate the noise, so calibrate twice.
            first = run(partial(self.segment, calibration=choose(costs)), blocks)
            costs = [
                cost.bind(remove_effects(block, part.attributes["coef_"]), min_length)
                for block, part in zip(blocks, first, strict=True)
            ]
        chosen = choose(costs, outliers=self.outliers, penalty_scale=self.penalty_scale)
        return replace(chosen, found=None) if has_effects else chosen

    def segment(self, signal: Signal, calibration: Calibration) -> Segmentation:
        if (model := self.as_calibrated(calibration)) is not self:
            return model.segment(signal, calibration)
        signal = with_known(self.known_changes, signal)
        optimise = partial(
            self._optimum,
            n_segments=self.n_segments,
            scale=calibration.scale,
            penalty=calibration.penalty or 0.0,
        )
        if calibration.is_plain:
            return with_fixed_changes(optimise(signal), signal)
        rough = (
            self._rough_cost(signal).signal
            if self._has_constant_effects(signal)
            else None
        )
        return segment_cleanly(self.bind_cost(signal), calibration, optimise, rough)

    def leave_whole(self, signal: Signal, calibration: Calibration) -> Segmentation:
        return self.as_calibrated(calibration)._rough_cost(signal).describe(NO_CHANGE)

    def _search(self, cost: Cost, scale: Array | None, penalty: float | None) -> Search:
        cost.signal.check_room(1, cost.min_segment_length)
        search = replace(cost.search(scale, penalty), verbose=self.verbose)
        return search.keeping(cost.signal.fixed_rows)

    def _monotone(self, cost: Cost, scale: Array | None = None) -> MonotoneSearch:
        cost.signal.check_room(1, cost.min_segment_length)
        return MonotoneSearch(cost, str(self.monotonic), scale, self.verbose)

    def _best_of_size(self, cost: Cost, n_segments: int) -> Array:
        if self.monotonic:
            return self._monotone(cost).of_sizes(range(n_segments, n_segments + 1))[0]
        search = self._search(cost, None, 0.0)
        if len(search.cuts.rows):
            return best_with_cuts(search, n_segments)
        # Start above the gain of noise, since the search is slower at low penalties.
        guess = (
            3 * np.log(search.n_rows) + 2 * cost.n_parameters * cost.signal.n_columns
        )
        return best_of_size(search, n_segments, guess, self.n_jobs)

    def _best_for_penalty(
        self, cost: Cost, scale: Array | None, penalty: float
    ) -> Array:
        found = None
        if self.monotonic:
            found = self._monotone(cost, scale).penalised(penalty)
        elif scale is None and not self.verbose and cost.signal.fixed is None:
            found = cost._short_optimum(penalty)
        if found is None:
            found = self._search(cost, scale, penalty).penalised(penalty).changepoints
        if not self._is_constrained or not np.count_nonzero(self.min_jump):
            return found
        sign = SIGNS.get(str(self.monotonic), 0.0)
        least_jumps = read_min_jump(self.min_jump, cost.signal)

        def merged(start: int, stop: int) -> Array:
            piece = cost
            if stop - start < cost.signal.n_rows:
                piece = cost.rebind(cost.signal.take(slice(start, stop)))
            return start + without_small_jumps(
                piece,
                self._search(piece, scale, penalty),
                found[(start < found) & (found < stop)] - start,
                least_jumps,
                lambda levels: not np.any(sign * np.diff(levels, axis=0) < 0),
            )

        # A known change stays however small it is, so each side is merged alone.
        known = np.intersect1d(known_rows(self.known_changes, cost.signal), found)
        pieces = pairwise(bounds_of(known, cost.signal.n_rows).tolist())
        return np.sort(np.concatenate([known, *starmap(merged, pieces)]))

    def _optimum(
        self,
        signal: Signal,
        *,
        n_segments: int | None = None,
        scale: Array | None = None,
        penalty: float = 0.0,
        changepoints: Array | None = None,
    ) -> Segmentation:
        def best(cost: Cost) -> Array:
            if changepoints is not None:
                return changepoints
            if n_segments is None:
                return self._best_for_penalty(cost, scale, penalty)
            return self._best_of_size(cost, int(n_segments))

        def objective(found: Segmentation) -> float:
            noise_std = found.residual_scale / (1 if scale is None else scale)
            return (
                np.vdot(noise_std**2, signal.column_counts) + penalty * found.n_segments
            )

        cost = self.bind_cost(signal)
        if self._has_constant_effects(signal):
            return alternate(cost, lambda rest: best(cost.rebind(rest)), objective)
        return cost.describe(best(cost))

    def find_path(self, signal: Signal, max_segments: int) -> FullPath:
        cost = self.bind_cost(signal)
        params = self.path_params(signal, max_segments)
        refuse_min_jump(self)
        fewest = 1 if self.known_changes is None else self.segment_range(signal)[0]
        if not self._has_constant_effects(signal) and not self._periods and fewest == 1:
            if self.monotonic:
                return cost.path(
                    self._monotone(cost).of_sizes(range(1, max_segments + 1)), params
                )
            optima = self._search(cost, None, None).path(max_segments, self.n_jobs)
            return cost.path([optimum.changepoints for optimum in optima], params)
        # Each K has its own coefficients, season, or share between the known changes,
        # so one pass cannot serve them all.
        signal.check_room(max_segments, cost.min_segment_length)
        sizes = np.arange(min(fewest, max_segments), max_segments + 1)
        found = list(
            self.solve_grid(
                signal, [{"n_segments": k, **params} for k in sizes.tolist()]
            )
        )
        changepoints = [part.changepoints for part in found]
        costs = np.array([part.cost for part in found])
        likelihoods = cost.log_likelihoods(costs)
        path = SegmentationPath(sizes, changepoints, costs, likelihoods, params)
        return path, found.__getitem__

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
            Rows in order, one column per series.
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
        model = model._settle([signal])
        cost = model._rough_cost(signal)
        low, high = penalty_range(min_penalty, max_penalty, cost)
        has_rules = model.monotonic or model.known_changes is not None
        if model._has_constant_effects(signal) or model._periods or has_rules:
            seasons = model._seasons([signal]) or ()

            def solve(penalty: float) -> Optimum:
                given = Calibration({"penalty_": min(penalty, 1e290)}, seasons=seasons)
                found = model.segment(signal, given)
                return Optimum(found.changepoints, found.n_segments, found.cost)

            found = optima_between(solve, low, high)
        else:
            search = model._search(cost, None, low)
            whole = Optimum(NO_CHANGE, 1, search.whole_cost())
            found = optima_between(
                lambda penalty: search.solve(penalty) if penalty < 1e290 else whole,
                *(min(end / search.unit / search.unit, 1e290) for end in (low, high)),
            )
            costs = cost.path_costs([each.changepoints for each in found])
            found = [replace(a, cost=b) for a, b in zip(found, costs, strict=True)]
        if not np.isfinite(found[0].cost):
            raise ValueError("The costs of X overflow float64. Rescale it.")
        return lower_envelope(found, low, high)

    def path_params(self, signal: Signal, max_segments: int) -> dict[str, Any]:
        return {} if isinstance(self.penalty, str) else {"penalty": "auto"}

    def complexity(self, blocks: Sequence[Signal]) -> Complexity:
        model = self._settle(blocks)
        costs = [model._rough_cost(block) for block in blocks]
        return costs[0].complexity(costs)
