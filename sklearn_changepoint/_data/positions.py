"""Where the rows lie: sorted numbers or times, and labels for tables."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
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
    """The rows of a signal.

    ``positions`` rise or fall, and are None where the rows are only numbered.
    ``labels`` is what tables show instead of them. Times with a zone are kept in UTC.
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

    def elapsed(self) -> Array:
        """Return each row's distance from the first."""
        positions = self.locate()
        return distance(positions, positions[0])

    def on_local_clock(self) -> "Axis":
        """Return the times as a clock in their zone shows them."""
        if self.timezone is None:
            return self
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


def first_disorder(positions: Array) -> int | None:
    """Return the first row that lies before its predecessor."""
    falls = positions[1:] < positions[:-1]
    return int(falls.argmax()) + 1 if falls.any() else None


def direction(positions: Array, runs: Sequence[slice] = (slice(None),)) -> int:
    """Return 1 if positions rise in every run of rows, -1 if they fall, or else 0."""
    for step in (1, -1):
        if all(first_disorder(positions[run][::step]) is None for run in runs):
            return step
    return 0


def phase_of(steps: Array, length: Any, size: Any) -> Array:
    """Return which of ``size`` phases lies so many steps into a season of a length."""
    return np.rint(np.abs(steps) * (size / length)).astype(np.intp) % size
