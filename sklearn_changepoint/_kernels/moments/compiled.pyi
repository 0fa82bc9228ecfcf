from typing import Any

from ..._utils.typing import Array

SPARE_CELLS: int
PROPOSAL_STATISTICS: tuple[str, ...]
RESIDUAL_STATISTICS: tuple[str, ...]
CHANGE_STATISTICS: tuple[str, ...]
STATISTICS: tuple[str, ...]
CONTEXT: tuple[str, ...]

def largest_size(values: Array) -> tuple[float, bool]: ...
def running_median(values: Array, width: int) -> Array: ...
def sorted_medians(ordered: Array) -> Array: ...
def sorted_counts(ordered: Array, bounds: Array) -> Array: ...
def clipped_steps(series: Array, lag: int = ..., drops_shifts: bool = ...) -> Array: ...
def relative_power(
    steps: Array, transform: Array, cosines: Array, padding: int, width: int
) -> Array: ...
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
def merge_moments(pieces: Array, bounds: Array, scale: Array) -> Array: ...
def outlier_sides(
    values: Array,
    weights: Array | None,
    noise: Array,
    limit: Array,
    window: Array,
    is_fixed: Array | None,
) -> tuple[Array, Array]: ...
def local_findings(values: Array) -> tuple[Array, Array]: ...
def mark_distinct(jumps: Array, is_marked: Array) -> None: ...
def stand_apart(
    errors: Array,
    noise: Array,
    grids: Array,
    is_start: Array,
    is_suspect: Array,
    is_skipped: Array | None,
) -> Array: ...
def describe_candidates(
    values: Array,
    weights: Array | None,
    design: Array | None,
    fits_variance: bool,
    floor: Array,
    importance: Array,
    blocks: Array,
    owned: Array,
    rows: Array,
    starts: Array,
    gains: Array,
    most_sampled: int,
) -> tuple[Array, Array, Array]: ...
def candidate_statistics(
    summary: Any, series_sizes: Array, chooses_cost: bool
) -> tuple[Array, Array]: ...
def running_trapezoids(totals: Array) -> Array: ...
def segment_lines(
    values: Array, weights: Array, x: Array, bounds: Array, means: Array, scale: Array
) -> Array: ...
