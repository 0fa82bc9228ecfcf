"""Unkind inputs, the slow cases, and other instruction sets."""

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from sklearn_changepoint import (
    DPSegmenter,
    GroupFusedLARS,
    GroupFusedLasso,
    MarginalLikelihoodSegmenter,
)
from sklearn_changepoint._kernels import search as kernel

from .measure import print_table, seconds, steps, timed
from .workloads import WORKLOADS, by_penalty

SHAPES: dict[str, Callable[[int], np.ndarray]] = {
    "steps": lambda n: steps(n, 1, 10),
    "noise": lambda n: steps(n, 1, 1),
    "random walk": lambda n: np.random.default_rng(0).normal(size=(n, 1)).cumsum(0),
    "ramp": lambda n: steps(n, 1, 1) + np.linspace(0, 30, n)[:, None],
    "noise-free ramp": lambda n: np.linspace(0, 30, n)[:, None],
    "constant runs": lambda n: np.repeat(steps(10, 1, 10), n // 10, axis=0),
    "rounded": lambda n: np.round(steps(n, 1, 10) / 2),
    "70% gaps": lambda n: np.where(
        np.random.default_rng(1).random((n, 3)) < 0.7, np.nan, steps(n, 3, 10)
    ),
}
FITS: dict[str, Callable[[np.ndarray], Any]] = {
    "DP": lambda X: DPSegmenter().fit(X),
    "path 10": lambda X: DPSegmenter().segmentation_path(X, 10),
    "meanvar": lambda X: DPSegmenter(cost="meanvar").fit(X),
    "trend": lambda X: DPSegmenter(cost="trend").fit(X),
    "marginal": lambda X: MarginalLikelihoodSegmenter().fit(X),
    "LARS": lambda X: GroupFusedLARS().fit(X),
    "Lasso": lambda X: GroupFusedLasso().fit(X),
}


def _time(call: Callable[..., Any], *args: Any) -> str:
    return seconds(_best(call, *args))


def _best(call: Callable[..., Any], *args: Any) -> float:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # doubts about such data
        return timed(partial(call, *args), patience=0.3)[0]


def _slow_row(
    name: str, fit: Callable[..., Any], make: Callable[[int], Any]
) -> list[str]:
    small, large = (_best(fit, make(n)) for n in (10**4, 10**5))
    return [name, seconds(small), seconds(large), f"{np.log10(large / small):.1f}"]


def unkind() -> None:
    """Time the defaults on 100,000 rows of each shape."""
    rows = (
        [name, *(_time(fit, make(10**5)) for fit in FITS.values())]
        for name, make in SHAPES.items()
    )
    print_table({"100,000 rows": 15} | dict.fromkeys(FITS, 8), rows)
    cases: dict[str, tuple[Callable[[np.ndarray], Any], tuple[int, int, int]]] = {
        "200 rows, given penalty": (by_penalty, (200, 1, 2)),
        "200 rows, defaults": (FITS["DP"], (200, 1, 2)),
        "K = 500 for 10 true segments, 100,000 rows": (
            DPSegmenter(500).fit,
            (10**5, 1, 10),
        ),
        "500 columns, 10,000 rows, 10 segments": (FITS["DP"], (10**4, 500, 10)),
        "500 columns, 10,000 rows, no change": (FITS["DP"], (10**4, 500, 1)),
        "meanvar, 50 columns, 10,000 rows, no change": (
            FITS["meanvar"],
            (10**4, 50, 1),
        ),
        "path 10, 10 columns of noise, 20,000 rows": (FITS["path 10"], (20_000, 10, 1)),
        "Lasso, alpha 3, 10 columns, 100,000 rows": (
            GroupFusedLasso(3.0).fit,
            (10**5, 10, 2000),
        ),
    }
    print_table(
        {"Case": 43, "Time": 8},
        ([name, _time(fit, steps(*size))] for name, (fit, size) in cases.items()),
    )
    slow = [
        ("path 10, noise-free ramp", FITS["path 10"], SHAPES["noise-free ramp"]),
        ("marginal, ramp", FITS["marginal"], SHAPES["ramp"]),
        ("K = 20, square wave", DPSegmenter(20).fit, lambda n: np.arange(n) // 50 % 2),
    ]
    columns = {"Slow case": 24, "10,000 rows": 11, "100,000 rows": 12, "Exponent": 8}
    print_table(columns, (_slow_row(*case) for case in slow))


def builds() -> None:
    """Time the search with each instruction set that this processor has."""
    names = ["penalised", "columns", "meanvar", "path-50", "marginal"]
    chosen = kernel.engine

    def row(build: str) -> list[str]:
        kernel.engine = kernel.load_engine(build)
        return [
            build,
            *(
                _time(WORKLOADS[name].ours, steps(*WORKLOADS[name].size))
                for name in names
            ),
        ]

    print_table({"Build": 8} | dict.fromkeys(names, 9), map(row, kernel.AVAILABLE))
    kernel.engine = chosen
