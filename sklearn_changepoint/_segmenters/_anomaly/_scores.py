"""Normal scores, on which a second search finds what long tails would hide.

In skewed noise, the penalty that keeps out a pair of high values also hides a long
stretch of low ones, such as an outage. Among the values' normal scores it is plain.
"""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtri

from ..._data.scales import spread_rows
from ..._data.signal import Signal
from ..._utils.typing import Array

N_QUANTILES = 200


def quantiles_of(blocks: Sequence[Signal]) -> Array:
    """Return evenly spaced quantiles of each column, of shape (quantile, column)."""
    values = np.concatenate([b.values[spread_rows(b.n_rows, 20_000)] for b in blocks])
    ordered, counts = np.sort(values, axis=0), np.sum(~np.isnan(values), axis=0)
    places = (np.arange(N_QUANTILES)[:, None] + 0.5) / N_QUANTILES * counts
    return np.nan_to_num(np.take_along_axis(ordered, places.astype(np.intp), axis=0))


def normal_scores(signal: Signal, quantiles: Array) -> Signal:
    """Replace each value by the Gaussian quantile of its mid-rank."""
    scores = np.empty(signal.values.shape)
    for j, own in enumerate(quantiles.T):
        distinct, counts = np.unique(own, return_counts=True)
        shares = (counts.cumsum() - counts / 2) / len(own)
        scores[:, j] = np.interp(signal.values[:, j], distinct, ndtri(shares))
    return signal.with_values(np.where(np.isnan(signal.values), np.nan, scores))
