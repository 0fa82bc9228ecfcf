"""Tables as they come: with dates, seasons, unequal lengths and many columns."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from sklearn_changepoint import DPSegmenter
from sklearn_changepoint.compose import BlockwiseSegmenter
from sklearn_changepoint.inference import changepoint_table

from .measure import seconds, steps, timed
from .speed import passes, unit, verdict


def daily_metrics(weekend: float) -> pd.DataFrame:
    """1000 daily series of 364 rows and 3 segments, so much lower at weekends."""
    days = pd.date_range("2024-01-01", periods=364)
    is_weekend = np.asarray(days.dayofweek > 4)[:, None]
    return pd.DataFrame(steps(364, 1000, 3) - weekend * is_weekend, days)


def long_table() -> pd.DataFrame:
    """1000 series of 100 to 700 rows and 3 segments, each on its own scale."""
    rng = np.random.default_rng(0)
    lengths = rng.integers(100, 701, 1000)
    values = [
        rng.normal(rng.normal(0, 2, 3)[np.arange(n) * 3 // n])
        * 10 ** rng.uniform(-2, 3)
        for n in lengths
    ]
    names = np.repeat([f"metric {k}" for k in range(1000)], lengths)
    return pd.DataFrame({"name": names, "value": np.concatenate(values)})


def square_wave() -> np.ndarray:
    """5000 rows of 200 columns, with ten evenly spaced steps of 3 up and down."""
    levels = 3.0 * (np.arange(5000) * 11 // 5000 % 2)
    return np.random.default_rng(0).normal(levels[:, None], size=(5000, 200))


def calls() -> Iterator[tuple[str, Any, float]]:
    """Yield each row's name, its call, and its limit in units."""
    each_series = BlockwiseSegmenter(per_series=True)
    yield (
        "1000 daily series, weekly season",
        partial(each_series.fit, daily_metrics(4)),
        8,
    )
    by_name = partial(BlockwiseSegmenter().fit, long_table(), blocks="name")
    yield "A long table of 1000 unequal series", by_name, 5
    X = daily_metrics(0)
    fitted = BlockwiseSegmenter(per_series=True).fit(X)
    yield (
        "The table of changes of 1000 series",
        partial(changepoint_table, fitted, X),
        8,
    )
    yield (
        "5000 rows of 200, evenly spaced steps",
        partial(DPSegmenter().fit, square_wave()),
        4,
    )


def run() -> bool:
    """Print the time of each default fit, and its ratio to the unit."""

    def row(work: str, call: Any, limit: float) -> list[str]:
        time = timed(call)[0]
        ratio = time / unit()
        return [
            work,
            seconds(time),
            f"{ratio:.2f}",
            f"{limit:g}",
            verdict(ratio <= limit),
        ]

    columns = {"Work": 41, "Time": 9, "Units": 5, "Limit": 5, "Verdict": 7}
    return passes(columns, (row(*each) for each in calls()))
