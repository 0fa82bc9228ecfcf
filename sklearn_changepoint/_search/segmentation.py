"""What a search returns, and all that a fit keeps of its data: a table of segments."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from .._data.blocks import Blocks
from .._data.positions import Axis
from .._data.scales import root_mean_square
from .._data.signal import Signal, bounds_of
from .._utils.typing import Array

# One row per series and segment, series by series. It always has the columns series,
# start, stop, n_observed and mean. The signal is mean, or else
#     _level + slope * (distance from the segment's first row) + _slopes @ covariates.
# Beside it a cell is expected to hold the effects
#     _offset + _coef @ covariates + _season0[phase] + _season1[phase] + ...,
# where _shape0 and so on hold each season's length, step, phases and kind of clock.
# Where _is_relative is 1, the seasons instead multiply the signal, each by 1 + itself.
# Columns that begin with an underscore are not shown, and may have a second dimension.
Table = dict[str, Array]
NO_CHANGE = np.empty(0, np.intp)


def labels_of(changepoints: Array | list[Array], n_rows: int) -> Array:
    """Return each row's segment; a column per series if they have their rows."""
    if isinstance(changepoints, list):
        labels = np.empty((n_rows, len(changepoints)), dtype=np.intp, order="F")
        for column, rows in zip(labels.T, changepoints, strict=True):
            column[:] = labels_of(rows, n_rows)
        return labels
    bounds = bounds_of(changepoints, n_rows)
    return np.arange(len(bounds) - 1).repeat(bounds[1:] - bounds[:-1])


def stack_tables(tables: Sequence[Table]) -> Table:
    """Join tables, keeping their order within each series and every column of any."""

    def column(table: Table, name: str, width: tuple[int, ...]) -> Array:
        if name in table and table[name].shape[1:] == width:
            return table[name]
        if name == "_level":
            return table["mean"]
        blank = np.full((len(table["mean"]), *width), 0.0 if name[0] == "_" else np.nan)
        if name in table:
            blank[:, : table[name].shape[1]] = table[name]
        return blank

    joined = {}
    for name in dict.fromkeys(name for table in tables for name in table):
        width = max(table[name].shape[1:] for table in tables if name in table)
        joined[name] = np.concatenate([column(table, name, width) for table in tables])
    order = np.argsort(joined["series"], kind="stable")
    return {name: values[order] for name, values in joined.items()}


def _moved(cells: Sequence[Array], offsets: Any, axis: int) -> Array:
    """Join lists of cells, each moved along the rows or the series, and sort them."""
    joined = np.concatenate(cells)
    joined[:, axis] += np.repeat(offsets[: len(cells)], [len(each) for each in cells])
    return joined[np.lexsort(joined.T[::-1])]


