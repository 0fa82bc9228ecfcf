"""Segments as features."""

from typing import Any, ClassVar

import numpy as np
from sklearn.base import clone
from sklearn.utils import check_array
from sklearn.utils.validation import check_is_fitted

from .._data.libraries import in_memory
from .._data.reading import read_values
from .._data.scales import moments_of, safe_scale
from .._data.signal import Signal, bounds_of
from .._estimator.fitting import store
from .._estimator.segmented import SegmentedEstimator
from .._estimator.signal_estimator import SignalEstimator, read_like_fit
from .._search.segmentation import labels_of
from .._segmenters._dp import DPSegmenter
from .._utils.sklearn import check_parameters
from .._utils.typing import Array
from ._blockwise import BlockwiseSegmenter


def _require_table(signal: Signal) -> Signal:
    if signal.is_1d:
        raise ValueError(
            "X must have a row per patient and a column per probe. Reshape your data "
            "with X.reshape(1, -1) if it is one patient."
        )
    return signal


class SegmentAgglomeration(SignalEstimator):
    """Replace ordered features by their means over shared segments.

    Here ``X`` is (patients, probes), as scikit-learn's classifiers expect, and the
    segments run along the columns.

    Parameters
    ----------
    estimator : segmenter, optional
        Fitted on the transpose of ``X``; by default ``DPSegmenter()``. If it gives
        each patient change points of their own, all of these are used.
    blocks, positions, feature_weight : array-like of shape (n_features,), optional
        Each column's chromosome, position and weight. They belong here, and not in
        ``fit``, where cross-validation may take them for facts about the rows.

    Attributes
    ----------
    estimator_ : segmenter
        The fitted copy.
    changepoints_ : ndarray of int
        The first column of each segment but the first, once the columns are sorted by
        block and position.
    n_segments_ : int
        The number of output features.
    labels_ : ndarray of shape (n_features,)
        The segment of each column.
    weights_ : ndarray of shape (n_features,) or None
        The weight of each column in its segment's mean.
    n_features_in_ : int
        The number of columns seen in ``fit``.
    feature_names_in_ : ndarray of str
        Their names, if they were all strings.

    Examples
    --------
    >>> from sklearn_changepoint.compose import SegmentAgglomeration
    >>> from sklearn_changepoint.datasets import make_steps
    >>> patients = make_steps(200, 30, n_segments=4, random_state=0).data.T
    >>> SegmentAgglomeration().fit_transform(patients).shape
    (30, 4)
    """

    _parameter_constraints: ClassVar[dict[str, Any]] = {
        "estimator": [SegmentedEstimator, None],
        "blocks": ["array-like", None],
        "positions": ["array-like", None],
        "feature_weight": ["array-like", None],
    }
    __metadata_request__fit: ClassVar = {"blocks": True, "positions": True}

    estimator_: Any

    def __init__(
        self,
        estimator: Any = None,
        *,
        blocks: Any = None,
        positions: Any = None,
        feature_weight: Any = None,
    ) -> None:
        self.estimator = estimator
        self.blocks = blocks
        self.positions = positions
        self.feature_weight = feature_weight

    def fit(self, X: Any, y: Any = None, **fit_params: Any) -> "SegmentAgglomeration":
        """Learn the segments.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            One row per patient. The columns are in order, unless they have positions.
        y : ignored
            Present for pipelines.
        **fit_params : dict
            Passed to the segmenter, with one entry per column of ``X``: for example
            ``blocks`` and ``positions``.

        Returns
        -------
        self
            The fitted transformer.
        """
        check_parameters(self)
        signal = _require_table(read_values(in_memory(X)))
        if signal.n_columns == 1 and signal.n_rows > 3:
            raise ValueError(
                "X has one column (n_features=1), so there is nothing to agglomerate. "
                "Give a row per patient and a column per probe."
            )
        estimator = DPSegmenter() if self.estimator is None else clone(self.estimator)
        facts = {
            "blocks": self.blocks,
            "positions": self.positions,
            "sample_weight": self.feature_weight,
        }
        facts = {k: v for k, v in facts.items() if v is not None} | fit_params
        for name, value in facts.items():
            if np.shape(value)[:1] not in ((), (signal.n_columns,)):
                raise ValueError(
                    f"{name} has {len(value)} entries, but X has {signal.n_columns} "
                    "columns. If cross-validation has cut it, give it to "
                    "SegmentAgglomeration(...) instead of fit."
                )
        if "blocks" in facts and not isinstance(estimator, BlockwiseSegmenter):
            estimator = BlockwiseSegmenter(estimator)
        rows = estimator.fit(signal.values.T, **facts).changepoints_
        rows = np.unique(np.concatenate(rows) if isinstance(rows, list) else rows)
        if (weights := facts.get("sample_weight")) is not None:
            weights = np.full(signal.n_columns, weights, float)
        fitted = {
            "estimator_": estimator,
            "weights_": weights,
            "changepoints_": rows,
            "n_segments_": len(rows) + 1,
            "labels_": estimator._segmentation.axis.in_given_order(
                labels_of(rows, signal.n_columns)
            ),
        }
        return store(self, signal, fitted)

    @property
    def _sorted_columns(self) -> Array | slice:
        order = self.estimator_._segmentation.axis.order
        return slice(None) if order is None else order

    def transform(self, X: Any) -> Array:
        """Average each row over each segment.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Any patients, with the columns seen in ``fit``.

        Returns
        -------
        ndarray of shape (n_samples, n_segments)
            The weighted means of the observed cells; NaN where there are none.
        """
        signal = read_like_fit(self, read_values(in_memory(X)))
        values, weights = _require_table(signal).values.T, self.weights_
        probes = Signal.of(values, None if weights is None else weights[:, None])
        probes = probes.take(self._sorted_columns)
        bounds = bounds_of(self.changepoints_, probes.n_rows)
        return moments_of(probes, bounds, safe_scale(probes))[2].T.copy()

    def inverse_transform(self, X: Any) -> Array:
        """Give every column the value of its segment.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_segments)
            Values per segment.

        Returns
        -------
        ndarray of shape (n_samples, n_features)
            Values per column.
        """
        check_is_fitted(self)
        values = check_array(X, ensure_all_finite="allow-nan")
        if values.shape[1] != self.n_segments_:
            raise ValueError(
                f"X has {values.shape[1]} columns, but there are {self.n_segments_} "
                "segments. Give the output of transform."
            )
        return values[:, self.labels_]

    def get_feature_names_out(self, input_features: Any = None) -> Array:
        """Name each segment after its first and last column.

        Parameters
        ----------
        input_features : array-like of str, optional
            The names of the columns; by default those seen in ``fit``.

        Returns
        -------
        ndarray of str
            One name per segment.
        """
        names = super().get_feature_names_out(input_features)[self._sorted_columns]
        bounds = bounds_of(self.changepoints_, len(names))
        ends = zip(names[bounds[:-1]], names[bounds[1:] - 1], strict=True)
        return np.array([f"{first}..{last}" for first, last in ends], dtype=object)
