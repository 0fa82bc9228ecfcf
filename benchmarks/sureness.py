"""Whether intervals cover, tests are valid and powerful, and alarms are rare."""

import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from sklearn_changepoint import AnomalySegmenter, DPSegmenter
from sklearn_changepoint.compose import BlockwiseSegmenter
from sklearn_changepoint.inference import break_test, changepoint_table, segment_table

from .detection import NOISES
from .measure import print_table

N_RUNS, N_ROWS, JUMPS = 500, 200, (1, 2, 4)
N_TABLES, N_SERIES, N_CHANGING = 25, 200, 20  # so that as many series change as runs
IS_AFTER = np.arange(N_ROWS) >= N_ROWS // 2
UNIT_NOISES = {
    "Gauss": NOISES["Gauss"],
    "t3": NOISES["t3"],
    "Skewed": lambda rng, n: NOISES["Skewed"](rng, n) - 1,
    "AR.5": lambda rng, n: lfilter([0.75**0.5], [1, -0.5], rng.normal(size=n)),
    "Unequal": NOISES["Unequal"],
}


def _series(noise: str, jump: float, n_rows: int = N_ROWS) -> Iterator[np.ndarray]:
    rng = np.random.default_rng(0)
    step = jump * (np.arange(n_rows) >= n_rows // 2)
    return (step + UNIT_NOISES[noise](rng, n_rows) for _ in range(N_RUNS))


def _tables(table_of: Callable[..., Any], size: int, noise: str, jump: float) -> Any:
    model = DPSegmenter(size)
    return pd.concat([table_of(model.fit(y), y) for y in _series(noise, jump)])


def _share(marks: Any) -> str:
    return f"{np.mean(marks):.1%}"


def _covers(table: pd.DataFrame, truth: Any) -> Any:
    return (table["lower"] <= truth) & (table["upper"] >= truth)


def _coefficients(noise: str) -> Iterator[bool]:
    """Tell of each coefficient of a slope that doubles whether its interval covers."""
    rng, model = np.random.default_rng(1), DPSegmenter(2, cost="regression")
    for errors in _series(noise, 0):
        x = rng.normal(size=N_ROWS)
        y = x * (1 + IS_AFTER) + errors
        table = segment_table(model.fit(y, covariates=x), y, covariates=x)
        yield from _covers(table, np.array([0, 1, 0, 2]))


def _intervals(noise: str) -> list[str]:
    cells = []
    for jump in JUMPS:
        table = _tables(changepoint_table, 2, noise, jump)
        rows = table["upper"] - table["lower"] + 1
        cells.append(f"{_share(_covers(table, N_ROWS // 2))} in {rows.mean():.0f}")
        if jump == 2:
            power = _share(table["p_value"] < 0.01)
    means = _tables(segment_table, 2, noise, 2)
    shares = _covers(means, 2 * means["segment"]), list(_coefficients(noise))
    return [noise, *cells, *map(_share, shares), power]


def _discoveries(noise: str) -> Iterator[bool]:
    """Tell of each change with a q-value under 0.05 whether it is false."""
    rng, model = np.random.default_rng(0), BlockwiseSegmenter(per_series=True)
    for _ in range(N_TABLES):
        X = np.column_stack([UNIT_NOISES[noise](rng, N_ROWS) for _ in range(N_SERIES)])
        X[IS_AFTER, :N_CHANGING] += 2
        table = changepoint_table(model.fit(X), X).query("q_value < 0.05")
        # Only one change of a series can be the true one.
        yield from (table["series"] >= N_CHANGING) | table["series"].duplicated()


def _false_alarms(noise: str) -> list[str]:
    forced = (_tables(changepoint_table, k, noise, 0)["p_value"] < 0.05 for k in (2, 4))
    tests = [break_test(y).p_value < 0.05 for y in _series(noise, 0)]
    fits = (AnomalySegmenter().fit(y) for y in _series(noise, 0, 1000))
    alarms = [len(fit.anomalies_) > 0 for fit in fits]
    return [noise, *map(_share, [*forced, tests, list(_discoveries(noise)), alarms])]


def _is_significant(model: Any, y: np.ndarray, **inputs: Any) -> bool:
    table = changepoint_table(model.fit(y, **inputs), y, **inputs)
    return bool(np.any(table["p_value"] < 0.01))


def _jump_in_correlated_noise(rng: np.random.Generator, size: int | None) -> bool:
    y = 2 * IS_AFTER + UNIT_NOISES["AR.5"](rng, N_ROWS)
    return _is_significant(DPSegmenter(size), y)


def _slope_that_doubles(rng: np.random.Generator, size: int | None) -> bool:
    x = rng.normal(size=N_ROWS)
    model = DPSegmenter(size, cost="regression")
    return _is_significant(model, rng.normal(x * (1 + IS_AFTER)), covariates=x)


def _three_of_twenty_moved(rng: np.random.Generator, size: int | None) -> bool:
    X = rng.normal(2 * np.outer(IS_AFTER, np.arange(20) < 3))
    table = changepoint_table(DPSegmenter(size).fit(X), X, by_series=True)
    return bool(table["series"][table["moved"]].tolist() == [0, 1, 2])


def _successes(case: Callable[[np.random.Generator, int | None], bool]) -> list[str]:
    rng = np.random.default_rng(0)
    shares = (_share([case(rng, size) for _ in range(N_RUNS)]) for size in (2, None))
    return [case.__name__.replace("_", " ").strip().capitalize(), *shares]


def run() -> None:
    """Print the intervals' coverage, the false alarms, and the power."""
    warnings.simplefilter("ignore")
    columns = {"Noise": 7} | {f"Jump {jump}": 12 for jump in JUMPS}
    columns |= {"Means": 6, "Coefficients": 12, "Power": 6}
    print_table(columns, map(_intervals, UNIT_NOISES))
    names = "Noise", "K = 2", "K = 4", "Test", "False", "Alarms"
    print_table(dict.fromkeys(names, 7), map(_false_alarms, UNIT_NOISES))
    cases = _jump_in_correlated_noise, _slope_that_doubles, _three_of_twenty_moved
    print_table({"Case": 24, "K = 2": 6, "Default": 7}, map(_successes, cases))
