"""Each cost, untuned, on its own null model and on a change of its own kind."""

import pickle

import numpy as np
import pytest
from scipy.signal import lfilter

from sklearn_changepoint import DPSegmenter
from sklearn_changepoint._calibration.model_kinds import MODEL_KINDS
from sklearn_changepoint.costs._names import COSTS
from sklearn_changepoint.metrics import covering

N = 200
AFTER = 1.0 * (np.arange(N) >= N // 2)


def correlated(rng, rho, n_columns):
    common, own = rng.normal(size=(N, 1)), rng.normal(size=(N, n_columns))
    return np.sqrt(rho)[:, None] * common + np.sqrt(1 - rho)[:, None] * own


def dynamics(rng, after):
    first, second = (lfilter([1], [1, a], rng.normal(size=N)) for a in (-0.6, 0.6))
    return np.where(after, second, first)


DRAWS = {
    "mean": lambda r, h: r.normal(2 * h),
    "meanvar": lambda r, h: r.normal(0, 1 + 2 * h),
    "trend": lambda r, h: r.normal(np.cumsum(h) / 4 + 4 * h),
    "poisson": lambda r, h: r.poisson(3 + 5 * h),
    "biweight": lambda r, h: r.normal(2 * h) + 20 * (r.random(N) < 0.02),
    "huber": lambda r, h: r.standard_t(3, N) + 2 * h,
    "l1": lambda r, h: r.laplace(2 * h),
    "kernel": lambda r, h: correlated(r, 0.9 * h, 5),
    "waveform": lambda r, h: r.normal(np.sin(np.cumsum(0.5 + 0.6 * h)), 0.2),
    "rank": lambda r, h: r.standard_cauchy(N) + 3 * h,
    "covariance": lambda r, h: correlated(r, 0.9 * h, 3),
    "ar": dynamics,
    "binomial": lambda r, h: r.random(N) < 0.15 + 0.65 * h,
    "gamma": lambda r, h: r.gamma(2, 1 + 3 * h),
    "circular": lambda r, h: r.vonmises(3 + 1.5 * h, 4),
    "broken_line": lambda r, h: r.normal(np.cumsum(h) / 8),
}


def fits(cost, draw, after, runs=10):
    data = (draw(np.random.default_rng(seed), after) for seed in range(runs))
    return [DPSegmenter(cost=cost).fit(X) for X in data]


def test_every_cost_is_drawn():
    assert set(COSTS) - set(DRAWS) == {"regression"}  # which needs covariates


@pytest.mark.parametrize("cost", DRAWS)
def test_quiet_under_its_null_and_finds_its_change(cost):
    assert sum(m.n_segments_ == 1 for m in fits(cost, DRAWS[cost], 0 * AFTER)) >= 9
    found = [m.changepoints_ for m in fits(cost, DRAWS[cost], AFTER)]
    assert sum(np.any(abs(rows - 100) <= 10) and len(rows) < 4 for rows in found) >= 9


@pytest.mark.parametrize(
    "cost", [c for c in DRAWS if c not in ("poisson", "binomial", "circular")]
)
def test_penalty_is_free_of_units(cost):
    X = DRAWS[cost](np.random.default_rng(0), AFTER)
    found = [DPSegmenter(cost=cost).fit(X * f).changepoints_ for f in (1e-6, 1, 1e6)]
    assert found[0].tolist() == found[1].tolist() == found[2].tolist() != []


@pytest.mark.parametrize("cost", DRAWS)
def test_pickle_holds_no_private_class(cost):
    model = fits(cost, DRAWS[cost], AFTER, 1)[0]
    stored = pickle.dumps(model)
    assert stored.count(b"sklearn_changepoint") == 1
    assert pickle.loads(stored).to_frame().equals(model.to_frame())


@pytest.mark.parametrize("cost", ["mean", "meanvar", "trend", "poisson", "binomial"])
def test_auto_names_the_cost(cost):
    assert sum(m.cost_name_ == cost for m in fits("auto", DRAWS[cost], AFTER)) >= 9


def test_kernel_sees_changes_that_leave_the_mean():
    rng = np.random.default_rng(0)
    two_modes = rng.choice([-0.95, 0.95], 500) + rng.normal(0, 0.31, 500)
    shares = [rng.dirichlet([a] * 20, 500) for a in (0.5, 5)]
    for halves in ([rng.normal(size=500), two_modes], shares):
        (row,) = DPSegmenter(cost="kernel").fit(np.concatenate(halves)).changepoints_
        assert abs(row - 500) <= 20


@pytest.mark.parametrize(
    ("cost", "draw"),
    [
        ("binomial", lambda r, h: r.random(len(h)) < 0.02 + 0.97 * h),
        ("binomial", lambda r, h: r.random(len(h)) < 0.2 + 0.5 * h),
        ("circular", lambda r, h: r.vonmises(np.pi * h, 4)),
    ],
)
def test_large_step_under_another_distribution_is_no_drift(cost, draw):
    after = np.arange(3000) >= 1500
    assert [m.n_segments_ for m in fits(cost, draw, after, 4)] == [2] * 4


@pytest.mark.parametrize(
    ("name", "key", "least"),
    [("waveforms", "series", 0.85), ("pumps", "recording", 0.65)],
)
def test_waveform_on_real_recordings(reference, name, key, least):
    scores = []
    for _, table in reference.table(f"{name}.csv").groupby(key):
        true = np.flatnonzero(np.diff(table["segment"])) + 1
        X = table.select_dtypes("float").to_numpy()
        found = DPSegmenter(cost="waveform").fit(X).changepoints_
        scores.append(covering(true, found, len(X)))
    assert np.mean(scores) >= least


@pytest.mark.parametrize("seed", range(3))
def test_waveform_finds_one_change_between_clean_tones(seed):
    t = np.arange(1000)
    y = np.sin(t * np.where(t < 500, 0.4, 0.9))
    y += np.random.default_rng(seed).normal(0, 0.1, 1000)
    found = DPSegmenter(cost="waveform").fit(y).changepoints_
    assert len(found) == 1
    assert abs(found[0] - 500) < 20


def test_auto_gives_waiting_times_the_gamma():
    y = np.random.default_rng(0).exponential(np.repeat([1, 5], 400))
    model = DPSegmenter(cost="auto").fit(y)
    assert (model.cost_name_, model.n_segments_) == ("gamma", 2)


def test_every_named_cost_is_of_a_kind_that_the_criterion_knows():
    """Any other would silently get BIC."""
    assert {kind._on_data.tags.model_kind for kind in COSTS.values()} <= set(
        MODEL_KINDS
    )
