"""One row for each change of a fit."""

from collections import ChainMap
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from .._estimator.unwrap import unwrap
from .._search.fitted_values import FittedValues
from .._search.segmentation import Segmentation
from .._utils.sklearn import Interval, validate_params
from .._utils.typing import Array
from ..costs._names import as_cost
from ._intervals import intervals
from ._noise import with_noise
from ._p_values import p_values
from ._problems import problems_of


def _jumps(result: Segmentation, covariates: Any, rows: Array) -> Array:
    """Return, at each row, its segment's signal less that of the segment before."""
    at = result.axis.locate(rows)
    covariates = None if covariates is None else covariates[rows]
    sides: list[Any] = [FittedValues(result, covariates, rows - k, at) for k in (1, 0)]
    estimates = [ChainMap({"mean": side.signal()}, side) for side in sides]
    jumps = as_cost(result.scored_by)._jumps(*estimates)
    return (
        jumps[:, 0]
        if jumps.shape[1] == 1
        else np.hypot.reduce(np.nan_to_num(jumps), axis=1)
    )


def change_rows(
    fitted: Any, X: Any, level: float, inputs: dict[str, Any], tests: bool = True
) -> pd.DataFrame:
    """Build the table; without ``tests`` its p-values are NaN."""
    if not 0 < level < 1:
        raise ValueError(
            f"The level must lie between 0 and 1, as 0.95 does, not {level}."
        )
    model, earlier = unwrap(fitted)
    for step in earlier:
        X = step.transform(X)
    result, signal = model._segment_like_fit(X, **inputs)
    problems = list(problems_of(model, result, signal))
    parts = [np.empty((0, 7))]
    for problem, noise in with_noise(problems):
        rows = problem.changepoints
        ends = np.c_[rows, intervals(problem.cost, rows, noise, level)]
        own = result if problem.series is None else result.series(problem.series)
        if problem.series is None and not result.is_shared:
            own = result.series(int(signal.column_counts.argmax()))
        covariates = signal.covariates if result.regressions else None
        keys = np.tile([problem.series or 0, problem.block or 0], (len(rows), 1))
        jumps = _jumps(own, covariates, rows + problem.offset)
        tails = p_values(problem, noise) if tests else np.nan * rows
        parts.append(np.c_[keys, ends + problem.offset, jumps, tails])
    cells = np.concatenate(parts)
    cells = cells[np.lexsort((cells[:, 2], cells[:, 0]))]
    series, blocks, rows, lower, upper = cells[:, :5].T.astype(np.intp)
    table = {}
    pooled = problems and problems[0].series is None
    if not (result.is_shared or pooled):
        table["series"] = result.names[series]
    if result.blocks is not None:
        table["block"] = result.blocks.names[blocks]
    table |= {
        "changepoint": rows,
        "position": result.axis.label(rows),
        "lower": lower,
        "upper": upper,
        "lower_position": result.axis.label(lower),
        "upper_position": result.axis.label(upper),
        "jump": cells[:, 5],
        "p_value": cells[:, 6],
    }
    return pd.DataFrame(table)


@validate_params(
    {"level": [Interval(Real, 0, 1, closed="neither")]},
    prefer_skip_nested_validation=False,
)
def changepoint_table(
    fitted: Any, X: Any, *, level: float = 0.95, **inputs: Any
) -> pd.DataFrame:
    """Return an interval for the place of each change, and a p-value for it.

    Both allow for correlated and heavy-tailed noise. The p-value also allows for the
    change having been chosen on the same data, which takes some twenty searches for
    each doubtful change.

    Parameters
    ----------
    fitted : estimator
        A fitted segmenter, selector or ``BlockwiseSegmenter``, or a pipeline or
        search that ends in one.
    X : array-like of shape (n_samples,) or (n_samples, n_features)
        The data of the fit. Other data are first segmented, as by ``predict``.
    level : float, default=0.95
        The chance that an interval holds its change, if the change is real.
    **inputs : dict
        The keywords of ``fit``. For as many rows, the positions and blocks of the fit
        serve if none are given.

    Returns
    -------
    DataFrame
        One row per change, with its row ``changepoint`` and its ``position``; the
        interval from ``lower`` to ``upper``, both included, and from
        ``lower_position`` to ``upper_position``; the signal's ``jump``, which is a
        Euclidean length for several columns; and ``p_value``. Below 1e-6 that is only
        an upper bound, of at least 1e-15. It is NaN unless the changes are in a mean,
        a trend or a regression, and for a segment of mostly tied values that expects
        fewer than five others. ``series`` and ``block`` come first where they apply.
        A block's first row is no change.

    See Also
    --------
    sklearn_changepoint.plotting.SegmentationDisplay : Draws the intervals.

    References
    ----------
    :cite:t:`jewell2022`.

    Examples
    --------
    >>> from sklearn_changepoint import DPSegmenter
    >>> from sklearn_changepoint.datasets import load_nile
    >>> from sklearn_changepoint.inference import changepoint_table
    >>> flow = load_nile()
    >>> table = changepoint_table(DPSegmenter().fit(flow), flow)
    >>> table[["position", "lower_position", "upper_position", "jump"]].round()
       position  lower_position  upper_position   jump
    0      1899            1897            1900 -248.0
    """
    return change_rows(fitted, X, level, inputs)
