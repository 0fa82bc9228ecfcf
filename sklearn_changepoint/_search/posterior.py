"""The posterior probability of a change at each row, from sums in both directions."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._utils.memory import require_memory
from .._utils.tasks import progress
from .._utils.typing import Array
from .search import Search

# The terms that a pass leaves out are together below this share of its total.
NEGLECTED = 1e-9


def _pass(
    search: Search,
    before: Array,
    after: Array,
    penalty: float,
    advance: Callable[..., Any],
) -> Array:
    margin = 2 * np.log(search.n_rows) - np.log(NEGLECTED)
    search.finish(search.sweep(before, after, None, penalty, margin), advance)
    return after


def free_probabilities(forward: Search, backward: Search, penalty: float) -> Array:
    """Return the probabilities of rows 1..n-1, with any number of segments."""
    n, sums = forward.n_rows, []
    with progress(forward.verbose, 2 * n, "Probabilities") as advance:
        for search in (forward, backward):
            table = search.table(0.0)
            sums.append(_pass(search, table, table, penalty, advance)[: n + 1])
    return np.exp(sums[0][n] - sums[0] - sums[1][::-1])[1:n]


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
    # sums[direction, k, t] is the log of the sum over k + 1 segments that end at t.
    sums = np.empty((2, limit, n + 1))
    with progress(forward.verbose, 2 * n * limit, "Probabilities") as advance:
        for search, layers in zip((forward, backward), sums, strict=True):
            table = search.table(0.0)
            for layer in layers:
                table = _pass(search, table, search.table(), penalty, advance)
                layer[:] = -table[: n + 1]
    total = sums[0, -1, n]
    if not exactly:
        total = np.logaddexp.reduce(sums[0, :, n])
        np.logaddexp.accumulate(sums[1], out=sums[1])
    probabilities = np.zeros(n + 1)
    for k in range(limit - 1):
        probabilities += np.exp(sums[0, k] + sums[1, limit - 2 - k, ::-1] - total)
    return probabilities[1:n]
