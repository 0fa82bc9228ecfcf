"""What every segmenter shares: fit, predict, transform, score and to_frame."""

import copy
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, ClassVar, TypeVar

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
from sklearn.utils import Tags, check_scalar
from sklearn.utils.validation import check_is_fitted, validate_data

from . import _scoring
from ._costs import Mean
from ._positions import Axis
from ._search import check_room
from ._segmentation import (
    Complexity,
    FullPath,
    Segmentation,
    SegmentationPath,
    labels_of,
    signal_at,
)
from ._signal import Signal, read_signal
from ._sklearn import check_parameters
from ._typing import Array, Mapper

Self = TypeVar("Self", bound="SignalEstimator")


def run_here(function: Callable[..., Any], items: Iterable[Any]) -> list[Any]:
    """Map in this thread."""
    return [function(item) for item in items]


class SignalEstimator(OneToOneFeatureMixin, TransformerMixin, BaseEstimator):
    """An estimator whose rows are in order and may have gaps."""

    _parameter_constraints: ClassVar[dict[str, Any]]
    _series_name: str | None

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    @contextmanager
    def _fitting(self: Self, X: Any, signal: Signal) -> Iterator[Self]:
        """Yield a blank copy to fit. It replaces this one only if all goes well."""
        draft = copy.copy(self)
        for name in [n for n in vars(self) if n.endswith("_") or n == "_fit_state"]:
            delattr(draft, name)
        validate_data(
            draft, signal.values if signal.is_1d else X, skip_check_array=True
        )
        draft.n_features_in_ = signal.n_columns
        named = signal.is_1d and isinstance(signal.names[0], str)
        draft._series_name = signal.names[0] if named else None
        yield draft
        self.__dict__ = draft.__dict__

    def get_feature_names_out(self, input_features: Any = None) -> Array:
        """Return the names of the output's columns, which are those of the input.

        Parameters
        ----------
        input_features : array-like of str, optional
            By default the names seen in ``fit``.

        Returns
        -------
        ndarray of str
            One name per column.
        """
        if input_features is None and getattr(self, "_series_name", None):
            input_features = [self._series_name]
        return super().get_feature_names_out(input_features)

    def _check_columns(self, X: Any, signal: Signal) -> None:
        if not signal.is_1d:
            validate_data(self, X, skip_check_array=True, reset=False)
        if signal.n_columns != self.n_features_in_:
            raise ValueError(
                f"X has {signal.n_columns} features, but {type(self).__name__} is "
                f"expecting {self.n_features_in_} features as input. Reshape your "
                "data to one row per position and one column per series."
            )

    def _read_fitted(self, X: Any, **inputs: Any) -> Signal:
        """Read data for an estimator that is already fitted."""
        check_is_fitted(self)
        signal = read_signal(X, **inputs)
        self._check_columns(X, signal)
        return signal


