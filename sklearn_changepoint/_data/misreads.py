"""Recognise a table that was misread, or that is passed in a way that cannot be meant.

Each case is refused, with its cause and the way out. Nothing here repairs a table or
chooses a format for it: text is examined only to tell whether to refuse it.
"""

import re
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from .._utils.typing import Array
from .blocks import Membership
from .dates import ISO_DATE, ZONE, in_pandas_spelling
from .libraries import is_cftime, is_counted
from .positions import Axis, distance
from .signal import Signal

ANY_DATE = r"\s*(?:\d{1,4}[-/.]\d\d?[-/.]\d{1,4}.*|\d{4}-\d\d)"
MONTHS = "jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec"
# The names under which tables hold times, places and row numbers.
POSITION_NAME = re.compile(
    r"\s*(date|(date)?_?time(_?stamp)?|year|quarter|month|week|day|hour|minute|second"
    r"|epoch|ts?|ds|pos(ition)?|start|end|index|row|unnamed: 0)s?\s*",
    re.I,
)
FIRST_YEAR, LAST_YEAR = 1000, 2300
MOST_DATES = 20_000  # the first so many show whether dates were misread
IN_BLOCKS = "BlockwiseSegmenter().fit(X, blocks=...)"
# What a number looks like, and the argument of read_csv that reads it.
_SPELLINGS = [
    (r"\d{1,3}(,\d{3})+", 'thousands="," (or decimal=",", if they are decimals)'),
    (r"\d{1,3}(,\d{3})+(\.\d+)?", 'thousands=","'),
    (r"\d*,\d+([eE][-+]?\d+)?", 'decimal=","'),
    (r"\d{1,3}(\.\d{3})*(,\d+)?", 'decimal="," and thousands="."'),
    (r"\d{1,3}(\s\d{3})+(\.\d+)?", 'thousands=" "'),
    (r"\d{1,3}(\s\d{3})*(,\d+)?", 'decimal="," and thousands=" "'),
    (r"\d{1,3}('\d{3})+(\.\d+)?", 'thousands="\'"'),
]
# What spreadsheets and people write for a missing value.
_NO_VALUE = re.compile(r"\s*(#.*|err.*|n\W?[ad]\W?|null|none|missing|[-?.*\s]*)", re.I)


class SeveralSeriesError(ValueError):
    """A table holds several series where one was expected.

    Its arguments are the cause and the way out. An estimator that takes no blocks
    catches it, and names its own way out.
    """

    def __str__(self) -> str:
        return " ".join(self.args)


def _names_positions(name: Any) -> bool:
    return isinstance(name, str) and bool(POSITION_NAME.fullmatch(name))


def _shown(index: pd.Index, row: int) -> str:
    return repr(index[row : row + 1].tolist()[0])


# Text where numbers should be.


def separator_advice(*labels: Any) -> str:
    """Name the separator that was left in a header or a cell, if one was."""
    for separator, spelt in ((";", ";"), ("\t", r"\t")):
        if any(separator in label for label in labels if isinstance(label, str)):
            return (
                f"The file's separator seems to be '{spelt}': read it with "
                f'sep="{spelt}", and with decimal="," if it has decimal commas.'
            )
    return ""


def times_advice(name: Any) -> str:
    return f'If they tell when each row is, pass positions="{name}"; else drop it.'


def _is_number(text: str) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return True


def text_error(
    subject: str, cells: Array, name: Any, for_dates: str, for_labels: str
) -> ValueError:
    """Show the first cell that is not a number, and say what to do.

    The way out for a column of dates, or of labels, depends on the estimator.
    """
    texts = {
        row: cell.decode(errors="replace") if isinstance(cell, bytes) else str(cell)
        for row, cell in enumerate(cells)
        if isinstance(cell, str | bytes)
    }
    wrong = {row: text for row, text in texts.items() if not _is_number(text)}
    row, first = next(iter((wrong or texts).items()))
    cause = f"{subject} holds text, not numbers: row {row} has {first!r}."
    if not wrong:
        return ValueError(f"{cause} Convert it with pandas.to_numeric.")
    if advice := separator_advice(name, first):
        return ValueError(f"{cause} {advice}")
    for pattern, argument in _SPELLINGS:
        if all(re.fullmatch(rf"\s*[-+]?{pattern}\s*", text) for text in wrong.values()):
            return ValueError(f"{cause} Read the file with {argument}.")
    if re.fullmatch(ANY_DATE, first):
        return ValueError(f"{cause} These look like dates. {for_dates}")
    if len(wrong) > len(cells) / 2:
        return SeveralSeriesError(cause, for_labels)
    advice = f"To take it as missing, read the file with na_values=[{first!r}]."
    if list(wrong) == [0] and not _NO_VALUE.fullmatch(first):
        advice += " If it is in a row of units, use skiprows=[1]."
    return ValueError(f"{cause} {advice}")


