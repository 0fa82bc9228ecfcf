"""Segmentation within chromosomes, or any other blocks."""

import copy
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from sklearn.base import clone

from .._base import BaseSegmenter, SegmentedEstimator, require_segmenter, run_here
from .._parameters import N_JOBS
from .._positions import Axis
from .._scoring import locate_rows
from .._search import check_room
from .._segmentation import Segmentation, labels_of
from .._segmenters._dp import DPSegmenter
from .._signal import Signal, read_signal
from .._sklearn import HasMethods, check_parameters
from .._tasks import map_jobs
from .._typing import Array, Mapper
from ._blocks import Blocks, end_to_end, read_blocks


def _named(function: Callable[[Signal], Any], task: tuple[Any, Signal]) -> Any:
    try:
        return function(task[1])
    except ValueError as error:
        raise ValueError(f"In block {task[0]!r}: {error}") from error


def _segment_blocks(
    task: tuple[BaseSegmenter, Signal],
    blocks: Blocks,
    fitting: bool,
    run: Mapper = run_here,
) -> tuple[BaseSegmenter, list[Segmentation]]:
    """Segment some columns block by block, calibrating first if ``fitting``."""
    estimator, signal = task
    if signal.n_columns == 1:  # one column of a wide table is slow to read in place
        signal = signal.with_values(np.ascontiguousarray(signal.values))
    parts = [signal.take(rows) for rows in blocks.slices]
    rooms = [estimator._room(part) for part in parts]
    roomy = [i for i, (fewest, most) in enumerate(rooms) if most > fewest]
    if (
        not fitting
        and roomy
        and not any(name.endswith("_") for name in vars(estimator))
    ):
        # The fit had no block to calibrate on, or this segmenter needs no calibration.
        estimator, fitting = clone(estimator), True
    names = blocks.names[roomy].tolist()
    chosen = [parts[i] for i in roomy]

    def run_named(
        function: Callable[[Signal], Any], items: Iterable[Signal]
    ) -> list[Any]:
        return run(partial(_named, function), zip(names, items, strict=True))

    found = None
    if fitting and chosen:
        found = estimator._calibrate(chosen, run_named)
    results = dict(
        zip(roomy, found or run_named(estimator._segment, chosen), strict=True)
    )
    return estimator, [
        results.get(i) or estimator._unsplit(part) for i, part in enumerate(parts)
    ]


