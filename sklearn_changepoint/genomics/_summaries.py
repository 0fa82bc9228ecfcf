"""Summaries of a segmented cohort."""

from typing import Any

import numpy as np
import pandas as pd

from .._estimator.unwrap import fitted_result
from .._utils.typing import Array


def gain_loss_scores(fitted: Any) -> pd.DataFrame:
    """Score each segment for gains and for losses (Bleakley and Vert 2011, 6.4).

    Parameters
    ----------
    fitted : estimator
        A fitted segmenter, selector or ``BlockwiseSegmenter``, on log ratios. If the
        series have their own change points, the rows are cut at all of them.

    Returns
    -------
    DataFrame
        One row per segment, with its ``block`` if any, ``start``, ``stop``,
        ``first_position`` and ``last_position``. ``gain`` is the mean of the series'
        positive segment means and ``loss`` that of the negative ones; 0 if none.

    Examples
    --------
    >>> from sklearn_changepoint import DPSegmenter
    >>> from sklearn_changepoint.genomics import gain_loss_scores
    >>> X = [[0, 0, 0]] * 3 + [[1, 3, -1]] * 3
    >>> gain_loss_scores(DPSegmenter(2).fit(X))[["start", "gain", "loss"]]
       start  gain  loss
    0      0   0.0   0.0
    1      3   2.0  -1.0
    """
    result = fitted_result(fitted)
    table, axis = result.table, result.axis
    starts = np.unique(table["start"])
    stops = np.r_[starts[1:], axis.n_rows]
    sums, counts = np.zeros((2, 2, len(starts)))
    for rows in result.spans:
        means = np.where(table["n_observed"][rows] > 0, table["mean"][rows], 0.0)
        means = means[np.searchsorted(table["start"][rows], starts, side="right") - 1]
        signed = np.array([means > 0, means < 0])
        sums, counts = sums + signed * means, counts + signed
    gain, loss = sums / np.maximum(counts, 1)
    frame = pd.DataFrame(
        {
            "start": starts,
            "stop": stops,
            "first_position": axis.label(starts),
            "last_position": axis.label(stops - 1),
            "gain": gain,
            "loss": loss,
        }
    )
    if result.blocks is not None:
        index = np.searchsorted(result.blocks.bounds, starts, side="right") - 1
        frame.insert(0, "block", result.blocks.names[index])
    return frame


def changepoint_counts(fitted: Any) -> Array:
    """Count the series that change at each row (Picard et al. 2007, figure 1).

    Parameters
    ----------
    fitted : estimator
        A fitted segmenter, selector or ``BlockwiseSegmenter``.

    Returns
    -------
    ndarray of shape (n_samples,)
        The counts, in the order of the rows of ``X``. The first row of a block is not a
        change.

    Examples
    --------
    >>> from sklearn_changepoint import MixedModelJointSegmenter
    >>> from sklearn_changepoint.genomics import changepoint_counts
    >>> X = [[0, 0, 0], [5, 0, 0], [5, 4, 7], [5, 4, 7]]
    >>> changepoint_counts(MixedModelJointSegmenter(6, random_effect=None).fit(X))
    array([0, 1, 2, 0])
    """
    result = fitted_result(fitted)
    counts = np.bincount(result.table["start"], minlength=result.axis.n_rows)
    counts[result.blocks.bounds[:-1] if result.blocks else 0] = 0
    return result.axis.in_given_order(counts)
