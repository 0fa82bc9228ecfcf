"""An estimator whose fit is a segmentation, and the reading of later data for it."""

import inspect
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn import get_config
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._calibration.frozen import Calibration
from .._data.held_out import check_errors, unknown_phase
from .._data.libraries import in_memory, is_counted, is_xarray
from .._data.reading import has_columns, order_of_rows, read_signal
from .._data.signal import Signal
from .._data.units import Units, place, require_order
from .._search.fitted_values import FittedValues
from .._search.segmentation import Segmentation
from .._utils.sklearn import (
    RoutingMixin,
    current_fold,
    parameter_names,
)
from .._utils.typing import Array
from ..costs._names import as_cost
from .signal_estimator import SignalEstimator, read_like_fit


class Part(NamedTuple):
    """Some rows and columns, with the segmenter and the calibration that they get."""

    segmenter: Any
    calibration: Calibration
    rows: slice = slice(0, None)
    series: int | None = None  # if it is one series alone
    block: int | None = None


class SegmentedEstimator(RoutingMixin, SignalEstimator):
    """An estimator whose fit is a table of segments."""

    _segmentation: Segmentation
    _params: dict[str, Any]  # as they were at the time of the fit

    def _accepted_inputs(self) -> set[str]:
        """Return the keywords, such as ``"sample_weight"``, that this model can use."""
        return {"positions"}

    def _refuses_negatives(self) -> bool:
        """Tell whether the model is one of counts, or of other positive values."""
        return False

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        # It is for fit to refuse wrong parameters, with their names.
        with suppress(AttributeError, KeyError, TypeError, ValueError):
            tags.input_tags.positive_only = self._refuses_negatives()
        return tags

    def _check_training(self, signal: Signal) -> None:
        """Refuse parameters that must suit the data of a fit, but no later data."""

    def _as_fitted(self) -> Any:
        """Return an estimator with the fit's parameters, whatever was set since."""
        params = {name: getattr(self, name) for name in parameter_names(self)}
        return type(self)(**params | self._params)

    def _parts(self, signal: Signal) -> Iterator[Part]:
        """Yield the parts of a signal that this fit segments apart from the others."""
        raise NotImplementedError

    def fit_predict(self, X: Any, y: Any = None, **fit_params: Any) -> Array:
        """Fit, and return the segment number of each row.

        Parameters
        ----------
        X : array-like of shape (n_samples,) or (n_samples, n_features)
            One column per series.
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

        Like ``transform``, this uses later rows; ``preprocessing.ChangeFeatures`` does
        not.

        Parameters
        ----------
        X : array-like of shape (n_samples,) or (n_samples, n_features)
            One column per series.
        y : ignored
            Present for pipelines.
        **fit_params : dict
            Passed to ``fit``.

        Returns
        -------
        ndarray
            The fitted signal, in the shape of ``X``.
        """
        return self.fit(X, y, **fit_params)._fitted_signal(X, fit_params)

    def _fitted_signal(self, X: Any, inputs: dict[str, Any]) -> Any:
        axis = self._segmentation.axis
        signal = read_again(self, X, axis=axis, covariates=inputs.get("covariates"))
        return signal_of(self._segmentation, signal)

    def _segment_new(self, X: Any, **inputs: Any) -> tuple[Segmentation, Signal]:
        raise NotImplementedError

    def _order_of_rows(self, X: Any, n_rows: int, **inputs: Any) -> Array | None:
        """Return the order in which ``predict`` takes the rows; None if as they are."""
        if self._segmentation.blocks is not None:
            inputs.setdefault("blocks")
        return order_of_rows(X, n_rows, self._units.named_columns, **inputs)

    def _segment_like_fit(self, X: Any, **inputs: Any) -> tuple[Segmentation, Signal]:
        """Segment as ``predict`` does; as many rows may take the fit's own places."""
        check_is_fitted(self)
        inspect.signature(self.predict).bind(X, **inputs)  # refuses other keywords
        X = X if is_xarray(X) else in_memory(X)  # whose coordinates a keyword may name
        given = {name: value for name, value in inputs.items() if value is not None}
        return self._segment_new(X, **places_of_fit(self, X) | given)

    def remove_effects(self, X: Any, **inputs: Any) -> Any:
        """Return ``X`` without what is not its segments: the corrected profiles.

        The covariates' effect, the random effects and any season are estimated for
        this ``X`` with the fitted calibration, and subtracted. The noise stays.

        Parameters
        ----------
        X : array-like of shape (n_samples,) or (n_samples, n_features)
            Any number of rows, with the columns seen in ``fit``.
        **inputs : dict
            The keywords of ``predict``.

        Returns
        -------
        ndarray, Series or DataFrame
            The series of ``X``, with their gaps and in the order of its rows. Those of
            pandas keep their labels.
        """
        result, signal = self._segment_like_fit(X, **inputs)
        values = signal.values - FittedValues(result, signal.covariates).effects()
        values = signal.axis.in_given_order(values - result.random_part(signal))
        if isinstance(X, pd.DataFrame):
            return pd.DataFrame(values, X.index, signal.names)
        values = values[:, 0] if signal.is_1d else values
        return (
            pd.Series(values, X.index, name=X.name)
            if isinstance(X, pd.Series)
            else values
        )

    def to_frame(self) -> pd.DataFrame:
        """Return the fitted segments, one row per series and segment.

        Returns
        -------
        DataFrame
            ``series``, ``segment``, the half-open rows ``start`` and ``stop``,
            ``first_position``, ``last_position``, ``n_observed``, ``mean``, and what
            the model adds. With blocks, also ``block``. Rows are counted once they are
            sorted by block and position.
        """
        check_is_fitted(self)
        return self._segmentation.to_frame()


