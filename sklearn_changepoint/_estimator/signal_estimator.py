"""An estimator whose rows are in order: its columns' names, its fit and its pickle."""

from typing import Any, TypeVar

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted, validate_data

from .._calibration.frozen import Calibration
from .._calibration.noise_model import NoiseModel
from .._calibration.outliers import OutlierRule
from .._calibration.seasons import Season
from .._calibration.suitability import LocalSpread
from .._data.blocks import Blocks
from .._data.positions import Axis
from .._data.reading import read_signal
from .._data.signal import Signal
from .._data.units import Units
from .._search.segmentation import Segmentation
from .._utils.pickles import VERSION, flatten, restore, upgrade
from .._utils.typing import Array

RECORDS = {
    kind.__name__: kind
    for kind in (
        Axis,
        Blocks,
        Calibration,
        LocalSpread,
        NoiseModel,
        OutlierRule,
        Season,
        Segmentation,
        Units,
    )
}
Self = TypeVar("Self", bound="SignalEstimator")


class SignalEstimator(OneToOneFeatureMixin, TransformerMixin, BaseEstimator):
    """An estimator whose rows are in order and may have gaps."""

    n_features_in_: int
    _series_name: str | None

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def __copy__(self: Self) -> Self:
        twin = object.__new__(type(self))
        twin.__dict__.update(vars(self))
        return twin

    def __getstate__(self) -> dict[str, Any]:
        return flatten(dict(vars(self)), RECORDS) | {"_version": VERSION}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(restore(upgrade(state, type(self)), RECORDS))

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
        if input_features is None and getattr(self, "_series_name", None):
            input_features = [self._series_name]
        elif input_features is not None and hasattr(self, "calibration_"):
            taken = self.calibration_.units.named_columns.values()
            taken = [name for names in taken for name in np.ravel(names)]
            input_features = [name for name in input_features if name not in taken]
        return super().get_feature_names_out(input_features)


def read_like_fit(estimator: SignalEstimator, X: Any, **inputs: Any) -> Signal:
    """Read data that must have the columns seen in ``fit``."""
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
