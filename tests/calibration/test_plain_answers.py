"""Series whose answer anyone can read off a plot, and the numbers that go with it."""

import numpy as np
import pandas as pd
import pytest
from answers import MODELS, found, n_right, near
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_changepoint import (
    DPSegmenter,
)
from sklearn_changepoint.compose import BlockwiseSegmenter

rep, t = np.repeat, np.arange


def step(r):
    return r.normal(rep([0, 5], 100))


def loud_stretch(r):
    lengths = r.integers(200, 600, 20)
    rows = found(np.r_[r.normal(rep([0, 30] * 10, lengths)), r.normal(0, 300, 300)])
    return np.isin(lengths.cumsum()[:-1], rows).all() and len(rows) <= 23


def machine(r):
    x = t(9300)
    cycle = (x % 930 < 330) * (200 + 30 * np.exp(-(x % 930) / 80))
    model = DPSegmenter().fit(r.normal(cycle + 200 * ((x > 2000) & (x < 3300)), 0.5))
    return model.n_segments_ == 22 and not model.periods_


def held_readings(r):
    return near(found(rep(r.normal(rep([0, 4], 50)), 10)), [500])


def filled_gaps(r):
    y = pd.Series(r.normal(rep([0, 4], 500))).where(r.random(1000) < 0.2).ffill()
    return near(found(y), [500], 25)


def held_column(r):
    X = np.c_[r.normal(size=(960, 25)), rep(r.normal(size=(192, 1)), 5, 0)]
    return not len(found(X))


def gentle_line(r):
    return not len(found(0.03 * t(100) + r.normal(size=100)))


def smooth_growth(r):
    return not len(found(np.exp(t(300) / 40 + r.normal(0, 0.05, 300))))


def jump_on_a_line(r):
    model = DPSegmenter().fit(r.normal(0.5 * t(400) + 9 * (t(400) >= 150)))
    return near(model.changepoints_, [150]) and model.cost_name_ == "trend"


def slipping_season(r):
    x = t(780)
    season = 5 * np.tanh(2 * np.sin((x + 12 * (x > 700)) * np.pi / 12))
    rows = found(season - 1.5 * (x >= 170) + r.normal(size=780))
    return len(rows) <= 8 and np.any(abs(rows - 170) <= 10)


def growing_season(r):
    levels = rep([100, 300, 1000], 140)
    y = levels * np.tile([1, 1, 1, 1, 1, 0.3, 0.3], 60) * r.lognormal(0, 0.05, 420)
    model = DPSegmenter().fit(y)
    is_flat = np.std((y - model.remove_effects(y) + model.transform(y)) / y) < 0.07
    is_right = near(model.changepoints_, [140, 280]) and model.period_ == 7
    return is_right and len(model.outlier_cells_) < 5 and is_flat


def promotion(r):
    week = np.tile([5, 5, 5, 6, 8, 12, 3], 60)
    y = week * rep([100, 250, 100], [200, 10, 210]) * r.lognormal(0, 0.08, 420)
    return near(found(y), [200, 210], 2)


def ends_of_a_promotion(r):
    """Its few rows alone show that the season multiplies the level."""
    week = np.tile([5, 5, 5, 6, 8, 12, 3], 60)
    y = week * rep([100, 250, 100], [200, 10, 210]) * r.lognormal(0, 0.08, 420)
    return np.isin([200, 210], found(y)).all()


def sawtooth(r):
    """Half of its period is no season, though that has the highest peak."""
    model = DPSegmenter().fit(r.normal(2 * (t(1500) % 37) + 150 * (t(1500) >= 900)))
    return near(model.changepoints_, sorted([*range(37, 1500, 37), 900]))


def long_square_wave(r):
    """A smooth season would fit it fairly well, and leave only the pause at its end."""
    lengths = [*[70, 30] * 19, 70, 130]
    rows = found(r.normal(rep([0, -4] * 20, lengths)))
    return near(rows, np.cumsum(lengths)[:-1], 3)


def spikes_begin(r):
    y = r.normal(size=2000) + (r.random(2000) < rep([0, 0.1], 1000)) * 50
    return near(found(y), [1000], 50)


def many_changes(r):
    y = r.normal(rep([0, 3] * 100, 20))
    return abs(len(found(y, DPSegmenter(cost="kernel"))) - 199) < 10


