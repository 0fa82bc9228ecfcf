"""Cross-validation that knows the position of every held-out row."""

from collections.abc import Callable
from functools import partial
from numbers import Integral
from typing import Any, ClassVar

import numpy as np
from scipy.stats import rankdata
from sklearn.model_selection import ParameterGrid, check_cv

from .._calibration.frozen import Calibration
from .._data.held_out import locate_rows
from .._data.scales import positive
from .._data.signal import Signal
from .._estimator.segmented import score_cells
from .._search.segmentation import Segmentation
from .._utils.parameters import N_JOBS, NON_NEGATIVE
from .._utils.sklearn import Interval
from .._utils.tasks import run_tasks
from .._utils.typing import Array
from ._base import BaseSelector, Choice, warn_at_bound
from ._split import InterleavedKFold

N_PARTS = 40  # of each fold's score: enough to tell its standard error


def _hide(signal: Signal, rows: Array) -> Signal:
    """Leave only some rows observed; the others keep their places, as gaps."""
    hidden = np.ones((signal.n_rows, 1), dtype=bool)
    hidden[rows] = False
    return signal.without(hidden)


def _held_out(result: Segmentation, test: Signal, rows: Array) -> Array:
    """Return the score in parts, each from rows spread over the whole signal."""
    shares = score_cells(result, test, rows, test.axis.locate(), True)
    return np.bincount(np.arange(len(rows)) % N_PARTS, shares, N_PARTS)


