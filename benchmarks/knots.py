"""Broken lines: free knots against pwlf, and the growth of the default."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from sklearn_changepoint import DPSegmenter, SegmentedRegressor
from sklearn_changepoint.costs import BrokenLine

from .measure import broken_line, in_turns, seconds, timed
from .speed import passes, verdict

Row = list[str]


def _cost(X: np.ndarray, n_segments: int | None, knots: str) -> float:
    return DPSegmenter(n_segments, cost=BrokenLine(knots)).fit(X).cost_


def _regression_cost(X: np.ndarray, n_segments: int) -> float:
    x = np.arange(len(X))[:, None]
    return SegmentedRegressor(n_segments).fit(x, X[:, 0]).cost_


def _pwlf_cost(X: np.ndarray, n_segments: int) -> Any:
    from pwlf import PiecewiseLinFit

    model = PiecewiseLinFit(np.arange(len(X)), X[:, 0], seed=0)
    model.fit(n_segments)
    return model.ssr


def _row(
    work: str, time: float, other: str, base: float, limit: float, agree: bool = True
) -> Row:
    ratio = time / base
    times = seconds(time), f"{other} {seconds(base)}"
    return [work, *times, f"{ratio:.3g}", f"{limit:g}", verdict(ratio <= limit, agree)]


def _rows() -> Iterator[Row]:
    X = broken_line(1000, 1, 4)
    base, least = timed(partial(_pwlf_cost, X, 4))
    for work, fit in (
        ("4 segments with free knots in 1000 rows", partial(_cost, X, 4, "free")),
        ("The same, by SegmentedRegressor", partial(_regression_cost, X, 4)),
    ):
        time, cost = timed(fit, patience=0.5)
        yield _row(work, time, "pwlf", base, 0.05, cost <= least * (1 + 1e-9))

    X = broken_line(400, 1, 20)
    free, on_rows = (partial(_cost, X, 20, knots) for knots in ("free", "rows"))
    time, base = in_turns(free, on_rows)
    work = "20 segments with free knots in 400 rows"
    yield _row(work, time, "knots on rows", base, 2, free() <= on_rows())

    fits = (partial(_cost, broken_line(n, 1, 10), None, "rows") for n in (10**5, 10**4))
    time, base = in_turns(*fits, n_turns=1, patience=0.5)
    yield _row("The default broken line, 100,000 rows", time, "10,000 rows", base, 15)


def run() -> bool:
    """Print each time, and its ratio to the time beside it."""
    columns = {"Work": 39, "Time": 9, "Over": 23, "Ratio": 6, "Limit": 5, "Verdict": 7}
    return passes(columns, _rows())
