"""Drive a segmenter's hooks: calibrate, segment, and keep the result."""

from collections.abc import Iterable, Mapping
from contextlib import nullcontext
from typing import Any

import numpy as np
from sklearn.base import clone

from .._calibration.frozen import Calibration
from .._data.signal import Signal
from .._search.segmentation import Segmentation
from .._utils.messages import warn
from .._utils.sklearn import check_parameters, parameter_names
from .._utils.tasks import run_here, sharing_work
from .segmented import freeze, read_training, store
from .signal_estimator import fitting

FEW_CELLS = 2000
TAKEN_BY = {
    "sample_weight": " DPSegmenter takes it, with a named cost.",
    "covariates": " DPSegmenter takes it, with a least-squares cost.",
    "random_design": ' MixedModelJointSegmenter(random_effect="design") takes it.',
}


def with_params(segmenter: Any, params: Mapping[str, Any]) -> Any:
    """Return an unfitted copy with some parameters changed."""
    return clone(segmenter).set_params(**params)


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


def solve(segmenter: Any, signal: Signal) -> tuple[Calibration, Segmentation]:
    """Calibrate on one signal, and segment it."""
    segmenter.check_input(signal)
    calibration = segmenter.calibrate([signal], run_here)
    found = calibration.found or [segment_with(segmenter, calibration, signal)]
    return calibration, found[0]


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


def give_warnings(warnings: Iterable[str | None]) -> None:
    """Give the first of the calibrations' warnings, which stands for any others."""
    messages = [each for each in warnings if each]
    if len(messages) > 1:
        n_more = len(messages) - 1
        warn(f"{messages[0]} The same holds for {n_more} more series or blocks.")
    elif messages:
        warn(messages[0])


def fit_segmenter(
    segmenter: Any, X: Any, y: Any, misplaced: Mapping[str, Any], **inputs: Any
) -> Any:
    """Do all of ``fit``, whose keywords differ from one segmenter to the next."""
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
            give_warnings([calibration.warning])
    return segmenter
