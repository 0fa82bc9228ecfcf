"""Regression that is piecewise in one feature: the parameters, and the input."""

from numbers import Integral
from typing import Any, ClassVar

import numpy as np
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils import check_X_y
from sklearn.utils.validation import check_is_fitted, validate_data

from .._data.features import read_features, read_new_features, read_target
from .._data.libraries import in_memory
from .._data.reading import read_weights
from .._utils.parameters import COUNT
from .._utils.pickles import estimator_state, stored_state
from .._utils.regression import Linearised
from .._utils.sklearn import Interval, StrOptions, check_parameters
from .._utils.typing import Array
from ._problem import COSTS, Problem, Rows
from ._selection import best_curve


def _weights(sample_weight: Any, n_rows: int) -> Array:
    return read_weights(1.0 if sample_weight is None else sample_weight, n_rows)[:, 0]


class SegmentedRegressor(RegressorMixin, BaseEstimator):
    """Regression that is piecewise in one feature, and linear in the others.

    Minimises the weighted sum of the squares of ``y - f(x) - Z @ coef_``, where ``x``
    is the column ``feature``, ``Z`` holds the other columns, and ``f`` is a line or a
    level in each segment. Rows may come in any order, and those with equal ``x`` stay
    in one segment.

    Parameters
    ----------
    n_segments : int, optional
        The number of segments, which is one more than that of the knots. By default a
        knot is added only if it gains more than the penalty of Schwarz, plus 4. The
        errors may be unequal or heavy-tailed and, about lines, correlated along ``x``.
    feature : int or str, default=0
        The number or the name of the column in which the function is piecewise.
    cost : {"broken_line", "trend", "mean"}, default="broken_line"
        The form of the function: one continuous line whose knots may lie anywhere,
        lines that need not meet, or steps.
    flat : {"first", "last"}, optional
        The segment that has no slope: a threshold below which nothing happens, or a
        plateau.
    min_segment_length : int, optional
        The least number of rows in a segment. By default it is 1, or 2 for ``"trend"``;
        if the number of segments is chosen, a tenth of the rows, from 2 to 5.

    Attributes
    ----------
    knots_ : ndarray of shape (n_segments - 1,)
        The values of the feature at which segments end, in rising order. A jump lies
        halfway between the rows on its two sides. If the feature holds dates or
        durations, so do the knots.
    slopes_ : ndarray of shape (n_segments,)
        The slope in each segment.
    intercepts_ : ndarray of shape (n_segments,)
        The value of each segment's line where all the features are 0.
    coef_ : ndarray of shape (n_features - 1,)
        The coefficients of the other columns, in their order. A column that adds
        nothing to those before it gets 0.
    n_segments_ : int
        The number of segments.
    cost_ : float
        The weighted residual sum of squares.
    n_features_in_ : int
        The number of columns seen in ``fit``.
    feature_names_in_ : ndarray of str
        Their names, if they were all strings.

    See Also
    --------
    DPSegmenter : Changes in a series, whose noise may be correlated or seasonal.
    sklearn_changepoint.inference.segment_table : Errors of the knots and the slopes.

    Notes
    -----
    With one column, ``"trend"`` and ``"mean"`` give the exact optimum. A broken line is
    a local optimum. It starts from the exact one among knots on the rows and at places
    between them, unless more than 2000 of the rows could hold a knot, or there are more
    than 20,000. With further columns, the segments and ``coef_`` are fitted in turn,
    from three starts.

    References
    ----------
    :cite:t:`muggeo2003` and :cite:t:`fearnhead2019slope`.

    Examples
    --------
    >>> from sklearn_changepoint import SegmentedRegressor
    >>> doses = [[0], [10], [20], [30], [40], [50], [60], [70]]
    >>> responses = [5, 25, 45, 65, 85, 95, 95, 95]
    >>> model = SegmentedRegressor(flat="last").fit(doses, responses)
    >>> model.knots_.round(6), model.slopes_.round(6)
    (array([45.]), array([2., 0.]))
    >>> model.predict([[25], [100]]).round(6)
    array([55., 95.])
    """

    _parameter_constraints: ClassVar[dict[str, Any]] = {
        "n_segments": [COUNT, None],
        "feature": [Interval(Integral, 0, None, closed="left"), str],
        "cost": [StrOptions(set(COSTS))],
        "flat": [StrOptions({"first", "last"}), None],
        "min_segment_length": [COUNT, None],
    }

    def __init__(
        self,
        n_segments: int | None = None,
        *,
        feature: int | str = 0,
        cost: str = "broken_line",
        flat: str | None = None,
        min_segment_length: int | None = None,
    ) -> None:
        self.n_segments = n_segments
        self.feature = feature
        self.cost = cost
        self.flat = flat
        self.min_segment_length = min_segment_length

    def __getstate__(self) -> dict[str, Any]:
        return stored_state(vars(self))

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(estimator_state(state, type(self)))

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> "SegmentedRegressor":
        """Fit the function.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The features, with no value missing. Durations count days, and dates the
            days since 1970, so their slopes are per day.
        y : array-like of shape (n_samples,)
            The response.
        sample_weight : array-like of shape (n_samples,), optional
            Multiplies each row's squared error. A row of weight 0 is left out. Only
            the ratios of the weights matter, also to the number of segments.

        Returns
        -------
        self
            The fitted estimator.
        """
        check_parameters(self)
        values, types = read_features(self, X := in_memory(X))
        values, y = check_X_y(values, read_target(y), y_numeric=True, estimator=self)
        validate_data(self, X, skip_check_array=True)
        column = self._find_feature()
        rows = Rows.of(values, y, _weights(sample_weight, len(y)), column)
        problem = Problem(rows, self.cost, self.flat, self.min_segment_length)
        problem.check_room(self.n_segments or 1)
        if self.n_segments is None:
            curve = best_curve(problem)
        else:
            curve = problem.solve(self.n_segments)
        self._column, self._column_types, self._curve = column, types, curve
        self.slopes_ = curve.slopes
        self.intercepts_, self.coef_ = curve.intercepts, curve.coef
        self.n_segments_ = len(curve.slopes)
        with np.errstate(over="ignore"):
            self.cost_ = float(rows.weights @ rows.residuals(curve) ** 2)
        return self

    @property
    def knots_(self) -> Any:
        """The values of the feature at which segments end."""
        # Dates with a zone are a pandas object, which a pickle should not hold.
        check_is_fitted(self, "slopes_")
        return self._column_types[self._column].restored(self._curve.knots)

    def predict(self, X: Any) -> Array:
        """Evaluate the function. The first and the last segment extend without end.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The features.

        Returns
        -------
        ndarray of shape (n_samples,)
            The expected response.
        """
        check_is_fitted(self, "slopes_")
        X = read_new_features(self, X)
        others = np.delete(X, self._column, axis=1)
        return self._curve.evaluate(X[:, self._column], others)

    def _find_feature(self) -> int:
        """Return the number of the column ``feature``."""
        if not isinstance(self.feature, str):
            if self.feature < self.n_features_in_:
                return int(self.feature)
            raise ValueError(
                f"feature={self.feature} is no column of X, which has "
                f"{self.n_features_in_} feature(s). Columns are counted from 0."
            )
        if self.feature in (names := list(getattr(self, "feature_names_in_", []))):
            return names.index(self.feature)
        known = f"whose names are {names}" if names else "which has no names"
        raise ValueError(
            f"feature={self.feature!r} is no column of X, {known}. Give one of a "
            "frame's names, or a column's number."
        )

    def _linearised(self, X: Any, y: Any, sample_weight: Any = None) -> Linearised:
        """Return the fit near its optimum, given the data of ``fit``."""
        check_is_fitted(self, "slopes_")
        X = read_new_features(self, X)
        X, y = check_X_y(X, read_target(y), y_numeric=True, estimator=self)
        rows = Rows.of(X, y, _weights(sample_weight, len(y)), self._column)
        numbered = [f"x{j}" for j in range(self.n_features_in_)]
        names = list(getattr(self, "feature_names_in_", numbered))
        del names[self._column]
        parameters = self._curve.parameters(rows.x, rows.others, names)
        terms, segments, estimates, derivatives = zip(*parameters, strict=True)
        return Linearised(
            np.column_stack(derivatives),
            rows.residuals(self._curve),
            rows.weights,
            self._curve.labels(rows.x),
            list(terms),
            list(segments),
            np.array(estimates),
        )
