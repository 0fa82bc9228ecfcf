"""Some cells of a table, and the segment that holds each.

The records of a segmentation have an entry for each segment. They evaluate themselves
through this class, at the cells of the fit or at held-out ones.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from .._data.positions import Axis, distance
from .._utils.typing import Array

if TYPE_CHECKING:
    from .segmentation import Segmentation


@dataclass(frozen=True)
class Cells:
    """By default, every row and series of the data that were segmented.

    Otherwise ``rows`` gives the row of those data at or before each cell, and
    ``positions`` says where the cell lies. Given ``series``, of shape (n, 1), there is
    one cell for each of the rows, and not one for every series.
    """

    segmentation: "Segmentation"
    covariates: Array | None = None
    rows: Array | None = None
    positions: Array | None = None
    series: Array | None = None

    @cached_property
    def _segments(self) -> Array:
        """The row of the table for each cell, if ``rows`` are given."""
        table, n = self.segmentation.table, self.segmentation.axis.n_rows
        every = np.arange(len(self.segmentation.names))
        cells = n * (every if self.series is None else self.series) + np.c_[self.rows]
        return (n * table["series"] + table["start"]).searchsorted(cells, "right") - 1

    def spread(self, values: Array) -> Array:
        """Give each cell the value of its segment."""
        if self.rows is not None:
            return values[self._segments]
        table = self.segmentation.table
        repeated = np.repeat(values, table["stop"] - table["start"])
        return repeated.reshape(len(self.segmentation.names), -1).T

    def filled(self, values: Array) -> Array:
        """Give each empty segment the value of a neighbour.

        That is the one before, or else the next, but never one of another block.
        """
        if not np.isnan(values).any():
            return values
        runs = [self.segmentation.table["series"], self.segmentation.block_numbers]
        forward = pd.DataFrame(values).groupby(runs).ffill()
        return forward.groupby(runs).bfill().to_numpy().reshape(values.shape)

    def since(self, rows: Array, on_local_clock: bool = False) -> Array:
        """Return each cell's distance from the row that ``rows`` gives its segment."""
        axis = self.segmentation.axis
        positions = axis.locate() if self.positions is None else self.positions
        origins = axis.locate(rows)
        if on_local_clock:
            positions, origins = (
                Axis(len(each), each, timezone=axis.timezone).on_local_clock().locate()
                for each in (positions, origins)
            )
        return distance(positions[:, None], self.spread(origins))

    def times_covariates(self, coefficients: Array) -> Array | float:
        """Return the covariates' effect, for coefficients by segment and covariate."""
        if self.covariates is None:
            return 0.0
        return sum(
            self.spread(column) * self.covariates[:, :, k]
            for k, column in enumerate(self.filled(coefficients).T)
        )
