"""The first guess of the random effects, for ECM to start from."""

from typing import Any

import numpy as np

from ..._data.scales import noise_scale, positive, running_median
from ..._data.signal import Signal
from ..._utils.typing import Array
from ._cells import Cells


def first_effects(cells: Cells, values: Array) -> Any:
    """Return 0 for each cell, except where its row's mean has a spike.

    Starting from the rows' means would absorb a change that many series share.
    Starting from 0 alone would make a bad probe a change in every series for good.
    """
    if not cells.has_random_effect:
        return 0.0
    centred = values - cells.by_cell(cells.series_sums(values) / cells.counts)
    counts = cells.level_counts.reshape(-1, cells.signal.n_rows)
    sums = cells.level_sums(centred).reshape(counts.shape)
    means = (sums / np.where(counts > 0, counts, np.nan)).T
    excess = means - running_median(means, 7)
    spikes = np.abs(excess) > 3 * positive(noise_scale([Signal.of(means)]))
    return np.where(spikes, excess, 0.0).T.ravel()[cells.levels]
