"""What the selectors share: wrap a segmenter, choose, and then act as it."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np
from sklearn.base import clone
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted

from .._base import BaseSegmenter, require_segmenter
from .._parameters import COUNT
from .._segmentation import Complexity, FullPath, Segmentation, SegmentationPath
from .._segmenters._dp import DPSegmenter
from .._signal import Signal
from .._sklearn import HasMethods, check_parameters
from .._typing import Array, Mapper


@dataclass
class Choice:
    """The candidate that a rule picked, and the table that it picked from."""

    index: int
    params: dict[str, Any]
    results: dict[str, Any]
    attributes: dict[str, Any] = field(default_factory=dict)


def warn_at_bound(what: str, way_out: str) -> None:
    warnings.warn(
        f"The choice, {what}, is at the end of the range tried, so a better one may "
        f"lie beyond. {way_out}",
        UserWarning,
        stacklevel=2,
    )


class BaseSelector(BaseSegmenter):
    """A subclass supplies ``_choose``."""

    _parameter_constraints: ClassVar[dict[str, Any]] = {
        "estimator": [HasMethods("fit"), None],
        "max_segments": [COUNT, None],
    }
    __metadata_request__fit: ClassVar = {"covariates": True}

    estimator: BaseSegmenter | None
    max_segments: int | None

    def _choose(self, signal: Signal) -> Choice:
        raise NotImplementedError

    def _template(self, **params: Any) -> Any:
        """Return a fresh copy of the wrapped segmenter."""
        estimator = DPSegmenter() if self.estimator is None else clone(self.estimator)
        return estimator.set_params(**params)

    @property
    def _inner(self) -> Any:
        return getattr(self, "best_estimator_", None) or self._template()

    def fit(
        self,
        X: Any,
        y: Any = None,
        *,
        positions: Any = None,
        sample_weight: Any = None,
        covariates: Any = None,
    ) -> Any:
        """Choose the parameters, and fit the best estimator on all of ``X``.

        Parameters
        ----------
        X : array-like of shape (n_samples,) or (n_samples, n_features)
            Rows in order, one column per series.
        y : ignored
            Present for pipelines.
        positions, sample_weight, covariates : array-like, optional
            Passed to the segmenter.

        Returns
        -------
        self
            The fitted selector.
        """
        return self._fit(
            X, positions=positions, sample_weight=sample_weight, covariates=covariates
        )

    def _check(self, signal: Signal) -> Signal:
        check_parameters(self)
        require_segmenter(self)
        if isinstance(self.estimator, BaseSelector):
            raise ValueError("A selector cannot wrap a selector. Give it a segmenter.")
        return self._inner._check(signal)

    def _bound(self, signal: Signal) -> int:
        """Return ``max_segments``, or a bound well above the segmenter's own choice."""
        if self.max_segments is not None:
            return int(self.max_segments)
        estimator = self._template(n_segments=None)
        fewest, most = estimator._room(signal)
        # Near one segment per row, every cost collapses.
        most = max(min(fewest + 2, most), most // 2, fewest)
        if n_candidates := getattr(estimator, "n_candidates", None):
            return min(n_candidates + 1, most)
        n_changes = self._own_choice(signal) - fewest
        return min(fewest + max(19, 3 * n_changes, 2 * fewest), most)

    def _own_choice(self, signal: Signal) -> int:
        """Return the number of segments that the segmenter finds unaided."""
        found = self._template(n_segments=None)._solve([signal])[0]
        return found.attributes.get("n_segments_", found.n_segments)

    def _calibrate(
        self, blocks: Sequence[Signal], run: Mapper
    ) -> list[Segmentation] | None:
        if not hasattr(self, "n_features_in_"):
            return None  # within BlockwiseSegmenter, each block gets its own choice
        choice = self._choose(blocks[0])
        best = self._template(**choice.params)
        found = best._solve(blocks)
        best._store(blocks[0], found[0])
        vars(best).update((k, v) for k, v in vars(self).items() if k.endswith("_in_"))
        self.__dict__.update((k, v) for k, v in vars(best).items() if k.endswith("_"))
        self.best_estimator_, self.best_params_ = best, choice.params
        self.best_index_, self.results_ = choice.index, choice.results
        self.__dict__.update(choice.attributes)
        return found

    def _segment(self, signal: Signal) -> Segmentation:
        if hasattr(self, "best_estimator_"):
            return self.best_estimator_._segment(signal)
        return self._template(**self._choose(signal).params)._solve([signal])[0]

    def _unsplit(self, signal: Signal) -> Segmentation:
        return self._inner._unsplit(signal)

    def _path(self, signal: Signal, max_segments: int) -> FullPath:
        return self._template()._path(signal, max_segments)

    def _room(self, signal: Signal) -> tuple[int, int]:
        return self._inner._room(signal)

    def _score_kind(self) -> str:
        return self._inner._score_kind()

    def _other_effects(self, signal: Signal) -> Any:
        return type(self._inner)._other_effects(self, signal)

    @available_if(lambda self: hasattr(self.estimator, "changepoint_probabilities"))
    def changepoint_probabilities(self, X: Any) -> Array:
        """Return the best estimator's posterior probability of a change at each row.

        Parameters
        ----------
        X : array-like of shape (n_samples,) or (n_samples, n_features)
            Rows in order, with the columns seen in ``fit``.

        Returns
        -------
        ndarray of shape (n_samples,)
            The probabilities, given the chosen parameters.
        """
        check_is_fitted(self)
        return self.best_estimator_.changepoint_probabilities(X)


class PathSelector(BaseSelector):
    """A selector whose rule reads one path. A subclass supplies ``_rule``."""

    _last_usable = 0  # how far before the end of the path a choice can be

    def _rule(
        self, signal: Signal, path: SegmentationPath, model: Complexity
    ) -> Choice:
        raise NotImplementedError

    def _calibrate(
        self, blocks: Sequence[Signal], run: Mapper
    ) -> list[Segmentation] | None:
        self.complexity_ = vars(self._template()._complexity(blocks))
        return super()._calibrate(blocks, run)

    def _choose(self, signal: Signal) -> Choice:
        bound = self._bound(signal)
        path = self._path(signal, bound)[0]
        if not np.isfinite(path.costs).all():
            raise ValueError("The costs of X overflow float64. Rescale it.")
        model = Complexity(**self.complexity_)
        choice = self._rule(signal, path, model)
        size = int(path.n_segments[choice.index])
        choice.params = {"n_segments": size} | path.params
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
            and self._room(signal)[1] > bound <= size + self._last_usable
        ):
            warn_at_bound(f"{size} segments", f"Raise max_segments above {bound}.")
        elif self.max_segments is not None and self._is_cut_short(signal, path, model):
            warnings.warn(
                f"The choice of {size} segment(s) was made among too few: the "
                f"segmenter alone finds at least max_segments={bound}. Raise it well "
                "above the number that you expect, or leave it unset.",
                UserWarning,
                stacklevel=2,
            )
        return choice

    def _is_cut_short(
        self, signal: Signal, path: SegmentationPath, model: Complexity
    ) -> bool:
        """Tell whether the path ends while its changes are still real."""
        gains = 2 * path.log_likelihoods - model.change_price * path.n_segments
        bound = path.n_segments[-1]
        return bool(
            len(gains) > 1
            and gains.argmax() >= len(gains) - 2
            and self._room(signal)[1] > bound <= self._own_choice(signal)
        )
