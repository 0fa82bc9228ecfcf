"""Searches in which some rows must begin a segment.

Fixed changes cut a signal into pieces that do not interact, so the best segmentation
that has them is made of each piece's own optimum.
"""

from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from .._data.signal import Signal, bounds_of
from .._utils.typing import Array


class Cuts(NamedTuple):
    """The fixed changes that a search can honour."""

    rows: Array  # of the signal, gaps included
    places: Array  # the same, counted in its observed rows

    @classmethod
    def of(cls, rows: Array, signal: Signal, min_length: int) -> "Cuts":
        """Leave out, from the first on, each change that ends too short a piece."""
        if not len(rows):
            return NO_CUTS
        places = signal.places_of(rows)
        is_kept = np.ones(len(rows), dtype=bool)
        if signal.barred is not None:
            is_kept = np.isin(places, signal.barred, invert=True)
        if np.diff(bounds_of(places, signal.n_observed)).min() < min_length:
            last, latest = 0, signal.n_observed - min_length
            for k, place in enumerate(places.tolist()):
                is_kept[k] &= last + min_length <= place <= latest
                last = place if is_kept[k] else last
        return cls(rows[is_kept], places[is_kept])

    def segment_range(self, signal: Signal, min_length: int) -> tuple[int, int]:
        """Return the fewest and the most segments that a signal then allows."""
        pieces = pairwise(bounds_of(self.rows, signal.n_rows).tolist())
        most = sum(signal.take(slice(*ends)).capacity(min_length) for ends in pieces)
        return len(self.rows) + 1, most

    def among(self, places: Array, signal: Signal) -> Array:
        """Add them to other changes, and renumber all as rows of the signal."""
        if not len(self.rows):
            return signal.first_rows(places)
        joined = np.concatenate([places, self.places])
        joined.sort()
        if signal.observed_rows is None:
            return joined
        rows = signal.first_rows(joined)
        # A fixed row begins its segment even if it has no value.
        rows[joined.searchsorted(self.places)] = self.rows
        return rows


NO_CUTS = Cuts(np.empty(0, np.intp), np.empty(0, np.intp))


def with_cuts(
    free: Array, cuts: Array, n_rows: int, solve: Callable[[int, int], Array]
) -> Array:
    """Turn a penalised optimum into the best one that has some changes.

    Between two of its own changes an optimum is optimal too. So only the pieces that
    border on a change that it lacks are searched again, by ``solve(start, stop)``. The
    result does not list the ``cuts`` themselves.
    """
    bounds = bounds_of(cuts, n_rows)
    ends = bounds_of(free, n_rows)
    is_missing = ends[ends.searchsorted(bounds)] != bounds
    is_open = is_missing[:-1] | is_missing[1:]
    parts = [free[~is_open[bounds.searchsorted(free, "right") - 1]]]
    for k in np.flatnonzero(is_open).tolist():
        parts.append(bounds[k] + solve(int(bounds[k]), int(bounds[k + 1])))
    found = np.sort(np.concatenate(parts))
    return found[bounds[bounds.searchsorted(found)] != found]
