"""The steps of every ``fit``: read, calibrate, segment, and keep the result."""

import copy
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, clone

from .._calibration.frozen import Calibration
from .._calibration.suitability import LocalSpread
from .._data.mistakes import warn_of_mistakes
from .._data.reading import read_signal
from .._data.signal import Signal
from .._data.units import NO_UNITS, Units
from .._search.segmentation import Segmentation
from .._utils.messages import warn
from .._utils.sklearn import (
    SIMPLE_TYPES,
    check_parameters,
    current_fold,
    is_shuffled,
    parameter_names,
)
from .._utils.tasks import run_here, sharing_work
from .._utils.typing import Mapper
from .segmented import SegmentedEstimator
from .signal_estimator import SignalEstimator

Fitted = TypeVar("Fitted", bound=SignalEstimator)
FEW_CELLS = 2000
# These say how to work, not what to find, so they may change after fit.
LIVE_PARAMETERS = ("n_jobs", "verbose")
MUTABLE = (BaseEstimator, np.ndarray, list, pd.Series)
TAKEN_BY = {
    "sample_weight": " DPSegmenter takes it, with a named cost.",
    "covariates": " DPSegmenter takes it, with a least-squares cost.",
    "random_design": ' MixedModelJointSegmenter(random_effect="design") takes it.',
}


def fit_segmenter(
    segmenter: Any, X: Any, y: Any, misplaced: Mapping[str, Any], **inputs: Any
) -> Any:
    """Do all of ``fit``, whose keywords differ from one segmenter to the next."""
    if misplaced:
        refuse_keywords(segmenter, misplaced)
    check_parameters(segmenter)
    # A short array has nothing to share, and asking joblib would slow its fit.
    is_short = type(X) is np.ndarray and X.size <= FEW_CELLS
    with nullcontext() if is_short else sharing_work(getattr(segmenter, "n_jobs", 1)):
        signal = read_training(segmenter, X, y, **inputs)
        with fitting(segmenter, signal) as draft:
            calibration, found = solve(segmenter, signal)
            freeze(draft, calibration, signal)
            store(draft, found)
            if calibration.warning:
                warn(calibration.warning)
    return segmenter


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


def read_training(
    estimator: SegmentedEstimator, X: Any, y: Any, **inputs: Any
) -> Signal:
    """Read the data of a fit."""
    if (fold := current_fold()) and is_shuffled(fold, estimator):
        raise ValueError(
            "The cross-validation shuffles the rows, as ShuffleSplit and the halving "
            "searches' subsampling do, and their order is the signal. "
            "Use GridSearchCV with cv=InterleavedKFold(), or CrossValidationSelector."
        )
    signal = read_signal(X, **inputs)
    signal.check_room()
    if not fold:  # which may lack any of the rows
        estimator._check_training(signal)
    if signal is not X and (y is not None or signal.n_columns > 1):
        # In a fold, y is likelier to hold a scorer's labels.
        warn_of_mistakes(signal, y, inputs.get("blocks", 0) is None and not fold)
    return signal


@contextmanager
def fitting(estimator: Fitted, signal: Signal) -> Iterator[Fitted]:
    """Yield a blank copy to fit. It replaces the estimator only if all goes well."""
    draft = object.__new__(type(estimator))
    draft.__dict__ = {k: v for k, v in vars(estimator).items() if k[-1] != "_"}
    names = signal.feature_names
    if names and not signal.is_1d:
        draft.feature_names_in_ = np.array(names, dtype=object)
    draft.n_features_in_ = signal.n_columns
    draft._series_name = names[0] if names and signal.is_1d else None
    yield draft
    estimator.__dict__ = draft.__dict__


def solve(segmenter: Any, signal: Signal) -> tuple[Calibration, Segmentation]:
    """Calibrate on one signal, and segment it."""
    segmenter.check_input(signal)
    calibration = calibrate_on(segmenter, [signal])
    found = calibration.found or [segment_with(segmenter, calibration, signal)]
    return calibration, found[0]


