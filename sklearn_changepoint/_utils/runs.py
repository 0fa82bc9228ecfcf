"""Arithmetic on arrays that hold many short lists end to end."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .typing import Array


class Runs(NamedTuple):
    """Consecutive runs of entries, such as the candidates of each path."""

    starts: Array
    sizes: Array

    @classmethod
    def of(cls, sizes: Any) -> "Runs":
        sizes = np.asarray(sizes)
        return cls(sizes.cumsum() - sizes, sizes)

    def least(self, values: Array) -> Array:
        return np.minimum.reduceat(values, self.starts)

    def most(self, values: Array) -> Array:
        return np.maximum.reduceat(values, self.starts)

    def total(self, values: Array) -> Array:
        return np.add.reduceat(values, self.starts)

    def spread(self, values: Array) -> Array:
        """Repeat each run's value for all its entries."""
        return values.repeat(self.sizes, axis=0)

    def argmin(self, values: Array) -> Array:
        """Return the index, among all entries, of each run's first least value."""
        is_least = values == self.spread(self.least(values))
        return self.least(np.where(is_least, np.arange(len(values)), len(values)))

    def owners(self, entries: Array) -> Array:
        """Return the run that holds each of some entries."""
        return self.starts.searchsorted(entries, "right") - 1


def similar_lengths(lengths: Array, most_cells: int) -> list[Array]:
    """Group arrays of some lengths, so that padding each group wastes little room.

    No group takes over ``most_cells`` when padded, unless it has a single member.
    """
    order, groups = np.argsort(-lengths, kind="stable"), []
    while len(order):
        longest = lengths[order[0]]
        n_alike = np.count_nonzero(
            2 * lengths[order[: most_cells // longest]] >= longest
        )
        groups.append(order[: max(n_alike, 1)])
        order = order[len(groups[-1]) :]
    return groups


def padded(arrays: Sequence[Array], fill: float = np.nan) -> Array:
    """Return 1-D arrays as the columns of a table, with ``fill`` after the shorter."""
    table = np.full((max(map(len, arrays)), len(arrays)), fill, order="F")
    for column, array in zip(table.T, arrays, strict=True):
        column[: len(array)] = array
    return table
