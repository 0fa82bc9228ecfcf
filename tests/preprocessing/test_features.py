"""Features of the past: they equal a fit to each prefix, and never see ahead."""

import pickle
from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.compose import make_column_transformer
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.model_selection import (
    KFold,
    ShuffleSplit,
    TimeSeriesSplit,
    cross_val_score,
)
from sklearn.pipeline import make_pipeline, make_union
from sklearn.preprocessing import FunctionTransformer, StandardScaler
from sklearn.utils import estimator_checks

from sklearn_changepoint import DPSegmenter
from sklearn_changepoint.preprocessing import ChangeFeatures

EXPECTED_FAILURES = {
    "check_methods_sample_order_invariance": "the order of the rows is the signal",
    "check_methods_subset_invariance": "a row's features depend on its past",
    "check_fit1d": "a 1-D array is one series",
}
ROWS = np.arange(420)
DAYS = pd.date_range("2020-01-01", periods=420, tz="Europe/Paris")
LEVELS = np.repeat([10, 16, 12], 140)


@estimator_checks.parametrize_with_checks(
    [ChangeFeatures()], expected_failed_checks=lambda _: EXPECTED_FAILURES
)
def test_common_checks(estimator, check):
    check(estimator)


@settings(max_examples=25)
@given(
    st.integers(0, 10**6), st.sampled_from([0.5, 3, 12]), st.sampled_from([1, 1, 2, 5])
)
def test_each_row_describes_the_optimum_of_its_prefix(seed, penalty, length):
    rng = np.random.default_rng(seed)
    y = rng.normal(rng.normal(0, 3, 5).repeat(10)) + rng.choice([0, 1e6])
    y[length:][rng.random(50 - length) < rng.choice([0, 0.15])] = np.nan
    y[20] += rng.choice([0, 1e7])
    # More ties than these 15 would be taken for a long table.
    tied = np.sort(np.r_[ROWS[:35], rng.integers(0, 35, 15)])
    positions = tied if rng.random() < 0.3 else ROWS[:50]
    model = DPSegmenter(penalty=penalty, min_segment_length=length)
    features = ChangeFeatures(model).fit_transform(y, positions=positions)
    for t in range(length - 1, 50):
        model.fit(y[: t + 1], positions=positions[: t + 1])
        start, means = [0, *model.changepoints_][-1], model.segment_means_[-2:, 0]
        expected = t - start, means[-1], means[-1] - means[0]
        assert_allclose(features[t], expected, rtol=0, atol=1e-6)


