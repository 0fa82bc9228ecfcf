from ..._utils.typing import Array

SPARE_CELLS: int

def running_totals(
    values: Array, centre: Array, factors: Array, sums: Array
) -> tuple[float, float]: ...
def running_products(
    values: Array,
    centre: Array,
    scale: Array,
    weights: Array,
    design: Array,
    wide: bool,
) -> tuple[Array, Array | None]: ...
def segment_moments(
    values: Array, weights: Array | None, bounds: Array, scale: Array
) -> Array: ...
def judge(
    values: Array,
    weights: Array,
    bounds: Array,
    unit: Array,
    floor: Array,
    laws: Array,
    refits: bool,
    price: float,
) -> Array: ...
def wild_cells(
    y: Array, roots: Array, noise: float, limit: float, window: int
) -> Array: ...
def phase_sums(values: Array, phases: Array, size: int, window: int) -> Array: ...
def running_trapezoids(totals: Array) -> Array: ...
def segment_lines(
    values: Array, weights: Array, x: Array, bounds: Array, means: Array, scale: Array
) -> Array: ...
