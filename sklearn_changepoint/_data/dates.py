"""Dates from text, from objects and from periods; and why some labels are not dates."""

import re
from datetime import timezone
from typing import Any

import numpy as np
import pandas as pd

ISO_DATE = r"\d{4}-\d\d(?:-\d\d(?:[T ]\d\d.*)?)?"
ANY_DATE = r"\s*(?:\d{1,4}[-/.]\d\d?[-/.]\d{1,4}.*|\d{4}-\d\d)"
_ZONE = r"[T ]\d\d[\d:.,]*\s*(Z|UTC|GMT|[+-]\d\d(?::?\d\d)?)$"
_LOCAL_DATE = r"^\s*(\d\d?)[-/.](\d\d?)[-/.](\d\d(?:\d\d)?)\b"


def parse_iso(labels: pd.Index) -> pd.Index | None:
    """Return ISO 8601 text as times, in its zone if it has one; or None."""
    text = pd.Series(labels.tolist(), dtype=object).str.strip()
    if not text.str.fullmatch(ISO_DATE).all():
        return None
    zones = text.str.extract(_ZONE, expand=False)
    try:
        if zones.isna().all():
            if not text.str.fullmatch(r"[\d\-T :.]+").all():
                return None
            if not "1678" < text.min() <= text.max() < "2262":  # beyond nanoseconds
                return pd.Index(np.array(text.tolist(), "M8[us]"))
            return pd.DatetimeIndex(pd.to_datetime(text, format="ISO8601"))
        if zones.isna().any():
            return None
        text = text.str.replace(r"\s*(UTC|GMT)$", "Z", regex=True)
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


def first_stranger(labels: pd.Index) -> int | None:
    """Return the first row that is unlike the rest, if most are dates or numbers."""
    is_missing = np.asarray(labels.isna())
    if labels.dtype.kind != "O":
        return int(is_missing.argmax()) if 0 < is_missing.mean() < 0.5 else None
    text = pd.Series(labels.astype(object), dtype=object).map(str)
    is_date = text.str.fullmatch(ANY_DATE).to_numpy(bool) & ~is_missing
    if text.str.fullmatch(ISO_DATE).mean() > 0.5:
        times = pd.to_datetime(
            text.str.replace(r"\s*(UTC|GMT)$", "Z", regex=True),
            errors="coerce",
            format="ISO8601",
            utc=True,
        )
        has_zone = text.str.extract(_ZONE, expand=False).notna().to_numpy()
        is_date = times.notna().to_numpy() & (has_zone == (has_zone.mean() > 0.5))
        return int(is_date.argmin())
    is_number = pd.to_numeric(text, errors="coerce").notna().to_numpy()
    for is_usual in (is_date, is_number):
        if 0.8 < is_usual.mean() < 1:
            return int(is_usual.argmin())
    return None


def first_falling(labels: pd.Index) -> int | None:
    """Return a row at which dates like 31/12/2020 fall, whichever part is the day."""
    if not isinstance(labels[0], str) or not re.match(_LOCAL_DATE, labels[0]):
        return None
    parts = pd.Series(labels.astype(object), dtype=object).str.extract(_LOCAL_DATE)
    first, second, year = parts.to_numpy(float).T
    year = np.where(year < 69, year + 100, year)  # as strptime reads two digits
    rows = []
    for month, day in ((second, first), (first, second)):
        falls = np.diff(10_000 * year + 100 * month + day) < 0
        if not np.any(month > 12):
            rows.append(int(falls.argmax()) + 1 if falls.any() else 0)
    return max(rows) if rows and all(rows) else None
