"""One row for each parameter of a fit."""

from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import is_regressor
from sklearn.utils import _safe_indexing, check_X_y

from .._data.libraries import in_memory
from .._data.reading import read_weights
from .._estimator.unwrap import unwrap
from .._regressor import SegmentedRegressor
from .._utils.sklearn import Interval, validate_params
from ._errors import Errors, LinearFit, Uncertainty
from ._parameters import Parameters, parameters_of
from ._sandwich import ERRORS, read_lags

COLUMNS = "series", "block", "segment", "term", "estimate", "standard_error", "freedom"


def _rows_of(each: Parameters, errors: str, lags: int | None) -> list[tuple[Any, ...]]:
    """Return the ``COLUMNS`` for one series and block."""
    own = np.full((2, len(each.is_seen), each.fit.own.shape[1]), np.nan)
    shared = np.full((2, len(each.shared)), np.nan)
    if each.is_seen.any():
        measured = Uncertainty(each.fit, errors, lags)
        own[:, each.is_seen] = np.reshape(measured.of_own(), own[:, each.is_seen].shape)
        shared = np.array(measured.of_shared())[:, : len(each.shared)]
    numbers = np.hstack([own.reshape(2, -1), shared]).T.tolist()
    return [
        (
            each.series,
            each.block,
            None if k is None else k + each.first_segment,
            name,
            estimate,
            *pair,
        )
        for (k, name, estimate), pair in zip(
            each.own + each.shared, numbers, strict=True
        )
    ]


def _of_segmenter(model: Any, X: Any, errors: str, lags: Any, **inputs: Any) -> Any:
    result, signal = model._segment_like_fit(X, **inputs)
    parts = parameters_of(model, result, signal)
    rows = [row for each in parts for row in _rows_of(each, errors, lags)]
    table = pd.DataFrame(sorted(rows, key=lambda row: row[:2]), columns=COLUMNS)
    table["series"] = result.names[table["series"]]
    if result.blocks is None:
        return table.drop(columns="block")
    return table.assign(block=result.blocks.names[table["block"]])


def _shuffled(model: Any, X: Any, y: Any, sample_weight: Any) -> tuple[Any, Any, Any]:
    """Return a regressor's rows in one mixed order, whichever they came in.

    The regressor sorts them by its feature, and leaves ties as they are. In a table
    that is sorted by ``y``, the residuals of those would pass for correlated noise.
    """
    X = in_memory(X)
    fitted, y = check_X_y(model.predict(X)[:, None], in_memory(y), y_numeric=True)
    weights = read_weights(1.0 if sample_weight is None else sample_weight, len(y))
    rows = np.random.RandomState(0).permutation(np.lexsort([*weights.T, *fitted.T, y]))
    return _safe_indexing(X, rows), y[rows], weights[rows, 0]


def _of_regressor(
    model: Any, X: Any, y: Any, errors: str, lags: Any, **inputs: Any
) -> Any:
    if not isinstance(model, SegmentedRegressor):
        raise TypeError(
            f"Expected a fitted segmenter or SegmentedRegressor, not "
            f"{type(model).__name__}."
        )
    if y is None:
        raise ValueError("A regressor's errors need its residuals. Pass y as in fit.")
    data = X, y, inputs.pop("sample_weight", None)
    if inputs:
        raise TypeError(
            f"SegmentedRegressor takes no {next(iter(inputs))}. Leave it out."
        )
    fit = model._linearised(*(_shuffled(model, *data) if errors == "auto" else data))
    measured = Uncertainty(LinearFit.of(fit), errors, lags).of_shared()
    name = getattr(y, "name", None)
    columns = pd.array(fit.segments, "Int64"), fit.terms, fit.estimates, *measured
    table = dict(zip(COLUMNS[2:], columns, strict=True))
    return pd.DataFrame(
        {"series": [0 if name is None else name] * len(fit.terms)} | table
    )


@validate_params(
    {"level": [Interval(Real, 0, 1, closed="neither")], **ERRORS},
    prefer_skip_nested_validation=False,
)
def segment_table(
    fitted: Any,
    X: Any,
    y: Any = None,
    *,
    level: float = 0.95,
    errors: str = "auto",
    lags: int | None = None,
    **inputs: Any,
) -> pd.DataFrame:
    """Return the parameters of each segment, with standard errors and intervals.

    The changes are taken as known, except that the errors allow for a free knot having
    been estimated. They also allow for constant coefficients and seasons.

    Parameters
    ----------
    fitted : estimator
        A fitted segmenter, selector, ``BlockwiseSegmenter`` or ``SegmentedRegressor``,
        or a pipeline or search that ends in one. Its cost must fit levels, lines or a
        regression.
    X : array-like of shape (n_samples,) or (n_samples, n_features)
        The data of the fit. Other data are first segmented, as by ``predict``.
    y : array-like of shape (n_samples,), optional
        The target of a regressor. A segmenter ignores it.
    level : float, default=0.95
        The chance that an interval holds its parameter.
    errors : {"auto", "ols", "hac"}, default="auto"
        ``"auto"`` is valid for autocorrelated, heavy-tailed and unequal noise. For
        a regressor, the correlation is that along its feature.
        ``"ols"`` is classical, with each segment's own variance; if knots or constant
        coefficients tie the segments into one regression, that has one variance.
        ``"hac"`` is Newey and West's, with no small-sample factor, and with Gaussian
        intervals.
    lags : int, optional
        The observed rows over which the weights of ``"hac"`` fade. By default
        4 (n / 100) ** (2 / 9), rounded down.
    **inputs : dict
        The keywords of ``fit``. For as many rows, the positions and blocks of the fit
        serve if none are given.

    Returns
    -------
    DataFrame
        One row per ``series``, ``block`` if there are any, ``segment`` and ``term``,
        with its ``estimate``, its ``standard_error``, and the interval from ``lower``
        to ``upper``. The terms are ``"mean"``, ``"intercept"``, ``"slope"``, ``"knot"``
        and the covariates' labels, or else ``"x0"`` and so on. A constant coefficient
        has no segment, and a knot has the one that it begins. A line's intercept is its
        value at position 0. Times are counted in days from the block's first row.
        The error is NaN for what the segment's rows cannot determine.

    See Also
    --------
    changepoint_table : The size of each change, and a p-value for it.
    break_test : A test of no change, which needs no fit.

    References
    ----------
    :cite:t:`newey1987`, :cite:t:`bai2003` and :cite:t:`muggeo2003`.

    Examples
    --------
    >>> from sklearn_changepoint import DPSegmenter
    >>> from sklearn_changepoint.datasets import load_nile
    >>> from sklearn_changepoint.inference import segment_table
    >>> flow = load_nile()
    >>> table = segment_table(DPSegmenter().fit(flow), flow, errors="ols")
    >>> table[["segment", "term", "estimate", "standard_error"]].round()
       segment  term  estimate  standard_error
    0        0  mean    1098.0            26.0
    1        1  mean     850.0            15.0
    """
    read_lags(errors, lags, 0)
    model, earlier = unwrap(fitted, or_regressor=True)
    for step in earlier:
        X = step.transform(X)
    if is_regressor(model):
        table = _of_regressor(model, X, y, errors, lags, **inputs)
    else:
        table = _of_segmenter(model, X, errors, lags, **inputs)
    sizes, freedom = table["standard_error"], table.pop("freedom")
    reach = Errors(sizes.to_numpy(), freedom.to_numpy()).reach(level)
    return table.astype({"segment": "Int64"}).assign(
        lower=table["estimate"] - reach, upper=table["estimate"] + reach
    )
