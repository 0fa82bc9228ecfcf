"""The posterior probability of a change at each row, from sums in both directions."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from .._utils.memory import require_memory
from .._utils.progress import progress
from .._utils.tasks import on_threads, threads_for
from .._utils.typing import Array
from .search import Search

# The terms that a pass leaves out are together below this share of its total.
NEGLECTED = 1e-9
MOST_EXACT = 5000  # rows; in more, faint and distant starts are summed by proxy
FAINT = 8.0  # a proxy serves below exp(-FAINT) times the largest term
AGREEMENT = 5e-4  # that the two directions must reach, in their log totals


def _both_ways(
    searches: Sequence[Search], penalty: float, n_layers: int | None
) -> Array:
    """Return [direction, k, t]: the log of the sum over k + 1 segments that end at t.

    Without ``n_layers`` there is one layer, for any number of segments. Both directions
    reach the same total, which tests the proxies; they are refined until it passes.
    """
    n = searches[0].n_rows
    margin = 2 * np.log(n) - np.log(NEGLECTED)
    sums = np.empty((2, n_layers or 1, n + 1))

    def run(faint: float, advance: Callable[..., Any], direction: int) -> None:
        search = searches[direction]
        after = search.table(0.0)
        for layer in sums[direction]:
            before = after
            after = search.table() if n_layers else after
            sweep = search.sweep(before, after, None, penalty, margin, faint=faint)
            search.finish(sweep, advance)
            np.negative(after[: n + 1], out=layer)

    n_threads = 1 if searches[0].holds_gil else min(threads_for(100 * n), 2)
    for faint in (FAINT, FAINT + 2, FAINT + 5, np.inf)[3 * (n <= MOST_EXACT) :]:
        with progress(searches[0].verbose, sums.size, "Probabilities") as advance:
            on_threads(partial(run, faint, advance), range(2), n_threads)
        if np.allclose(sums[0, :, n], sums[1, :, n], rtol=1e-13, atol=AGREEMENT):
            break
    return sums


def free_probabilities(forward: Search, backward: Search, penalty: float) -> Array:
    """Return the probabilities of rows 1..n-1, with any number of segments."""
    ahead, behind = _both_ways((forward, backward), penalty, None)[:, 0]
    return np.exp(ahead + behind[::-1] - ahead[-1])[1:-1]


def bounded_probabilities(
    forward: Search, backward: Search, penalty: float, limit: int, exactly: bool
) -> Array:
    """Return the same, given exactly or at most ``limit`` segments."""
    n = forward.n_rows
    require_memory(
        16.0 * n * limit,
        f"Summing over up to {limit:,} segments in {n:,} rows",
        "Leave n_segments and max_segments unset, which needs no such table.",
    )
    sums = _both_ways((forward, backward), penalty, limit)
    total = sums[0, -1, n]
    if not exactly:
        total = np.logaddexp.reduce(sums[0, :, n])
        np.logaddexp.accumulate(sums[1], out=sums[1])
    probabilities = np.zeros(n + 1)
    for k in range(limit - 1):
        probabilities += np.exp(sums[0, k] + sums[1, limit - 2 - k, ::-1] - total)
    return probabilities[1:n]
