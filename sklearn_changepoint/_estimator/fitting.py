"""The steps of every ``fit``: validate, calibrate, clean and solve, and store."""

import copy
from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, clone

from .._calibration.frozen import Calibration
from .._data import misreads
from .._data.held_out import refuse_crowd, unknown_phase
from .._data.libraries import in_memory, is_xarray
from .._data.reading import read_signal
from .._data.signal import Signal
from .._data.tables import is_frame
from .._data.units import NO_UNITS, Units
from .._search.segmentation import Segmentation
from .._solvers.cleaning import segment
from .._utils.sklearn import (
    SIMPLE_TYPES,
    check_parameters,
    current_fold,
    is_called_by_sklearn,
    is_scored_by,
    is_shuffled,
    parameter_names,
)
from .._utils.tasks import run_here, sharing_work
from .._utils.typing import Mapper
from .signal_estimator import SignalEstimator

FEW_CELLS = 2000
# These say how to work, not what to find, so they may change after fit.
LIVE_PARAMETERS = ("n_jobs", "verbose")
MUTABLE = (BaseEstimator, np.ndarray, list, pd.Series)
TAKEN_BY = {
    "sample_weight": " DPSegmenter takes it, with a named cost.",
    "covariates": ' They need DPSegmenter with a cost such as "mean" or "regression".',
    "random_design": ' MixedModelJointSegmenter(random_effect="design") takes it.',
}


def fit_segmenter(
    segmenter: Any, X: Any, y: Any, misplaced: Mapping[str, Any], **inputs: Any
) -> Any:
    """Do all of ``fit``, given its keywords and any ``misplaced`` ones."""
    refuse_keywords(segmenter, misplaced)
    check_parameters(segmenter)
    # A short array has nothing to share, and asking joblib would slow its fit.
    is_short = type(X) is np.ndarray and X.size <= FEW_CELLS
    with nullcontext() if is_short else sharing_work(segmenter._preferences().n_jobs):
        signal = read_training(segmenter, X, y, **inputs)
        calibration, segmentation = fit_signal(segmenter, signal)
    learnt = calibrated_attributes(calibration) | segmented_attributes(segmentation)
    return store(segmenter, signal, fit_record(segmenter, signal) | learnt)


def refuse_keywords(estimator: Any, keywords: Mapping[str, Any]) -> None:
    """Refuse what ``fit`` does not take, and say what does."""
    name = type(estimator).__name__
    for keyword in keywords:
        advice = TAKEN_BY | {
            "blocks": f" Use BlockwiseSegmenter({name}()).fit(X, blocks=...).",
            **dict.fromkeys(parameter_names(estimator), f" Pass it to {name}()."),
        }
        raise TypeError(
            f"{name}.fit() got an unexpected keyword argument {keyword!r}."
            + advice.get(keyword, "")
        )


def read_training(estimator: Any, X: Any, y: Any, **inputs: Any) -> Signal:
    """Read the data of a fit."""
    is_array = type(X) is np.ndarray
    table = X if is_array else in_memory(X)
    # A keyword may name a coordinate, which only the xarray itself has.
    signal = read_signal(X if not is_array and is_xarray(X) else table, **inputs)
    if fold := current_fold():
        _check_fold(fold, estimator, signal)
    signal.check_room()
    if not fold:  # which may lack any of the rows
        estimator._check_training(signal)
    if signal is X:
        return signal
    if signal.n_columns > 1:
        misreads.refuse_one_row(signal)
    if signal.n_columns > 1 and is_frame(table):
        axis = signal.axis
        if axis.indexed or axis.positions is None:
            misreads.refuse_sideways(signal.names, axis.positions, axis.labels)
        misreads.refuse_trailing_separator(table, signal)
        misreads.refuse_position_columns(signal)
    if y is not None:
        n_blocks = len(signal.blocks.names) if signal.blocks else 0
        misreads.refuse_misplaced_y(signal, y, n_blocks, is_called_by_sklearn())
    return signal


def _check_fold(fold: dict[str, Any], estimator: Any, signal: Signal) -> None:
    """Refuse a fold that cannot validate a segmentation.

    A search would only warn of an error in ``score``, and then take its first
    candidate.
    """
    if is_shuffled(fold, estimator) and not signal.axis.was_sorted:
        raise ValueError(
            "The cross-validation shuffles the rows, as ShuffleSplit and the halving "
            "searches' subsampling do, and their order is the signal. "
            "Use GridSearchCV with cv=InterleavedKFold(), or CrossValidationSelector."
        )
    if is_scored_by(fold, estimator):
        train, test = (np.asarray(fold[part]) for part in ("train", "test"))
        if train.dtype == bool:
            train, test = np.flatnonzero(train), np.flatnonzero(test)
        gaps = np.sort(train).searchsorted(np.setdiff1d(test, train))
        refuse_crowd(np.bincount(gaps, minlength=1).max(), len(test))