class SegmentedEstimator(SignalEstimator):
    """An estimator whose fit is a table of segments."""

    __metadata_request__fit: ClassVar = {"positions": True}
    __metadata_request__predict: ClassVar = {"positions": True, "covariates": True}
    __metadata_request__transform: ClassVar = {"positions": True, "covariates": True}
    __metadata_request__score: ClassVar = {"positions": True, "covariates": True}

    def _store(self, signal: Signal, found: Segmentation) -> None:
        """Set the fitted attributes: plain arrays and numbers, for pickles to last."""
        self.changepoints_ = found.changepoints
        self.n_segments_ = found.n_segments
        self.labels_ = labels_of(found.changepoints, signal.n_rows)
        self.segment_means_ = found.column("mean")
        self.cost_ = found.cost
        self.__dict__.update(found.attributes)
        self._fit_state: dict[str, Any] = {
            "version": 1,
            "table": found.table,
            "axis": dict(vars(signal.axis)),
            "names": signal.names.copy(),
            "residual_scale": found.residual_scale,
            "n_covariates": signal.n_covariates,
        }

    def _read_fitted(self, X: Any, **inputs: Any) -> Signal:
        signal = super()._read_fitted(X, **inputs)
        if signal.n_covariates != (expected := self._fit_state["n_covariates"]):
            raise ValueError(
                f"{type(self).__name__} was fitted with {expected} covariate(s), but "
                f"got {signal.n_covariates}. Pass covariates= as in fit; in a search "
                "or a pipeline, call sklearn.set_config(enable_metadata_routing=True). "
                "A search over a pipeline also needs scikit-learn 1.8, or a scorer "
                "that requests covariates."
            )
        return signal

    @property
    def _axis(self) -> Axis:
        return Axis(**self._fit_state["axis"])

    def _read_again(self, X: Any, covariates: Any) -> Signal:
        """Read the training data, at the positions that the fit gave it."""
        signal = read_signal(X, covariates=covariates, in_order=False)
        shape = self._axis.n_rows, self.n_features_in_
        if signal.values.shape != shape:
            raise ValueError(
                f"X has shape {signal.values.shape}, but the fit was on {shape}. Pass "
                "the data that the estimator was fitted on."
            )
        return replace(signal, axis=self._axis)

    def _fitted_signal(self, signal: Signal, table: Any = None) -> Array:
        table = self._fit_state["table"] if table is None else table
        values = signal_at(table, signal.axis, covariates=signal.covariates)
        return values[:, 0] if signal.is_1d else values

    def fit_predict(self, X: Any, y: Any = None, **fit_params: Any) -> Array:
        """Fit, and return the segment number of each row.

        Parameters
        ----------
        X : array-like of shape (n_samples,) or (n_samples, n_features)
            Rows in order, one column per series.
        y : ignored
            Present for pipelines.
        **fit_params : dict
            Passed to ``fit``.

        Returns
        -------
        ndarray of int
            The same as ``labels_``.
        """
        return self.fit(X, y, **fit_params).labels_.copy()

    def fit_transform(self, X: Any, y: Any = None, **fit_params: Any) -> Array:
        """Fit, and return the piecewise signal.

        Parameters
        ----------
        X : array-like of shape (n_samples,) or (n_samples, n_features)
            Rows in order, one column per series.
        y : ignored
            Present for pipelines.
        **fit_params : dict
            Passed to ``fit``.

        Returns
        -------
        ndarray
            The fitted signal, in the shape of ``X``.
        """
        self.fit(X, y, **fit_params)
        return self._fitted_signal(self._read_again(X, fit_params.get("covariates")))

    def to_frame(self) -> pd.DataFrame:
        """Return the fitted segments, one row per series and segment.

        Returns
        -------
        DataFrame
            ``series``, ``segment``, the half-open rows ``start`` and ``stop``,
            ``first_position``, ``last_position``, ``n_observed``, ``mean``, and what
            the model adds.
        """
        check_is_fitted(self)
        table, axis = dict(self._fit_state["table"]), self._axis
        series, start, stop = (table.pop(key) for key in ("series", "start", "stop"))
        return pd.DataFrame(
            {
                "series": self._fit_state["names"][series],
                "segment": np.arange(len(series)) - np.searchsorted(series, series),
                "start": start,
                "stop": stop,
                "first_position": axis.label(start),
                "last_position": axis.label(stop - 1),
            }
            | table
        )

    def _score_kind(self) -> str:
        """Return "absolute", "normal" or "poisson"."""
        return "absolute"

    def _other_effects(self, signal: Signal) -> Any:
        """Return what the fit expects of each cell beyond the piecewise signal."""
        return 0.0

    def _training_effects(self, signal: Signal) -> Array:
        """Return the same for the training data, in its shape."""
        return np.broadcast_to(self._other_effects(signal), signal.values.shape)

    def _score_rows(
        self, signal: Signal, rows: Array, positions: Array, located: bool = True
    ) -> float:
        table = self._fit_state["table"]
        segments = _scoring.segments_at(table, rows)
        fitted = signal_at(table, self._axis, segments, positions, signal.covariates)
        fitted = fitted + self._other_effects(signal)
        kind = self._score_kind()
        if not located:
            errors = signal.values - fitted
            if kind == "poisson":
                errors /= np.sqrt(np.maximum(fitted, 0.5))
            _scoring.check_errors(errors, self._fit_state["residual_scale"])
        scores = _scoring.cell_scores(kind, signal, fitted, table, segments)
        return _scoring.mean_score(scores, signal)


