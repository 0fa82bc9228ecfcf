"""Warnings for calls that are valid, but cannot be what was meant."""

import re
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from .._utils.messages import warn
from .indexes import as_index
from .libraries import is_cftime
from .positions import first_disorder
from .signal import Signal

SIDEWAYS = (
    "The columns of X are times and its rows are not, so it is segmented across its "
    "series. Rows are time: pass X.T, or X.transpose() with the time first."
)


def holds_times(labels: Any) -> bool:
    """Tell whether an array or an index of labels begins with a date."""
    first = None if labels is None or not len(labels) else labels[0]
    return isinstance(first, date | np.datetime64 | pd.Period) or is_cftime(first)


def _lies_on_its_side(signal: Signal) -> bool:
    axis = signal.axis
    is_dated = holds_times(axis.positions) or holds_times(axis.labels)
    return signal.n_columns > 1 and holds_times(signal.names) and not is_dated


def _holds_chromosomes(y: Any, labels: pd.Index, wants_blocks: bool) -> bool:
    """Tell chromosomes from the classes or segment labels that a pipeline passes."""
    codes, names = pd.factorize(labels)
    if not 1 < len(names) <= len(labels) / 2 or first_disorder(codes) is not None:
        return False
    spelt = {str(name).lower() for name in names}
    autosomes = {str(number) for number in range(1, 23)}
    return (
        bool(re.match(r"chr|contig|seqname", str(getattr(y, "name", "")).lower()))
        or all(name.startswith("chr") for name in spelt)
        or autosomes <= spelt <= autosomes | {"23", "24", "x", "y", "m", "mt"}
        or (wants_blocks and "0" not in spelt)
    )


def _rises_evenly(signal: Signal) -> bool:
    x = signal.values[:, 0]
    if signal.n_columns > 1 or len(x) < 4 or not x[0] < x[1] < x[2]:
        return False
    steps = np.diff(x)
    return bool(np.ptp(steps) <= 0.15 * steps[0])  # months differ by a tenth


def _shape(y: Any) -> tuple[int, ...]:
    try:
        return np.asarray(y).shape
    except (TypeError, ValueError):  # y is ignored, so it may be anything
        return ()


def warn_of_mistakes(signal: Signal, y: Any, wants_blocks: bool = False) -> None:
    """Warn if ``X`` lies on its side, or if the ignored ``y`` was meant to count."""
    message = None
    if signal.n_rows == 1 and signal.n_columns > 3:
        message = (
            f"X is one row of {signal.n_columns} series, in which nothing can change: "
            "rows are time, and columns are series. Pass X.T, or a 1-D array."
        )
    elif _lies_on_its_side(signal):
        message = SIDEWAYS
    elif y is not None and _shape(y) in ((signal.n_rows,), (signal.n_rows, 1)):
        labels = as_index(np.asarray(y).ravel())
        if _rises_evenly(signal) and labels.nunique() > 1:
            message = (
                "X rises evenly, like positions, and y is ignored: it is X that is "
                "segmented. If y holds the data, call fit(y, positions=X)."
            )
        elif _holds_chromosomes(y, labels, wants_blocks):
            message = (
                "y is ignored, but looks like chromosomes or other blocks. Pass them "
                "as BlockwiseSegmenter().fit(X, blocks=...)."
            )
    if message:
        warn(message)
