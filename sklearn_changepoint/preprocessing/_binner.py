"""The transformer that bins each column of a table at its exact optimum."""

from collections.abc import Mapping
from numbers import Integral
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
from sklearn.utils import Tags, check_array, check_consistent_length, column_or_1d
from sklearn.utils.validation import check_is_fitted, validate_data

from .._data.features import read_features, read_new_features, read_target
from .._data.libraries import in_memory
from .._data.reading import read_weights
from .._search.segmentation import NO_CHANGE
from .._solvers.monotone import SIGNS
from .._utils.messages import heard, warn
from .._utils.parameters import COUNT, POSITIVE
from .._utils.pickles import estimator_state, stored_state
from .._utils.sklearn import StrOptions, check_parameters, output_library
from .._utils.typing import Array
from ..costs._binomial import Binomial
from ..costs._mean import Mean
from ._bin_penalty import deviance_penalty, squares_cuts
from ._bins import SortedColumn, Steps, natural_breaks

DEFAULT_BINS = 5  # for k-means, as in KBinsDiscretizer
DIRECTIONS = {None: [], "auto": list(SIGNS)} | {name: [name] for name in SIGNS}
MOST_WEIGHT = 1e12  # in all, beyond which the search for two classes is not exact


class OptimalBinner(OneToOneFeatureMixin, TransformerMixin, BaseEstimator):
    """Cut each column into the intervals that best fit a target, or its own values.

    Among all ways to cut a column, it finds the one with the least squared error of
    ``y`` about each bin's mean, or the least log loss if ``y`` has two classes. Rows
    may come in any order, equal values share a bin, and missing values have their own.

    Parameters
    ----------
    n_bins : int or array-like of shape (n_features,), optional
        The number of bins, beside that for missing values. A column that does not allow
        so many gets as many as it can. By default ``"kmeans"`` makes 5, and
        ``"target"`` keeps only the cuts that gain more than noise would. For that it
        first clips the outliers of a numeric ``y``, and allows for long tails and for
        noise that differs along the column.
    strategy : {"target", "kmeans"}, default="target"
        ``"kmeans"`` ignores ``y``, and minimises the squared error of the column
        itself. These are the natural breaks of Fisher and Jenks.
    encode : {"ordinal", "onehot", "onehot-dense"}, default="ordinal"
        ``"ordinal"`` numbers the bins from 0, and gives missing values the next number.
        The others make a column for each bin, and one for missing values if ``fit`` saw
        any; otherwise those get zeros. ``"onehot"`` is sparse, unless ``set_output``
        asks for a frame.
    monotonic : {"increasing", "decreasing", "auto"} or list, optional
        The only way in which the mean of ``y``, or the share of its later class in
        sorted order, may move from bin to bin. ``"auto"`` takes the way that fits
        better. There may be fewer than ``n_bins`` bins, if more would fit worse. A list
        has an entry, which may be None, for each column.
    min_bin_size : int or float, default=1
        The least number of rows in a bin, whatever they weigh. A float below 1 is a
        share of the column's observed rows.

    Attributes
    ----------
    bin_edges_ : ndarray of shape (n_features,), of ndarray
        For each column its least value, the edges between its bins, and its largest.
        An edge lies halfway between two training values, and belongs to the upper bin.
        New values beyond the extremes go to the first or the last bin.
    n_bins_ : ndarray of shape (n_features,)
        The number of bins of each column, without that for missing values.
    has_missing_ : ndarray of shape (n_features,)
        Whether each column had a missing value.
    n_features_in_ : int
        The number of columns seen in ``fit``.
    feature_names_in_ : ndarray of str
        Their names, if they were all strings.

    See Also
    --------
    sklearn.preprocessing.KBinsDiscretizer : Bins of equal width or equal counts.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_changepoint.preprocessing import OptimalBinner
    >>> rng = np.random.default_rng(0)
    >>> age = rng.integers(18, 80, size=(2000, 1))
    >>> has_claim = rng.random(2000) < np.where(age[:, 0] < 25, 0.4, 0.1)
    >>> binner = OptimalBinner().fit(age, has_claim)
    >>> binner.bin_edges_[0]
    array([18. , 24.5, 79. ])
    >>> binner.transform([[20], [50], [np.nan]]).ravel()
    array([0., 1., 2.])
    """

    _parameter_constraints: ClassVar[dict[str, Any]] = {
        "n_bins": [COUNT, "array-like", None],
        "strategy": [StrOptions({"target", "kmeans"})],
        "encode": [StrOptions({"ordinal", "onehot", "onehot-dense"})],
        "monotonic": [StrOptions({"auto", *SIGNS}), "array-like", None],
        "min_bin_size": [POSITIVE],
    }

    def __init__(
        self,
        n_bins: Any = None,
        *,
        strategy: str = "target",
        encode: str = "ordinal",
        monotonic: Any = None,
        min_bin_size: float = 1,
    ) -> None:
        self.n_bins = n_bins
        self.strategy = strategy
        self.encode = encode
        self.monotonic = monotonic
        self.min_bin_size = min_bin_size

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        tags.target_tags.required = self.strategy == "target"
        return tags

    def __getstate__(self) -> dict[str, Any]:
        return stored_state(vars(self))

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(estimator_state(state, type(self)))

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "bin_edges_")

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> "OptimalBinner":
        """Find the bins of each column.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Numbers, with NaN for a missing one. Durations count days, and dates the
            days since 1970, also in ``bin_edges_``.
        y : array-like of shape (n_samples,), optional
            Numbers, or the labels of two classes. ``"kmeans"`` ignores it.
        sample_weight : array-like of shape (n_samples,), optional
            Multiplies each row's error. A row of weight 0 is left out. Where both the
            column and ``y`` are discrete, whole weights count as so many observations,
            which supports more bins. Divide survey weights by their mean.

        Returns
        -------
        self
            The fitted transformer.
        """
        check_parameters(self)
        values, types = read_features(self, X := in_memory(X), allows_gaps=True)
        n_rows, n_columns = values.shape
        sizes, directions = self._by_column(n_columns)
        weights = None
        if sample_weight is not None:
            weights = read_weights(sample_weight, n_rows)[:, 0]
            # Weights with such a sum are no counts, so only their ratios matter.
            if not 1 <= weights.sum() < MOST_WEIGHT:
                weights = weights / weights.max()
        target, has_classes = None, False
        if self.strategy == "target":
            target, has_classes = _scaled_target(y, values, weights)
        edges = np.empty(n_columns, object)
        for j, x in enumerate(values.T):
            column = SortedColumn.of(x, target, weights, self.min_bin_size)
            if not column.can_be_cut:
                cuts = NO_CHANGE
            elif target is None:
                cuts = natural_breaks(column, sizes[j] or DEFAULT_BINS)
            else:
                cuts = _target_cuts(column, has_classes, sizes[j], directions[j])
            edges[j] = column.edges(cuts)
        is_missing = np.isnan(values if weights is None else values[weights > 0])
        validate_data(self, X, skip_check_array=True)
        self.bin_edges_, self.has_missing_ = edges, is_missing.any(axis=0)
        self._column_types = types
        self.n_bins_ = np.array([len(each) - 1 for each in edges])
        return self

    def _by_column(self, n_columns: int) -> tuple[list[Any], list[Any]]:
        """Return ``n_bins`` and ``monotonic`` with an entry for each column."""
        if isinstance(self.n_bins, Mapping) or isinstance(self.monotonic, Mapping):
            raise ValueError(
                "n_bins and monotonic take no dict. Give a list with an entry, which "
                "may be None, for each column of X."
            )
        sizes, directions = (
            list(given) if np.ndim(given) else [given] * n_columns
            for given in (self.n_bins, self.monotonic)
        )
        if len(sizes) != n_columns or not all(
            each is None or (isinstance(each, Integral) and int(each) > 0)
            for each in sizes
        ):
            raise ValueError(
                f"n_bins={self.n_bins!r} must have a positive integer for each of the "
                f"{n_columns} column(s) of X."
            )
        if len(directions) != n_columns or not set(directions) <= set(DIRECTIONS):
            raise ValueError(
                f"monotonic={self.monotonic!r} must have one of {list(DIRECTIONS)} for "
                f"each of the {n_columns} column(s) of X."
            )
        if self.strategy == "kmeans" and any(directions):
            raise ValueError(
                'monotonic constrains the means of y, which strategy="kmeans" ignores. '
                'Leave it out, or use strategy="target".'
            )
        return sizes, directions

    def transform(self, X: Any) -> Any:
        """Put each value in its bin.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            With the columns seen in ``fit``.

        Returns
        -------
        ndarray or sparse matrix
            The bins, as ``encode`` says.
        """
        check_is_fitted(self)
        values = read_new_features(self, X, allows_gaps=True)
        codes = np.empty(values.shape, np.intp, order="F")
        for x, edges, out in zip(values.T, self.bin_edges_, codes.T, strict=True):
            # NaN sorts after infinity, and so gets the number after the last bin's.
            out[:] = np.append(edges[1:-1], np.inf).searchsorted(x, "right")
        if self.encode == "ordinal":
            return codes.astype(np.float64)
        widths = self.n_bins_ + self.has_missing_
        has_column = codes < widths
        columns = (codes + (widths.cumsum() - widths))[has_column]
        starts = np.append(0, has_column.sum(axis=1).cumsum())
        ones = sparse.csr_matrix(
            (np.ones(len(columns)), columns, starts), (len(codes), widths.sum())
        )
        is_sparse = self.encode == "onehot" and output_library(self) == "default"
        return ones if is_sparse else ones.toarray()

    def inverse_transform(self, X: Any) -> Array:
        """Return the middle of each bin, and NaN for the bin of missing values.

        Parameters
        ----------
        X : array-like or sparse matrix
            What ``transform`` returned.

        Returns
        -------
        ndarray of shape (n_samples, n_features)
            In the units of the columns.
        """
        check_is_fitted(self)
        X = check_array(X, accept_sparse=self.encode != "ordinal" and "csr")
        if X.shape[1] != (width := len(self.get_feature_names_out())):
            raise ValueError(
                f"X has {X.shape[1]} columns, but transform makes {width}."
            )
        stops = np.cumsum(self.n_bins_ + self.has_missing_)
        values = np.empty((X.shape[0], self.n_features_in_))
        for j, (edges, n_bins) in enumerate(
            zip(self.bin_edges_, self.n_bins_, strict=True)
        ):
            if self.encode == "ordinal":
                codes = X[:, j]
            else:
                first = stops[j - 1] if j else 0
                codes = X[:, first : first + n_bins] @ np.arange(-n_bins, 0) + n_bins
            if not np.isin(codes, np.arange(n_bins + 1)).all():
                raise ValueError(f"X does not hold the bins of column {j}.")
            with np.errstate(invalid="ignore"):  # an empty column has no middle
                middles = np.append(edges[:-1] / 2 + edges[1:] / 2, np.nan)
            values[:, j] = middles[codes.astype(np.intp)]
        return values

    def get_feature_names_out(self, input_features: Any = None) -> Array:
        """Return the names of the output's columns.

        Parameters
        ----------
        input_features : array-like of str, optional
            By default the names seen in ``fit``.

        Returns
        -------
        ndarray of str
            Those of the input for ``"ordinal"``. Otherwise they are like ``"age_0"``,
            ``"age_1"`` and ``"age_missing"``.
        """
        names = super().get_feature_names_out(input_features)
        if self.encode == "ordinal":
            return names
        columns = zip(names, self.n_bins_, np.ravel(self.has_missing_), strict=True)
        return np.array(
            [
                f"{name}_{label}"
                for name, n_bins, has_missing in columns
                for label in [*range(n_bins), *["missing"] * int(has_missing)]
            ],
            dtype=object,
        )


