"""An estimator whose fit is one calibration and one segmentation."""

import copy
import inspect
from collections.abc import Sequence
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from sklearn import get_config
from sklearn.utils.validation import check_is_fitted

from .._calibration.frozen import Calibration
from .._calibration.suitability import LocalSpread
from .._data.held_out import check_errors
from .._data.libraries import in_memory, is_xarray
from .._data.reading import read_signal
from .._data.signal import Signal
from .._data.units import place
from .._search.fitted_values import FittedValues
from .._search.segmentation import Segmentation
from .._utils.messages import warn
from .._utils.sklearn import (
    RoutingMixin,
)
from .._utils.typing import Array
from ..costs._names import as_cost
from .signal_estimator import SignalEstimator, read_like_fit

Self = TypeVar("Self", bound="SegmentedEstimator")


class SegmentedEstimator(RoutingMixin, SignalEstimator):
    """An estimator whose fit is ``calibration_`` and ``segmentation_``."""

    calibration_: Calibration
    segmentation_: Segmentation

    def accepted_inputs(self) -> set[str]:
        """Return the keywords, such as ``"sample_weight"``, that this model can use."""
        return {"positions"}

    def _check_training(self, signal: Signal) -> None:
        """Refuse parameters that must suit the data of a fit, but no later data."""

    def _is_unsuited(self, calibration: Calibration, blocks: Sequence[Signal]) -> bool:
        """Tell whether an automatic calibration is plainly wrong for other data."""
        if calibration.spread is None:
            return False
        new = LocalSpread.of(blocks)
        return bool(calibration.spread.differs_from(new, blocks[0].n_columns).any())

    def as_fitted(self) -> Any:
        """Return a copy with the parameters of the fit, whatever was set since."""
        twin = copy.copy(self)
        twin.__dict__.update(self.calibration_.params)
        return twin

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
        return self.fit(X, y, **fit_params)._fitted_signal(X, fit_params)

    def _fitted_signal(self, X: Any, inputs: dict[str, Any]) -> Any:
        signal = read_again(self, X, inputs.get("covariates"))
        return signal_of(self.segmentation_, signal)

    def random_part(self, found: Segmentation, signal: Signal) -> Any:
        """Return what random effects add to each cell, beyond a table's offsets."""
        return 0.0

    def _segment_new(self, X: Any, **inputs: Any) -> tuple[Segmentation, Signal]:
        raise NotImplementedError

    def segment_like_fit(self, X: Any, **inputs: Any) -> tuple[Segmentation, Signal]:
        """Segment as ``predict`` does; as many rows may take the fit's own places."""
        check_is_fitted(self)
        inspect.signature(self.predict).bind(X, **inputs)  # refuses other keywords
        axis, blocks = self.segmentation_.axis, self.segmentation_.blocks
        named = self.calibration_.units.named_columns
        table = in_memory(X)
        X = X if is_xarray(X) else table  # whose coordinates a keyword may name
        same = (np.shape(table)[:1] or [0])[0] == axis.n_rows
        if blocks is not None and inputs.setdefault("blocks") is None:
            labelled = (
                "blocks" in named or getattr(getattr(X, "index", 0), "nlevels", 1) > 1
            )
            if same and not labelled:
                inputs["blocks"] = np.repeat(blocks.names, np.diff(blocks.bounds))
        were_given = not (
            axis.indexed or axis.positions is None or "positions" in named
        )
        if same and were_given and inputs.get("positions") is None:
            inputs["positions"] = axis.label(np.arange(axis.n_rows))
        return self._segment_new(X, **inputs)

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
            The series of ``X``, with their gaps. Those of pandas keep their labels.
        """
        found, signal = self.segment_like_fit(X, **inputs)
        values = signal.values - FittedValues(found, signal.covariates).effects()
        values -= self.as_fitted().random_part(found, signal)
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
            the model adds. With blocks, also ``block``.
        """
        check_is_fitted(self)
        return self.segmentation_.to_frame()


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
    """Read data for a fitted estimator, in the units of its calibration."""
    check_is_fitted(estimator)
    units = estimator.calibration_.units
    signal = read_like_fit(estimator, X, remembered=units.named_columns, **inputs)
    if signal.n_covariates != units.n_covariates:
        raise ValueError(
            f"{type(estimator).__name__} was fitted with {units.n_covariates} "
            f"covariate(s), but got {signal.n_covariates}. Pass covariates= as in fit. "
            + search_advice()
        )
    if not to_segment:
        return signal
    table = estimator.segmentation_.table
    if "slope" in table or ("_shape0" in table and table["_shape0"][:, 1].any()):
        signal = place(signal, estimator.segmentation_.axis)
    return units.weigh(signal)


def read_again(estimator: SegmentedEstimator, X: Any, covariates: Any = None) -> Signal:
    """Read the training data, at the positions that the fit gave it."""
    axis = estimator.segmentation_.axis
    named = estimator.calibration_.units.named_columns
    signal = read_signal(X, axis=axis, remembered=named, covariates=covariates)
    if signal.values.shape != (shape := (axis.n_rows, estimator.n_features_in_)):
        raise ValueError(
            f"X has shape {signal.values.shape}, but the fit was on {shape}. Pass "
            "the data that the estimator was fitted on."
        )
    return signal


def signal_of(found: Segmentation, signal: Signal) -> Array:
    """Return the piecewise signal, in the shape that the user gave."""
    values = FittedValues(found, signal.covariates).signal()
    return values[:, 0] if signal.is_1d else values


def design_part(found: Segmentation, signal: Signal) -> Array:
    """Return Z U. With blocks, each has its own row of effects."""
    effects = np.atleast_2d(found.attributes["random_effects_"])
    if signal.design.matrix.shape[1] != effects.shape[1]:
        raise ValueError(
            f"random_design has {signal.design.matrix.shape[1]} effects, but the fit "
            f"had {effects.shape[1]}. Give the same columns."
        )
    if found.blocks is None:
        return signal.design.times(effects[0])
    owners = pd.Index(found.blocks.names).get_indexer(signal.blocks.names)
    parts = zip(signal.blocks.slices, effects[owners], strict=True)
    return np.concatenate([signal.take(rows).design.times(u) for rows, u in parts])


def score_cells(
    found: Segmentation, signal: Signal, rows: Array, positions: Array, located: bool
) -> Array:
    """Return each held-out row's share of the score, where ``locate_rows`` puts it."""
    cost = as_cost(found.scored_by)
    estimates = FittedValues(found, signal.covariates, rows, positions)
    if signal.design is not None and "random_effects_" in found.attributes:
        signal = signal.with_values(signal.values - design_part(found, signal))
    if not located:
        errors = cost.errors(signal.values, estimates)
        sizes = np.abs(signal.values)
        is_rounding = np.abs(
            signal.values - estimates["mean"]
        ) <= 1e-12 * np.fmax.reduce(sizes)
        check_errors(np.where(is_rounding, 0, errors), found.residual_scale)
        if "_season0" in found.table and signal.n_rows != found.axis.n_rows:
            warn(
                "The fit has a season, but the scored rows have no positions, so their "
                "phase is unknown. Pass X as a pandas Series or DataFrame, or use "
                "period=None."
            )
    scores = cost.log_density(signal.values, estimates)
    weights = np.where(np.isnan(scores), 0.0, signal.cell_weights)
    if not weights.any():
        raise ValueError("X has no observed value to score. Give at least one.")
    return np.sum(scores * weights, axis=1, where=weights > 0) / weights.sum()