def brings_positions(estimator: SegmentedEstimator, X: Any) -> bool:
    """Tell whether ``X`` holds positions where the data of the fit held theirs."""
    axis, named = estimator._segmentation.axis, estimator._units.named_columns
    if "positions" in named:
        return has_columns(X, named["positions"])
    table = in_memory(X)
    has_index = isinstance(table, pd.Series | pd.DataFrame) and not is_counted(
        table.index
    )
    return has_index and axis.indexed and axis.positions is not None


def places_of_fit(estimator: SegmentedEstimator, X: Any) -> dict[str, Any]:
    """Return the fit's blocks and positions, if ``X`` has its size and lacks them."""
    axis, blocks = estimator._segmentation.axis, estimator._segmentation.blocks
    named, table = estimator._units.named_columns, in_memory(X)
    inputs: dict[str, Any] = {} if blocks is None else {"blocks": None}
    if (np.shape(table)[:1] or [0])[0] != axis.n_rows:
        return inputs
    rows = axis.in_given_order(np.arange(axis.n_rows))
    has_blocks = "blocks" in named and has_columns(X, named["blocks"])
    if (
        blocks
        and not has_blocks
        and getattr(getattr(table, "index", 0), "nlevels", 1) == 1
    ):
        inputs["blocks"] = blocks.labels()[rows]
    were_given = axis.positions is not None and not axis.indexed
    if (were_given or axis.was_sorted) and not brings_positions(estimator, X):
        inputs["positions"] = axis.label(rows)
    return inputs


def search_advice() -> str:
    """Say why a search may not have passed a keyword on."""
    if not get_config()["enable_metadata_routing"]:
        return "In a search, call sklearn.set_config(enable_metadata_routing=True)."
    return (
        "A search's predict and transform pass nothing on, so call those of its "
        "best_estimator_. Before scikit-learn 1.8, a search over a pipeline needs a "
        "scorer that requests the keyword."
    )


def read_new(
    estimator: SegmentedEstimator, X: Any, *, to_segment: bool, **inputs: Any
) -> Signal:
    """Read data for a fitted estimator, which is to segment them or to score them."""
    units = estimator._units
    signal = read_like_fit(estimator, X, remembered=units.named_columns, **inputs)
    return in_fitted_units(signal, units, estimator._segmentation, to_segment)


def in_fitted_units(
    signal: Signal, units: Units, fit: Segmentation, to_segment: bool = True
) -> Signal:
    """Give a signal the weights and positions that a ``fit`` in some units implies."""
    if signal.n_covariates != units.n_covariates:
        raise ValueError(
            f"The model was fitted with {units.n_covariates} covariate(s), but got "
            f"{signal.n_covariates}. Pass covariates= as in fit. {search_advice()}"
        )
    require_order(signal, fit.axis)
    if not to_segment:
        return signal
    if fit.lines or (fit.seasons and fit.seasons[0].step.any()):
        signal = place(signal, fit.axis)
    return units.weigh(signal)


def read_again(estimator: SegmentedEstimator, X: Any, **inputs: Any) -> Signal:
    """Read the training data again, with the arguments of ``read_signal``."""
    axis = estimator._segmentation.axis
    signal = read_signal(X, remembered=estimator._units.named_columns, **inputs)
    if signal.values.shape != (shape := (axis.n_rows, estimator.n_features_in_)):
        raise ValueError(
            f"X has shape {signal.values.shape}, but the fit was on {shape}. Pass "
            "the data that the estimator was fitted on."
        )
    return signal


def labels_for(result: Segmentation, signal: Signal) -> Array:
    """Return the segment of each row, in the order that the user gave."""
    return signal.axis.in_given_order(result.labels)


def signal_of(result: Segmentation, signal: Signal) -> Array:
    """Return the piecewise signal, in the shape and the order that the user gave."""
    values = signal.axis.in_given_order(
        FittedValues(result, signal.covariates).signal()
    )
    return values[:, 0] if signal.is_1d else values


def score_cells(
    result: Segmentation, signal: Signal, rows: Array, positions: Array, located: bool
) -> Array:
    """Return each held-out row's share of the score, where ``locate_rows`` puts it."""
    cost = as_cost(result.scored_by)
    estimates = FittedValues(result, signal.covariates, rows, positions)
    if effects := result.random_effects:
        known = effects.of_design(signal, result.blocks)
        signal = signal.with_values(signal.values - known)
    # As many rows as the fit had are its own. Those of a fold were checked in the fit.
    is_assumed = not located and signal.n_rows != result.axis.n_rows
    if is_assumed and result.seasons:
        raise unknown_phase()
    if is_assumed and not current_fold():
        errors = cost._errors(signal.values, estimates)
        rounding = 1e-12 * np.fmax.reduce(np.abs(signal.values))
        is_exact = np.abs(signal.values - estimates["mean"]) <= rounding
        check_errors(np.where(is_exact, 0, errors), result.residual_scale)
    scores = cost.log_density(signal.values, estimates)
    weights = np.where(np.isnan(scores), 0.0, signal.cell_weights)
    if not weights.any():
        raise ValueError("X has no observed value to score. Give at least one.")
    return np.sum(scores * weights, axis=1, where=weights > 0) / weights.sum()