def regression(r):
    x = r.normal(size=100)
    y = x + rep([0, 1.3], [80, 20]) + r.normal(size=100)
    return near(found(y, DPSegmenter(cost="regression"), covariates=x), [80], 8)


def correlation(r, n_columns):
    X = r.normal(size=(600, n_columns))
    X[300:] = 0.6 * X[300:] + 0.8 * r.normal(size=(300, 1))
    return X


def correlation_with_a_gap(r):
    X = correlation(r, 8)
    X[17, 2] = np.nan
    return near(found(X, DPSegmenter(cost="auto")), [300], 10)


def correlation_of_nine(r):
    return near(found(correlation(r, 9), DPSegmenter(cost="auto")), [300], 10)


def one_column_of_many(r):
    X = r.normal(size=(200, 500))
    X[80:, 7] += 2
    return near(found(X), [80], 5)


def jumps_in_a_walk(r):
    rows = found(r.normal(size=900).cumsum() + rep([0, 15, 0], 300))
    return np.isin([300, 600], rows).all() and len(rows) <= 4


def levels_decades_apart(r):
    return near(found(r.poisson(rep([6, 24, 6, 9000], 100))), [100, 200, 300], 3)


@pytest.mark.parametrize(
    "is_right",
    [
        loud_stretch,
        machine,
        held_readings,
        filled_gaps,
        held_column,
        smooth_growth,
        jump_on_a_line,
        growing_season,
        sawtooth,
        long_square_wave,
        spikes_begin,
        many_changes,
        regression,
        correlation_with_a_gap,
        correlation_of_nine,
        one_column_of_many,
        jumps_in_a_walk,
        levels_decades_apart,
    ],
)
def test_most_seeds_are_right(is_right):
    assert n_right(is_right) >= 17


def test_short_event_on_a_strong_season_is_never_missed():
    assert n_right(ends_of_a_promotion) == 20


@pytest.mark.parametrize("is_right", [gentle_line, slipping_season, promotion])
def test_known_weak_spots_get_no_worse(is_right):
    """These fall short of 17, and the manual says so."""
    assert n_right(is_right) >= 14


@pytest.mark.parametrize("model", MODELS, ids=repr)
def test_outage(model):
    y = np.random.default_rng(0).normal(rep([100, 0, 100], [5000, 15, 5065]))
    assert found(y, model).tolist() == [5000, 5015]


SKEWED = {
    "lognormal": lambda r: r.lognormal(0, 1.5, 1000),
    "events": lambda r: 1.0 * (r.random(1000) < 0.02),
    "counts": lambda r: r.poisson(0.1, 1000),
    "rain": lambda r: (r.random(1000) < 0.1) * r.exponential(10, 1000),
}


@pytest.mark.parametrize("model", MODELS, ids=repr)
@pytest.mark.parametrize("name", SKEWED)
def test_tail_is_part_of_the_mean(model, name):
    def is_right(r):
        y = SKEWED[name](r)
        return np.allclose(model.fit(y).to_frame()["mean"], y.mean(), rtol=0.1)

    assert n_right(is_right) >= 17


def test_value_beyond_the_tail_is_not():
    y = np.random.default_rng(0).lognormal(0, 1, 1000)
    y[400] = 1e5
    model = DPSegmenter().fit(y)
    assert model.outlier_cells_.tolist() == [[400, 0]]
    assert_allclose(model.segment_means_, [[np.delete(y, 400).mean()]])


def test_second_mode_is_part_of_the_mean():
    def is_right(r):
        y = r.normal(np.where(r.random(1500) < 0.75, 5, 60), 2)
        y[400] = 1e5
        model = DPSegmenter().fit(y)
        is_mean = np.allclose(model.segment_means_, np.delete(y, 400).mean())
        return is_mean and model.outlier_cells_.tolist() == [[400, 0]]

    assert n_right(is_right) >= 18


def test_only_the_default_cost_may_become_a_trend():
    y = np.random.default_rng(0).normal(0.1 * t(300))
    assert DPSegmenter().fit(y).cost_name_ == "trend"
    for given in (
        {"cost": "mean"},
        {"n_segments": 2},
        {"penalty": "bic"},
        {"min_jump": 1},
    ):
        assert DPSegmenter(**given).fit(y).cost_name_ == "mean"


