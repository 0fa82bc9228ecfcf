"""Rules that find outliers, and can be kept for other data."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import bdtrc

from .._data.scales import positive
from .._data.signal import Signal
from .._kernels.moments.compiled import outlier_sides
from .._utils.typing import Array
from .local_noise import LocalNoise

WINDOWS = np.arange(5, 43, 2)  # the widest allows a fifth of the cells to be outliers
MILD_LIMIT = 3.0  # trimming there makes the mean of heavy tails efficient
FIRST_WINDOWS = 5, 7, 41  # of each rule; the last also excludes bursts of outliers
MANY_ROWS = 100_000
N_STRETCHES, STRETCH = 8, 1024  # a sample of rows that shows the share of outliers


@dataclass(frozen=True)
class OutlierRule:
    """An outlier is far from its running median, and also from its segment."""

    limit: Array  # in standard deviations
    window: Array
    noise: Array  # the standard deviation of the first distance
    spread: Any  # and of the second; None if each segment has its own
    sides: Any = (-1, 1)

    def take(self, columns: Array) -> "OutlierRule":
        names = "limit", "window", "noise", "spread"
        return replace(self, **{name: getattr(self, name)[columns] for name in names})

    def around_segments(self, scale: Array) -> "OutlierRule":
        """Return the rule for noise of this standard deviation about the segments."""
        return replace(self, spread=np.maximum(scale, self.noise))

    def signs(self, block: Signal) -> Array:
        """Return 1 or -1 in the cells far above or below their running median."""
        weights = None if block.weights is None else block.cell_weights
        window = self.window.astype(np.intp)
        signs = outlier_sides(block.values, weights, self.noise, self.limit, window)
        return signs if len(self.sides) == 2 else signs * (signs == self.sides[0])

    def suspects(self, block: Signal) -> Array:
        """Return the (row, column) of each of those cells, column by column."""
        cells = (self.signs(block).ravel("F") != 0).nonzero()[0]
        return np.array([cells % block.n_rows, cells // block.n_rows]).T


def without_cells(signal: Signal, cells: Array) -> Signal:
    """Mark some cells as missing."""
    if not len(cells):
        return signal
    values = signal.values.copy()
    values[tuple(cells.T)] = np.nan
    return replace(signal, values=values, has_gaps=True)


def gross_limit(n_cells: Any) -> Any:
    """Return a distance that Gaussian noise exceeds in about one signal in 500."""
    return np.sqrt(2 * np.log(np.maximum(n_cells, 100)) + 9)


def _sample(blocks: Sequence[Signal]) -> list[Signal]:
    """Return evenly spread stretches of long blocks, and short blocks whole."""
    n_rows = sum(block.n_rows for block in blocks)
    size = STRETCH // min(1 + blocks[0].n_columns // 20, 8)
    found = []
    for block in blocks:
        n_stretches = -(-N_STRETCHES * block.n_rows // n_rows)
        if block.n_rows <= n_stretches * size:
            found.append(block)
            continue
        starts = np.linspace(0, block.n_rows - size, n_stretches).astype(np.intp)
        found.append(block.take((starts[:, None] + np.arange(size)).ravel()))
    return found


def _widened(
    rule: OutlierRule, sample: Sequence[Signal], n_rows: Array
) -> tuple[OutlierRule, Array]:
    """Widen the window until chance would not fill half of it with outliers.

    Also return the share of each column's cells that the rule excluded as it was.
    """
    signs = np.concatenate([rule.signs(block) for block in sample])
    if not np.count_nonzero(signs):
        return rule, np.zeros(len(n_rows))
    counts = positive(sum(block.column_counts for block in sample))
    below, above = (signs < 0).sum(axis=0) / counts, (signs > 0).sum(axis=0) / counts
    one_sided = np.maximum(below, above)
    if np.count_nonzero(common := one_sided * n_rows >= 3):
        chances = bdtrc(WINDOWS // 2, WINDOWS, one_sided[common, None])
        n_narrow = (n_rows[common, None] * chances >= 0.05).sum(axis=1)
        wanted = WINDOWS[np.minimum(n_narrow, len(WINDOWS) - 1)]
        window = rule.window.copy()
        window[common] = np.maximum(window[common], wanted)
        rule = replace(rule, window=window)
    return rule, below + above


def outlier_rules(
    blocks: Sequence[Signal],
    noise: LocalNoise,
    sides: Any = (-1, 1),
    separately: bool = False,
) -> Iterator[tuple[int, OutlierRule, Array]]:
    """Yield a rule for gross outliers, and then stricter ones, each with its rank.

    A stricter rule is yielded only if it excludes clearly more than the last. If the
    columns are taken ``separately``, the third value marks those of which that is so.
    """
    p = blocks[0].n_columns
    n_varying = max(np.count_nonzero(noise.usual), 1)  # the others can have no outliers
    if separately:
        sample = blocks
        n_rows = n_cells = np.sum([block.column_counts for block in blocks], axis=0)
    else:
        is_long = sum(block.n_rows for block in blocks) > STRETCH
        sample = _sample(blocks) if is_long else blocks
        n_rows = np.full(p, sum(block.n_observed for block in blocks))
        n_cells = n_rows * n_varying
    limit, unit = gross_limit(n_cells), positive(noise.usual)
    applies, share = np.ones(p, dtype=bool), np.zeros(p)
    for rank, window in enumerate(FIRST_WINDOWS):
        if rank == 1:
            limit, unit = np.full(p, MILD_LIMIT), positive(noise.core)
        rule = OutlierRule(limit, np.full(p, window), unit, unit, sides)
        rule, more = _widened(rule, sample, n_rows)
        if not separately:
            more[:] = more.sum() / n_varying
        if rank:
            applies = (n_rows > 2 * window) & (more > 1.2 * share + 0.009)
        if rank and n_rows[0] > MANY_ROWS and applies.any():
            # A view of so many rows is slow, and needless if no value lies far out.
            far = _widened(replace(rule, limit=2 * limit), sample, n_rows)[1]
            applies &= far.sum() / n_varying > 0.001
        if applies.any():
            share = np.where(applies, more, share)
            yield rank, rule, applies
