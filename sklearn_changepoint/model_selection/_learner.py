"""Learn the penalty from labelled series (Hocking, Rigaill, Vert and Bach 2013)."""

from functools import partial
from itertools import groupby
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import minimize
from sklearn.base import BaseEstimator
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._calibration.independent import plain_penalty
from .._data.labels import Regions, read_changepoints, read_regions, regions_around
from .._data.reading import read_signal
from .._data.signal import Signal
from .._estimator.fitting import fit_signal, with_params
from .._segmenters._dp import DPSegmenter
from .._utils.pickles import estimator_state, stored_state
from .._utils.typing import Array

MARGIN = 1.0  # by which a log penalty should lie within its interval
# Each coefficient weighs as much as a tenth of one series that misses by as much. It
# matters only where the series are too few or too alike to fix them.
RIDGE = 0.1


def _each(function: Any, *columns: Any) -> list[Any]:
    """Map over the series, and name the one that is refused."""
    results = []
    for k, arguments in enumerate(zip(*columns, strict=True)):
        try:
            results.append(function(*arguments))
        except ValueError as error:
            raise ValueError(f"In series {k}: {error}") from error
    return results


def _read_series(X: Any) -> list[Signal]:
    is_list = isinstance(X, list | tuple | np.ndarray | pd.Series) and len(X) > 0
    if not is_list or any(np.isscalar(each) for each in X):
        raise ValueError("X must be a list of series. For a single one, pass [X].")
    return _each(read_signal, X)


def _read_labels(labels: Any, signal: Signal) -> Regions:
    is_table = isinstance(labels, dict) or hasattr(labels, "columns")
    if is_table or any(not np.isscalar(each) for each in np.atleast_1d(labels)):
        return read_regions(labels, signal.n_rows)
    return regions_around(read_changepoints(labels, "y", signal.n_rows), signal.n_rows)


def _read(X: Any, y: Any) -> tuple[list[Signal], list[Regions]]:
    signals = _read_series(X)
    if not hasattr(y, "__len__") or isinstance(y, pd.DataFrame) or len(y) != len(X):
        raise ValueError(
            f"y must be a list with one item for each of the {len(X)} series: its true "
            "change points, or a table of regions."
        )
    return signals, _each(_read_labels, y, signals)


def _require_labels(labels: list[Regions]) -> int:
    if not (total := sum(len(regions.start) for regions in labels)):
        raise ValueError("y labels no region at all. Label at least one.")
    return total


def _with_penalty(model: DPSegmenter, penalty: float) -> DPSegmenter:
    params = {"n_segments": None, "penalty": float(penalty), "penalty_scale": 1.0}
    return with_params(model, params)


def _features(model: DPSegmenter, signal: Signal) -> Array:
    """Return the logs of the BIC's penalty, of n and log n, and of the gain in it."""
    model.check_input(signal)
    penalty = plain_penalty(model._path_solver([signal]).bind(signal))
    result = fit_signal(_with_penalty(model, penalty), signal)[1]
    whole = fit_signal(
        with_params(model, {"penalty": "auto", "n_segments": 1}), signal
    )[1]
    n = max(signal.n_observed, 3)
    return np.log(
        [penalty, n, np.log(n), 1 + max(whole.cost - result.cost, 0) / penalty]
    )


def _target(model: DPSegmenter, signal: Signal, regions: Regions) -> Array:
    """Return the widest interval of log penalties that make the fewest errors."""
    path = model.penalty_path(signal)
    for _ in range(2):  # faint changes may be labelled too
        too_many, too_few = regions.errors(path.changepoints[-1])
        if too_few > too_many and 10 * path.n_segments[-1] < min(
            signal.n_observed, 5000
        ):
            path = model.penalty_path(signal, path.penalties[-1, 0] / 1.6)
    errors = [sum(regions.errors(rows)) for rows in path.changepoints]
    ends, least = np.log(path.penalties), min(errors)
    runs = [
        list(run)
        for count, run in groupby(range(len(errors)), errors.__getitem__)
        if count == least
    ]
    run = max(runs, key=lambda run: ends[run[0], 1] - ends[run[-1], 0])
    low = -np.inf if run[-1] == len(errors) - 1 else ends[run[-1], 0]
    return np.array([low, ends[run[0], 1]])


