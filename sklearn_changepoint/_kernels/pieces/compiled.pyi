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
        places: Array,
        counts: Array,
        min_length: int,
        ceiling: float,
        tolerance: float,
        max_nodes: float,
        ends_flat: bool,
    ) -> None: ...
    def layer(
        self,
        penalty: float | None,
        stored: Array | None,
        dropped: Array | None,
        pause: Callable[[int], Any],
    ) -> tuple[Array, Array]: ...

class Moves:
    def __init__(
        self,
        x: Array,
        values: Array,
        weights: Array,
        counts: Array,
        min_length: int,
        tolerance: float,
        ends_flat: bool,
        is_free: bool,
    ) -> None: ...
    def descend(
        self, splits: Array, places: Array, is_confined: bool
    ) -> tuple[Array, Array, float]: ...
