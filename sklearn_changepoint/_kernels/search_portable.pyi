from collections.abc import Callable

from .._typing import Array

class Cost:
    def __init__(
        self,
        kind: str,
        n_rows: int,
        min_length: int,
        high: Array | None = ...,
        low: Array | None = ...,
        parameters: Array | None = ...,
        table: Array | None = ...,
        function: Callable[[int, int], float] | None = ...,
    ) -> None: ...

class Sweep:
    def __init__(
        self,
        cost: Cost,
        before: Array,
        after: Array,
        argmin: Array | None,
        penalty: float,
        lead: int | None,
        tolerance: float,
        margin: float,
        origin: int,
    ) -> None: ...
    @property
    def evaluations(self) -> int: ...
    def advance(self, limit: int, budget: int) -> int: ...

def costs_up_to(cost: Cost, stop: int) -> Array: ...
