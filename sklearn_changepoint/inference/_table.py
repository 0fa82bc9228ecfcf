"""One row for each change of a fit."""

from collections import ChainMap
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import false_discovery_control

from .._data.scales import positive
from .._data.signal import Signal
from .._search.fitted_values import FittedValues
from .._search.segmentation import Segmentation
from .._utils.runs import Runs
from .._utils.sklearn import Interval, validate_params
from .._utils.typing import Array
from ..costs._names import as_cost
from ._changes import Changes, describe_changes
from ._noise import with_noise
from ._problems import problems_of, segment_again

PLACES = "series", "block", "changepoint", "lower", "upper"
NUMBERS = "jump", "p_value", "before", "after", "standard_error"


def _sides(result: Segmentation, signal: Signal, rows: Array, series: Array) -> Array:
    """Return at some cells the jump, and the signals of the segments beside it."""
    covariates = None
    if result.regressions and signal.covariates is not None:
        covariates = signal.covariates[rows, series % signal.covariates.shape[1], None]
    where = result.axis.locate(rows), series[:, None]
    sides: list[Any] = [
        FittedValues(result, covariates, rows - k, *where) for k in (1, 0)
    ]
    estimates = [ChainMap({"mean": side.signal()}, side) for side in sides]
    jumps = as_cost(result.scored_by)._jumps(*estimates)
    return np.hstack([jumps, *(each["mean"] for each in estimates)]).T


def _together(changes: Changes, jumps: Array) -> Array:
    """Return the standard error of the length of each change's jumps in all columns."""
    owners, errors = changes.owners, changes.standard_errors
    terms = np.nan_to_num(jumps / positive(_lengths(jumps, owners))[owners] * errors)
    lengths = _lengths(terms, owners)
    by_problem = Runs.of([len(each.changepoints) for each in changes.problems])
    for i, correlation in changes.correlations.items():
        own = by_problem.starts[i] + np.arange(by_problem.sizes[i])
        shares = terms[np.isin(owners, own)].reshape(-1, len(own)) / positive(
            lengths[own]
        )
        lengths[own] *= np.sqrt(np.abs(np.sum(shares * (correlation @ shares), axis=0)))
    return np.where(np.bincount(owners, ~np.isnan(errors)) > 0, lengths, np.nan)


def _lengths(values: Array, owners: Array) -> Array:
    """Return the Euclidean length of each change's values."""
    lengths = np.zeros(owners.max() + 1)
    np.hypot.at(lengths, owners, np.nan_to_num(values))
    return lengths


def _rows_of(
    changes: Changes,
    result: Segmentation,
    signal: Signal,
    level: float,
    by_series: bool,
) -> dict[str, Array]:
    """Return the columns of the table for one batch of problems."""
    problems, owners = changes.problems, changes.owners
    by_problem = Runs.of([len(each.changepoints) for each in problems])
    offsets, blocks, widths, n_series = by_problem.spread(
        np.array(
            [
                (p.offset, p.block or 0, p.cost.signal.n_columns, len(p.columns))
                for p in problems
            ]
        )
    ).T
    rows = np.concatenate([each.changepoints for each in problems]) + offsets
    every = np.concatenate([each.columns for each in problems])
    firsts = by_problem.spread(Runs.of([len(each.columns) for each in problems]).starts)
    series = every[firsts[owners] + changes.columns]
    # Pooled series are tested as one, and the fullest shows their common signal.
    if (is_pooled := n_series > widths).any():
        series[is_pooled[owners]] = signal.column_counts.argmax()
    jump, before, after = _sides(result, signal, rows[owners], series)
    table = {
        "block": blocks,
        "changepoint": rows,
        "lower": changes.ends[:, 0] + offsets,
        "upper": changes.ends[:, 1] + offsets,
        "p_value": changes.p_values,
    }
    own = {"series": series, "jump": jump, "before": before, "after": after}
    own["standard_error"] = changes.standard_errors
    is_alone = widths[owners] == 1
    if by_series:
        table = {name: values[owners] for name, values in table.items()} | own
        # Bonferroni's rule keeps the chance of naming any column wrongly below 1 -
        # level.
        table["moved"] = is_alone | (changes.own_p_values * widths[owners] < 1 - level)
        # A column may have drawn the change to this row, so it is no surer than that
        # is.
        tails = np.maximum(table["p_value"], np.nan_to_num(changes.own_p_values, nan=1))
        table["p_value"] = np.where(is_alone, table["p_value"], tails)
        if is_pooled.any():
            table = {
                name: each.repeat(signal.n_columns) for name, each in table.items()
            }
            table["series"] = np.tile(np.arange(signal.n_columns), len(owners))
        return table
    table |= {name: values[changes.columns == 0] for name, values in own.items()}
    if not is_alone.all():
        joint = {
            name: _lengths(own[name], owners) for name in ("jump", "before", "after")
        }
        joint["standard_error"] = _together(changes, jump)
        table |= {
            name: np.where(widths > 1, joint[name], table[name]) for name in joint
        }
    return table