# Files that were split into the wrong columns.


def refuse_wrong_separator(X: Any) -> None:
    """Refuse a file that was split at the wrong character, leaving no real column."""
    if not isinstance(X, pd.DataFrame) or not len(X):
        return
    if not (advice := separator_advice(*X.index.names, *X.columns)):
        return
    first = X.index[0] if isinstance(X.index[0], tuple) else [X.index[0]]
    if not X.shape[1] or separator_advice(*first):
        raise ValueError(f"X has its numbers in its index, as text. {advice}")
    # pandas reads "2020-01-01;10,25" as ten o'clock on that day, and a value of 25.
    is_timed = isinstance(X.index, pd.DatetimeIndex) and X.index.name is None
    if is_timed and X.shape[1] == 1 and X.dtypes.iloc[0].kind in "if":
        raise ValueError(f"X holds only the decimals of its numbers. {advice}")


def refuse_trailing_separator(X: Any, signal: Signal) -> None:
    """Refuse the empty last column that a separator at the end of each row leaves.

    If the header has none, pandas takes the first column for an index without a name.
    """
    if not signal.has_gaps or not isinstance(X, pd.DataFrame) or signal.n_columns < 2:
        return
    name, index = X.columns[-1], X.index
    if not isinstance(name, str) or X.iloc[:, -1].notna().any():
        return
    if re.fullmatch(r"Unnamed: \d+", name):
        raise ValueError(
            f"Column {name!r} of X is empty, as if each line of the file ended with a "
            'separator. Drop it with X.dropna(axis=1, how="all").'
        )
    if index.name is not None or is_counted(index):
        return
    if isinstance(index[0], str) or _names_positions(X.columns[0]):
        raise ValueError(
            f"Column {name!r} of X is empty. If the file's rows end with a separator "
            "and its header does not, the names have moved by one column: read it "
            "with index_col=False. Otherwise drop the column."
        )


# Labels that should have been positions.


def _first_stranger(labels: pd.Index) -> int | None:
    """Return the first row that is unlike the rest, if most are dates or numbers."""
    is_missing = np.asarray(labels.isna())
    if labels.dtype.kind != "O":
        return int(is_missing.argmax()) if 0 < is_missing.mean() < 0.5 else None
    text = pd.Series(labels.astype(object), dtype=object).map(str)
    is_date = text.str.fullmatch(ANY_DATE).to_numpy(bool) & ~is_missing
    if text.str.fullmatch(ISO_DATE).mean() > 0.5:
        text = in_pandas_spelling(text)
        times = pd.to_datetime(text, errors="coerce", format="ISO8601", utc=True)
        has_zone = text.str.extract(ZONE, expand=False).notna().to_numpy()
        is_read = times.notna().to_numpy() & (has_zone == (has_zone.mean() > 0.5))
        if 0.5 < is_read.mean() < 1:
            return int(is_read.argmin())
    is_number = pd.to_numeric(text, errors="coerce").notna().to_numpy()
    # Numbers that repeat are names, as those of the chromosomes before X are.
    is_number = is_number & (2 * text.nunique() > len(text))
    for is_like_most in (is_date, is_number):
        if 0.8 < is_like_most.mean() < 1:
            return int(is_like_most.argmin())
    return None


