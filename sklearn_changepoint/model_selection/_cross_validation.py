"""Cross-validation that knows the position of every held-out row."""

from numbers import Integral
from typing import Any, ClassVar

import numpy as np
from scipy.stats import rankdata
from sklearn.model_selection import ParameterGrid, check_cv

from .._parameters import N_JOBS
from .._scoring import locate_rows
from .._segmentation import Segmentation
from .._segmenters._fused._functions import alpha_grid
from .._segmenters._fused._lasso import GroupFusedLasso
from .._segmenters._fused._problem import FusedProblem
from .._signal import Signal
from .._sklearn import Interval
from .._tasks import map_jobs
from .._typing import Array
from ._base import BaseSelector, Choice, warn_at_bound
from ._split import InterleavedKFold


def _held_out(
    estimator: Any, found: Segmentation, train: Signal, test: Signal
) -> float:
    estimator._store(train, found)
    return estimator._score_rows(test, *locate_rows(train.axis, test.axis))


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
    }

    def __init__(
        self,
        estimator: Any = None,
        param_grid: Any = None,
        *,
        max_segments: int | None = None,
        cv: Any = 5,
        n_jobs: int | None = None,
    ) -> None:
        self.estimator = estimator
        self.param_grid = param_grid
        self.max_segments = max_segments
        self.cv = cv
        self.n_jobs = n_jobs

    def _folds(self, signal: Signal) -> list[tuple[Array, Array]]:
        if self.cv is not None and not isinstance(self.cv, Integral):
            return [
                (np.sort(a), np.sort(b))
                for a, b in check_cv(self.cv).split(signal.values)
            ]
        seen = (
            np.arange(signal.n_rows)
            if signal.observed_rows is None
            else signal.observed_rows
        )
        fewest, most = self._room(signal)
        if most <= fewest:  # too short to hold anything out, or to need it
            return [(seen, seen)]
        splitter = InterleavedKFold(min(int(self.cv or 5), len(seen)))
        return [(seen[a], seen[b]) for a, b in splitter.split(seen)]

    def _in_fold(self, signal: Signal, rows: Array, params: dict[str, Any]) -> Any:
        estimator = self._template(**params)
        estimator._check(signal)
        return estimator.set_params(**estimator._fold_params(rows, signal.n_rows))

    def _score_path(
        self, signal: Signal, fold: tuple[Array, Array], sizes: Array
    ) -> Array:
        train, test = (signal.take(rows) for rows in fold)
        estimator = self._in_fold(signal, fold[0], {})
        path, describe = estimator._path(
            train, min(int(sizes.max()), max(estimator._room(train)))
        )
        # A path that ends early can do no better with more segments.
        indices = np.minimum(sizes - path.n_segments[0], len(path.n_segments) - 1)
        scores = {
            i: _held_out(estimator, describe(i), train, test)
            for i in set(indices.tolist())
        }
        return np.array([scores[i] for i in indices.tolist()])

    def _score_grid(
        self, signal: Signal, fold: tuple[Array, Array], grid: list[dict[str, Any]]
    ) -> Array:
        train, test = (signal.take(rows) for rows in fold)
        scores, previous = np.empty(len(grid)), None
        for i in sorted(range(len(grid)), key=lambda i: -(grid[i].get("alpha") or 0)):
            estimator = self._in_fold(signal, fold[0], grid[i])
            if isinstance(estimator, GroupFusedLasso):
                estimator._continue_from(previous)
            scores[i] = _held_out(estimator, estimator._solve([train])[0], train, test)
            previous = estimator
        return scores

    def _candidates(self, signal: Signal) -> tuple[list[dict[str, Any]], Array | None]:
        """Return the parameters to try, and their sizes if one path holds them all."""
        estimator = self._template()
        fewest, most = estimator._room(signal)
        if self.param_grid is not None:
            grid = list(ParameterGrid(self.param_grid))
            if not grid:
                raise ValueError("param_grid is empty. Give values to try, or None.")
            if len({self._template(**own)._score_kind() for own in grid}) > 1:
                raise ValueError(
                    "param_grid mixes models whose scores cannot be compared, such as "
                    "an absolute error and a log-density. Try one cost or prior "
                    "family at a time."
                )
            sizes = [own.get("n_segments") if len(own) == 1 else None for own in grid]
            plain = all(
                isinstance(k, Integral) and fewest <= int(k) <= most for k in sizes
            )
            if plain and not estimator._path_params(signal, 1):
                return grid, np.array(sizes)
            return grid, None
        if isinstance(estimator, GroupFusedLasso):
            alphas = alpha_grid(FusedProblem(signal, estimator.weights), 40, 1e-4)
            return [{"alpha": alpha} for alpha in alphas.tolist()], None
        bound = self._bound(signal)
        estimator._check_room(signal, bound)
        shared = estimator._path_params(signal, bound)
        return [
            {"n_segments": k} | shared for k in range(fewest, bound + 1)
        ], np.arange(fewest, bound + 1)

    def _choose(self, signal: Signal) -> Choice:
        grid, sizes = self._candidates(signal)

        def score(fold: tuple[Array, Array]) -> Array:
            if sizes is None:
                return self._score_grid(signal, fold, grid)
            return self._score_path(signal, fold, sizes)

        scores = np.array(map_jobs(score, self._folds(signal), self.n_jobs))
        means = scores.mean(axis=0)
        # Rounding must not decide between candidates that fit alike.
        index = int(np.argmax(means >= means.max() - 1e-12 * np.abs(means).max()))
        if self.param_grid is None and index and index == len(grid) - 1:
            if sizes is not None and sizes[-1] < self._room(signal)[1]:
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
        for name in dict.fromkeys(name for own in grid for name in own):
            values = [own.get(name) for own in grid]
            numeric = all(
                isinstance(value, int | float | np.number) for value in values
            )
            results[f"param_{name}"] = np.array(values) if numeric else values
        results |= {f"split{k}_test_score": own for k, own in enumerate(scores)}
        results |= {
            "mean_test_score": means,
            "std_test_score": scores.std(axis=0),
            "rank_test_score": rankdata(-means, method="min").astype(int),
        }
        attributes = {"cv_results_": results, "best_score_": float(means[index])}
        return Choice(index, dict(grid[index]), results, attributes)
