"""The settings in the manual give the answers of ruptures and skchange."""

import json
from pathlib import Path

import pytest
from record_migrating import N_CHANGES, PENALTY, SEEDS, signals

from sklearn_changepoint import DPSegmenter
from sklearn_changepoint.costs import Autoregressive, Kernel

RECORDED = json.loads(Path(__file__).with_name("migrating.json").read_text())
FIXED, PENALISED = {"n_segments": N_CHANGES + 1}, {"penalty": PENALTY}
# The data, the cost, the least length of a segment, and what sets their number.
PAIRS = {
    "Pelt l2": ("y", "mean", 2, PENALISED),
    "Dynp l2": ("X", "mean", 2, FIXED),
    "KernelCPD linear": ("X", "mean", 2, FIXED),
    "Dynp l1": ("y", "l1", 2, FIXED),
    "Dynp rank": ("X", "rank", 2, FIXED),
    "Dynp normal, one column": ("y", "meanvar", 5, FIXED),
    "Dynp normal": ("X", "covariance", 8, FIXED),
    "KernelCPD rbf": ("X", Kernel(gamma=0.3, n_components=None), 2, FIXED),
    "KernelCPD cosine": ("X", Kernel("cosine"), 2, FIXED),
    "Dynp linear": ("y", "regression", 5, FIXED),
    "Dynp ar": ("waves", Autoregressive(4), 8, FIXED),
    "FPOP": ("y", "mean", None, PENALISED),
    "PELT L2Cost": ("X", "mean", 2, PENALISED),
    "PELT L1Cost": ("y", "l1", 2, PENALISED),
    "PELT GaussianCost": ("y", "meanvar", 5, PENALISED),
    "PELT PoissonCost": ("counts", "poisson", 2, PENALISED),
    "PELT LinearTrendCost": ("y", "trend", 3, PENALISED),
}


@pytest.mark.parametrize("name", PAIRS)
def test_pair_agrees(name):
    key, cost, length, size = PAIRS[name]
    model = DPSegmenter(cost=cost, min_segment_length=length, **size)
    answers = []
    for data in map(signals, SEEDS):
        covariates = data["X"][:, 1:] if cost == "regression" else None
        answers.append(
            model.fit(data[key], covariates=covariates).changepoints_.tolist()
        )
    assert answers == RECORDED["changepoints"][name]