def _scaled_target(y: Any, X: Array, weights: Array | None) -> tuple[Array, bool]:
    """Return a target as floats, and whether they are the 0 and 1 of two classes."""
    if y is None:
        raise ValueError(
            "OptimalBinner requires y to be passed, but the target y is None. Pass it, "
            'or use strategy="kmeans".'
        )
    y = column_or_1d(read_target(y, allows_labels=True), warn=True)
    check_consistent_length(X, y)
    if (is_missing := pd.isna(y)).any():
        raise ValueError(f"y is NaN in row {is_missing.argmax()}. Drop such rows.")
    labels = pd.unique(y if weights is None else y[weights > 0])
    if y.dtype.kind not in "US" and not any(isinstance(v, str) for v in labels[:3]):
        y = check_array(y, ensure_2d=False, dtype=np.float64, input_name="y")
    if len(labels) <= 2:
        return (y == max(labels)).astype(np.float64), True
    # A power of two changes no digit, and keeps the squares within range.
    return np.ldexp(y, -np.frexp(np.abs(y).max())[1]), False


def _target_cuts(
    column: SortedColumn, has_classes: bool, n_bins: int | None, monotonic: str | None
) -> Array:
    """Return the cuts of the steps that best fit a column's target."""
    assert column.y is not None
    if not np.ptp(column.y):
        return NO_CHANGE
    steps = Steps(column, column.y, Binomial() if has_classes else Mean())
    directions = DIRECTIONS[monotonic]
    with heard() as said:
        if n_bins is not None:
            cuts = steps.best(n_bins, 0.0, directions)
        elif has_classes:
            cuts = steps.best(None, deviance_penalty(steps), directions)
        else:
            cuts = squares_cuts(steps, directions)
    for message, category in dict.fromkeys(said):
        warn(message.replace("min_segment_length", "min_bin_size"), category)
    return cuts
