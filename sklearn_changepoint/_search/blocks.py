"""Several blocks under one penalty: their path, and a penalty for a given K."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._data.signal import Signal
from .._kernels import search as kernel
from .._kernels.search.driver import (
    FEWEST_SCREENED,
    BlockSolver,
    Formula,
    Solver,
    best_subset,
    explore_path,
)
from .._utils.typing import Array
from .search import Search
from .segmentation import NO_CHANGE

N_SEARCHES = 16  # along one path
RESOLUTION = 0.06  # see explore_path
# Rows times effort, beyond which so many exact searches would take too long.
MOST_EXACT_WORK = 16_000
WIDE, MOST_WIDE_WORK, GRID = 32, 1_000_000, 400  # effort; rows times effort; points
FINALISTS = 32, 128  # the fewest and the most changes whose subsets are searched


class Candidates(NamedTuple):
    """Segmentations along a penalty path, from no change to many."""

    rows: Array  # all their change points, end to end
    starts: Array  # where each one's begin in ``rows``, and then the end
    costs: Array
    penalties: Array  # one that gives each

    def changes(self, k: int) -> Array:
        return self.rows[self.starts[k] : self.starts[k + 1]]


class BlockSearch:
    """Rows are the observed ones, counted through all blocks.

    A block with too few rows has None for its search. Costs and penalties are those of
    the signals, divided by ``unit``.
    """

    def __init__(
        self,
        signals: Sequence[Signal],
        searches: Sequence[Search | None],
        unit: float = 1.0,
    ) -> None:
        self.signals, self.searches, self.unit = signals, searches, unit
        sizes = [signal.n_observed for signal in signals]
        self.bounds = np.array([0, *sizes]).cumsum()
        self.work = 0  # rows times effort
        blocks: list[Any] = []
        for search, size in zip(searches, sizes, strict=True):
            if search is None:
                blocks.append((None, size, 0, 0.0, 1.0))
            else:
                self.work += size * search.effort
                gap, factor = search.anchor_gap or 0, search.unit**2 / unit
                blocks.append((search.cost, size, gap, search.tolerance, factor))
        # The same searches in compiled code, if each is of one of the kernel's costs.
        self.solver: Any = None
        if all(isinstance(cost, Formula | None) for cost, *_ in blocks):
            self.solver = BlockSolver(kernel.engine, blocks)

    def solve(self, penalty: float) -> list[Array]:
        """Return each block's optimal change points, as rows of its signal."""
        is_short = self.work <= MOST_EXACT_WORK and self.bounds[-1] < FEWEST_SCREENED
        if self.solver is None or not is_short:
            return [
                search.penalised(penalty * self.unit).changepoints
                if search
                else NO_CHANGE
                for search in self.searches
            ]
        # These need not pause for Ctrl-C, which saves much of their time.
        found = self.solver.optimum(min(penalty, 1e290))
        return [s.first_rows(rows) for s, rows in zip(self.signals, found, strict=True)]

    def in_all_rows(self, rows: Array) -> Array:
        """Renumber change points as the rows of all the signals, gaps included."""
        if len(self.signals) == 1:
            return self.signals[0].first_rows(rows)
        ends = rows.searchsorted(self.bounds)
        parts, start = [], 0
        for k, signal in enumerate(self.signals):
            own = rows[ends[k] : ends[k + 1]] - self.bounds[k]
            parts.append(start + signal.first_rows(own))
            start += signal.n_rows
        return np.concatenate(parts)

    def path(self, least_penalty: float, coarseness: float = 1.0) -> Candidates:
        """Return exact optima; for much data, subsets of one optimum's changes.

        A ``coarseness`` above 1 saves exact searches where the path hardly bends.
        """
        solver: Solver
        if self.work <= MOST_EXACT_WORK:
            solver, resolution = self.solver, RESOLUTION * coarseness
        else:
            solver, resolution = self._merger(least_penalty), RESOLUTION
        found = explore_path(solver, least_penalty, np.inf, N_SEARCHES, resolution)
        return Candidates(*found)

    def _finest(self, penalty: float) -> Array:
        """Return the optimum of a low penalty; for a wide table, a quicker stand-in."""
        efforts = [search.effort if search else 0 for search in self.searches]
        is_wide = max(efforts) >= WIDE and self.work > MOST_WIDE_WORK
        found = []
        for k, rows in enumerate(self.solve(2.5 * penalty if is_wide else penalty)):
            signal, search = self.signals[k], self.searches[k]
            if signal.observed_rows is not None:
                rows = signal.observed_rows.searchsorted(rows)
            if is_wide and search:
                # In many columns of noise the search prunes badly at low penalties, so
                # a grid stands for the changes that the higher one has left out.
                step = max(self.bounds[-1] // GRID, 2 * search.min_length)
                grid = np.arange(step, search.n_rows - step, step)
                nearest = np.append(rows, 0)[
                    rows.searchsorted(grid + search.min_length) - 1
                ]
                rows = np.union1d(
                    rows, grid[np.abs(nearest - grid) >= search.min_length]
                )
            found.append(self.bounds[k] + rows)
        return np.concatenate(found)

    def _merger(self, least_penalty: float) -> Solver:
        """Return a solver that chooses among the changes of the finest optimum.

        They are dropped greedily, but that can lose a faint change between two false
        ones. So the last to be dropped are finalists, whose best subset is found.
        """
        order, gains = self.solver.merge(self._finest(least_penalty))
        # Costs count from the finest optimum's, so that huge gains drown no small ones.
        order = order[::-1]
        costs = np.append(0, np.cumsum(gains))[::-1]
        finalists = np.sort(order[: np.clip(self.bounds[-1] // 300, *FINALISTS)])
        losses = self.solver.losses(finalists)

        def solve(penalty: float) -> tuple[Array, float]:
            penalty = min(penalty, 1e290)
            totals = costs + penalty * np.arange(len(costs))
            kept, loss = best_subset(losses, penalty)
            cost, size = costs[len(finalists)] + loss, totals.argmin()
            if size <= len(finalists) or cost + penalty * len(kept) <= totals[size]:
                return finalists[kept], cost
            return np.sort(order[:size]), costs[size]

        return Solver(solve)


def penalties_for_counts(
    count: Callable[[Array, Array], Array], n_changes: Array, guesses: Array
) -> Array:
    """Return for each of some series a penalty near its guess that gives ``n_changes``.

    ``count(series, penalties)`` gives the numbers of changes of some of them. If no
    penalty gives the number, the nearest number wins, and of two as near the smaller.
    """
    size, factor = len(guesses), 1.2
    low = np.zeros(size)
    high = np.full(size, np.inf)
    least_error = np.full(size, np.inf)
    best = guesses.copy()
    series = np.arange(size)
    penalties = guesses
    for _ in range(14):
        excess = count(series, penalties) - n_changes[series]
        is_better = np.abs(excess + 0.1) < least_error[series]
        best[series[is_better]] = penalties[is_better]
        least_error[series[is_better]] = np.abs(excess[is_better] + 0.1)
        low[series[excess > 0]] = penalties[excess > 0]
        high[series[excess <= 0]] = penalties[excess <= 0]
        is_open = np.abs(excess) > n_changes[series] / 50
        series = series[is_open & (high[series] >= 1.02 * low[series])]
        if not len(series):
            break
        # Step outward until the number is bracketed, and then bisect.
        above = np.minimum(high[series], low[series] * factor**2)
        above = np.where(low[series] > 0, above, high[series])
        below = np.where(low[series] > 0, low[series], above / factor**2)
        penalties = np.sqrt(below) * np.sqrt(above)
        factor = min(factor**2, 100)
    return best


def penalty_for_count(
    solve: Callable[[float], list[Array]], n_changes: int, guess: float
) -> tuple[float, list[Array]]:
    """Return such a penalty for one series, with what ``solve`` gave for each block."""
    found = {guess: solve(guess)}
    if sum(map(len, found[guess])) == n_changes:
        return guess, found[guess]

    def count(_: Array, penalties: Array) -> Array:
        if penalties[0] not in found:
            found[penalties[0]] = solve(penalties[0])
        return np.array([sum(map(len, found[penalties[0]]))])

    penalty = penalties_for_counts(count, np.array([n_changes]), np.array([guess]))[0]
    return float(penalty), found[penalty]
