"""What the selectors share: wrap a segmenter, choose, and then act as it."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any, ClassVar

import numpy as np
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted

from .._calibration.frozen import Calibrated, Calibration
from .._data.signal import Signal
from .._estimator.fitting import (
    fit_signal,
    keywords,
    read_training,
    refuse_keywords,
    store,
    with_params,
)
from .._estimator.preferences import Seasons
from .._estimator.segmented import Part
from .._search.path import FullPath, SegmentationPath
from .._search.segmentation import Segmentation
from .._segmenters._dp import DPSegmenter
from .._solvers.cleaning import segment
from .._solvers.solver import Solver
from .._utils.messages import warn
from .._utils.parameters import COUNT
from .._utils.sklearn import HasMethods, check_parameters, parameter_names
from .._utils.typing import Array, Mapper
from ..base import BaseSegmenter, _require_segmenter
from ..costs._penalties import Complexity
from ._null_check import NullCheck, all_rows


@dataclass
class Choice:
    """The candidate that a rule picked, and the table that it picked from."""

    index: int
    params: dict[str, Any]
    results: dict[str, Any]
    attributes: dict[str, Any] = field(default_factory=dict)
    defers: bool = False  # to the segmenter's own choice, which is not on the path


def warn_at_bound(what: str, way_out: str) -> None:
    warn(
        f"The choice, {what}, is at the end of the range tried, so a better one may "
        f"lie beyond. {way_out}",
    )


@dataclass(frozen=True, kw_only=True)
class ChoosingSolver(Solver):
    """A selector's rule, applied anew to each signal, such as each block of a table."""

    selector: "BaseSelector"

    def solve(self, signal: Signal, start: Segmentation | None = None) -> Segmentation:
        return segment(self.selector._chosen_solver(signal, self.calibration), signal)

    def leave_whole(self, signal: Signal) -> Segmentation:
        return self.selector._template()._solver(Calibration()).leave_whole(signal)


