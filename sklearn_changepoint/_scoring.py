"""How well a fitted signal explains held-out rows."""

import warnings

import numpy as np
from scipy.special import gammaln, xlogy

from ._noise import positive, root_mean_square
from ._positions import Axis
from ._segmentation import Table, filled, series_rows
from ._signal import Signal, require_counts
from ._typing import Array


def warn_not_interleaved(evidence: str) -> None:
    warnings.warn(
        f"The scored rows do not lie between the training rows: {evidence}. "
        "Contiguous folds cannot validate a segmentation. Use "
        "cv=InterleavedKFold() from sklearn_changepoint.model_selection, and give "
        "score the same kind of positions as fit.",
        UserWarning,
        stacklevel=4,
    )


def locate_rows(training: Axis, scored: Axis) -> tuple[Array, Array, bool]:
    """Return, for each scored row, the training row before it and its position.

    The third value tells whether these were known, not assumed.
    """
    known, m = training.locate(), scored.n_rows
    numbered = (
        scored.indexed
        and training.indexed
        and training.positions is not None
        and known.dtype.kind == "i"
    )
    if scored.positions is None and not numbered:
        place = np.maximum((np.arange(m) + 0.5) * (training.n_rows / m) - 0.5, 0)
        rows = np.rint(place).astype(np.intp)
        return rows, place if training.positions is None else known[rows], False
    positions = scored.locate()
    if {known.dtype.kind, positions.dtype.kind} not in (
        {"i"},
        {"f"},
        {"i", "f"},
        {"M"},
        {"m"},
    ):
        raise ValueError(
            f"The scored positions are of type {positions.dtype}, and those of the "
            f"fit of type {known.dtype}. Give both numbers, or both times."
        )
    after = np.searchsorted(known, positions, side="right")
    if m == training.n_rows and np.array_equal(known, positions):
        return np.arange(m), positions, True  # exact even where positions repeat
    rows = np.maximum(after - 1, 0)
    gaps = after[known[rows] != positions]
    if len(gaps) and (crowd := np.bincount(gaps).max()) > max(2, m / 2):
        warn_not_interleaved(f"{crowd} of the {m} fall in one gap, or beyond one end")
    return rows, positions, True


def segments_at(table: Table, rows: Array) -> list[Array]:
    """Return, for each series, the segment that holds each training row."""
    return [
        np.searchsorted(table["start"][own], rows, side="right") - 1
        for own in series_rows(table)
    ]


def column_at(table: Table, name: str, segments: list[Array]) -> Array:
    """Return a column of the table at each scored cell."""
    return np.column_stack(
        [
            filled(table, name, own)[segment]
            for own, segment in zip(series_rows(table), segments, strict=True)
        ]
    )


def check_errors(errors: Array, residual_scale: Array) -> None:
    """Warn if held-out errors are smooth and far larger than the training ones."""
    if len(errors) < 16:
        return
    size = positive(root_mean_square(errors))
    standard = np.nan_to_num(errors / size)
    smooth = np.mean(standard[1:] * standard[:-1], axis=0)
    expected = np.minimum(residual_scale / size, 10) ** 2
    if smooth.mean() > max(0.5, 3.5 / np.sqrt(len(errors)), 2 * expected.mean()):
        warn_not_interleaved("their errors are large, and alike from row to row")


def cell_scores(
    kind: str, signal: Signal, fitted: Array, table: Table, segments: list[Array]
) -> Array:
    """Return minus the absolute error, or the log-density, of each cell."""
    values = signal.values
    if kind == "normal":
        std = column_at(table, "std", segments)
        return -0.5 * (((values - fitted) / std) ** 2 + np.log(2 * np.pi)) - np.log(std)
    if kind == "poisson":
        require_counts(signal)
        # A run of zeros only shows that the rate is below about 1 / n.
        counts = positive(column_at(table, "n_observed", segments))
        rate = np.where(fitted == 0, 0.5 / counts, fitted)
        return xlogy(values, rate) - rate - gammaln(values + 1)
    return -np.abs(values - fitted)


def mean_score(scores: Array, signal: Signal) -> float:
    """Average over the cells that have both a value and a fit."""
    usable = ~np.isnan(scores)
    if not usable.any():
        raise ValueError("X has no observed value to score. Give at least one.")
    return float(np.average(scores[usable], weights=signal.cell_weights[usable]))
