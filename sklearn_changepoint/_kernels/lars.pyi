from .._typing import Array

def next_entry(
    c: Array,
    widths: Array,
    start: int,
    stop: int,
    first: Array,
    last: Array,
    ceiling: float,
    rounding: float,
) -> tuple[float, int, Array] | None: ...
