"""The test of no change, against a regression at every split, and strucchange."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats
from scipy.linalg import toeplitz
from scipy.signal import lfilter

from sklearn_changepoint.costs import Regression
from sklearn_changepoint.inference import _splits, break_test
from sklearn_changepoint.inference._scan import sup_tail


def wald(y, null, added, lags):
    design = np.c_[null, added]
    influence = np.linalg.pinv(design)
    errors, tested = y - design @ influence @ y, influence[null.shape[1] :]
    if lags is None:
        noise = np.eye(len(y)) * (errors @ errors) / (len(y) - design.shape[1])
    else:
        fading = np.maximum(1 - np.arange(len(y)) / (lags + 1), 0)
        noise = np.outer(errors, errors) * toeplitz(fading)
    return tested @ y @ np.linalg.solve(tested @ noise @ tested.T, tested @ y)


@given(
    seed=st.integers(0, 1000),
    kind=st.sampled_from(["mean", "trend", "regression", "partial", "broken_line"]),
    lags=st.sampled_from([None, 0, 4]),
)
def test_statistic_is_the_largest_of_all_splits(monkeypatch, seed, kind, lags):
    monkeypatch.setattr(_splits, "ENTRIES", 400)  # so that the sums run in parts
    rng, n = np.random.default_rng(seed), 50
    t, x = rng.uniform(1, 2, n).cumsum(), rng.normal(3, 1, (n, 2))
    y = rng.normal(x[:, 0] + (np.arange(n) > 20))
    own = {"mean": x[:, :0], "regression": x, "partial": x[:, 0]}.get(kind, t)
    own = np.c_[np.ones(n), own]
    null = own if kind == "regression" else np.c_[own, x[:, int(kind == "partial") :]]

    def added(row):
        columns = (t - t[row - 1])[:, None] if kind == "broken_line" else own
        return columns * (np.arange(n) >= row)[:, None]

    expected = {row: wald(y, null, added(row), lags) for row in range(10, 41)}
    inputs = {
        "cost": Regression(1) if kind == "partial" else kind,
        "errors": "ols" if lags is None else "hac",
        "lags": lags,
        "positions": np.insert(t, 0, 0),
        "covariates": np.insert(x, 0, 0, axis=0),
    }
    gapped, best = np.insert(y, 0, np.nan), max(expected, key=expected.get)
    test = break_test(gapped, trim=0.2, **inputs)
    assert_allclose(test.statistic, expected[best], rtol=1e-7)
    assert test.changepoint == best + 1
    test = break_test(gapped, at=t[25 - (kind == "broken_line")], **inputs)
    q = added(25).shape[1]
    assert_allclose(test.statistic, expected[25] / q, rtol=1e-7)
    freedom = n - null.shape[1] - q if lags is None else 1e9
    assert_allclose(test.p_value, stats.f.sf(expected[25] / q, q, freedom), rtol=1e-4)


@pytest.mark.parametrize(
    ("name", "trim"), [("struc_realint", 0.15), ("struc_seatbelts", 0.1)]
)
def test_statistics_are_those_of_strucchange(reference, name, trim):
    document, data = reference.load(name)
    covariates = document["parameters"]["regressors"][1:] or None
    inputs = {"cost": "regression" if covariates else "mean", "covariates": covariates}
    expected, chow = (
        document["results"][k] for k in ("no_change_test", "chow_at_first_change")
    )
    test = break_test(data, trim=trim, errors="ols", **inputs)
    assert test.changepoint == expected["argmax"]
    assert_allclose(test.statistic, expected["supF"]["statistic"])
    assert_allclose(test.p_value, expected["supF"]["p_value"], rtol=0.1, atol=1e-15)
    lags = document["parameters"]["newey_west_lag"]
    test = break_test(data, trim=trim, errors="hac", lags=lags, **inputs)
    assert_allclose(test.statistic, expected["supF_newey_west"]["statistic"])
    test = break_test(data, at=chow["change_point"], errors="ols", **inputs)
    assert_allclose(test[:2], [chow["statistic"], chow["p_value"]])
    assert break_test(data, trim=trim, **inputs).p_value < 0.02


@pytest.mark.parametrize("n_terms", [1, 3])
def test_tail_is_that_of_simulated_bridges(n_terms):
    walks = np.random.default_rng(0).normal(size=(8000, n_terms, 200)).cumsum(axis=2)
    k = np.arange(30, 171)
    bridges = walks[..., k - 1] - k / 200 * walks[..., -1:]
    largest = np.max(np.sum(bridges**2, axis=1) * 200 / (k * (200 - k)), axis=1)
    duration = 2 * np.log(170 / 30)
    for tail in (0.5, 0.1, 0.02):
        statistic = np.quantile(largest, 1 - tail)
        assert_allclose(
            sup_tail(statistic, n_terms, duration, duration / 141), tail, rtol=0.15
        )


@pytest.mark.parametrize(
    "noise",
    [
        lambda rng: lfilter([1], [1, -0.5], rng.normal(size=200)),
        lambda rng: rng.normal(0, np.repeat([1, 4], [160, 40])),
    ],
)
def test_automatic_errors_hold_the_level_where_classical_ones_fail(noise):
    rng = np.random.default_rng(0)
    draws = [noise(rng) for _ in range(60)]
    for errors, low, high in ("auto", 0, 0.1), ("ols", 0.15, 1):
        tails = np.array([break_test(y, errors=errors).p_value for y in draws])
        assert low <= np.mean(tails < 0.05) <= high


@pytest.mark.parametrize("seed", range(3))
def test_second_change_does_not_hide_the_first(seed):
    y = np.random.default_rng(seed).normal(np.repeat([0, 8, 0], [90, 60, 50]))
    test = break_test(y)
    assert test.p_value < 1e-6 and test.changepoint == 90


@pytest.mark.parametrize("errors", ["auto", "ols", "hac"])
def test_data_without_noise(errors):
    assert break_test(np.ones(30), errors=errors)[:2] == (0, 1)
    assert break_test(np.arange(30) / 7, cost="trend", errors=errors)[:2] == (0, 1)
    test = break_test(np.repeat([1, 2], [10, 20]), errors=errors)
    assert test.p_value < 1e-10 and test.changepoint == 10


def test_dates_and_refusals(step):
    series = pd.Series(step, pd.date_range("2020", periods=200))
    assert break_test(series, at="2020-04-10").changepoint == 100
    for message, X, inputs in (
        ("at=100 cannot be compared", series, {"at": 100}),
        ("must leave 1 observed", series, {"at": "2021"}),
        ("one position", step, {"at": [3, 5]}),
        ("'poisson' is none", step, {"cost": "poisson"}),
        ("one series", np.c_[step, step], {}),
        ("needs covariates", step, {"cost": "regression"}),
        ("Give more rows", step[:3], {}),
    ):
        with pytest.raises(ValueError, match=message):
            break_test(X, **inputs)
