"""The base of every segmenter, and of one of your own.

A segmenter holds parameters. It learns a ``Calibration`` from a ``Signal``, and builds
from both a solver, which the fit runs without outliers and seasons.
"""

import inspect
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import fields, replace
from numbers import Real
from typing import Any

import numpy as np
from sklearn.utils import check_scalar

from ._calibration.automatic import calibrate
from ._calibration.frozen import Calibrated, Calibration
from ._calibration.suitability import LocalSpread
from ._data.held_out import locate_rows
from ._data.reading import read_signal
from ._data.signal import Signal
from ._estimator.fitting import (
    TAKEN_BY,
    fit_segmenter,
    fit_signal,
    keywords,
    with_params,
)
from ._estimator.preferences import Preferences, Seasons
from ._estimator.segmented import (
    Part,
    SegmentedEstimator,
    labels_for,
    read_new,
    score_cells,
    signal_of,
)
from ._search.path import FullPath, SegmentationPath
from ._search.segmentation import Segmentation
from ._solvers.cleaning import segment
from ._solvers.solver import HookSolver, Solver
from ._utils.sklearn import check_parameters
from ._utils.tasks import run_here, sharing_work
from ._utils.typing import Array, Mapper
from .costs._mean import Mean

__all__ = ["BaseSegmenter", "Calibration", "Signal"]


