"""Refuse the tables and the folds in which a row's past is not its own."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import pandas as pd

from .._data.indexes import MOST_TIES
from .._data.misreads import SeveralSeriesError
from .._data.positions import Axis
from .._utils.sklearn import current_fold

FEWEST_ROWS = 20  # in fewer, a share of ties tells nothing
PIVOT = (
    "ChangeFeatures needs a column for each series: reshape a long table with "
    "X.pivot(index=..., columns=..., values=...)."
)


@contextmanager
def advice_to_pivot() -> Iterator[None]:
    """Replace the reader's advice to use blocks, which this transformer lacks."""
    try:
        yield
    except SeveralSeriesError as error:
        raise ValueError(f"{error.args[0]} {PIVOT}") from None


def refuse_long_table(axis: Axis) -> None:
    """Refuse rows that share their times, as those of interleaved series do."""
    labels = axis.positions if axis.labels is None else axis.labels
    if labels is None or axis.n_rows < FEWEST_ROWS:
        return
    if (n_distinct := len(pd.unique(labels))) < (1 - MOST_TIES) * axis.n_rows:
        raise ValueError(
            f"The {axis.n_rows} rows of X have only {n_distinct} distinct positions, "
            f"as if it held several series. {PIVOT} If the rows are one series, "
            "average those at each position, or sort them and pass "
            "X.reset_index(drop=True) without positions."
        )


def refuse_fold(axis: Axis) -> None:
    """Refuse a cross-validation whose test rows do not follow one another in time."""
    fold = current_fold()
    train, test = (np.asarray(fold.get(part, [])) for part in ("train", "test"))
    if train.dtype == bool:
        train, test = np.flatnonzero(train), np.flatnonzero(test)
    # With another number of rows, the folds are of something else, such as series.
    if len(train) != axis.n_rows or not len(test):
        return
    n_gaps = np.count_nonzero(np.diff(test) != 1)
    if n_gaps > max(len(test) / 4, 1):
        raise ValueError(
            "The cross-validation shuffles the rows, so that they have no past. "
            "Use cv=TimeSeriesSplit()."
        )
    if axis.was_sorted and train.max() < test.min():
        raise ValueError(
            "The cross-validation takes the last rows for the latest, but the rows of "
            "X are not in order of time. Sort X and y first, with the oldest row first."
        )