def _q_values(p_values: Array) -> Array:
    """Return the false discovery rates of Benjamini and Hochberg (1995); NaN stays."""
    q_values, is_tested = p_values.copy(), ~np.isnan(p_values)
    if is_tested.any():
        q_values[is_tested] = false_discovery_control(p_values[is_tested])
    return q_values


def change_rows(
    fitted: Any,
    X: Any,
    level: float,
    inputs: dict[str, Any],
    tests: bool = True,
    by_series: bool = False,
) -> pd.DataFrame:
    """Build the table; without ``tests`` its p-values are NaN."""
    if not 0 < level < 1:
        raise ValueError(
            f"The level must lie between 0 and 1, as 0.95 does, not {level}."
        )
    model, result, signal = segment_again(fitted, X, inputs)
    problems = list(problems_of(model, result, signal))
    empty: dict[str, Array] = dict.fromkeys(PLACES, np.empty(0, np.intp))
    empty |= dict.fromkeys(NUMBERS, np.empty(0))
    empty |= {"moved": np.empty(0, dtype=bool)} if by_series else {}
    parts = [
        _rows_of(changes, result, signal, level, by_series)
        for changes in describe_changes(with_noise(problems), level, tests)
    ]
    cells = {name: np.concatenate([p[name] for p in [empty, *parts]]) for name in empty}
    is_shared = result.is_shared or (problems and problems[0].series is None)
    keys = cells["changepoint"], cells["series"]
    order = np.lexsort(keys[::-1] if is_shared else keys)
    cells = {name: values[order] for name, values in cells.items()}
    table = {}
    if by_series or not is_shared:
        table["series"] = result.names[cells["series"]]
    if result.blocks is not None:
        table["block"] = result.blocks.names[cells["block"]]
    with np.errstate(divide="ignore", invalid="ignore"):
        relative_jump = cells["jump"] / np.abs(cells["before"])
    table |= {
        "changepoint": cells["changepoint"],
        "position": result.axis.label(cells["changepoint"]),
        "lower": cells["lower"],
        "upper": cells["upper"],
        "lower_position": result.axis.label(cells["lower"]),
        "upper_position": result.axis.label(cells["upper"]),
        "jump": cells["jump"],
        "p_value": cells["p_value"],
        "before": cells["before"],
        "after": cells["after"],
        "relative_jump": relative_jump,
        "standard_error": cells["standard_error"],
        "q_value": _q_values(cells["p_value"]),
    }
    return pd.DataFrame(table | ({"moved": cells["moved"]} if by_series else {}))


@validate_params(
    {"level": [Interval(Real, 0, 1, closed="neither")], "by_series": ["boolean"]},
    prefer_skip_nested_validation=False,
)
def changepoint_table(
    fitted: Any, X: Any, *, level: float = 0.95, by_series: bool = False, **inputs: Any
) -> pd.DataFrame:
    """Return the size of each change, an interval for its place, and a p-value.

    All allow for correlated, heavy-tailed and unequal noise. The p-value also allows
    for the change having been chosen on the same data.

    Parameters
    ----------
    fitted : estimator
        A fitted segmenter, selector or ``BlockwiseSegmenter``, or a pipeline or
        search that ends in one.
    X : array-like of shape (n_samples,) or (n_samples, n_features)
        The data of the fit. Other data are first segmented, as by ``predict``.
    level : float, default=0.95
        The chance that an interval holds its change, if the change is real.
    by_series : bool, default=False
        Give a change that several columns share one row for each, and say which moved.
    **inputs : dict
        The keywords of ``fit``. For as many rows, the positions and blocks of the fit
        serve if none are given.

    Returns
    -------
    DataFrame
        One row per change. A block's first row is no change.

        ``series``, ``block``
            Where they apply.
        ``changepoint``, ``position``
            The first row of the new segment.
        ``lower``, ``upper``, ``lower_position``, ``upper_position``
            The interval, with both ends included. A known change's has no width.
        ``before``, ``after``, ``jump``
            The signals of the two segments at that row, and their difference. For
            several columns, each is a Euclidean length. A broken line has no jump, so
            this is only how far its two lines have parted at that row.
        ``relative_jump``
            The jump over the size of ``before``.
        ``standard_error``
            That of the jump, given its row. It is NaN unless the cost fits levels,
            separate lines or a regression.
        ``p_value``
            For all the coefficients that change; at least 1e-15. It is NaN unless the
            changes are in a mean, a trend or a regression, and for a segment of mostly
            tied values that expects fewer than five others.
        ``q_value``
            The expected share of false changes, if this one and all with a smaller
            p-value are accepted.
        ``moved``
            With ``by_series``, whether the series took part. The chance of marking any
            that did not is ``1 - level`` for each change.

    See Also
    --------
    segment_table : The parameters of each segment.
    break_test : A test of no change, which needs no fit.
    sklearn_changepoint.plotting.SegmentationDisplay : Draws the intervals.

    References
    ----------
    :cite:t:`jewell2022` and :cite:t:`benjamini1995`.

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
    return change_rows(fitted, X, level, inputs, by_series=by_series)
