"""Series too long to judge many times: a sample for the noise, means for the drift."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._data.blocks import bounds_of
from .._data.scales import moments_of, safe_scale
from .._data.signal import Signal
from .._utils.typing import Array
from ..costs._searchable import Cost

N_STRETCHES = 8
MOST_CELLS, FEWEST_ROWS, MOST_ROWS = 2**17, 2048, 16_384  # in a sample


def _sample_size(signal: Signal) -> int:
    return int(np.clip(MOST_CELLS // signal.n_columns, FEWEST_ROWS, MOST_ROWS))


def is_long(blocks: Sequence[Signal]) -> bool:
    return sum(block.n_observed for block in blocks) > 2 * _sample_size(blocks[0])


def stretches(costs: Sequence[Cost]) -> list[Cost]:
    """Return evenly spread stretches of the rows as blocks; all rows, if few."""
    if not is_long([cost.signal for cost in costs]):
        return list(costs)
    edges = np.cumsum([0, *(cost.signal.n_observed for cost in costs)])
    width, found = _sample_size(costs[0].signal) // N_STRETCHES, []
    for start in np.linspace(0, edges[-1] - width, N_STRETCHES).astype(np.intp):
        for k in range(
            edges.searchsorted(start, "right") - 1, edges.searchsorted(start + width)
        ):
            signal = costs[k].signal
            rows: Any = slice(max(start - edges[k], 0), start + width - edges[k])
            if signal.observed_rows is not None:
                rows = signal.observed_rows[rows]
            found.append(costs[k].rebind(signal.take(rows)))
    return found


def run_means(costs: Sequence[Cost], n_runs: int) -> list[Cost]:
    """Return the weighted means of short runs of rows, in which drift stands out."""
    n_rows = sum(cost.signal.n_rows for cost in costs)
    width, found = -(-n_rows // n_runs), []
    for cost in costs:
        signal = cost.signal
        starts = np.arange(0, signal.n_rows, width)
        bounds = np.append(starts, signal.n_rows)
        _, weights, means, _ = moments_of(signal, bounds, safe_scale(signal))
        middles = signal.axis.take((bounds[:-1] + bounds[1:] - 1) // 2)
        found.append(cost.bind(replace(Signal.of(means, weights), axis=middles)))
    return found


def is_staircase(
    costs: Sequence[Cost], found: Sequence[Array], deviation: Array, long: bool
) -> bool:
    """Tell whether segments move within, as those cut from a ramp or a walk do."""
    gain, n_cuts, climbs = 0.0, 0, [np.empty((0, len(deviation)))]
    for cost, rows in zip(costs, found, strict=True):
        bounds = bounds_of(rows, cost.signal.n_rows)
        residuals = cost.misfit(rows, deviation)[0]
        quarters = np.linspace(bounds[:-1], bounds[1:], 5).astype(np.intp)
        whole, halves, parts = (
            moments_of(residuals, np.append(cuts.T, bounds[-1]), deviation)
            for cuts in (quarters[:1], quarters[:4:2], quarters[:4])
        )
        gain += whole[3].sum() - parts[3].sum()
        n_cuts += len(np.unique(quarters)) - len(bounds)
        # Each segment's rise in standard errors, the way that its neighbours lead.
        rise = np.nan_to_num(halves[2, 1::2] - halves[2, ::2]) / deviation
        lead = np.sign(np.nan_to_num(whole[2, 2:] - whole[2, :-2]))
        climbs.append((rise * np.sqrt(whole[1]) / 2)[1:-1] * lead)
    climb = np.concatenate(climbs)
    if np.any(climb.sum(axis=0) > max(0.7 * len(climb), 4 * np.sqrt(len(climb)))):
        return True
    # Noise gains 1 from each cut, and a walk several times that.
    return long and bool(gain > 2 * n_cuts * len(deviation))
