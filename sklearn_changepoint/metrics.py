"""Compare the change points found with the true ones."""

from collections.abc import Callable
from typing import Any

import numpy as np
from sklearn.utils.metadata_routing import MetadataRequest

from ._data.labels import read_changepoints, read_regions
from ._data.signal import bounds_of
from ._utils.parameters import NON_NEGATIVE
from ._utils.sklearn import ScorerMixin, StrOptions, validate_params
from ._utils.typing import Array

__all__ = [
    "covering",
    "hausdorff_distance",
    "label_errors",
    "make_changepoint_scorer",
    "precision_recall_f1",
    "rand_index",
]


@validate_params({"margin": [NON_NEGATIVE]}, prefer_skip_nested_validation=True)
def precision_recall_f1(
    true: Any, found: Any, *, margin: float
) -> tuple[float, float, float]:
    """Match change points one to one, as many as possible, within a margin.

    Parameters
    ----------
    true, found : array-like of int
        Change points.
    margin : float
        The largest distance, in rows, at which two can match.

    Returns
    -------
    precision : float
        The share of ``found`` that matches; 1 if there are none.
    recall : float
        The share of ``true`` that matches; 1 if there are none.
    f1 : float
        Their harmonic mean.

    Examples
    --------
    >>> from sklearn_changepoint.metrics import precision_recall_f1
    >>> precision_recall_f1([50], [49, 51, 80, 90], margin=2)
    (0.25, 1.0, 0.4)
    """
    a = read_changepoints(true, "true").tolist()
    b = read_changepoints(found, "found").tolist()
    i = j = matches = 0
    # On a line, matching the earliest possible pair is never a loss.
    while i < len(a) and j < len(b):
        if abs(a[i] - b[j]) <= margin:
            i, j, matches = i + 1, j + 1, matches + 1
        elif a[i] < b[j]:
            i += 1
        else:
            j += 1
    return (
        matches / len(b) if b else 1.0,
        matches / len(a) if a else 1.0,
        2 * matches / (len(a) + len(b)) if a or b else 1.0,
    )


def label_errors(regions: Any, found: Any) -> tuple[int, int]:
    """Count the labelled regions that hold too many changes, and too few.

    Parameters
    ----------
    regions : table
        With the columns ``start``, ``stop``, ``min_changes`` and ``max_changes``. A
        region holds the changes with ``start <= change < stop``. An infinite or
        missing ``max_changes`` sets no limit.
    found : array-like of int
        Change points.

    Returns
    -------
    too_many, too_few : int
        The false positives and false negatives of Hocking et al. (2013).

    Examples
    --------
    >>> from sklearn_changepoint.metrics import label_errors
    >>> regions = {"start": [0, 50], "stop": [50, 60]}
    >>> regions |= {"min_changes": [0, 1], "max_changes": [0, 1]}
    >>> label_errors(regions, [20, 55])
    (1, 0)
    """
    return read_regions(regions).errors(read_changepoints(found, "found"))


def hausdorff_distance(true: Any, found: Any) -> float:
    """Return the farthest that a change point lies from the other list.

    Parameters
    ----------
    true, found : array-like of int
        Change points.

    Returns
    -------
    float
        In rows. Infinity if only one list is empty, and 0 if both are.

    Examples
    --------
    >>> from sklearn_changepoint.metrics import hausdorff_distance
    >>> hausdorff_distance([50, 100], [53])
    47.0
    """

    def farthest(rows: Array, others: Array) -> float:
        padded = np.r_[-np.inf, others, np.inf]
        after = np.searchsorted(padded, rows)
        gaps = np.minimum(padded[after] - rows, rows - padded[after - 1])
        return float(gaps.max(initial=0.0))

    a = read_changepoints(true, "true")
    b = read_changepoints(found, "found")
    return max(farthest(a, b), farthest(b, a))


def _overlaps(true: Any, found: Any, n_samples: int) -> list[Array]:
    """Return the bounds of both segmentations, and of their common refinement."""
    a = read_changepoints(true, "true", n_samples)
    b = read_changepoints(found, "found", n_samples)
    return [bounds_of(rows, n_samples) for rows in (a, b, np.union1d(a, b))]


def rand_index(true: Any, found: Any, n_samples: int) -> float:
    """Return the share of pairs of rows that both put together, or both apart.

    Parameters
    ----------
    true, found : array-like of int
        Change points.
    n_samples : int
        The number of rows.

    Returns
    -------
    float
        From 0 to 1.

    Examples
    --------
    >>> from sklearn_changepoint.metrics import rand_index
    >>> round(rand_index([40000], [70000], 100000), 6)
    0.579996
    """
    a, b, both = (np.sum(np.diff(x) ** 2.0) for x in _overlaps(true, found, n_samples))
    n = int(n_samples)
    return float(1 - (a + b - 2 * both) / max(n * (n - 1), 1))


