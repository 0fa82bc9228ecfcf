"""What a solver returns, and all that a fit keeps of its data: a table of segments."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise, zip_longest
from typing import Any

import numpy as np
import pandas as pd

from .._data.blocks import Blocks
from .._data.positions import Axis
from .._data.scales import root_mean_square
from .._data.signal import Signal, bounds_of
from .._utils.pickles import stored
from .._utils.typing import Array
from .components import (
    Anomalies,
    Effects,
    Knots,
    Lines,
    RandomEffects,
    Regressions,
    SeasonalEffects,
    stacked,
)

# One row for each series and segment, series by series. It has the columns series,
# start, stop, n_observed and mean, and whatever else ``to_frame`` shows of the model.
Table = dict[str, Array]
NO_CHANGE = np.empty(0, np.intp)
NO_CELLS = np.empty((0, 2), np.intp)
# The fields of a segmentation that hold a record with an entry for each segment.
RECORDS: dict[str, Any] = {
    "lines": Lines,
    "knots": Knots,
    "regressions": Regressions,
    "effects": Effects,
    "anomalies": Anomalies,
}


def labels_of(changepoints: Array | list[Array], n_rows: int) -> Array:
    """Return each row's segment; a column per series if they have their rows."""
    if isinstance(changepoints, list):
        labels = np.empty((n_rows, len(changepoints)), dtype=np.intp, order="F")
        for column, rows in zip(labels.T, changepoints, strict=True):
            column[:] = labels_of(rows, n_rows)
        return labels
    bounds = bounds_of(changepoints, n_rows)
    return np.arange(len(bounds) - 1).repeat(bounds[1:] - bounds[:-1])


def by_series(values: Array) -> Array:
    """Turn an array of shape (segment, series, ...) into a column of the table."""
    if values.ndim == 2:
        return values.flatten("F")
    return np.concatenate(values.swapaxes(0, 1))


def _stack_tables(tables: Sequence[Table], sizes: Sequence[int], fill: float) -> Table:
    """Join tables, with ``fill`` where one lacks a column of another."""
    names = dict.fromkeys(name for table in tables for name in table)
    return {name: stacked([t.get(name) for t in tables], sizes, fill) for name in names}


def _moved(cells: Sequence[Array], offsets: Any, axis: int) -> Array:
    """Join lists of cells, each moved along the rows or the series, and sort them."""
    joined = np.concatenate(cells)
    joined[:, axis] += np.repeat(offsets[: len(cells)], [len(each) for each in cells])
    return joined[np.lexsort(joined.T[::-1])]