def _date_fields(labels: pd.Index) -> Array | None:
    """Return the first three numbers in each label, if the labels look like dates."""
    pattern = r"^\s*(?:[a-z]{3,9},? )?(\d+)[-/., qwm]+(\d+)(?:[-/., ]+(\d+))?"
    numbers = {name: f"{k + 1} " for k, name in enumerate(MONTHS.split("|"))}

    def fields_of(some: pd.Index) -> Array:
        text = pd.Series(some.astype(object), dtype=object).map(str).str.lower()
        month = rf"\b({MONTHS})[a-z]*\b"
        text = text.str.replace(month, lambda match: numbers[match[1]], regex=True)
        return text.str.extract(pattern).to_numpy(float)

    if not isinstance(labels[0], str) or np.isnan(first := fields_of(labels[:1])[0])[0]:
        return None
    has_year = any(FIRST_YEAR <= each <= LAST_YEAR for each in first)
    if np.isnan(first[2]) and not has_year and not re.search(MONTHS, labels[0], re.I):
        return None
    return fields_of(labels)


def _readings(fields: Array) -> list[Array]:
    """Return a number for each date, under every order of its fields that can be."""
    a, b, c = fields.T
    if np.isnan(c[0]):  # a year with its month, week or quarter; or a month and a day
        one = np.ones(len(a))
        orders = [(a, one, b), (b, a, one), (one, a, b), (one, b, a)]
    else:
        orders = [(a, b, c), (c, b, a), (c, a, b)]
    return [
        10_000 * np.where(year < 69, year + 100, year)
        + 100 * month
        + day  # as strptime
        for year, month, day in orders
        if not np.any((month > 12) | (day > 53) | (year > LAST_YEAR) | (month < 1))
    ]


def _falling_clock(labels: pd.Index, members: Membership) -> list[Array]:
    """Mark where a time of day falls, if it mostly does, and not just at midnight."""
    clock = r"(?:^|\s)(\d\d?):([0-5]\d)(?::([0-5]\d))?\b"
    if not isinstance(labels[0], str) or not re.search(clock, labels[0]):
        return []
    fields = pd.Series(labels.astype(object), dtype=object).str.extract(clock)
    seconds = np.nan_to_num(fields.to_numpy(float)) @ [3600, 60, 1]
    steps = np.diff(seconds[members.rows]) * members.continues
    # Daily rows may come at any hour, so only short steps tell.
    falls = (steps < 0) & (steps >= -3600)
    return [falls] if np.count_nonzero(falls) > 0.8 * max(len(steps), 10) else []


def refuse_unread_index(index: pd.Index, members: Membership) -> None:
    """Refuse an index that is nearly positions, or is text for dates that fall."""
    if (row := _first_stranger(index)) is not None:
        raise ValueError(
            f"Row {row} of the index of X has {_shown(index, row)}, which cannot be "
            "read as a date or a number, as the others can. Drop the row if it is a "
            "total or is empty, or convert the index with pandas.to_datetime."
        )
    fields = _date_fields(index)
    readings = [] if fields is None else _readings(fields[members.rows])
    falls = [(np.diff(each) < 0) & members.continues for each in readings]
    if not falls or not all(each.any() for each in falls):
        falls = _falling_clock(index, members)
    if falls:
        at = max(each.argmax() for each in falls)
        before, row = np.arange(len(index))[members.rows][at : at + 2]
        raise ValueError(
            f"The index of X holds times as text, and they are out of order: row {row} "
            f"has {_shown(index, row)} after {_shown(index, before)}. Convert it with "
            "pandas.to_datetime and its format=, and the rows will be sorted."
        )


def unread_positions(positions: pd.Index) -> ValueError:
    """Return the error for ``positions=`` that are neither numbers nor times."""
    row = _first_stranger(positions) or int(np.argmax(positions.isna()))
    if positions.dtype.kind == "f":
        row = int(np.isfinite(positions.to_numpy(float, na_value=np.nan)).argmin())
    return ValueError(
        "positions must be finite numbers or times, with none missing or masked, "
        f"but row {row} has {_shown(positions, row)}. Drop the rows without one, or "
        "convert text with pandas.to_datetime and its format=."
    )


