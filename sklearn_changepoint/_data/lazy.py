"""Dask arrays and data frames, as groups of whole columns that workers will read."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._utils.typing import Array
from .libraries import (
    coordinates_of,
    data_variables,
    is_dask_frame,
    is_instance,
    is_lazy,
    is_xarray,
    join_partitions,
)
from .misreads import refuse_sideways
from .reading import columns_named

# A task takes this many cells, unless one series has more or the tasks would be few.
CELLS_PER_TASK, FEWEST_TASKS = 2**23, 8


def column_groups(n_rows: int, n_columns: int) -> list[slice]:
    width = int(np.clip(CELLS_PER_TASK // n_rows, 1, -(-n_columns // FEWEST_TASKS)))
    return [slice(j, min(j + width, n_columns)) for j in range(0, n_columns, width)]


def _as_table(values: Array, names: Any, index: Any, shared: Mapping[str, Any]) -> Any:
    """Keep the numbers of the columns, which errors name; add the ``shared`` ones."""
    if np.ma.is_masked(values):
        values = np.ma.filled(values.astype(np.float64), np.nan)
    table = pd.DataFrame(values, index, names, copy=False)
    return table.assign(**shared) if shared else table


@dataclass
class LazyTable:
    """``parts`` are delayed pandas frames: some series, and the keywords' columns."""

    n_rows: int
    names: pd.Index
    is_1d: bool
    groups: list[slice]
    parts: list[Any]

    def outline(self) -> Any:
        """Return one row in memory, with the same names."""
        row = pd.DataFrame(np.zeros((1, len(self.names))), columns=self.names)
        return row.iloc[:, 0] if self.is_1d else row


def _check_shape(shape: tuple[int, ...]) -> None:
    if not 0 < len(shape) < 3 or not all(shape):
        raise ValueError(
            f"X has shape {shape}. Give one series, or a table with a row per position "
            "and a column per series, as field.reshape(len(field), -1) makes of a grid."
        )


def _named_columns(keywords: Mapping[str, Any], known: list[Any]) -> set[str]:
    """Return the columns that keywords name, which must be among those ``known``."""
    named = {
        name
        for keyword, value in keywords.items()
        for name in columns_named(keyword, value, known)
    }
    if unknown := sorted(named - set(known)):
        raise ValueError(
            f"{unknown[0]!r} must name a column of X, whose columns are {known[:20]}."
        )
    return named


def _split_xarray(X: Any, keywords: Mapping[str, Any]) -> LazyTable:
    from dask import delayed
    from dask.array import asarray

    others = coordinates_of(X)
    if is_dataset := is_instance(X, "xarray", "Dataset"):
        X = data_variables(X)
        others |= X.data_vars
    named = _named_columns(keywords, list(others))
    if is_dataset:  # which has a variable for each series
        X = X.drop_vars(named & set(X.data_vars)).to_array().T
    _check_shape(X.shape)
    index = X.indexes.get(X.dims[0])
    names = X.indexes.get(X.dims[1]) if X.ndim == 2 else [X.name or 0]
    if names is not None and keywords.get("positions") is None:
        refuse_sideways(names, index)
    shared = {
        name: others[name].data if is_lazy(others[name]) else others[name].to_index()
        for name in named - {X.dims[0]}
    }
    return _split_array(
        asarray(X.data), names, delayed(index, traverse=False), delayed(shared)
    )


def _split_array(
    X: Any, names: Any = None, index: Any = None, shared: Any = None
) -> LazyTable:
    from dask import delayed

    if np.isnan(X.shape).any():
        X = X.copy().compute_chunk_sizes()
    _check_shape(X.shape)
    table = X[:, None] if X.ndim == 1 else X
    n, p = table.shape
    names = pd.Index(range(p) if names is None else list(names), tupleize_cols=False)
    groups = column_groups(n, p)
    if max(table.chunks[1]) <= groups[0].stop or (
        table.numblocks[0] == 1 and table.numblocks[1] >= FEWEST_TASKS
    ):  # then no chunk need be cut up
        edges = np.unique(np.cumsum([0, *table.chunks[1]])).tolist()
        groups = list(map(slice, edges, edges[1:]))
    widths = tuple(group.stop - group.start for group in groups)
    blocks = table.rechunk((n, widths)).to_delayed()[0]
    parts = [
        delayed(_as_table)(block, names[group], index, shared)
        for block, group in zip(blocks, groups, strict=True)
    ]
    return LazyTable(n, names, X.ndim == 1, groups, parts)


def _split_frame(X: Any, keywords: Mapping[str, Any]) -> LazyTable:
    from dask import delayed

    frame = X.to_frame() if X.ndim == 1 else X
    named = _named_columns(
        keywords, [*frame.columns, *filter(None, [frame.index.name])]
    )
    shared = [name for name in frame.columns if name in named]
    names, n = frame.columns.drop(shared), len(frame)
    _check_shape((n, len(names)))
    if names.has_duplicates:
        raise ValueError("Dask cannot tell columns of one name apart. Rename them.")
    groups = column_groups(n, len(names))
    # Choosing the columns first lets Dask read only those from Parquet.
    parts = [
        delayed(join_partitions)(frame[[*names[group], *shared]].to_delayed())
        for group in groups
    ]
    return LazyTable(n, names, X.ndim == 1, groups, parts)


def split_lazily(X: Any, keywords: Mapping[str, Any]) -> LazyTable:
    """Plan the reading of ``X``; the columns that keywords name go with every part."""
    if is_xarray(X):
        return _split_xarray(X, keywords)
    if is_dask_frame(X):
        return _split_frame(X, keywords)
    return _split_array(X)
