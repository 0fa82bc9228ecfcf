"""Series on which a criterion easily picks the wrong optimum, or the wrong season."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter
from sklearn.model_selection import GridSearchCV

from sklearn_changepoint import DPSegmenter
from sklearn_changepoint.model_selection import InterleavedKFold

rep, t = np.repeat, np.arange


def near(*expected, margin=3):
    return lambda rows: (
        len(rows) == len(expected) and np.allclose(rows, expected, 0, margin)
    )


def count(n_changes):
    return lambda rows: len(rows) == n_changes


def slow_fall(r):
    level = np.interp(t(200), [100, 108, 140, 200], [0.85, 0.4, 0.35, 0.7])
    return level + 0.05 * np.sin(t(200) / 3.7) + r.normal(0, 0.015, 200)


def layers(r):
    y = rep([80, 30] * 7, 30) + r.normal(0, 20, 420)
    return np.convolve(y, np.hanning(9) / 4, "valid")


def rise_time(r):
    y = np.convolve(rep([150, 30, 70, 150], 200), np.exp(-t(40) / 5) / 5.5, "valid")
    return y + r.normal(0, 5, 761)


def spikes(r):
    y = rep([20, 26], 150) + r.normal(size=300)
    return y + (r.random(300) < 0.2) * r.uniform(30, 90, 300)


def hops(r):
    hopping = r.choice([31, 33, 35], 500, p=[0.2, 0.6, 0.2])
    return np.r_[np.full(700, 33.0), hopping, np.zeros(300)] + r.normal(0, 0.1, 1500)


def launch(r):
    return np.r_[np.zeros(200), r.normal(10, 1, 100)]


def event_in_a_season(r):
    event = rep([0, 1.5, 0], [320, 12, 268])
    return np.sin(t(600) * np.pi / 40) + event + r.normal(0, 0.1, 600)


def days(r):
    index = pd.date_range("2018", periods=1461)
    y = 5 * (index.day_of_week >= 5) + 5 * np.sin(2 * np.pi * t(1461) / 365.25)
    return pd.Series(y + 4 * (t(1461) >= 800) + r.normal(size=1461), index)


def hours(r):
    index = pd.date_range("2021", periods=1344, freq="60min")
    y = 5 * np.sin(2 * np.pi * t(1344) / 24) + 5 * (index.day_of_week >= 5)
    return pd.Series(y + r.normal(size=1344), index)


def office(r):
    index = pd.date_range("2021-02", periods=2400, freq="60min", tz="Europe/Paris")
    return pd.Series(r.normal(10 * ((index.hour >= 9) & (index.hour < 17))), index)


def growing_season(r):
    season = 1 + 0.2 * np.sin(t(144) * np.pi / 6)
    return (100 + 2.5 * t(144)) * season + r.normal(0, 5, 144)


ROWS = {
    "slow fall": (slow_fall, None, lambda rows: np.any(abs(rows - 104) <= 4)),
    "smoothed layers": (layers, None, count(13)),
    "rise time": (rise_time, None, count(3)),
    **{f"spikes, {c}": (spikes, c, near(150)) for c in ("mean", "biweight", "l1")},
    "hopping values": (hops, None, near(1200)),
    **{
        f"launch, {c}": (launch, c, near(200, margin=0))
        for c in ("mean", "trend", "auto")
    },
    "variance": (lambda r: r.normal(0, rep([1, 10], 150)), "auto", near(150, margin=5)),
    "tied ranks": (lambda r: r.random(1000) < 0.02, "rank", count(0)),
    "tied kernel": (lambda r: r.normal(20, 0.3, 300).round(), "kernel", count(0)),
    "wide ranks": (
        lambda r: r.normal(rep([0, 2] * 5, 100)[:, None], size=(1000, 100)),
        "rank",
        count(9),
    ),
    "event in a season": (event_in_a_season, None, near(320, 332, margin=0)),
    "week and year": (days, None, near(800)),
    "day and week": (hours, None, count(0)),
    "daylight saving": (office, None, count(0)),
    "growing season": (growing_season, "auto", count(0)),
}


def share_right(is_right, n_seeds=20):
    return np.mean([is_right(np.random.default_rng(seed)) for seed in range(n_seeds)])


def found(X, cost=None, **inputs):
    return DPSegmenter(cost=cost).fit(X, **inputs).changepoints_


@pytest.mark.parametrize("name", ROWS)
def test_most_seeds_are_right(name):
    draw, cost, is_right = ROWS[name]
    assert share_right(lambda r: is_right(found(draw(r), cost))) >= 0.85


def test_change_of_variance_is_never_missed():
    draw = ROWS["variance"][0]
    assert share_right(lambda r: np.any(abs(found(draw(r), "auto") - 150) <= 5)) == 1


@pytest.mark.parametrize("is_constant", [False, True])
def test_idle_column_changes_nothing(is_constant):
    def is_as_alone(r):
        y = lfilter([1], [1, -0.5], r.normal(size=120)) + rep([0, 3, 0, 3], 30)
        other = np.ones(120) if is_constant else r.normal(size=120)
        return len(found(np.c_[y, other])) == len(found(y))

    assert share_right(is_as_alone) >= 0.85


def test_equal_weights_change_nothing():
    def is_right(r):
        y = r.normal(rep([0, 3], 150))
        return near(150)(found(y, "l1", sample_weight=np.full(300, 1000)))

    assert share_right(is_right) >= 0.85


def test_long_walk_has_few_trends():
    assert (
        share_right(
            lambda r: len(found(r.normal(size=50_000).cumsum(), "trend")) <= 20, 4
        )
        == 1
    )


@pytest.mark.parametrize("n", [300, 3000, 50_000])
def test_walk_gets_few_changes(n):
    walks = np.random.default_rng(0).normal(size=(9, n)).cumsum(axis=1)
    counts = [len(found(y, None)) for y in walks]
    assert np.median(counts) <= 2 and max(counts) < 12


@pytest.mark.parametrize("rho", [0, 0.5, 0.8])
def test_stationary_noise_stays_whole(rho):
    noise = np.random.default_rng(0).normal(size=(20, 500))
    assert sum(len(found(y)) > 0 for y in lfilter([1], [1, -rho], noise)) <= 2


def test_hundred_clear_steps_get_no_false_change():
    levels = rep(np.resize([0, 4], 100), 50)
    assert share_right(lambda r: len(found(r.normal(levels))) == 99) >= 0.85


def test_drift_is_told_from_steps_in_correlated_noise():
    def drifts(y):
        return DPSegmenter(cost="mean").fit(y).noise_model_.memory[0] == "drifting"

    shocks = np.random.default_rng(0).normal(size=(100, 300))
    steps = lfilter([0.44], [1, -0.9], shocks) + rep([0, 4, 0], 100)
    assert sum(map(drifts, shocks.cumsum(axis=1))) >= 92
    assert sum(map(drifts, steps)) <= 15


@pytest.mark.parametrize("expected", [[], [150]])
def test_shares_without_trials(expected):
    def is_right(r):
        y = r.binomial(1000, rep([0.1, 0.1 + 0.05 * len(expected)], 150)) / 1000
        return near(*expected)(found(y, "binomial"))

    assert share_right(is_right) >= 0.85


def test_variance_of_steps_without_noise():
    assert found([0] * 30 + [1000] * 30, "meanvar").tolist() == [30]


def test_seasons_are_listed_by_strength():
    model = DPSegmenter().fit(days(np.random.default_rng(0)))
    assert_allclose(model.periods_, [365.25, 7])
    assert model.period_ == 365
    model.fit(office(np.random.default_rng(0)))
    assert (model.periods_, len(model.outlier_cells_)) == ([24], 0)


def test_given_seasons_may_be_several_and_not_whole():
    y = days(np.random.default_rng(0)).to_numpy()
    model = DPSegmenter(2, period=[7, 365.25]).fit(y)
    assert near(800)(model.changepoints_)
    assert model.remove_effects(y)[:800].std() < 1.1


def test_long_square_wave_is_changes():
    y = np.tile(rep([0, 5], 20), 8) + np.random.default_rng(0).normal(size=320)
    assert len(found(y)) == 15


def test_dates_make_no_changes_among_zeros():
    def is_as_without(r):
        y = (r.random(4032) < 0.1) * r.lognormal(5, 1, 4032)
        dated = pd.Series(y, pd.date_range("2020", periods=4032, freq="5min"))
        return found(dated).tolist() == found(y).tolist()

    assert share_right(is_as_without) >= 0.85


def test_folds_of_an_array_cannot_keep_a_phase():
    y = np.tile([0, 0, 0, 0, 0, 9, 9], 30) + rep([0, 3], 105)
    y = np.random.default_rng(0).normal(y)
    search = GridSearchCV(
        DPSegmenter(period=7),
        {"n_segments": [1, 2]},
        cv=InterleavedKFold(5),
        error_score="raise",
    )
    assert search.fit(pd.Series(y)).best_score_ > -1
    with pytest.raises(ValueError, match="pandas Series"):
        search.fit(y)
    with pytest.raises(ValueError, match="phase is unknown"):
        DPSegmenter().fit(y).score(y[::5])


def shop(seed, n_days=1095):
    days = pd.date_range("2021", periods=n_days)
    level = rep([500, 560, 530], [400, 350, 345])[:n_days] - 60 * (days.day_of_week > 4)
    year = 40 * np.cos(2 * np.pi * t(n_days) / 365.25)
    return pd.Series(np.random.default_rng(seed).normal(level + year, 15), days)


def test_outliers_do_not_hide_a_year():
    right = 0
    for seed in range(20):
        y = shop(seed)
        y.iloc[[50, 600]] = 5000, 0
        right += near(400, 750, margin=5)(DPSegmenter().fit(y).changepoints_)
    assert right >= 17


def test_given_seasons_keep_their_phase_across_absent_days():
    for seed in range(5):
        y = shop(seed).iloc[np.r_[:200, 225:1095]]
        model = DPSegmenter(period=[7, 365.25]).fit(y)
        assert near(375, 725, margin=9)(model.changepoints_)
        weekly = model.remove_effects(y).groupby(y.index.day_of_week).mean()
        assert np.ptp(weekly) < 3
