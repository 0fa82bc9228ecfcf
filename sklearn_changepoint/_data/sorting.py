"""Sort the rows of a table by block and position, and remember the caller's order.

A table that needs no sorting keeps its blocks in the order of their rows. In any other,
the blocks are in the order of their labels, which no shuffle of the rows can change.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from .._utils.typing import Array
from .blocks import Membership, narrowed
from .misreads import refuse_stacked, refuse_swapped_dates
from .positions import Axis


class Steps(NamedTuple):
    """How often the positions rise and fall from one row of a block to its next."""

    rises: int
    falls: int

    @classmethod
    def of(cls, positions: Array, members: Membership) -> "Steps":
        x, within = positions[members.rows], members.continues
        rises, falls = (x[1:] > x[:-1]) & within, (x[1:] < x[:-1]) & within
        return cls(int(np.count_nonzero(rises)), int(np.count_nonzero(falls)))


def by_block(axis: Axis, members: Membership) -> Axis:
    """Bring the rows of each block together, and leave them in their order there."""
    if members.is_adjacent:
        return axis
    return axis.reordered(np.asarray(members.rows))


def by_position(axis: Axis, members: Membership, steps: Steps) -> Axis:
    """Sort the rows by block and position. Ties stay in their order in time."""
    if not steps.falls:
        return by_block(axis, members)
    positions = axis.locate()[members.rows]
    if steps.rises:
        refuse_swapped_dates(positions, members)
    # A file with the newest row first has its ties newest first too.
    way = -1 if steps.falls > 4 * steps.rises else 1
    if len(members.names) == 1:
        ranks = np.argsort(positions[::way], kind="stable")
    else:
        codes, distinct = pd.factorize(positions, sort=True)
        keys = narrowed(codes, len(distinct)), members.codes[members.rows]
        ranks = np.lexsort([key[::way] for key in keys])
    ranks = ranks if way == 1 else axis.n_rows - 1 - ranks
    refuse_stacked(positions, ranks, members, min(steps))
    return axis.reordered(np.arange(axis.n_rows)[members.rows][ranks])
