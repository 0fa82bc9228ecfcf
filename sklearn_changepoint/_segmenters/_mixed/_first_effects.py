"""Guesses of the random effects, for ECM to start from."""

from typing import Any

import numpy as np

from ..._data.scales import noise_scale, positive, spread_rows
from ..._data.signal import Signal
from ..._kernels.moments.compiled import running_median
from ..._utils.typing import Array
from ._likelihood import MixedFit
from ._random_effects import Effects, group_sums

NEARLY_ALL = 0.7  # of a group's series


def first_effects(effects: Effects, grid: Array) -> Any:
    """Return 0 for each cell, except where its row's mean has a spike.

    Starting from the rows' means would absorb a change that many series share.
    Starting from 0 alone would make a bad probe a change in every series for good.
    """
    cells, groups = effects.cells, effects.row_groups
    if groups is None or not effects.is_active:
        return 0.0
    size, (series, rows) = groups.max() + 1, cells.gaps
    grid[cells.gaps] = 0
    levels = grid.sum(axis=1) / cells.counts
    sums = group_sums(grid, groups, size) - np.bincount(groups, levels)[:, None]
    counts = np.bincount(groups)[:, None] + 0 * sums
    np.add.at(sums, (groups[series], rows), levels[series])
    np.subtract.at(counts, (groups[series], rows), 1)
    means = (sums / np.where(counts > 0, counts, np.nan)).T
    excess = means - running_median(means, 7)
    spikes = np.abs(excess) > 3 * positive(noise_scale([Signal.of(means)]))
    table = np.where(spikes, excess, 0.0).T
    return table if size == 1 else table[groups]


def common_shift(effects: Effects, fit: MixedFit) -> Array | None:
    """Return for each cell its group's median level, if that moves as effects could."""
    groups, n = effects.row_groups, effects.cells.signal.n_rows
    if groups is None or not effects.is_active:
        return None
    firsts = np.cumsum([0, *(len(cuts) + 1 for cuts in fit.changepoints)])

    def moves(members: Array, rows: Array) -> Array:
        at = [
            firsts[j] + fit.changepoints[j].searchsorted(rows, "right") for j in members
        ]
        levels = fit.coefficients[np.array(at)]
        return levels - levels[:, :1]

    shifts = np.zeros((groups.max() + 1, n))
    for group in np.flatnonzero(np.bincount(groups) > 2):
        members = np.flatnonzero(groups == group)
        sample = moves(members, spread_rows(n, 32))
        rises = np.mean(sample[:, :, None] > sample[:, None], axis=0).max()
        largest = np.abs(np.diff(np.median(sample, axis=0))).max(initial=0)
        # Where the series share little else, a large step of all is a change.
        shared = fit.variances.effect.max()
        noise = np.median(fit.variances.noise)
        if rises >= NEARLY_ALL and largest**2 <= shared * (
            100 if shared > noise else 9
        ):
            shifts[group] = np.median(moves(members, np.arange(n)), axis=0)
    if not shifts.any():
        return None
    return shifts if len(shifts) == 1 else shifts[groups]