def fit_signal(segmenter: Any, signal: Signal) -> tuple[Calibration, Segmentation]:
    """Check a signal against a segmenter, calibrate on it, and segment it."""
    segmenter.check_input(signal)
    calibration, (segmentation,) = fit_blocks(segmenter, [signal])
    return calibration, segmentation


def fit_blocks(
    segmenter: Any, blocks: Sequence[Signal], run: Mapper = run_here
) -> tuple[Calibration, Sequence[Segmentation]]:
    """Calibrate on blocks that share their noise, and segment each through ``run``."""
    calibration, results = segmenter._learn(blocks, run)
    if results is None:
        results = run(partial(segment, segmenter._solver_for(calibration)), blocks)
    return segmenter._with_results(calibration, results), results


def fit_record(estimator: Any, signal: Signal) -> dict[str, Any]:
    """Return the parameters and the units under which a fit is made."""
    params = {}
    for name in parameter_names(estimator):
        value = getattr(estimator, name)
        if name in LIVE_PARAMETERS:
            continue
        if type(value) in SIMPLE_TYPES:
            params[name] = value
        elif not isinstance(value, SignalEstimator):  # which keeps its own
            params[name] = copy.deepcopy(value) if isinstance(value, MUTABLE) else value
    has_units = (
        signal.weights is not None or signal.n_covariates or signal.named_columns
    )
    return {"_params": params, "_units": Units.of(signal) if has_units else NO_UNITS}


def _copied(attributes: Mapping[str, Any]) -> dict[str, Any]:
    """Copy the arrays, so that writing to an attribute cannot change the fit."""
    return {k: v.copy() if type(v) is np.ndarray else v for k, v in attributes.items()}


def calibrated_attributes(calibration: Calibration) -> dict[str, Any]:
    """Return the fitted attributes that keep and show a calibration."""
    shown = _copied(calibration.attributes)
    return {"calibration_": calibration, "noise_model_": None, **shown}


def segmented_attributes(
    segmentation: Segmentation, with_labels: bool = True
) -> dict[str, Any]:
    """Return the fitted attributes that keep and show a segmentation.

    Those that have an entry for each row, or that list cells, count the caller's rows.
    """
    periods, axis = list(segmentation.periods), segmentation.axis
    attributes = {
        "_segmentation": segmentation,
        "changepoints_": segmentation.changepoints,
        "n_segments_": segmentation.n_segments,
        "segment_means_": segmentation.column("mean"),
        "cost_": segmentation.cost,
        "outlier_cells_": axis.given_cells(segmentation.outliers),
        "ignored_cells_": axis.given_cells(segmentation.ignored),
        "period_": round(periods[0]) if periods else None,
        "periods_": periods,
    }
    if with_labels:
        attributes["labels_"] = axis.in_given_order(segmentation.labels)
    if segmentation.is_shared:
        attributes["fixed_changes_"] = segmentation.fixed.copy()
    if knots := segmentation.knots:
        attributes["knots_"] = segmentation.knot_positions(knots)
    if anomalies := segmentation.anomalies:
        attributes["anomalies_"] = segmentation.anomalous_rows(anomalies)
    if effects := segmentation.random_effects:
        shown = {
            "random_effects_": effects.values,
            "random_effects_error_": effects.errors,
        }
        for name, each in shown.items():
            is_by_row = effects.kind == "position"
            attributes[name] = (
                axis.in_given_order(each.T).T if is_by_row else each
            ).copy()
    return attributes | _copied(segmentation.attributes)


def store(estimator: Any, signal: Signal, attributes: Mapping[str, Any]) -> Any:
    """Replace an estimator's last fit with that of a signal, all at once.

    So a fit that fails leaves the one before it whole.
    """
    result = attributes.get("_segmentation")
    lacks_phases = (
        result is not None and result.seasons and result.axis.positions is None
    )
    if lacks_phases and is_scored_by(current_fold(), estimator):
        raise unknown_phase()
    state = {k: v for k, v in vars(estimator).items() if k[-1] != "_"}
    names = signal.feature_names
    if names and not signal.is_1d:
        state["feature_names_in_"] = np.array(names, dtype=object)
    state["n_features_in_"] = signal.n_columns
    state["_series_name"] = names[0] if names and signal.is_1d else None
    estimator.__dict__ = state | dict(attributes)
    return estimator


def with_params(segmenter: Any, params: Mapping[str, Any]) -> Any:
    """Return an unfitted copy with some parameters changed."""
    return clone(segmenter).set_params(**params)


def keywords(*values: Any) -> dict[str, Any]:
    """Name the inputs that come with ``X``, given in the order of ``predict``."""
    names = "positions", "covariates", "sample_weight", "random_design", "blocks"
    return dict(zip(names, values, strict=False))
