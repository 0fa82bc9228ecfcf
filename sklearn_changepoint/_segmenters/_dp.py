"""Exact segmentation by dynamic programming."""

import copy
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from numbers import Integral
from typing import Any, ClassVar

import numpy as np

from .._calibration.automatic import calibrate, without_cycle
from .._calibration.choice import choose_cost, wandering_calibration
from .._calibration.cleaning import segment_cleanly
from .._calibration.cycles import forced_cycle
from .._calibration.frozen import Calibration
from .._calibration.independent import bic_calibration, penalty_range
from .._data.reading import read_signal
from .._data.signal import Signal
from .._estimator.solving import fit_segmenter, with_params
from .._search.fixed_size import best_of_size
from .._search.path import FullPath, SegmentationPath
from .._search.penalties import PenaltyPath, lower_envelope, optima_between
from .._search.search import Optimum, Search
from .._search.segmentation import NO_CHANGE, Segmentation
from .._utils.parameters import COUNT, N_JOBS, NON_NEGATIVE, OUTLIERS, POSITIVE
from .._utils.sklearn import Interval, StrOptions
from .._utils.tasks import run_here
from .._utils.typing import Array, Mapper
from ..base import BaseSegmenter
from ..costs._mean import Mean
from ..costs._names import COST, as_cost
from ..costs._prices import Complexity
from ..costs._searchable import Cost
from ._covariates import alternate, difference_coefficients, remove_effects


