"""The transformer that describes, at each row, the changes that were known by then."""

from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
from sklearn.base import clone

from .._data.signal import Signal
from .._data.units import Units, require_order
from .._estimator.fitting import read_training, store
from .._estimator.signal_estimator import SignalEstimator, read_like_fit
from .._segmenters._dp import DPSegmenter
from .._utils.sklearn import check_parameters
from .._utils.typing import Array
from ..costs._mean import BoundMean
from ._history import (
    after_its_past,
    labels_fall,
    with_rising_labels,
    without_stray_labels,
)
from ._misuse import advice_to_pivot, refuse_fold, refuse_long_table
from ._past import FEATURES, Tracker


class ChangeFeatures(SignalEstimator):
    """Features of the changes in each series that cannot see ahead.

    A segmenter's own ``transform`` and ``predict`` use later rows, and so leak the
    future into a forecast. Here row t describes the last segment of the best
    segmentation of the rows up to t, under the penalty and without the seasons that
    ``fit`` learnt:

    ``age``
        The rows since that segment began; 0 in its first row.
    ``level``
        Its mean so far; NaN until the series has a value.
    ``jump``
        That level less the mean of the segment before; 0 if there is none.

    A change shows once enough rows support it, and later rows may move or retract it.
    A far value counts only when the next ones show that it is no outlier.

    Parameters
    ----------
    estimator : DPSegmenter, optional
        A copy is fitted to each column, so each has its own changes. Its cost must be
        the mean, and its ``penalty``, ``penalty_scale``, ``min_segment_length``,
        ``outliers`` and ``period`` apply. By default ``DPSegmenter()``.

    Attributes
    ----------
    estimators_ : list of DPSegmenter
        The fit of each column, with its ``penalty_`` and ``periods_``.
    n_features_in_ : int
        The number of columns seen in ``fit``.
    feature_names_in_ : ndarray of str
        Their names, if they were all strings.

    Notes
    -----
    The fit keeps its rows. If the index or the ``positions`` of ``X`` put some of them
    before it, as in a test fold of ``TimeSeriesSplit``, they are its past, and the
    features go on from them. An array has no such place, and begins a new series; its
    own rows then show where in a season it begins.

    ``fit_transform`` is ``fit`` and then ``transform``. The penalty and the seasons
    come from all the training rows, as a scaler's variance does, so fit on training
    rows only.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_changepoint.preprocessing import ChangeFeatures
    >>> y = np.random.default_rng(0).normal(np.repeat([0, 4], 100))
    >>> features = ChangeFeatures().set_output(transform="pandas").fit_transform(y)
    >>> features.loc[[99, 110, 199]].round(1)
         x0_age  x0_level  x0_jump
    99     99.0       0.1      0.0
    110    10.0       3.8      3.7
    199    99.0       3.9      3.9
    """

    _parameter_constraints: ClassVar[dict[str, Any]] = {
        "estimator": [DPSegmenter, None]
    }
    _labels_fall: bool
    _training: Signal
    _trackers: tuple[Tracker, ...]

    def __init__(self, estimator: DPSegmenter | None = None) -> None:
        self.estimator = estimator

    def _segmenter(self) -> DPSegmenter:
        """Return the segmenter of each column, if a forward pass can follow it."""
        model = DPSegmenter() if self.estimator is None else clone(self.estimator)
        check_parameters(model)
        is_set = {
            "cost": model._chooses_cost or model._cost()._tags is not BoundMean.tags,
            "n_segments": model.n_segments is not None,
            "min_jump": model._has_min_jump,
            "monotonic": model.monotonic is not None,
            "known_changes": model.known_changes is not None,
        }
        if wrong := [name for name in is_set if is_set[name]]:
            raise ValueError(
                "ChangeFeatures follows the mean under a penalty, row by row, so its "
                f"estimator cannot have {wrong[0]}={getattr(model, wrong[0])!r}. Leave "
                "that out. To follow a slope or a variance, give it the differences or "
                "their sizes as a column."
            )
        return model.set_params(cost="mean")

    def fit(self, X: Any, y: Any = None, *, positions: Any = None) -> "ChangeFeatures":
        """Learn each column's penalty, its seasons and its rule for outliers.

        Parameters
        ----------
        X : array-like of shape (n_samples,) or (n_samples, n_features)
            One column per series, so pivot a long table. NaN marks a missing cell.
        y : ignored
            Present for pipelines.
        positions : array-like of shape (n_samples,) or str, optional
            Numbers or times that sort the rows, or the name of their column. By default
            a numeric or time index, else row numbers.

        Returns
        -------
        self
            The fitted transformer.
        """
        check_parameters(self)
        segmenter = self._segmenter()
        with advice_to_pivot():
            signal = read_training(segmenter, X, None, positions=positions)
        refuse_long_table(signal.axis)
        refuse_fold(signal.axis)
        falls = labels_fall(signal.axis)
        signal = with_rising_labels(signal, falls)
        if not signal.column_counts.all():
            name = signal.names.tolist()[signal.column_counts.argmin()]
            raise ValueError(f"Column {name!r} of X has no observed value. Drop it.")
        columns = [signal.column(j) for j in range(signal.n_columns)]
        models = [clone(segmenter).fit(column) for column in columns]
        learnt = {
            "estimators_": models,
            "_trackers": tuple(map(Tracker.of, models, columns)),
            "_training": replace(Signal.of(signal.values.copy()), axis=signal.axis),
            "_labels_fall": falls,
            "_units": Units.of(signal),
        }
        return store(self, signal, learnt)

    def transform(self, X: Any, *, positions: Any = None) -> Array:
        """Describe each row by the rows up to it.

        Parameters
        ----------
        X : array-like of shape (n_samples,) or (n_samples, n_features)
            With the columns seen in ``fit``.
        positions : array-like of shape (n_samples,) or str, optional
            As in ``fit``.

        Returns
        -------
        ndarray of shape (n_samples, 3 * n_features)
            The age, the level and the jump of the first series, then of the second.
        """
        named = self._units.named_columns
        with advice_to_pivot():
            signal = read_like_fit(self, X, remembered=named, positions=positions)
        training = self._training
        refuse_long_table(signal.axis)
        signal = without_stray_labels(signal, training.axis)
        require_order(signal, training.axis)
        signal = with_rising_labels(signal, self._labels_fall)
        whole = after_its_past(signal, training)
        parts = [
            tracker.afresh(signal.column(j), training.column(j))
            if whole is None
            else tracker.continuing(whole.column(j), training.axis)[:, -signal.n_rows :]
            for j, tracker in enumerate(self._trackers)
        ]
        features = parts[0] if len(parts) == 1 else np.concatenate(parts)
        return signal.axis.in_given_order(features.T)

    def fit_transform(self, X: Any, y: Any = None, *, positions: Any = None) -> Array:
        """Fit to ``X``, and describe each of its rows by the rows up to it.

        Parameters
        ----------
        X : array-like of shape (n_samples,) or (n_samples, n_features)
            One column per series.
        y : ignored
            Present for pipelines.
        positions : array-like of shape (n_samples,) or str, optional
            As in ``fit``.

        Returns
        -------
        ndarray of shape (n_samples, 3 * n_features)
            As from ``transform``.
        """
        return self.fit(X, positions=positions).transform(X, positions=positions)

    def get_feature_names_out(self, input_features: Any = None) -> Array:
        """Return the names of the output's columns.

        Parameters
        ----------
        input_features : array-like of str, optional
            By default the names seen in ``fit``.

        Returns
        -------
        ndarray of str
            Such as ``"sales_age"``, ``"sales_level"`` and ``"sales_jump"``.
        """
        names = super().get_feature_names_out(input_features)
        return np.array([f"{a}_{b}" for a in names for b in FEATURES], dtype=object)