def covering(true: Any, found: Any, n_samples: int) -> float:
    """Return how well the true segments are covered (Arbeláez et al. 2011).

    This is each true segment's best Jaccard index with a found one, averaged over
    the rows.

    Parameters
    ----------
    true, found : array-like of int
        Change points.
    n_samples : int
        The number of rows.

    Returns
    -------
    float
        From 0 to 1.

    Examples
    --------
    >>> from sklearn_changepoint.metrics import covering
    >>> covering([50], [], 100)
    0.5
    """
    a, b, both = _overlaps(true, found, n_samples)
    i, j = (np.searchsorted(x, both[:-1], side="right") - 1 for x in (a, b))
    jaccard = np.diff(both) / (np.diff(a)[i] + np.diff(b)[j] - np.diff(both))
    best = np.maximum.reduceat(jaccard, np.searchsorted(both, a[:-1]))
    return float(best @ np.diff(a) / n_samples)


_METRICS: dict[str, Callable[[Array, Array, int, float], float]] = {
    "precision": lambda a, b, n, margin: precision_recall_f1(a, b, margin=margin)[0],
    "recall": lambda a, b, n, margin: precision_recall_f1(a, b, margin=margin)[1],
    "f1": lambda a, b, n, margin: precision_recall_f1(a, b, margin=margin)[2],
    "rand_index": lambda a, b, n, margin: rand_index(a, b, n),
    "covering": lambda a, b, n, margin: covering(a, b, n),
    "hausdorff": lambda a, b, n, margin: -min(hausdorff_distance(a, b), float(n)),
}


def _score(
    estimator: Any, X: Any, y: Any, *, metric: str, margin: float, **inputs: Any
) -> float:
    # Pickles of version 1 refer to this function by name.
    labels = np.asarray(y)
    predicted = estimator.predict(X, **inputs)
    n = len(predicted)
    if labels.shape[:1] != (n,) or labels.size not in (n, predicted.size):
        raise ValueError(
            f"y has shape {labels.shape}. It must label the segment of each of the "
            f"{n} rows, not list change points."
        )
    while hasattr(estimator, "steps"):
        estimator = estimator.steps[-1][1]
    # Labels come in the caller's order, and change points count sorted rows.
    sort = getattr(estimator, "_order_of_rows", None)
    if sort and (order := sort(X, n, **inputs)) is not None:
        labels, predicted = labels[order], np.asarray(predicted)[order]
    pairs = np.broadcast_arrays(labels.reshape(n, -1).T, predicted.reshape(n, -1).T)
    scores = [
        _METRICS[metric](
            np.flatnonzero(a[1:] != a[:-1]) + 1,
            np.flatnonzero(np.diff(b)) + 1,
            n,
            margin,
        )
        for a, b in zip(*pairs, strict=True)
    ]
    return float(np.mean(scores))


class _ChangepointScorer(ScorerMixin):
    """Asks scikit-learn's routers for every keyword that ``predict`` may need."""

    def __init__(self, metric: str, margin: float) -> None:
        self.metric, self.margin = metric, margin
        self.requests: dict[str, Any] = dict.fromkeys(
            ("positions", "blocks", "covariates", "sample_weight"), True
        )

    def __repr__(self) -> str:
        return f"make_changepoint_scorer({self.metric!r}, margin={self.margin})"

    def __call__(self, estimator: Any, X: Any, y: Any, **inputs: Any) -> float:
        given = {name: value for name, value in inputs.items() if value is not None}
        return _score(estimator, X, y, metric=self.metric, margin=self.margin, **given)

    def set_score_request(self, **requests: Any) -> "_ChangepointScorer":
        self.requests |= requests
        return self

    def get_metadata_routing(self) -> MetadataRequest:
        routing = MetadataRequest(owner=repr(self))
        for name, alias in self.requests.items():
            routing.score.add_request(param=name, alias=alias)
        return routing


@validate_params(
    {"metric": [StrOptions(set(_METRICS))], "margin": [NON_NEGATIVE]},
    prefer_skip_nested_validation=True,
)
def make_changepoint_scorer(
    metric: str = "f1", *, margin: float = 5
) -> Callable[..., float]:
    """Make a scorer for searches whose ``y`` labels the segment of each row.

    The scorer segments the held-out rows with ``predict``, so here contiguous folds
    are right: the penalty is tuned on one stretch and tried on another.

    Parameters
    ----------
    metric : {"f1", "precision", "recall", "rand_index", "covering", "hausdorff"}, \
default="f1"
        The Hausdorff distance is negated, and capped at the number of rows.
    margin : float, default=5
        As in :func:`precision_recall_f1`.

    Returns
    -------
    callable
        For the ``scoring`` of a search. Over series with their own labels, it averages.
        Under metadata routing it passes ``fit``'s keywords on to ``predict``.

    Examples
    --------
    >>> from sklearn.model_selection import GridSearchCV
    >>> from sklearn_changepoint import DPSegmenter
    >>> from sklearn_changepoint.datasets import make_steps
    >>> from sklearn_changepoint.metrics import make_changepoint_scorer
    >>> steps = make_steps(900, n_segments=9, random_state=0)
    >>> grid, scorer = {"penalty_scale": [0.1, 1, 100]}, make_changepoint_scorer()
    >>> search = GridSearchCV(DPSegmenter(), grid, scoring=scorer, cv=3)
    >>> search.fit(steps.data, steps.labels).best_params_
    {'penalty_scale': 1}
    """
    return _ChangepointScorer(metric, margin)