def refuse_swapped_dates(positions: Array, members: Membership) -> None:
    """Refuse unsorted dates that are sorted once their days and months change places.

    That is what a parser leaves if it reads the month first wherever it can. The
    ``positions`` are grouped by block.
    """
    if positions.dtype.kind != "M" or len(positions) <= 12:
        return
    dates = pd.DatetimeIndex(positions[:MOST_DATES])
    month, day = dates.month.to_numpy(), dates.day.to_numpy()
    read = 10_000 * dates.year.to_numpy() + 100 * month + day
    steps = np.diff(read + np.where(day <= 12, 99 * (day - month), 0))
    within = members.continues[: len(steps)]
    if np.count_nonzero(steps[within]) < 12:
        return
    as_read, swapped = (
        np.any(each[within] > 0) and np.any(each[within] < 0)
        for each in (np.diff(read), steps)
    )
    if as_read and not swapped:
        raise ValueError(
            "The dates of X are out of order, but are in order if days and months "
            "change places in those up to the 12th, so they were misread. Read them "
            "with pandas.to_datetime and its format=."
        )


def are_row_numbers(index: pd.Index, values: Array) -> bool:
    """Tell whether an index may be row numbers that were sorted or filtered."""
    return index.name is None and values.dtype.kind == "i" and not _are_dates(values)


def refuse_unsortable_index(index: pd.Index, values: Array, n_turns: int) -> None:
    """Refuse numbers out of order, unless it is plain whether to sort the rows by them.

    They change their direction ``n_turns`` times, and so never if they only fall.
    """
    if values.dtype.kind in "mM" or _names_positions(index.name) or _are_dates(values):
        return
    may_be_years = values.min() >= 1500 and values.max() <= LAST_YEAR
    if are_row_numbers(index, values):
        is_doubtful = may_be_years
    else:  # they may be identifiers
        is_doubtful = n_turns and not may_be_years
    if is_doubtful:
        name = "" if index.name is None else f", {index.name!r},"
        raise ValueError(
            f"The index of X{name} is not sorted. If it tells where the rows lie, pass "
            "positions=X.index, which sorts them. If they are in order, pass "
            "X.reset_index(drop=True)."
        )


# Several series where one was expected.


def _stacked(evidence: str) -> ValueError:
    return SeveralSeriesError(
        f"X holds several series, stacked on one another: {evidence}. If the rows are "
        "one series, drop those that repeat and sort the rest, or give positions= "
        "that rise.",
        f"Otherwise use {IN_BLOCKS}, with all the columns that tell the series apart, "
        "or take one at a time.",
    )


def refuse_stacked(
    positions: Array, ranks: Array, members: Membership, n_turns: int
) -> None:
    """Refuse long runs of rows that sorting would weave into one another.

    The ``positions`` are grouped by block, ``ranks`` sort them, and they change their
    direction ``n_turns`` times. Sorting parts two neighbours about as often as that in
    joined files and in shuffled rows, but at nearly every row in stacked series.
    """
    if not n_turns:
        return
    is_parted = (np.abs(np.diff(ranks)) != 1) & members.continues
    if (n_parted := np.count_nonzero(is_parted)) <= 3 * n_turns + 1:
        return
    codes = members.codes[members.rows]
    is_disordered = np.bincount(codes[1:][is_parted], minlength=len(members.names)) > 0
    is_within = members.continues & is_disordered[codes[1:]]
    if 20 * n_parted < np.count_nonzero(
        is_within
    ):  # as where two files overlap a little
        return
    steps = np.diff(distance(positions[ranks], positions[0]))[is_within]
    if np.mean(steps == 0) < 0.01:
        # Runs that fill one grid between them are one series, sorted by its months,
        # say.
        is_even = np.mean(np.abs(steps - np.median(steps)) < 0.15 * np.median(steps))
        if is_even > 0.7 or n_parted < 10:
            return
    block = members.names.tolist()[is_disordered.argmax()]
    where = f" within block {block!r}" if len(members.names) > 1 else ""
    raise _stacked(f"their positions start again{where}")


def refuse_shuffled_ties(n_turns: int) -> None:
    """Refuse to sort by an index that leaves the order of many rows open."""
    if n_turns:
        raise _stacked("its index is out of order, and many rows share each label")


