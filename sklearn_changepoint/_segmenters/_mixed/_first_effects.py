"""The first guess of the random effects, for ECM to start from."""

from typing import Any

import numpy as np

from ..._data.scales import noise_scale, positive, running_median
from ..._data.signal import Signal
from ..._utils.typing import Array
from ._random_effects import Effects, group_sums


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
