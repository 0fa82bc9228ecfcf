"""Unkind inputs, growth with size, other instruction sets, and large jobs."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import joblib
import numpy as np

from sklearn_changepoint import (
    DPSegmenter,
    GroupFusedLARS,
    GroupFusedLasso,
    MarginalLikelihoodSegmenter,
    MixedModelJointSegmenter,
    _kernels,
)
from sklearn_changepoint.compose import BlockwiseSegmenter

from .measure import megabytes, print_table, seconds, steps, timed, traced
from .workloads import WORKLOADS, by_penalty, cohort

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
            figures.append((timed(call)[0], traced(call) / X.nbytes))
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
        _kernels.search,
    )

    def row(build: str) -> list[str]:
        _kernels.search = _kernels.load_search(build)
        return [
            build,
            *(
                _time(WORKLOADS[name].ours, steps(*WORKLOADS[name].size))
                for name in names
            ),
        ]

    print_table({"Build": 8} | dict.fromkeys(names, 9), map(row, _kernels.AVAILABLE))
    _kernels.search = chosen


def _large_jobs() -> Iterator[tuple[str, Callable[[], Any]]]:
    yield "LARS, 10,000,000 rows", partial(GroupFusedLARS().fit, steps(10**7, 1, 100))
    yield (
        "LARS, 10,000 rows of 1000 columns",
        partial(GroupFusedLARS().fit, steps(10**4, 1000, 100)),
    )
    X = steps(10**5, 1, 30)
    yield (
        "probabilities, 100,000 rows, 30 segments",
        partial(MarginalLikelihoodSegmenter().fit(X).changepoint_probabilities, X),
    )
    X = steps(10**6, 1, 10)
    for n_jobs in (1, 2):
        yield (
            f"path-10, n_jobs={n_jobs}",
            partial(DPSegmenter(n_jobs=n_jobs).segmentation_path, X, 10),
        )
    X = cohort(10**5, 200, 10)
    for n_jobs in (1, 2):
        yield (
            f"mixed, 200 series of 100,000, n_jobs={n_jobs}",
            partial(MixedModelJointSegmenter(n_jobs=n_jobs).fit, X),
        )
    X, blocks = steps(10**6, 100, 100), np.arange(10**6) // 50_000
    for n_jobs in (1, 2):
        model = BlockwiseSegmenter(per_series=True, n_jobs=n_jobs)
        yield (
            f"blocks, 100 series of 1,000,000, n_jobs={n_jobs}",
            partial(model.fit, X, blocks=blocks),
        )

    from distributed import Client

    with (
        Client(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
        ),
        joblib.parallel_config(backend="dask"),
    ):
        yield (
            "the same on two Dask workers (client's memory)",
            partial(model.set_params(n_jobs=None).fit, X, blocks=blocks),
        )


def large() -> None:
    """Time large jobs, on one core and on two."""
    rows = (
        [name, seconds(timed(call)[0]), megabytes(traced(call))]
        for name, call in _large_jobs()
    )
    print_table({"Job": 46, "Time": 8, "Memory": 8}, rows)
