"""Where the rows lie: sorted numbers or times, and labels for tables."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from .._utils.pickles import stored
from .._utils.typing import Array

DAY = np.timedelta64(1, "D")


@stored
@dataclass(frozen=True)
class Axis:
    """The rows of a signal, once they are sorted.

    ``positions`` are None where the rows are only numbered. They rise within each
    block, unless they are falling row labels. ``labels`` is what tables show instead of
    them. Times with a zone are kept in UTC. ``order`` has the caller's number for each
    row, and is None if no row has moved.
    """

    n_rows: int
    positions: Array | None = None
    labels: Array | None = None
    timezone: Any = None
    name: str | None = None
    indexed: bool = False
    order: Array | None = None
    ties_bind: bool = True  # whether rows at one position must share a segment
    year: float = 365.25  # in days; climate models have calendars of their own

    @property
    def was_sorted(self) -> bool:
        """Whether the caller's rows had positions, and had to be moved."""
        return self.order is not None and self.positions is not None

    def reordered(self, order: Array) -> "Axis":
        """Move the caller's rows, so that row i is their row ``order[i]``."""
        positions, labels = (
            None if each is None else each[order]
            for each in (self.positions, self.labels)
        )
        return replace(self, positions=positions, labels=labels, order=order)

    def in_given_order(self, array: Array) -> Array:
        """Put an array with an entry for each sorted row in the caller's order."""
        if self.order is None:
            return array
        given = np.empty_like(array)
        given[self.order] = array
        return given

    def given_cells(self, cells: Array) -> Array:
        """Return a list of (row, column) with the caller's row numbers, and sorted."""
        if self.order is None:
            return cells.copy()
        cells = np.column_stack([self.order[cells[:, 0]], cells[:, 1]])
        return cells[np.lexsort(cells.T[::-1])]

    def take(self, rows: slice | Array) -> "Axis":
        """Keep some rows, at the positions that they had."""
        positions = self.locate(rows)
        return replace(
            self, n_rows=len(positions), positions=positions, labels=None, order=None
        )

    def locate(self, rows: slice | Array = slice(None)) -> Array:
        """Return the positions of some rows."""
        if self.positions is not None:
            return self.positions[rows]
        if isinstance(rows, slice):
            return np.arange(*rows.indices(self.n_rows))
        return rows

    def elapsed(self) -> Array:
        """Return each row's distance from the first."""
        positions = self.locate()
        if positions.dtype.kind in "mM":
            return self._days.copy()
        return distance(positions, positions[0])

    # A seasonal fit asks for these dozens of times, and arithmetic on dates is slow.

    @cached_property
    def _days(self) -> Array:
        return distance(self.locate(), self.locate()[0])

    def on_local_clock(self) -> "Axis":
        """Return the times as a clock in their zone shows them."""
        return self if self.timezone is None else self._local

    @cached_property
    def _local(self) -> "Axis":
        times = pd.DatetimeIndex(self.locate(), tz="UTC").tz_convert(self.timezone)
        return Axis(self.n_rows, times.tz_localize(None).to_numpy())

    def label(self, rows: Array) -> Any:
        """Return what a table shows for some rows."""
        if self.labels is not None:
            return self.labels[rows]
        if self.timezone is None:
            return self.locate(rows)
        return pd.DatetimeIndex(self.locate(rows), tz="UTC").tz_convert(self.timezone)

    def between(self, rows: Array, later_rows: Array, shares: Array) -> Any:
        """Return the positions some shares of the way from rows to later ones."""
        if self.positions is not None and self.labels is not None:  # another calendar
            low, high = self.labels[rows], self.labels[later_rows]
            return low + (high - low) * shares.astype(object)
        low, high = self.locate(rows), self.locate(later_rows)
        if shares.any():
            if low.dtype.kind in "mM":
                finer = np.promote_types(low.dtype, f"{low.dtype.kind}8[us]")
                low, high = low.astype(finer), high.astype(finer)
            low = low + (high - low) * shares
        if self.timezone is None:
            return low
        zone = (
            ZoneInfo(self.timezone) if isinstance(self.timezone, str) else self.timezone
        )
        return pd.DatetimeIndex(low, tz="UTC").tz_convert(zone)


def distance(positions: Array, origin: Any) -> Array:
    """Return positions - origin as floats; times differ in days."""
    if positions.dtype.kind in "mM":
        # Nanoseconds overflow at 292 years, so long spans count whole days apart.
        days = f"{positions.dtype.kind}8[D]"
        whole, first = positions.astype(days), origin.astype(days)
        if np.abs(whole - first).max(initial=0 * DAY) < 100_000 * DAY:
            return (positions - origin) / DAY
        rest = (positions - whole) / DAY - (origin - first) / DAY
        return (whole - first) / DAY + rest
    if max(abs(float(positions.max(initial=0))), np.abs(origin * 1.0).max()) > 2**62:
        return positions * 1.0 - origin  # the integers' difference could wrap
    # Subtracting first keeps every digit of a timestamp in nanoseconds.
    return (positions - origin).astype(np.float64, copy=False)


def phase_of(steps: Array, length: Any, size: Any) -> Array:
    """Return which of ``size`` phases lies so many steps into a season of a length."""
    return np.rint(np.abs(steps) * (size / length)).astype(np.intp) % size
