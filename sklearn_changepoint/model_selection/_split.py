"""Folds that can validate a segmentation."""

from collections.abc import Iterator
from numbers import Integral
from typing import Any

import numpy as np
from sklearn.model_selection import BaseCrossValidator
from sklearn.utils import check_scalar

from .._utils.typing import Array


class InterleavedKFold(BaseCrossValidator):
    """Hold out row i in fold i mod ``n_splits``.

    Every segment then keeps rows on both sides of the split. Neighbouring rows must
    have independent noise, or the folds favour too many segments.

    Parameters
    ----------
    n_splits : int, default=5
        The number of folds, at least 2.

    Examples
    --------
    >>> from sklearn_changepoint.model_selection import InterleavedKFold
    >>> [test.tolist() for _, test in InterleavedKFold(2).split(range(5))]
    [[0, 2, 4], [1, 3]]
    """

    def __init__(self, n_splits: int = 5) -> None:
        self.n_splits = check_scalar(n_splits, "n_splits", Integral, min_val=2)

    def split(
        self, X: Any, y: Any = None, groups: Any = None
    ) -> Iterator[tuple[Array, Array]]:
        """Yield the training and the held-out rows of each fold.

        Parameters
        ----------
        X : array-like
            Only its length is used.
        y, groups : ignored
            Present for scikit-learn's searches.

        Yields
        ------
        train, test : ndarray of int
            Row numbers, in order.
        """
        n_rows = X.shape[0] if hasattr(X, "shape") else len(X)
        if n_rows < self.n_splits:
            raise ValueError(
                f"{self.n_splits} folds need as many rows, but n_samples={n_rows}. "
                "Use fewer folds."
            )
        folds = np.arange(n_rows) % self.n_splits
        for fold in range(self.n_splits):
            yield np.flatnonzero(folds != fold), np.flatnonzero(folds == fold)

    def get_n_splits(self, X: Any = None, y: Any = None, groups: Any = None) -> int:
        """Return the number of folds.

        Parameters
        ----------
        X, y, groups : ignored
            Present for scikit-learn's searches.

        Returns
        -------
        int
            ``n_splits``.
        """
        return self.n_splits
