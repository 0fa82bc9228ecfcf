"""Isolated wild cells: a rule that finds them, and can be kept for other data."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import bdtrc

from .._data.scales import positive
from .._data.signal import Signal
from .._kernels.moments.compiled import wild_cells
from .._search.segmentation import NO_CHANGE
from .._utils.typing import Array
from .texture import Texture

WIDEST = 41  # enough for a fifth of the cells to be wild
MILD_LIMIT = 3.0  # deviations; trimming there makes a mean of heavy tails efficient


@dataclass(frozen=True)
class WildRule:
    """A cell is wild if it is far from its running median, and from its segment."""

    limit: Array  # in deviations
    window: Array
    noise: Array  # the deviation of the one distance
    spread: Array  # and of the other
    sides: Any = (-1, 1)

    def signed_rows(self, steady: Signal, j: int) -> tuple[Array, Array]:
        """Return the rows of one column far from the median, and which lie above."""
        column, weights = steady.values[:, j], steady.cell_weights[:, j]
        seen = np.flatnonzero(~np.isnan(column)) if steady.has_gaps else slice(None)
        column = np.ascontiguousarray(column[seen])
        if len(column) < 5:  # too few to have a majority
            return NO_CHANGE, NO_CHANGE
        roots = (
            np.broadcast_to(1.0, len(column))
            if steady.weights is None
            else np.sqrt(weights[seen])
        )
        found = wild_cells(column, roots, self.noise[j], self.limit[j], self.window[j])
        found = (
            found[np.isin(np.where(found < 0, -1, 1), self.sides)]
            if len(found)
            else found
        )
        rows = np.maximum(found, ~found)
        return rows if isinstance(seen, slice) else seen[rows], found >= 0

    def suspects(self, steady: Signal) -> Array:
        """Return the (row, column) of each cell far from its running median."""
        rows = [self.signed_rows(steady, j)[0] for j in range(steady.n_columns)]
        columns = np.repeat(np.arange(len(rows)), [len(each) for each in rows])
        return np.column_stack([np.concatenate(rows), columns])


def without_cells(signal: Signal, cells: Array) -> Signal:
    """Mark some cells as missing."""
    if not len(cells):
        return signal
    values = signal.values.copy()
    values[tuple(cells.T)] = np.nan
    return replace(signal, values=values, has_gaps=True)


def gross_limit(n_cells: int) -> float:
    """Return a distance that Gaussian noise exceeds in one signal of about 400."""
    return float(np.sqrt(2 * np.log(max(n_cells, 100)) + 9))


def learn_rule(
    blocks: Sequence[Signal], texture: Texture, limit: float, n_rows: int
) -> WildRule:
    """Widen each window until chance would not half fill it with wild cells."""
    p = len(texture.noise)
    rule = WildRule(np.full(p, limit), np.full(p, 5), texture.noise, texture.noise)
    counts = positive(np.sum([block.column_counts for block in blocks], axis=0))
    for j in range(p):
        while True:
            above = np.concatenate([rule.signed_rows(block, j)[1] for block in blocks])
            share = max(above.sum(), len(above) - above.sum()) / counts[j]
            window = int(rule.window[j])
            runs = n_rows * bdtrc(window // 2, window, share)
            if len(above) < 3 or runs < 0.1 or window >= WIDEST:
                break
            rule.window[j] += 2
    return rule
