"""A signal as the fused solvers need it, and the LARS path."""

import heapq
from functools import cached_property
from typing import Any

import numpy as np

from ..._data.scales import spread_rows
from ..._data.signal import Signal
from ..._kernels.fused.compiled import correlations, next_entry
from ..._search.sums import EPSILON
from ..._utils.progress import progress
from ..._utils.sklearn import StrOptions
from ..._utils.typing import Array

WEIGHTS = [StrOptions({"default", "uniform"}), "array-like"]


# Times its width, this makes a jump between equal positions dearer than any gain.
BARRED = 1e60


def interpolate(signal: Signal) -> Array:
    """Return the observed rows, with their missing cells filled linearly."""
    signal.check_room()
    values = signal.observed(signal.values)
    if signal.column_counts.min() == len(values):
        return values
    values, rows = values.copy(), np.arange(len(values))
    for column in values.T:
        seen = ~np.isnan(column)
        if not seen.any():
            column[:] = 0
        elif not seen.all():
            column[~seen] = np.interp(rows[~seen], rows[seen], column[seen])
    return values


def read_widths(weights: Any, signal: Signal) -> Array:
    """Return 1 / d for each possible jump between the observed rows."""
    n_rows, seen = signal.n_rows, signal.observed_rows
    if isinstance(weights, str):
        n_rows = signal.n_observed
        if weights == "uniform":
            return np.broadcast_to(1.0, n_rows - 1)
        widths = np.arange(1.0, n_rows)
        widths *= widths[::-1] / n_rows
        return np.sqrt(widths, out=widths)
    d = np.asarray(weights, dtype=np.float64)
    if d.shape != (n_rows - 1,):
        raise ValueError(
            f"weights has shape {d.shape}, but {n_rows} rows have {n_rows - 1} places "
            "for a jump. Give one weight for each, or 'default' or 'uniform'."
        )
    if (wrong := ~((d > 1e-100) & (d < 1e100))).any():
        raise ValueError(
            f"weights[{wrong.argmax()}] is {d[wrong][0]}. Weights must be positive, "
            "between 1e-100 and 1e100."
        )
    # A jump over missing rows takes the cheapest place among them.
    return 1 / (d if seen is None else np.maximum.reduceat(d[: seen[-1]], seen[:-1]))


class FusedProblem:
    """The solvers work on the observed rows, as (values - centre) / unit in [-1, 1]."""

    def __init__(self, signal: Signal, weights: Any, verbose: Any = False) -> None:
        self.signal, self.verbose = signal, verbose
        self.values = interpolate(signal)
        self.n_rows, self.n_columns = self.values.shape
        self.widths = read_widths(weights, signal)
        if signal.barred is not None:
            self.widths = self.widths.copy()
            self.widths[signal.barred - 1] = BARRED * self.widths.max()

    def spread(self, fitted: Array) -> Array:
        """Return values on the observed rows at every row, in the shape of ``X``."""
        signal = self.signal
        if signal.observed_rows is not None:
            firsts = signal.first_rows(np.arange(1, self.n_rows))
            fitted = fitted[firsts.searchsorted(np.arange(signal.n_rows), "right")]
        fitted[:, signal.column_counts == 0] = np.nan
        return fitted[:, 0] if signal.is_1d else fitted

    @cached_property
    def centre(self) -> Array:
        sample = self.values[spread_rows(self.n_rows, 255)]
        return sample[0] + np.mean((sample - sample[0]) / 256, axis=0) * 256

    @cached_property
    def unit(self) -> float:
        # Reducing a long, narrow array by column is slow, so fold it first.
        fold = max(1, min(256 // self.n_columns, self.n_rows))
        parts = [self.values]
        if self.values.flags.c_contiguous and fold > 1:
            whole = self.n_rows // fold * fold
            folded = self.values[:whole].reshape(-1, fold * self.n_columns)
            parts = [folded.min(axis=0), folded.max(axis=0), self.values[whole:]]
        ends = np.vstack([part.reshape(-1, self.n_columns) for part in parts])
        size = max(
            (ends.max(axis=0) - self.centre).max(),
            (self.centre - ends.min(axis=0)).max(),
        )
        return float(2.0 ** np.ceil(np.log2(size))) if size > 1e-300 else 1.0

    @cached_property
    def correlations(self) -> Array:
        return correlations(self.values, self.centre, self.unit)

    @cached_property
    def rounding(self) -> float:
        """The error to expect in the norm of a correlation."""
        size = max(self.correlations.max(), -self.correlations.min())
        return 16 * EPSILON * np.sqrt(self.n_columns) * max(size, 1e-3 * self.n_rows)

    @cached_property
    def alpha_max(self) -> float:
        """The least alpha that gives no jump."""
        inner = self.correlations[1:-1]
        norms = np.sqrt(np.einsum("ij,ij->i", inner, inner))
        return self.unit * float(np.max(norms / self.widths, initial=0.0))

    def lars(self, n_steps: int) -> tuple[Array, Array]:
        """Return the first change points in order of entry, and the alpha of each.

        There are fewer if the residual vanishes first.
        """
        queue: list[Any] = []
        barred = np.inf if self.signal.barred is None else self.widths.max()

        def scan(
            start: int, stop: int, first: Array, last: Array, alpha: float
        ) -> None:
            entry = next_entry(
                self.correlations,
                self.widths,
                start,
                stop,
                first,
                last,
                alpha,
                self.rounding,
            )
            if entry is not None and self.widths[entry[1] - 1] < barred:
                heapq.heappush(queue, (-entry[0], *entry[1:], start, stop, first, last))

        zero = np.zeros(self.n_columns)
        scan(0, self.n_rows, zero, zero, np.inf)
        rows: list[int] = []
        alphas: list[float] = []
        with progress(self.verbose, n_steps, "LARS") as advance:
            while queue and len(rows) < n_steps:
                key, row, direction, start, stop, first, last = heapq.heappop(queue)
                rows.append(row)
                alphas.append(-key * self.unit)
                if len(rows) < n_steps:
                    scan(start, row, first, direction, -key)
                    scan(row, stop, direction, last, -key)
                advance()
        return self.signal.first_rows(np.array(rows, dtype=np.intp)), np.array(alphas)
