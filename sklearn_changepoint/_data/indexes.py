"""Positions from every kind of index, and from the keyword."""

import re
from dataclasses import replace
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from .._utils.messages import warn
from .._utils.typing import Array
from . import dates
from .blocks import HOW_TO_SORT, Blocks
from .libraries import in_memory, is_cftime, is_instance
from .positions import Axis, direction, first_disorder


def as_index(values: Any) -> pd.Index:
    """Return any column of labels as an index, with masked ones missing."""
    if isinstance(values := in_memory(values), pd.Series | pd.Index | list):
        return pd.Index(values)
    array = np.asarray(values)
    index = pd.Index(array.astype(array.dtype.newbyteorder("="), copy=False))
    if np.ma.is_masked(values):
        return index.astype(object).where(~np.ma.getmaskarray(values))
    return index


def _plain_index(index: pd.Index) -> pd.Index:
    """Unwrap the types that hold numbers or times under another name."""
    if isinstance(index, pd.CategoricalIndex):
        index = index.categories.take(index.codes)
    if isinstance(index.dtype, pd.ArrowDtype) and index.dtype.kind in "mM":
        index = pd.Index(index.array.__arrow_array__().to_pandas(date_as_object=False))
    if isinstance(index, pd.PeriodIndex):
        return dates.starts_of(index)
    if index.dtype.kind not in "OU":
        return index
    if is_cftime(first := index[0]):  # its calendars have days of their own
        origin = first.replace(
            year=2000, month=1, day=1, hour=0, minute=0, second=0, microsecond=0
        )
        return pd.Index(np.array([time - origin for time in index], "m8[us]"))
    kind, times = pd.api.types.infer_dtype(index), None
    if kind in ("date", "datetime"):
        times = dates.from_objects(index)
    elif kind == "string" and re.match(dates.ISO_DATE, first.strip()):
        times = dates.parse_iso(index)
    return index.infer_objects() if times is None else times


def _as_axis(index: pd.Index, indexed: bool) -> Axis | None:
    """Return a copy as numbers or times, in any order; None if it is neither."""
    if index.hasnans:
        return None
    plain = _plain_index(index)
    zone = getattr(plain, "tz", None)
    if zone is not None:
        plain = plain.tz_convert(None)
    kind = plain.dtype.kind
    if kind in "mM":
        values = plain.to_numpy(copy=True)
    elif kind in "iu" and plain.max() < 2**63:
        values = plain.to_numpy(np.int64, copy=True)
    elif (
        kind not in "uf"
        or not np.isfinite(values := plain.to_numpy(np.float64, copy=True)).all()
    ):
        return None
    labels = index.to_numpy(copy=True) if is_cftime(index[0]) else None
    return Axis(
        len(index),
        values,
        labels,
        dates.storable_zone(zone),
        index.name or None,
        indexed,
    )


def _shown(index: pd.Index, row: int) -> str:
    return repr(index[row : row + 1].tolist()[0])


def _warn_of_unread_labels(index: pd.Index) -> None:
    """Say so if an index is nearly positions, or is dates that do not rise."""
    if (row := dates.first_stranger(index)) is not None:
        warn(
            f"Row {row} of the index of X has {_shown(index, row)}, which cannot be "
            "read as a date or a number. So the rows are taken one unit apart, and "
            "that one as data. Drop it if it is a total or is empty, or convert the "
            "index with pandas.to_datetime."
        )
    elif (row := dates.first_falling(index)) is not None:
        warn(
            f"The index of X holds dates as text, and they fall: row {row} has "
            f"{_shown(index, row)} after {_shown(index, row - 1)}. The rows are "
            "taken as given. Convert it with pandas.to_datetime and its format=, and "
            "call X.sort_index()."
        )


def _labels(index: pd.Index) -> Array:
    """Return labels that a pickle can hold without pytz."""
    if isinstance(index, pd.DatetimeIndex) and index.tz is not None:
        zone = dates.storable_zone(index.tz)
        index = index.tz_convert(ZoneInfo(zone) if isinstance(zone, str) else zone)
    return index.to_numpy(copy=True)


def given_axis(positions: Any, n_rows: int, blocks: Blocks | None) -> Axis:
    """Check ``positions=``: numbers that rise or fall, or times that rise."""
    if np.shape(positions := in_memory(positions)) != (n_rows,):
        raise ValueError(
            f"positions has shape {np.shape(positions)}, but X has {n_rows} "
            "rows. Give one position per row."
        )
    axis = _as_axis(index := as_index(positions), indexed=False)
    if axis is None:
        row: Any = dates.first_stranger(index) or 0
        if index.dtype.kind == "f":
            row = int(np.isfinite(index.to_numpy(float, na_value=np.nan)).argmin())
        raise ValueError(
            "positions must be finite numbers or times, with none missing or masked, "
            f"but row {row} has {_shown(index, row)}. Drop the rows without one, or "
            "convert text with pandas.to_datetime and its format=."
        )
    values = axis.locate()
    runs = blocks.slices if blocks else [slice(0, n_rows)]
    if direction(values, runs) not in ((1,) if values.dtype.kind == "M" else (1, -1)):
        for k, run in enumerate(runs):
            if (row := first_disorder(values[run])) is None:
                continue
            if blocks is None:
                raise ValueError(
                    f"positions are not sorted: row {row} has {values[row]} after "
                    f"{values[row - 1]}. Sort the rows by position, or use "
                    "BlockwiseSegmenter if they restart in each block."
                )
            advice = "Pass blocks= if they restart in each chromosome. "
            raise ValueError(
                f"The positions in block {blocks.names.tolist()[k]!r} are out of order "
                f"at row {run.start + row}. {advice * (len(runs) == 1)}{HOW_TO_SORT}"
            )
    zone = None
    if is_instance(positions, "polars", "Series"):  # which hands NumPy its times in UTC
        zone = getattr(positions.dtype, "time_zone", None)
    name = getattr(positions, "name", None) or None
    return replace(axis, timezone=axis.timezone or zone, name=name)


def index_axis(index: pd.Index, blocks: Blocks | None) -> Axis:
    """Take an index, or its last level, as positions if it is sorted in each block."""
    n_rows = len(index)
    last = index.get_level_values(index.nlevels - 1)
    if index.dtype.kind in "iu" and index.equals(pd.RangeIndex(n_rows)):
        return Axis(n_rows, indexed=True)
    axis, complaint = _as_axis(last, indexed=True), None
    if axis is not None:
        order = direction(axis.locate(), blocks.slices if blocks else [slice(None)])
        dated = axis.locate().dtype.kind == "M"
        if order == -1 and dated:
            complaint = "runs from the newest to the oldest, and is segmented so"
        elif not order and index.nlevels > 1:
            warn(
                f"The last level of X's MultiIndex, {last.name!r}, restarts, so the "
                "rows are taken one unit apart. If it restarts in each chromosome or "
                f"other block, use BlockwiseSegmenter with blocks={index.names[0]!r}; "
                "otherwise give positions=.",
            )
        elif not order and (dated or index.name is not None):
            # An unnamed index of numbers is usually just what sorting left behind.
            complaint = "is not sorted, so its rows are taken as given, one unit apart"
        if complaint:
            warn(
                f"The index of X {complaint}. Call X.sort_index() first, or "
                "X.reset_index(drop=True) if that order is meant.",
            )
        if order:
            return axis
    else:
        _warn_of_unread_labels(last)
    return Axis(n_rows, labels=_labels(index))