def draw(kind, rng):
    weekend = ROWS % 7 > 4
    y = {
        "plain": lambda: rng.normal(LEVELS),
        "counts": lambda: rng.poisson(LEVELS - 9) * 1.0,
        "skewed": lambda: LEVELS + rng.lognormal(0, 1.2, 420),
        "held": lambda: rng.normal(LEVELS[::5]).repeat(5),
        "week": lambda: rng.normal(LEVELS - 6 * weekend),
        "growing": lambda: 5.0 ** (ROWS // 140) * rng.normal(1 - 0.7 * weekend, 0.03),
    }[kind]()
    if kind != "held":
        y[rng.random(420) < 0.03] += 10 * y.max()
    y[rng.random(420) < 0.05] = np.nan
    return y


KINDS = ["plain", "counts", "skewed", "held", "week", "growing"]


@cache
def fitted(kind, is_dated):
    y = draw(kind, np.random.default_rng(1))
    return ChangeFeatures().fit(pd.Series(y, DAYS) if is_dated else y)


@settings(max_examples=300)
@given(
    st.integers(0, 5),
    st.sampled_from(KINDS),
    st.booleans(),
    st.sampled_from([0, 0, 3, 200]),
    st.integers(1, 12) | st.integers(1, 219),
    st.sampled_from([0.0, 1.0, -40.0, 1e200, np.nan]),
)
def test_later_rows_never_change_a_row(seed, kind, is_dated, first, size, other):
    rng = np.random.default_rng(seed)
    y, model = draw(kind, rng)[first:], fitted(kind, is_dated)
    y[0] += 500 * (seed == 5)
    changed = np.r_[y[:size], other * rng.normal(5, size=len(y) - size)]

    def features(values):
        index = DAYS[first : first + len(values)]
        return model.transform(pd.Series(values, index) if is_dated else values)[:size]

    assert_array_equal(features(changed), features(y))
    assert_array_equal(features(y[:size]), features(y))


def test_those_fits_use_every_part_of_a_calibration():
    trackers = {kind: fitted(kind, True)._trackers[0] for kind in KINDS}
    assert all(each.window for each in trackers.values())
    assert trackers["skewed"].tail_reach
    assert trackers["held"].skips_repeats
    assert [each.length for each in trackers["week"].seasons] == [7]
    assert trackers["growing"].seasons[0].is_relative


@pytest.mark.parametrize("seed", range(2, 5))
@pytest.mark.parametrize("kind", ["plain", "held", "week"])
def test_outliers_seasons_and_repeats_make_no_change(kind, seed):
    y = draw(kind, np.random.default_rng(seed))
    y[0] += 300 * (kind == "plain")
    features = fitted(kind, False).transform(y)[[139, 279, 419]]
    levels = np.array([10, 16, 12]) - (kind == "week") * 6 * 2 / 7
    assert_allclose(features[:, 0], 139, atol=5)
    assert_allclose(features[:, 1:], np.c_[levels, [0, 6, -4]], atol=0.7)


def test_a_far_value_waits_for_the_next_ones(step):
    step[100:] += 20
    ages = ChangeFeatures().fit_transform(step)[99:104, 0]
    assert ages.tolist() == [99, 100, 101, 2, 3]


def test_the_level_of_skewed_values_is_their_mean():
    X = np.random.default_rng(0).lognormal(0, 1.5, (1000, 20))
    ages, levels, _ = ChangeFeatures().fit_transform(X)[-1].reshape(20, 3).T
    assert np.sum((ages == 999) & np.isclose(levels, X.mean(axis=0), rtol=0.1)) >= 17


@pytest.mark.parametrize("index", [DAYS, ROWS, ROWS * 0.5, ROWS[::-1]])
def test_a_test_fold_goes_on_from_the_training_rows(index):
    y = pd.Series(draw("week", np.random.default_rng(1)), index)
    model = ChangeFeatures().fit(y.iloc[:300])
    whole = model.transform(y)
    assert_array_equal(model.transform(y.iloc[300:]), whole[300:])
    assert_array_equal(model.transform(y.iloc[100:]), whole[100:])
    assert_array_equal(ChangeFeatures().fit_transform(y.iloc[:300]), whole[:300])
    assert_allclose(whole[-1], [139, 12 - 12 / 7, -4], atol=1)


def test_rows_in_any_order_are_described_by_their_past():
    y = pd.Series(draw("week", np.random.default_rng(1)), DAYS)
    model = ChangeFeatures().fit(y.iloc[:300][::-1])
    whole = ChangeFeatures().fit(y.iloc[:300]).transform(y)
    order = np.random.default_rng(0).permutation(len(y))
    assert_array_equal(model.transform(y.iloc[order]), whole[order])
    assert_array_equal(model.transform(y.iloc[300:][::-1]), whole[300:][::-1])


@pytest.mark.parametrize("first", range(300, 307))
def test_an_array_shows_where_in_the_season_it_begins(first):
    y = np.random.default_rng(first).normal(LEVELS - 6 * (ROWS % 7 > 4))
    features = ChangeFeatures().fit(y[:300]).transform(y[first:])
    assert_array_equal(features[14:, 0], np.arange(14, 420 - first))
    assert_allclose(features[-1, 1], 12 - 12 / 7, atol=0.4)


def test_tables_names_and_pickles():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(
        {"a": rng.normal(LEVELS), "day": DAYS, "b": rng.normal(0, 1e3, 420)}
    )
    table.loc[:1, "b"] = np.nan
    model = ChangeFeatures().set_output(transform="pandas")
    features = model.fit_transform(table, positions="day")
    assert list(features) == [
        f"{a}_{b}" for a in "ab" for b in ("age", "level", "jump")
    ]
    assert features[["a_age", "b_age"]].iloc[-1].tolist() == [139, 419]
    assert features["b_level"].isna().tolist() == [True] * 2 + [False] * 418
    restored = pickle.loads(pickle.dumps(model))
    assert restored.transform(table[400:]).equals(features[400:])


def test_a_random_walk_cannot_be_predicted():
    def accuracy(transformer, seed):
        walk = np.random.default_rng(seed).normal(size=1001).cumsum()
        frame = pd.DataFrame({"walk": walk[:-1]})
        both = make_union(transformer, FunctionTransformer())
        pipeline = make_pipeline(both, StandardScaler(), LogisticRegression(C=100))
        rises = np.diff(walk) > 0
        return cross_val_score(pipeline, frame, rises, cv=TimeSeriesSplit(3)).mean()

    segmenter = DPSegmenter(penalty=10)
    for features in (ChangeFeatures(), ChangeFeatures(segmenter)):
        assert np.mean([accuracy(features, k) for k in range(6)]) < 0.515
    # The same test does catch a transformer that sees ahead.
    assert np.mean([accuracy(segmenter, k) for k in range(6)]) > 0.55


@pytest.mark.parametrize(
    "params",
    [
        {"n_segments": 2},
        {"cost": "trend"},
        {"cost": "auto"},
        {"monotonic": "increasing"},
    ],
)
def test_refuses_what_a_forward_pass_cannot_follow(params, step):
    with pytest.raises(ValueError, match=f"cannot have {next(iter(params))}="):
        ChangeFeatures(DPSegmenter(**params)).fit(step)


def test_other_refusals(step):
    with pytest.raises(ValueError, match="Column 1 of X has no observed"):
        ChangeFeatures().fit(np.c_[step, step * np.nan])
    pipeline = make_pipeline(ChangeFeatures(), LogisticRegression())
    with pytest.raises(ValueError, match="TimeSeriesSplit"):
        cross_val_score(
            pipeline, step[:, None], step > 2, cv=ShuffleSplit(random_state=0)
        )
    days = pd.bdate_range("2020", periods=200)
    y = pd.Series(step + 9 * (days.day_of_week == 4), days)
    with pytest.raises(ValueError, match="positions="):
        ChangeFeatures().fit(y).transform(y.to_numpy())


def test_long_tables_are_refused_with_the_advice_to_pivot():
    rng = np.random.default_rng(0)
    wide = pd.DataFrame(rng.normal([0, 50], size=(420, 2)), DAYS, ["a", "b"])
    stacked = wide.rename_axis("day").melt(var_name="host", ignore_index=False)
    for table in (stacked, stacked.sort_index(kind="stable")):
        nested = table.set_index("host", append=True)
        for X in (table, table[["value"]], nested):
            with pytest.raises(ValueError, match=r"X\.pivot") as caught:
                ChangeFeatures().fit(X)
            assert "Blockwise" not in str(caught.value)
        with pytest.raises(ValueError, match=r"X\.pivot"):
            ChangeFeatures().fit(table["value"].reset_index(), positions="day")
        with pytest.raises(ValueError, match=r"X\.pivot"):
            fitted("plain", True).transform(table["value"])
    pivoted = stacked.pivot(columns="host", values="value")
    assert_allclose(ChangeFeatures().fit_transform(pivoted)[-1, 1::3], wide.mean())


def test_rows_that_cannot_be_placed_are_refused():
    y = pd.Series(draw("plain", np.random.default_rng(1)), DAYS)
    with pytest.raises(ValueError, match="only one has a time zone"):
        fitted("plain", True).transform(y.tz_localize(None))
    model, newest_first = ChangeFeatures().fit(y[::-1]), y[::-1].reset_index(drop=True)
    for X in (newest_first.to_numpy(), newest_first, newest_first[5:]):
        with pytest.raises(ValueError, match="sorted by their positions"):
            model.transform(X)
    with pytest.raises(ValueError, match='positions="year"'):
        ChangeFeatures().fit(pd.DataFrame({"year": 1600 + ROWS, "y": y}))


def test_folds_must_run_forward_in_time():
    X = pd.DataFrame({"y": np.random.default_rng(0).normal(LEVELS)}, DAYS)
    # A ColumnTransformer fits a copy of its step.
    first = make_column_transformer((ChangeFeatures(), ["y"]))
    model = make_pipeline(first, LinearRegression())
    with pytest.raises(ValueError, match="shuffles the rows"):
        cross_val_score(model, X, LEVELS, cv=KFold(3, shuffle=True, random_state=0))
    with pytest.raises(ValueError, match="oldest row first"):
        cross_val_score(model, X[::-1], LEVELS[::-1], cv=TimeSeriesSplit(3))
