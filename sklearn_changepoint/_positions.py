"""Where the rows lie: sorted numbers or times, and labels for tables."""

import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ._typing import Array


@dataclass(frozen=True)
class Axis:
    """The rows of a signal.

    ``positions`` is None where the rows are only numbered. ``labels`` holds an index
    that cannot serve as positions. Times with a zone are kept in UTC.
    """

    n_rows: int
    positions: Array | None = None
    labels: Array | None = None
    timezone: Any = None
    name: str | None = None
    indexed: bool = False

    def take(self, rows: slice | Array) -> "Axis":
        """Keep some rows, at the positions that they had."""
        positions = self.locate(rows)
        return replace(self, n_rows=len(positions), positions=positions, labels=None)

    def locate(self, rows: slice | Array = slice(None)) -> Array:
        """Return the positions of some rows."""
        if self.positions is not None:
            return self.positions[rows]
        if isinstance(rows, slice):
            return np.arange(*rows.indices(self.n_rows))
        return rows

    def label(self, rows: Array) -> Any:
        """Return what a table shows for some rows."""
        if self.labels is not None:
            return self.labels[rows]
        if self.timezone is None:
            return self.locate(rows)
        return pd.DatetimeIndex(self.locate(rows), tz="UTC").tz_convert(self.timezone)


def distance(positions: Array, origin: Any) -> Array:
    """Return positions - origin as floats; times differ in days."""
    # Subtracting first keeps every digit of a timestamp in nanoseconds.
    difference = positions - origin
    if difference.dtype.kind == "m":
        return difference / np.timedelta64(1, "D")
    return difference.astype(np.float64, copy=False)


def first_disorder(positions: Array) -> int | None:
    """Return the first row that lies before its predecessor."""
    falls = positions[1:] < positions[:-1]
    return int(falls.argmax()) + 1 if falls.any() else None


def _as_positions(index: pd.Index) -> tuple[Array | None, Any]:
    """Return a copy as numbers or times, with its zone; None if it is neither."""
    if isinstance(index, pd.MultiIndex) or index.hasnans:
        return None, None
    if index.dtype == object:
        dated = index.inferred_type in ("date", "datetime")
        index = pd.DatetimeIndex(index) if dated else index.infer_objects()
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    timezone = getattr(index, "tz", None)
    if timezone is not None:
        index = index.tz_convert(None)
    kind = index.dtype.kind
    if kind in "mM":
        return index.to_numpy(copy=True), timezone
    if kind in "iu" and index.max() < 2**63:
        return index.to_numpy(np.int64, copy=True), None
    if kind in "uf":
        values = index.to_numpy(np.float64, copy=True)
        return (values if np.isfinite(values).all() else None), None
    return None, None


def read_axis(X: Any, n_rows: int, positions: Any, *, in_order: bool = True) -> Axis:
    """Take ``positions`` if given, else the index of ``X``, else row numbers.

    ``in_order=False`` leaves the order of the positions to the caller.
    """
    if positions is not None:
        if np.shape(positions) != (n_rows,):
            raise ValueError(
                f"positions has shape {np.shape(positions)}, but X has {n_rows} "
                "rows. Give one position per row."
            )
        name = getattr(positions, "name", None) or None
        # polars hands its times to NumPy in UTC.
        zone = getattr(getattr(positions, "dtype", None), "time_zone", None)
        if not isinstance(positions, pd.Series | pd.Index | list):
            positions = np.asarray(positions)
        values, timezone = _as_positions(pd.Index(positions))
        if values is None:
            raise ValueError(
                "positions must be finite numbers or times, with none missing. Drop "
                "the rows without one, or convert text with pandas.to_datetime."
            )
        if in_order and (row := first_disorder(values)) is not None:
            raise ValueError(
                f"positions are not sorted: row {row} has {values[row]} after "
                f"{values[row - 1]}. Sort the rows by position, or use "
                "BlockwiseSegmenter if they restart in each block."
            )
        return Axis(n_rows, values, timezone=timezone or zone, name=name)
    if not isinstance(X, pd.Series | pd.DataFrame):
        return Axis(n_rows)
    index = X.index
    if index.dtype.kind in "iu" and index.equals(pd.RangeIndex(n_rows)):
        return Axis(n_rows, indexed=True)
    return index_axis(index, [slice(None)] if in_order else None)


def index_axis(index: pd.Index, runs: list[slice] | None) -> Axis:
    """Take the index as positions if it is sorted within each run of rows.

    With ``runs=None``, warn of nothing: the caller will ask again.
    """
    values, timezone = _as_positions(index)
    if values is not None:
        if all(first_disorder(values[own]) is None for own in runs or [slice(None)]):
            return Axis(len(index), values, None, timezone, index.name, indexed=True)
        # An unnamed index of numbers is usually just what sorting left behind.
        if runs and (index.name is not None or values.dtype.kind in "mM"):
            warnings.warn(
                "The index of X is not sorted, so its rows are taken in the order "
                "given, one unit apart. Call X.sort_index() first, or "
                "X.reset_index(drop=True) if that order is meant.",
                UserWarning,
                stacklevel=2,
            )
    return Axis(len(index), labels=index.to_numpy(copy=True))
