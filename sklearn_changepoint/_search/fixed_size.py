"""The optimum for one number of segments, without the whole path up to it.

A penalised optimum is also the best of its size. Where no penalty gives the size
wanted, the nearest one still tells which partial solutions can be part of the answer.
"""

from collections.abc import Callable

import numpy as np

from .._utils.memory import require_memory
from .._utils.progress import progress
from .._utils.typing import Array
from .penalties import crossing
from .search import Optimum, Search


def bracket(
    solve: Callable[[float], Optimum],
    n_segments: int,
    fewer: Optimum,
    penalty: float,
    max_passes: int,
) -> tuple[Optimum | None, float]:
    """Return the optimum of a penalty that gives ``n_segments``, and that penalty.

    Failing that, return None and a penalty between those that give more and fewer,
    or 0 if none gave more.
    Between two optima, only the penalty at which they tie can reveal a third.
    """
    more = None
    for _ in range(max_passes):
        found = solve(penalty)
        if found.n_segments == n_segments:
            return found, penalty
        if more and not fewer.n_segments < found.n_segments < more.n_segments:
            break
        if found.n_segments < n_segments:
            fewer = found
        else:
            more = found
        if more is None:
            penalty *= 0.6  # a larger fall soon finds a change in all the noise
        else:
            penalty = crossing(fewer, more)
    return None, max(penalty, 0.0) if more else 0.0


def best_of_size(
    search: Search, n_segments: int, guess: float, n_jobs: int | None = None
) -> Array:
    """Return the change points of the least cost, trying penalties from ``guess``."""
    n = search.n_rows
    search.signal.check_room(n_segments, search.min_length)
    if n_segments * search.min_length == n:
        return search.signal.first_rows(np.arange(1, n_segments) * search.min_length)
    # These limits only trade speed: a short or shallow path is quick as it is, and
    # a pass costs about what a layer does.
    if n_segments > 2 and search.anchor_gap is not None and n > 500:
        whole = Optimum(None, 1, search.whole_cost())
        passes = min(n_segments - 1, 60)
        found, penalty = bracket(search.solve, n_segments, whole, guess, passes)
        if found:
            return found.changepoints
        if penalty and n_segments > 8 and search.gains_from_splits:
            return banded(search, n_segments, penalty)
    return search.of_size(n_segments, n_jobs).changepoints


def banded(search: Search, n_segments: int, penalty: float) -> Array:
    """Run each layer only near the rows where a penalised optimum has its size.

    If a segmentation trails the penalised optimum by some gap, none of its
    beginnings trails by more. So whatever is found within a gap is exact.
    """
    optima = search.partition(penalty)[0]
    # Wider bands cost more per try, and narrower ones more tries.
    gap = penalty / 16 + search.tolerance
    while (found := _within(search, n_segments, penalty, optima, gap)) is None:
        gap *= 4
    return search.signal.first_rows(found)


def _within(
    search: Search, n_segments: int, penalty: float, optima: Array, gap: float
) -> Array | None:
    n, length = search.n_rows, search.min_length
    before, after = search.table(0.0), search.table()
    argmin = np.empty(len(after), dtype=np.intc)
    bands: list[tuple[int, Array]] = []
    first = last = n_cells = 0
    with progress(search.verbose, n_segments, "Segmenting") as advance:
        for layer in range(1, n_segments + 1):
            if first + length > n:
                return None
            sweep = search.sweep(before, after, argmin, penalty, origin=first)
            done = 0
            while done < n:
                reach = max(done, last + 2 * length)
                done = sweep.advance(reach + 32 + (reach - first) // 2, search.budget)
                advance(0)
                # As splits gain, a layer that trails by a penalty more stays behind.
                t = done - length
                if t >= last + length and after[t] > optima[t] + gap + penalty:
                    break
            rows = slice(first + length, done + 1)
            near = np.flatnonzero(after[rows] <= optima[rows] + gap) + rows.start
            if not len(near):
                return None
            before[first : last + 1] = np.inf
            first, last = int(near[0]), int(near[-1])
            before[first : last + 1] = after[first : last + 1]
            bands.append((first, argmin[first : last + 1].copy()))
            n_cells += last - first + 1
            if layer % 16 == 0:
                require_memory(
                    (4 * n_cells / layer + 200) * n_segments,
                    f"The search for {n_segments:,} segments in {n:,} rows",
                    "Ask for fewer segments, or use a penalty.",
                )
            advance()
    if last < n:
        return None
    found = [n]
    for first, starts in reversed(bands[1:]):
        found.append(starts[found[-1] - first])
    return np.array(found[:0:-1], dtype=np.intp)
