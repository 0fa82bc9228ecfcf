"""Inputs whose noise is easily misjudged, and the right answer to each."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import lfilter

from sklearn_changepoint import (
    DPSegmenter,
    GroupFusedLARS,
    GroupFusedLasso,
    MarginalLikelihoodSegmenter,
    MixedModelJointSegmenter,
)
from sklearn_changepoint.compose import BlockwiseSegmenter
from sklearn_changepoint.datasets import load_coriell
from sklearn_changepoint.model_selection import KinkSelector, LavielleSelector

rep = np.repeat


@pytest.fixture
def r():
    return np.random.default_rng(0)


def found(X, model=None, **inputs):
    return (model or DPSegmenter()).fit(X, **inputs).changepoints_.tolist()


def near(rows, expected, margin=2):
    return len(rows) == len(expected) and np.allclose(rows, expected, 0, margin)


def test_dense_steps_amid_held_noise(r):
    y = r.normal(0, 0.07, 2000) + np.tile(rep([0, -0.5], [70, 30]), 20)
    assert 35 <= len(found(y + rep(r.normal(0, 0.12, 400), 5))) <= 45


@pytest.mark.parametrize("model", [DPSegmenter(), GroupFusedLARS(), GroupFusedLasso()])
def test_dense_steps_are_not_noise(r, model):
    y = np.tile(rep([0, 4.0], 50), 50) + r.normal(size=5000)
    assert near(found(y, model), np.arange(50, 5000, 50), 3)


@pytest.mark.parametrize("length", [None, 3])
def test_outliers_neither_make_nor_hide_changes(r, length):
    y = r.normal(0, 0.15, 5000)
    y[1000:1200] += 0.58
    y[4000::100] = -20
    model = DPSegmenter(min_segment_length=length).fit(y)
    assert near(model.changepoints_, [1000, 1200])
    assert model.outlier_cells_.tolist() == [[k, 0] for k in range(4000, 5000, 100)]
    assert model.to_frame()["n_outliers"].tolist() == [0, 0, 10]
    assert_allclose(model.segment_means_[:, 0], [0, 0.58, 0], atol=0.03)
    assert_array_equal(model.predict(y), model.labels_)
    assert not len(DPSegmenter(outliers="keep").fit(y).outlier_cells_)


ONE_CHANGE = {
    "waits": (lambda r: r.exponential(rep([1, 10], 150)), [150], 5),
    "louder": (lambda r: r.normal(rep([0, 10], 150), rep([1, 10], 150)), [150], 10),
    "smoothed": (
        lambda r: np.convolve(
            rep([0, 3] * 3, 50) + r.normal(size=300), np.ones(10) / 10, "valid"
        ),
        np.arange(46, 250, 50),
        4,
    ),
    "rare events": (lambda r: r.random(2000) < 0.005, [], 0),
    "rounded": (lambda r: np.round(r.normal(20, 0.2, 1000)), [], 0),
    "jittered": (
        lambda r: r.normal(0, 0.4, 1000).round() + r.normal(0, 0.001, 1000),
        [],
        0,
    ),
    "shares": (lambda r: r.dirichlet([0.1] * 20, 1000), [], 0),
    "exact": (lambda r: rep([0, 100, 105], 20), [20, 40], 0),
    "slow mode": (
        lambda r: np.where(r.random(200) < 0.2, 27, 13) + r.normal(size=200),
        [],
        0,
    ),
}


@pytest.mark.parametrize("name", ONE_CHANGE)
def test_odd_noise(r, name):
    draw, expected, margin = ONE_CHANGE[name]
    assert near(found(draw(r)), expected, margin)


def test_eight_rows_of_noise(r):
    assert np.mean([bool(found(r.normal(size=8))) for _ in range(300)]) <= 0.03


def test_rates_with_exposures_equal_counts(r):
    counts, model = r.poisson(rep([30, 60], 20)), DPSegmenter(cost="poisson")
    rates = found(counts / 1000, model, sample_weight=np.full(40, 1000))
    assert rates == found(counts, model) == [20]


def test_held_values_are_no_segments(r):
    assert not found(rep(r.normal(size=50), 10), DPSegmenter(cost="meanvar"))


def test_marginal_likelihood_is_quiet_in_other_distributions(r):
    assert not found(r.random(1000) < 0.3, MarginalLikelihoodSegmenter())
    counts = np.random.default_rng(0).negative_binomial(2, 0.05, 500)
    assert not found(counts, MarginalLikelihoodSegmenter(prior="pois-p"))


@pytest.mark.filterwarnings("ignore:The choice")
@pytest.mark.parametrize(
    "model", [MarginalLikelihoodSegmenter(), LavielleSelector(), KinkSelector()]
)
def test_stairs(r, model):
    y = rep(3 * np.arange(11), 50) + r.normal(size=550)
    assert near(found(y, model), np.arange(50, 550, 50), 3)


def test_marginal_likelihood_sees_small_steps_among_large(r):
    y = rep([0, 0.4, 1.3, 1.1, 1.3, 2.4], [5, 5, 10, 30, 20, 30]) + 0.05 * r.random(100)
    assert found(y, MarginalLikelihoodSegmenter()) == [5, 10, 20, 50, 70]


def test_mixed_model_in_heavy_tails(r):
    model = MixedModelJointSegmenter().fit(0.07 * r.standard_t(4, (1000, 20)))
    assert model.n_segments_ == 20


def test_mixed_model_with_unequal_noise(r):
    X = np.c_[
        rep([1, 0.5], 20) + r.normal(0, 0.06, 40),
        rep([2, 1.8], [12, 28]) + r.normal(0, 0.02, 40),
    ]
    rows = MixedModelJointSegmenter().fit(X).changepoints_
    assert [own.tolist() for own in rows] == [[20], [12]]


def test_blocks_share_their_noise_only_where_it_agrees(r):
    y = np.r_[rep([0, 0.05], 50) + r.normal(0, 0.01, 100), r.normal(0, 100, 200)]
    blocks = np.arange(300) // 100
    assert found(y, BlockwiseSegmenter(), blocks=blocks) == [50, 100, 200]
    assert found(y, BlockwiseSegmenter(shared_noise=False), blocks=blocks)[0] == 50
    y[50:100] -= 0.035  # too small a step to be certain, whatever the other blocks are
    assert near(found(y, BlockwiseSegmenter(), blocks=blocks), [50, 100, 200], 5)
    assert found(y, BlockwiseSegmenter(shared_noise=True), blocks=blocks)[0] == 100


def test_busy_blocks_hide_no_gene(r):
    y = np.r_[rep([0, 3.5, 0], [50, 26, 36]), rep(r.normal(0, 2, 260), 5)]
    blocks = rep(np.arange(14), [112] + [100] * 13)
    rows = found(y + r.normal(0, 1.3, 1412), BlockwiseSegmenter(), blocks=blocks)
    assert near(rows[:2], [50, 76])


def test_quarters_and_weekends_are_not_changes(r):
    y = np.tile([-0.2, 0.1, 0.25, -0.15], 38) + rep([0, -0.1], [90, 62])
    model = DPSegmenter().fit(y + r.normal(0, 0.02, 152))
    assert (model.changepoints_.tolist(), model.period_) == ([90], 4)
    y = np.tile([100] * 5 + [40] * 2, 20) + rep([0, 15], 70) + r.normal(0, 3, 140)
    model.fit(y)
    assert (model.changepoints_.tolist(), model.period_) == ([70], 7)
    assert DPSegmenter(period=None).fit(y).period_ is None
    assert found(y, DPSegmenter(2, period=7)) == [70]


@pytest.mark.parametrize(("unit", "offset"), [(1, 0), (0.1, 20), (0.1, 1e4)])
def test_rounding_of_a_season_is_not_the_noise(unit, offset):
    y = offset + unit * np.array([1, 0, -1, 0, 0, -1, 0, 0, -1, -1, 0, 0])
    model = DPSegmenter().fit(y)
    assert model.n_segments_ == 1
    assert model.scale_[0] > unit / 1000
    y = offset + unit * (np.tile([0.0, 2, 5], 20) + np.repeat([0, 3], 30))
    assert (found(y, model), model.period_) == ([30], 3)
    y[[4, 17, 42]] = np.nan
    assert found(y, model) == [30]


def test_seasons_are_known_by_their_dates(r):
    days = pd.date_range("2000", periods=2200)
    y = 10 * np.cos(np.arange(2200) * 2 * np.pi / 365.25) + 2 * (days.year >= 2003)
    model = DPSegmenter().fit(pd.Series(y + r.normal(size=2200), days))
    assert near(model.changepoints_, [1096], 10)
    assert model.period_ == 365


def test_step_amid_drift(r):
    y = 0.2 * np.cos(np.arange(1000) / 100) + rep([0, 1], 500)
    assert found(y + r.normal(0, 0.02, 1000)) == [500]


@pytest.mark.parametrize("n", [200, 3000, 20_000, 200_000])
@pytest.mark.parametrize("kind", ["walk", "growth", "season"])
def test_drifting_series_get_few_changes(r, kind, n):
    t, noise = np.linspace(0, 1, n), r.normal(size=n)
    y = {
        "walk": noise.cumsum(),
        "growth": 20 * np.exp(3 * t) + noise,
        "season": 10 * np.sin(50 * t) + noise,
    }[kind]
    assert len(found(y)) <= 5


def test_noise_model_prints_in_a_line(r):
    noise = DPSegmenter().fit(lfilter([2], [1, -0.6], r.normal(size=3000))).noise_model_
    assert_allclose([noise.scale[0], noise.autocorrelation[0]], [2.5, 0.6], rtol=0.08)
    assert "correlated" in repr(noise) and "\n" not in repr(noise)
    assert DPSegmenter().fit(r.standard_t(3, 2000)).noise_model_.tails == ["heavy"]
    assert DPSegmenter(2).fit(r.normal(size=20)).noise_model_ is None


def test_real_series(reference):
    def column(name):
        return reference.table(name).iloc[:, -1]

    assert found(column("gbm29_chr7.csv")) == [81, 85, 89, 96, 123, 133]
    assert found(column("realint.csv")) == [47, 79]
    bladder = reference.table("bladder_acgh.csv").select_dtypes(float)
    assert 30 <= len(found(bladder)) <= 200


@pytest.mark.filterwarnings("ignore:The answer is")
def test_pumps_are_not_cut_to_pieces(reference):
    pumps = reference.table("pumps.csv")
    for _, rows in pumps.groupby("recording"):
        assert len(found(rows.select_dtypes(float).to_numpy())) <= 20


def test_coriell_has_no_segment_of_one_probe():
    table = load_coriell().drop(columns="clone")
    model = BlockwiseSegmenter(per_series=True)
    segments = model.fit(table, blocks="chromosome", positions="position_kb").to_frame()
    assert segments["n_observed"].min() > 1
    known = segments[segments["mean"].abs() > 0.3]
    assert {("gm05296", 10), ("gm05296", 11), ("gm13330", 1), ("gm13330", 4)} <= set(
        zip(known["series"], known["block"], strict=True)
    )
