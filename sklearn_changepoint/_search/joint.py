"""The exact segmentation of several series under one total number of segments."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._kernels.search.driver import add_series
from .._utils.memory import require_memory
from .._utils.progress import progress
from .._utils.tasks import on_threads
from .._utils.typing import Array
from .fixed_size import best_of_size, bracket
from .search import Optimum, Search


def lebarbier_penalty(n_segments: Any, n_values: int) -> Any:
    """Return Lebarbier's (2005) penalty for unit noise."""
    return n_segments * (2 * np.log(n_values / n_segments) + 5)


def useful_threads(n_threads: int, n_rows: int) -> int:
    """Return 1 for series so short that threads would only queue for the GIL."""
    return n_threads if n_rows > 2000 else 1


def _together(found: Sequence[Optimum]) -> Optimum:
    return Optimum(
        [part.changepoints for part in found],
        sum(part.n_segments for part in found),
        sum(part.cost for part in found),
    )


class JointSearch:
    """Searches whose costs add up, in units of the noise variance."""

    def __init__(self, searches: Sequence[Search], n_threads: int = 1) -> None:
        self.searches = searches
        self.n_threads = useful_threads(n_threads, searches[0].n_rows)
        self.n_values = sum(search.n_rows for search in searches)
        self.guess = 2 * np.log(self.n_values / len(searches)) + 3
        self._solved: dict[float, list[Optimum]] = {}

    def _each(self, penalty: float) -> list[Optimum]:
        """With a penalty per segment, the series do not interact."""
        lower = max((p for p in self._solved if p <= penalty), default=None)
        higher = min((p for p in self._solved if p >= penalty), default=None)

        def solve(j: int) -> Optimum:
            # What is best at two penalties is best between them.
            if lower is not None and higher is not None:
                known = self._solved[lower][j]
                if known.n_segments == self._solved[higher][j].n_segments:
                    return known
            advance(0)
            return self.searches[j].solve(penalty)

        with progress(False, None, "Series") as advance:
            found = on_threads(solve, range(len(self.searches)), self.n_threads)
        self._solved[penalty] = found
        return found

    def penalised(self, penalty: float) -> Optimum:
        """Minimise the total cost plus ``penalty`` for each segment."""
        return _together(self._each(penalty))

    def fixed(self, n_segments: int) -> list[Array]:
        """Return the best change points for a total of ``n_segments``."""
        size = len(self.searches)
        if size == 1:
            return [best_of_size(self.searches[0], n_segments, self.guess)]
        if n_segments == size:
            return [np.empty(0, np.intp)] * size
        cost = sum(search.whole_cost() for search in self.searches)
        whole = Optimum(None, size, cost)
        found, penalty = bracket(self.penalised, n_segments, whole, self.guess, 30)
        if not found and penalty:
            found = self._near(n_segments, penalty)
        return (found or _together(self.allocate([n_segments])[0])).changepoints

    def _near(self, n_segments: int, penalty: float) -> Optimum | None:
        """Allocate among only the series whose optimum changes near ``penalty``.

        Any other series loses at least the gap by changing its number of segments.
        """
        # The more series there are, the cheaper the nearest move.
        best = self.penalised(penalty)
        gap = penalty / (8 * len(self.searches))
        while gap < penalty:
            few = self._each(penalty + gap)
            many = self._each(penalty - gap)
            sizes = np.array([[part.n_segments for part in end] for end in (few, many)])
            free = np.flatnonzero(sizes[0] != sizes[1]).tolist()
            if sizes[0].sum() < n_segments < sizes[1].sum():
                rest = JointSearch([self.searches[j] for j in free], self.n_threads)
                rest.guess = penalty - gap
                total = n_segments - sizes[0].sum() + sizes[0, free].sum()
                moved = dict(zip(free, rest.allocate([total])[0], strict=True))
                found = _together([moved.get(j, part) for j, part in enumerate(few)])
                spent = penalty * (n_segments - best.n_segments)
                if found.cost - best.cost + spent <= gap:
                    return found
            gap *= 4
        return None

    def allocate(self, totals: Sequence[int]) -> list[list[Optimum]]:
        """Return each series' part of the best for each total, by the two-stage search.

        Each series' path stops at its optimum for some penalty. Beyond that, a
        segment can save no more than the penalty, which bounds what a longer path
        could gain. The penalty falls until that is nothing.
        """
        size, most = len(self.searches), max(totals)
        wanted = np.array(totals) - size
        capacities = [s.signal.capacity(s.min_length) for s in self.searches]
        caps = np.minimum(capacities, most - size + 1)
        require_memory(
            4.0 * size * most + 100.0 * size * len(totals) + 8.0 * wanted.sum(),
            f"Sharing up to {most:,} segments among {size:,} series",
            "Ask for fewer segments, or let n_segments=None choose.",
        )
        paths: list[list[Optimum]] = [[] for _ in range(size)]
        penalty = self.guess
        while True:
            penalty *= 0.8 if penalty > 1 else 0.1
            bounds = caps
            if penalty > 1e-9 and size > 1:
                sizes = [part.n_segments for part in self._each(penalty)]
                bounds = np.minimum(sizes, caps)
            if bounds.sum() < most:
                continue

            def extend(j: int, bounds: Array = bounds) -> None:
                if len(paths[j]) != bounds[j]:
                    paths[j] = self.searches[j].path(int(bounds[j]))

            on_threads(extend, range(size), self.n_threads)
            best, hoped, choices = self._share(
                paths, bounds < caps, most - size, penalty
            )
            slack = sum(search.tolerance for search in self.searches)
            if np.all(hoped[wanted] >= best[wanted] - slack):
                break
        columns = []
        for path, choice in zip(paths[::-1], choices[::-1], strict=True):
            columns.append([path[k] for k in choice[wanted]])
            wanted = wanted - choice[wanted]
        return [list(part) for part in zip(*columns[::-1], strict=True)]

    @staticmethod
    def _share(
        paths: list[list[Optimum]], open_ended: Array, n_changes: int, penalty: float
    ) -> tuple[Array, Array, list[Array]]:
        """Return the best cost by changes, a bound past the paths, and the choices."""
        best = np.zeros(1)
        at_end = np.full(1, np.inf)
        choices = []
        for path, is_open in zip(paths, open_ended, strict=True):
            costs = np.array([optimum.cost for optimum in path])
            # at_end is best, given that some series uses the whole of its path.
            at_end = add_series(at_end, costs, n_changes)[0]
            if is_open:
                tail = at_end[len(costs) - 1 :]
                np.minimum(tail, best[: len(tail)] + costs[-1], out=tail)
            best, choice = add_series(best, costs, n_changes)
            choices.append(choice)
        line = penalty * np.arange(len(best))
        hoped = np.r_[np.inf, np.minimum.accumulate(at_end + line)[:-1]] - line
        return best, hoped, choices

    def select(self, factor: float, start: int | None = None) -> list[Array]:
        """Minimise the cost plus ``factor`` times Lebarbier's penalty.

        The penalty is concave in K, so its minimiser is also the optimum for the
        constant penalty that is its slope there. From ``start`` this comes near the
        nearest such point; otherwise it finds the best of them all.
        """
        n = self.n_values

        def criterion(k: float, cost: float) -> float:
            return cost + factor * lebarbier_penalty(k, n)

        def fixed_point(k: int, closeness: float = 0.0) -> tuple[float, Optimum]:
            tried: list[int] = []
            while all(abs(k - old) > closeness * k for old in tried):
                tried.append(k)
                penalty = factor * (2 * np.log(n / k) + 3)
                k = (found := self.penalised(penalty)).n_segments
            return penalty, found

        if start is not None:
            return fixed_point(start, 0.25)[1].changepoints
        ends = fixed_point(len(self.searches)), fixed_point(n)
        best = min(
            (end[1] for end in ends), key=lambda x: criterion(x.n_segments, x.cost)
        )
        stretches = [ends]
        while stretches:
            (high, few), (low, many) = left, right = stretches.pop()
            width = many.n_segments - few.n_segments
            if width < 2 or high <= low:
                continue
            # Costs in between lie above both tangents, which meet at this K.
            k = few.n_segments + np.clip(
                (few.cost - many.cost - low * width) / (high - low), 0, width
            )
            if criterion(k, few.cost - high * (k - few.n_segments)) >= criterion(
                best.n_segments, best.cost
            ):
                continue
            penalty = (few.cost - many.cost) / width
            found = self.penalised(penalty)
            if few.n_segments < found.n_segments < many.n_segments:
                best = min(best, found, key=lambda x: criterion(x.n_segments, x.cost))
                stretches += [(left, (penalty, found)), ((penalty, found), right)]
        return best.changepoints


def best_with_cuts(search: Search, n_segments: int) -> Array:
    """Return the best of one size that has a search's fixed changes.

    The pieces between those share the segments, as several series would.
    """
    cuts = search.cuts
    fewest, most = cuts.segment_range(search.signal, search.min_length)
    if not fewest <= n_segments <= most:
        raise ValueError(
            f"n_segments={n_segments} does not suit known_changes, whose segments it "
            f"counts too. Ask for {fewest} to {most}."
        )
    parts = JointSearch(search.pieces()).fixed(n_segments)
    starts = [0, *cuts.places]
    places = [start + part for start, part in zip(starts, parts, strict=True)]
    return cuts.among(np.concatenate(places), search.signal)
