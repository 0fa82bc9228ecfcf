"""Large jobs."""

import io
import os
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sklearn_changepoint import (
    DPSegmenter,
    GroupFusedLARS,
    MixedModelJointSegmenter,
)
from sklearn_changepoint.compose import BlockwiseSegmenter
from sklearn_changepoint.genomics import gain_loss_scores
from sklearn_changepoint.model_selection import KinkSelector
from sklearn_changepoint.plotting import SegmentationDisplay

from .measure import cohort, megabytes, print_table, seconds, steps, timed, traced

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
    X = steps(10**5, 10, 10)
    for n_jobs in (1, 2):
        path = DPSegmenter(n_jobs=n_jobs).segmentation_path
        yield f"path 20, 100,000 rows of 10, n_jobs={n_jobs}", partial(path, X, 20)
    X = cohort(10**5, 200, 10)
    fit = MixedModelJointSegmenter(n_jobs=2).fit
    yield "mixed-large, n_jobs=2", partial(fit, X)


def run() -> None:
    """Print the time and the peak memory of each job."""
    rows = (
        [name, seconds(timed(call)[0]), megabytes(traced(call))]
        for name, call in _jobs()
    )
    print_table({"Job": 42, "Time": 8, "Memory": 8}, rows)
