"""Preparing a signal for segmentation."""

from typing import Any, ClassVar

import numpy as np
import pandas as pd

from ._base import SignalEstimator
from ._noise import noise_scale, running_median
from ._parameters import COUNT, POSITIVE
from ._signal import read_signal
from ._sklearn import check_parameters

__all__ = ["OutlierClipper"]


class OutlierClipper(SignalEstimator):
    """Clip each value to its running median plus or minus some noise deviations.

    Least squares gives an outlier a segment of its own. Clipping prevents that, and
    keeps steps sharp. It also flattens real segments shorter than half the window.

    Parameters
    ----------
    window : int, default=5
        The number of observed values in the median; odd.
    threshold : float, default=3.0
        The largest distance from the median, in noise deviations.

    Attributes
    ----------
    scale_ : ndarray of shape (n_features,)
        Each column's noise deviation, from its first differences.
    n_features_in_ : int
        The number of columns seen in ``fit``.
    feature_names_in_ : ndarray of str
        Their names, if they were all strings.

    Examples
    --------
    >>> from sklearn_changepoint.preprocessing import OutlierClipper
    >>> OutlierClipper().fit_transform([0, 1, 0, 1, 90, 1, 0, 1]).round()
    array([0., 1., 0., 1., 4., 1., 0., 1.])
    """

    _parameter_constraints: ClassVar[dict[str, Any]] = {
        "window": [COUNT],
        "threshold": [POSITIVE],
    }

    def __init__(self, window: int = 5, threshold: float = 3.0) -> None:
        self.window = window
        self.threshold = threshold

    def fit(self, X: Any, y: Any = None) -> "OutlierClipper":
        """Measure the noise of each column.

        Parameters
        ----------
        X : array-like of shape (n_samples,) or (n_samples, n_features)
            Rows in order, one column per series.
        y : ignored
            Present for pipelines.

        Returns
        -------
        self
            The fitted transformer.
        """
        check_parameters(self)
        if self.window % 2 == 0:
            raise ValueError(f"window={self.window} has no middle. Use an odd number.")
        signal = read_signal(X)
        with self._fitting(X, signal) as draft:
            draft.scale_ = noise_scale([signal])
        return self

    def transform(self, X: Any) -> Any:
        """Clip the outliers.

        Parameters
        ----------
        X : array-like of shape (n_samples,) or (n_samples, n_features)
            Rows in order, with the columns seen in ``fit``.

        Returns
        -------
        ndarray, Series or DataFrame
            In the shape of ``X``; gaps stay gaps. pandas input keeps its index.
        """
        signal = self._read_fitted(X)
        median = running_median(signal.values, self.window)
        reach = self.threshold * self.scale_
        clipped = np.clip(signal.values, median - reach, median + reach)
        # The segmenter that follows needs the positions and the names.
        if isinstance(X, pd.DataFrame):
            named = isinstance(X.columns[0], str)
            columns = self.get_feature_names_out() if named else X.columns
            return pd.DataFrame(clipped, X.index, columns)
        if isinstance(X, pd.Series):
            return pd.Series(clipped[:, 0], X.index, name=X.name)
        return clipped[:, 0] if signal.is_1d else clipped
