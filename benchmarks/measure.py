"""Data, clocks and tables."""

import time
import tracemalloc
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
from scipy.signal import lfilter


def steps(n_rows: int, n_columns: int, n_segments: int) -> np.ndarray:
    """Unit noise on equally long segments, with means of standard deviation 2."""
    rng = np.random.default_rng(0)
    means = rng.normal(0, 2, (n_segments, n_columns))
    X = rng.standard_normal((n_rows, n_columns))
    for rows, mean in zip(np.array_split(X, n_segments), means, strict=True):
        rows += mean
    return X


def cohort(n_rows: int, n_columns: int, n_segments: int) -> np.ndarray:
    """Steps, plus a unit Gaussian effect that each row adds to every series."""
    X = steps(n_rows, n_columns, n_segments)
    X += np.random.default_rng(1).standard_normal((n_rows, 1))
    return X


def steps_with_outliers(*size: int) -> np.ndarray:
    """Steps, of whose rows 2% are 10 standard deviations off."""
    X, rng = steps(*size), np.random.default_rng(1)
    return X + (rng.random(X.shape) < 0.02) * rng.choice([-10, 10], X.shape)


def correlated_steps(*size: int) -> np.ndarray:
    """Steps in AR(0.5) noise of standard deviation 1."""
    noise = np.random.default_rng(1).normal(0, 0.75**0.5, size[:2])
    levels = np.random.default_rng(0).normal(0, 2, size[:0:-1])
    rows = np.arange(size[0]) * size[2] // size[0]
    return levels[rows] + lfilter([1], [1, -0.5], noise, axis=0)


def broken_line(n_rows: int, n_columns: int, n_segments: int) -> np.ndarray:
    """Unit noise on a line through equally spaced values of standard deviation 4."""
    rng = np.random.default_rng(0)
    knots = np.linspace(0, n_rows, n_segments + 1), rng.normal(0, 4, n_segments + 1)
    return rng.normal(
        np.interp(np.arange(n_rows), *knots)[:, None], 1, (n_rows, n_columns)
    )


def timed(call: Callable[[], Any], patience: float = 1.5) -> tuple[float, Any]:
    """Return the best time of up to 50 calls within ``patience``, and the result."""
    times: list[float] = []
    while len(times) < 50 and (
        sum(times) < patience or (len(times) < 3 and min(times) < 2)
    ):
        start = time.perf_counter()
        result = call()
        times.append(time.perf_counter() - start)
    return min(times), result


def in_turns(
    *calls: Callable[[], Any], n_turns: int = 5, patience: float = 0.1
) -> list[float]:
    """Time calls alternately, so that a busy moment of the host slows them all."""
    turns = [[timed(call, patience)[0] for call in calls] for _ in range(n_turns)]
    return np.min(turns, axis=0).tolist()


def traced(call: Callable[[], Any]) -> float:
    """Return the peak of the bytes that a call allocates; the kernels use NumPy's."""
    tracemalloc.start()
    try:
        call()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def seconds(value: float) -> str:
    return f"{value:.3g} s" if value >= 0.9995 else f"{1000 * value:.3g} ms"


def megabytes(value: float) -> str:
    return f"{value / 1e6:,.0f} MB" if value >= 1e7 else f"{value / 1e6:.1f} MB"


def print_table(columns: dict[str, int], rows: Iterable[Sequence[Any]]) -> None:
    """Print each row as it arrives, as a reStructuredText table."""

    def line(cells: Iterable[Any]) -> None:
        padded = (str(c).ljust(w) for c, w in zip(cells, columns.values(), strict=True))
        print(" ".join(padded).rstrip(), flush=True)

    rule = ["=" * width for width in columns.values()]
    for cells in (rule, columns, rule):
        line(cells)
    for row in rows:
        line(row)
    line(rule)
    print()
