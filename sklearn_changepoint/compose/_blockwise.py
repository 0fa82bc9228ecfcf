"""Segmentation within chromosomes, or any other blocks."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.utils.validation import check_is_fitted

from .._calibration.frozen import Calibration
from .._calibration.noise_model import NoiseModel, noise_of_columns
from .._data.held_out import locate_rows
from .._data.libraries import is_lazy
from .._data.positions import Axis
from .._data.signal import Signal
from .._data.units import Units
from .._estimator.fitting import fitting, freeze, give_warnings, read_training, store
from .._estimator.segmented import (
    SegmentedEstimator,
    read_new,
    score_cells,
    search_advice,
    signal_of,
)
from .._search.segmentation import Segmentation
from .._segmenters._dp import DPSegmenter
from .._utils.parameters import N_JOBS
from .._utils.sklearn import HasMethods, StrOptions, check_parameters
from .._utils.tasks import map_jobs
from .._utils.typing import Array
from ..base import require_segmenter
from ._by_block import segment_blocks
from ._by_series import Group, each_series, is_batch, plan, solve_batch, task_of
from ._on_workers import answer_lazily, fit_on_workers, lazy_labels


def _keywords(*values: Any) -> dict[str, Any]:
    names = "blocks", "positions", "covariates", "sample_weight", "random_design"
    return dict(zip(names, values, strict=True))


class BlockwiseSegmenter(SegmentedEstimator):
    """Segment within blocks, such as chromosomes, with one calibration where it fits.

    No segment crosses a block, and positions may restart in each. A block too short
    to split, or without a value, is one segment. The work goes through joblib.

    With ``per_series``, ``X`` may be a Dask array or data frame, or an xarray on Dask.
    Dask's workers then read and segment it, and only the segments come back:
    ``labels_``, ``predict`` and ``transform`` give Dask arrays.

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
    shared_noise : "auto" or bool, default="auto"
        Whether the blocks share one calibration. With ``"auto"``, a block whose noise
        differs from the rest's gets its own, if the number of changes is automatic.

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
        The segmenter with its calibration, such as ``penalty_``; one per column with
        ``per_series``. They hold no segments, so call the methods of this wrapper.
    random_effects_, random_effects_error_ : ndarray
        If the segmenter has them: (n_groups, n_samples) for those per position, and
        otherwise one row for each block.
    anomalies_ : ndarray of shape (n_anomalies, 2)
        Around an ``AnomalySegmenter``: the rows of those in any series.
    outlier_cells_ : ndarray of shape (n_outliers, 2)
        The row and the column of each excluded cell.
    noise_model_ : NoiseModel or None
        The noise that the blocks share, if the number of changes is automatic.
    n_features_in_ : int
        The number of columns seen in ``fit``.
    feature_names_in_ : ndarray of str
        Their names, if they were all strings.

    See Also
    --------
    sklearn_changepoint.MixedModelJointSegmenter : Series with shared effects.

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
        "shared_noise": [StrOptions({"auto"}), "boolean"],
    }

    def __init__(
        self,
        estimator: Any = None,
        *,
        per_series: bool = False,
        n_jobs: int | None = None,
        verbose: bool = False,
        shared_noise: str | bool = "auto",
    ) -> None:
        self.estimator = estimator
        self.per_series = per_series
        self.n_jobs = n_jobs
        self.verbose = verbose
        self.shared_noise = shared_noise

    def _run(self, function: Callable[..., Any], items: Iterable[Any]) -> list[Any]:
        return map_jobs(function, items, self.n_jobs, self.verbose)

    def accepted_inputs(self) -> set[str]:
        require_segmenter(self)
        return {"blocks", *(self.estimator or DPSegmenter()).accepted_inputs()}

    def random_part(self, found: Segmentation, signal: Signal) -> Any:
        return self._groups()[0][1].random_part(found, signal)

    def _groups(self) -> list[Group]:
        """Return the columns that each calibrated segmenter serves."""
        if "_batches_" in vars(self):
            return self._batches_
        return [(np.array([j]), each) for j, each in enumerate(self.estimators_)]

    def _solve(
        self, signal: Signal, groups: list[Group], in_batches: bool
    ) -> tuple[list[Group], Segmentation]:
        is_joint = not self.per_series and signal.n_columns > 1
        groups[0][1].check_input(signal if is_joint else signal.column(0))
        if in_batches:
            work = partial(solve_batch, shared_noise=self.shared_noise)
            batches = [task_of(group, signal) for group in groups]
            done = [each for results in self._run(work, batches) for each in results]
        else:
            alone = partial(
                segment_blocks, blocks=signal.blocks, shared_noise=self.shared_noise
            )
            if len(groups) == 1:
                results = [alone((groups[0][1], signal), run=self._run)]
            else:
                tasks = [(each, signal.column(j)) for j, (_, each) in enumerate(groups)]
                results = self._run(alone, tasks)
            done = [
                ((np.array([j]), each), found)
                for j, (each, found) in enumerate(results)
            ]
        groups = [group for group, _ in done]
        parts = [part for _, part in done]
        if not self.per_series:
            return groups, replace(parts[0], is_shared=True) if in_batches else parts[0]
        found = Segmentation.side_by_side(parts)
        if np.any(
            np.diff(order := np.concatenate([columns for columns, _ in groups])) < 0
        ):
            found = found.take(np.argsort(order))
        return groups, found

    def _solve_in_groups(self, signal: Signal) -> tuple[list[Group], Segmentation]:
        segmenter = clone(self.estimator or DPSegmenter())
        check_parameters(segmenter)
        size = signal.n_columns if self.per_series else 1
        if size == signal.n_columns and (
            batches := plan(segmenter, signal, self.shared_noise)
        ):
            return self._solve(signal, batches, True)
        return self._solve(
            signal, [(np.array([j]), clone(segmenter)) for j in range(size)], False
        )

    def __getattr__(self, name: str) -> Any:
        if name == "labels_" and "segmentation_" in vars(self):  # a fit on Dask
            return lazy_labels(self.segmentation_)
        if name == "estimators_" and "_batches_" in vars(self):  # slow to build
            self.estimators_ = each_series(self._batches_)
        return object.__getattribute__(self, name)

    def _stays_lazy(self, X: Any) -> bool:
        check_is_fitted(self)
        return is_lazy(X) and self.as_fitted().per_series

    def fit(
        self,
        X: Any,
        y: Any = None,
        *,
        blocks: Any = None,
        positions: Any = None,
        sample_weight: Any = None,
        covariates: Any = None,
        random_design: Any = None,
    ) -> "BlockwiseSegmenter":
        """Calibrate over all blocks, and segment each.

        Parameters
        ----------
        X : array-like of shape (n_samples,) or (n_samples, n_features)
            Rows sorted by block and position, one column per series.
        y : ignored
            Present for pipelines.
        blocks : array-like of shape (n_samples,) or str, optional
            The label of each row's block: text or numbers. By default the first level
            of a two-level index, or else one block. Like each keyword, it may name a
            column of ``X``, which is then no series.
        positions : array-like of shape (n_samples,), optional
            Sorted within each block; they may repeat. By default, an index that is.
        sample_weight, covariates, random_design : array-like, optional
            Passed to the segmenter. Constant coefficients are fitted per block.

        Returns
        -------
        self
            The fitted estimator.
        """
        check_parameters(self)
        require_segmenter(self)
        inputs = _keywords(blocks, positions, covariates, sample_weight, random_design)
        if stays_lazy := self.per_series and is_lazy(X):
            groups, found, signal, units = fit_on_workers(self, X, inputs)
        else:
            signal = read_training(self, X, y, **inputs)
            (groups, found) = self._solve_in_groups(signal)
            units = Units.of(signal)
        with fitting(self, signal) as draft:
            freeze(draft, Calibration(), signal)
            draft.calibration_ = replace(draft.calibration_, units=units)
            draft._keep(groups)
            store(draft, found, with_labels=not stays_lazy)
            if "anomalous" in (table := found.table):
                stops = table["start"] + table.get("_extent", 0)
                ends = np.column_stack([table["start"], stops]).astype(np.intp)
                draft.anomalies_ = np.unique(ends[table["anomalous"]], axis=0)
            draft.blocks_, draft.block_bounds_ = found.blocks.names, found.blocks.bounds
        return self

    def _keep(self, groups: list[Group]) -> None:
        """Store the calibrated segmenters, with their noise, and give warnings."""
        if any(is_batch(segmenter) for _, segmenter in groups):
            self._batches_ = groups
        else:
            self.estimators_ = each_series(groups)
        common = [getattr(each, "calibration_", Calibration()) for _, each in groups]
        alone = [c for each in common for c in each.of_blocks.values()]
        give_warnings(each.warning for each in common + alone)
        if all(each.noise for each in common):
            order = np.argsort(np.concatenate([columns for columns, _ in groups]))
            noise = NoiseModel.side_by_side([each.noise for each in common])
            self.noise_model_ = (
                noise_of_columns(noise, order) if self.per_series else noise
            )

    def _read(self, X: Any, **inputs: Any) -> Signal:
        signal = read_new(self, X, **inputs)
        if (
            inputs["blocks"] is not None
            or "blocks" in signal.named_columns
            or len(signal.blocks.names) > 1
        ):
            return signal
        if len(self.blocks_) > 1:
            raise ValueError(
                f"The fit had {len(self.blocks_)} blocks. Pass blocks= here too. "
                + search_advice()
            )
        return replace(signal, blocks=replace(signal.blocks, names=self.blocks_))

    def _segment_new(self, X: Any, **inputs: Any) -> tuple[Segmentation, Signal]:
        signal = self._read(X, to_segment=True, **inputs)
        in_batches = "_batches_" in vars(self)
        return self.as_fitted()._solve(signal, self._groups(), in_batches)[1], signal

    def predict(
        self,
        X: Any,
        *,
        blocks: Any = None,
        positions: Any = None,
        covariates: Any = None,
        sample_weight: Any = None,
        random_design: Any = None,
    ) -> Array:
        """Segment ``X`` with the fitted calibration, and number its rows' segments.

        Parameters
        ----------
        X : array-like of shape (n_samples,) or (n_samples, n_features)
            Any number of rows, with the columns seen in ``fit``.
        blocks, positions, covariates, sample_weight, random_design : optional
            As in ``fit``.

        Returns
        -------
        ndarray of int
            Like ``labels_``.
        """
        inputs = _keywords(blocks, positions, covariates, sample_weight, random_design)
        if self._stays_lazy(X):
            return answer_lazily(self, "predict", X, inputs)
        return self._segment_new(X, **inputs)[0].labels

    def transform(
        self,
        X: Any,
        *,
        blocks: Any = None,
        positions: Any = None,
        covariates: Any = None,
        sample_weight: Any = None,
        random_design: Any = None,
    ) -> Array:
        """Segment ``X`` with the fitted calibration, and return its piecewise signal.

        Parameters
        ----------
        X : array-like of shape (n_samples,) or (n_samples, n_features)
            Any number of rows, with the columns seen in ``fit``.
        blocks, positions, covariates, sample_weight, random_design : optional
            As in ``fit``.

        Returns
        -------
        ndarray
            In the shape of ``X``; NaN only where a block has no value.
        """
        inputs = _keywords(blocks, positions, covariates, sample_weight, random_design)
        if self._stays_lazy(X):
            return answer_lazily(self, "transform", X, inputs)
        return signal_of(*self._segment_new(X, **inputs))

    def _fitted_signal(self, X: Any, inputs: dict[str, Any]) -> Any:
        if self._stays_lazy(X):
            return answer_lazily(self, "fit_transform", X, inputs)
        return super()._fitted_signal(X, inputs)

    def score(
        self,
        X: Any,
        y: Any = None,
        *,
        blocks: Any = None,
        positions: Any = None,
        covariates: Any = None,
        sample_weight: Any = None,
        random_design: Any = None,
    ) -> float:
        """Tell how well the fitted signal explains held-out rows, as a segmenter does.

        Parameters
        ----------
        X : array-like of shape (n_samples,) or (n_samples, n_features)
            Rows that lie between the training rows.
        y : ignored
            Present for pipelines.
        blocks, positions, covariates, sample_weight, random_design : optional
            Those of the scored rows. Blocks that the fit did not see are skipped.

        Returns
        -------
        float
            Higher is better.
        """
        inputs = _keywords(blocks, positions, covariates, sample_weight, random_design)
        signal = self._read(X, to_segment=False, **inputs)
        found = self.segmentation_
        spans = found.blocks.slices
        matches = pd.Index(found.blocks.names).get_indexer(signal.blocks.names)
        rows, places, located = [], [], True
        unseen = np.zeros((signal.n_rows, 1), dtype=bool)
        for index, run in zip(matches, signal.blocks.slices, strict=True):
            span, scored = spans[max(index, 0)], signal.axis.take(run)
            if index < 0 or signal.axis.positions is None:
                scored = Axis(scored.n_rows)
            row, place, exact = locate_rows(found.axis.take(span), scored)
            rows.append(row + span.start)
            places.append(place)
            located &= exact or index < 0
            unseen[run] = index < 0
        where = np.concatenate(rows), np.concatenate(places)
        return float(score_cells(found, signal.without(unseen), *where, located).sum())
