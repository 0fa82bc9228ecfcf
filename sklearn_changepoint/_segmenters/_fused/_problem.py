"""A signal as the fused solvers need it, and the LARS path."""

import heapq
from functools import cached_property
from typing import Any

import numpy as np

from ..._kernels.lars import next_entry
from ..._kernels.lemmas import correlations
from ..._noise import spread_rows
from ..._signal import Signal
from ..._sklearn import StrOptions
from ..._sums import EPSILON, observed
from ..._tasks import progress
from ..._typing import Array

WEIGHTS = [StrOptions({"default", "uniform"}), "array-like"]


def interpolate(signal: Signal) -> Array:
    """Fill cells linearly, and rows with no value from the row before.

    Repeating a row keeps every jump out of a gap, which so joins the earlier segment.
    """
    if not signal.has_gaps:
        return signal.values
    if not signal.n_observed:
        raise ValueError("X has no observed value. Give at least one.")
    values = observed(signal, signal.values).copy()
    rows = np.arange(signal.n_rows)
    seen_rows = observed(signal, rows)
    for column in values.T:
        seen = ~np.isnan(column)
        if not seen.any():
            column[:] = 0
        elif not seen.all():
            column[~seen] = np.interp(seen_rows[~seen], seen_rows[seen], column[seen])
    return values[np.maximum(np.searchsorted(seen_rows, rows, side="right") - 1, 0)]


def read_widths(weights: Any, n_rows: int) -> Array:
    """Return 1 / d for each of the n - 1 possible jumps."""
    if isinstance(weights, str):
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
    return 1 / d


class FusedProblem:
    """The solvers work on (values - centre) / unit, which lies within [-1, 1]."""

    def __init__(self, signal: Signal, weights: Any, verbose: Any = False) -> None:
        self.signal, self.verbose = signal, verbose
        self.values = interpolate(signal)
        self.n_rows, self.n_columns = self.values.shape
        self.widths = read_widths(weights, self.n_rows)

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
            if entry is not None:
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
        return np.array(rows, dtype=np.intp), np.array(alphas)
