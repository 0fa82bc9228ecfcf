"""User input, checked once and turned into float64 values, weights and positions."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.utils import check_array

from ._positions import Axis, read_axis
from ._typing import Array

MAX_ROWS = 2**31 - 1024  # the search numbers rows with 32-bit integers
MAX_MAGNITUDE = 1e300  # differences of such values are still finite


@dataclass(frozen=True)
class Signal:
    """Checked input. ``values`` may be the user's own array: never write to it."""

    values: Array  # (n, p), with NaN for a missing cell
    axis: Axis
    names: Array
    has_gaps: bool
    weights: Array | None = None  # (n, 1) or (n, p), positive where observed
    covariates: Array | None = None  # (n, 1, q) or (n, p, q)
    is_1d: bool = False

    @classmethod
    def of(cls, values: Array, weights: Array | None = None) -> "Signal":
        """Wrap a 2-D array that the library computed itself."""
        n, p = values.shape
        return cls(values, Axis(n), np.arange(p), bool(np.isnan(values).any()), weights)

    @property
    def n_rows(self) -> int:
        return self.values.shape[0]

    @property
    def n_columns(self) -> int:
        return self.values.shape[1]

    @property
    def n_covariates(self) -> int:
        return 0 if self.covariates is None else self.covariates.shape[2]

    @property
    def cell_weights(self) -> Array:
        weights = 1.0 if self.weights is None else self.weights
        return np.broadcast_to(weights, self.values.shape)

    @cached_property
    def observed_rows(self) -> Array | None:
        """The rows with a value in some column; None if that is all of them."""
        if not self.has_gaps:
            return None
        rows = np.flatnonzero(~np.isnan(self.values).all(axis=1))
        return None if len(rows) == self.n_rows else rows

    @property
    def n_observed(self) -> int:
        return self.n_rows if self.observed_rows is None else len(self.observed_rows)

    @cached_property
    def column_counts(self) -> Array:
        if not self.has_gaps:
            return np.full(self.n_columns, self.n_rows)
        return self.n_rows - np.isnan(self.values).sum(axis=0)

    def with_values(self, values: Array) -> "Signal":
        """Swap in values that have the same gaps."""
        return replace(self, values=values)

    def take(
        self, rows: slice | Array = slice(None), columns: slice | Array = slice(None)
    ) -> "Signal":
        """Keep some rows and columns."""

        def cut(array: Array | None) -> Any:
            if array is None:
                return None
            return array[rows] if array.shape[1] == 1 else array[rows][:, columns]

        values = self.values[rows][:, columns]
        whole = isinstance(rows, slice) and len(values) == self.n_rows
        return Signal(
            values,
            self.axis if whole else self.axis.take(rows),
            self.names[columns],
            self.has_gaps and bool(np.isnan(values).any()),
            cut(self.weights),
            cut(self.covariates),
        )

    def locate_cell(self, wrong: Array) -> str:
        """Describe the first cell where ``wrong`` holds, for an error message."""
        row, column = np.unravel_index(wrong.argmax(), wrong.shape)
        name = self.names.tolist()[column]
        return f"{self.values[row, column]:g} in row {row} of column {name!r}"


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
    if dated or any(isinstance(cell, str | bytes) for cell in cells):
        raise ValueError(
            f"Column {name!r} of {what} holds {'times' if dated else 'text'}, not "
            "numbers. Drop it, convert it, or make it the index."
        )
    return cells.astype(np.float64)


def _read_table(X: Any, what: str) -> tuple[Array, list[Any] | None]:
    """Return float64 values in the shape of ``X``, and its column names."""
    if X is None or sparse.issparse(X):
        given = "None" if X is None else "sparse: convert it with .toarray()"
        raise TypeError(f"{what} must be a dense array or a table, but is {given}.")
    if hasattr(type(X), "collect"):
        raise TypeError(f"{what} is a lazy table. Call .collect() on it first.")
    if hasattr(X, "columns") and np.ndim(X) == 2:
        names = list(X.columns)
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
    name = 0 if name is None or name == "" else name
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


