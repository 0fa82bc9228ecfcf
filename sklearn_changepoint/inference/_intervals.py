"""An interval for the place of each change."""

import numpy as np

from .._data.signal import bounds_of
from .._utils.typing import Array
from ..costs._bound import BoundCost
from ._noise import Noise

# The profile fits both levels anew at each place, and they are not known, so it is a
# little too sharp. The intervals leave out only this share of what their level allows.
CAUTION = 0.8
CAUTION_IN_TAILS = 0.3  # as one far value can drag a least-squares change with it


def _shortest(masses: Array, row: int, share: float) -> tuple[int, int]:
    """Return the shortest run that holds ``row`` and a share of the mass."""
    running = np.append(0, np.cumsum(masses))
    firsts = np.arange(row + 1)
    stops = np.maximum(
        running.searchsorted(running[firsts] + share * running[-1]), row + 1
    )
    firsts = firsts[stops < len(running)]
    stops = stops[stops < len(running)]
    # Among equally short runs the fullest wins.
    best = np.argmin(
        stops - firsts - 0.5 * (running[stops] - running[firsts]) / running[-1]
    )
    return firsts[best], stops[best] - 1


def intervals(
    cost: BoundCost, changepoints: Array, noise: Noise, ratios: Array, level: float
) -> Array:
    """Return the lowest and highest row of each change, given its neighbours.

    The place is a location parameter, so its posterior under a flat prior covers as
    often as it says. ``ratios`` has the variance on each side of each change, over that
    of the ``noise``.
    """
    search = cost.search(noise.scale, noise.unit)
    rows = cost.searched
    seen = rows.observed(np.arange(rows.n_rows))
    bounds = bounds_of(seen.searchsorted(changepoints), len(seen))
    barred = np.zeros(len(seen), dtype=bool)
    barred[[] if rows.barred is None else rows.barred] = True
    ends = np.column_stack([changepoints, changepoints])
    for k, (start, row, stop) in enumerate(
        zip(bounds, bounds[1:], bounds[2:], strict=False)
    ):
        if not start < row < stop:  # a segment holds only cells that were excluded
            continue
        profile = search.split_costs(start, row, stop) * (search.unit**2 / noise.unit)
        profile[barred[start:stop]] = np.inf
        if np.isfinite(least := profile.min()):
            ahead = np.arange(stop - start) - profile.argmin()
            # If the change is really later, the rows between have the earlier noise.
            variances = np.where(ahead > 0, *ratios[k])
            variances *= noise.share(np.maximum(np.abs(ahead), 1))
            masses = np.exp((least - profile) / (2 * variances))
            share = 1 - (CAUTION_IN_TAILS if noise.is_heavy else CAUTION) * (1 - level)
            first, last = _shortest(masses, row - start, share)
            # The change may lie anywhere in a gap before its first observed row.
            ends[k] = seen[max(start + first - 1, 0)] + 1, seen[start + last]
    return np.column_stack(
        [np.minimum(ends[:, 0], changepoints), np.maximum(ends[:, 1], changepoints)]
    )
