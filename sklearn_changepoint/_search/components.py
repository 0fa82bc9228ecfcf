"""The parts of a fitted model beyond its segments' means.

A ``Segmentation`` has each of these records or None. A cell is expected to hold the
signal, which is a mean, a line or a regression, plus the effects and the seasons.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from .._data.blocks import Blocks
from .._data.positions import phase_of
from .._data.scales import positive
from .._data.signal import Signal
from .._utils.pickles import stored
from .._utils.runs import Runs
from .._utils.typing import Array
from .cells import Cells

Self = TypeVar("Self", bound="BySegment")


def stacked(arrays: Sequence[Array | None], sizes: Sequence[int], fill: float) -> Array:
    """Join arrays with so many rows each, with ``fill`` in whatever they lack."""
    width = max(each.shape[1:] for each in arrays if each is not None)
    parts = []
    for array, size in zip(arrays, sizes, strict=True):
        if array is None or array.shape[1:] != width:
            array, narrow = np.full((size, *width), fill), array
            if narrow is not None:
                array[:, : narrow.shape[1]] = narrow
        parts.append(array)
    return np.concatenate(parts)


@dataclass(frozen=True)
class BySegment:
    """A record whose arrays have an entry for each row of a segmentation's table."""

    def take(self: Self, rows: slice | Array) -> Self:
        """Keep the entries of some rows of the table."""
        return type(self)(*(values[rows] for values in vars(self).values()))

    @classmethod
    def neutral(cls, table: Mapping[str, Array]) -> dict[str, Array]:
        """Return the fields that are not 0 for segments that have no such part."""
        return {}

    @classmethod
    def join(
        cls: type[Self], records: Sequence[Any], tables: Sequence[Mapping[str, Array]]
    ) -> Self | None:
        """Join the records of several tables, of which any may be None."""
        if not any(records):
            return None
        pairs = zip(records, tables, strict=True)
        parts = [vars(each) if each else cls.neutral(table) for each, table in pairs]
        sizes = [len(table["start"]) for table in tables]
        by_field = ([p.get(name) for p in parts] for name in cls.__dataclass_fields__)
        return cls(*(stacked(arrays, sizes, 0) for arrays in by_field))


@stored
@dataclass(frozen=True)
class Lines(BySegment):
    """A line over the positions."""

    first_value: Array  # at the segment's first row
    slope: Array

    @classmethod
    def neutral(cls, table: Mapping[str, Array]) -> dict[str, Array]:
        return {"first_value": table["mean"], "slope": np.zeros(len(table["mean"]))}

    def evaluate(self, cells: Cells) -> Array:
        """Return the line's value at each cell."""
        elapsed = cells.since(cells.segmentation.table["start"])
        slopes = cells.spread(np.nan_to_num(self.slope))
        return cells.spread(cells.filled(self.first_value)) + slopes * elapsed


@stored
@dataclass(frozen=True)
class Knots(BySegment):
    """Where a broken line bends before each segment; zeros if it does not."""

    rows_back: Array  # from the segment's first row to the observed row before it
    share: Array  # of the way from that row to the first row


@stored
@dataclass(frozen=True)
class Regressions(BySegment):
    """A regression on the covariates, whose coefficients change."""

    intercept: Array
    coefficients: Array

    def evaluate(self, cells: Cells) -> Array:
        """Return the regression's value at each cell."""
        intercepts = cells.spread(cells.filled(self.intercept))
        return intercepts + cells.times_covariates(self.coefficients)


@stored
@dataclass(frozen=True)
class Effects(BySegment):
    """What is the same in all the segments of a series and block."""

    offset: Array  # the random effect of the series
    coefficients: Array  # of the covariates

    def evaluate(self, cells: Cells) -> Array | float:
        """Return what they add to each cell; 0 if they add nothing."""
        offsets = cells.spread(self.offset) if self.offset.any() else 0.0
        return offsets + cells.times_covariates(self.coefficients)


