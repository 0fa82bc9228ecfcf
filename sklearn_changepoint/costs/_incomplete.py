"""Rows that lack some column, for the costs that need all of a row's cells.

Such rows are skipped. But skipping a stretch of them would hide the changes that the
other columns make in it. There the missing cells are filled with values like those
nearby, which carry on as their column was and so add no change of their own.
"""

from typing import Any

import numpy as np

from .._data.scales import noise_scale, positive
from .._data.signal import Signal, bounds_of
from .._search.fitted_values import FittedValues
from .._utils.typing import Array
from ._mean import Mean

LONG_GAP = 10  # rows
FEWEST_ROWS = 40  # with fewer, or fewer values in a column, nothing is filled
NEAR_ROWS = 200  # that show how a column follows the others
LEAST_EXPLAINED = 0.1  # of its variance; a weaker link would only break its ties


def _levels(column: Signal) -> Array:
    """Return a column's piecewise mean under BIC, which carries on through its gaps."""
    cost, scale = Mean()._bind(column), positive(noise_scale([column]))
    rows = cost.search(scale).penalised(cost.bic([cost])).changepoints
    return FittedValues(cost.describe(rows)).signal()[:, 0]


def _donors(is_seen: Array) -> Array:
    """Return for each row an observed one: its mirror image in the start of its gap."""
    seen, rows = np.flatnonzero(is_seen), np.arange(len(is_seen))
    before = np.maximum(is_seen.cumsum() - 1, 0)
    places = (before + 1 - np.abs(rows - seen[before])) % (2 * len(seen))
    # A gap that is longer than the rows before it goes on through them again.
    return np.where(is_seen, rows, seen[np.minimum(places, 2 * len(seen) - 1 - places)])


def _filled(signal: Signal, is_wanted: Array) -> Array:
    """Return the values, with no gap left in the rows that ``is_wanted`` marks."""
    values, is_seen = signal.values.copy(), ~np.isnan(signal.values)
    levels = np.column_stack([_levels(signal.column(j)) for j in range(len(is_seen.T))])
    residuals = np.nan_to_num(values - levels)
    for j in np.flatnonzero((~is_seen & is_wanted[:, None]).any(axis=0)).tolist():
        rows = np.flatnonzero(is_wanted & ~is_seen[:, j])
        donors = _donors(is_seen[:, j])[rows]
        filled = signal.values[donors, j] + (levels[rows, j] - levels[donors, j])
        # Keep its correlation with the other columns, as the donors have it.
        others, seen = np.delete(residuals, j, axis=1), np.flatnonzero(is_seen[:, j])
        for part in np.array_split(np.arange(len(rows)), -(-len(rows) // NEAR_ROWS)):
            middle = seen.searchsorted(np.median(donors[part]))
            near = seen[max(middle - NEAR_ROWS // 2, 0) :][:NEAR_ROWS]
            slopes = np.linalg.lstsq(others[near], residuals[near, j], rcond=None)[0]
            explained = np.sum((others[near] @ slopes) ** 2)
            least = LEAST_EXPLAINED + 2 * others.shape[1] / len(near)
            if explained > least * np.sum(residuals[near, j] ** 2):
                filled[part] += (others[rows[part]] - others[donors[part]]) @ slopes
        values[rows, j] = filled
    return values


def complete_rows(signal: Signal) -> Signal:
    """Leave out the empty columns, and fill or blank the rows that lack another."""
    if not signal.has_gaps:
        return signal
    used = signal.column_counts > 0
    part = signal.take(columns=np.flatnonzero(used)) if used.any() else signal.column(0)
    is_incomplete: Any = np.isnan(part.values).any(axis=1)
    if part.column_counts.min() >= FEWEST_ROWS and part.n_columns > 1:
        rows = part.observed(np.arange(part.n_rows))
        lacks = is_incomplete[rows]
        runs = np.diff(bounds_of(np.flatnonzero(np.diff(lacks)) + 1, len(rows)))
        is_wanted = np.zeros(part.n_rows, dtype=bool)
        is_wanted[rows] = lacks & (
            (runs >= LONG_GAP).repeat(runs) | (lacks.mean() > 0.5)
        )
        if is_wanted.any():
            part = part.with_values(_filled(part, is_wanted))
            is_incomplete &= ~is_wanted
    return part.without(is_incomplete[:, None])
