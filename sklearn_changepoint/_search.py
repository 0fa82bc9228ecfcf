"""The exact searches that every estimator shares: by penalty, and for every K."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

import numpy as np
from joblib import effective_n_jobs

from . import _kernels
from ._kernels.moments import SPARE_CELLS, trace_back
from ._memory import require_memory
from ._tasks import progress
from ._typing import Array

WORK_PER_PAUSE = 400_000  # evaluations between looks at Ctrl-C: a few milliseconds


def check_room(n_rows: int, n_segments: int, min_length: int) -> None:
    """Refuse more segments than the rows can hold."""
    if not n_rows:
        raise ValueError("X has no observed value. Give at least one.")
    if n_rows < min_length:
        raise ValueError(
            f"X has {n_rows} observed row(s) (n_samples={n_rows}), fewer than "
            f"min_segment_length={min_length}. Lower it, or give more rows."
        )
    if n_rows < n_segments * min_length:
        raise ValueError(
            f"{n_segments} segments of at least {min_length} row(s) do not fit in "
            f"{n_rows} observed row(s) (n_samples={n_rows}). Ask for at most "
            f"{n_rows // min_length} segment(s)."
        )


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

    cost: Any
    n_rows: int
    rows: Array | None  # the signal's number for each row; None if they agree
    min_length: int
    tolerance: float
    lead: int | None = 0  # see the kernel's Sweep; None turns pruning off
    effort: int = 1  # of one evaluation, relative to the mean of one column
    unit: float = 1.0  # the signal's cost is the kernel's times unit ** 2
    verbose: Any = False
    gains_from_splits: bool = True  # C(s, t) >= C(s, e) + C(e, t)

    @property
    def budget(self) -> int:
        """The evaluations between two pauses."""
        return WORK_PER_PAUSE // self.effort + 1

    def signal_rows(self, changepoints: Array) -> Array:
        """Renumber; a gap before a segment thereby goes to the earlier one."""
        return changepoints if self.rows is None else self.rows[changepoints]

    def table(self, first: float = np.inf) -> Array:
        values = np.full(self.n_rows + SPARE_CELLS, np.inf)
        values[0] = first
        return values

    def costs_up_to(self, stop: int) -> Array:
        return _kernels.search.costs_up_to(self.cost, stop)

    def sweep(
        self,
        before: Array,
        after: Array,
        argmin: Array | None,
        penalty: float = 0.0,
        margin: float = 6.0,
        origin: int = 0,
    ) -> Any:
        return _kernels.search.Sweep(
            self.cost,
            before,
            after,
            argmin,
            penalty,
            self.lead,
            self.tolerance,
            margin,
            origin,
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
        return self.priced(min(float(penalty) / self.unit / self.unit, 1e290))

    def priced(self, penalty: float) -> Optimum:
        """Do the same for a penalty in the kernel's units."""
        values, argmin = self.partition(penalty)
        found = trace_back(argmin, self.n_rows)
        cost = values[self.n_rows] - penalty * (len(found) + 1)
        return Optimum(self.signal_rows(found), len(found) + 1, cost)

    def partition(self, penalty: float) -> tuple[Array, Array]:
        """Return the least cost + penalty K up to each row, and the last start."""
        values = self.table(0.0)
        argmin = np.empty(len(values), dtype=np.intc)
        with progress(self.verbose, self.n_rows, "Segmenting") as advance:
            self.finish(self.sweep(values, values, argmin, penalty), advance)
        return values, argmin

    def path(self, max_segments: int, n_jobs: int | None = None) -> list[Optimum]:
        """Minimise the cost for each number of segments up to ``max_segments``."""
        check_room(self.n_rows, max_segments, self.min_length)
        n = self.n_rows
        require_memory(
            4.0 * max_segments * (n + 3 * max_segments),
            f"The search for up to {max_segments:,} segments in {n:,} rows",
            "Ask for fewer segments, or use a penalty, which needs no such table.",
        )
        argmin = np.empty((max_segments, n + SPARE_CELLS), dtype=np.intc)
        last, costs = self._layers(argmin[:-1], n_jobs)
        # The last layer is needed at row n alone.
        starts = n - self.min_length + 1
        final = last[:starts] + self.costs_up_to(n)[:starts]
        argmin[-1, n] = np.argmax(final <= final.min() + self.tolerance)
        costs.append(final.min())
        # Row K - 1 gathers the change points of K segments, from the last back.
        found = np.full((max_segments, max_segments), n)
        for layer in range(max_segments - 1, 0, -1):
            found[layer:, layer - 1] = argmin[layer, found[layer:, layer]]
        return [
            Optimum(self.signal_rows(found[k, :k].astype(np.intp)), k + 1, cost)
            for k, cost in enumerate(costs)
        ]

    def _layers(self, argmin: Array, n_jobs: int | None) -> tuple[Array, list[float]]:
        """Sweep once per row of ``argmin``; return the last table and each cost."""
        n, table = self.n_rows, self.table(0.0)
        costs: list[float] = []
        with progress(self.verbose, n * len(argmin), "Segmenting") as advance:
            if n * self.effort > 20_000 and (n_threads := effective_n_jobs(n_jobs)) > 1:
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
