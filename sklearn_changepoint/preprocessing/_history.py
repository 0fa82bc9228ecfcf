"""Place new rows after the training rows that are their past."""

from dataclasses import replace

import numpy as np

from .._data.positions import Axis
from .._data.signal import Signal


def _has_row_labels(axis: Axis) -> bool:
    """Tell whether the positions are what is left of a frame's row numbers."""
    return (
        axis.indexed and axis.name is None and axis.locate(slice(1)).dtype.kind == "i"
    )


def labels_fall(axis: Axis) -> bool:
    """Tell whether they count down, as after sorting a file that was newest first."""
    return axis.positions is not None and bool(axis.positions[-1] < axis.positions[0])


def with_rising_labels(signal: Signal, fell_in_fit: bool) -> Signal:
    """Make row labels rise with time, and drop those that run against the fit's."""
    axis = signal.axis
    if fell_in_fit and axis.positions is not None and _has_row_labels(axis):
        axis = replace(axis, positions=-axis.positions)
    if labels_fall(axis):
        axis = Axis(axis.n_rows)
    return replace(signal, axis=axis)


def without_stray_labels(signal: Signal, training: Axis) -> Signal:
    """Drop a frame's row labels, if the fit had times or positions of another kind."""
    if _has_row_labels(signal.axis) and not (
        training.indexed and training.locate(slice(1)).dtype.kind in "if"
    ):
        return replace(signal, axis=Axis(signal.n_rows, order=signal.axis.order))
    return signal


def _are_alike(new: Axis, old: Axis) -> bool:
    """Tell whether new positions can be placed among those of the fit."""
    if new.positions is None or (old.positions is None and not old.indexed):
        return False
    kinds = {new.positions.dtype.kind, old.locate(slice(1)).dtype.kind}
    if kinds == {"M"} and (new.timezone is None) != (old.timezone is None):
        raise ValueError(
            "Of the times of X and those of the fit, only one has a time zone, so they "
            "cannot be compared. Give both one or neither, with tz_localize."
        )
    return len(kinds) == 1 or kinds == {"i", "f"}


def after_its_past(signal: Signal, training: Signal) -> Signal | None:
    """Put first the training rows that precede a signal; None if that is unknown."""
    if not _are_alike(signal.axis, training.axis):
        return None
    known, new = training.axis.locate(), signal.axis.locate()
    is_before = known < new[0]
    if not is_before.any():
        return signal
    values = np.concatenate([training.values[is_before], signal.values])
    positions = np.concatenate([known[is_before], new])
    axis = replace(
        signal.axis, n_rows=len(values), positions=positions, labels=None, order=None
    )
    return replace(Signal.of(values), axis=axis)
