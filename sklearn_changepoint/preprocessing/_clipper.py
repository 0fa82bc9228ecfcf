"""Clipping the outliers of a signal, before it is segmented."""

from typing import Any, ClassVar

import numpy as np

from .._data.reading import read_signal
from .._data.scales import noise_scale
from .._data.tables import like_input
from .._estimator.fitting import store
from .._estimator.signal_estimator import SignalEstimator, read_like_fit
from .._kernels.moments.compiled import running_median
from .._utils.parameters import COUNT, POSITIVE
from .._utils.sklearn import check_parameters, output_library


class OutlierClipper(SignalEstimator):
    """Clip each value to a band of the noise's width about its running median.

    Least squares gives an outlier a segment of its own. Clipping prevents that, and
    keeps steps sharp. It also flattens real segments shorter than half the window.

    Parameters
    ----------
    window : int, default=5
        The number of observed values in the median; odd.
    threshold : float, default=3.0
        The largest distance from the median, in noise standard deviations.

    Attributes
    ----------
    scale_ : ndarray of shape (n_features,)
        Each column's noise standard deviation, from its first differences.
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
            One column per series. An index of times sorts the rows.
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
        signal = read_signal(X, blocks=None)  # which keeps a MultiIndex's series apart
        return store(self, signal, {"scale_": noise_scale([signal])})

    def transform(self, X: Any) -> Any:
        """Clip the outliers.

        Parameters
        ----------
        X : array-like of shape (n_samples,) or (n_samples, n_features)
            Any number of rows, with the columns seen in ``fit``.

        Returns
        -------
        ndarray, Series or DataFrame
            In the shape of ``X``; gaps stay gaps. A table keeps its index and names.
        """
        signal = read_like_fit(self, X, blocks=None)
        median = running_median(signal.values, self.window)
        reach = self.threshold * self.scale_
        clipped = np.clip(signal.values, median - reach, median + reach)
        # The segmenter that follows needs the positions and the names.
        if output_library(self) == "polars":  # which scikit-learn makes from a table
            return signal.axis.in_given_order(clipped)
        named = not signal.is_1d and isinstance(signal.names[0], str)
        names = self.get_feature_names_out() if named else signal.names
        return like_input(signal.with_values(clipped), X, names)
