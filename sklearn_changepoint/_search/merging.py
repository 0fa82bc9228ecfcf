"""Merge neighbouring segments whose levels are too close."""

import heapq
from typing import Any

import numpy as np

from .._utils.typing import Array


def merge_closest(
    means: Array,
    weights: Array,
    least_jumps: Any,
    may_join: Array | None = None,
    keeps_large: bool = True,
) -> tuple[Array, Array]:
    """Merge the closest pair until none is too close; return the rest and their means.

    Means and weights are by segment and column. A pair is too close if no column
    reaches its least jump. If it ``keeps_large`` jumps, one that reaches it at the
    start always stays. ``may_join`` marks the segments that may join the one before.
    """
    size = len(means)
    means = means.copy()
    weights = weights.astype(np.float64)
    before = list(range(-1, size))
    after = list(range(1, size + 1))
    is_kept = np.ones(size, dtype=bool)

    def closeness(left: Any, right: Any) -> Any:
        """Return the largest jump over its least size; NaN if no column has both."""
        jumps = np.abs(means[right] - means[left])
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            return np.fmax.reduce(
                np.where(jumps >= least_jumps, 1, jumps / least_jumps), -1
            )

    first = closeness(slice(-1), slice(1, None))
    may_join = np.ones(size, dtype=bool) if may_join is None else may_join
    if keeps_large:
        may_join = may_join & np.append(False, ~(first >= 1))
    queue = [
        (first[k], k, k + 1)
        for k in np.flatnonzero((first < 1) & may_join[1:]).tolist()
    ]
    heapq.heapify(queue)
    while queue:
        distance, left, right = heapq.heappop(queue)
        if not (
            is_kept[left] and is_kept[right] and distance == closeness(left, right)
        ):
            continue  # one of them has been merged since
        means[left] = np.where(weights[left] > 0, means[left], means[right])
        weights[left] += weights[right]
        seen = weights[right] > 0
        shares = weights[right, seen] / weights[left, seen]
        means[left, seen] += (means[right] - means[left])[seen] * shares
        is_kept[right], after[left], before[after[right]] = False, after[right], left
        for a, b in ((before[left], left), (left, after[left])):
            if (
                a >= 0
                and b < size
                and may_join[b]
                and (distance := closeness(a, b)) < 1
            ):
                heapq.heappush(queue, (distance, a, b))
    return np.flatnonzero(is_kept), means[is_kept]
