"""Gains and losses."""

from typing import Any

import numpy as np
import pandas as pd

from .._estimator.unwrap import fitted_result
from .._search.merging import merge_closest
from .._search.segmentation import Segmentation
from .._utils.parameters import FINITE, NON_NEGATIVE
from .._utils.sklearn import validate_params


def segment_table(result: Segmentation) -> pd.DataFrame:
    """Return ``to_frame()``, which remembers what its positions are."""
    frame, axis = result.to_frame(), result.axis
    kind = "given"
    if axis.positions is None:
        is_numeric = axis.labels is not None and axis.labels.dtype.kind in "iuf"
        kind = "unsorted" if is_numeric else "rows"
    frame.attrs = {"positions": kind, "n_rows": axis.n_rows}
    if axis.order is not None:  # as text, since pandas compares attrs and writes JSON
        frame.attrs["order"] = axis.order.astype("<i4").tobytes().hex()
    return frame


@validate_params(
    {"gain": [FINITE], "loss": [FINITE], "min_jump": [NON_NEGATIVE]},
    prefer_skip_nested_validation=True,
)
def call_segments(
    fitted: Any, *, gain: float = 0.2, loss: float = -0.25, min_jump: float = 0.0
) -> pd.DataFrame:
    """Call each segment a gain, neutral or a loss.

    Parameters
    ----------
    fitted : estimator
        A fitted segmenter, selector or ``BlockwiseSegmenter``, on log ratios.
    gain : float, default=0.2
        A mean above this is a gain.
    loss : float, default=-0.25
        A mean at or below this is a loss.
    min_jump : float, default=0.0
        Neighbours in a block whose means are closer than this are merged, the
        closest first.

    Returns
    -------
    DataFrame
        ``to_frame()`` after merging, with ``call``, which is missing for a segment
        without a value. A merged segment has no ``std`` or ``slope``.

    Examples
    --------
    >>> from sklearn_changepoint import DPSegmenter
    >>> from sklearn_changepoint.genomics import call_segments
    >>> model = DPSegmenter(4).fit([0, 0, 0.1, 0.1, 0.6, 0.6, -1, -1])
    >>> call_segments(model, min_jump=0.2)[["start", "stop", "mean", "call"]]
       start  stop  mean     call
    0      0     4  0.05  neutral
    1      4     6  0.60     gain
    2      6     8 -1.00     loss
    """
    if loss >= gain:
        raise ValueError(f"loss={loss} must lie below gain={gain}. Swap or widen them.")
    result = fitted_result(fitted)
    whole, table = segment_table(result), result.table
    series = table["series"]
    block = result.block_numbers
    joins = np.r_[False, (np.diff(series) == 0) & (np.diff(block) == 0)]
    masses = result.weights
    means = np.where(masses > 0, table["mean"], np.nan)
    firsts, merged = merge_closest(means[:, None], masses[:, None], min_jump, joins)
    lasts = np.r_[firsts[1:], len(whole)] - 1
    calls = whole.iloc[firsts].reset_index(drop=True)
    for name in whole.columns[whole.columns.get_loc("start") + 1 :]:
        if name in ("stop", "last_position"):
            calls[name] = whole[name].array[lasts]
        elif name in ("n_observed", "n_outliers"):
            calls[name] = np.add.reduceat(whole[name].to_numpy(), firsts)
        elif name != "first_position":
            calls[name] = calls[name].where(firsts == lasts)
    mean, series = merged[:, 0], series[firsts]
    calls["mean"] = mean
    calls["segment"] = np.arange(len(series)) - series.searchsorted(series)
    names = np.select([mean > gain, mean <= loss], ["gain", "loss"], "neutral")
    return calls.assign(call=pd.Series(names).where(~np.isnan(mean)))
