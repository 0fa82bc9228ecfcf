"""Each method against another program's stored answer on simulated data."""

import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sklearn_changepoint import (
    DPSegmenter,
    GroupFusedLARS,
    GroupFusedLasso,
    MixedModelJointSegmenter,
)
from sklearn_changepoint.costs import Autoregressive, Kernel

DOCUMENT = json.loads(Path(__file__).with_name("simulated.json").read_text())
DATA = {name: np.array(values) for name, values in DOCUMENT.pop("data").items()}
ANSWERS = {program: entry["answer"] for program, entry in DOCUMENT.items()}
STEPS = DATA["steps"]


@pytest.mark.parametrize(("name", "expected"), ANSWERS["ruptures"].items())
def test_costs(name, expected):
    cost = {"ar": Autoregressive(2), "kernel": Kernel(gamma=0.05)}.get(name, name)
    X, inputs = STEPS[:, 0] if name in ("l1", "meanvar", "trend", "ar") else STEPS, {}
    if name == "regression":
        X, inputs = DATA["response"], {"covariates": DATA["covariate"]}
    model = DPSegmenter(3, cost=cost, min_segment_length=10).fit(X, **inputs)
    assert model.changepoints_.tolist() == expected


def test_penalty():
    model = DPSegmenter(penalty=5).fit(STEPS[:, 0])
    assert model.changepoints_.tolist() == ANSWERS["skchange"]


@pytest.mark.parametrize("solver", ["auto", "bcd"])
def test_group_fused_lasso(solver):
    model = GroupFusedLasso(2.0, solver=solver)
    assert_allclose(model.fit_transform(STEPS), ANSWERS["cvxpy"]["signal"], atol=1e-3)
    assert_allclose(model.cost_, ANSWERS["cvxpy"]["objective"], rtol=1e-6)


def test_group_fused_lars():
    model = GroupFusedLARS(7).fit(STEPS[:, 0])
    assert model.candidates_.tolist() == ANSWERS["scikit-learn"]["rows"]
    assert_allclose(model.alphas_, ANSWERS["scikit-learn"]["alphas"])


def test_mixed_model():
    model, expected = (
        MixedModelJointSegmenter(12).fit(DATA["cohort"]),
        ANSWERS["statsmodels"],
    )
    assert np.ravel(model.changepoints_).tolist() == [15] * 6
    assert_allclose(model.log_likelihood_, expected["log_likelihood"], rtol=1e-6)
    assert_allclose(model.noise_std_, expected["noise_std"], rtol=1e-3)
    assert_allclose(model.random_effect_std_, expected["effect_std"], rtol=1e-3)