@stored
@dataclass(frozen=True)
class SeasonalEffects(BySegment):
    """One fitted season. The middle four fields are those of its ``Season``."""

    # An array by phase in each entry, so that a long season takes no room in the series
    # that lack it. Those have a single 0.
    component: Array
    length: Array
    step: Array
    n_phases: Array
    follows_clock: Array
    is_relative: Array  # whether it multiplies the signal, by 1 + itself

    def phases(self, cells: Cells) -> Array:
        """Return the phase of each cell."""
        segmentation = cells.segmentation
        axis, blocks = segmentation.axis, segmentation.blocks
        firsts = (blocks or Blocks.whole(0)).bounds[segmentation.block_numbers]
        rows = np.arange(axis.n_rows) if cells.rows is None else cells.rows
        steps = rows[:, None] - cells.spread(firsts)
        if axis.positions is not None:
            since, step = cells.since(firsts), cells.spread(self.step)
            if self.follows_clock.any():
                on_clock = cells.since(firsts, on_local_clock=True)
                since = np.where(cells.spread(self.follows_clock), on_clock, since)
            steps = np.where(step > 0, since / positive(step), steps)
        n_phases = cells.spread(positive(self.n_phases)).astype(np.intp)
        return phase_of(steps, cells.spread(positive(self.length)), n_phases)

    def evaluate(self, cells: Cells) -> Array:
        """Return the component at the phase of each cell."""
        starts = Runs.of(list(map(np.size, self.component))).starts
        return np.hstack(list(self.component))[
            cells.spread(starts) + self.phases(cells)
        ]


@stored
@dataclass(frozen=True)
class Anomalies(BySegment):
    """Which segments leave a baseline."""

    is_anomalous: Array
    extent: Array  # in rows, without the gap that may follow
    own_mean: Array  # of the segment's cells, also where it is at the baseline


@stored
@dataclass(frozen=True)
class RandomEffects:
    """The predicted random effects of a mixed model.

    Those of the rows have the shape (group, row), and ``groups`` gives each series'
    group. Others have one entry for each effect, and with blocks a row for each block.
    """

    kind: str | None  # the estimator's ``random_effect``
    values: Array
    errors: Array
    groups: Array

    @classmethod
    def end_to_end(
        cls, records: Sequence["RandomEffects | None"], blocks: Blocks
    ) -> "RandomEffects | None":
        """Join those of consecutive blocks, with zeros for a block that has none."""
        if (first := next(filter(None, records), None)) is None:
            return None
        size, is_by_row = len(first.values), first.values.ndim == 2
        shape = (size, blocks.bounds[-1]) if is_by_row else (len(records), size)
        values, errors = np.zeros((2, *shape))
        for k, (each, rows) in enumerate(zip(records, blocks.slices, strict=True)):
            if each is not None:
                place = (slice(None), rows) if is_by_row else k
                values[place], errors[place] = each.values, each.errors
        return cls(first.kind, values, errors, first.groups)

    def of_rows(self) -> Array | float:
        """Return what the effects of the rows add to each cell of the fit."""
        if self.kind != "position":
            return 0.0
        return (self.values if len(self.values) == 1 else self.values[self.groups]).T

    def of_design(self, signal: Signal, blocks: Blocks | None) -> Array | float:
        """Return Z U for the design of a signal, given the blocks of the fit."""
        if signal.design is None:
            return 0.0
        effects = np.atleast_2d(self.values)
        if signal.design.matrix.shape[1] != effects.shape[1]:
            raise ValueError(
                f"random_design has {signal.design.matrix.shape[1]} effects, but the "
                f"fit had {effects.shape[1]}. Give the same columns."
            )
        if blocks is None:
            return signal.design.times(effects[0])
        owners = pd.Index(blocks.names).get_indexer(signal.blocks.names)
        parts = zip(signal.blocks.slices, effects[owners], strict=True)
        return np.concatenate([signal.take(rows).design.times(u) for rows, u in parts])
