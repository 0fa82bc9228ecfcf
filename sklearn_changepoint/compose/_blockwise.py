"""Segmentation within chromosomes, or any other blocks."""

from collections.abc import Iterator, Sequence
from typing import Any, ClassVar

import numpy as np
from sklearn.base import clone
from sklearn.utils.validation import check_is_fitted

from .._calibration.noise_model import NoiseModel, noise_of_columns
from .._data.held_out import locate_in_blocks
from .._data.libraries import is_lazy
from .._data.signal import Signal
from .._data.units import Units
from .._estimator.fitting import (
    calibrated_attributes,
    fit_record,
    keywords,
    read_training,
    segmented_attributes,
    store,
)
from .._estimator.segmented import (
    Part,
    SegmentedEstimator,
    labels_for,
    read_new,
    score_cells,
    signal_of,
)
from .._search.segmentation import Segmentation
from .._segmenters._dp import DPSegmenter
from .._utils.parameters import N_JOBS
from .._utils.sklearn import HasMethods, StrOptions, check_parameters
from .._utils.typing import Array
from ..base import _require_segmenter
from ._by_block import Group, searchable
from ._by_series import each_series, task_of
from ._on_workers import answer_lazily, fit_on_workers, lazy_labels
from ._solver import BlockwiseSolver, in_fitted_blocks


def _calibrated_copies(segmenter: Any, groups: Sequence[Group]) -> list[Any]:
    """Return for each series a copy of the segmenter that shows its calibration."""
    params = segmenter.get_params(deep=False)
    copies = []
    for group in each_series(groups):
        copies.append(type(segmenter)(**params))
        if group.calibration is not None:
            vars(copies[-1]).update(calibrated_attributes(group.calibration))
    return copies


def _joined_noise(groups: Sequence[Group], per_series: bool) -> NoiseModel | None:
    """Return the noise that the blocks of each column share, if all have a model."""
    models = [group.for_block(None).noise for group in groups]
    if not all(models):
        return None
    noise = NoiseModel._side_by_side(models)
    order = np.argsort(np.concatenate([group.columns for group in groups]))
    return noise_of_columns(noise, order) if per_series else noise


