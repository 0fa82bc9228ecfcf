"""The searches for the mean of one column, over only the rows that could be changes.

The kernel's screen keeps every change of an optimum in which each gains a given amount.
In noise that is a few rows in a hundred.
"""

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from .._data.signal import Signal, bounds_of
from .._kernels import search as kernel
from .._kernels.moments.compiled import SPARE_CELLS
from .._kernels.search.driver import FEWEST_SCREENED, Formula, screen
from .._utils.progress import progress
from .._utils.tasks import on_threads, threads_for
from .._utils.typing import Array
from .search import Optimum, Search

# These only trade speed.
LEAST_GAIN = 3.0  # in noise variances; below it half of the rows pass
FIRST_GAIN = 32.0  # tried for a path, whose gains are not known beforehand
ROWS_PER_TASK = 2**17


@dataclass
class Survivors:
    """The rows that passed, from 0 to n, and the search over the runs between them."""

    gain: float
    rows: Array
    search: Search


@dataclass
class ScreenedSearch(Search):
    """The screen knows no least length or barrier, so its optima are checked."""

    sums: Any = None  # the running totals, after the running weights if there are any
    survivors: Survivors | None = None  # of the least gain so far

    def _screen(self, gain: float) -> Survivors | None:
        if self.survivors is not None and self.survivors.gain <= gain:
            return self.survivors
        totals = self.sums[min(len(self.sums) - 1, 1)]
        weights = self.sums[0] if len(self.sums) > 1 else None
        # A lower penalty may come next; a fifth less adds few survivors.
        n = self.n_rows
        gain = gain * (1 if self.n_rows > 500_000 and not self.survivors else 0.8)
        if gain < LEAST_GAIN or self.anchor_gap is None:
            return None
        if weights is not None and not np.all(weights[:n] < weights[1 : n + 1]):
            return None

        def sift(first: int) -> Array:
            """Return the weight, the total and the row, while they are in the cache."""
            advance(0)
            stop = min(first + ROWS_PER_TASK, n + 1)
            at = screen(kernel.engine, totals, weights, first, stop, gain)
            return np.array([at if weights is None else weights[at], totals[at], at])

        with progress(False, None, "Screening") as advance:
            parts = on_threads(sift, range(0, n + 1, ROWS_PER_TASK), threads_for(n))
        spare = parts[-1][:, [-1] * (SPARE_CELLS - 1)]
        points = np.concatenate([*parts, spare], axis=1)
        rows = points[2, : 1 - SPARE_CELLS]
        high = np.ascontiguousarray(points[None, :2])
        if 3 * len(rows) > 2 * n:
            return None
        runs = Signal.of(np.broadcast_to(0.0, (len(rows) - 1, 1)))
        formula = Formula(kernel.engine, "weighted_mean", runs.n_rows, 1, high=high)
        search = Search(formula, runs, 1, self.tolerance, row_work=2)
        self.survivors = Survivors(gain, rows, search)
        return self.survivors

    def _restore(self, rows: Array, best: Optimum) -> Optimum | None:
        """Renumber an optimum over the runs; None if it breaks a rule."""
        found = rows[best.changepoints].astype(np.intp)
        barred = self.signal.barred
        if self.min_length > 1 and (
            np.diff(bounds_of(found, self.n_rows)).min() < self.min_length
        ):
            return None
        if barred is not None and np.isin(found, barred).any():
            return None
        return replace(best, changepoints=self.signal.first_rows(found))

    def between(self, start: int, stop: int) -> Search:
        piece = super().between(start, stop)
        if stop - start < FEWEST_SCREENED:
            return piece
        sums = [each[start : stop + SPARE_CELLS] for each in self.sums]
        settings = {each.name: getattr(piece, each.name) for each in fields(piece)}
        return ScreenedSearch(**settings, sums=sums)

    def solve_freely(self, penalty: float) -> Optimum:
        if left := self._screen(penalty):
            left.search.verbose = self.verbose
            if found := self._restore(left.rows, left.search.solve(penalty)):
                return found
        return super().solve_freely(penalty)

    def path(self, max_segments: int, n_jobs: int | None = None) -> list[Optimum]:
        """Accept a screened path if each of its steps saves the screen's gain.

        Each change of an optimum gains at least the step to it. So if one size is
        exact, and the next saves that much on it, the next is exact too.
        """
        self.signal.check_room(max_segments, self.min_length)
        gain = FIRST_GAIN
        while (left := self._screen(gain)) and len(left.rows) > max_segments:
            left.search.verbose = self.verbose
            optima = left.search.path(max_segments, n_jobs)
            least = -np.diff([each.cost for each in optima]).max(initial=-np.inf)
            if least < left.gain:
                gain = 0.99 * least
                continue
            found = [self._restore(left.rows, each) for each in optima]
            if all(found):
                return [each for each in found if each]
            break
        return super().path(max_segments, n_jobs)
