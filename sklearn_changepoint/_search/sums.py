"""Build a search from a signal: running sums, at the precision that its range needs."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._data.scales import centres
from .._data.signal import Signal, weight_blur
from .._kernels import search as kernel
from .._kernels.moments.compiled import SPARE_CELLS, running_products, running_totals
from .._kernels.search.driver import FEWEST_SCREENED, Formula
from .._utils.memory import require_memory
from .._utils.tasks import CELLS_PER_THREAD, on_threads, threads_for
from .._utils.typing import Array
from .screened import ScreenedSearch
from .search import Search

EPSILON = np.finfo(np.float64).eps
MAX_REGRESSORS = 31  # the kernel keeps their products on its stack


def barrier_of(signal: Signal) -> Array:
    """Return infinity at each observed row that cannot begin a segment, else 0."""
    barrier = np.zeros(signal.n_observed + SPARE_CELLS)
    if signal.barred is not None:
        barrier[signal.barred] = np.inf
    return barrier


def bind_formula(kind: str, signal: Signal, min_length: int, **arrays: Any) -> Formula:
    """Return one of the kernel's costs, over the observed rows of a signal."""
    signal.check_room(1, min_length)
    barrier = None if signal.barred is None else barrier_of(signal)
    return Formula(
        kernel.engine, kind, signal.n_observed, min_length, barrier, **arrays
    )


@dataclass
class Sums:
    """Running sums of (values - centre) / scale over the observed rows."""

    signal: Signal
    centre: Array
    high: Array
    low: Array | None
    error: float  # the rounding error to expect in a sum of squares

    def search(
        self,
        kind: str,
        min_length: int,
        *,
        tolerance: float | None = None,
        anchor_gap: int = 0,
        gains_from_splits: bool = True,
        **arrays: Any,
    ) -> Search:
        """Return the search for one of the kernel's costs."""
        arrays |= {"high": self.high, "low": self.low}
        common = (
            bind_formula(kind, self.signal, min_length, **arrays),
            self.signal,
            min_length,
            self.error if tolerance is None else tolerance,
            anchor_gap,
            self.high.shape[0] * self.high.shape[1] * (1 if self.low is None else 4),
            gains_from_splits,
        )
        is_mean = kind in ("single_mean", "weighted_mean") and len(self.high) == 1
        if is_mean and self.signal.n_observed >= FEWEST_SCREENED:
            return ScreenedSearch(*common, sums=self.high[0])
        return Search(*common)


def float64_suffices(error: Any, resolution: Any, n_rows: Any) -> Any:
    """Tell whether an error is nothing beside the least cost that matters."""
    return error <= resolution * np.minimum(1e-3, 1e-9 * n_rows)


def plain_totals(signal: Signal, scale: Array, by_row: bool = False) -> Sums:
    """Sum the values alone, for rows of equal weight with no cell missing.

    With ``by_row``, the sums of each row lie together in memory.
    """
    values = signal.observed(signal.values)
    centre = centres(values)
    n = len(values)
    high = np.empty(
        (signal.n_columns, 1, n + SPARE_CELLS), order="F" if by_row else "C"
    )
    sums, factors = high[:, 0], 1 / scale
    if values.size <= 2 * CELLS_PER_THREAD:
        middle = 0
        sizes = [running_totals(values, centre, factors, sums[:, 1:])]
    else:
        # Only differences matter, so long sums run outward from 0 in the middle.
        middle = n // 2
        sides = [(values[middle:], centre, factors, sums[:, middle + 1 :])]
        if middle:
            back = slice(middle - 1, None, -1)
            sides.append((values[back], centre, -factors, sums[:, back]))
        n_threads = min(threads_for(values.size), len(sides))
        sizes = on_threads(lambda side: running_totals(*side), sides, n_threads)
    squares, terms = zip(*sizes, strict=True)
    sums[:, middle] = 0
    sums[:, n + 1 :] = sums[:, n, None]
    return Sums(signal, centre, high, None, 2 * EPSILON * max(sum(squares), *terms))


def products(
    signal: Signal,
    scale: Array,
    *,
    wide: bool = False,
    design: Array | None = None,
    centre: Array | None = None,
) -> Sums:
    """Sum the weighted products of the design (by default, 1) and the values."""
    values = signal.observed(signal.values)
    n, p = values.shape
    design = np.broadcast_to(1.0, (n, 1)) if design is None else signal.observed(design)
    q = design.shape[1]
    if q > MAX_REGRESSORS:
        raise ValueError(
            f"A regression can have {MAX_REGRESSORS - 1} covariates that change, not "
            f"{q - 1}. Use fewer, for example their principal components."
        )
    require_memory(
        4.0 * n * p * (q + 1) * (q + 2) * (1 + wide),
        f"The running sums for {n:,} rows and {p:,} column(s)",
        "Segment fewer columns at once, or work in blocks with BlockwiseSegmenter.",
    )
    centre = centres(values) if centre is None else centre
    weights = signal.observed(signal.cell_weights)
    high, low = running_products(values, centre, scale, weights, design, wide)
    with np.errstate(over="ignore"):
        size = float(high[:, -1, -1].sum())
        # Lopsided weights blur their own sums, which multiply the squared means.
        if signal.weights is not None and weight_blur(signal.weights) > 1e-7:
            reach = np.fmax.reduce(np.abs(values - centre), initial=0.0) / scale
            size += float(high[:, 0, -1] @ reach**2)
    error = 4 * EPSILON ** (1 + wide) * size
    return Sums(signal, centre, high, low, error)


def precise_products(
    signal: Signal, scale: Array, resolution: float, centre: Array | None = None
) -> Sums:
    """Sum products in float64, or in twice that if ``resolution`` calls for it."""
    sums = products(signal, scale, centre=centre)
    if float64_suffices(sums.error, resolution, signal.n_observed):
        return sums
    del sums
    return products(signal, scale, wide=True, centre=centre)


def require_resolution(sums: Sums, resolution: float) -> None:
    """Refuse data whose extremes drown differences of cost that matter."""
    if not sums.error <= 1e-2 * resolution:
        far = np.abs(sums.signal.values - sums.centre)
        cell = sums.signal.locate_cell(far == np.nanmax(far))
        raise ValueError(
            f"X holds {cell}, too far from its other values, for their noise and the "
            "penalty, to be segmented exactly. If it is a fill value, replace it with "
            "NaN; otherwise take logarithms, or clip it with OutlierClipper."
        )
