"""The interface of a user's own cost."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator

from .._utils.typing import Array


class BaseCost(BaseEstimator):
    """The base of a segment cost of your own, which needs no compiler.

    Define ``fit`` and ``evaluate``; the rest has defaults. An estimator fits a copy,
    on the rows of ``X`` that have a value. Arguments of ``__init__`` are parameters,
    as in scikit-learn, so ``cost__name`` reaches them in a search.

    Three class attributes describe the cost. ``prunable = True`` promises that a
    split never raises it, and so turns a quadratic search into a nearly linear one.
    ``n_parameters`` (1) is how many it fits to a column, which sets the automatic
    penalty. ``min_segment_length`` (1) is the fewest rows that it can take.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_changepoint import DPSegmenter
    >>> from sklearn_changepoint.costs import BaseCost
    >>> class Range(BaseCost):
    ...     def fit(self, X):
    ...         self.X_ = X
    ...         return self
    ...     def evaluate(self, starts, stops):
    ...         return [np.ptp(self.X_[a:b]) * (b - a) for a, b in zip(starts, stops)]
    >>> DPSegmenter(2, cost=Range()).fit([0, 1, 0, 7, 8, 7]).changepoints_
    array([3])
    """

    prunable = False
    n_parameters = 1
    min_segment_length = 1

    def fit(self, X: Array) -> Any:
        """Prepare to evaluate segments of ``X``, for example by running sums.

        Parameters
        ----------
        X : ndarray of shape (n_samples, n_features)
            Read-only floats. With several columns, a cell may be NaN.

        Returns
        -------
        self
            The fitted cost.
        """
        raise NotImplementedError(f"{type(self).__name__} must define fit(self, X).")

    def evaluate(self, starts: Array, stops: Array) -> Any:
        """Return the cost of several segments.

        Parameters
        ----------
        starts, stops : ndarray of int
            Segment i is ``X[starts[i]:stops[i]]``.

        Returns
        -------
        array-like of float
            One cost per segment, summed over the columns. Infinity rules one out.
        """
        raise NotImplementedError(
            f"{type(self).__name__} must define evaluate(self, starts, stops)."
        )

    def estimate(self, start: int, stop: int) -> Mapping[str, Any]:
        """Return what was fitted to one segment, for ``to_frame``.

        Parameters
        ----------
        start, stop : int
            The segment is ``X[start:stop]``.

        Returns
        -------
        dict
            For each name, one number per column. ``"mean"`` is the signal that
            ``transform`` and the plots show; by default it is the plain mean.
        """
        return {}

    def log_density(self, X: Array, estimates: Mapping[str, Array]) -> Array:
        """Score held-out cells; by default, by minus their absolute error.

        Parameters
        ----------
        X : ndarray of shape (n_samples, n_features)
            The cells.
        estimates : mapping
            ``"mean"`` and what ``estimate`` gave, at each cell.

        Returns
        -------
        ndarray of shape (n_samples, n_features)
            Higher is better.
        """
        return -np.abs(X - estimates["mean"])
