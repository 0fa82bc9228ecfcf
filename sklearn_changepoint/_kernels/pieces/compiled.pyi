from collections.abc import Callable
from typing import Any

from ..._utils.typing import Array

def robust_fits(
    values: Array,
    weights: Array,
    starts: Array,
    stops: Array,
    radius: float,
    tail: float,
) -> Array: ...

class RobustSweep:
    def __init__(
        self,
        values: Array,
        weights: Array,
        barrier: Array,
        radius: float,
        tail: float,
        min_length: int,
        before: Array,
        after: Array,
        argmin: Array,
        penalty: float,
        tolerance: float,
        origin: int,
    ) -> None: ...
    def advance(self, limit: int, budget: int) -> int: ...

class Knots:
    def __init__(
        self,
        x: Array,
        values: Array,
        weights: Array,
        counts: Array,
        min_length: int,
        ceiling: float,
        tolerance: float,
        max_nodes: float,
    ) -> None: ...
    def layer(
        self,
        penalty: float | None,
        stored: Array | None,
        dropped: Array | None,
        pause: Callable[[int], Any],
    ) -> tuple[Array, Array]: ...
