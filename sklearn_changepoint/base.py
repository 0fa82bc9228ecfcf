"""The base of every segmenter, and of one of your own."""

import inspect
from collections.abc import Iterable, Sequence
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
from sklearn.utils import check_scalar

from ._calibration.automatic import calibrate
from ._calibration.frozen import Calibration
from ._data.held_out import locate_rows
from ._data.reading import read_signal
from ._data.signal import Signal
from ._estimator.fitting import (
    TAKEN_BY,
    fit_segmenter,
    is_unsuited,
    segment_with,
    solve,
    with_params,
)
from ._estimator.segmented import SegmentedEstimator, read_new, score_cells, signal_of
from ._search.path import FullPath, SegmentationPath
from ._search.segmentation import NO_CHANGE, Segmentation
from ._utils.sklearn import check_parameters
from ._utils.tasks import run_here, sharing_work
from ._utils.typing import Array, Mapper
from .costs._names import as_cost
from .costs._penalties import Complexity
from .costs._searchable import Cost

__all__ = ["BaseSegmenter"]


class BaseSegmenter(SegmentedEstimator):
    """The base of a segmenter of your own.

    Give it the parameter ``n_segments``, and define ``segment``. It then has ``fit``,
    ``predict``, ``transform``, ``score``, ``segmentation_path`` and ``to_frame``, and
    works with the selectors, ``BlockwiseSegmenter`` and the plots. The other hooks,
    from ``calibrate`` to ``solve_grid``, have defaults for changes in the mean.

    Hooks get checked input as a *signal*, which has ``values`` (a read-only array of
    rows by series, with NaN for gaps), ``n_rows`` and ``n_columns``.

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
        raise NotImplementedError(
            f"{type(self).__name__} must define segment(self, signal, calibration)."
        )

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
        if getattr(self, "n_segments", None) is not None:
            return Calibration()
        if isinstance(penalty := getattr(self, "penalty", None), Real):
            return Calibration({"penalty_": float(penalty)})
        found = calibrate([self.bind_cost(block) for block in blocks], outliers="keep")
        return replace(found, found=None)

    def is_automatic(self) -> bool:
        """Tell whether the segmenter itself chooses the number of changes."""
        penalty = getattr(self, "penalty", "auto")
        # NumPy is slow to compare one of its numbers with text.
        if not isinstance(penalty, str) or penalty != "auto":
            return False
        given = getattr(self, "n_segments", None), getattr(self, "alpha", None)
        return given == (None, None)

    def get_cost(self) -> Cost:
        """Return the cost that describes and scores the segments."""
        return as_cost(getattr(self, "cost", "mean"))

    def bind_cost(self, signal: Signal) -> Cost:
        """Return the cost of ``get_cost``, bound to one signal."""
        return self.get_cost().bind(signal, getattr(self, "min_segment_length", None))

    def accepted_inputs(self) -> set[str]:
        return set(inspect.signature(self.fit).parameters) - {"X", "y", "misplaced"}

    def check_input(self, signal: Signal) -> None:
        """Refuse wrong parameters, or input that this model cannot use."""
        check_parameters(self)
        given = {
            "sample_weight": signal.weights,
            "covariates": signal.covariates,
            "random_design": signal.design,
        }
        for name, value in given.items():
            if value is not None and name not in self.accepted_inputs():
                raise ValueError(
                    f"{self!r} takes no {name}. Leave it out.{TAKEN_BY[name]}"
                )

    def segment_range(self, signal: Signal) -> tuple[int, int]:
        """Return the fewest and the most segments that a signal allows."""
        return 1, self.bind_cost(signal).capacity()

    def as_calibrated(self, calibration: Calibration) -> Any:
        """Return this segmenter, or a copy whose cost has the calibrated settings."""
        return self

    def leave_whole(self, signal: Signal, calibration: Calibration) -> Segmentation:
        """Describe as one segment a block that has too few rows to search."""
        return self.bind_cost(signal).describe(NO_CHANGE)

    def complexity(self, blocks: Sequence[Signal]) -> Complexity:
        """Describe the model to a selection rule."""
        costs = [self.bind_cost(block) for block in blocks]
        return costs[0].complexity(costs)

    def path_params(self, signal: Signal, max_segments: int) -> dict[str, Any]:
        """Return what to set beside ``n_segments`` for a fit to agree with the path."""
        return {}

    def find_path(self, signal: Signal, max_segments: int) -> FullPath:
        """Return the path, and a function that describes its i-th segmentation."""
        signal.check_room(max_segments)
        sizes = [{"n_segments": k + 1} for k in range(max_segments)]
        found = [each.changepoints for each in self.solve_grid(signal, sizes)]
        return self.bind_cost(signal).path(
            found, self.path_params(signal, max_segments)
        )

    def default_grid(self, signal: Signal) -> list[dict[str, Any]] | None:
        """Return what to cross-validate, if that is not the number of segments."""
        return None

    def solve_grid(
        self, signal: Signal, grid: Sequence[dict[str, Any]]
    ) -> Iterable[Segmentation]:
        """Calibrate and segment under each of several settings of the parameters."""
        return (solve(with_params(self, params), signal)[1] for params in grid)

    def fit(
        self, X: Any, y: Any = None, *, positions: Any = None, **misplaced: Any
    ) -> Any:
        """Calibrate on ``X`` and segment it.

        Parameters
        ----------
        X : array-like of shape (n_samples,) or (n_samples, n_features)
            Rows in order, one column per series. NaN marks a missing cell.
        y : ignored
            Present for pipelines.
        positions : array-like of shape (n_samples,) or str, optional
            Sorted numbers or times. By default a sorted index, else row numbers.
            Like each keyword, it may name a column of ``X``, which is then no series.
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

        Parameters
        ----------
        X : array-like of shape (n_samples,) or (n_samples, n_features)
            Any number of rows, with the columns seen in ``fit``.
        positions, covariates, sample_weight, random_design : array-like, optional
            As in ``fit``, where it takes them.

        Returns
        -------
        ndarray of int
            The segment of each row, from 0.
        """
        return self._segment_new(
            X,
            positions=positions,
            covariates=covariates,
            sample_weight=sample_weight,
            random_design=random_design,
        )[0].labels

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

        Parameters
        ----------
        X : array-like of shape (n_samples,) or (n_samples, n_features)
            Any number of rows, with the columns seen in ``fit``.
        positions, covariates, sample_weight, random_design : array-like, optional
            As in ``fit``, where it takes them.

        Returns
        -------
        ndarray
            In the shape of ``X``, with gaps filled. Random effects and covariates
            with constant coefficients are left out.
        """
        return signal_of(
            *self._segment_new(
                X,
                positions=positions,
                covariates=covariates,
                sample_weight=sample_weight,
                random_design=random_design,
            )
        )

    def _segment_new(self, X: Any, **inputs: Any) -> tuple[Segmentation, Signal]:
        signal = read_new(self, X, to_segment=True, **inputs)
        model = self.as_fitted()
        model.check_input(signal)
        with sharing_work(getattr(self, "n_jobs", 1)):
            if is_unsuited(model, model.calibration_, [signal]):
                return solve(model, signal)[1], signal
            return segment_with(model, model.calibration_, signal), signal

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
            Rows that lie between the training rows.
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
        signal = read_new(
            self,
            X,
            to_segment=False,
            positions=positions,
            covariates=covariates,
            sample_weight=sample_weight,
            random_design=random_design,
        )
        found = self.segmentation_
        return float(
            score_cells(found, signal, *locate_rows(found.axis, signal.axis)).sum()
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
            Rows in order, one column per series.
        max_segments : int
            The bound.
        positions, covariates, sample_weight, random_design : array-like, optional
            As in ``fit``, where it takes them.

        Returns
        -------
        SegmentationPath
            With ``n_segments``, ``changepoints``, ``costs`` and ``log_likelihoods``.
        """
        check_scalar(max_segments, "max_segments", (int, np.integer), min_val=1)
        signal = read_signal(
            X,
            positions=positions,
            covariates=covariates,
            sample_weight=sample_weight,
            random_design=random_design,
        )
        self.check_input(signal)
        return self.find_path(signal, int(max_segments))[0]


def require_segmenter(wrapper: Any) -> None:
    """Refuse to wrap anything but this library's segmenters."""
    if not isinstance(wrapper.estimator, BaseSegmenter | None):
        outer = type(wrapper).__name__
        other = type(wrapper.estimator).__name__
        raise TypeError(
            f"{outer} wraps a segmenter such as DPSegmenter(), not {other}. Nest them "
            "from the outside in: Pipeline, BlockwiseSegmenter, selector, segmenter."
        )