class BaseSegmenter(SegmentedEstimator):
    """A subclass supplies ``_calibrate``, ``_segment`` and ``_path``."""

    _takes: ClassVar[tuple[str, ...]] = ()  # of "sample_weight" and "covariates"

    def _calibrate(
        self, blocks: Sequence[Signal], run: Mapper
    ) -> list[Segmentation] | None:
        """Set the calibration that the blocks share; return their results if known."""
        raise NotImplementedError

    def _segment(self, signal: Signal) -> Segmentation:
        """Segment with the calibration."""
        raise NotImplementedError

    def _path(self, signal: Signal, max_segments: int) -> FullPath:
        raise NotImplementedError

    def _complexity(self, blocks: Sequence[Signal]) -> Complexity:
        return Mean.complexity([Mean(block) for block in blocks])

    def _path_params(self, signal: Signal, max_segments: int) -> dict[str, Any]:
        """Return what to set beside n_segments for a fit to agree with the path."""
        return {}

    def _check_room(self, signal: Signal, n_segments: int | None) -> None:
        check_room(signal.n_observed, n_segments or 1, self._min_length(signal))

    def _fold_params(self, rows: Array, n_rows: int) -> dict[str, Any]:
        """Return the parameters to change for a fit on only some of the rows."""
        return {}

    def _min_length(self, signal: Signal) -> int:
        return getattr(self, "min_segment_length", None) or 1

    def _room(self, signal: Signal) -> tuple[int, int]:
        """Return the fewest and the most segments that the signal allows."""
        return 1, signal.n_observed // self._min_length(signal)

    def _unsplit(self, signal: Signal) -> Segmentation:
        """Describe one segment, for a block with too few rows to search."""
        return Mean(signal).describe(np.empty(0, np.intp))

    def _check(self, signal: Signal) -> Signal:
        """Refuse parameters that are wrong, or inputs that this model cannot use."""
        check_parameters(self)
        given = {"sample_weight": signal.weights, "covariates": signal.covariates}
        for name, value in given.items():
            if value is not None and name not in self._takes:
                raise ValueError(
                    f"{type(self).__name__} takes no {name}. Leave it out, or use "
                    "DPSegmenter."
                )
        return signal

    def _solve(
        self, blocks: Sequence[Signal], run: Mapper = run_here
    ) -> list[Segmentation]:
        return self._calibrate(blocks, run) or run(self._segment, blocks)

    def _fit(self, X: Any, **inputs: Any) -> Any:
        signal = self._check(read_signal(X, **inputs))
        if not signal.n_observed:
            raise ValueError("X has no observed value. Give at least one.")
        with self._fitting(X, signal) as draft:
            draft._store(signal, draft._solve([signal])[0])
        return self

    def fit(self, X: Any, y: Any = None, *, positions: Any = None) -> Any:
        """Calibrate on ``X`` and segment it.

        Parameters
        ----------
        X : array-like of shape (n_samples,) or (n_samples, n_features)
            Rows in order, one column per series. NaN marks a missing cell.
        y : ignored
            Present for pipelines.
        positions : array-like of shape (n_samples,), optional
            Sorted numbers or times. By default a sorted index, else row numbers.

        Returns
        -------
        self
            The fitted estimator.
        """
        return self._fit(X, positions=positions)

    def _read_like_fit(self, X: Any, **inputs: Any) -> Signal:
        return self._check(self._read_fitted(X, **inputs))

    def predict(
        self,
        X: Any,
        *,
        positions: Any = None,
        covariates: Any = None,
        sample_weight: Any = None,
    ) -> Array:
        """Segment ``X`` with the fitted calibration, and number its rows' segments.

        Parameters
        ----------
        X : array-like of shape (n_samples,) or (n_samples, n_features)
            Any number of rows, with the columns seen in ``fit``.
        positions, covariates, sample_weight : array-like, optional
            As in ``fit``, where it takes them.

        Returns
        -------
        ndarray of int
            The segment of each row, from 0.
        """
        signal = self._read_like_fit(
            X, positions=positions, covariates=covariates, sample_weight=sample_weight
        )
        return labels_of(self._segment(signal).changepoints, signal.n_rows)

    def transform(
        self,
        X: Any,
        *,
        positions: Any = None,
        covariates: Any = None,
        sample_weight: Any = None,
    ) -> Array:
        """Segment ``X`` with the fitted calibration, and return its piecewise signal.

        Parameters
        ----------
        X : array-like of shape (n_samples,) or (n_samples, n_features)
            Any number of rows, with the columns seen in ``fit``.
        positions, covariates, sample_weight : array-like, optional
            As in ``fit``, where it takes them.

        Returns
        -------
        ndarray
            In the shape of ``X``, with gaps filled. Random effects and covariates
            with constant coefficients are left out.
        """
        signal = self._read_like_fit(
            X, positions=positions, covariates=covariates, sample_weight=sample_weight
        )
        return self._fitted_signal(signal, self._segment(signal).table)

    def score(
        self,
        X: Any,
        y: Any = None,
        *,
        positions: Any = None,
        covariates: Any = None,
        sample_weight: Any = None,
    ) -> float:
        """Tell how well the fitted signal explains held-out rows.

        Rows are located by position. Without positions they are taken as evenly
        spread over the training rows, as ``InterleavedKFold`` makes them.

        Parameters
        ----------
        X : array-like of shape (n_samples,) or (n_samples, n_features)
            Rows that lie between the training rows.
        y : ignored
            Present for pipelines.
        positions, covariates, sample_weight : array-like, optional
            Those of the scored rows.

        Returns
        -------
        float
            Minus the mean absolute error, or the mean log-density for variance and
            count models. Higher is better.
        """
        signal = self._read_fitted(
            X, positions=positions, covariates=covariates, sample_weight=sample_weight
        )
        return self._score_rows(signal, *_scoring.locate_rows(self._axis, signal.axis))

    def segmentation_path(
        self,
        X: Any,
        max_segments: int,
        *,
        positions: Any = None,
        covariates: Any = None,
        sample_weight: Any = None,
    ) -> SegmentationPath:
        """Return the best segmentation for every number of segments up to a bound.

        This needs no ``fit``, and ignores ``n_segments`` and the penalty.

        Parameters
        ----------
        X : array-like of shape (n_samples,) or (n_samples, n_features)
            Rows in order, one column per series.
        max_segments : int
            The bound.
        positions, covariates, sample_weight : array-like, optional
            As in ``fit``, where it takes them.

        Returns
        -------
        SegmentationPath
            With ``n_segments``, ``changepoints``, ``costs`` and ``log_likelihoods``.
        """
        check_scalar(max_segments, "max_segments", (int, np.integer), min_val=1)
        signal = read_signal(
            X, positions=positions, covariates=covariates, sample_weight=sample_weight
        )
        return self._path(self._check(signal), int(max_segments))[0]


def require_segmenter(wrapper: Any) -> None:
    """Refuse to wrap anything but this library's segmenters."""
    if not isinstance(wrapper.estimator, BaseSegmenter | None):
        own, other = type(wrapper).__name__, type(wrapper.estimator).__name__
        raise TypeError(
            f"{own} wraps a segmenter such as DPSegmenter(), not {other}. Nest them "
            "from the outside in: Pipeline, BlockwiseSegmenter, selector, segmenter."
        )


def fitted_segmenter(estimator: Any) -> SegmentedEstimator:
    """Return the fitted segmenter, from within a pipeline or a search if need be."""
    while not isinstance(estimator, SegmentedEstimator):
        if hasattr(estimator, "steps"):
            estimator = estimator[-1]
        elif hasattr(estimator, "best_estimator_"):
            estimator = estimator.best_estimator_
        else:
            raise TypeError(
                f"Expected a fitted segmenter, not {type(estimator).__name__}. Pass "
                "the estimator itself, after calling fit."
            )
    check_is_fitted(estimator)
    return estimator
