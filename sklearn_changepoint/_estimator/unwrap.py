"""The fitted segmenter within pipelines, searches and frozen estimators."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import RegressorMixin
from sklearn.frozen import FrozenEstimator
from sklearn.utils.validation import check_is_fitted

from .._data.signal import Signal
from .._search.segmentation import Segmentation
from .segmented import SegmentedEstimator, brings_positions, places_of_fit, read_again


def unwrap(estimator: Any, or_regressor: bool = False) -> tuple[Any, list[Any]]:
    """Return the fitted segmenter, and the transformers that its input passes."""
    earlier: list[Any] = []
    while not isinstance(estimator, SegmentedEstimator):
        if isinstance(estimator, FrozenEstimator):
            estimator = estimator.estimator
        elif hasattr(estimator, "steps"):
            *before, estimator = (step for _, step in estimator.steps)
            earlier += [step for step in before if hasattr(step, "transform")]
        elif hasattr(estimator, "best_estimator_"):
            estimator = estimator.best_estimator_
        elif or_regressor and isinstance(estimator, RegressorMixin):
            break
        else:
            advice = "Pass the estimator itself, after calling fit."
            if isinstance(estimator, RegressorMixin):
                advice = "For a regressor, use segment_table(model, X, y) and predict."
            raise TypeError(
                f"Expected a fitted segmenter, not {type(estimator).__name__}. {advice}"
            )
    check_is_fitted(estimator)
    return estimator, earlier


def fitted_result(estimator: Any) -> Segmentation:
    """Return the segmentation of a fitted segmenter, however it is wrapped."""
    return unwrap(estimator)[0]._segmentation


def unwrap_with_data(
    estimator: Any, X: Any, covariates: Any = None
) -> tuple[Any, Signal]:
    """Return the fitted segmenter, and the training data as it saw them: sorted."""
    segmenter, earlier = unwrap(estimator)
    for step in earlier:
        X = step.transform(X)
    axis = segmenter._segmentation.axis
    signal = _by_own_positions(segmenter, X, covariates) or read_again(
        segmenter, X, covariates=covariates, axis=axis
    )
    return segmenter, replace(signal, axis=replace(axis, order=None), blocks=None)


def _by_own_positions(
    segmenter: SegmentedEstimator, X: Any, covariates: Any
) -> Signal | None:
    """Read a table that has the positions of the fit, perhaps in another order."""
    if not brings_positions(segmenter, X):
        return None
    fit = segmenter._segmentation
    signal = read_again(
        segmenter, X, covariates=covariates, **places_of_fit(segmenter, X)
    )
    if signal.blocks and not np.array_equal(signal.blocks.names, fit.blocks.names):
        ranks = pd.Index(fit.blocks.names).get_indexer(pd.Index(signal.blocks.names))
        rows = np.argsort(ranks.repeat(np.diff(signal.blocks.bounds)), kind="stable")
        signal = replace(signal.take(rows), is_1d=signal.is_1d)
    return signal if np.array_equal(signal.axis.locate(), fit.axis.locate()) else None
