"""A segmentation's signal and effects, at its own rows or at others."""

from collections.abc import Iterator, Mapping
from functools import cached_property
from itertools import count, takewhile
from typing import Any

import numpy as np
import pandas as pd

from .._data.positions import Axis, distance, phase_of
from .._data.scales import positive
from .._utils.runs import Runs
from .._utils.typing import Array
from .segmentation import Segmentation


def season_columns(
    rank: int, component: Array, length: float, step: float, size: int, is_local: bool
) -> dict[str, Array]:
    """Return the table's entries, one for each series, for a season's component."""
    shape = np.tile([length, step, size, is_local], (component.shape[1], 1))
    # One array for each series, so that a long season takes no room in the others.
    phases = np.fromiter(np.array(component.T), object, component.shape[1])
    return {f"_season{rank}": phases, f"_shape{rank}": shape.astype(np.float64)}


class FittedValues(Mapping[str, Array]):
    """The table's columns at each (row, series); "mean" includes the effects.

    By default the cells are the training ones. Otherwise ``rows`` gives the training
    row at or before each, and ``positions`` says where it lies.
    """

    def __init__(
        self,
        found: Segmentation,
        covariates: Array | None = None,
        rows: Array | None = None,
        positions: Array | None = None,
    ) -> None:
        self.found, self.table, self.covariates = found, found.table, covariates
        self.rows, self.positions = rows, positions

    def __iter__(self) -> Iterator[str]:
        return (name for name in self.table if name[0] != "_")

    def __len__(self) -> int:
        return sum(1 for _ in self)

    def __getitem__(self, name: str) -> Array:
        if name == "mean":
            return self.signal() + self.effects()
        return self._spread(self._filled(name))

    def _filled(self, name: str) -> Array:
        """Return a column in which an empty segment takes a neighbour's value.

        That is the one before, or else the next, but never one of another block.
        """
        values = self.table[name]
        if not np.isnan(values).any():
            return values
        runs = [self.table["series"], self.table.get("block", self.table["series"])]
        forward = pd.DataFrame(values).groupby(runs).ffill()
        return forward.groupby(runs).bfill().to_numpy().reshape(values.shape)

    @cached_property
    def _segments(self) -> Array:
        """The row of the table for each cell."""
        if self.rows is None:
            return self._spread(np.arange(len(self.table["start"])))
        starts, spans = self.table["start"], self.found.spans
        return np.column_stack(
            [s.start + starts[s].searchsorted(self.rows, "right") - 1 for s in spans]
        )

    def _spread(self, values: Array) -> Array:
        if self.rows is not None:
            return values[self._segments]
        lengths = self.table["stop"] - self.table["start"]
        return np.repeat(values, lengths).reshape(len(self.found.names), -1).T

    def _since(self, rows: Array, on_local_clock: bool = False) -> Array:
        """Return each cell's distance from a row that its segment names."""
        axis = self.found.axis
        positions = axis.locate() if self.positions is None else self.positions
        origins = axis.locate(rows)
        if on_local_clock:
            positions, origins = (
                Axis(len(each), each, timezone=axis.timezone).on_local_clock().locate()
                for each in (positions, origins)
            )
        return distance(positions[:, None], self._spread(origins))

    def _times_covariates(self, name: str) -> Any:
        if name not in self.table or self.covariates is None:
            return 0.0
        return sum(
            self._spread(column) * self.covariates[:, :, k]
            for k, column in enumerate(self._filled(name).T)
        )

    def signal(self) -> Array:
        """Return the piecewise signal."""
        if "_level" not in self.table or (
            "_slopes" in self.table and self.covariates is None
        ):
            return self._spread(self._filled("mean"))
        values = self._spread(self._filled("_level")) + self._times_covariates(
            "_slopes"
        )
        if "slope" in self.table:
            slopes = self._spread(np.nan_to_num(self.table["slope"]))
            values += slopes * self._since(self.table["start"])
        return values

    def effects(self) -> Any:
        """Return what is expected beyond the signal; 0 if nothing is."""
        effects = self._times_covariates("_coef")
        if "_offset" in self.table:
            effects = effects + self._spread(self.table["_offset"])
        ranks = takewhile(lambda rank: f"_season{rank}" in self.table, count())
        seasons = [self._season(rank) for rank in ranks]
        if "_is_relative" not in self.table:
            return sum(seasons, effects)
        shares = np.prod(1 + np.array(seasons), axis=0) - 1
        is_relative = self._spread(self.table["_is_relative"])
        return effects + np.where(is_relative, shares * self.signal(), sum(seasons))

    def _season(self, rank: int) -> Array:
        table, axis, blocks = self.table, self.found.axis, self.found.blocks
        length, step, size, follows_clock = table[f"_shape{rank}"].T
        firsts = blocks.bounds[table["block"]] if blocks else 0 * table["start"]
        rows = np.arange(axis.n_rows) if self.rows is None else self.rows
        steps = rows[:, None] - self._spread(firsts)
        step = self._spread(step)
        if axis.positions is not None:
            since = self._since(firsts)
            if follows_clock.any():
                on_clock = self._since(firsts, on_local_clock=True)
                since = np.where(self._spread(follows_clock), on_clock, since)
            steps = np.where(step > 0, since / positive(step), steps)
        size = self._spread(positive(size)).astype(np.intp)
        phases = phase_of(steps, self._spread(positive(length)), size)
        components = table[f"_season{rank}"]  # a single 0 where there is none
        starts = Runs.of(list(map(np.size, components))).starts
        return np.hstack(list(components))[self._spread(starts) + phases]
