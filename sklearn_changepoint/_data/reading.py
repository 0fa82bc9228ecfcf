"""From ``X`` and its keywords to a Signal."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils import check_array

from .._kernels.moments.compiled import largest_size
from .._utils.messages import warn
from .._utils.tasks import CELLS_PER_THREAD, in_parts
from .._utils.typing import Array
from .blocks import Blocks
from .design import read_design
from .indexes import as_index, given_axis, index_axis
from .libraries import coordinates_of, in_memory, is_lazy
from .positions import Axis, first_disorder
from .signal import Signal, weight_blur
from .tables import is_frame, read_table
from .text import separator_advice

MAX_ROWS = 2**31 - 1024  # the search numbers rows with 32-bit integers
TIME_NAMES = "date|time|day|month|year"
MAX_MAGNITUDE = 1e300  # differences of such values are still finite


def names_in(value: Any) -> list[str]:
    """Return the names of the columns that a keyword's value stands for, if any."""
    names = value if isinstance(value, list | tuple | pd.Index) else [value]
    return list(names) if all(isinstance(name, str) for name in names) else []


def _split_table(
    X: Any, inputs: dict[str, Any], remembered: Mapping[str, Any]
) -> tuple[Any, dict[str, Any]]:
    """Move the columns that keywords name from ``X`` into ``inputs``."""
    if not remembered and all(value is None for value in inputs.values()):
        return in_memory(X), {}
    levels, X = coordinates_of(X), in_memory(X)
    columns = list(X.columns) if is_frame(X) else []
    if isinstance(X, pd.Series | pd.DataFrame):
        for level, name in enumerate(X.index.names):
            levels[name] = X.index.get_level_values(level)
    named, taken = {}, set()
    for keyword, value in inputs.items():
        known = names_in(remembered.get(keyword))
        taken.update(known)
        if value is None and known and all(n in columns or n in levels for n in known):
            value = remembered[keyword]
        # A list of text is labels, but for covariates, which can only be numbers.
        if not (keyword == "covariates" or isinstance(value, str)):
            continue
        arrays_named = []
        for name in names_in(value):
            if columns.count(name) == 1:
                arrays_named.append(X[name])
            elif name in levels and name not in columns:
                arrays_named.append(levels[name])
            else:
                advice = separator_advice(*columns) or "Give a frame that has it."
                raise ValueError(
                    f"{keyword}={value!r} must name one column of X, whose columns are "
                    f"{columns[:20]}. {advice}"
                )
        if arrays_named:
            named[keyword] = list(value) if isinstance(value, pd.Index) else value
            inputs[keyword] = arrays_named[0]
            taken.update(names_in(value))
            if keyword == "covariates":
                arrays = {column.name: np.asarray(column) for column in arrays_named}
                inputs[keyword] = pd.DataFrame(arrays)
    if gone := [name for name in columns if name in taken]:
        X = X.drop(columns=gone) if isinstance(X, pd.DataFrame) else X.drop(gone)
    return X, named


def _check_separator(X: Any) -> None:
    """Refuse a file that was split at the wrong character, leaving no real column."""
    if not isinstance(X, pd.DataFrame) or not len(X):
        return
    if not (advice := separator_advice(*X.index.names, *X.columns)):
        return
    first = X.index[0] if isinstance(X.index[0], tuple) else [X.index[0]]
    if not X.shape[1] or separator_advice(*first):
        raise ValueError(f"X has its numbers in its index, as text. {advice}")
    # pandas reads "2020-01-01;10,25" as ten o'clock on that day, and a value of 25.
    is_timed = isinstance(X.index, pd.DatetimeIndex) and X.index.name is None
    if is_timed and X.shape[1] == 1 and X.dtypes.iloc[0].kind == "i":
        warn(f"X may hold only the decimals of its numbers. {advice}")


def _check_last_column(X: pd.DataFrame, signal: Signal) -> None:
    """Warn of the empty column that a separator at the end of each line leaves."""
    name = X.columns[-1]
    if signal.column_counts[-1] or not isinstance(name, str):
        return
    if re.fullmatch(r"Unnamed: \d+", name):
        warn(
            f"Column {name!r} of X is empty, as if each line of the file ended with a "
            'separator. Drop it with X.dropna(axis=1, how="all").'
        )
    elif (
        X.index.name is None
        and (
            isinstance(X.index[0], str)
            or re.search(TIME_NAMES, str(X.columns[0]), re.I)
        )
        and not isinstance(X.index, pd.RangeIndex)
    ):
        warn(
            f"Column {name!r} of X is empty. If the file's rows end with a separator "
            "and its header does not, the names have moved by one column: read it "
            "with index_col=False. Otherwise drop the column."
        )


def _read_blocks(blocks: Any, X: Any, n_rows: int) -> Blocks:
    if blocks is None and getattr(getattr(X, "index", None), "nlevels", 1) == 2:
        blocks = X.index.get_level_values(0)  # (chromosome, position)
        if first_disorder(pd.factorize(blocks)[0]) is not None:
            blocks = None
    if blocks is None:
        return Blocks.whole(n_rows)
    if np.shape(blocks) != (n_rows,):
        raise ValueError(
            f"blocks has shape {np.shape(blocks)}, but X has {n_rows} rows. Give the "
            "label of each row's block."
        )
    return Blocks.of(as_index(blocks))


