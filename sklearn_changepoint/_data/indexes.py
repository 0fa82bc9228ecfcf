"""Positions from every kind of index, and from the keyword."""

import re
from dataclasses import replace
from datetime import datetime, timezone
from typing import Any

import numpy as np
import pandas as pd

from .._utils.messages import warn
from .blocks import HOW_TO_SORT, Blocks
from .positions import Axis, direction, first_disorder

_ISO_DATE = re.compile(r"\d{4}-\d\d(-\d\d([T ]\d\d.*)?)?$")


def as_index(values: Any) -> pd.Index:
    """Return any column of labels as an index, with masked ones missing."""
    if isinstance(values, pd.Series | pd.Index | list):
        return pd.Index(values)
    array = np.asarray(values)
    index = pd.Index(array.astype(array.dtype.newbyteorder("="), copy=False))
    if np.ma.is_masked(values):
        return index.astype(object).where(~np.ma.getmaskarray(values))
    return index


def _read_times(index: pd.Index) -> pd.Index:
    """Convert dates, or ISO text; an index that is neither comes back as it is."""
    try:
        times = [
            datetime.fromisoformat(label + "-01" * (len(label) == 7))
            if isinstance(label, str)
            else label
            for label in index.map(_without_z).tolist()
        ]
    except ValueError:
        return index
    zones = {getattr(time, "tzinfo", None) for time in times}
    if zones == {None}:
        # NumPy reaches the years that nanoseconds cannot.
        return pd.Index(np.array(times, "M8[us]"))
    if None in zones:
        return index
    zone = zones.pop() if len(zones) == 1 else timezone.utc
    return pd.to_datetime(times, utc=True).tz_convert(zone)


def _without_z(label: Any) -> Any:
    """Spell UTC as Python 3.10 can read it."""
    return label.replace("Z", "+00:00") if isinstance(label, str) else label


def _plain_index(index: pd.Index) -> pd.Index:
    """Unwrap the types that hold numbers or times under another name."""
    if isinstance(index, pd.CategoricalIndex):
        index = index.categories.take(index.codes)
    if isinstance(index.dtype, pd.ArrowDtype) and index.dtype.kind in "mM":
        index = pd.Index(index.array.__arrow_array__().to_pandas(date_as_object=False))
    if isinstance(index, pd.PeriodIndex):
        return (
            _read_times(index.strftime("%Y-%m-%d"))
            if _is_early(index)
            else index.to_timestamp()
        )
    if index.dtype.kind not in "OU":
        return index
    first = index[0]
    if hasattr(first, "calendar"):  # cftime's calendars have days of their own
        origin = (
            type(first)(2000, 1, 1)
            if type(first).__name__ != "datetime"
            else (type(first)(2000, 1, 1, calendar=first.calendar))
        )
        return pd.Index(np.array([time - origin for time in index], "m8[us]"))
    kind = pd.api.types.infer_dtype(index)
    if kind in ("date", "datetime") or (kind == "string" and _ISO_DATE.match(first)):
        return _read_times(pd.Index(index.tolist(), dtype=object))
    return index.infer_objects()


def _is_early(periods: pd.PeriodIndex) -> bool:
    """Tell whether nanoseconds, which pandas 2 would choose, cannot hold them."""
    return not 1677 < periods.year.min() <= periods.year.max() < 2262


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
    labels = index.to_numpy(copy=True) if hasattr(index[0], "calendar") else None
    return Axis(len(index), values, labels, zone, index.name or None, indexed)


def given_axis(positions: Any, n_rows: int, blocks: Blocks | None) -> Axis:
    """Check ``positions=``: numbers that rise or fall, or times that rise."""
    if np.shape(positions) != (n_rows,):
        raise ValueError(
            f"positions has shape {np.shape(positions)}, but X has {n_rows} "
            "rows. Give one position per row."
        )
    axis = _as_axis(as_index(positions), indexed=False)
    if axis is None:
        raise ValueError(
            "positions must be finite numbers or times, with none missing or masked. "
            "Drop the rows without one, or convert text with pandas.to_datetime."
        )
    values, runs = axis.locate(), blocks.slices if blocks else [slice(0, n_rows)]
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
    # polars hands its times to NumPy in UTC.
    zone = getattr(getattr(positions, "dtype", None), "time_zone", None)
    name = getattr(positions, "name", None) or None
    return replace(axis, timezone=axis.timezone or zone, name=name)


def index_axis(index: pd.Index, blocks: Blocks | None) -> Axis:
    """Take an index, or its last level, as positions if it is sorted in each block."""
    n_rows, last = len(index), index.get_level_values(index.nlevels - 1)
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
    return Axis(n_rows, labels=index.to_numpy(copy=True))
