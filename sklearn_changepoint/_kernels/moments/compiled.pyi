from ..._utils.typing import Array

SPARE_CELLS: int

def running_totals(
    values: Array, centre: Array, scale: Array
) -> tuple[Array, float]: ...
def running_products(
    values: Array,
    centre: Array,
    scale: Array,
    weights: Array,
    design: Array,
    wide: bool,
) -> tuple[Array, Array | None]: ...
def segment_moments(
    values: Array, weights: Array, bounds: Array, scale: Array
) -> Array: ...
