"""How well the defaults agree with real series that people have labelled.

The series cannot be redistributed. They are read, with the script that scores them,
from the folder that ``CHANGEPOINT_REFERENCE_DIR`` names.
"""

import importlib
import os
import sys
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sklearn_changepoint import DPSegmenter
from sklearn_changepoint.metrics import covering

from .detection import ours, ruptures, skchange
from .measure import print_table

Detector = Callable[[np.ndarray], Any]
N_RUNS, SEED = 400, 77  # of each plain kind


def reference_folder() -> Path:
    if not (folder := os.environ.get("CHANGEPOINT_REFERENCE_DIR")):
        raise SystemExit(
            "Set CHANGEPOINT_REFERENCE_DIR to the folder of reference data."
        )
    return Path(folder)


def recordings_of(name: str, key: str) -> list[tuple[np.ndarray, np.ndarray]]:
    """Return the values and the true changes of each recording in a table."""
    table = pd.read_csv(reference_folder() / "data" / f"{name}.csv")
    return [
        (
            rows.select_dtypes("float").to_numpy(),
            np.flatnonzero(np.diff(rows["segment"])) + 1,
        )
        for _, rows in table.groupby(key)
    ]


def mean_covering(detect: Detector, recordings: Any) -> float:
    return float(np.mean([covering(true, detect(X), len(X)) for X, true in recordings]))


def _filled(detect: Detector, X: np.ndarray) -> Any:
    """The peers take no gaps."""
    return np.ravel(detect(pd.DataFrame(X).ffill().bfill().to_numpy()))


def run() -> None:
    """Print each set's score, from 0 to 1, for our defaults and for the peers."""
    sys.path.append(str(reference_folder() / "accuracy"))
    scoring = importlib.import_module("real")
    detectors = {
        "Default": ours(DPSegmenter()),
        "Auto": ours(DPSegmenter(cost="auto")),
        "PELT": partial(_filled, partial(skchange, "PELT")),
        "Seeded": partial(_filled, partial(skchange, "SeededBinarySegmentation")),
        "ruptures": partial(_filled, ruptures),
        "None": lambda X: [],
    }
    scores = {
        name: partial(scoring.score, series) for name, series in scoring.load().items()
    }
    scores["pumps"] = partial(
        mean_covering, recordings=recordings_of("pumps", "recording")
    )
    warnings.simplefilter("ignore")
    print_table(
        {"Set": 11} | {name: max(len(name), 4) for name in detectors},
        (
            [name, *(f"{score(detect):.2f}" for detect in detectors.values())]
            for name, score in scores.items()
        ),
    )


def plain() -> None:
    """Print how often the default gives the answer that anyone reads off a plot."""
    sys.path.append(str(reference_folder() / "accuracy"))
    scoring = importlib.import_module("sense")
    scores = scoring.evaluate(ours(DPSegmenter()), N_RUNS, SEED)
    print_table({"Kind": 11, "Right": 5}, ([k, f"{v:.3f}"] for k, v in scores.items()))
