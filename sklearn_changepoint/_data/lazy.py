"""Dask arrays and data frames, as groups of whole columns that workers will read."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._utils.typing import Array
from .reading import names_in

# A task takes this many cells, unless one series has more or the tasks would be few.
CELLS_PER_TASK, FEWEST_TASKS = 2**23, 8


def is_lazy(X: Any) -> bool:
    """Tell whether it is a Dask collection, or an xarray that holds one."""
    return hasattr(type(X), "__dask_graph__") and X.__dask_graph__() is not None


def column_groups(n_rows: int, n_columns: int) -> list[slice]:
    width = int(np.clip(CELLS_PER_TASK // n_rows, 1, -(-n_columns // FEWEST_TASKS)))
    return [slice(j, min(j + width, n_columns)) for j in range(0, n_columns, width)]


def _as_table(values: Array, names: Any, index: Any) -> Any:
    """Keep the numbers of the columns, which errors name."""
    if np.ma.is_masked(values):
        values = np.ma.filled(values.astype(np.float64), np.nan)
    return pd.DataFrame(values, index, names, copy=False)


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


def _split_array(X: Any) -> LazyTable:
    from dask import delayed

    names = index = None
    if hasattr(X, "data_vars"):  # an xarray's Dataset has a variable for each series
        X = X.to_array().T
    if hasattr(X, "dims"):
        _check_shape(X.shape)
        names = X.indexes.get(X.dims[1]) if X.ndim == 2 else [X.name or 0]
        index, X = delayed(X.indexes.get(X.dims[0]), traverse=False), X.data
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
        delayed(_as_table)(block, names[group], index)
        for block, group in zip(blocks, groups, strict=True)
    ]
    return LazyTable(n, names, X.ndim == 1, groups, parts)


def _split_frame(X: Any, keywords: Mapping[str, Any]) -> LazyTable:
    from dask import delayed

    frame = X.to_frame() if X.ndim == 1 else X
    named = {
        name
        for keyword, value in keywords.items()
        if keyword == "covariates" or isinstance(value, str)
        for name in names_in(value)
    }
    if unknown := sorted(named - {*frame.columns, frame.index.name}):
        raise ValueError(
            f"{unknown[0]!r} must name a column of X, whose columns are "
            f"{list(frame.columns[:20])}."
        )
    shared = [name for name in frame.columns if name in named]
    names, n = frame.columns.drop(shared), len(frame)
    _check_shape((n, len(names)))
    if names.has_duplicates:
        raise ValueError("Dask cannot tell columns of one name apart. Rename them.")
    groups = column_groups(n, len(names))
    # Choosing the columns first lets Dask read only those from Parquet.
    parts = [
        delayed(pd.concat)(frame[[*names[group], *shared]].to_delayed())
        for group in groups
    ]
    return LazyTable(n, names, X.ndim == 1, groups, parts)


def split_lazily(X: Any, keywords: Mapping[str, Any]) -> LazyTable:
    """Plan the reading of ``X``; the columns that keywords name go with every part."""
    return _split_array(X) if hasattr(X, "chunks") else _split_frame(X, keywords)