@dataclass(frozen=True)
class Segmentation:
    """The segments of one signal, where they lie, and what was fitted to them."""

    table: Table
    axis: Axis
    names: Array  # of the series
    cost: float
    residual_scale: Array  # the root mean square of each series about its signal
    scored_by: Any = "mean"  # the cost, or its name, whose log-density scores a cell
    is_shared: bool = True  # whether all series have the same change points
    blocks: Any = None  # Blocks, if the fit had them
    # The (row, series) of each excluded cell; None in fits older than the idea.
    outliers: Any = field(default_factory=lambda: np.empty((0, 2), np.intp))
    # Fitted attributes that only this model has.
    attributes: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    def shared(
        cls,
        signal: Signal,
        bounds: Array,
        cost: float,
        residual_scale: Array,
        scored_by: Any = "mean",
        **columns: Array,
    ) -> "Segmentation":
        """Build one from columns of shape (segment, series, ...)."""
        n_segments, n_series = columns["mean"].shape
        starts, stops = bounds[:-1].copy(), bounds[1:].copy()
        if n_series > 1:
            starts = np.tile(starts, n_series)
            stops = np.tile(stops, n_series)
        table = {
            "series": np.arange(n_series).repeat(n_segments),
            "start": starts,
            "stop": stops,
        }
        for name, values in columns.items():
            if values.ndim == 2:
                table[name] = values.flatten("F")
            else:
                by_series = values.swapaxes(0, 1).copy()
                table[name] = by_series.reshape(len(starts), *values.shape[2:])
        table["n_observed"] = table["n_observed"].astype(np.intp)
        return cls(
            table, signal.axis, signal.names, float(cost), residual_scale, scored_by
        )

    @classmethod
    def side_by_side(cls, parts: Sequence["Segmentation"]) -> "Segmentation":
        """Join the segmentations of different series."""
        firsts = np.cumsum([0, *(len(part.names) for part in parts)])
        tables = [
            part.table | {"series": part.table["series"] + first}
            for first, part in zip(firsts, parts, strict=False)
        ]
        return replace(
            parts[0],
            table=stack_tables(tables),
            names=np.concatenate([part.names for part in parts]),
            cost=sum(part.cost for part in parts),
            residual_scale=np.concatenate([part.residual_scale for part in parts]),
            is_shared=False,
            outliers=_moved([part.outliers for part in parts], firsts, 1),
            attributes={},
        )

    @classmethod
    def end_to_end(
        cls, parts: Sequence["Segmentation"], axis: Axis, blocks: Blocks
    ) -> "Segmentation":
        """Join the segmentations of consecutive blocks."""
        tables = []
        for index, (part, start) in enumerate(zip(parts, blocks.bounds, strict=False)):
            moved = {key: part.table[key] + start for key in ("start", "stop")}
            block = np.full(len(moved["stop"]), index)
            tables.append(part.table | moved | {"block": block})
        shares = np.sqrt(np.diff(blocks.bounds) * len(parts) / axis.n_rows)
        scales = np.array([part.residual_scale for part in parts]) * shares[:, None]
        # Parts too short to search have the least to say about the model.
        fullest = max(parts, key=lambda part: part.table["n_observed"].sum())
        return replace(
            fullest,
            table=stack_tables(tables),
            axis=axis,
            cost=sum(part.cost for part in parts),
            residual_scale=root_mean_square(scales),
            blocks=blocks,
            outliers=_moved([part.outliers for part in parts], blocks.bounds, 0),
            attributes={},
        )

    def with_columns(self, **columns: Array) -> "Segmentation":
        """Add columns to the table, each with one entry per series."""
        added = {name: rows[self.table["series"]] for name, rows in columns.items()}
        return replace(self, table=self.table | added)

    def with_attributes(self, **attributes: Any) -> "Segmentation":
        return replace(self, attributes={**self.attributes, **attributes})

    @cached_property
    def spans(self) -> list[slice]:
        """The rows of the table for each series."""
        return [slice(*ends) for ends in self._ends()]

    def _ends(self) -> Iterator[tuple[int, int]]:
        """Yield the same as numbers, since thousands of slices are slow to keep."""
        edges = np.searchsorted(self.table["series"], np.arange(len(self.names) + 1))
        return pairwise(edges.tolist())

    def some(self, series: slice) -> "Segmentation":
        """Return a run of the series."""
        rows = slice(self.spans[series.start].start, self.spans[series.stop - 1].stop)
        table = {name: column[rows] for name, column in self.table.items()}
        table["series"] = table["series"] - series.start
        names, scales = self.names[series], self.residual_scale[series]
        return replace(self, table=table, names=names, residual_scale=scales)

    def take(self, series: Array) -> "Segmentation":
        """Return some of the series, in a new order.

        Their ``cost`` is known if the table has that of each segment, which goes.
        """
        places = np.full(len(self.names), -1)
        places[series] = np.arange(len(series))
        owners = places[self.table["series"]]
        rows = np.argsort(owners, kind="stable")[np.count_nonzero(owners < 0) :]
        table = {name: column[rows] for name, column in self.table.items()}
        table["series"] = owners[rows]
        cells = np.column_stack([self.outliers[:, 0], places[self.outliers[:, 1]]])
        return replace(
            self,
            cost=float(table.pop("_cost").sum()) if "_cost" in table else self.cost,
            table=table,
            names=self.names[series],
            residual_scale=self.residual_scale[series],
            outliers=_moved([cells[cells[:, 1] >= 0]], [0], 0),
        )

    def series(self, j: int) -> "Segmentation":
        """Return one series alone."""
        return replace(self.some(slice(j, j + 1)), is_shared=True)

    @property
    def changepoints(self) -> Any:
        """An array; a list of them where each series has its own."""
        starts = self.table["start"]
        if self.is_shared:
            return starts[1 : len(starts) // len(self.names)].copy()
        return [starts[first + 1 : stop].copy() for first, stop in self._ends()]

    @property
    def n_segments(self) -> int:
        size = len(self.table["start"]) // (len(self.names) if self.is_shared else 1)
        return self.attributes.get("n_segments_", size)

    @property
    def labels(self) -> Array:
        series = self.table["series"]
        lengths = self.table["stop"] - self.table["start"]
        if self.is_shared:
            size = len(series) // len(self.names)
            return np.arange(size).repeat(lengths[:size])
        numbers = np.arange(len(series)) - np.searchsorted(series, series)
        return numbers.repeat(lengths).reshape(len(self.names), -1).T

    @property
    def knots(self) -> Any:
        """Where a broken line bends; a list if each series has its own knots."""
        found = []
        for span in self.spans[: 1 if self.is_shared else None]:
            back = self.table["_knot_back"][span]
            share = self.table["_knot_share"][span]
            starts, back, share = (
                self.table["start"][span][back > 0],
                back[back > 0],
                share[back > 0],
            )
            found.append(
                self.axis.between(starts - back.astype(np.intp), starts, share)
            )
        return found[0] if self.is_shared else found

    def column(self, name: str) -> Any:
        """Return (segment, series), or a list with an array per series."""
        if self.is_shared:
            return self.table[name].reshape(len(self.names), -1).T.copy()
        return [self.table[name][first:stop].copy() for first, stop in self._ends()]

    def to_frame(self) -> pd.DataFrame:
        table = {name: values for name, values in self.table.items() if name[0] != "_"}
        series, start, stop = (table.pop(key) for key in ("series", "start", "stop"))
        front = {"series": self.names[series]}
        if self.blocks is not None:
            front["block"] = self.blocks.names[table.pop("block")]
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