class BaseSegmenter(SegmentedEstimator):
    """The base of a segmenter of your own.

    Give it the parameter ``n_segments``, and define ``segment``. It then has ``fit``,
    ``predict``, ``transform``, ``score``, ``segmentation_path`` and ``to_frame``, and
    works with the selectors, ``BlockwiseSegmenter`` and the plots. The other hooks,
    from ``calibrate`` to ``default_grid``, have defaults for changes in the mean.

    If it chooses the number of changes, ``segment`` gets the data without their
    outliers and seasons, and the changes that are certain are added to its answer.
    Parameters named ``penalty_scale``, ``outliers`` and ``period`` mean what they do in
    ``DPSegmenter``, and ``penalty`` is ``"auto"`` or a number. ``segment`` itself must
    respect ``n_segments``, ``min_segment_length`` and equal positions.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_changepoint.base import BaseSegmenter
    >>> class LargestJumps(BaseSegmenter):
    ...     def __init__(self, n_segments=2):
    ...         self.n_segments = n_segments
    ...     def segment(self, signal, calibration):
    ...         jumps = np.abs(np.diff(signal.values, axis=0)).sum(axis=1)
    ...         return 1 + np.argsort(-jumps)[: self.n_segments - 1]
    >>> LargestJumps().fit([0, 1, 0, 7, 8, 7]).segment_means_.round(1).tolist()
    [[0.3], [7.3]]
    """

    calibration_: Calibration

    def segment(self, signal: Signal, calibration: Calibration) -> Any:
        """Return the change points of a signal. Every segmenter defines this.

        Parameters
        ----------
        signal : Signal
            The data, of any length.
        calibration : Calibration
            What ``calibrate`` returned in ``fit``.

        Returns
        -------
        array-like of int
            The first row of each segment but the first.
        """
        return self._solver(calibration).solve(signal).changepoints

    def calibrate(
        self, blocks: Sequence[Signal], run: Mapper = run_here
    ) -> Calibration:
        """Learn what all later calls keep, from signals that share their noise.

        By default ``calibration.penalty`` is None if ``n_segments`` is set, else the
        parameter ``penalty`` if that is a number, and else the automatic penalty for
        the residual sum of squares of ``signal.values / calibration.scale``.

        Parameters
        ----------
        blocks : list of Signal
            One, unless ``BlockwiseSegmenter`` calls.
        run : callable
            Like ``map``, but may run the blocks in parallel.

        Returns
        -------
        Calibration
            Its ``attributes`` become fitted attributes.
        """
        return self._calibrate(blocks, self._seasons(blocks), run).calibration

    def is_automatic(self) -> bool:
        """Tell whether the segmenter itself chooses the number of changes."""
        wishes = self._preferences()
        # NumPy is slow to compare one of its numbers with text.
        is_open = isinstance(wishes.penalty, str) and wishes.penalty == "auto"
        return is_open and wishes.n_segments is None

    def check_input(self, signal: Signal) -> None:
        """Refuse wrong parameters, or a signal that this model cannot use."""
        check_parameters(self)
        given = {
            "sample_weight": signal.weights,
            "covariates": signal.covariates,
            "random_design": signal.design,
        }
        for name, value in given.items():
            if value is not None and name not in self._accepted_inputs():
                raise ValueError(
                    f"{self!r} takes no {name}. Leave it out.{TAKEN_BY[name]}"
                )
        self._preferences().check(signal)

    def segment_range(self, signal: Signal) -> tuple[int, int]:
        """Return the fewest and the most segments that a signal allows."""
        return 1, signal.capacity(self._preferences().min_segment_length or 1)

    def path_params(self, signal: Signal, max_segments: int) -> dict[str, Any]:
        """Return what to set beside ``n_segments`` for a fit to agree with the path."""
        return {}

    def default_grid(self, signal: Signal) -> list[dict[str, Any]] | None:
        """Return what to cross-validate, if that is not the number of segments."""
        return None

    # The library's own segmenters define the next two, and perhaps the three after.

    def _calibrate(
        self, blocks: Sequence[Signal], seasons: Seasons, run: Mapper
    ) -> Calibrated:
        """Calibrate as if ``outliers`` and ``penalty_scale`` had their defaults."""
        wishes = self._preferences()
        if wishes.n_segments is not None:
            return Calibrated(Calibration())
        if isinstance(wishes.penalty, Real):
            return Calibrated(Calibration({"penalty_": float(wishes.penalty)}))
        costs = Mean()._bind_all(blocks, wishes.min_segment_length)
        return Calibrated(calibrate(costs, seasons).calibration)

    def _solver(self, calibration: Calibration) -> Solver:
        """Return the solver of this method under a calibration."""
        return Solver(
            calibration=calibration, min_length=self._preferences().min_segment_length
        )

    def _calibrate_for_paths(self, blocks: Sequence[Signal]) -> Calibration:
        """Learn what the solver needs even if the number of segments is given."""
        return Calibration()

    def _with_results(
        self, calibration: Calibration, results: Sequence[Segmentation]
    ) -> Calibration:
        """Add to a calibration what only the segmentations of its blocks can tell."""
        return calibration

    def _is_unsuited(self, calibration: Calibration, blocks: Sequence[Signal]) -> bool:
        """Tell whether an automatic calibration is plainly wrong for other data."""
        if calibration.spread is None:
            return False
        new = LocalSpread.of(blocks)
        return bool(calibration.spread.differs_from(new, blocks[0].n_columns).any())

    # The rest of the library calls these, which prefer a hook that a user has defined.

    def _preferences(self) -> Preferences:
        return Preferences.of(self)

    def _seasons(self, blocks: Sequence[Signal]) -> Seasons:
        return self._preferences().seasons(blocks, self.is_automatic())

    def _learn(self, blocks: Sequence[Signal], run: Mapper = run_here) -> Calibrated:
        """Return the calibration that a fit keeps."""
        seasons = self._seasons(blocks)
        if type(self).calibrate is BaseSegmenter.calibrate:
            learnt = self._calibrate(blocks, seasons, run)
        else:
            learnt = Calibrated(self.calibrate(blocks, run))
        calibration, results = self._preferences().applied(learnt, seasons)
        if calibration.penalty_scale is not None:
            calibration = replace(calibration, spread=LocalSpread.of(blocks))
        return Calibrated(calibration, None if self._has_own_segment else results)

    @property
    def _has_own_segment(self) -> bool:
        return type(self).segment is not BaseSegmenter.segment

    def _solver_for(self, calibration: Calibration) -> Solver:
        """Return the solver that a fit uses."""
        solver = self._solver(calibration)
        if not self._has_own_segment:
            return solver
        shared = {each.name: getattr(solver, each.name) for each in fields(Solver)}
        return HookSolver(**shared, segment=self.segment, name=type(self).__name__)

    def _path_solver(self, blocks: Sequence[Signal]) -> Solver:
        """Return the solver for any number of segments, with the given seasons."""
        seasons = self._preferences().seasons(blocks, is_automatic=False) or ()
        return self._solver(replace(self._calibrate_for_paths(blocks), seasons=seasons))

    def _path(self, signal: Signal, max_segments: int) -> FullPath:
        """Return the path, and a function that describes its i-th segmentation."""
        params = self.path_params(signal, max_segments)
        solver = (with_params(self, params) if params else self)._path_solver([signal])
        if self._has_own_segment:
            signal.check_room(max_segments)
            sizes = [{"n_segments": k + 1} for k in range(max_segments)]
            rows = [each.changepoints for each in self._solve_grid(signal, sizes)]
            path, describe = solver.bind(signal).path(rows)
        else:
            path, describe = solver.path(signal, max_segments)
        return replace(path, params=params), describe

    def _solve_grid(
        self, signal: Signal, grid: Sequence[dict[str, Any]]
    ) -> Iterable[Segmentation]:
        """Calibrate and segment under each of several settings of the parameters."""
        return (fit_signal(with_params(self, params), signal)[1] for params in grid)

    def _solvers_for_tests(
        self, calibration: Calibration, signal: Signal
    ) -> list[Solver]:
        """Return the ways to find a signal's changes again; the simplest is last."""
        return [self._solver_for(calibration)]

    def _parts(self, signal: Signal) -> Iterator[Part]:
        model, calibration = self._as_fitted(), self.calibration_
        if model._is_unsuited(calibration, [signal]):
            calibration = fit_signal(model, signal)[0]
        yield Part(model, calibration)

    def _refuses_negatives(self) -> bool:
        if wrapped := vars(self).get("estimator"):  # as in a selector
            return wrapped._refuses_negatives()
        return self._solver(Calibration()).cost._tags.refuses_negatives

    def _accepted_inputs(self) -> set[str]:
        return set(inspect.signature(self.fit).parameters) - {"X", "y", "misplaced"}

    def fit(
        self, X: Any, y: Any = None, *, positions: Any = None, **misplaced: Any
    ) -> Any:
        """Calibrate on ``X`` and segment it.

        Parameters
        ----------
        X : array-like of shape (n_samples,) or (n_samples, n_features)
            One column per series. NaN marks a missing cell. Rows without positions
            must be in order.
        y : ignored
            Present for pipelines.
        positions : array-like of shape (n_samples,) or str, optional
            Numbers or times, by which the rows are sorted. By default the index, else
            row numbers. Like each keyword, it may name a column of ``X``, which is then
            no series.
        **misplaced : dict
            Refused, with the name of the estimator that takes them.

        Returns
        -------
        self
            The fitted estimator.
        """
        return fit_segmenter(self, X, y, misplaced, positions=positions)

    def predict(
        self,
        X: Any,
        *,
        positions: Any = None,
        covariates: Any = None,
        sample_weight: Any = None,
        random_design: Any = None,
    ) -> Array:
        """Segment ``X`` with the fitted calibration, and number its rows' segments.

        An automatic fit calibrates again if the noise of ``X`` is plainly another.

        The answer for each row depends on later rows too, so as a feature for a
        forecast it leaks the future. ``preprocessing.ChangeFeatures`` gives features
        that use no later row.

        Parameters
        ----------
        X : array-like of shape (n_samples,) or (n_samples, n_features)
            Any number of rows, with the columns seen in ``fit``.
        positions, covariates, sample_weight, random_design : array-like, optional
            As in ``fit``, where it takes them.

        Returns
        -------
        ndarray of int
            The segment of each row, from 0, in the order of ``X``.
        """
        inputs = keywords(positions, covariates, sample_weight, random_design)
        return labels_for(*self._segment_new(X, **inputs))

    def transform(
        self,
        X: Any,
        *,
        positions: Any = None,
        covariates: Any = None,
        sample_weight: Any = None,
        random_design: Any = None,
    ) -> Array:
        """Segment ``X`` with the fitted calibration, and return its piecewise signal.

        An automatic fit calibrates again if the noise of ``X`` is plainly another.

        The answer for each row depends on later rows too, so as a feature for a
        forecast it leaks the future. ``preprocessing.ChangeFeatures`` gives features
        that use no later row.

        Parameters
        ----------
        X : array-like of shape (n_samples,) or (n_samples, n_features)
            Any number of rows, with the columns seen in ``fit``.
        positions, covariates, sample_weight, random_design : array-like, optional
            As in ``fit``, where it takes them.

        Returns
        -------
        ndarray
            In the shape and the order of ``X``, with gaps filled. Random effects and
            covariates with constant coefficients are left out.
        """
        inputs = keywords(positions, covariates, sample_weight, random_design)
        return signal_of(*self._segment_new(X, **inputs))

    def _segment_new(self, X: Any, **inputs: Any) -> tuple[Segmentation, Signal]:
        signal = read_new(self, X, to_segment=True, **inputs)
        model = self._as_fitted()
        model.check_input(signal)
        with sharing_work(self._preferences().n_jobs):
            if model._is_unsuited(self.calibration_, [signal]):
                return fit_signal(model, signal)[1], signal
            return segment(model._solver_for(self.calibration_), signal), signal

    def score(
        self,
        X: Any,
        y: Any = None,
        *,
        positions: Any = None,
        covariates: Any = None,
        sample_weight: Any = None,
        random_design: Any = None,
    ) -> float:
        """Tell how well the fitted signal explains held-out rows.

        Rows are located by position. Without positions they are taken as evenly
        spread over the training rows, as ``InterleavedKFold`` makes them.

        Parameters
        ----------
        X : array-like of shape (n_samples,) or (n_samples, n_features)
            Rows that lie between the training rows. Others are refused.
        y : ignored
            Present for pipelines.
        positions, covariates, sample_weight, random_design : array-like, optional
            Those of the scored rows.

        Returns
        -------
        float
            Minus the mean absolute error, or the mean log-density for variance and
            count models. Higher is better.
        """
        inputs = keywords(positions, covariates, sample_weight, random_design)
        signal = read_new(self, X, to_segment=False, **inputs)
        result = self._segmentation
        return float(
            score_cells(result, signal, *locate_rows(result.axis, signal.axis)).sum()
        )

    def segmentation_path(
        self,
        X: Any,
        max_segments: int,
        *,
        positions: Any = None,
        covariates: Any = None,
        sample_weight: Any = None,
        random_design: Any = None,
    ) -> SegmentationPath:
        """Return the best segmentation for every number of segments up to a bound.

        This needs no ``fit``, and ignores ``n_segments`` and the penalty.

        Parameters
        ----------
        X : array-like of shape (n_samples,) or (n_samples, n_features)
            One column per series.
        max_segments : int
            The bound.
        positions, covariates, sample_weight, random_design : array-like, optional
            As in ``fit``, where it takes them.

        Returns
        -------
        SegmentationPath
            With ``n_segments``, ``changepoints``, ``costs`` and ``log_likelihoods``.
        """
        inputs = keywords(positions, covariates, sample_weight, random_design)
        check_scalar(max_segments, "max_segments", (int, np.integer), min_val=1)
        signal = read_signal(X, **inputs)
        self.check_input(signal)
        return self._path(signal, int(max_segments))[0]


def _require_segmenter(wrapper: Any) -> None:
    """Refuse to wrap anything but this library's segmenters."""
    if not isinstance(wrapper.estimator, BaseSegmenter | None):
        outer = type(wrapper).__name__
        other = type(wrapper.estimator).__name__
        raise TypeError(
            f"{outer} wraps a segmenter such as DPSegmenter(), not {other}. Nest them "
            "from the outside in: Pipeline, BlockwiseSegmenter, selector, segmenter."
        )
