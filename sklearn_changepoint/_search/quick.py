"""The mean of one short series, without the time that it takes to build its search.

These shortcuts serve the benchmark's rows of 100 values, and those of the mixed model.
"""

from collections.abc import Callable
from dataclasses import replace

from .._data.signal import Signal
from .._kernels import search as kernel
from .._kernels.search.driver import FEWEST_SCREENED, quick_optimum, short_optimum
from .._utils.typing import Array
from .screened import LEAST_GAIN
from .search import Optimum, Search
from .sums import float64_suffices


class QuickSearch:
    """Stands in for the search that ``build`` returns. No change has a cost of 0.

    The signal is centred and contiguous, with no weights and no equal positions.
    """

    min_length, tolerance = 1, 0.0

    def __init__(
        self, signal: Signal, scale: float, build: Callable[[], Search], fixed: Array
    ) -> None:
        self.fixed = set(fixed.tolist())  # the changes that the built search keeps
        self.signal, self.scale, self.build = signal, scale, build
        self.n_rows = signal.n_observed if signal.has_gaps else signal.n_rows
        self.built: Search | None = None

    def _in_full(self, find: Callable[[Search], list[Optimum]]) -> list[Optimum]:
        search = self.built = self.built or self.build()
        whole = search.whole_cost()
        self.tolerance = search.tolerance
        return [replace(each, cost=each.cost - whole) for each in find(search)]

    def whole_cost(self) -> float:
        return 0.0

    def path(self, max_segments: int) -> list[Optimum]:
        return self._in_full(lambda search: search.path(max_segments))

    def solve(self, penalty: float) -> Optimum:
        values = self.signal.values[:, 0]
        if penalty >= LEAST_GAIN and self.built is None:
            found = quick_optimum(kernel.engine, values, 1 / self.scale, penalty)
            if found and float64_suffices(found[2], 1.0, self.n_rows):
                rows, cost, self.tolerance = found
                if self.signal.has_gaps:
                    rows = self.signal.first_rows(rows)
                if self.fixed.issubset(rows.tolist()):
                    return Optimum(rows, len(rows) + 1, cost)
        return self._in_full(lambda search: [search.solve(penalty)])[0]


def short_mean_optimum(signal: Signal, penalty: float) -> Array | None:
    """Return the penalised optimum of one short, plain series; None for any other."""
    if signal.n_rows >= FEWEST_SCREENED or signal.n_columns > 1 or signal.has_gaps:
        return None
    if signal.weights is not None or signal.fixed is not None:
        return None
    if signal.axis.positions is not None and signal.barred is not None:
        return None
    return short_optimum(kernel.engine, signal.values[:, 0], penalty)