def test_large_penalty_scale_overrides_a_certain_change():
    y = step(np.random.default_rng(0)) + rep([0, 10], 100)
    assert found(y, DPSegmenter(penalty_scale=3)).tolist() == [100]
    assert not len(found(y, DPSegmenter(penalty_scale=1e5)))


def test_stretch_of_almost_no_weight_is_no_event():
    y = np.random.default_rng(0).normal(rep([0, 20, 0], [200, 5, 200]))
    assert not len(found(y, sample_weight=rep([1, 1e-6, 1], [200, 5, 200])))


@pytest.mark.parametrize("model", MODELS, ids=repr)
@pytest.mark.parametrize(("factor", "offset"), [(10, 0), (0.1, 0), (1, 1e4)])
def test_new_data_of_another_scale(model, factor, offset):
    def is_right(r):
        labels = model.fit(step(r)).predict(offset + factor * step(r))
        return near(np.flatnonzero(np.diff(labels.ravel())) + 1, [100], 1)

    assert n_right(is_right) >= 18


def test_each_series_of_a_batch_is_measured_again_alone():
    r = np.random.default_rng(0)
    X, new = (np.column_stack([step(r) for _ in range(6)]) for _ in range(2))
    model = BlockwiseSegmenter(per_series=True).fit(X)
    labels = model.predict(new * [1, 50, 1, 0.02, 1, 1])
    assert_array_equal(labels, np.tile(rep([0, 1], 100)[:, None], 6))


def test_data_of_the_same_noise_keep_the_penalty():
    """A change that a fresh fit would report is too dear under the fitted penalty."""
    r = np.random.default_rng(0)
    model = DPSegmenter().fit(step(r))
    for _ in range(10):
        y = r.normal(rep([0, 0.6, 0], 100))
        given = DPSegmenter(penalty=model.penalty_).fit(y / model.scale_)
        assert_array_equal(model.predict(y), given.labels_)


def test_one_flaw_undoes_no_train_of_steps():
    x = t(1500)
    y = np.random.default_rng(0).normal(5 + 90 * ((x % 47 < 18) | (x >= 1100)), 2)
    model = DPSegmenter(period=None).fit(y)
    edges = np.flatnonzero(np.diff(x[:1030] % 47 < 18)) + 1
    assert np.isin(edges, model.changepoints_).all()
    assert len(model.outlier_cells_) < 3


def test_growing_season_allows_zeros_and_a_signed_column():
    r = np.random.default_rng(0)
    week = np.resize([1, 1, 1, 1, 1.3, 2, 0.4], 280)
    y = rep([100, 400], 140) * week * r.normal(1, 0.03, 280)
    labels = DPSegmenter().fit(y).predict(np.r_[y, np.zeros(14)])
    assert_array_equal(labels, rep([0, 1, 2], [140, 140, 14]))
    for X in np.where(t(280) == 200, 0, y), np.c_[y, r.normal(size=280)]:
        model = DPSegmenter().fit(X)
        assert model.changepoints_.tolist() == [140]
        assert_allclose(model.segment_means_[:, 0], [110, 440], rtol=0.02)


def test_slightly_larger_noise_does_not_shatter_a_wide_table():
    X = np.random.default_rng(0).normal(rep([0, 2], 250)[:, None], size=(500, 40))
    model = DPSegmenter().fit(X)
    for factor in (1.1, 1.2, 1.3, 1.45):
        assert_array_equal(model.predict(factor * X), model.labels_)


def test_changes_on_one_weekday_are_no_season():
    y = rep([1, 2, 4, 3, 5, 7, 6, 9.0], [300, 35, 30, 30, 40, 30, 60, 280])
    days = pd.date_range("2020", periods=len(y), freq="B")
    assert DPSegmenter().fit(pd.Series(y, days)).periods_ == []


@pytest.mark.parametrize("length", [5, 7, 10, 12])
@pytest.mark.parametrize("seed", range(3))
def test_an_even_staircase_is_no_season(length, seed):
    noise = np.convolve(
        np.random.default_rng(seed).normal(size=15 * length + 4), [1] * 5, "valid"
    )
    model = DPSegmenter().fit(np.arange(15).repeat(length) + 0.06 * noise)
    assert model.changepoints_.tolist() == list(range(length, 15 * length, length))
    assert not model.periods_