class BlockwiseSegmenter(SegmentedEstimator):
    """Segment within blocks, such as chromosomes or the series of a long table.

    No segment crosses a block, and positions may restart in each. Blocks share one
    calibration where it fits. A block too short to split, or without a value, is one
    segment. Rows may come in any order: they are sorted by block and position.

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
        Rows of the sorted table. They include the first row of every later block.
    n_segments_ : int
        The number of segments, summed over the columns if each has its own.
    labels_ : ndarray of shape (n_samples,) or (n_samples, n_features)
        The segment of each row or cell, counted through all blocks, in the order of
        ``X``.
    segment_means_ : ndarray or list of ndarray
        As the segmenter gives them.
    cost_ : float
        The sum over the blocks.
    blocks_ : ndarray
        The labels of the blocks; tuples, if they have several columns. They are in
        the order of ``X`` if no row had to move, and otherwise sorted.
    block_bounds_ : ndarray of int
        The first sorted row of each block, and then the number of rows.
    estimators_ : list
        The segmenter with its calibration, such as ``penalty_``; one per column with
        ``per_series``. They hold no segments, so call the methods of this wrapper.
    random_effects_, random_effects_error_ : ndarray
        If the segmenter has them: (n_groups, n_samples) for those per position, and
        otherwise one row for each block.
    anomalies_ : ndarray of shape (n_anomalies, 2)
        Around an ``AnomalySegmenter``: the rows of those in any series.
    outlier_cells_ : ndarray of shape (n_outliers, 2)
        The row and the column in ``X`` of each excluded cell.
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

    _segmenter: Any  # an unfitted copy, as it was at the time of the fit
    _groups: tuple[Group, ...]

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

    def _accepted_inputs(self) -> set[str]:
        _require_segmenter(self)
        return {"blocks", *(self.estimator or DPSegmenter())._accepted_inputs()}

    def _refuses_negatives(self) -> bool:
        return self.estimator is not None and self.estimator._refuses_negatives()

    def _fitted_solver(self) -> BlockwiseSolver:
        rules = self._params["per_series"], self._params["shared_noise"]
        return BlockwiseSolver(self._segmenter, *rules, self.n_jobs, self.verbose)

    def __getattr__(self, name: str) -> Any:
        if name == "labels_" and "_segmentation" in vars(self):  # a fit on Dask
            return lazy_labels(self._segmentation)
        if name == "estimators_" and "_groups" in vars(self):  # slow to build
            self.estimators_ = _calibrated_copies(self._segmenter, self._groups)
        return object.__getattribute__(self, name)

    def _parts(self, signal: Signal) -> Iterator[Part]:
        solver, blocks = self._fitted_solver(), signal.blocks
        groups = solver.solve(signal, self._groups)[0]
        for j, group in enumerate(each_series(groups)):
            series = j if solver.per_series else None
            own = signal if series is None else task_of(group, signal)[1]
            parts = searchable(self._segmenter, own)
            for k, label in enumerate(blocks.names.tolist()):
                if label in parts:
                    rows = slice(*blocks.bounds[k : k + 2].tolist())
                    yield Part(self._segmenter, group.for_block(label), rows, series, k)

    def _stays_lazy(self, X: Any) -> bool:
        check_is_fitted(self)
        return is_lazy(X) and self._params["per_series"]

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
            One column per series.
        y : ignored
            Present for pipelines.
        blocks : array-like, str or list of str, optional
            The label of each row's block, in one column or in several: text or numbers.
            By default the levels of a MultiIndex but for its positions, or else one
            block. Like each keyword, it may name columns of ``X``, which are then no
            series.
        positions : array-like of shape (n_samples,) or str, optional
            Numbers or times, by which each block is sorted. By default the index.
        sample_weight, covariates, random_design : array-like, optional
            Passed to the segmenter. Constant coefficients are fitted per block.

        Returns
        -------
        self
            The fitted estimator.
        """
        check_parameters(self)
        _require_segmenter(self)
        inputs = keywords(positions, covariates, sample_weight, random_design, blocks)
        check_parameters(segmenter := clone(self.estimator or DPSegmenter()))
        rules = self.per_series, self.shared_noise, self.n_jobs, self.verbose
        solver = BlockwiseSolver(segmenter, *rules)
        if stays_lazy := self.per_series and is_lazy(X):
            groups, result, signal, units = fit_on_workers(solver, X, inputs)
        else:
            signal = read_training(self, X, y, **inputs)
            groups, result = solver.solve(signal)
            units = Units.of(signal)
        fitted = fit_record(self, signal) | segmented_attributes(result, not stays_lazy)
        fitted |= {"_units": units, "_segmenter": segmenter, "_groups": groups}
        fitted["blocks_"], fitted["block_bounds_"] = (
            result.blocks.names,
            result.blocks.bounds,
        )
        fitted["noise_model_"] = _joined_noise(groups, self.per_series)
        if not any(group.is_batch for group in groups):
            fitted["estimators_"] = _calibrated_copies(segmenter, groups)
        return store(self, signal, fitted)

    def _read(self, X: Any, **inputs: Any) -> Signal:
        signal = read_new(self, X, **inputs)
        return in_fitted_blocks(signal, inputs["blocks"] is not None, self.blocks_)

    def _segment_new(self, X: Any, **inputs: Any) -> tuple[Segmentation, Signal]:
        signal = self._read(X, to_segment=True, **inputs)
        return self._fitted_solver().solve(signal, self._groups)[1], signal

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

        The answer for each row depends on later rows too, so as a feature for a
        forecast it leaks the future. ``preprocessing.ChangeFeatures`` gives features
        that use no later row.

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
        inputs = keywords(positions, covariates, sample_weight, random_design, blocks)
        if self._stays_lazy(X):
            return answer_lazily(self, "predict", X, inputs)
        return labels_for(*self._segment_new(X, **inputs))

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

        The answer for each row depends on later rows too, so as a feature for a
        forecast it leaks the future. ``preprocessing.ChangeFeatures`` gives features
        that use no later row.

        Parameters
        ----------
        X : array-like of shape (n_samples,) or (n_samples, n_features)
            Any number of rows, with the columns seen in ``fit``.
        blocks, positions, covariates, sample_weight, random_design : optional
            As in ``fit``.

        Returns
        -------
        ndarray
            In the shape and the order of ``X``; NaN only where a block has no value.
        """
        inputs = keywords(positions, covariates, sample_weight, random_design, blocks)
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
        inputs = keywords(positions, covariates, sample_weight, random_design, blocks)
        signal = self._read(X, to_segment=False, **inputs)
        result = self._segmentation
        places, unseen = locate_in_blocks(result.axis, result.blocks, signal)
        return float(
            score_cells(result, signal.without(unseen[:, None]), *places).sum()
        )
