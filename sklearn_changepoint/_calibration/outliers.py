"""Rules that find outliers, and can be kept for other data."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import bdtrc

from .._data.scales import positive
from .._data.signal import Signal
from .._kernels.moments.compiled import outlier_sides
from .._utils.pickles import stored
from .._utils.typing import Array
from .local_noise import LocalNoise

WINDOWS = np.arange(5, 43, 2)  # the widest allows a fifth of the cells to be outliers
MILD_LIMIT = 3.0  # trimming there makes the mean of heavy tails efficient
FIRST_WINDOWS = 5, 7, 41  # of each rule; the last also excludes bursts of outliers
MANY_ROWS = 100_000
N_STRETCHES, STRETCH = 8, 1024  # a sample of rows that shows the share of outliers


@stored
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

    def signs(self, block: Signal) -> tuple[Array, Array]:
        """Return 1 or -1 in the cells far above or below their running median.

        Also return, for each column, how many are below and how many above.
        """
        weights = None if block.weights is None else block.cell_weights
        window = self.window.astype(np.intp)
        signs, counts = outlier_sides(
            block.values, weights, self.noise, self.limit, window, block.fixed
        )
        if len(self.sides) == 1:
            signs *= signs == self.sides[0]
            counts *= np.equal([-1, 1], self.sides[0])
        return signs, counts

    def suspects(self, block: Signal) -> Array:
        """Return the (row, column) of each of those cells, column by column."""
        cells = (self.signs(block)[0].ravel("F") != 0).nonzero()[0]
        return np.array([cells % block.n_rows, cells // block.n_rows]).T


def marked(cells: Array, signal: Signal) -> Array:
    """Return a mask of a signal's shape that holds in some (row, column) cells."""
    is_marked = np.zeros(signal.values.shape, dtype=bool, order="F")
    is_marked[tuple(cells.T)] = True
    return is_marked


def cells_of(is_marked: Array) -> Array:
    """Return the (row, column) of each marked cell, column by column."""
    columns, rows = np.divmod(np.flatnonzero(is_marked.T), len(is_marked))
    return np.column_stack([rows, columns])


def by_row(cells: Array) -> Array:
    """Sort cells by their rows, and then by their columns."""
    return cells[np.lexsort(cells.T[::-1])]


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
    sample = []
    for block in blocks:
        n_stretches = -(-N_STRETCHES * block.n_rows // n_rows)
        if block.n_rows <= n_stretches * size:
            sample.append(block)
            continue
        starts = np.linspace(0, block.n_rows - size, n_stretches).astype(np.intp)
        sample.append(block.take((starts[:, None] + np.arange(size)).ravel()))
    return sample


def _shares(rule: OutlierRule, sample: Sequence[Signal]) -> tuple[Array, Array]:
    """Return the share of each column's cells that are outliers, and on one side."""
    counts, n_cells = rule.signs(sample[0])[1], sample[0].column_counts
    for block in sample[1:]:
        counts, n_cells = counts + rule.signs(block)[1], n_cells + block.column_counts
    below, above = counts.T / np.maximum(n_cells, 1)
    return below + above, np.maximum(below, above)


def _widened(rule: OutlierRule, one_sided: Array, n_rows: Array) -> OutlierRule:
    """Widen the window until chance would not fill half of it with outliers."""
    if not len(common := (one_sided * n_rows >= 3).nonzero()[0]):
        return rule
    chances = bdtrc(WINDOWS // 2, WINDOWS, one_sided[common, None])
    n_narrow = (n_rows[common, None] * chances >= 0.05).sum(axis=1)
    wanted = WINDOWS[np.minimum(n_narrow, len(WINDOWS) - 1)]
    window = rule.window.copy()
    window[common] = np.maximum(window[common], wanted)
    return replace(rule, window=window)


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
    n_varying = max(np.count_nonzero(noise.std), 1)  # the others can have no outliers
    if separately:
        sample = blocks
        n_rows = n_cells = np.sum([block.column_counts for block in blocks], axis=0)
    else:
        is_long = sum(block.n_rows for block in blocks) > STRETCH
        sample = _sample(blocks) if is_long else blocks
        n_rows = np.full(p, sum(block.n_observed for block in blocks))
        n_cells = n_rows * n_varying
    gross, *stricter = FIRST_WINDOWS
    unit = positive(noise.std)
    rule = OutlierRule(gross_limit(n_cells), np.full(p, gross), unit, unit, sides)
    shares, one_sided = _shares(rule, sample)
    yield 0, _widened(rule, one_sided, n_rows), np.ones(p, dtype=bool)

    last = shares if separately else shares.sum() / n_varying
    limit, unit = np.full(p, MILD_LIMIT), positive(noise.core)
    for rank, window in enumerate(stricter, start=1):
        rule = OutlierRule(limit, np.full(p, window), unit, unit, sides)
        shares, one_sided = _shares(rule, sample)
        more = shares if separately else shares.sum() / n_varying
        applies = (n_rows > 2 * window) & (more > 1.2 * last + 0.009)
        if not np.count_nonzero(applies):
            continue
        rule = _widened(rule, one_sided, n_rows)
        if n_rows[0] > MANY_ROWS:
            # A view of so many rows is slow, and needless if no value lies far out.
            far = _shares(replace(rule, limit=2 * limit), sample)[0]
            if far.sum() / n_varying <= 0.001:
                continue
        last = np.where(applies, more, last)
        yield rank, rule, applies