@stored
@dataclass(frozen=True)
class Segmentation:
    """The segments of one signal, where they lie, and what was fitted to them."""

    table: Table
    weights: Array  # the total weight of each segment's cells
    axis: Axis
    names: Array  # of the series
    cost: float
    residual_scale: Array  # the root mean square of each series about its signal
    scored_by: Any = "mean"  # the cost, or its name, whose log-density scores a cell
    is_shared: bool = True  # whether all series have the same change points
    is_pooled: bool = False  # whether they are listed apart, but count as shared
    blocks: Any = None  # Blocks, if the fit had them

    # The parts of the model beyond the means.
    lines: Lines | None = None
    knots: Knots | None = None
    regressions: Regressions | None = None
    effects: Effects | None = None
    anomalies: Anomalies | None = None
    random_effects: RandomEffects | None = None
    seasons: tuple[SeasonalEffects, ...] = ()  # the strongest first
    periods: tuple[float, ...] = ()  # their lengths in rows
    # Further columns, which only the ``log_density`` of ``scored_by`` reads.
    for_scoring: Table = field(default_factory=dict)

    # The (row, series) of each outlier; None in fits that are older than the idea.
    outliers: Any = field(default_factory=lambda: NO_CELLS)
    # Those of the cells that the search left out, but that the segments were fitted to.
    ignored: Array = field(default_factory=lambda: NO_CELLS)
    fixed: Array = field(default_factory=lambda: NO_CHANGE)  # changes taken as given
    # Fitted attributes that only this model has, for the estimator to show.
    attributes: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    def shared(
        cls,
        signal: Signal,
        bounds: Array,
        cost: float,
        residual_scale: Array,
        scored_by: Any = "mean",
        weights: Array | None = None,
        **columns: Array,
    ) -> "Segmentation":
        """Build one for a signal whose series all have their segments at ``bounds``.

        The ``weights`` and the ``columns`` of the table have the shape (segment,
        series). By default each observed cell weighs 1.
        """
        n_segments, n_series = columns["mean"].shape
        starts, stops = bounds[:-1].copy(), bounds[1:].copy()
        if n_series > 1:
            starts = np.tile(starts, n_series)
            stops = np.tile(stops, n_series)
        series = np.arange(n_series).repeat(n_segments)
        table = {"series": series, "start": starts, "stop": stops}
        for name, values in columns.items():
            table[name] = values.flatten("F")
        masses = table["n_observed"] if weights is None else by_series(weights)
        table["n_observed"] = table["n_observed"].astype(np.intp)
        where = signal.axis, signal.names
        return cls(table, masses, *where, float(cost), residual_scale, scored_by)

    def with_lines(self, first_value: Array, slope: Array) -> "Segmentation":
        """Give each row of the table a line, and show it there."""
        table = self.table | {"slope": slope, "first_value": first_value}
        return replace(self, table=table, lines=Lines(first_value, slope))

    def with_effects(self, coefficients: Array, offsets: Any = 0.0) -> "Segmentation":
        """Give each series its constant coefficients (series, q) and its offset."""
        series = self.table["series"]
        offsets = np.broadcast_to(offsets, len(self.names))
        return replace(self, effects=Effects(offsets[series], coefficients[series]))

    def with_fixed(self, rows: Array) -> "Segmentation":
        """Record which of its changes are among some rows that were to be fixed."""
        if not len(rows) or not self.is_shared:
            return self
        # A least length may have ruled some out.
        kept = sorted({*rows.tolist()} & {*self.changepoints.tolist()})
        return replace(self, fixed=np.array(kept, np.intp))

    def with_attributes(self, **attributes: Any) -> "Segmentation":
        """Add fitted attributes for the estimator to show."""
        return replace(self, attributes={**self.attributes, **attributes})

    # Joining and splitting.

    def _rows(self, rows: slice | Array) -> "Segmentation":
        """Keep some rows of the table, with their entries in every record."""
        records = {name: getattr(self, name) for name in RECORDS}
        return replace(
            self,
            table={name: column[rows] for name, column in self.table.items()},
            weights=self.weights[rows],
            for_scoring={name: each[rows] for name, each in self.for_scoring.items()},
            seasons=tuple(season.take(rows) for season in self.seasons),
            **{name: each and each.take(rows) for name, each in records.items()},
        )

    def _of_parts(
        self, parts: Sequence["Segmentation"], tables: Sequence[Table]
    ) -> "Segmentation":
        """Replace the segments with those of some parts, which ``tables`` renumber."""
        sizes = [len(part.weights) for part in parts]
        by_rank = zip_longest(*(part.seasons for part in parts))
        seasons: Any = (SeasonalEffects.join(each, tables) for each in by_rank)
        joined = replace(
            self,
            table=_stack_tables(tables, sizes, np.nan),
            weights=np.concatenate([part.weights for part in parts]),
            for_scoring=_stack_tables([part.for_scoring for part in parts], sizes, 0.0),
            seasons=tuple(seasons),
            cost=sum(part.cost for part in parts),
            attributes={},
            **{
                name: kind.join([getattr(part, name) for part in parts], tables)
                for name, kind in RECORDS.items()
            },
        )
        return joined._rows(np.argsort(joined.table["series"], kind="stable"))

    @classmethod
    def side_by_side(cls, parts: Sequence["Segmentation"]) -> "Segmentation":
        """Join the segmentations of different series."""
        firsts = np.cumsum([0, *(len(part.names) for part in parts)])
        tables = [
            part.table | {"series": part.table["series"] + first}
            for first, part in zip(firsts, parts, strict=False)
        ]
        return replace(
            parts[0]._of_parts(parts, tables),
            names=np.concatenate([part.names for part in parts]),
            residual_scale=np.concatenate([part.residual_scale for part in parts]),
            is_shared=False,
            is_pooled=False,
            random_effects=None,
            periods=(),
            outliers=_moved([part.outliers for part in parts], firsts, 1),
            ignored=_moved([part.ignored for part in parts], firsts, 1),
            fixed=NO_CHANGE,
        )

    @classmethod
    def end_to_end(
        cls, parts: Sequence["Segmentation"], axis: Axis, blocks: Blocks
    ) -> "Segmentation":
        """Join the segmentations of the consecutive ``blocks`` of an axis."""
        placed = list(zip(parts, blocks.bounds, strict=False))
        tables = [
            part.table | {key: part.table[key] + first for key in ("start", "stop")}
            for part, first in placed
        ]
        shares = np.sqrt(np.diff(blocks.bounds) * len(parts) / axis.n_rows)
        scales = np.array([part.residual_scale for part in parts]) * shares[:, None]
        # Parts too short to search have the least to say about the model.
        fullest = max(parts, key=lambda part: part.table["n_observed"].sum())
        random_effects = [part.random_effects for part in parts]
        return replace(
            fullest._of_parts(parts, tables),
            axis=axis,
            residual_scale=root_mean_square(scales),
            is_pooled=False,
            blocks=blocks,
            random_effects=RandomEffects.end_to_end(random_effects, blocks),
            periods=next((part.periods for part in parts if part.periods), ()),
            outliers=_moved([part.outliers for part in parts], blocks.bounds, 0),
            ignored=_moved([part.ignored for part in parts], blocks.bounds, 0),
            fixed=np.concatenate([part.fixed + first for part, first in placed]),
        )

    def take(self, series: Array) -> "Segmentation":
        """Return some of the series, in the order given. ``cost`` stays that of all."""
        places = np.full(len(self.names), -1)
        places[series] = np.arange(len(series))
        owners = places[self.table["series"]]
        rows = np.argsort(owners, kind="stable")[np.count_nonzero(owners < 0) :]

        def renumbered(cells: Array) -> Array:
            cells = np.column_stack([cells[:, 0], places[cells[:, 1]]])
            return _moved([cells[cells[:, 1] >= 0]], [0], 0)

        some = self._rows(rows)
        return replace(
            some,
            table=some.table | {"series": owners[rows]},
            names=self.names[series],
            residual_scale=self.residual_scale[series],
            outliers=None if self.outliers is None else renumbered(self.outliers),
            ignored=renumbered(self.ignored),
        )

    def series(self, j: int) -> "Segmentation":
        """Return the segments of one series alone, without its lists of cells."""
        one = self._rows(self.spans[j])
        return replace(
            one,
            table=one.table | {"series": one.table["series"] - j},
            names=self.names[j, None],
            residual_scale=self.residual_scale[j, None],
            is_shared=True,
            outliers=NO_CELLS,
            ignored=NO_CELLS,
        )

    # Reading.

    @cached_property
    def spans(self) -> list[slice]:
        """The rows of the table for each series."""
        return [slice(*ends) for ends in self._ends()]

    def _ends(self) -> Iterator[tuple[int, int]]:
        """Yield the same as numbers, since thousands of slices are slow to keep."""
        edges = np.searchsorted(self.table["series"], np.arange(len(self.names) + 1))
        return pairwise(edges.tolist())

    @property
    def changepoints(self) -> Any:
        """An array; a list of them where each series has its own."""
        starts = self.table["start"]
        if self.is_shared:
            return starts[1 : len(starts) // len(self.names)].copy()
        return [starts[first + 1 : stop].copy() for first, stop in self._ends()]

    @property
    def n_segments(self) -> int:
        """Their number; the total over the series, if each has its own."""
        n_sharing = len(self.names) if self.is_shared or self.is_pooled else 1
        return len(self.weights) // n_sharing

    @property
    def block_numbers(self) -> Array:
        """The block of each row of the table, from 0."""
        bounds = self.blocks.bounds if self.blocks else np.zeros(1, np.intp)
        return bounds.searchsorted(self.table["start"], "right") - 1

    @property
    def unsearched(self) -> Array:
        """The outliers, and the cells that only the search left out."""
        return np.concatenate([self.outliers, self.ignored])

    @property
    def labels(self) -> Array:
        series = self.table["series"]
        lengths = self.table["stop"] - self.table["start"]
        if self.is_shared:
            size = len(series) // len(self.names)
            return np.arange(size).repeat(lengths[:size])
        numbers = np.arange(len(series)) - np.searchsorted(series, series)
        return numbers.repeat(lengths).reshape(len(self.names), -1).T

    def knot_positions(self, knots: Knots) -> Any:
        """Return where a broken line bends; a list if each series has its own knots."""
        positions = []
        for span in self.spans[: 1 if self.is_shared else None]:
            rows = span.start + np.flatnonzero(knots.rows_back[span])
            starts, own = self.table["start"][rows], knots.take(rows)
            before = starts - own.rows_back.astype(np.intp)
            positions.append(self.axis.between(before, starts, own.share))
        return positions[0] if self.is_shared else positions

    def anomalous_rows(self, anomalies: Anomalies) -> Array:
        """Return the first row of each anomaly in any series, and the row after it."""
        starts = self.table["start"]
        ends = np.column_stack([starts, starts + anomalies.extent]).astype(np.intp)
        return np.unique(ends[anomalies.is_anomalous > 0], axis=0)

    def random_part(self, signal: Signal) -> Array | float:
        """Return what random effects add to the cells of the segmented ``signal``."""
        if (effects := self.random_effects) is None:
            return 0.0
        return effects.of_rows() + effects.of_design(signal, self.blocks)

    def by_segment(self, values: Array) -> Any:
        """Turn a column of the table into (segment, series), or a list by series."""
        if self.is_shared:
            return values.reshape(len(self.names), -1).T.copy()
        return [values[first:stop].copy() for first, stop in self._ends()]

    def column(self, name: str) -> Any:
        """Do that for a column with this name."""
        return self.by_segment(self.table[name])

    def to_frame(self) -> pd.DataFrame:
        table = dict(self.table)
        series, start, stop = (table.pop(key) for key in ("series", "start", "stop"))
        front = {"series": self.names[series]}
        if self.blocks is not None:
            front["block"] = self.blocks.names[self.block_numbers]
        front |= {
            "segment": np.arange(len(series)) - np.searchsorted(series, series),
            "start": start,
            "stop": stop,
            "first_position": self.axis.label(start),
            "last_position": self.axis.label(stop - 1),
        }
        if self.outliers is not None:
            rows, columns = self.outliers.T
            n = self.axis.n_rows
            at = np.searchsorted(series * n + start, columns * n + rows, "right") - 1
            table["n_outliers"] = np.bincount(at, minlength=len(start))
        return pd.DataFrame(front | table)
