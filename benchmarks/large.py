"""Large jobs, on one core, on two, and on a Dask cluster."""

import io
import os
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import joblib
import numpy as np
import pandas as pd

from sklearn_changepoint import (
    DPSegmenter,
    GroupFusedLARS,
    MarginalLikelihoodSegmenter,
    MixedModelJointSegmenter,
)
from sklearn_changepoint.compose import BlockwiseSegmenter
from sklearn_changepoint.genomics import gain_loss_scores
from sklearn_changepoint.model_selection import KinkSelector
from sklearn_changepoint.plotting import SegmentationDisplay

from .measure import megabytes, print_table, seconds, steps, timed, traced
from .workloads import cohort

Job = tuple[str, Callable[[], Any]]


def draw(model: Any, X: np.ndarray) -> None:
    import matplotlib.pyplot as plt

    figure = SegmentationDisplay.from_estimator(model, X).figure_
    figure.savefig(io.BytesIO())
    plt.close(figure)


def score_tumours(table: pd.DataFrame) -> pd.DataFrame:
    model = BlockwiseSegmenter(KinkSelector(GroupFusedLARS(n_candidates=100)))
    model.fit(table.filter(regex=r"^p\d"), blocks=table["chromosome_block_inferred"])
    return gain_loss_scores(model)


def _jobs() -> Iterator[Job]:
    if folder := os.environ.get("CHANGEPOINT_REFERENCE_DIR"):
        table = pd.read_csv(Path(folder, "data", "bladder_acgh_57.csv"))
        yield "LARS, kink and scores, 57 bladder tumours", partial(score_tumours, table)
    X, lars = steps(10**7, 1, 100), GroupFusedLARS()
    yield "LARS, 10,000,000 rows", partial(lars.fit, X)
    yield "drawing that fit", partial(draw, lars, X)
    yield "LARS, 10,000 rows of 1000", partial(lars.fit, steps(10**4, 1000, 100))
    X = steps(10**5, 1, 30)
    posterior = MarginalLikelihoodSegmenter().fit(X).changepoint_probabilities
    yield "probabilities, 100,000 rows, 30 segments", partial(posterior, X)
    X = steps(10**6, 1, 10)
    for n_jobs in (1, 2):
        path = DPSegmenter(n_jobs=n_jobs).segmentation_path
        yield f"path-10, n_jobs={n_jobs}", partial(path, X, 10)
    X = cohort(10**5, 200, 10)
    for n_jobs in (1, 2):
        fit = MixedModelJointSegmenter(n_jobs=n_jobs).fit
        yield f"mixed, 200 series of 100,000, n_jobs={n_jobs}", partial(fit, X)


def _peak_memory() -> int:
    """Return this process's; getrusage would count that of its parent too."""
    status = Path("/proc/self/status").read_text()
    return 1024 * int(status.split("VmHWM:")[1].split()[0])


def _blockwise_rows() -> Iterator[list[str]]:
    from distributed import Client

    X, blocks = steps(10**6, 100, 100), np.arange(10**6) // 50_000
    for cost in ("mean", "meanvar"):

        def fit(n_jobs: int | None, X: np.ndarray = X, cost: str = cost) -> None:
            segmenter = DPSegmenter(cost=cost)
            model = BlockwiseSegmenter(segmenter, per_series=True, n_jobs=n_jobs)
            model.fit(X, blocks=blocks)

        times = [timed(partial(fit, n_jobs))[0] for n_jobs in (1, 2)]
        memory = traced(partial(fit, 2))
        options = {"host": "127.0.0.1", "dashboard_address": None}
        with (
            Client(n_workers=2, threads_per_worker=1, **options) as client,
            joblib.parallel_config(backend="dask"),
        ):
            fit(None, X[:, :4])  # the workers import the library
            times.append(timed(partial(fit, None))[0])
            worker = max(client.run(_peak_memory).values())
        faster = [f"{seconds(time)}, {times[0] / time:.1f}x" for time in times[1:]]
        yield [cost, seconds(times[0]), *faster, megabytes(memory), megabytes(worker)]


def run() -> None:
    """Print the time and the peak memory of each job."""
    rows = (
        [name, seconds(timed(call)[0]), megabytes(traced(call))]
        for name, call in _jobs()
    )
    print_table({"Job": 42, "Time": 8, "Memory": 8}, rows)
    columns = ["Cost", "One core", "Two threads", "Two workers", "Memory", "Per worker"]
    print_table(dict.fromkeys(columns, 12), _blockwise_rows())