def _interval_regression(features: Array, targets: Array) -> Array:
    """Minimise the squared hinge loss; the intercept comes first."""
    centre = features.mean(axis=0)
    design = np.column_stack([np.ones(len(features)), features - centre])
    # The first feature, the BIC's penalty, is the answer until labels say otherwise.
    targets = targets - features[:, :1]
    ridge = np.r_[1e-3, np.ones(len(centre))] * RIDGE

    def loss(weights: Array) -> tuple[float, Array]:
        guess = design @ weights
        under = np.maximum(targets[:, 0] + MARGIN - guess, 0)
        over = np.maximum(guess + MARGIN - targets[:, 1], 0)
        value = under @ under + over @ over + ridge @ weights**2
        return value, 2 * ((over - under) @ design + ridge * weights)

    weights = minimize(loss, np.zeros(len(ridge)), jac=True, method="L-BFGS-B").x
    weights[:2] += -weights[1:] @ centre, 1
    return weights


class PenaltyLearner(BaseEstimator):
    """Learn, from labelled series, the penalty that finds the changes that matter.

    Each series' penalty path gives the interval of log penalties with the fewest label
    errors. A linear function of four features is fitted to land in those intervals:
    the logs of the BIC's penalty, of the rows, of their log, and of how many times
    that penalty its changes gain.

    Parameters
    ----------
    estimator : DPSegmenter, optional
        By default ``DPSegmenter()``. Its penalty and ``n_segments`` are ignored.

    Attributes
    ----------
    coef_ : ndarray of shape (4,)
        The weight of each feature in the log penalty.
    intercept_ : float
        The constant in it.
    target_penalties_ : ndarray of shape (n_series, 2)
        The interval of each training series; 0 and infinity where it is open.
    estimator_ : DPSegmenter
        An unfitted copy of the segmenter.

    See Also
    --------
    sklearn_changepoint.DPSegmenter : The exact optimum, with an automatic penalty.

    References
    ----------
    :cite:t:`hocking2013`.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_changepoint.model_selection import PenaltyLearner
    >>> rng = np.random.default_rng(0)
    >>> X = [rng.normal(np.repeat([0, 1.5, 9], 100)) for _ in range(6)]
    >>> learner = PenaltyLearner().fit(X[:5], [[200]] * 5)  # only the large step counts
    >>> learner.predict(X[5:])
    [array([200])]
    """

    def __init__(self, estimator: Any = None) -> None:
        self.estimator = estimator

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = tags.input_tags.allow_nan = True
        return tags

    def __getstate__(self) -> dict[str, Any]:
        return stored_state(vars(self))

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(estimator_state(state, type(self)))

    def fit(self, X: Any, y: Any) -> "PenaltyLearner":
        """Learn the penalty.

        Parameters
        ----------
        X : list of array-like
            The series, of any lengths.
        y : list
            For each series, a table of regions as in
            :func:`~sklearn_changepoint.metrics.label_errors`, or all its true change
            points. Each of those must be found within a tenth of its shorter segment.

        Returns
        -------
        self
            The fitted learner.
        """
        if not isinstance(self.estimator, DPSegmenter | None):
            raise TypeError(
                f"PenaltyLearner needs a penalty path, which {self.estimator!r} lacks. "
                "Give it a DPSegmenter, with any cost."
            )
        signals, labels = _read(X, y)
        _require_labels(labels)
        model = _with_penalty(self.estimator or DPSegmenter(), 1.0)
        features = np.array(_each(partial(_features, model), signals))
        targets = np.array(_each(partial(_target, model), signals, labels))
        weights = _interval_regression(features, targets)
        self.intercept_ = float(weights[0])
        self.coef_ = weights[1:]
        self.estimator_ = model
        self.target_penalties_ = np.exp(targets)
        return self

    def predict_penalty(self, X: Any) -> Array:
        """Return the penalty for each series.

        Parameters
        ----------
        X : list of array-like
            The series.

        Returns
        -------
        ndarray of shape (n_series,)
            In the units of the cost, as ``DPSegmenter(penalty=...)`` takes them.
        """
        check_is_fitted(self)
        features = _each(partial(_features, self.estimator_), _read_series(X))
        return np.exp(np.minimum(features @ self.coef_ + self.intercept_, 700))

    def predict(self, X: Any) -> list[Array]:
        """Segment each series with its learned penalty.

        Parameters
        ----------
        X : list of array-like
            The series.

        Returns
        -------
        list of ndarray
            The change points of each.
        """
        return [
            fit_signal(_with_penalty(self.estimator_, penalty), signal)[1].changepoints
            for penalty, signal in zip(
                self.predict_penalty(X), _read_series(X), strict=True
            )
        ]

    def score(self, X: Any, y: Any) -> float:
        """Return the share of the labels that the predicted changes meet.

        Parameters
        ----------
        X, y : list
            As in ``fit``. True change points label each one's surroundings, and each
            stretch between them.

        Returns
        -------
        float
            From 0 to 1.
        """
        labels = _read(X, y)[1]
        total = _require_labels(labels)
        pairs = zip(labels, self.predict(X), strict=True)
        return 1 - sum(sum(regions.errors(rows)) for regions, rows in pairs) / total
