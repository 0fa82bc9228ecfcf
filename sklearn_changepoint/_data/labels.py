"""Regions of a series, each labelled with how many changes it may hold."""

from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.sparse.csgraph import NegativeCycleError, bellman_ford, csgraph_from_dense
from sklearn.utils import check_scalar

from .._utils.typing import Array
from .libraries import is_instance

COLUMNS = ["start", "stop", "min_changes", "max_changes"]


class Regions(NamedTuple):
    """A change c lies in one if start <= c < stop."""

    start: Array
    stop: Array
    min_changes: Array
    max_changes: Array

    def errors(self, changepoints: Array) -> tuple[int, int]:
        """Return how many hold too many of the sorted changes, and how many too few."""
        before, upto = np.searchsorted(changepoints, [self.start, self.stop])
        wrong = upto - before > self.max_changes, upto - before < self.min_changes
        return int(wrong[0].sum()), int(wrong[1].sum())

    def can_be_met(self) -> bool:
        """Tell whether some changes meet them all: bounds on differences of counts."""
        order = np.argsort(self.start)
        if np.all(self.start[order][1:] >= self.stop[order][:-1]):
            return True
        rows, ends = np.unique([self.start, self.stop], return_inverse=True)
        ends = ends.reshape(2, -1)
        steps = np.arange(len(rows) - 1)
        most = np.full((len(rows), len(rows)), np.inf)
        most[steps, steps + 1] = np.diff(np.maximum(rows, 1))
        most[steps + 1, steps] = 0
        np.minimum.at(most, tuple(ends), self.max_changes)
        np.minimum.at(most, tuple(ends[::-1]), -self.min_changes)
        try:
            bellman_ford(csgraph_from_dense(most, null_value=np.inf), indices=0)
        except NegativeCycleError:
            return False
        return True


def _cells(table: Any) -> Array:
    if is_instance(table, "polars", "DataFrame"):
        table = table.to_dict(as_series=False)
    table = pd.DataFrame(table)
    if list(table.columns) == [0, 1, 2, 3] or table.shape == (0, 0):
        table = table.reindex(columns=range(4)).set_axis(COLUMNS, axis=1)
    return table[COLUMNS].to_numpy(dtype=np.float64, na_value=np.nan, copy=True).T


def read_regions(table: Any, n_rows: int | None = None) -> Regions:
    """Check a table of regions; a missing ``max_changes`` sets no limit."""
    try:
        cells = _cells(table)
    except (KeyError, TypeError, ValueError) as error:
        raise ValueError(
            f"The regions must be a table of numbers, with the columns {COLUMNS}."
        ) from error
    cells[3, np.isnan(cells[3])] = np.inf
    start, stop, fewest, most = regions = Regions(*cells)
    faults = {
        "needs whole numbers from 0, as its ends are rows": ~(
            np.all((cells >= 0) & (cells == np.rint(cells)), axis=0)
            & np.isfinite(cells[:3]).all(axis=0)
        ),
        "is empty: start must be below stop": start >= stop,
        f"is out of range, as the series has {n_rows} rows": stop > (n_rows or np.inf),
        "contradicts itself: min_changes is above max_changes": fewest > most,
        "is too short for its min_changes": fewest + np.maximum(start, 1) > stop,
    }
    for fault, wrong in faults.items():
        if wrong.any():
            shown = ", ".join(f"{value:g}" for value in cells[:, wrong.argmax()])
            raise ValueError(f"Region {wrong.argmax()} ({shown}) {fault}. Correct it.")
    if not regions.can_be_met():
        raise ValueError(
            "Overlapping regions contradict each other: no changes can meet them all. "
            "Correct their min_changes and max_changes."
        )
    return regions


def regions_around(changepoints: Array, n_rows: int) -> Regions:
    """Ask for one change near each true one, and for none between.

    Near is a tenth of the shorter neighbouring segment, and at least 2 rows.
    """
    bounds = np.r_[0, changepoints, n_rows]
    margins = np.maximum(np.minimum(np.diff(bounds)[1:], np.diff(bounds)[:-1]) // 10, 2)
    middles = np.r_[0, (changepoints[1:] + changepoints[:-1] + 1) // 2, n_rows]
    edges = np.column_stack(
        [
            np.maximum(changepoints - margins, middles[:-1]),
            np.minimum(changepoints + margins + 1, middles[1:]),
        ]
    )
    edges = np.r_[0, edges.ravel(), n_rows]
    counts = np.arange(len(edges) - 1) % 2
    kept = np.diff(edges) > 0
    return Regions(edges[:-1][kept], edges[1:][kept], counts[kept], counts[kept])


def read_changepoints(
    changepoints: Any, name: str, n_samples: int | None = None
) -> Array:
    """Return sorted, distinct rows as int64, whose differences cannot wrap."""
    advice = "Give one list of rows; compare several series one at a time."
    try:
        values = np.asarray(changepoints, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} is not a list of numbers. {advice}") from error
    if values.ndim != 1:
        raise ValueError(f"{name} has shape {values.shape}. {advice}")
    if n_samples is not None:
        check_scalar(n_samples, "n_samples", Integral, min_val=1)
    limit = 2**53 if n_samples is None else n_samples
    if (
        wrong := ~((values > 0) & (values < limit) & (values == np.rint(values)))
    ).any():
        raise ValueError(
            f"{name} holds {values[wrong][0]:g}. Change points are whole numbers, the "
            "first rows of new segments: leave out 0 and the number of rows."
        )
    return np.unique(values.astype(np.int64))
