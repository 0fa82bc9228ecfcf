"""Recognise the tables and arrays of other libraries, and hand them to pandas or NumPy.

A value can be of a library's class only if that library is loaded, so none is imported.
"""

import sys
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd


def is_instance(value: Any, module: str, *classes: str) -> bool:
    """Tell whether a value is of one of a module's classes."""
    loaded = sys.modules.get(module)
    return loaded is not None and any(
        isinstance(value, getattr(loaded, name, ())) for name in classes
    )


def is_dask_frame(value: Any) -> bool:
    """Tell whether it is Dask's DataFrame, Series or Index."""
    return is_instance(value, "dask.dataframe", "DataFrame", "Series")


def is_xarray(value: Any) -> bool:
    return is_instance(value, "xarray", "DataArray", "Dataset")


def is_cftime(value: Any) -> bool:
    return is_instance(value, "cftime", "datetime")


def is_lazy(X: Any) -> bool:
    """Tell whether it is a Dask collection, or an xarray that holds one."""
    if is_xarray(X):
        return X.__dask_graph__() is not None
    return is_dask_frame(X) or is_instance(X, "dask.array", "Array")


def is_counted(index: pd.Index) -> bool:
    """Tell whether an index merely counts the rows from 0."""
    return index.dtype.kind in "iu" and index.equals(pd.RangeIndex(len(index)))


def join_partitions(parts: Sequence[Any]) -> Any:
    """Join the parts of a Dask frame, and renumber rows if each counts from 0."""
    if isinstance(parts[0], pd.Index):
        return parts[0].append(list(parts[1:]))
    whole = pd.concat(parts) if len(parts) > 1 else parts[0]
    restarts = whole.index.name is None and all(is_counted(p.index) for p in parts)
    return whole.reset_index(drop=True) if restarts else whole


def data_variables(dataset: Any) -> Any:
    """Drop a Dataset's scalar variables, and all its coordinates but its index."""
    scalars = [name for name, each in dataset.data_vars.items() if not each.ndim]
    dataset = dataset.drop_vars(scalars).reset_coords(drop=True)
    used = {dim for each in dataset.data_vars.values() for dim in each.dims}
    if len(used) != 1:
        raise ValueError(
            f"The data variables of X have the dimensions {sorted(map(str, used))}. "
            "Give variables along one dimension, or one of them as a DataArray."
        )
    return dataset.drop_dims(set(dataset.dims) - used)


def coordinates_of(X: Any) -> dict[str, Any]:
    """Return an xarray's coordinates that have a value for each row."""
    if not is_xarray(X) or not X.dims:
        return {}
    is_dataset = is_instance(X, "xarray", "Dataset")
    rows = next(iter((data_variables(X) if is_dataset else X).dims))
    return {name: each for name, each in X.coords.items() if each.dims == (rows,)}


def in_memory(X: Any) -> Any:
    """Convert what Dask, Arrow or xarray holds to pandas or NumPy, with its labels."""
    if is_instance(X, "narwhals", "DataFrame", "LazyFrame", "Series"):
        X = X.to_native()
    if is_dask_frame(X):
        return join_partitions(sys.modules["dask"].compute(*X.to_delayed()))
    if is_instance(X, "dask.array", "Array"):
        return X.compute()  # which keeps a mask
    if is_instance(X, "pyarrow", "Table", "RecordBatch", "Array", "ChunkedArray"):
        return X.to_pandas()
    if is_instance(X, "xarray", "Dataset"):
        return data_variables(X).to_pandas()
    if is_xarray(X) and X.ndim == 1 and not isinstance(X.dtype, np.dtype):
        return pd.Series(X.to_index(), name=X.name)  # as times with a zone are
    if is_xarray(X) and X.ndim == 1:
        return X.to_pandas().rename(X.name)  # older versions drop the name
    return X.to_pandas() if is_xarray(X) and X.ndim == 2 else X
