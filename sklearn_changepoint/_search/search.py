"""The exact searches that every estimator shares: by penalty, and for every K."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from .._data.signal import Signal, bounds_of
from .._kernels.moments.compiled import SPARE_CELLS
from .._kernels.search.driver import Formula, Sweep, costs_to, evaluate, trace_back
from .._utils.memory import require_memory
from .._utils.progress import progress
from .._utils.tasks import local_threads, threads_for
from .._utils.typing import Array
from .halves import solve_in_halves
from .pieces import NO_CUTS, Cuts, with_cuts

WORK_PER_PAUSE = 400_000  # evaluations between looks at Ctrl-C: a few milliseconds
MIN_THREADED_WORK = 20_000  # rows times their work, below which threads only cost time


@dataclass
class Optimum:
    """A segmentation that is the best of its size, and its cost."""

    changepoints: Any
    n_segments: int
    cost: float


@dataclass
class Search:
    """A kernel cost over the observed rows of a signal.

    Change points are rows of the signal, gaps included. Costs are in the kernel's
    units, in which noise is about 1, and may leave out a constant.
    """

    cost: Any  # a Formula, unless a subclass has other means
    signal: Signal
    min_length: int
    tolerance: float
    anchor_gap: int | None = 0  # see the kernel's Sweep; None turns pruning off
    row_work: int = 1  # of one evaluation, relative to the mean of one column
    gains_from_splits: bool = True  # C(s, t) >= C(s, e) + C(e, t)
    holds_gil: bool = False
    unit: float = 1.0  # the signal's cost is the kernel's times unit ** 2
    verbose: Any = False
    cuts: Cuts = NO_CUTS  # the changes that every penalised optimum must have

    @cached_property
    def n_rows(self) -> int:
        return self.signal.n_observed

    @property
    def budget(self) -> int:
        """The evaluations between two pauses."""
        return WORK_PER_PAUSE // self.row_work + 1

    def keeping(self, rows: Array) -> "Search":
        """Return the search among the segmentations that change at these rows."""
        if not len(rows):
            return self
        return replace(self, cuts=Cuts.of(rows, self.signal, self.min_length))

    @cached_property
    def _observed(self) -> Signal:
        return self.signal.compact()

    def between(self, start: int, stop: int) -> "Search":
        """Return the search of some observed rows, which it counts from 0 again."""
        rows = self._observed.take(slice(start, stop))
        if not isinstance(self.cost, Formula):
            return replace(self, signal=rows, cuts=NO_CUTS)
        rules = self.min_length, self.tolerance, self.anchor_gap, self.row_work
        traits = self.gains_from_splits, self.holds_gil, self.unit
        return Search(self.cost.between(start, stop), rows, *rules, *traits)

    def pieces(self) -> list["Search"]:
        """Return the searches between the fixed changes."""
        bounds = bounds_of(self.cuts.places, self.n_rows).tolist()
        return [self.between(*ends) for ends in pairwise(bounds)]

    def cost_of(self, places: Array) -> float:
        """Return the cost of a segmentation, whose changes count observed rows."""
        bounds = bounds_of(places, self.n_rows)
        if isinstance(self.cost, Formula):
            return float(evaluate(self.cost, bounds[:-1], bounds[1:]).sum())
        return sum(self.between(*ends).whole_cost() for ends in pairwise(bounds))

    def table(self, first: float = np.inf) -> Array:
        values = np.full(self.n_rows + SPARE_CELLS, np.inf)
        values[0] = first
        return values

    def costs_up_to(self, stop: int) -> Array:
        """Return the cost from each start that leaves a segment long enough."""
        return costs_to(self.cost, stop)[: stop - self.min_length + 1]

    def whole_cost(self) -> float:
        """Return the cost of no change."""
        return evaluate(self.cost, *bounds_of([], self.n_rows)[:, None])[0]

    def split_costs(self, start: int, row: int, stop: int) -> Array:
        """Return the cost of start..stop with its change, now at ``row``, at each row.

        All count observed rows. Entry k is for start + k, up to a common constant.
        """
        costs = np.full(stop - start, np.inf)
        rows = np.arange(start + self.min_length, stop - self.min_length + 1)
        ends = (np.broadcast_to(end, rows.shape) for end in (start, stop))
        costs[rows - start] = evaluate(self.cost, next(ends), rows)
        costs[rows - start] += evaluate(self.cost, rows, next(ends))
        return costs

    def sweep(
        self,
        before: Array,
        after: Array,
        argmin: Array | None,
        penalty: float = 0.0,
        margin: float | None = None,
        origin: int = 0,
        faint: float = np.inf,
    ) -> Any:
        return Sweep(
            self.cost,
            before,
            after,
            argmin,
            penalty,
            self.anchor_gap,
            self.tolerance,
            margin,
            origin,
            faint,
        )

    def finish(self, sweep: Any, advance: Callable[[int], Any]) -> None:
        """Run a sweep to its end, pausing so that Python can react."""
        done = 0
        while done < self.n_rows:
            reached = sweep.advance(self.n_rows, self.budget)
            advance(reached - done)
            done = reached

    def penalised(self, penalty: float) -> Optimum:
        """Minimise cost + penalty (K - 1), for a penalty in the signal's units."""
        return self.solve(min(float(penalty) / self.unit / self.unit, 1e290))

    def solve(self, penalty: float) -> Optimum:
        """Do the same for a penalty in the kernel's units."""
        best = self.solve_freely(penalty)
        if not len(self.cuts.rows):
            return best
        free = self.signal.places_of(best.changepoints)
        places = with_cuts(
            free,
            self.cuts.places,
            self.n_rows,
            lambda *ends: self.between(*ends).solve(penalty).changepoints,
        )
        rows = self.cuts.among(places, self.signal)
        places = self.signal.places_of(rows)
        cost = best.cost if np.array_equal(places, free) else self.cost_of(places)
        return Optimum(rows, len(rows) + 1, cost)

    def solve_freely(self, penalty: float) -> Optimum:
        """Do that without regard to the fixed changes."""
        if self._has_halves():
            with progress(self.verbose, self.n_rows, "Segmenting") as advance:
                found, total = solve_in_halves(self, penalty, advance)
        else:
            values, argmin = self.partition(penalty)
            found = trace_back(argmin, self.n_rows)
            total = values[self.n_rows]
        cost = total - penalty * (len(found) + 1)
        return Optimum(self.signal.first_rows(found), len(found) + 1, cost)

    def _has_halves(self) -> bool:
        """Tell whether two threads can share a penalised search, and would gain."""
        return (
            threads_for(self.n_rows * min(self.row_work, 20)) > 1
            and isinstance(self.cost, Formula)
            and self.gains_from_splits
            and not self.holds_gil
            and self.n_rows > 4 * self.min_length
        )

    def partition(self, penalty: float) -> tuple[Array, Array]:
        """Return the least cost + penalty K up to each row, and the last start."""
        values = self.table(0.0)
        argmin = np.empty(len(values), dtype=np.intc)
        with progress(self.verbose, self.n_rows, "Segmenting") as advance:
            self.finish(self.sweep(values, values, argmin, penalty), advance)
        return values, argmin

    def path(self, max_segments: int, n_jobs: int | None = None) -> list[Optimum]:
        """Minimise the cost for each number of segments up to ``max_segments``."""
        self.signal.check_room(max_segments, self.min_length)
        n = self.n_rows
        require_memory(
            4.0 * max_segments * (n + 3 * max_segments),
            f"The search for up to {max_segments:,} segments in {n:,} rows",
            "Ask for fewer segments, or use a penalty, which needs no such table.",
        )
        argmin = np.empty((max_segments, n + SPARE_CELLS), dtype=np.intc)
        last, costs = self._layers(argmin[:-1], n_jobs)
        costs.append(self._last_layer(last, argmin[-1]))
        # Row K - 1 gathers the change points of K segments, from the last back.
        found = np.full((max_segments, max_segments), n)
        for layer in range(max_segments - 1, 0, -1):
            found[layer:, layer - 1] = argmin[layer, found[layer:, layer]]
        return [
            Optimum(self.signal.first_rows(found[k, :k].astype(np.intp)), k + 1, cost)
            for k, cost in enumerate(costs)
        ]

    def of_size(self, n_segments: int, n_jobs: int | None = None) -> Optimum:
        """Minimise the cost for one number of segments, without help from penalties."""
        return self.path(n_segments, n_jobs)[-1]

    def _last_layer(self, before: Array, argmin: Array) -> float:
        """Solve it for row n alone."""
        final = self.costs_up_to(self.n_rows)
        final += before[: len(final)]
        argmin[self.n_rows] = np.argmax(final <= final.min() + self.tolerance)
        return final.min()

    def _layers(self, argmin: Array, n_jobs: int | None) -> tuple[Array, list[float]]:
        """Sweep once per row of ``argmin``; return the last table and each cost."""
        n, table = self.n_rows, self.table(0.0)
        costs: list[float] = []
        with progress(self.verbose, n * len(argmin), "Segmenting") as advance:
            worth_it = n * self.row_work > MIN_THREADED_WORK and not self.holds_gil
            if worth_it and (n_threads := local_threads(n_jobs)) > 1:
                return self._pipeline(argmin, n_threads, advance)
            for layer in argmin:
                before, table = table, self.table()
                self.finish(self.sweep(before, table, layer), advance)
                costs.append(table[n])
        return table, costs

    def _pipeline(
        self, argmin: Array, n_threads: int, advance: Callable[[int], Any]
    ) -> tuple[Array, list[float]]:
        """Run several layers at once, each as far as the one before has come."""
        n, table = self.n_rows, self.table(0.0)
        budget = min(self.budget, n)
        costs: list[float] = []
        sweeps: list[Any] = []
        tables: list[Array] = []
        done: list[int] = []
        with ThreadPoolExecutor(n_threads) as pool:
            while len(costs) < len(argmin):
                while len(sweeps) < min(2 * n_threads, len(argmin) - len(costs)):
                    before, table = table, self.table()
                    layer = argmin[len(costs) + len(sweeps)]
                    sweeps.append(self.sweep(before, table, layer))
                    tables.append(table)
                    done.append(0)
                steps = [
                    pool.submit(sweep.advance, limit, budget)
                    for sweep, limit in zip(sweeps, [n, *done], strict=False)
                ]
                reached = [step.result() for step in steps]
                advance(sum(reached) - sum(done))
                done = reached
                while done and done[0] == n:
                    costs.append(tables.pop(0)[n])
                    del sweeps[0], done[0]
        return table, costs
