"""BlockwiseSegmenter for Dask: each worker runs it on a few whole series."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.base import clone

from .._data.lazy import LazyTable, column_groups, split_lazily
from .._data.libraries import is_dask_frame, join_partitions
from .._data.positions import Axis
from .._data.reading import read_signal
from .._data.signal import Signal
from .._data.units import Units
from .._estimator.segmented import read_again, signal_of
from .._estimator.signal_estimator import read_like_fit
from .._search.segmentation import Segmentation, labels_of
from .._utils.tasks import map_delayed
from .._utils.typing import Array
from ._by_series import is_batch, narrowed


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


def _fit_part(model: Any, is_first: bool, part: Any, inputs: Any) -> tuple[Any, ...]:
    signal = read_signal(part, **inputs)
    groups, found = model._solve_in_groups(signal)
    # All parts have the same rows, and one copy of their positions is enough.
    return (
        groups,
        found if is_first else replace(found, axis=Axis(0)),
        Units.of(signal),
    )


def fit_on_workers(
    model: Any, X: Any, inputs: Mapping[str, Any]
) -> tuple[list[Any], Segmentation, Signal, Units]:
    """Return the groups of series, what they found, an outline of X, and its units."""
    table = split_lazily(X, inputs)
    blank = clone(model).set_params(n_jobs=1, verbose=False)
    tasks = [
        (partial(_fit_part, blank, not k), task)
        for k, task in enumerate(_tasks(table, inputs))
    ]
    groups, parts, units = zip(
        *map_delayed(tasks, model.n_jobs, model.verbose), strict=True
    )
    found = Segmentation.side_by_side(parts)
    if not found.table["n_observed"].any():
        raise ValueError("X has no observed value. Give at least one.")
    joined = [
        (columns + part.start, segmenter)
        for part, own in zip(table.groups, groups, strict=True)
        for columns, segmenter in own
    ]
    return joined, found, read_signal(table.outline()), units[0]


def _answer(
    model: Any, method: str, axis: Axis, part: Any, inputs: Mapping[str, Any]
) -> Array:
    """Answer for a few series, with the model that ``_narrowed`` made for them."""
    model = model.as_fitted()
    model.segmentation_ = found = replace(model.segmentation_, axis=axis)
    if method == "fit_transform":
        return signal_of(found, read_again(model, part, inputs.get("covariates")))
    return np.asarray(getattr(model, method)(part, **inputs))


def _narrowed(model: Any, group: slice) -> Any:
    """Return a fitted model for some of the series, light enough to send."""
    twin = clone(model).set_params(n_jobs=1, verbose=False)
    twin.calibration_, twin.blocks_ = model.calibration_, model.blocks_
    twin._batches_ = []
    twin.n_features_in_ = group.stop - group.start
    for columns, segmenter in model._groups():
        if len(
            own := np.flatnonzero((columns >= group.start) & (columns < group.stop))
        ):
            segmenter = narrowed(segmenter, own) if is_batch(segmenter) else segmenter
            twin._batches_.append((columns[own] - group.start, segmenter))
    some = model.segmentation_.some(group)
    twin.segmentation_ = replace(some, axis=Axis(0), outliers=some.outliers[:0])
    return twin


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
    table = split_lazily(X, {**model.calibration_.units.named_columns, **given})
    read_like_fit(model, table.outline())
    axis = delayed(model.segmentation_.axis, traverse=False)
    parts = []
    for group, task in zip(table.groups, _tasks(table, inputs), strict=True):
        twin = _narrowed(model, group)
        if all(isinstance(name, str) for name in table.names[group]):
            twin.feature_names_in_ = table.names[group].to_numpy(object)
        parts.append(delayed(partial(_answer, twin, method))(axis, *task))
    dtype = np.intp if method == "predict" else np.float64
    found = _side_by_side(table.n_rows, table.groups, parts, dtype)
    return found[:, 0] if table.is_1d and method != "predict" else found


def lazy_labels(found: Segmentation) -> Any:
    """Return the fit's labels, which are as large as its data, as a Dask array."""
    from dask import delayed

    n, rows = found.axis.n_rows, found.changepoints
    groups = column_groups(n, len(rows))
    parts = [delayed(partial(labels_of, rows[group], n))() for group in groups]
    return _side_by_side(n, groups, parts, np.intp)