class DPSegmenter(BaseSegmenter):
    """The exact best segmentation, with change points shared by all columns.

    Minimises the sum of the segments' costs, either over ``n_segments`` segments or
    with ``penalty`` added for each change.

    Parameters
    ----------
    n_segments : int, optional
        The number of segments. By default the penalty decides.
    cost : str, BaseCost or callable, default="mean"
        What changes: any cost of :mod:`~sklearn_changepoint.costs`, or its name.
        ``"auto"`` chooses among ``"mean"``, ``"meanvar"``, ``"trend"``, ``"poisson"``,
        ``"binomial"`` and ``"gamma"``. A callable takes a segment's rows as a 2-D array
        and returns their cost. It is called for every possible segment.
    penalty : {"auto", "bic"} or float, default="auto"
        The price of a change. ``"auto"`` compares explanations of the noise, and
        ``"bic"`` takes it as independent and Gaussian; neither depends on the columns'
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
        When the number of changes is automatic, ``"auto"`` sets isolated wild cells
        aside: they make no segments, hide no changes and enter no means.
    period : "auto", int or None, default="auto"
        A pattern of so many rows, one constant per phase, is taken out as a
        covariate's effect is. When the number of changes is automatic, ``"auto"``
        tries up to 12 rows, and the day, week and year of time positions.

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
    cost_name_ : str or None
        The name of the cost used; None for one of your own.
    cost_params_ : dict
        Its settings, such as a threshold, with those chosen from the data.
    scale_ : ndarray of shape (n_features,)
        With ``penalty_``, defines the problem solved: that for ``X / scale_``.
    penalty_ : float or None
        The penalty used; None with ``n_segments``.
    coef_ : ndarray of shape (q,), or (n_features, q) for several columns
        The constant coefficients, if there were covariates and the cost is
        ``"mean"`` or ``"trend"``. They are a local optimum, the best of three starts.
    outlier_cells_ : ndarray of shape (n_outliers, 2)
        The row and the column of each cell set aside.
    noise_model_ : NoiseModel or None
        The noise that an automatic choice allowed for; it prints in a line.
    period_ : int or None
        The rows in the cycle that was taken out.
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
        "cost": [*COST, StrOptions({"auto"})],
        "penalty": [StrOptions({"auto", "bic"}), NON_NEGATIVE],
        "penalty_scale": [POSITIVE],
        "min_segment_length": [COUNT, None],
        "n_jobs": N_JOBS,
        "verbose": ["verbose"],
        "outliers": OUTLIERS,
        "period": [
            StrOptions({"auto"}),
            Interval(Integral, 2, None, closed="left"),
            None,
        ],
    }

    _settled: Any = None  # in a working copy, the cost with its settings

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
        outliers: str = "auto",
        period: str | int | None = "auto",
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

    def get_cost(self) -> Cost:
        return self._settled or (Mean() if self._chooses_cost else super().get_cost())

    def bind_cost(self, signal: Signal) -> Cost:
        if self._chooses_cost:
            return self._settle([signal])[0].bind_cost(signal)
        return super().bind_cost(signal)

    def segment_range(self, signal: Signal) -> tuple[int, int]:
        if self._chooses_cost:  # which is too slow to do only for this
            return 1, max(
                signal.capacity(self.min_segment_length or 2), min(signal.n_observed, 1)
            )
        return super().segment_range(signal)

    def _with_cost(self, cost: Cost) -> "DPSegmenter":
        twin = copy.copy(self)
        twin._settled = cost
        return twin

    def _settle(self, blocks: Sequence[Signal]) -> tuple["DPSegmenter", bool]:
        """Return a copy whose cost suits the blocks, and whether they wander."""
        cost, wanders = self.get_cost(), False
        if self._chooses_cost:
            rough = [
                self._with_cost(cost)._rough_cost(block).signal for block in blocks
            ]
            plain = not blocks[0].n_covariates
            name, wanders = choose_cost(rough, self._period(blocks), plain)
            cost = as_cost(name)
        return self._with_cost(cost.settle(blocks)), wanders

    def as_calibrated(self, calibration: Calibration) -> "DPSegmenter":
        if self._settled or "cost_params_" not in (learnt := calibration.attributes):
            return self
        cost = as_cost(learnt["cost_name_"]) if self._chooses_cost else self.get_cost()
        twin = self._with_cost(cost.with_choice(learnt["cost_params_"]))
        twin.min_segment_length = calibration.settings.get(
            "length", self.min_segment_length
        )
        return twin

    def _period(self, blocks: Sequence[Signal]) -> Any:
        """Return a forced cycle, or "auto" if one may be found."""
        if self._forces_cycle:
            return forced_cycle(blocks, int(self.period or 0))
        return self.period if self.is_automatic() else None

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
    def _forces_cycle(self) -> bool:
        return isinstance(self.period, Integral)

    def check_input(self, signal: Signal) -> None:
        super().check_input(signal)
        if self._forces_cycle and self.get_cost().covariate_role != "constant":
            raise ValueError(
                f"period={self.period} needs a cost that can take a pattern out, and "
                f"{self.cost!r} cannot. Use 'mean' or 'trend', or period=None."
            )
        if self._forces_cycle and signal.n_rows < 2 * int(self.period or 0):
            raise ValueError(
                f"period={self.period} cannot repeat in {signal.n_rows} rows. Give at "
                "least two cycles, or period=None."
            )
        if self.n_segments is not None and not isinstance(self.penalty, str):
            raise ValueError(
                f"n_segments={self.n_segments} and penalty={self.penalty} both "
                "set the number of segments. Give only one of them."
            )

    def calibrate(
        self, blocks: Sequence[Signal], run: Mapper = run_here
    ) -> Calibration:
        model, wanders = self._settle(blocks)
        cost = model.get_cost()
        settings: dict[str, Any] = {}
        if wanders and self.is_automatic():
            costs = [model._rough_cost(block) for block in blocks]
            found = wandering_calibration(costs, self.penalty_scale)
            # Two rows always lie on a line.
            settings = {"length": self.min_segment_length or 3}
            settings["cycle"] = self._period(blocks) if self._forces_cycle else None
        else:
            found = model._calibrate_penalty(blocks, run)
        shown = {"cost_name_": cost.name, "cost_params_": cost.chosen}
        return replace(
            found,
            attributes={**found.attributes, **shown},
            settings={**found.settings, **settings},
        )

    def _calibrate_penalty(self, blocks: Sequence[Signal], run: Mapper) -> Calibration:
        cycle = self._period(blocks)
        if self.is_automatic():
            return self._compare_explanations(blocks, run, cycle)
        if self.n_segments is None and self.penalty == "bic":
            costs = without_cycle([self._rough_cost(block) for block in blocks], cycle)
            shown = bic_calibration(costs, self.penalty_scale).attributes
        else:
            penalty = (
                None if self.n_segments else float(self.penalty) * self.penalty_scale
            )
            shown = {"scale_": np.ones(blocks[0].n_columns), "penalty_": penalty}
        return Calibration(shown, settings={"cycle": cycle})

    def _compare_explanations(
        self, blocks: Sequence[Signal], run: Mapper, period: Any
    ) -> Calibration:
        def solve(calibration: Calibration) -> list[Segmentation]:
            return run(partial(self.segment, calibration=calibration), blocks)

        costs = [self._rough_cost(block) for block in blocks]
        if self._has_constant_effects(blocks[0]):
            # What a rough estimate leaves of the effects would pass for noise.
            first = solve(calibrate(costs, solve, period=period))
            costs = [
                self.bind_cost(remove_effects(block, part.attributes["coef_"]))
                for block, part in zip(blocks, first, strict=True)
            ]
        return calibrate(
            costs,
            solve,
            outliers=self.outliers,
            period=period,
            penalty_scale=self.penalty_scale,
        )

    def segment(self, signal: Signal, calibration: Calibration) -> Segmentation:
        if (model := self.as_calibrated(calibration)) is not self:
            return model.segment(signal, calibration)
        optimise = partial(
            self._optimum,
            n_segments=self.n_segments,
            scale=calibration.scale,
            penalty=calibration.penalty or 0.0,
        )
        if not any(calibration.settings.get(name) for name in ("wild", "cycle")):
            return optimise(signal)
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
        return replace(cost.search(scale, penalty), verbose=self.verbose)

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
            # Above what noise gains: too high a first penalty costs less than too low.
            guess = 3 * np.log(search.n_rows) + 2 * n_changing
            return best_of_size(search, int(n_segments), guess, self.n_jobs)

        def objective(found: Segmentation) -> float:
            deviation = found.residual_scale / (1 if scale is None else scale)
            return (
                np.vdot(deviation**2, signal.column_counts) + penalty * found.n_segments
            )

        cost = self.bind_cost(signal)
        if self._has_constant_effects(signal):
            return alternate(cost, lambda rest: best(cost.rebind(rest)), objective)
        return cost.describe(best(cost))

    def find_path(self, signal: Signal, max_segments: int) -> FullPath:
        cost, params = self.bind_cost(signal), self.path_params(signal, max_segments)
        if not self._has_constant_effects(signal) and not self._forces_cycle:
            optima = self._search(cost, None, None).path(max_segments, self.n_jobs)
            return cost.path([optimum.changepoints for optimum in optima], params)
        # Each K has its own coefficients or pattern, so one pass cannot serve them all.
        signal.check_room(max_segments, cost.min_segment_length)
        sizes = np.arange(1, max_segments + 1)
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
        signal.check_room()
        model = model._settle([signal])[0]
        cost = model._rough_cost(signal)
        low, high = penalty_range(min_penalty, max_penalty, cost)
        if model._has_constant_effects(signal) or model._forces_cycle:
            cycle = {"cycle": model._period([signal])}

            def solve(penalty: float) -> Optimum:
                given = Calibration({"penalty_": min(penalty, 1e290)}, settings=cycle)
                found = model.segment(signal, given)
                return Optimum(found.changepoints, found.n_segments, found.cost)

            found = optima_between(solve, solve(high), solve(low))
        else:
            search = model._search(cost, None, low)
            few = Optimum(NO_CHANGE, 1, search.whole_cost())
            few = few if high == np.inf else search.penalised(high)
            found = optima_between(search.solve, few, search.penalised(low))
            costs = cost.path_costs([each.changepoints for each in found])
            found = [replace(a, cost=b) for a, b in zip(found, costs, strict=True)]
        if not np.isfinite(found[0].cost):
            raise ValueError("The costs of X overflow float64. Rescale it.")
        return lower_envelope(found, low, high)

    def path_params(self, signal: Signal, max_segments: int) -> dict[str, Any]:
        return {} if isinstance(self.penalty, str) else {"penalty": "auto"}

    def complexity(self, blocks: Sequence[Signal]) -> Complexity:
        model = self._settle(blocks)[0]
        costs = [model._rough_cost(block) for block in blocks]
        return costs[0].complexity(costs)