def calibrate_on(
    segmenter: Any, blocks: Sequence[Signal], run: Mapper = run_here
) -> Calibration:
    """Call ``calibrate``, and note the noise for which an automatic choice was made."""
    calibration = segmenter.calibrate(blocks, run)
    if calibration.penalty_scale is None:
        return calibration
    return replace(calibration, spread=LocalSpread.of(blocks))


def is_unsuited(
    segmenter: SegmentedEstimator, calibration: Calibration, blocks: Sequence[Signal]
) -> bool:
    """Tell whether a segmenter must calibrate again for other data."""
    return bool(blocks) and segmenter._is_unsuited(calibration, blocks)


def segment_with(
    segmenter: Any, calibration: Calibration, signal: Signal
) -> Segmentation:
    """Call ``segment``, and describe the result if it is only change points."""
    found = segmenter.segment(signal, calibration)
    if isinstance(found, Segmentation):
        return found
    rows = np.unique(np.asarray(found, dtype=np.float64))
    if (wrong := ~((rows > 0) & (rows < signal.n_rows) & (rows % 1 == 0))).any():
        raise ValueError(
            f"{type(segmenter).__name__}.segment returned {rows[wrong][0]:g}. Change "
            f"points are whole numbers from 1 to {signal.n_rows - 1}."
        )
    return segmenter.bind_cost(signal).describe(rows.astype(np.intp))


def freeze(
    estimator: SegmentedEstimator, calibration: Calibration, signal: Signal
) -> None:
    """Keep a calibration with the parameters and units that it was made under."""
    params = {}
    for name in parameter_names(estimator):
        value = getattr(estimator, name)
        if name in LIVE_PARAMETERS:
            continue
        if type(value) in SIMPLE_TYPES:
            params[name] = value
        elif not isinstance(value, SegmentedEstimator):  # which freezes its own
            params[name] = copy.deepcopy(value) if isinstance(value, MUTABLE) else value
    has_units = (
        signal.weights is not None or signal.n_covariates or signal.named_columns
    )
    units = Units.of(signal) if has_units else NO_UNITS
    kept: dict[str, Any] = {"found": None, "params": params, "units": units}
    estimator.calibration_ = type(calibration)(**vars(calibration) | kept)
    show(estimator, {"noise_model_": None, **calibration.attributes})


def store(estimator: Any, found: Segmentation, with_labels: bool = True) -> None:
    """Keep a segmentation, and show it as fitted attributes."""
    estimator.segmentation_ = found
    estimator.changepoints_ = found.changepoints
    estimator.n_segments_ = found.n_segments
    estimator.segment_means_ = found.column("mean")
    estimator.cost_ = found.cost
    if with_labels:
        estimator.labels_ = found.labels
    if "_knot_back" in found.table:
        estimator.knots_ = found.knots
    estimator.period_, estimator.periods_ = None, []
    show(estimator, {"outlier_cells_": found.outliers, **found.attributes})


def show(estimator: Any, attributes: Mapping[str, Any]) -> None:
    """Set fitted attributes."""
    for name, value in attributes.items():
        # A copy, so that writing to an attribute cannot change the fit.
        setattr(estimator, name, value.copy() if type(value) is np.ndarray else value)


def give_warnings(warnings: Iterable[str | None]) -> None:
    """Give the first of the calibrations' warnings, which stands for any others."""
    messages = [each for each in warnings if each]
    if len(messages) > 1:
        n_more = len(messages) - 1
        warn(f"{messages[0]} The same holds for {n_more} more series or blocks.")
    elif messages:
        warn(messages[0])


def with_params(segmenter: Any, params: Mapping[str, Any]) -> Any:
    """Return an unfitted copy with some parameters changed."""
    return clone(segmenter).set_params(**params)