def refuse_nested_series(index: pd.MultiIndex, level: int, axis: Axis) -> None:
    """Refuse, for a fit without blocks, a MultiIndex whose series overlap in time."""
    positions = axis.locate()
    if axis.order is None and level == index.nlevels - 1:
        return  # rows at one position are then replicates
    if level < index.nlevels - 1 and np.all(positions[1:] != positions[:-1]):
        return
    others = index.droplevel(level)
    codes = pd.factorize(others)[0][slice(None) if axis.order is None else axis.order]
    if np.count_nonzero(np.diff(codes)) > codes.max():
        blocks = others.name if others.nlevels == 1 else list(others.names)
        hint = f" (blocks={blocks!r})" if all(others.names) else ""
        raise _stacked(f"the positions in its MultiIndex repeat or start again{hint}")


# Positions among the series, and series among the positions.


def _is_whole(x: Array) -> bool:
    return bool(np.all(x == np.rint(x)))


def _are_years(x: Array) -> bool:
    """Tell whether they are whole years, with none left out between their ends."""
    if not FIRST_YEAR <= x.min() < x.max() <= LAST_YEAR or not _is_whole(x):
        return False
    return len(np.unique(x)) == np.ptp(x) + 1


def _are_dates(x: Array) -> bool:
    """Tell whether they are dates such as 20200131, or months such as 202001."""
    has_days = x[0] > 1e6
    months, days = np.divmod(x, 100) if has_days else (x, np.ones(1))
    years, months = np.divmod(months, 100)
    ranges = (years, 1700, LAST_YEAR), (months, 1, 12), (days, 1, 31)
    is_valid = all(
        low <= each.min() and each.max() <= high for each, low, high in ranges
    )
    return is_valid and _is_whole(x) and len(np.unique(x)) >= 10


def _kind_of_positions(x: Array, name: Any, within: Array) -> str | None:
    """Say what a column holds, unless it is a series; ``within`` masks its steps."""
    if np.isnan(x).any():
        x = x[~np.isnan(x)]
        within = np.ones_like(x[1:], dtype=bool)
    steps = np.diff(x)[within]
    if len(moves := steps[steps != 0]) < 1 or len(x) < 4:
        return None
    if _are_dates(x):
        return "dates as whole numbers"
    is_named, one_way = (
        _names_positions(name),
        max(np.mean(moves > 0), np.mean(moves < 0)),
    )
    is_calendar = is_named and "year" in name.lower()
    if _are_years(x) and (is_calendar or (one_way == 1 and len(moves) >= 3)):
        return "years"
    if len(steps) >= 9 and not np.ptp(steps) and _is_whole(x):
        return "row numbers, or other even steps"
    if not is_named or len(moves) < 3:
        return None
    # The hours, days or months of a calendar start again, and shuffled rows have no
    # way.
    is_grid = len(x) >= 10 and _is_whole(x) and np.all(np.diff(np.sort(x)) == 1)
    return "times, places or row numbers" if one_way >= 0.9 or is_grid else None


def refuse_position_columns(signal: Signal) -> None:
    """Refuse a data frame that has its times or its row numbers among its series."""
    head = signal.values[:10]
    steps = np.diff(head, axis=0)
    if not len(steps):
        return
    # The first rows rule out nearly every column of a wide table at once.
    is_large = (head[0] >= FIRST_YEAR) & (np.abs(steps).max(axis=0) <= 1)
    is_likely = is_large | (steps == steps[0]).all(axis=0) | (head[0] > 170_000)
    is_likely &= (head == np.rint(head)).all(axis=0)
    within = np.ones(signal.n_rows - 1, dtype=bool)
    if signal.blocks:
        within[signal.blocks.bounds[1:-1] - 1] = False
    for j, name in enumerate(signal.names.tolist()):
        if not is_likely[j] and not _names_positions(name):
            continue
        if kind := _kind_of_positions(signal.values[:, j], name, within):
            column = f'"{name}"' if isinstance(name, str) else f"X.pop({name!r})"
            raise ValueError(
                f"Column {name!r} of X holds {kind}, and would be segmented as a "
                f"series. If it tells where the rows lie, pass positions={column}; "
                "else drop it. To segment it all the same, pass X.to_numpy()."
            )


