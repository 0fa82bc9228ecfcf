from ..._utils.typing import Array

def add_segment(
    values: Array,
    weights: Array | None,
    latest: Array | None,
    bounds: Array,
    work: Array,
    argmin: Array,
) -> Array: ...
def admit(values: Array, window: int, reach: float) -> tuple[Array, Array]: ...
def last_segments(
    values: Array,
    scale: float,
    penalty: float,
    min_length: int,
    is_barred: Array | None,
) -> tuple[Array, Array, Array]: ...
