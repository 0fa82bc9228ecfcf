"""Positions from every kind of index, and from the keyword."""

import re
from dataclasses import replace
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from .._utils.typing import Array
from . import dates, misreads
from .blocks import Membership
from .libraries import in_memory, is_cftime, is_counted, is_instance
from .positions import Axis
from .sorting import Steps, by_block, by_position

# An index with a larger share of ties, such as the years of monthly rows, does not tell
# how far apart the rows are.
MOST_TIES = 1 / 3


def as_index(values: Any) -> pd.Index:
    """Return any column of labels as an index, with masked ones missing."""
    if isinstance(values := in_memory(values), pd.Series | pd.Index | list):
        return pd.Index(values)
    if isinstance(values, pd.api.extensions.ExtensionArray):
        return pd.Index(values)
    array = np.asarray(values)
    if array.dtype.kind == "T":  # NumPy's StringDType, which has no byte order
        array = array.astype(object)
    index = pd.Index(array.astype(array.dtype.newbyteorder("="), copy=False))
    if np.ma.is_masked(values):
        return index.astype(object).where(~np.ma.getmaskarray(values))
    return index


def plain_index(index: pd.Index) -> pd.Index:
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
    plain = plain_index(index)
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
    zone, name = dates.storable_zone(zone), index.name or None
    axis = Axis(len(index), values, None, zone, name, indexed)
    if not is_cftime(first := index[0]):
        return axis
    year = dates.YEARS.get(first.calendar, axis.year)
    return replace(axis, labels=index.to_numpy(copy=True), year=year)


def _labels(index: pd.Index) -> Array:
    """Return labels that a pickle can hold without pytz."""
    if isinstance(index, pd.DatetimeIndex) and index.tz is not None:
        zone = dates.storable_zone(index.tz)
        index = index.tz_convert(ZoneInfo(zone) if isinstance(zone, str) else zone)
    return index.to_numpy(copy=True)


def given_axis(positions: Any, members: Membership) -> Axis:
    """Check ``positions=``, and sort the rows by them."""
    if np.shape(positions := in_memory(positions)) != members.codes.shape:
        raise ValueError(
            f"positions has shape {np.shape(positions)}, but X has "
            f"{len(members.codes)} rows. Give one position per row."
        )
    axis = _as_axis(index := as_index(positions), indexed=False)
    if axis is None:
        raise misreads.unread_positions(index)
    zone = None
    if is_instance(positions, "polars", "Series"):  # which hands NumPy its times in UTC
        zone = getattr(positions.dtype, "time_zone", None)
    name = getattr(positions, "name", None) or None
    axis = replace(axis, timezone=axis.timezone or zone, name=name)
    return by_position(axis, members, Steps.of(axis.locate(), members))


def _position_level(index: pd.MultiIndex) -> int:
    """Return the last level, unless that has only names and another has times."""
    axes = [_as_axis(each, True) if len(each) else None for each in index.levels]
    timed = [
        k for k, axis in enumerate(axes) if axis and axis.locate().dtype.kind == "M"
    ]
    return timed[-1] if timed and axes[-1] is None else len(axes) - 1


def block_levels(index: pd.Index) -> list[pd.Index]:
    """Return the levels of a MultiIndex that do not hold the positions."""
    if index.nlevels == 1:
        return []
    level = _position_level(index)
    return [index.get_level_values(k) for k in range(index.nlevels) if k != level]


def index_axis(index: pd.Index, members: Membership) -> Axis:
    """Take an index, or one level of it, as positions, and sort the rows by them."""
    n_rows = len(index)
    if is_counted(index):
        return by_block(Axis(n_rows, indexed=True), members)
    is_nested = index.nlevels > 1
    level = index.get_level_values(_position_level(index) if is_nested else 0)
    if (axis := _as_axis(level, indexed=True)) is None:
        misreads.refuse_unread_index(level, members)
        return by_block(Axis(n_rows, labels=_labels(index)), members)
    steps = Steps.of(axis.locate(), members)
    if steps.falls and not is_nested:
        misreads.refuse_unsortable_index(level, axis.locate(), min(steps))
    if is_nested or not misreads.are_row_numbers(level, axis.locate()):
        axis = by_position(axis, members, steps)
    elif steps.falls and (steps.rises or not members.is_adjacent):
        return by_block(Axis(n_rows, labels=_labels(index)), members)
    else:
        axis = by_block(axis, members)
    if is_nested:
        if len(members.names) == 1:
            misreads.refuse_nested_series(index, _position_level(index), axis)
        return axis
    x = axis.locate()
    is_tied = x[1:] == x[:-1]
    is_tied[members.blocks(axis.order).bounds[1:-1] - 1] = False
    if np.count_nonzero(is_tied) <= MOST_TIES * n_rows:
        return replace(axis, ties_bind=False)
    misreads.refuse_shuffled_ties(min(steps))
    labelled = Axis(n_rows, labels=_labels(index))
    return labelled if axis.order is None else labelled.reordered(axis.order)
