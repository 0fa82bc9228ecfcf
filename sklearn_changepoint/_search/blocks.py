"""The searches of several blocks under one penalty, and their penalty path."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._data.signal import Signal
from .._kernels import search as kernel
from .._kernels.search.driver import BlockSolver, Solver, best_subset, explore_path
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
        self.bounds = np.array([0, *(each.n_observed for each in signals)]).cumsum()

    @cached_property
    def solver(self) -> BlockSolver:
        """The same in compiled code, if each search is one of the kernel's formulas."""
        blocks = [
            (s.cost, s.n_rows, s.anchor_gap or 0, s.tolerance, s.unit**2 / self.unit)
            if s
            else (None, signal.n_observed, 0, 0.0, 1.0)
            for s, signal in zip(self.searches, self.signals, strict=True)
        ]
        return BlockSolver(kernel.engine, blocks)

    def solve(self, penalty: float) -> list[Array]:
        """Return each block's optimal change points, as rows of its signal."""
        return [
            search.penalised(penalty * self.unit).changepoints if search else NO_CHANGE
            for search in self.searches
        ]

    def in_signals(self, rows: Array) -> list[Array]:
        """Renumber change points as the rows of each block's signal."""
        ends = rows.searchsorted(self.bounds).tolist()
        return [
            signal.first_rows(rows[ends[k] : ends[k + 1]] - self.bounds[k])
            for k, signal in enumerate(self.signals)
        ]

    def in_all_rows(self, rows: Array) -> Array:
        """Renumber them as the rows of all the signals, end to end."""
        if len(self.signals) == 1:
            return self.signals[0].first_rows(rows)
        starts = np.cumsum([0, *(signal.n_rows for signal in self.signals[:-1])])
        parts = zip(starts, self.in_signals(rows), strict=True)
        return np.concatenate([start + own for start, own in parts])

    def path(self, least_penalty: float, coarseness: float = 1.0) -> Candidates:
        """Return exact optima; for much data, subsets of one optimum's changes.

        A ``coarseness`` above 1 saves exact searches where the path hardly bends.
        """
        work = sum(search.n_rows * search.effort for search in self.searches if search)
        solver: Solver
        if work <= MOST_EXACT_WORK:
            solver, resolution = self.solver, RESOLUTION * coarseness
        else:
            solver, resolution = self._merger(least_penalty), RESOLUTION
        found = explore_path(solver, least_penalty, np.inf, N_SEARCHES, resolution)
        return Candidates(*found)

    def _finest(self, penalty: float) -> Array:
        """Return the optimum of a low penalty; for a wide table, a quicker stand-in."""
        efforts = [search.effort if search else 0 for search in self.searches]
        is_wide = (
            max(efforts) >= WIDE and np.diff(self.bounds) @ efforts > MOST_WIDE_WORK
        )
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
