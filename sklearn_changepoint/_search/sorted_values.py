"""The mean of one column whose values are sorted, which is k-means in one dimension.

The general search prunes little here, since the mean moves at every row. But the order
itself says where to look, and each further segment takes n log n steps at most.
"""

from typing import Any

import numpy as np

from .._data.scales import moments_of, safe_scale
from .._data.signal import Signal, bounds_of
from .._kernels.ordered.compiled import add_segment
from .._utils.memory import require_memory
from .._utils.progress import progress
from .._utils.typing import Array

FEWEST_ROWS = 256  # below which the general search is as quick


def is_sorted(values: Array) -> bool:
    """Tell whether values never fall, or never rise."""
    if values[-1] < values[0]:
        values = values[::-1]
    # A sample rules out most series at once.
    samples = values[:: len(values) // 64 + 1], values
    return all((each[1:] >= each[:-1]).all() for each in samples)


def takes_sorted_search(signal: Signal, sizes: range) -> bool:
    """Tell whether ``sorted_path`` applies to a signal, and is worth calling."""
    n = signal.n_observed
    # Very many segments are short, and a search among penalties then finds them sooner.
    if signal.n_columns > 1 or n < FEWEST_ROWS or sizes[0] > 3 * np.sqrt(n):
        return False
    values = signal.observed(signal.values)[:, 0]
    return is_sorted(values) and not len(signal.fixed_rows)


def sorted_path(
    signal: Signal, sizes: range, min_length: int = 1, verbose: Any = False
) -> list[Array]:
    """Return the change points of least squares for some numbers of segments."""
    signal.check_room(sizes[-1], min_length)
    require_memory(
        4.0 * len(sizes) * (sizes[0] + sizes[-1]),
        f"The search for up to {sizes[-1]:,} segments",
        "Ask for fewer segments.",
    )
    values = signal.observed(signal.values)[:, 0]
    weights = None if signal.weights is None else signal.observed(signal.weights)[:, 0]
    ends = latest = None
    if signal.barred is not None or min_length > 1:
        ends = np.arange(len(values) + 1)
        if signal.barred is not None:  # rows that must stay together become one
            ends, rows = np.delete(ends, signal.barred), signal.compact()
            _, weights, values, _ = moments_of(rows, ends, safe_scale(rows))[..., 0]
        latest = ends.searchsorted(ends - min_length, "right") - 1
    values = np.ascontiguousarray(values)
    weights = None if weights is None else weights / weights.max()
    work = np.empty((3, len(values) + sizes[-1] + 1))
    argmin = np.empty(work.shape[1], np.intc)
    bounds, path = bounds_of([], len(values)), []
    with progress(verbose, sizes[-1], "Segmenting") as advance:
        for size in range(1, sizes[-1] + 1):
            if size > 1:
                bounds = add_segment(values, weights, latest, bounds, work, argmin)
            if size in sizes:
                places = bounds[1:-1] if ends is None else ends[bounds[1:-1]]
                path.append(signal.first_rows(places))
            advance()
    return path
