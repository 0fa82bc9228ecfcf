"""The cost of every segment."""

from typing import Any

import numpy as np

from .._data.reading import read_signal
from .._utils.memory import require_memory
from .._utils.parameters import COUNT
from .._utils.sklearn import validate_params
from .._utils.typing import Array
from ._names import COST, as_cost


@validate_params(
    {"cost": COST, "min_segment_length": [COUNT, None]},
    prefer_skip_nested_validation=True,
)
def cost_matrix(
    X: Any,
    cost: Any = "mean",
    *,
    min_segment_length: int | None = None,
    positions: Any = None,
    sample_weight: Any = None,
    covariates: Any = None,
) -> Array:
    """Return the cost of every segment, for study or for a search of your own.

    No estimator builds this matrix.

    Parameters
    ----------
    X : array-like of shape (n_samples,) or (n_samples, n_features)
        Rows in order, one column per series.
    cost : str, BaseCost or callable, default="mean"
        As in :class:`DPSegmenter`.
    min_segment_length : int, optional
        As in :class:`DPSegmenter`.
    positions, sample_weight, covariates : array-like, optional
        As in :meth:`DPSegmenter.fit`. Only ``"regression"`` takes covariates.

    Returns
    -------
    ndarray of shape (n_samples + 1, n_samples + 1)
        ``C[i, j]`` is the cost of rows i to j - 1; infinity where they are too few.

    Examples
    --------
    >>> from sklearn_changepoint import cost_matrix
    >>> cost_matrix([0, 2, 4])[0]
    array([inf,  0.,  2.,  8.])
    """
    model = as_cost(cost)
    signal = read_signal(
        X, positions=positions, sample_weight=sample_weight, covariates=covariates
    )
    if signal.n_covariates and model._tags.covariate_role != "changing":
        raise ValueError(
            "Constant coefficients tie the segments together, so they have no cost "
            "matrix. Use cost='regression', or subtract the covariates' effect."
        )
    n = signal.n_rows
    require_memory(
        8.0 * (n + 1) ** 2,
        f"The cost matrix of {n:,} rows",
        "DPSegmenter finds the optimum without it.",
    )
    bound = model._bind(signal, min_segment_length)
    matrix = np.full((n + 1, n + 1), np.inf, order="F")
    for stop in range(1, n + 1):
        matrix[:stop, stop] = bound.evaluate(np.arange(stop), np.full(stop, stop))
    return matrix
