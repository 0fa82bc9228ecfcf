"""Where held-out rows lie among the training rows."""

import numpy as np

from .._utils.messages import warn
from .._utils.typing import Array
from .positions import Axis, distance
from .scales import positive, root_mean_square


def warn_not_interleaved(evidence: str) -> None:
    warn(
        f"The scored rows do not lie between the training rows: {evidence}. "
        "Contiguous folds cannot validate a segmentation. Use "
        "cv=InterleavedKFold() from sklearn_changepoint.model_selection, and give "
        "score the same kind of positions as fit.",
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
    if (training.timezone is None) != (scored.timezone is None):
        raise ValueError(
            "The times of only one of the fit and the scored rows have a time zone, so "
            "they cannot be compared. Give the others theirs with tz_localize."
        )
    if m == training.n_rows and np.array_equal(known, positions):
        return np.arange(m), positions, True  # exact even where positions repeat
    sign = -1 if known[-1] < known[0] else 1
    offsets, steps = (sign * distance(x, known[0]) for x in (known, positions))
    after = np.searchsorted(offsets, steps, side="right")
    rows = np.maximum(after - 1, 0)
    gaps = after[offsets[rows] != steps]
    if len(gaps) and (crowd := np.bincount(gaps).max()) > max(2, m / 2):
        warn_not_interleaved(f"{crowd} of the {m} fall in one gap, or beyond one end")
    return rows, positions, True


def check_errors(errors: Array, residual_scale: Array) -> None:
    """Warn if held-out errors are smooth and far larger than the training ones."""
    if len(errors) < 16:  # too few to tell
        return
    size = positive(root_mean_square(errors))
    standard = np.nan_to_num(errors / size)
    smooth = np.mean(standard[1:] * standard[:-1], axis=0)
    expected = np.minimum(residual_scale / size, 10) ** 2
    # Their correlation must be large, beyond chance, and beyond the fit's own.
    if smooth.mean() > max(0.5, 3.5 / np.sqrt(len(errors)), 2 * expected.mean()):
        warn_not_interleaved("their errors are large, and alike from row to row")
