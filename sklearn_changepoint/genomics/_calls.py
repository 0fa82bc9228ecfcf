"""Gains and losses."""

import heapq
from typing import Any

import numpy as np
import pandas as pd

from .._estimator.unwrap import fitted_result
from .._search.segmentation import Segmentation
from .._utils.parameters import FINITE, NON_NEGATIVE
from .._utils.sklearn import validate_params
from .._utils.typing import Array


def segment_table(found: Segmentation) -> pd.DataFrame:
    """Return ``to_frame()``, which remembers what its positions are."""
    frame, axis = found.to_frame(), found.axis
    kind = "rows" if axis.labels is None else "labels"
    frame.attrs = {"positions": kind if axis.positions is None else "given"}
    frame.attrs["n_rows"] = axis.n_rows
    return frame


def _merge(
    means: list[float], masses: list[float], joins: Array, limit: float
) -> Array:
    """Merge the closest neighbours first, in place; return the segments that remain."""
    size = len(means)
    before, after, kept = list(range(-1, size)), list(range(1, size + 1)), [True] * size
    queue: list[tuple[float, int, int]] = []

    def offer(a: int, b: int) -> None:
        if a >= 0 and b < size and joins[b] and abs(means[a] - means[b]) < limit:
            heapq.heappush(queue, (abs(means[a] - means[b]), a, b))

    for k in range(1, size):
        offer(k - 1, k)
    while queue:
        jump, a, b = heapq.heappop(queue)
        if kept[a] and kept[b] and jump == abs(means[a] - means[b]):
            masses[a] += masses[b]
            means[a] += (means[b] - means[a]) * masses[b] / masses[a]
            kept[b], after[a], before[after[b]] = False, after[b], a
            offer(before[a], a)
            offer(a, after[a])
    return np.flatnonzero(kept)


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
    found = fitted_result(fitted)
    whole, table = segment_table(found), found.table
    series, block = table["series"], table.get("block", table["series"])
    joins = np.r_[False, (np.diff(series) == 0) & (np.diff(block) == 0)]
    masses = table.get("_weight", 0 * series)
    masses = np.where(masses > 0, masses, table["n_observed"])
    means = np.where(masses > 0, table["mean"], np.nan).tolist()
    firsts = _merge(means, masses.tolist(), joins, min_jump)
    lasts = np.r_[firsts[1:], len(whole)] - 1
    calls = whole.iloc[firsts].reset_index(drop=True)
    for name in whole.columns[whole.columns.get_loc("start") + 1 :]:
        if name in ("stop", "last_position"):
            calls[name] = whole[name].array[lasts]
        elif name in ("n_observed", "n_outliers"):
            calls[name] = np.add.reduceat(whole[name].to_numpy(), firsts)
        elif name != "first_position":
            calls[name] = calls[name].where(firsts == lasts)
    mean, series = np.array(means)[firsts], series[firsts]
    calls["mean"] = mean
    calls["segment"] = np.arange(len(series)) - series.searchsorted(series)
    names = np.select([mean > gain, mean <= loss], ["gain", "loss"], "neutral")
    return calls.assign(call=pd.Series(names).where(~np.isnan(mean)))