def _read_weights(sample_weight: Any, n_rows: int) -> Array:
    weights = read_table(sample_weight, "sample_weight")[0]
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
    # Beyond this, the rounding of the running sum swamps a light row's weight.
    if not weight_blur(weights) < 1e-4:
        raise ValueError(
            f"sample_weight is {weights.max():g} in row {weights.argmax()}, too far "
            "above the other weights to segment exactly. Lower it, or set the "
            "negligible ones to 0."
        )
    return weights[:, None]


def _read_covariates(covariates: Any, n_rows: int, n_columns: int) -> tuple[Array, Any]:
    array, names = read_table(covariates, "covariates")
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
    return array, tuple(names or ())


def _read_values(X: Any) -> Signal:
    if getattr(X, "shape", None) and X.shape[0] > MAX_ROWS:
        raise ValueError(
            f"X has {X.shape[0]:,} rows and the limit is {MAX_ROWS:,}. Average "
            "neighbouring rows, or segment it in parts."
        )
    values, names = X, None
    if not (type(X) is np.ndarray and X.dtype == np.float64 and X.flags.aligned):
        _check_separator(X)
        values, names = read_table(X, "X")
    is_1d = values.ndim == 1
    if is_1d:
        values = values[:, None]
    if values.ndim != 2:
        raise ValueError(
            f"X has {values.ndim} dimensions. Give one series, or a table with a "
            "row per position and a column per series."
        )
    if not values.size:
        if names == [] and len(values):
            raise ValueError(
                "X has 0 feature(s): no column is left as a series. If it was read "
                'from a file, check the separator, such as sep=";".'
            )
        check_array(values, input_name="X")  # raises in scikit-learn's words
    n_rows, n_columns = values.shape
    if values.size < 2 * CELLS_PER_THREAD:
        largest, has_gaps = largest_size(values)
    else:
        parts = in_parts(lambda at: largest_size(values[at]), n_rows, values.size // 4)
        largest, has_gaps = map(max, zip(*parts, strict=True))
    if names is None or (names == [0] and type(names[0]) is int):
        labels = np.arange(n_columns)
    else:
        labels = pd.Index(names, tupleize_cols=False).to_numpy()
    signal = Signal(values, Axis(n_rows), labels, has_gaps, is_1d=is_1d)
    if largest > MAX_MAGNITUDE:
        raise ValueError(
            "X holds infinity or a value beyond 1e300: "
            f"{signal.locate_cell(np.abs(values) > MAX_MAGNITUDE)}. Replace it with "
            "NaN to mark it as missing."
        )
    return signal


def read_signal(
    X: Any,
    *,
    axis: Axis | None = None,
    remembered: Mapping[str, Any] | None = None,
    **inputs: Any,
) -> Signal:
    """Check ``X`` with the keywords of ``fit``.

    A cell with no weight, or with a covariate missing, becomes a missing cell. The
    signal has blocks if that keyword is present, even as None. ``axis`` overrides the
    positions, and ``remembered`` has the columns that an earlier call named.
    """
    if isinstance(X, Signal):
        return X
    has_keywords = (
        remembered or "blocks" in inputs or any(v is not None for v in inputs.values())
    )
    if type(X) is np.ndarray and axis is None and not has_keywords:
        return _read_values(X)
    remembered = remembered or {}
    lazy = {k: in_memory(v) for k, v in inputs.items() if v is not None and is_lazy(v)}
    inputs = dict.fromkeys(remembered) | inputs | lazy
    X, named = _split_table(X, inputs, remembered)
    signal = _read_values(X)
    n_rows, blocks = signal.n_rows, None
    if "blocks" in inputs:
        blocks = _read_blocks(inputs["blocks"], X, n_rows)
    if axis is None and inputs.get("positions") is not None:
        axis = given_axis(inputs["positions"], n_rows, blocks)
    elif axis is None and isinstance(X, pd.Series | pd.DataFrame):
        axis = index_axis(X.index, blocks)
    if isinstance(X, pd.DataFrame) and signal.has_gaps:
        _check_last_column(X, signal)
    signal = replace(
        signal, axis=axis or signal.axis, blocks=blocks, named_columns=named
    )
    unusable = np.zeros((1, 1), dtype=bool)
    if inputs.get("sample_weight") is not None:
        weights = _read_weights(inputs["sample_weight"], n_rows)
        unusable = weights == 0
        signal = replace(signal, weights=weights)
    if inputs.get("covariates") is not None:
        covariates, labels = _read_covariates(
            inputs["covariates"], n_rows, signal.n_columns
        )
        unusable = unusable | np.isnan(covariates).any(axis=2)
        signal = replace(
            signal, covariates=np.nan_to_num(covariates), covariate_names=labels
        )
    signal = signal.without(unusable) if unusable.any() else signal
    if (design := inputs.get("random_design")) is not None:
        signal = replace(signal, design=read_design(design, signal.values))
    return signal
