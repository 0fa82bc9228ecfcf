"""The features and the target of a supervised estimator, as numbers.

scikit-learn casts a date to its count of ticks, whose unit differs from one table to
the next, and reads the cells under a mask. So those are converted before it sees them.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils import check_array
from sklearn.utils.validation import validate_data

from .._utils.pickles import stored
from .._utils.typing import Array
from .dates import storable_zone
from .indexes import as_index, plain_index
from .libraries import in_memory
from .misreads import refuse_wrong_separator, text_error
from .positions import DAY, Axis, distance
from .tables import is_frame

NUMBERS, DURATIONS = "numbers", "durations"
DATES, ZONED_DATES = "dates without a time zone", "dates with a time zone"
EPOCH = np.datetime64(0, "us")


@stored
@dataclass(frozen=True)
class ColumnType:
    """What a column holds. Durations count days, and dates the days since 1970."""

    kind: str = NUMBERS
    timezone: Any = None

    def restored(self, values: Array) -> Any:
        """Return numbers as the column would hold them."""
        if self.kind == NUMBERS:
            return values
        durations = np.rint(values * 86_400e6).astype(np.int64).astype("m8[us]")
        if self.kind == DURATIONS:
            return durations
        rows = np.arange(len(values))
        axis = Axis(len(rows), EPOCH + durations, timezone=self.timezone)
        return axis.between(rows, rows, 0 * rows)


def _from_text(cells: Array, name: Any, subject: str, way_out: str) -> Array:
    """Convert cells to floats, or say why that cannot be done."""
    try:
        return cells.astype(np.float64)
    except ValueError:
        for_dates = (
            "Convert them with pandas.to_datetime and its format=, and drop any totals."
        )
        raise text_error(subject, cells, name, for_dates, way_out) from None


def _read_column(column: Any, name: Any) -> tuple[Array, ColumnType]:
    cells = as_index(column)
    is_seen, values = ~cells.isna(), np.full(len(cells), np.nan)
    seen = plain_index(cells[is_seen]) if is_seen.any() else cells[:0]
    if seen.dtype.kind not in "mM":
        way_out = (
            "Drop it, encode it with OneHotEncoder in a ColumnTransformer, or if it "
            "holds dates convert it with pandas.to_datetime."
        )
        objects = np.where(is_seen, cells.to_numpy(object), np.nan)
        values = _from_text(objects, name, f"Column {name!r} of X", way_out)
        return values, ColumnType()
    if seen.dtype.kind == "m":
        values[is_seen] = seen.to_numpy() / DAY
        return values, ColumnType(DURATIONS)
    times = seen if seen.tz is None else seen.tz_convert(None)
    values[is_seen] = distance(times.to_numpy().astype("M8[us]"), EPOCH)
    # polars hands NumPy its times in UTC, without their zone.
    zone = seen.tz or getattr(column.dtype, "time_zone", None)
    return values, ColumnType(ZONED_DATES if zone else DATES, storable_zone(zone))


def _unusual_columns(X: Any) -> list[tuple[Any, Any]]:
    """Return each name and column of a table, unless they all hold plain numbers."""
    if isinstance(X, pd.DataFrame):
        is_plain = all(each.kind in "biufc" for each in X.dtypes)
        return [] if is_plain else list(X.items())
    if is_frame(X):
        is_plain = all(each.is_numeric() for each in X.dtypes)
        return [] if is_plain else [(name, X[name]) for name in X.columns]
    array = np.asanyarray(X) if isinstance(X, list | tuple) else X
    if isinstance(array, np.ndarray) and array.ndim == 2 and array.dtype.kind in "mMOU":
        return list(enumerate(array.T))
    return []


def _unmasked(values: Any) -> Any:
    """Mark masked numbers as missing."""
    if np.ma.is_masked(values) and values.dtype.kind in "biuf":
        return values.astype(np.float64).filled(np.nan)
    return values


def read_features(
    estimator: Any, X: Any, *, allows_gaps: bool = False
) -> tuple[Array, tuple[ColumnType, ...]]:
    """Return a table as floats, with the type of each column."""
    X = _unmasked(in_memory(X))
    types: tuple[ColumnType, ...] = ()
    refuse_wrong_separator(X)
    if columns := _unusual_columns(X):
        read = [_read_column(column, name) for name, column in columns]
        X = np.column_stack([values for values, _ in read])
        types = tuple(each for _, each in read)
    values = check_array(
        X,
        dtype=np.float64,
        ensure_all_finite="allow-nan" if allows_gaps else True,
        input_name="X",
        estimator=estimator,
    )
    return values, types or (ColumnType(),) * values.shape[1]


def read_new_features(estimator: Any, X: Any, *, allows_gaps: bool = False) -> Array:
    """Return as floats a table that must have the columns seen in ``fit``."""
    if is_frame(X := in_memory(X)):
        # A wrong name explains more than the values under it would.
        validate_data(estimator, X, skip_check_array=True, reset=False)
    values, types = read_features(estimator, X, allows_gaps=allows_gaps)
    if not is_frame(X):
        validate_data(estimator, values, skip_check_array=True, reset=False)
    for j, (new, old) in enumerate(zip(types, estimator._column_types, strict=True)):
        if new.kind != old.kind and not np.isnan(values[:, j]).all():
            raise ValueError(
                f"Column {X.columns[j] if is_frame(X) else j!r} of X holds {new.kind}, "
                f"but it held {old.kind} in fit. Convert it to those."
            )
    return values


def read_target(y: Any, *, allows_labels: bool = False) -> Any:
    """Return a target as numbers, or as it is if it may and does have two labels."""
    y = _unmasked(in_memory(y))
    if y is None or (cells := np.asarray(y)).dtype.kind not in "mMOU":
        return y
    if cells.dtype.kind in "mM":
        raise ValueError(
            "y holds times, not numbers. Convert them, as "
            "(y - y.min()) / numpy.timedelta64(1, 'D') does to days."
        )
    objects = np.where(pd.isna(cells), np.nan, cells.astype(object)).ravel()
    n_labels = len(pd.unique(objects[~pd.isna(objects)]))
    if allows_labels and n_labels <= 2:
        return y
    way_out = "Give numbers."
    if allows_labels:
        way_out = (
            f"It has {n_labels} classes, and bins can fit numbers or two classes. Pass "
            f"one class against the rest, such as y == {objects[0]!r}."
        )
    return _from_text(objects, "y", "y", way_out).reshape(cells.shape)
