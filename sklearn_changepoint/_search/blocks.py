"""Several blocks under one penalty: their path, and a penalty for a given K."""

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from .._data.signal import Signal, bounds_of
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
from .pieces import NO_CUTS
from .search import Search
from .segmentation import NO_CHANGE

N_SEARCHES = 16  # along one path
RESOLUTION = 0.06  # see explore_path
# Above this much work, over all rows, only the lowest penalty is solved exactly.
MOST_EXACT_WORK = 16_000
WIDE, MOST_WIDE_WORK, GRID = (
    32,
    1_000_000,
    400,
)  # work of a row; rows times their work; points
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
    the signals, divided by ``unit``. The searches' fixed changes cut the blocks into
    pieces. They are in every optimum, but no candidate of a path lists them.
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
        self.cuts = [search.cuts if search else NO_CUTS for search in searches]
        self.n_fixed = sum(len(cuts.rows) for cuts in self.cuts)
        self.work = 0  # rows times their work
        pieces: list[Any] = []
        for search, size in zip(searches, sizes, strict=True):
            if search is None:
                pieces.append((None, size, 0, 0.0, 1.0))
                continue
            self.work += size * search.row_work
            rules = search.anchor_gap or 0, search.tolerance, search.unit**2 / unit
            if len(search.cuts.rows) and isinstance(search.cost, Formula):
                ends = pairwise(bounds_of(search.cuts.places, size).tolist())
                pieces += [(search.cost.between(a, b), b - a, *rules) for a, b in ends]
            else:
                pieces.append((search.cost, size, *rules))
        self.piece_bounds = self.bounds
        if self.n_fixed:
            self.piece_bounds = np.array([0, *(piece[1] for piece in pieces)]).cumsum()
        # The same searches in compiled code, if each is of one of the kernel's costs.
        self.solver: Any = None
        if all(isinstance(cost, Formula | None) for cost, *_ in pieces):
            self.solver = BlockSolver(kernel.engine, pieces)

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
        return self._by_block(self.solver.optimum(min(penalty, 1e290)))

    def _by_block(self, rows: Array) -> list[Array]:
        """Return each block's changes, the fixed ones too, as rows of its signal."""
        if len(self.signals) == 1:
            return [self.cuts[0].among(rows, self.signals[0])]
        ends = rows.searchsorted(self.bounds)
        return [
            self.cuts[k].among(rows[ends[k] : ends[k + 1]] - self.bounds[k], signal)
            for k, signal in enumerate(self.signals)
        ]

    def in_all_rows(self, rows: Array) -> Array:
        """Add the fixed changes, and renumber as the rows of all the signals."""
        parts = self._by_block(rows)
        if len(parts) == 1:
            return parts[0]
        starts = np.cumsum([0, *(signal.n_rows for signal in self.signals)])
        return np.concatenate([part + starts[k] for k, part in enumerate(parts)])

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
        works = [search.row_work if search else 0 for search in self.searches]
        is_wide = max(works) >= WIDE and self.work > MOST_WIDE_WORK
        found = []
        for k, rows in enumerate(self.solve(2.5 * penalty if is_wide else penalty)):
            signal, search = self.signals[k], self.searches[k]
            rows = signal.places_of(rows)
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
            if len(fixed := self.cuts[k].places):
                rows = np.delete(rows, rows.searchsorted(fixed))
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
