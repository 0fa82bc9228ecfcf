"""Unkind inputs, growth with size, and other instruction sets."""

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

from .measure import print_table, seconds, steps, timed, traced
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
    return seconds(timed(partial(call, *args), patience=0.3)[0])


def unkind() -> None:
    """Time the defaults on 100,000 rows of each shape."""
    rows = (
        [name, *(_time(fit, make(10**5)) for fit in FITS.values())]
        for name, make in SHAPES.items()
    )
    print_table({"100,000 rows": 15} | dict.fromkeys(FITS, 8), rows)
    cases: dict[str, tuple[Callable[[np.ndarray], Any], tuple[int, int, int]]] = {
        "200 rows, given penalty": (by_penalty, (200, 1, 2)),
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


def growth() -> None:
    """Time and memory at ten times the rows."""

    def row(name: str) -> list[str]:
        work, figures = WORKLOADS[name], []
        for factor in (1, 10):
            X = work.data(factor * work.size[0], *work.size[1:])
            call = partial(work.ours, X)
            # Three calls even where one is slow, as the first pays for fresh memory.
            time = min(timed(call, patience=0.1)[0] for _ in range(3))
            figures.append((time, traced(call) / X.nbytes))
        (small, before), (large, after) = figures
        return [
            name,
            seconds(large),
            f"{large / small:.1f}",
            f"{before:.1f}",
            f"{after:.1f}",
        ]

    columns = {
        "Workload": 17,
        "Time at 10x": 11,
        "Growth": 6,
        "Memory / input": 14,
        "The same at 10x": 15,
    }
    print_table(columns, map(row, WORKLOADS))


def builds() -> None:
    """Time the search with each instruction set that this processor has."""
    names, chosen = (
        ["penalised", "columns", "meanvar", "path-50", "marginal"],
        kernel.engine,
    )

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
