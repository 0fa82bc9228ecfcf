"""The penalised optimum for the mean, as a plain function."""

from math import inf
from typing import Any

from ._data.misreads import refuse_one_row, refuse_position_columns
from ._data.reading import read_signal
from ._data.tables import is_frame
from ._search.quick import short_mean_optimum
from ._utils.parameters import COUNT, NON_NEGATIVE
from ._utils.sklearn import validate_parameter_constraints
from ._utils.typing import Array
from .costs._mean import Mean

CONSTRAINTS = {"penalty": [NON_NEGATIVE], "min_segment_length": [COUNT]}


def optimal_partition(X: Any, penalty: float, *, min_segment_length: int = 1) -> Array:
    """Return the changes in the mean that minimise the squared error plus a penalty.

    These are the ``changepoints_`` of ``DPSegmenter(penalty=penalty)``. On a short
    series the estimator takes longer than its search, so call this in a loop.

    Parameters
    ----------
    X : array-like of shape (n_samples,) or (n_samples, n_features)
        Rows in order, one column per series. NaN marks a missing cell.
    penalty : float
        What each change adds to the residual sum of squares, in the squared units of
        ``X``. For one column of independent noise, twice its variance times
        ``log(n_samples)`` is the BIC.
    min_segment_length : int, default=1
        The least number of observed rows in a segment.

    Returns
    -------
    ndarray of int
        The first row of each segment but the first.

    See Also
    --------
    DPSegmenter : Chooses the penalty, and has other costs.

    Examples
    --------
    >>> from sklearn_changepoint import optimal_partition
    >>> optimal_partition([0.1, -0.2, 0.0, 5.1, 4.8, 5.0, 1.9, 2.2], penalty=1.0)
    array([3, 6])
    """
    # The full check takes longer than the search, so plain numbers are spared it.
    is_plain = isinstance(penalty, float | int) and type(min_segment_length) is int
    if not (is_plain and 0 <= penalty < inf and min_segment_length >= 1):
        given = {"penalty": penalty, "min_segment_length": min_segment_length}
        validate_parameter_constraints(CONSTRAINTS, given, "optimal_partition")
    signal, penalty = read_signal(X), float(penalty)
    if signal.n_columns > 1:
        refuse_one_row(signal)
        if is_frame(X):
            refuse_position_columns(signal)
    rows = short_mean_optimum(signal, penalty) if min_segment_length == 1 else None
    if rows is not None:
        return rows
    signal.check_room(1, min_segment_length)
    search = Mean()._bind(signal, min_segment_length).search(None, penalty)
    return search.penalised(penalty).changepoints