def _holds_times(labels: Any) -> bool:
    """Tell whether an array or an index of labels begins and ends with a date."""
    return (
        labels is not None
        and len(labels) > 0
        and all(
            isinstance(label, date | np.datetime64 | pd.Period)
            or is_cftime(label)
            or (isinstance(label, str) and re.fullmatch(ANY_DATE, label))
            for label in (labels[0], labels[-1])
        )
    )


def refuse_sideways(columns: Any, *row_labels: Any) -> None:
    """Refuse a table whose columns are times, unless its rows are times too."""
    if len(columns) < 2 or not _holds_times(columns):
        return
    if not any(map(_holds_times, row_labels)):
        raise ValueError(
            "The columns of X are times and its rows are not, so it would be segmented "
            "across its series. Rows are time: pass X.T, or X.transpose() with the "
            "time first. If the rows are in order, as depths are, give positions=."
        )


def refuse_one_row(signal: Signal) -> None:
    if signal.n_rows == 1 and signal.n_columns > 3:
        raise ValueError(
            f"X is one row (n_samples=1) of {signal.n_columns} series, in which "
            "nothing can change: rows are time, and columns are series. Pass X.T, or "
            "a 1-D array."
        )


# An argument that was given as y, which is ignored.


def _are_chromosomes(name: Any, labels: Array) -> bool:
    spelt = {str(label).lower().removesuffix(".0") for label in labels}
    autosomes = {str(number) for number in range(1, 23)}
    return (
        bool(re.match(r"chr(om.*)?$|contig|seqname", str(name).lower()))
        or all(re.match(r"chr_?([\dxym]|un)", label) for label in spelt)
        or autosomes <= spelt <= autosomes | {"23", "24", "x", "y", "m", "mt"}
    )


def _is_abscissa(signal: Signal, must_be_even: bool) -> bool:
    """Tell whether a signal is one column that rises or falls at every row."""
    x = signal.values[:, 0]
    if (
        signal.n_columns > 1
        or len(x) < 4
        or not (x[0] < x[1] < x[2] or x[0] > x[1] > x[2])
    ):
        return False
    steps = np.diff(x) * np.sign(x[1] - x[0])
    is_even = np.ptp(steps) <= 0.15 * steps[0]  # months differ by a tenth
    return bool(is_even or (not must_be_even and len(x) >= 10 and np.all(steps > 0)))


def refuse_misplaced_y(
    signal: Signal, y: Any, n_blocks: int, is_passed_on: bool
) -> None:
    """Refuse a ``y`` that holds the data, or the blocks.

    ``n_blocks`` is 0 for an estimator that does not take any. A ``y`` that
    ``is_passed_on`` by a pipeline or a search is likely meant for another step or for a
    scorer, so then only the plainest cases are refused.
    """
    try:
        values = np.asarray(y).reshape(signal.n_rows)
        codes, labels = pd.factorize(
            values.astype(float if values.dtype.kind in "biuf" else object)
        )
    except (TypeError, ValueError):  # y is ignored, so it may be anything
        return
    if len(labels) < 2:
        return
    are_runs = np.count_nonzero(np.diff(codes)) < len(labels)
    are_groups = 2 * len(labels) <= len(codes)
    are_segments = are_runs and are_groups and labels.tolist() == [*range(len(labels))]
    are_numbers = values.dtype.kind in "iuf"
    are_classes = not are_numbers or (
        are_groups and _is_whole(values[values == values])
    )
    is_data = are_numbers and not are_segments and not (is_passed_on and are_classes)
    if is_data and _is_abscissa(signal, must_be_even=is_passed_on):
        raise ValueError(
            "X rises or falls like positions, and y is ignored: it is X that would be "
            "segmented. If y holds the data, call fit(y, positions=X). Otherwise "
            "leave y out."
        )
    if n_blocks > 1 or not are_groups:
        return
    are_blocks = (are_runs and not are_segments) or isinstance(labels[0], str)
    if (n_blocks == 1 and are_blocks and not is_passed_on) or (
        are_blocks and _are_chromosomes(getattr(y, "name", ""), labels)
    ):
        raise ValueError(
            "y is ignored, but looks like chromosomes or other blocks. Use "
            f"{IN_BLOCKS}, or leave y out."
        )