class BaseSelector(BaseSegmenter):
    """A subclass supplies ``_choose``."""

    _parameter_constraints: ClassVar[dict[str, Any]] = {
        "estimator": [HasMethods("fit"), None],
        "max_segments": [COUNT, None],
        "null_check": ["boolean"],
    }

    estimator: BaseSegmenter | None
    max_segments: int | None
    null_check: bool

    def _choose(self, signal: Signal, calibration: Calibration) -> Choice:
        raise NotImplementedError

    def _template(self, **params: Any) -> Any:
        """Return a fresh copy of the wrapped segmenter."""
        return with_params(self.estimator or DPSegmenter(), params)

    def fit(
        self,
        X: Any,
        y: Any = None,
        *,
        positions: Any = None,
        sample_weight: Any = None,
        covariates: Any = None,
        random_design: Any = None,
        **misplaced: Any,
    ) -> Any:
        """Choose the parameters, and fit the best estimator on all of ``X``.

        Parameters
        ----------
        X : array-like of shape (n_samples,) or (n_samples, n_features)
            One row per position, one column per series.
        y : ignored
            Present for pipelines.
        positions, sample_weight, covariates, random_design : array-like, optional
            Passed to the segmenter.
        **misplaced : dict
            Refused, with the name of the estimator that takes them.

        Returns
        -------
        self
            The fitted selector.
        """
        inputs = keywords(positions, covariates, sample_weight, random_design)
        refuse_keywords(self, misplaced)
        check_parameters(self)
        signal = read_training(self, X, y, **inputs)
        self.check_input(signal)
        calibration = self._learn([signal]).calibration
        choice = self._choose(signal, calibration)
        best = self._template(**choice.params).fit(signal)
        private = "_segmentation", "_params", "_units"
        fitted = {k: v for k, v in vars(best).items() if k[-1] == "_" or k in private}
        unaided = calibration.settings.get("unaided", calibration)
        return store(
            self,
            signal,
            {
                **fitted,
                **calibration.attributes,
                **choice.attributes,
                "noise_model_": best.noise_model_ or unaided.noise,
                "best_estimator_": best,
                "best_params_": choice.params,
                "best_index_": choice.index,
                "results_": choice.results,
            },
        )

    def _as_fitted(self) -> Any:
        return self.best_estimator_._as_fitted()

    def _accepted_inputs(self) -> set[str]:
        _require_segmenter(self)
        return self._template()._accepted_inputs()

    def check_input(self, signal: Signal) -> None:
        check_parameters(self)
        _require_segmenter(self)
        if isinstance(self.estimator, BaseSelector):
            raise ValueError("A selector cannot wrap a selector. Give it a segmenter.")
        if "n_segments" not in parameter_names(inner := self._template()):
            raise ValueError(
                f"{type(inner).__name__} has no n_segments for a selector to choose. "
                "Use it alone, or tune it with GridSearchCV."
            )
        inner.check_input(signal)

    def _bound(self, signal: Signal, unaided: Callable[[], Segmentation]) -> int:
        """Return ``max_segments``, or a bound well above the segmenter's own choice."""
        if self.max_segments is not None:
            return int(self.max_segments)
        estimator = self._template()
        fewest, most = estimator.segment_range(signal)
        # Near one segment per row, every cost collapses.
        most = max(min(fewest + 2, most), most // 2, fewest)
        if n_candidates := getattr(estimator, "n_candidates", None):
            return min(n_candidates + 1, most)
        n_changes = unaided().n_segments - fewest
        # Time and memory grow with the bound, and a few hundred show the cost's tail.
        above = min(3 * n_changes, n_changes + 200)
        return min(fewest + max(19, above, 2 * fewest), most)

    def _automatic(self) -> dict[str, Any]:
        """Return the parameters that leave the choice to the segmenter."""
        automatic = {"n_segments": None, "alpha": None, "penalty": "auto"}
        names = parameter_names(self._template())
        return {name: value for name, value in automatic.items() if name in names}

    def _unaided(
        self, signal: Signal, calibration: Calibration
    ) -> Callable[[], Segmentation]:
        """Return a function that gives the segmenter's own choice, solving once."""
        model = self._template(**self._automatic())
        inner = calibration.settings.get("unaided")
        if inner is None:
            return cache(lambda: fit_signal(model, signal)[1])
        return cache(lambda: segment(model._solver_for(inner), signal))

    def is_automatic(self) -> bool:
        return True

    def _calibrate(
        self, blocks: Sequence[Signal], seasons: Seasons, run: Mapper
    ) -> Calibrated:
        if not self._is_checked:
            return Calibrated(Calibration())
        unaided = self._template(**self._automatic())._learn(blocks, run).calibration
        return Calibrated(Calibration(settings={"unaided": unaided}))

    @property
    def _is_checked(self) -> bool:
        return self.null_check

    def _null_check(
        self, calibration: Calibration, unaided: Callable[[], Segmentation]
    ) -> NullCheck | None:
        """Return the check; None if it is off, or if the cost has no noise model."""
        inner = calibration.settings.get("unaided")
        if inner is None or inner.noise is None:
            return None
        return NullCheck(unaided(), inner.noise, inner.attributes.get("scale_"))

    def _checked(
        self, choice: Choice, path: SegmentationPath, check: NullCheck | None
    ) -> Choice:
        """Replace a rule's choice that cannot be right with the segmenter's own."""
        sizes, own = path.n_segments, check and check.segmentation
        if check is None or own is None or own.n_segments > sizes[-1]:
            return choice
        chosen = path.changepoints[choice.index]
        if not check.overrules(chosen, sizes[choice.index], sizes[0]):
            return choice
        index = max(own.n_segments - int(sizes[0]), 0)
        rows = all_rows(path.changepoints[index]), all_rows(own.changepoints)
        is_plain = not (check.differs_in_model or (own.lines and self._may_take_lines))
        return replace(
            choice, index=index, defers=not (is_plain and np.array_equal(*rows))
        )

    @property
    def _may_take_lines(self) -> bool:
        """Whether lines in the segmenter's own fit are not those of its path."""
        return not self._template()._solver(Calibration()).cost._tags.uses_positions

    def _solver(self, calibration: Calibration) -> Solver:
        return ChoosingSolver(calibration=calibration, selector=self)

    def _chosen_solver(self, signal: Signal, calibration: Calibration) -> Solver:
        """Return the solver that the rule chooses for a signal."""
        choice = self._choose(signal, calibration)
        model = self._template(**choice.params)
        inner = calibration.settings.get("unaided") if choice.defers else None
        return model._solver_for(inner or model._learn([signal]).calibration)

    def _solvers_for_tests(
        self, calibration: Calibration, signal: Signal
    ) -> list[Solver]:
        # The choice of K is part of the selection, unless it cannot be made again.
        if not hasattr(self, "best_estimator_"):
            return [self._solver(calibration), self._chosen_solver(signal, calibration)]
        best = self._as_fitted()._solver_for(self.calibration_)
        return [self._solver(calibration), best]

    def _parts(self, signal: Signal) -> Iterator[Part]:
        yield Part(self, self._learn([signal]).calibration)

    def _path(self, signal: Signal, max_segments: int) -> FullPath:
        return self._template()._path(signal, max_segments)

    def segment_range(self, signal: Signal) -> tuple[int, int]:
        return self._template().segment_range(signal)

    @available_if(
        lambda self: hasattr(
            getattr(self, "best_estimator_", self.estimator),
            "changepoint_probabilities",
        )
    )
    def changepoint_probabilities(
        self, X: Any, *, positions: Any = None, sample_weight: Any = None
    ) -> Array:
        """Return the best estimator's posterior probability of a change at each row.

        Parameters
        ----------
        X : array-like of shape (n_samples,) or (n_samples, n_features)
            Any number of rows, with the columns seen in ``fit``.
        positions, sample_weight : array-like, optional
            As in ``fit``.

        Returns
        -------
        ndarray of shape (n_samples,)
            The probabilities, given the chosen parameters.
        """
        check_is_fitted(self)
        return self.best_estimator_.changepoint_probabilities(
            X, positions=positions, sample_weight=sample_weight
        )


class PathSelector(BaseSelector):
    """A selector whose rule reads one path. A subclass supplies ``_rule``."""

    _last_usable = 0  # how far before the end of the path a choice can be

    def _rule(
        self,
        signal: Signal,
        path: SegmentationPath,
        model: Complexity,
        check: NullCheck | None,
    ) -> Choice:
        raise NotImplementedError

    def _calibrate(
        self, blocks: Sequence[Signal], seasons: Seasons, run: Mapper
    ) -> Calibrated:
        model = self._template()._path_solver(blocks).complexity(blocks)
        calibration = super()._calibrate(blocks, seasons, run).calibration
        return Calibrated(calibration._showing(complexity_=vars(model)))

    def _choose(self, signal: Signal, calibration: Calibration) -> Choice:
        unaided = self._unaided(signal, calibration)
        bound = self._bound(signal, unaided)
        path = self._path(signal, bound)[0]
        if not np.isfinite(path.costs).all():
            raise ValueError("The costs of X overflow float64. Rescale it.")
        model = Complexity(**calibration.attributes["complexity_"])
        check = self._null_check(calibration, unaided)
        choice = self._checked(self._rule(signal, path, model, check), path, check)
        size = int(path.n_segments[choice.index])
        choice.params = (
            self._automatic() if choice.defers else {"n_segments": size} | path.params
        )
        choice.results = {
            "n_segments": path.n_segments,
            "cost": path.costs,
            "log_likelihood": path.log_likelihoods,
            "n_parameters": model.per_segment * path.n_segments + model.common,
        } | choice.results
        limited = self.max_segments is not None or bound >= 20
        if (
            limited
            and choice.index
            and self.segment_range(signal)[1] > bound <= size + self._last_usable
        ):
            warn_at_bound(f"{size} segments", f"Raise max_segments above {bound}.")
        elif self.max_segments is not None and self._is_cut_short(
            signal, path, model, unaided
        ):
            warn(
                f"The choice of {size} segment(s) was made among too few: the "
                f"segmenter alone finds at least max_segments={bound}. Raise it well "
                "above the number that you expect, or leave it unset.",
            )
        return choice

    def _is_cut_short(
        self,
        signal: Signal,
        path: SegmentationPath,
        model: Complexity,
        unaided: Callable[[], Segmentation],
    ) -> bool:
        """Tell whether the path ends while its changes are still real."""
        gains = (
            2 * path.log_likelihoods / model.dispersion
            - model.change_price * path.n_segments
        )
        bound = path.n_segments[-1]
        return bool(
            len(gains) > 1
            and gains.argmax() >= len(gains) - 2
            and self.segment_range(signal)[1] > bound <= unaided().n_segments
        )
