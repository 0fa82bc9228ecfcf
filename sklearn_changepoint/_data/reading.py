"""From ``X`` and its keywords to a Signal."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils import check_array

from .._kernels.moments.compiled import largest_size
from .._utils.tasks import CELLS_PER_THREAD, in_parts
from .._utils.typing import Array
from .blocks import Blocks, Membership
from .design import read_design
from .indexes import as_index, block_levels, given_axis, index_axis
from .libraries import coordinates_of, in_memory, is_lazy
from .misreads import refuse_wrong_separator, separator_advice
from .positions import Axis
from .signal import Signal, weight_blur
from .sorting import by_block
from .tables import is_frame, read_table, with_quiet_nans

MAX_ROWS = 2**31 - 1024  # the search numbers rows with 32-bit integers
MAX_MAGNITUDE = 1e300  # differences of such values are still finite


def names_in(value: Any) -> list[str]:
    """Return the names of the columns that a keyword's value stands for, if any."""
    names = value if isinstance(value, list | tuple | pd.Index) else [value]
    return list(names) if all(isinstance(name, str) for name in names) else []


def columns_named(keyword: str, value: Any, known: Collection[Any]) -> list[str]:
    """Return the columns that a keyword names, in a table whose columns are ``known``.

    A list of text is otherwise a label for each row, except as covariates.
    """
    if isinstance(value, str) or keyword == "covariates":
        return names_in(value)
    if keyword != "blocks" or not isinstance(value, list | tuple | pd.Index):
        return []
    names = names_in(value) if len(value) <= len(known) + 1 else []
    is_list = len(set(names)) == len(names) and any(name in known for name in names)
    return names if is_list else []


def has_columns(X: Any, names: Any) -> bool:
    """Tell whether a table has some columns, levels or coordinates."""
    table = in_memory(X)
    known = [*coordinates_of(X), *(table.columns if is_frame(table) else [])]
    known += table.index.names if isinstance(table, pd.Series | pd.DataFrame) else []
    return all(name in known for name in names_in(names))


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
        arrays_named = []
        for name in columns_named(keyword, value, [*columns, *levels]):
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
            inputs[keyword] = arrays_named if keyword == "blocks" else arrays_named[0]
            taken.update(names_in(value))
            if keyword == "covariates":
                arrays = {column.name: np.asarray(column) for column in arrays_named}
                inputs[keyword] = pd.DataFrame(arrays)
    if gone := [name for name in columns if name in taken]:
        X = X.drop(columns=gone) if isinstance(X, pd.DataFrame) else X.drop(gone)
    return X, named


def _block_columns(blocks: Any) -> list[Any]:
    """Split ``blocks=`` into its columns of labels."""
    if isinstance(blocks := in_memory(blocks), pd.DataFrame):
        return [column for _, column in blocks.items()]
    if is_frame(blocks):
        return [blocks[name] for name in blocks.columns]
    if isinstance(blocks, pd.MultiIndex):
        return [blocks.get_level_values(k) for k in range(blocks.nlevels)]
    if isinstance(blocks, list | tuple) and blocks and hasattr(blocks[0], "__array__"):
        return list(blocks) if np.ndim(blocks[0]) else [list(blocks)]
    if not hasattr(blocks, "shape"):
        blocks = np.asarray(blocks, object) if np.ndim(blocks) == 2 else blocks
    return list(blocks.T) if np.ndim(blocks) == 2 else [blocks]


def _read_blocks(blocks: Any, X: Any, n_rows: int) -> Membership:
    if blocks is None:
        levels = (
            block_levels(X.index) if isinstance(X, pd.Series | pd.DataFrame) else []
        )
        return Membership.of(levels) if levels else Membership.whole(n_rows)
    columns = _block_columns(blocks)
    if shapes := {np.shape(column) for column in columns or [[]]} - {(n_rows,)}:
        raise ValueError(
            f"blocks has shape {shapes.pop()}, but X has {n_rows} rows. Give the "
            "label of each row's block, or the names of columns of X."
        )
    return Membership.of([as_index(column) for column in columns])


def read_weights(sample_weight: Any, n_rows: int) -> Array:
    """Check the weights of so many rows, and return them as a column."""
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


def read_values(X: Any) -> Signal:
    """Read the cells and the names of a table, whose rows stay as they are."""
    if getattr(X, "shape", None) and X.shape[0] > MAX_ROWS:
        raise ValueError(
            f"X has {X.shape[0]:,} rows and the limit is {MAX_ROWS:,}. Average "
            "neighbouring rows, or segment it in parts."
        )
    values, names = X, None
    is_plain = type(X) is np.ndarray and X.dtype == np.float64 and X.flags.aligned
    if not is_plain:
        refuse_wrong_separator(X)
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
    if has_gaps and is_plain:
        values = with_quiet_nans(values)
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
    """Check ``X`` with the keywords of ``fit``, and sort its rows.

    A cell with no weight, or with a covariate missing, becomes a missing cell. The
    signal has blocks if that keyword is present, even as None. ``axis`` overrides the
    positions and the order, and ``remembered`` has the columns that an earlier call
    named.
    """
    if isinstance(X, Signal):
        return X
    has_keywords = (
        remembered or "blocks" in inputs or any(v is not None for v in inputs.values())
    )
    if type(X) is np.ndarray and axis is None and not has_keywords:
        return read_values(X)
    remembered = remembered or {}
    lazy = {k: in_memory(v) for k, v in inputs.items() if v is not None and is_lazy(v)}
    inputs = dict.fromkeys(remembered) | inputs | lazy
    X, named = _split_table(X, inputs, remembered)
    # The keywords are read in the caller's order, so that errors name the caller's
    # rows.
    signal = _with_cell_inputs(read_values(X), inputs)
    blocks = None
    if axis is None:
        axis, blocks = _sorted_rows(X, signal.n_rows, inputs)
    if axis.order is not None and axis.n_rows == signal.n_rows:
        signal = replace(signal.take(axis.order), is_1d=signal.is_1d)
    return replace(signal, axis=axis, blocks=blocks, named_columns=named)


def order_of_rows(
    X: Any, n_rows: int, remembered: Mapping[str, Any], **inputs: Any
) -> Array | None:
    """Return the order in which ``read_signal`` takes the rows; None if as they are."""
    inputs = dict.fromkeys(remembered) | inputs
    X = _split_table(X, inputs, remembered)[0]
    return _sorted_rows(X, n_rows, inputs)[0].order


def _sorted_rows(
    X: Any, n_rows: int, inputs: Mapping[str, Any]
) -> tuple[Axis, Blocks | None]:
    """Return the positions and the order of the rows, and their blocks if asked for."""
    has_blocks = "blocks" in inputs
    members = (
        _read_blocks(inputs["blocks"], X, n_rows)
        if has_blocks
        else Membership.whole(n_rows)
    )
    if inputs.get("positions") is not None:
        axis = given_axis(inputs["positions"], members)
    elif isinstance(X, pd.Series | pd.DataFrame):
        axis = index_axis(X.index, members)
    else:
        axis = by_block(Axis(n_rows), members)
    return axis, members.blocks(axis.order) if has_blocks else None


def _with_cell_inputs(signal: Signal, inputs: Mapping[str, Any]) -> Signal:
    """Add the weights, the covariates and the design."""
    n_rows = signal.n_rows
    unusable = np.zeros((1, 1), dtype=bool)
    if inputs.get("sample_weight") is not None:
        weights = read_weights(inputs["sample_weight"], n_rows)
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
