"""Where held-out rows lie among the training rows."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from .._utils.typing import Array
from .blocks import Blocks
from .positions import Axis, distance
from .scales import positive, root_mean_square
from .signal import Signal


class Places(NamedTuple):
    """The training row at or before each scored row, and that row's own position."""

    rows: Array
    positions: Array
    are_known: bool  # and not assumed


def not_interleaved(evidence: str) -> ValueError:
    return ValueError(
        f"The scored rows do not lie between the training rows: {evidence}. "
        "Contiguous folds cannot validate a segmentation. Use "
        "cv=InterleavedKFold() from sklearn_changepoint.model_selection, and give "
        "score the same kind of positions as fit.",
    )


def unknown_phase() -> ValueError:
    return ValueError(
        "The fit has a season, but the scored rows have no positions, so their phase "
        "is unknown. Pass X as a pandas Series or DataFrame, give positions=, or use "
        "period=None."
    )


def refuse_crowd(n_crowded: int, n_scored: int) -> None:
    """Refuse held-out rows of which most lie side by side."""
    if n_crowded > max(2, n_scored / 2):
        raise not_interleaved(
            f"{n_crowded} of the {n_scored} fall in one gap, or beyond one end"
        )


def locate_rows(training: Axis, scored: Axis) -> Places:
    """Find held-out rows among the training rows."""
    places, n_crowded = _locate(training, scored)
    refuse_crowd(n_crowded, scored.n_rows)
    return places


def locate_in_blocks(
    training: Axis, blocks: Blocks, signal: Signal
) -> tuple[Places, Array]:
    """Find them block by block, and mark those of blocks that the fit lacked."""
    spans = blocks.slices
    matches = pd.Index(blocks.names).get_indexer(pd.Index(signal.blocks.names))
    rows, positions, are_known, n_crowded = [], [], True, 0
    for index, run in zip(matches, signal.blocks.slices, strict=True):
        span, scored = spans[max(index, 0)], signal.axis.take(run)
        if index < 0 or signal.axis.positions is None or _is_labelled(training):
            scored = Axis(scored.n_rows)
        places, crowd = _locate(training.take(span), scored)
        rows.append(places.rows + span.start)
        positions.append(places.positions)
        are_known &= places.are_known or index < 0
        n_crowded += crowd * (crowd > 2)
    refuse_crowd(n_crowded, signal.n_rows)
    unseen = np.repeat(matches < 0, np.diff(signal.blocks.bounds))
    return Places(np.concatenate(rows), np.concatenate(positions), are_known), unseen


def _is_labelled(axis: Axis) -> bool:
    """Tell whether an index was there, but gave no positions."""
    return axis.positions is None and axis.labels is not None


def _locate(training: Axis, scored: Axis) -> tuple[Places, int]:
    """Return the places, and the most rows that fall in one gap."""
    known, m = training.locate(), scored.n_rows
    numbered = (
        scored.indexed
        and training.indexed
        and training.positions is not None
        and known.dtype.kind == "i"
    )
    is_unplaced = scored.indexed and _is_labelled(training)
    if is_unplaced or (scored.positions is None and not numbered):
        place = np.maximum((np.arange(m) + 0.5) * (training.n_rows / m) - 0.5, 0)
        rows = np.rint(place).astype(np.intp)
        at = place if training.positions is None else known[rows]
        return Places(rows, at, False), 0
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
        return Places(np.arange(m), positions, True), 0  # even where positions repeat
    sign = -1 if known[-1] < known[0] else 1
    offsets, steps = (sign * distance(x, known[0]) for x in (known, positions))
    after = np.searchsorted(offsets, steps, side="right")
    rows = np.maximum(after - 1, 0)
    gaps = after[offsets[rows] != steps]
    return Places(rows, positions, True), int(np.bincount(gaps, minlength=1).max())


def check_errors(errors: Array, residual_scale: Array) -> None:
    """Refuse held-out errors that are smooth and far larger than the training ones."""
    if len(errors) < 16:  # too few to tell
        return
    size = positive(root_mean_square(errors))
    standard = np.nan_to_num(errors / size)
    smooth = np.mean(standard[1:] * standard[:-1], axis=0)
    expected = np.minimum(residual_scale / size, 10) ** 2
    # Their correlation must be large, beyond chance, and beyond the fit's own.
    if smooth.mean() > max(0.5, 3.5 / np.sqrt(len(errors)), 2 * expected.mean()):
        raise not_interleaved("their errors are large, and alike from row to row")
