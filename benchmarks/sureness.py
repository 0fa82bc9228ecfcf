"""Whether intervals cover, p-values are uniform, and anomalies stay quiet in noise."""

import warnings
from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from sklearn_changepoint import AnomalySegmenter, DPSegmenter
from sklearn_changepoint.inference import changepoint_table

from .detection import NOISES
from .measure import print_table

N_RUNS, N_ROWS, JUMPS = 500, 200, (1, 2, 4)
UNIT_NOISES = {
    "Gauss": NOISES["Gauss"],
    "AR.5": lambda rng, n: lfilter([0.75**0.5], [1, -0.5], rng.normal(size=n)),
    "t3": NOISES["t3"],
}


def _series(noise: str, jump: float, n_rows: int = N_ROWS) -> Iterator[np.ndarray]:
    rng = np.random.default_rng(0)
    step = jump * (np.arange(n_rows) >= n_rows // 2)
    return (step + UNIT_NOISES[noise](rng, n_rows) for _ in range(N_RUNS))


def _tables(n_segments: int, noise: str, jump: float) -> pd.DataFrame:
    model = DPSegmenter(n_segments)
    return pd.concat([changepoint_table(model.fit(y), y) for y in _series(noise, jump)])


def _row(noise: str) -> list[str]:
    tables = {jump: _tables(2, noise, jump) for jump in JUMPS}
    cells = []
    for table in tables.values():
        covers = (table["lower"] <= N_ROWS // 2) & (table["upper"] >= N_ROWS // 2)
        rows = table["upper"] - table["lower"] + 1
        cells.append(f"{covers.mean():.0%} in {rows.mean():.0f}")
    shares = [np.mean(_tables(k, noise, 0)["p_value"] < 0.05) for k in (2, 4)]
    shares.append(np.mean(tables[2]["p_value"] < 0.01))
    fits = (AnomalySegmenter().fit(y) for y in _series(noise, 0, 1000))
    shares.append(np.mean([len(fit.anomalies_) > 0 for fit in fits]))
    return [noise, *cells, *(f"{share:.1%}" for share in shares)]


def run() -> None:
    """Print a row for each noise."""
    warnings.simplefilter("ignore")
    columns = {"Noise": 5} | {f"Jump {jump}": 10 for jump in JUMPS}
    columns |= dict.fromkeys(["K = 2", "K = 4", "Power", "Alarms"], 6)
    print_table(columns, map(_row, UNIT_NOISES))
