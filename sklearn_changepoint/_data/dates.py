"""Dates from text, from objects and from periods."""

from datetime import timezone
from typing import Any

import numpy as np
import pandas as pd

ISO_DATE = r"\d{4}-\d\d(?:-\d\d(?:[T ]\d\d.*)?)?"
ZONE = r"[T ]\d\d[\d:.]*\s*(Z|[+-]\d\d(?::?\d\d)?)$"
# The days in a year, in those of cftime's calendars that do not have 365.25.
YEARS = {"360_day": 360.0, "noleap": 365.0, "all_leap": 366.0}


def in_pandas_spelling(text: pd.Series) -> pd.Series:
    """Respell what ISO 8601 text may hold and pandas does not read."""
    text = text.str.replace(",", ".", regex=False)  # before a fraction of a second
    return text.str.replace(r"\s*(UTC|GMT)$", "Z", regex=True)


def parse_iso(labels: pd.Index) -> pd.Index | None:
    """Return ISO 8601 text as times, in its zone if it has one; or None."""
    codes, distinct = pd.factorize(labels)  # a long table repeats each time
    times = _parse_distinct(pd.Series(distinct.tolist(), dtype=object))
    return None if times is None else times[codes]


def _parse_distinct(text: pd.Series) -> pd.Index | None:
    text = in_pandas_spelling(text.str.strip())
    if not text.str.fullmatch(ISO_DATE).all():
        return None
    zones = text.str.extract(ZONE, expand=False)
    try:
        if zones.isna().all():
            if not text.str.fullmatch(r"[\d\-T :.]+").all():
                return None
            if not "1678" < text.min() <= text.max() < "2262":  # beyond nanoseconds
                return pd.Index(np.array(text.tolist(), "M8[us]"))
            return pd.DatetimeIndex(pd.to_datetime(text, format="ISO8601"))
        if zones.isna().any():
            return None
        times = pd.DatetimeIndex(pd.to_datetime(text, format="ISO8601", utc=True))
    except ValueError:
        return None
    zone = pd.Timestamp(text[0]).tzinfo if zones.nunique() == 1 else timezone.utc
    return times.tz_convert(zone)


def from_objects(labels: pd.Index) -> pd.Index | None:
    """Return dates or datetimes as times; None if only some have a zone."""
    times = labels.tolist()
    zones = {getattr(time, "tzinfo", None) for time in times}
    if zones == {None}:
        # NumPy reaches the years that nanoseconds cannot.
        return pd.Index(np.array(times, "M8[us]"))
    if None in zones:
        return None
    zone = zones.pop() if len(zones) == 1 else timezone.utc
    return pd.to_datetime(times, utc=True).tz_convert(zone)


def starts_of(periods: pd.PeriodIndex) -> pd.Index:
    """Return when each period begins."""
    if 1677 < periods.year.min() <= periods.year.max() < 2262:
        return periods.to_timestamp()
    seconds = periods.asfreq("s", how="start").asi8
    return pd.Index(seconds.astype("M8[s]").astype("M8[us]"))


def storable_zone(zone: Any) -> Any:
    """Return a zone as its name or its fixed offset, which need no pytz to open."""
    if name := getattr(zone, "key", None) or getattr(zone, "zone", None):
        return name
    offset = None if zone is None or isinstance(zone, str) else zone.utcoffset(None)
    return zone if offset is None else timezone(offset)
