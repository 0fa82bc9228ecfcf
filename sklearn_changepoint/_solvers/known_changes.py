"""Read ``known_changes``: the positions at which a segment must begin."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._data.positions import Axis
from .._data.signal import Signal, bounds_of
from .._utils.typing import Array


def _as_positions(known_changes: Any, axis: Axis) -> Array:
    """Return them as numbers or times that compare with the positions of an axis."""
    values = pd.Index(np.ravel(np.asarray(known_changes, dtype=object)).tolist())
    kind = axis.locate(slice(1)).dtype.kind
    is_number = pd.api.types.is_any_real_numeric_dtype(values)
    if axis.labels is not None and not is_number:
        labels = pd.Index(axis.labels)
        if values.isin(labels).all():
            return axis.locate(np.array([labels.isin([v]).argmax() for v in values]))
    if values.hasnans or is_number != (kind not in "mM"):
        raise ValueError("they are of another type")
    if kind == "m":
        return pd.to_timedelta(values).to_numpy()
    if kind != "M":
        return values.to_numpy()
    is_period = isinstance(values, pd.PeriodIndex)
    times = values.to_timestamp() if is_period else pd.DatetimeIndex(values)
    if times.tz is None and axis.timezone is not None:
        times = times.tz_localize(
            axis.timezone
        )  # a time is meant as the table shows it
    if times.tz is not None and axis.timezone is None:
        raise ValueError("the positions have no time zone")
    return (times if times.tz is None else times.tz_convert(None)).to_numpy()


def _locate(known_changes: Any, axis: Axis) -> tuple[Array, Array]:
    """Return the first row at or past each, and whether the positions reach it."""
    positions = axis.locate()
    try:
        known = _as_positions(known_changes, axis)
    except (TypeError, ValueError) as error:
        kind = {"M": "dates", "m": "durations"}.get(positions.dtype.kind, "numbers")
        raise ValueError(
            f"known_changes={known_changes!r} cannot be compared with the positions "
            f"of X ({error}). Give {kind}, such as {axis.label(np.arange(1))[0]}, "
            "or give X the positions that they refer to."
        ) from error
    is_falling = positions[-1] < positions[0]
    low, high = positions[[-1, 0]] if is_falling else positions[[0, -1]]
    rows = (
        len(positions) - positions[::-1].searchsorted(known, "right")
        if is_falling
        else positions.searchsorted(known)
    )
    return rows, (low <= known) & (known <= high)


def known_rows(known_changes: Any, signal: Signal) -> Array:
    """Return the rows at which they cut a signal, which need not reach them all."""
    if known_changes is None or not np.size(known_changes):
        return np.empty(0, np.intp)
    rows = _locate(known_changes, signal.axis)[0]
    return np.unique(rows[(rows > 0) & (rows < signal.n_rows)])


def with_known(known_changes: Any, signal: Signal) -> Signal:
    """Return the signal with those rows fixed."""
    if not len(rows := known_rows(known_changes, signal)):
        return signal
    fixed = np.zeros((signal.n_rows, 1), dtype=bool)
    fixed[rows] = True
    return replace(signal, fixed=fixed)


def check_known(known_changes: Any, signal: Signal, min_length: int) -> None:
    """Refuse those that the data of a fit cannot have."""
    if known_changes is None or not np.size(known_changes):
        return
    axis = signal.axis
    if not (is_within := _locate(known_changes, axis)[1]).all():
        first, last = axis.label(np.array([0, axis.n_rows - 1]))
        raise ValueError(
            f"known_changes holds {np.ravel(known_changes)[is_within.argmin()]}, and "
            f"the positions of X run from {first} to {last}. Give positions, not row "
            "numbers, if X has an index or positions."
        )
    bounds = bounds_of(known_rows(known_changes, signal), signal.n_rows)
    sizes = np.diff(signal.places_of(bounds))
    if len(sizes) > 1 and sizes.min() < min_length:
        raise ValueError(
            f"known_changes leaves {sizes.min()} observed row(s) in the segment from "
            f"{axis.label(bounds[sizes.argmin(), None])[0]}, fewer than "
            f"min_segment_length={min_length}. Drop a change, or lower that."
        )
