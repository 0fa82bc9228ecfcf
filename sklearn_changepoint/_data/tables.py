"""Any array or table as float64 values, and values as the table that they came in."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from .._utils.typing import Array
from .libraries import in_memory, is_instance
from .misreads import text_error, times_advice
from .signal import Signal


def is_frame(X: Any) -> bool:
    return isinstance(X, pd.DataFrame) or is_instance(X, "polars", "DataFrame")


def _column_to_float(column: Any, name: Any, what: str) -> Array:
    """Convert one column of a type that NumPy cannot simply cast."""
    series = pd.Series(column)
    if isinstance(series.dtype, pd.CategoricalDtype):
        series = series.astype(object)
    kind = series.dtype.kind
    if kind == "c":
        raise ValueError(f"Complex data not supported: column {name!r} of {what}.")
    if kind in "biuf":
        return series.to_numpy(np.float64, na_value=np.nan)
    cells = series.to_numpy(object)
    cells = np.where(pd.isna(cells), np.nan, cells)
    dated = kind in "mM" or pd.api.types.infer_dtype(cells).startswith(
        ("date", "time", "period")
    )
    if dated:
        raise ValueError(
            f"Column {name!r} of {what} holds times, not numbers. {times_advice(name)}"
        )
    if any(isinstance(cell, str | bytes) for cell in cells):
        raise text_error(
            f"Column {name!r} of {what}",
            cells,
            name,
            for_dates=times_advice(name),
            for_labels=f'Drop it, or pass blocks="{name}" to BlockwiseSegmenter.',
        )
    return cells.astype(np.float64)


def with_quiet_nans(values: Array) -> Array:
    """Replace signalling NaNs, such as R's NA, of which all arithmetic would warn."""
    try:
        with np.errstate(invalid="raise", over="ignore"):
            values.sum()
    except FloatingPointError:
        return np.where(np.isnan(values), np.nan, values)
    return values


def read_table(X: Any, what: str) -> tuple[Array, list[Any] | None]:
    """Return float64 values in the shape of ``X``, and its column names."""
    with np.errstate(invalid="ignore"):
        values, names = _as_floats(in_memory(X), what)
    return with_quiet_nans(values), names


def _as_floats(X: Any, what: str) -> tuple[Array, list[Any] | None]:
    if X is None or sparse.issparse(X):
        given = "None" if X is None else "sparse: convert it with .toarray()"
        raise TypeError(f"{what} must be a dense array or a table, but is {given}.")
    if is_instance(X, "polars", "LazyFrame"):
        raise TypeError(f"{what} is a lazy table. Call .collect() on it first.")
    if is_frame(X):
        names = [str(name) if isinstance(name, str) else name for name in X.columns]
        if isinstance(X, pd.DataFrame):
            if all(isinstance(t, np.dtype) and t.kind in "biuf" for t in X.dtypes):
                return X.to_numpy(np.float64), names
            columns = [column for _, column in X.items()]
        else:
            columns = [np.asarray(X[name]) for name in names]
        values = np.empty(X.shape, order="F")
        for j, name in enumerate(names):
            values[:, j] = _column_to_float(columns[j], name, what)
        return values, names
    name = getattr(X, "name", None)
    name = (str(name) or 0) if isinstance(name, str) else 0 if name is None else name
    if isinstance(X, pd.Series):
        return _column_to_float(X, name, what), [name]
    try:
        array = np.asarray(X)
    except ValueError as error:
        raise ValueError(
            f"The rows of {what} differ in length. Pad the short series with NaN."
        ) from error
    if array.dtype.kind in "biuf":
        values = array.astype(np.float64, copy=False)
    else:
        if isinstance(X, list | tuple) and array.dtype.kind in "US":
            array = np.asarray(X, dtype=object)  # or one word turns every cell to text
        cells = (
            array.reshape(len(array), -1) if array.size > 1 else array.reshape(-1, 1)
        )
        columns = [_column_to_float(c, j or name, what) for j, c in enumerate(cells.T)]
        values = np.column_stack(columns).reshape(array.shape)
    if np.ma.is_masked(X):
        values = np.where(np.ma.getmaskarray(X), np.nan, values)
    return np.require(values, requirements="A"), [name] if array.ndim == 1 else None


def like_input(signal: Signal, X: Any, names: Any) -> Any:
    """Return a signal's values in the kind of container of ``X``, and in its order."""
    X, values = in_memory(X), signal.axis.in_given_order(signal.values)
    if isinstance(X, pd.DataFrame):
        return pd.DataFrame(values, X.index, names)
    if isinstance(X, pd.Series):
        return pd.Series(values[:, 0], X.index, name=X.name)
    if is_instance(X, "polars", "DataFrame", "Series"):
        if is_frame(X):
            return type(X)(values, list(names), orient="row")
        return type(X)(X.name, values[:, 0])
    return values[:, 0] if signal.is_1d else values
