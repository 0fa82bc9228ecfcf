"""What neighbouring rows say of the noise, before any change is known."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._data.blocks import bounds_of
from .._data.scales import differences, median_noise, positive, root_mean_square
from .._data.signal import Signal
from .._utils.typing import Array
from ..costs._searchable import Cost

FEW_ROWS = 12  # in so few, even two rows are a fair share of the data
LOCAL_ROWS = 20_000  # differences that fix a median to 1%
# With so many ties, the values lie on a grid too coarse to show the noise's shape.
COARSE = 0.2
# With so many differences beyond so many deviations, leaps are no exceptions.
LUMPY, LEAP = 0.25, 7


@dataclass
class Texture:
    """Each column's, in the units of a cost's steady values at weight 1."""

    noise: Array  # the deviation that differences imply
    least: Array  # the least deviation that an explanation may claim
    is_coarse: Array  # whether the values are too lumpy to show their law


def _is_exact(blocks: Sequence[Signal], j: int) -> bool:
    """Tell whether a column holds every value too long for rounding to have made it."""
    shortest = 3 if sum(block.n_rows for block in blocks) > FEW_ROWS else 2
    for block in blocks:
        column = block.values[:, j]
        column = column[~np.isnan(column)]
        runs = np.diff(bounds_of(np.flatnonzero(np.diff(column)) + 1, len(column)))
        if len(runs) > 1 and runs.min() < shortest:
            return False
    return True


def steady_signals(costs: Sequence[Cost]) -> list[Signal]:
    return [cost.signal.with_values(cost.steady(cost.signal.values)) for cost in costs]


def measure_texture(costs: Sequence[Cost]) -> Texture:
    """Measure the blocks that share a calibration."""
    blocks = steady_signals(costs)
    steps = np.abs(differences(blocks, LOCAL_ROWS))
    noise, rough = median_noise(steps), root_mean_square(steps) / np.sqrt(2)
    ties = (steps == 0).sum(axis=0) / positive((steps >= 0).sum(axis=0))
    least, is_coarse = np.zeros(len(noise)), ties > COARSE
    for j in np.flatnonzero(is_coarse).tolist():
        moves = differences([block.column(j) for block in blocks])
        moves = np.abs(moves[(moves > 0) | (moves < 0)])
        # Not the least move, which a change of level may have taken off the grid.
        grid = np.quantile(moves, 0.25, method="lower") if len(moves) else 0.0
        if len(moves) and _is_exact(blocks, j):
            noise[j] = max(moves.min(), 1e-9 * moves.max()) / 100
        else:
            least[j] = grid / np.sqrt(12)  # the deviation of rounding
            if len(moves):  # the median may be a tie, and wild cells must not count
                usual = np.minimum(moves, np.quantile(moves, 0.9))[:, None]
                typical = root_mean_square(usual)[0] * np.sqrt((1 - ties[j]) / 2)
                noise[j] = max(noise[j], typical, least[j])
    noise = positive(np.maximum(noise, costs[0].least_noise))
    # Values that leap to and fro have that much noise, however they are cut.
    is_lumpy = (steps > LEAP * noise).sum(axis=0) > LUMPY * (steps >= 0).sum(axis=0) + 2
    least = np.maximum(least, is_lumpy * rough / np.sqrt(2))
    return Texture(np.where(is_lumpy, rough, noise), least, is_coarse | is_lumpy)
