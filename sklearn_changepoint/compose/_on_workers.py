"""BlockwiseSegmenter for Dask: each worker runs it on a few whole series."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from .._data.lazy import LazyTable, column_groups, split_lazily
from .._data.libraries import is_dask_frame, join_partitions
from .._data.misreads import refuse_position_columns
from .._data.positions import Axis
from .._data.reading import read_signal
from .._data.signal import Signal
from .._data.units import Units
from .._estimator.segmented import in_fitted_units, labels_for, signal_of
from .._estimator.signal_estimator import read_like_fit
from .._search.segmentation import Segmentation, labels_of
from .._utils.tasks import map_delayed
from .._utils.typing import Array
from ._by_block import Group
from ._by_series import narrowed
from ._solver import BlockwiseSolver, in_fitted_blocks


def _tasks(table: LazyTable, inputs: Mapping[str, Any]) -> list[tuple[Any, Any]]:
    """Pair each part with its keywords, which are sent to a worker only once."""
    from dask import delayed, is_dask_collection

    def send(value: Any) -> Any:
        if is_dask_frame(value):  # which a worker must join
            return delayed(join_partitions)(value.to_delayed())
        is_light = value is None or isinstance(value, str) or is_dask_collection(value)
        return value if is_light else delayed(value, traverse=False)

    n, p, own = table.n_rows, len(table.names), []
    shared = {key: send(value) for key, value in inputs.items()}
    for group in table.groups:
        own.append(dict(shared))
        for key in ("covariates", "random_design"):  # which may differ by series
            value: Any = inputs.get(key)
            if sparse.issparse(value) and value.shape[0] == n * p:
                cells = np.add.outer(p * np.arange(n), np.arange(p)[group])
                own[-1][key] = send(value.tocsr()[cells.ravel()])
            elif not is_dask_frame(value) and np.ndim(value) == 3:
                value = value if is_dask_collection(value) else np.asarray(value)
                own[-1][key] = send(value[:, group] if value.shape[1] == p else value)
    return list(zip(table.parts, own, strict=True))


def _fit_part(
    solver: BlockwiseSolver, is_first: bool, has_columns: bool, part: Any, inputs: Any
) -> tuple[Any, ...]:
    signal = read_signal(part, **inputs)
    if has_columns:
        refuse_position_columns(signal)
    groups, result = solver.solve(signal)
    # All parts have the same rows, and one copy of their positions is enough.
    return (
        groups,
        result if is_first else replace(result, axis=Axis(0)),
        Units.of(signal),
    )


def fit_on_workers(
    solver: BlockwiseSolver, X: Any, inputs: Mapping[str, Any]
) -> tuple[tuple[Group, ...], Segmentation, Signal, Units]:
    """Return the groups of series, their segments, an outline of X, and its units."""
    table = split_lazily(X, inputs)
    quiet = replace(solver, n_jobs=1, verbose=False)
    has_columns = is_dask_frame(X) and len(table.names) > 1
    tasks = [
        (partial(_fit_part, quiet, not k, has_columns), task)
        for k, task in enumerate(_tasks(table, inputs))
    ]
    groups, parts, units = zip(
        *map_delayed(tasks, solver.n_jobs, solver.verbose), strict=True
    )
    result = Segmentation.side_by_side(parts)
    if not result.table["n_observed"].any():
        raise ValueError("X has no observed value. Give at least one.")
    joined = tuple(
        replace(group, columns=group.columns + columns.start)
        for columns, own in zip(table.groups, groups, strict=True)
        for group in own
    )
    return joined, result, read_signal(table.outline()), units[0]


@dataclass(frozen=True)
class _Share:
    """A fit for a few of its series, light enough to send to a worker."""

    solver: BlockwiseSolver
    groups: Sequence[Group]
    units: Units
    fit: Segmentation  # without its axis, which all shares have in common

    @classmethod
    def of(cls, model: Any, columns: slice) -> "_Share":
        """Take from a fitted ``BlockwiseSegmenter`` what some of its columns need."""
        groups = []
        for group in model._groups:
            group = replace(group, columns=group.columns - columns.start)
            is_own = (group.columns >= 0) & (
                group.columns < columns.stop - columns.start
            )
            if is_own.any():
                groups.append(narrowed(group, np.flatnonzero(is_own)))
        solver = replace(model._fitted_solver(), n_jobs=1, verbose=False)
        fit = model._segmentation.take(np.arange(columns.start, columns.stop))
        return cls(solver, groups, model._units, replace(fit, axis=Axis(0)))

    def answer(self, method: str, axis: Axis, part: Any, inputs: Any) -> Array:
        """Return what a ``method`` of the estimator gives for these series."""
        fit, named = replace(self.fit, axis=axis), self.units.named_columns
        if method == "fit_transform":
            return signal_of(
                fit,
                read_signal(
                    part,
                    axis=axis,
                    remembered=named,
                    covariates=inputs.get("covariates"),
                ),
            )
        signal = read_signal(part, remembered=named, **inputs)
        signal = in_fitted_units(signal, self.units, fit)
        signal = in_fitted_blocks(
            signal, inputs["blocks"] is not None, fit.blocks.names
        )
        result = self.solver.solve(signal, self.groups)[1]
        return (labels_for if method == "predict" else signal_of)(result, signal)


def _side_by_side(
    n_rows: int, groups: list[slice], parts: list[Any], dtype: type
) -> Any:
    import dask.array as da

    shapes = [(n_rows, group.stop - group.start) for group in groups]
    blocks = [da.from_delayed(*each, dtype) for each in zip(parts, shapes, strict=True)]
    return da.concatenate(blocks, axis=1)


def answer_lazily(model: Any, method: str, X: Any, inputs: Mapping[str, Any]) -> Any:
    """Return a method's answer as a Dask array."""
    from dask import delayed

    given = {key: value for key, value in inputs.items() if value is not None}
    table = split_lazily(X, {**model._units.named_columns, **given})
    read_like_fit(model, table.outline())
    axis = delayed(model._segmentation.axis, traverse=False)
    parts = [
        delayed(partial(_Share.of(model, columns).answer, method))(axis, *task)
        for columns, task in zip(table.groups, _tasks(table, inputs), strict=True)
    ]
    dtype = np.intp if method == "predict" else np.float64
    answer = _side_by_side(table.n_rows, table.groups, parts, dtype)
    return answer[:, 0] if table.is_1d and method != "predict" else answer


def _given_labels(changepoints: list[Array], axis: Axis) -> Array:
    return axis.in_given_order(labels_of(changepoints, axis.n_rows))


def lazy_labels(result: Segmentation) -> Any:
    """Return the fit's labels, which are as large as its data, as a Dask array."""
    from dask import delayed

    n, rows = result.axis.n_rows, result.changepoints
    groups = column_groups(n, len(rows))
    order = delayed(Axis(n, order=result.axis.order), traverse=False)
    parts = [delayed(partial(_given_labels, rows[group]))(order) for group in groups]
    return _side_by_side(n, groups, parts, np.intp)
