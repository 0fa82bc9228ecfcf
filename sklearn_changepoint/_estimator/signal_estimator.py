"""An estimator whose rows are in order: its columns' names, its fit and its pickle."""

from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted, validate_data

from .._data.reading import read_signal
from .._data.signal import Signal
from .._data.units import NO_UNITS
from .._utils.pickles import estimator_state, stored_state
from .._utils.typing import Array


class SignalEstimator(OneToOneFeatureMixin, TransformerMixin, BaseEstimator):
    """An estimator whose rows are in order and may have gaps."""

    n_features_in_: int
    _series_name: str | None = None
    _units = NO_UNITS  # of the keywords that came with the data of the fit

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def __getstate__(self) -> dict[str, Any]:
        return stored_state(vars(self))

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(estimator_state(state, type(self)))

    def get_feature_names_out(self, input_features: Any = None) -> Array:
        """Return the names of the output's columns, which are those of the input.

        Parameters
        ----------
        input_features : array-like of str, optional
            By default the names seen in ``fit``.

        Returns
        -------
        ndarray of str
            One name per column.
        """
        if input_features is None and self._series_name:
            input_features = [self._series_name]
        elif input_features is not None:
            by_keyword = self._units.named_columns.values()
            taken = [name for names in by_keyword for name in np.ravel(names)]
            input_features = [name for name in input_features if name not in taken]
        return super().get_feature_names_out(input_features)


def read_like_fit(estimator: SignalEstimator, X: Any, **inputs: Any) -> Signal:
    """Read data that must have the columns seen in ``fit``."""
    if "n_features_in_" not in vars(estimator):  # the check builds tags, which is slow
        check_is_fitted(estimator)
    signal = read_signal(X, **inputs)
    names = signal.feature_names
    seen = getattr(estimator, "feature_names_in_", None)
    if not signal.is_1d and names != (None if seen is None else seen.tolist()):
        # scikit-learn has the words for this, but its versions differ on repeats.
        columns = (
            pd.DataFrame(columns=[*dict.fromkeys(names)]) if names else signal.values
        )
        validate_data(estimator, columns, skip_check_array=True, reset=False)
    if signal.n_columns != estimator.n_features_in_:
        raise ValueError(
            f"X has {signal.n_columns} features, but {type(estimator).__name__} is "
            f"expecting {estimator.n_features_in_} features as input. Reshape your "
            "data to one row per position and one column per series."
        )
    return signal