def weight_blur(weights: Array) -> float:
    """Return the rounding error of the weights' sum, over a lowish weight."""
    used = weights[weights > 0]
    if not len(used):
        return 0.0
    lowish = np.quantile(used[:: len(used) // 1000 + 1], 0.25, method="lower")
    return float(np.spacing(weights.sum(axis=0).max())) / float(lowish)


def _read_weights(sample_weight: Any, n_rows: int) -> Array:
    weights = _read_table(sample_weight, "sample_weight")[0]
    if weights.ndim == 0:
        weights = np.full(n_rows, weights)
    if weights.shape != (n_rows,):
        raise ValueError(
            f"sample_weight has shape {weights.shape}, but X has {n_rows} rows. "
            "Give one weight per row."
        )
    wrong = ~(np.isfinite(weights) & (weights >= 0))
    if wrong.any():
        raise ValueError(
            f"sample_weight is {weights[wrong][0]} in row {wrong.argmax()}. Weights "
            "must be finite and not negative; 0 leaves a row out."
        )
    if not weights.any():
        raise ValueError("Every sample_weight is zero. Give some row a weight.")
    if not weight_blur(weights) < 1e-4:
        raise ValueError(
            f"sample_weight is {weights.max():g} in row {weights.argmax()}, too far "
            "above the other weights to segment exactly. Lower it, or set the "
            "negligible ones to 0."
        )
    return weights[:, None]


def _read_covariates(covariates: Any, n_rows: int, n_columns: int) -> Array:
    array, names = _read_table(covariates, "covariates")
    shape = array.shape
    if array.ndim in (1, 2) and array.size:
        array = array.reshape(len(array), 1, -1)
    if array.shape[:-1] not in ((n_rows, 1), (n_rows, n_columns)) or not array.size:
        raise ValueError(
            f"covariates has shape {shape}, but X has {n_rows} rows and {n_columns} "
            f"column(s). Give ({n_rows}, q) or ({n_rows}, {n_columns}, q)."
        )
    if (wrong := np.abs(array) > 1e150).any():
        row, _, column = np.argwhere(wrong)[0].tolist()
        raise ValueError(
            f"covariates holds infinity or a value beyond 1e150 in row {row} of "
            f"column {names[column] if names else column!r}. Replace it with NaN."
        )
    return array


def read_signal(
    X: Any,
    *,
    positions: Any = None,
    sample_weight: Any = None,
    covariates: Any = None,
    in_order: bool = True,
) -> Signal:
    """Check ``X`` and what comes with it.

    A cell with no weight, or with a covariate missing, becomes a missing cell.
    """
    if getattr(X, "shape", None) and X.shape[0] > MAX_ROWS:
        raise ValueError(
            f"X has {X.shape[0]:,} rows and the limit is {MAX_ROWS:,}. Average "
            "neighbouring rows, or segment it in parts."
        )
    values, names = _read_table(X, "X")
    is_1d = values.ndim == 1
    if is_1d:
        values = values[:, None]
    if values.ndim != 2:
        raise ValueError(
            f"X has {values.ndim} dimensions. Give one series, or a table with a "
            "row per position and a column per series."
        )
    if not values.size:
        check_array(values, input_name="X")  # raises in scikit-learn's words
    n_rows, n_columns = values.shape
    low, high = values.min(), values.max()
    signal = Signal(
        values,
        read_axis(X, n_rows, positions, in_order=in_order),
        np.arange(n_columns)
        if names is None
        else pd.Index(names, tupleize_cols=False).to_numpy(),
        bool(np.isnan(low)),
        is_1d=is_1d,
    )
    if signal.has_gaps:
        low, high = np.fmin.reduce(values, None), np.fmax.reduce(values, None)
    if max(-low, high) > MAX_MAGNITUDE:
        raise ValueError(
            "X holds infinity or a value beyond 1e300: "
            f"{signal.locate_cell(np.abs(values) > MAX_MAGNITUDE)}. Replace it with "
            "NaN to mark it as missing."
        )
    unusable = np.zeros((1, 1), dtype=bool)
    if sample_weight is not None:
        weights = _read_weights(sample_weight, n_rows)
        unusable = weights == 0
        signal = replace(signal, weights=weights)
    if covariates is not None:
        covariates = _read_covariates(covariates, n_rows, n_columns)
        unusable = unusable | np.isnan(covariates).any(axis=2)
        signal = replace(signal, covariates=np.nan_to_num(covariates))
    if unusable.any():
        signal = replace(
            signal, values=np.where(unusable, np.nan, values), has_gaps=True
        )
    return signal


def require_counts(signal: Signal) -> None:
    """Refuse values that a Poisson model cannot have produced."""
    if (wrong := signal.values < 0).any():
        raise ValueError(
            f"Counts cannot be negative, but X holds {signal.locate_cell(wrong)}. "
            "Mark it as missing with NaN, or use a model for continuous data."
        )