class CrossValidationSelector(BaseSelector):
    """Choose the parameters whose fit best explains held-out rows.

    By default this chooses the number of segments, from one path per fold. For
    ``GroupFusedLasso`` it chooses alpha, along one warm-started path per fold.

    Parameters
    ----------
    estimator : segmenter, optional
        By default ``DPSegmenter()``.
    param_grid : dict or list of dict, optional
        The values to try instead, as in ``GridSearchCV``.
    max_segments : int, optional
        The end of the path. By default, well above what the segmenter would choose.
    cv : int, splitter or iterable, default=5
        A number means so many interleaved folds of the observed rows.
    n_jobs : int, optional
        The folds to run at once; -1 uses every core.
    n_errors : float, default=2.0
        When choosing the number of segments without a ``param_grid``, take the fewest
        whose score is within so many standard errors of the best. 0 takes the best.
    null_check : bool, default=True
        Take the segmenter's own choice instead, where its automatic calibration
        contradicts what the rule assumes, or where the rule would drop plain changes.
        This applies only to choosing the number of segments without a ``param_grid``.

    Attributes
    ----------
    best_estimator_ : segmenter
        Fitted on all the data. The selector has its methods and fitted attributes.
    best_params_ : dict
        Setting these on a clone of ``estimator`` reproduces it.
    best_index_ : int
        Its row in ``results_``.
    best_score_ : float
        Its mean ``score`` over the folds.
    cv_results_ : dict
        As in ``GridSearchCV``, without the times.
    results_ : dict
        The same.

    See Also
    --------
    InterleavedKFold : Its folds, for scikit-learn's searches.

    Examples
    --------
    >>> from sklearn_changepoint.datasets import make_steps
    >>> from sklearn_changepoint.model_selection import CrossValidationSelector
    >>> X = make_steps(300, n_segments=3, random_state=0).data
    >>> CrossValidationSelector().fit(X).best_params_
    {'n_segments': 3}
    """

    _parameter_constraints: ClassVar[dict[str, Any]] = {
        **BaseSelector._parameter_constraints,
        "param_grid": [dict, list, None],
        "cv": [Interval(Integral, 2, None, closed="left"), "cv_object"],
        "n_jobs": N_JOBS,
        "n_errors": [NON_NEGATIVE],
    }

    def __init__(
        self,
        estimator: Any = None,
        param_grid: Any = None,
        *,
        max_segments: int | None = None,
        cv: Any = 5,
        n_jobs: int | None = None,
        n_errors: float = 2.0,
        null_check: bool = True,
    ) -> None:
        self.estimator = estimator
        self.param_grid = param_grid
        self.max_segments = max_segments
        self.cv = cv
        self.n_jobs = n_jobs
        self.n_errors = n_errors
        self.null_check = null_check

    @property
    def _is_checked(self) -> bool:
        return self.null_check and self.param_grid is None

    def _folds(self, signal: Signal) -> list[tuple[Array, Array]]:
        if self.cv is not None and not isinstance(self.cv, Integral):
            rows = np.arange(signal.n_rows)  # indexing it reads masks as well
            folds = [
                (np.sort(rows[train]), np.sort(rows[test]))
                for train, test in check_cv(self.cv).split(signal.values)
            ]
            for train, test in folds:
                locate_rows(
                    signal.axis.take(train), signal.axis.take(test)
                )  # may refuse
            return folds
        seen = signal.observed(np.arange(signal.n_rows))
        fewest, most = self.segment_range(signal)
        if most <= fewest:  # too short to hold anything out, or to need it
            return [(seen, seen)]
        splitter = InterleavedKFold(min(int(self.cv or 5), len(seen)))
        return [(seen[a], seen[b]) for a, b in splitter.split(seen)]

    def _score_fold(
        self,
        signal: Signal,
        grid: list[dict[str, Any]],
        sizes: Array | None,
        fold: tuple[Array, Array],
    ) -> Array:
        estimator = self._template()
        train = _hide(signal, fold[0])
        score = partial(_held_out, test=signal.take(fold[1]), rows=fold[1])
        if sizes is None:
            # From the fewest jumps on, each solution is a good start for the next.
            order = np.argsort([-(params.get("alpha") or 0) for params in grid])
            results = estimator._solve_grid(train, [grid[i] for i in order])
            return np.array([score(each) for each in results])[np.argsort(order)]
        bound = min(int(sizes.max()), max(estimator.segment_range(train)))
        path, describe = estimator._path(train, bound)
        # A path that ends early can do no better with more segments.
        indices = np.minimum(sizes - path.n_segments[0], len(path.n_segments) - 1)
        scores = {i: score(describe(i)) for i in set(indices.tolist())}
        return np.array([scores[i] for i in indices.tolist()])

    def _candidates(
        self, signal: Signal, unaided: Callable[[], Segmentation]
    ) -> tuple[list[dict[str, Any]], Array | None]:
        """Return the parameters to try, and their sizes if one path holds them all."""
        estimator = self._template()
        fewest, most = estimator.segment_range(signal)
        if self.param_grid is not None:
            grid = list(ParameterGrid(self.param_grid))
            if not grid:
                raise ValueError("param_grid is empty. Give values to try, or None.")
            solvers = (self._template(**each)._solver(Calibration()) for each in grid)
            if len({solver.score_kind for solver in solvers}) > 1:
                raise ValueError(
                    "param_grid mixes models whose scores cannot be compared, such as "
                    "an absolute error and a log-density. Try one cost or prior "
                    "family at a time."
                )
            sizes = [
                each.get("n_segments") if len(each) == 1 else None for each in grid
            ]
            plain = all(
                isinstance(k, Integral) and fewest <= int(k) <= most for k in sizes
            )
            if plain and not estimator.path_params(signal, 1):
                return grid, np.array(sizes)
            return grid, None
        if grid := estimator.default_grid(signal):
            return grid, None
        bound = self._bound(signal, unaided)
        if not fewest <= bound <= most:
            estimator._path(signal, bound)  # raises, in the segmenter's own words
        shared = estimator.path_params(signal, bound)
        return [
            {"n_segments": k} | shared for k in range(fewest, bound + 1)
        ], np.arange(fewest, bound + 1)

    def _choose(self, signal: Signal, calibration: Calibration) -> Choice:
        unaided = self._unaided(signal, calibration)
        grid, sizes = self._candidates(signal, unaided)
        score = partial(self._score_fold, signal, grid, sizes)
        parts = np.array(run_tasks(score, self._folds(signal), self.n_jobs))
        scores = parts.sum(axis=2)
        means, defers = scores.mean(axis=0), False
        # Rounding must not decide between candidates that fit alike.
        index = int(np.argmax(means >= means.max() - 1e-12 * np.abs(means).max()))
        if self.param_grid is None and sizes is not None:
            # Candidates are scored on the same rows, so the error of each difference
            # is far smaller than that of either score.
            behind = parts[:, index, None] - parts
            errors = np.sqrt(
                np.square(behind / positive(np.abs(behind).max())).sum(axis=(0, 2))
            )
            lags = behind.sum(axis=(0, 2)) / positive(np.abs(behind).max())
            index = int(np.argmax(lags <= self.n_errors * errors))
            if check := self._null_check(calibration, unaided):
                path = self._path(signal, int(sizes[-1]))[0]
                first = Choice(min(index, len(path.n_segments) - 1), {}, {})
                checked = self._checked(first, path, check)
                index, defers = (
                    index if checked is first else checked.index,
                    checked.defers,
                )
        if self.param_grid is None and index and index == len(grid) - 1:
            if sizes is not None and sizes[-1] < self.segment_range(signal)[1]:
                warn_at_bound(
                    f"{sizes[-1]} segments", f"Raise max_segments above {sizes[-1]}."
                )
            elif sizes is None and means[-1] - means[-2] > 1e-3 * abs(
                means[-1] - means[0]
            ):
                warn_at_bound(
                    f"alpha={grid[-1]['alpha']:.3g}",
                    "Give a param_grid with smaller alphas.",
                )
        results: dict[str, Any] = {"params": grid}
        for name in dict.fromkeys(name for each in grid for name in each):
            values = [each.get(name) for each in grid]
            numeric = all(
                isinstance(value, int | float | np.number) for value in values
            )
            results[f"param_{name}"] = np.array(values) if numeric else values
        results |= {f"split{k}_test_score": each for k, each in enumerate(scores)}
        results |= {
            "mean_test_score": means,
            "std_test_score": scores.std(axis=0),
            "rank_test_score": rankdata(-means, method="min").astype(int),
        }
        attributes = {"cv_results_": results, "best_score_": float(means[index])}
        params = self._automatic() if defers else dict(grid[index])
        return Choice(index, params, results, attributes, defers)