class BlockwiseSegmenter(SegmentedEstimator):
    """Segment within blocks, such as chromosomes, with one calibration for them all.

    No segment crosses a block, and positions may restart in each. A block too short
    to split, or without a value, is one segment. The work goes through joblib, so it
    runs on a Dask cluster within ``joblib.parallel_config(backend="dask")``.

    Parameters
    ----------
    estimator : segmenter or selector, optional
        By default ``DPSegmenter()``. Its ``n_segments`` applies to each block, and a
        selector chooses for each block.
    per_series : bool, default=False
        Segment each column alone.
    n_jobs : int, optional
        The tasks to run at once; -1 uses every core. A task is one series with
        ``per_series`` and several columns, and otherwise one block.
    verbose : bool, default=False
        Show a progress bar.

    Attributes
    ----------
    changepoints_ : ndarray of int, or a list with one per column
        Rows of the whole table. They include the first row of every later block.
    n_segments_ : int
        The number of segments, summed over the columns if each has its own.
    labels_ : ndarray of shape (n_samples,) or (n_samples, n_features)
        The segment of each row or cell, counted through all blocks.
    segment_means_ : ndarray or list of ndarray
        As the segmenter gives them.
    cost_ : float
        The sum over the blocks.
    blocks_ : ndarray
        The labels of the blocks, in order.
    block_bounds_ : ndarray of int
        The first row of each block, and then the number of rows.
    estimators_ : list
        The calibrated segmenter; one per column with ``per_series``.
    random_effects_ : ndarray of shape (n_groups, n_samples)
        Those per position, if the segmenter has them.
    n_features_in_ : int
        The number of columns seen in ``fit``.
    feature_names_in_ : ndarray of str
        Their names, if they were all strings.

    Examples
    --------
    >>> from sklearn_changepoint.compose import BlockwiseSegmenter
    >>> from sklearn_changepoint.datasets import load_coriell
    >>> table = load_coriell()
    >>> model = BlockwiseSegmenter().fit(table.gm13330, blocks=table.chromosome)
    >>> counts = model.to_frame().groupby("block").size()
    >>> counts.index[counts > 1].tolist()
    [1, 4]
    """

    _parameter_constraints: ClassVar[dict[str, Any]] = {
        "estimator": [HasMethods("fit"), None],
        "per_series": ["boolean"],
        "n_jobs": N_JOBS,
        "verbose": ["verbose"],
    }
    __metadata_request__fit: ClassVar = {"blocks": True, "covariates": True}
    __metadata_request__predict: ClassVar = {"blocks": True}
    __metadata_request__transform: ClassVar = {"blocks": True}
    __metadata_request__score: ClassVar = {"blocks": True}

    def __init__(
        self,
        estimator: Any = None,
        *,
        per_series: bool = False,
        n_jobs: int | None = None,
        verbose: bool = False,
    ) -> None:
        self.estimator = estimator
        self.per_series = per_series
        self.n_jobs = n_jobs
        self.verbose = verbose

    def _run(self, function: Callable[..., Any], items: Iterable[Any]) -> list[Any]:
        return map_jobs(function, items, self.n_jobs, self.verbose)

    def _columns(self, signal: Signal, n_estimators: int) -> list[Signal]:
        if n_estimators == 1:
            return [signal]
        return [signal.take(columns=slice(j, j + 1)) for j in range(n_estimators)]

    def _solve(
        self,
        signal: Signal,
        blocks: Blocks,
        estimators: list[BaseSegmenter],
        fitting: bool,
    ) -> tuple[list[BaseSegmenter], list[list[Segmentation]], Segmentation]:
        tasks = list(
            zip(estimators, self._columns(signal, len(estimators)), strict=True)
        )
        estimators[0]._check(tasks[0][1])
        work = partial(_segment_blocks, blocks=blocks, fitting=fitting)
        done = (
            self._run(work, tasks)
            if len(tasks) > 1
            else [work(tasks[0], run=self._run)]
        )
        joined = [end_to_end(parts, blocks) for _, parts in done]
        whole = Segmentation.side_by_side(joined) if self.per_series else joined[0]
        return [own for own, _ in done], [parts for _, parts in done], whole

    def fit(
        self,
        X: Any,
        y: Any = None,
        *,
        blocks: Any = None,
        positions: Any = None,
        sample_weight: Any = None,
        covariates: Any = None,
    ) -> "BlockwiseSegmenter":
        """Calibrate over all blocks, and segment each.

        Parameters
        ----------
        X : array-like of shape (n_samples,) or (n_samples, n_features)
            Rows sorted by block and position, one column per series.
        y : ignored
            Present for pipelines.
        blocks : array-like of shape (n_samples,), optional
            The label of each row's block: text or numbers. By default, one block.
        positions : array-like of shape (n_samples,), optional
            Sorted within each block; they may repeat. By default, an index that is.
        sample_weight, covariates : array-like, optional
            Passed to the segmenter. Constant coefficients are fitted per block.

        Returns
        -------
        self
            The fitted estimator.
        """
        check_parameters(self)
        require_segmenter(self)
        signal = read_signal(
            X,
            positions=positions,
            sample_weight=sample_weight,
            covariates=covariates,
            in_order=False,
        )
        check_room(signal.n_observed, 1, 1)
        signal, layout = read_blocks(blocks, X, signal)
        template = DPSegmenter() if self.estimator is None else self.estimator
        clones = [
            clone(template) for _ in range(signal.n_columns if self.per_series else 1)
        ]
        with self._fitting(X, signal) as draft:
            draft.estimators_, parts, whole = self._solve(signal, layout, clones, True)
            draft._store(signal, whole)
            draft.blocks_, draft.block_bounds_ = layout.names, layout.bounds
            draft._store_effects(parts, layout)
        return self

    def _store_effects(self, parts: list[list[Segmentation]], layout: Blocks) -> None:
        """Keep each block's coefficients and random effects."""
        kept = ("coef_", "random_effects_")
        effects = [
            [{k: v for k, v in p.attributes.items() if k in kept} for p in own]
            for own in parts
        ]
        self._fit_state["effects"] = effects
        for own, rows in zip(effects[0], layout.slices, strict=True):
            if np.ndim(found := own.get("random_effects_", 0)) == 2 and len(parts) == 1:
                if not hasattr(self, "random_effects_"):
                    self.random_effects_ = np.zeros((len(found), layout.bounds[-1]))
                self.random_effects_[:, rows] = found

    def _read_new(self, X: Any, blocks: Any, **inputs: Any) -> tuple[Signal, Blocks]:
        signal = self._read_fitted(X, in_order=False, **inputs)
        if blocks is None and len(self.blocks_) > 1:
            raise ValueError(
                f"The fit had {len(self.blocks_)} blocks. Pass blocks= here too; in a "
                "search, call sklearn.set_config(enable_metadata_routing=True)."
            )
        signal, layout = read_blocks(blocks, X, signal)
        return signal, replace(layout, names=self.blocks_) if blocks is None else layout

    def predict(
        self,
        X: Any,
        *,
        blocks: Any = None,
        positions: Any = None,
        covariates: Any = None,
        sample_weight: Any = None,
    ) -> Array:
        """Segment ``X`` with the fitted calibration, and number its rows' segments.

        Parameters
        ----------
        X : array-like of shape (n_samples,) or (n_samples, n_features)
            Any number of rows, with the columns seen in ``fit``.
        blocks, positions, covariates, sample_weight : array-like, optional
            As in ``fit``.

        Returns
        -------
        ndarray of int
            Like ``labels_``.
        """
        signal, layout = self._read_new(
            X,
            blocks,
            positions=positions,
            covariates=covariates,
            sample_weight=sample_weight,
        )
        found = self._solve(signal, layout, self.estimators_, False)[2]
        return labels_of(found.changepoints, signal.n_rows)

    def transform(
        self,
        X: Any,
        *,
        blocks: Any = None,
        positions: Any = None,
        covariates: Any = None,
        sample_weight: Any = None,
    ) -> Array:
        """Segment ``X`` with the fitted calibration, and return its piecewise signal.

        Parameters
        ----------
        X : array-like of shape (n_samples,) or (n_samples, n_features)
            Any number of rows, with the columns seen in ``fit``.
        blocks, positions, covariates, sample_weight : array-like, optional
            As in ``fit``.

        Returns
        -------
        ndarray
            In the shape of ``X``; NaN only where a block has no value.
        """
        signal, layout = self._read_new(
            X,
            blocks,
            positions=positions,
            covariates=covariates,
            sample_weight=sample_weight,
        )
        return self._fitted_signal(
            signal, self._solve(signal, layout, self.estimators_, False)[2].table
        )

    def score(
        self,
        X: Any,
        y: Any = None,
        *,
        blocks: Any = None,
        positions: Any = None,
        covariates: Any = None,
        sample_weight: Any = None,
    ) -> float:
        """Tell how well the fitted signal explains held-out rows, as a segmenter does.

        Parameters
        ----------
        X : array-like of shape (n_samples,) or (n_samples, n_features)
            Rows that lie between the training rows.
        y : ignored
            Present for pipelines.
        blocks, positions, covariates, sample_weight : array-like, optional
            Those of the scored rows. Blocks that the fit did not see are skipped.

        Returns
        -------
        float
            Higher is better.
        """
        signal, layout = self._read_new(
            X,
            blocks,
            positions=positions,
            covariates=covariates,
            sample_weight=sample_weight,
        )
        known = Blocks(self.blocks_, self.block_bounds_)
        matches = pd.Index(known.names).get_indexer(layout.names)
        rows, places, located = [], [], True
        values = signal.values.copy()
        for index, own in zip(matches, layout.slices, strict=True):
            span = known.slices[max(index, 0)]
            trained, scored = self._axis.take(span), signal.axis.take(own)
            if index < 0 or signal.axis.positions is None:
                scored = Axis(scored.n_rows)
            row, place, exact = locate_rows(trained, scored)
            rows.append(row + span.start)
            places.append(place)
            located &= exact or index < 0
            values[own] -= (
                self._block_effects(signal.take(own), index) if index >= 0 else np.nan
            )
        rest = replace(signal, values=values, has_gaps=True)
        return self._score_rows(
            rest, np.concatenate(rows), np.concatenate(places), located
        )

    def _block_effects(self, signal: Signal, index: int) -> Array:
        effects = []
        for estimator, own, part in zip(
            self.estimators_,
            self._fit_state["effects"],
            self._columns(signal, len(self.estimators_)),
            strict=True,
        ):
            local = copy.copy(estimator)
            vars(local).update(own[index])
            effects.append(
                np.zeros(part.values.shape)
                + (local._other_effects(part) if own[index] else 0)
            )
        return np.hstack(effects)

    def _training_effects(self, signal: Signal) -> Array:
        slices = Blocks(self.blocks_, self.block_bounds_).slices
        return np.vstack(
            [self._block_effects(signal.take(rows), k) for k, rows in enumerate(slices)]
        )

    def _score_kind(self) -> str:
        return self.estimators_[0]._score_kind()

    def to_frame(self) -> pd.DataFrame:
        """Return the fitted segments, one row per series and segment.

        Returns
        -------
        DataFrame
            The segmenter's columns, and ``block``.
        """
        frame = super().to_frame()
        frame.insert(1, "block", self.blocks_[frame.pop("block").to_numpy()])
        return frame
