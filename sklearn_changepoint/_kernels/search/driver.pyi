from collections.abc import Callable
from types import ModuleType

from ..._utils.typing import Array

FEWEST_SCREENED: int

class Formula:
    def __init__(
        self,
        engine: ModuleType,
        kind: str,
        n_rows: int,
        min_length: int,
        barrier: Array | None = ...,
        high: Array | None = ...,
        low: Array | None = ...,
        parameters: Array | None = ...,
        table: Array | None = ...,
        sizes: Array | None = ...,
        function: Callable[[int, int, bool], list[float]] | None = ...,
    ) -> None: ...
    def between(self, start: int, stop: int) -> Formula: ...
    def mirrored(self, n_rows: int) -> Formula: ...

class Sweep:
    def __init__(
        self,
        cost: Formula,
        before: Array,
        after: Array,
        argmin: Array | None,
        penalty: float,
        anchor_gap: int | None,
        tolerance: float,
        margin: float | None,
        origin: int,
        faint: float = ...,
    ) -> None: ...
    @property
    def evaluations(self) -> int: ...
    def advance(self, limit: int, budget: int) -> int: ...

def evaluate(cost: Formula, starts: Array, stops: Array) -> Array: ...
def runs_avx2() -> bool: ...
def trace_back(argmin: Array, stop: int) -> Array: ...
def add_series(best: Array, costs: Array, max_total: int) -> tuple[Array, Array]: ...
def has_rival(
    cost: Formula, values: Array, argmin: Array, stop: int, penalty: float, slack: float
) -> bool: ...
def screen(
    engine: ModuleType,
    totals: Array,
    weights: Array | None,
    first: int,
    stop: int,
    gain: float,
) -> Array: ...
def costs_to(cost: Formula, stop: int) -> Array: ...
def quick_optimum(
    engine: ModuleType, values: Array, factor: float, penalty: float
) -> tuple[Array, float, float] | None: ...

class Solver:
    def __init__(self, function: Callable[[float], tuple[Array, float]]) -> None: ...

class BlockSolver(Solver):
    def __init__(
        self,
        engine: ModuleType,
        blocks: list[tuple[Formula | None, int, int, float, float]],
    ) -> None: ...
    def optimum(self, penalty: float) -> Array: ...
    def gains(self, rows: Array, starts: Array) -> Array: ...
    def losses(self, changes: Array) -> Array: ...
    def merge(self, changes: Array) -> tuple[Array, Array]: ...

def best_subset(losses: Array, penalty: float) -> tuple[Array, float]: ...

class MeanBatch(BlockSolver):
    def __init__(
        self,
        engine: ModuleType,
        values: Array,
        weights: Array | None,
        bounds: Array,
        min_length: int,
    ) -> None: ...
    def optima(self, series: Array, penalties: Array) -> tuple[Array, Array]: ...
    def paths(
        self, lowest: Array, n_searches: int, resolution: float
    ) -> tuple[Array, Array, Array, Array, Array, Array]: ...

def short_optimum(
    engine: ModuleType, values: Array, penalty: float
) -> Array | None: ...
def explore_path(
    solver: Solver, low: float, high: float, n_searches: int, resolution: float
) -> tuple[Array, Array, Array, Array]: ...
