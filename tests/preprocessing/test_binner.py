"""Optimal bins: against enumeration, in noise, and among scikit-learn's tools."""

import pickle
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.special import xlogy
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.pipeline import make_pipeline
from sklearn.utils import estimator_checks

from sklearn_changepoint.preprocessing import OptimalBinner


@estimator_checks.parametrize_with_checks(
    [OptimalBinner(), OptimalBinner(3, strategy="kmeans", encode="onehot-dense")]
)
def test_common_checks(estimator, check):
    check(estimator)


@pytest.mark.filterwarnings("ignore:X (has|does not have valid) feature names")
@pytest.mark.parametrize("encode", ["ordinal", "onehot-dense"])
@pytest.mark.parametrize(
    "check",
    [
        "check_dataframe_column_names_consistency",
        "check_get_feature_names_out_error",
        "check_transformer_get_feature_names_out",
        "check_transformer_get_feature_names_out_pandas",
        "check_set_output_transform_pandas",
        "check_global_output_transform_pandas",
        "check_set_output_transform_polars",
        "check_param_validation",
    ],
)
def test_feature_name_and_output_checks(encode, check):
    getattr(estimator_checks, check)("OptimalBinner", OptimalBinner(3, encode=encode))


def loss(codes, y, weights, has_classes, size, signs):
    """The loss of some bins; infinite if they break a rule."""
    means = np.bincount(codes, weights * y) / np.bincount(codes, weights)
    is_monotone = any(np.all(sign * np.diff(means) > 1e-9) for sign in signs)
    if np.bincount(codes).min() < size or (signs and not is_monotone):
        return np.inf
    if has_classes:
        shares = means[codes].clip(0, 1)
        return -weights @ (xlogy(y, shares) + xlogy(1 - y, 1 - shares))
    return weights @ (y - means[codes]) ** 2


@settings(max_examples=250)
@given(
    st.integers(0, 10**6),
    st.sampled_from(["kmeans", "numbers", "numbers", "classes"]),
    st.sampled_from([None, None, "increasing", "decreasing", "auto"]),
    st.sampled_from([1, 2, 4]),
    st.integers(2, 4),
)
def test_bins_equal_enumeration(seed, kind, monotonic, size, n_bins):
    rng = np.random.default_rng(seed)
    x = rng.choice(rng.normal(size=9), 24)
    y = rng.normal(x * rng.normal())
    y = {"kmeans": x, "numbers": y, "classes": 1.0 * (y > np.median(y))}[kind]
    given_weights = rng.lognormal(size=24) if rng.random() < 0.6 else None
    weights = np.ones(24) if given_weights is None else given_weights
    binner = OptimalBinner(n_bins, monotonic=monotonic, min_bin_size=size)
    if kind == "kmeans":
        binner.set_params(strategy="kmeans", monotonic=None)
    codes = binner.fit(x[:, None], y, given_weights).transform(x[:, None])
    ways = {None: [], "increasing": [1], "decreasing": [-1], "auto": [1, -1]}

    rules = y, weights, kind == "classes", size, ways[binner.monotonic]
    least = {}
    for k in range(1, n_bins + 1):
        for edges in combinations(np.unique(x)[1:], k - 1):
            if (value := loss(np.searchsorted(edges, x, "right"), *rules)) < np.inf:
                least[k] = min(value, least.get(k, np.inf))
    ours = loss(codes[:, 0].astype(int), *rules)
    if binner.monotonic:
        assert_allclose(ours, min(least.values()), atol=1e-9)
    else:
        assert_allclose(ours, least[max(least)], atol=1e-9)
        assert binner.n_bins_[0] == max(least)


NOISES = {
    "gaussian": lambda rng: rng.normal(size=200),
    "skewed": lambda rng: rng.lognormal(0, 1.5, 200),
    "heavy": lambda rng: rng.standard_t(2, 200),
    "classes": lambda rng: rng.random(200) < 0.5,
    "rare": lambda rng: rng.random(200) < 0.03,
}


@pytest.mark.parametrize("noise", NOISES)
def test_noise_gets_one_bin(noise):
    rng, sizes = np.random.default_rng(0), []
    for run in range(50):
        X = rng.normal(size=(200, 4))
        X[:, 3] = np.round(3 * X[:, 3])
        weights = rng.lognormal(3, 0.5, 200) if run % 2 else None
        sizes.extend(OptimalBinner().fit(X, NOISES[noise](rng), weights).n_bins_)
    assert np.mean(np.equal(sizes, 1)) >= 0.97


def finds_the_steps(kind, seed):
    rng = np.random.default_rng(seed)
    x = rng.integers(0, 100, 3000)
    level = np.array([0.1, 0.7, 0.3])[np.searchsorted([30, 80], x, "right")]
    y = rng.normal(level, 0.3)
    y = {
        "numbers": y,
        "outliers": y + 1e6 * (rng.random(3000) < 0.005),
        "classes": np.where(rng.random(3000) < level, "yes", "no"),
        "exact": level,
        "tiny": y * 1e-200,
    }[kind]
    edges = OptimalBinner().fit(x[:, None], y).bin_edges_[0]
    return len(edges) == 4 and np.allclose(edges, [0, 29.5, 79.5, 99], atol=1)


@pytest.mark.parametrize("kind", ["numbers", "outliers", "classes", "exact", "tiny"])
def test_default_finds_the_steps(kind):
    assert sum(finds_the_steps(kind, seed) for seed in range(20)) >= 18


@pytest.mark.parametrize("seed", range(5))
def test_whole_weights_are_copies(seed):
    rng = np.random.default_rng(seed)
    X = np.c_[rng.normal(size=150), rng.integers(0, 6, 150)]
    weights, y = rng.integers(0, 4, 150), rng.normal(X.sum(axis=1))
    for target in (y, y > 2):
        weighted = OptimalBinner().fit(X, target, weights)
        copied = OptimalBinner().fit(X.repeat(weights, 0), target.repeat(weights))
        assert weighted.n_bins_[1] > 1
        for edges, expected in zip(weighted.bin_edges_, copied.bin_edges_, strict=True):
            assert_array_equal(edges, expected)


def claims(rng, is_risky):
    n = len(is_risky)
    return (rng.random(n) < 0.05 + 0.1 * is_risky) * rng.gamma(1, 2000, n)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("decimals", [0, 9])
def test_claims_that_are_mostly_zero(decimals, seed):
    rng = np.random.default_rng(seed)
    X = rng.uniform(0, 10, (10_000, 2)).round(decimals)
    binner = OptimalBinner().fit(X, claims(rng, X[:, 0] < 3.5))
    assert binner.n_bins_.tolist() == [2, 1]
    assert_allclose(binner.bin_edges_[0][1], 3.5, atol=0.5)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("risk_at_zero", [0, 0.05])
def test_a_column_that_is_mostly_zero(risk_at_zero, seed):
    rng = np.random.default_rng(seed)
    x = rng.random(2000) * (rng.random(2000) < 0.4)
    y = rng.random(2000) < np.select([x == 0, x < 0.5], [risk_at_zero, 0.25], 0.7)
    edges = OptimalBinner().fit(x[:, None], y).bin_edges_[0]
    assert_allclose(edges, [0, 0, 0.5, 1], atol=0.06)


def test_a_noisy_range_gets_no_bins_of_its_own():
    rng = np.random.default_rng(0)
    x, sizes = rng.random(2000), []
    for _ in range(30):
        y = rng.normal(x > 0.4, 1 + 3 * (x > 0.9))
        sizes.extend(OptimalBinner().fit(x[:, None], y).n_bins_)
    assert sizes.count(2) >= 28


@pytest.mark.parametrize("unit", [1e-200, 1e15])
def test_weights_in_extreme_units(unit):
    rng = np.random.default_rng(0)
    X, weights = rng.random((300, 1)), rng.uniform(1, 2, 300)
    y = rng.random(300) < 0.1 + 0.8 * (X[:, 0] > 0.5)
    edges = OptimalBinner().fit(X, y, unit * weights).bin_edges_[0]
    assert_allclose(edges, [0, 0.5, 1], atol=0.03)


def test_a_table_of_counts():
    ages = np.arange(20, 60).repeat(2)[:, None]
    claims = np.tile([0, 1], 40)
    counts = np.where(claims, np.where(ages[:, 0] < 25, 30, 10), 200)
    binner = OptimalBinner().fit(ages, claims, counts)
    assert binner.bin_edges_[0].tolist() == [20, 24.5, 59]


def test_missing_values_and_encodings():
    X = pd.DataFrame(
        {"a": [0, 1, 10, 11, None], "b": [5.0, 5, 7, 7, 9], "c": np.nan}, list("vwxyz")
    ).astype({"a": "Int64"})
    binner = OptimalBinner([2, 9, 2], strategy="kmeans").fit(X)
    assert binner.n_bins_.tolist() == [2, 3, 1]
    new = pd.DataFrame(
        {"a": [-99, 5.5, np.nan], "b": [99, np.nan, 5], "c": [1, 1, None]}
    )
    assert binner.transform(new).tolist() == [[0, 2, 0], [1, 3, 0], [2, 0, 1]]
    middles = [[2.75, 8.5], [8.25, np.nan], [np.nan, 5.5]]
    assert_array_equal(binner.inverse_transform(binner.transform(new))[:, :2], middles)
    ones = binner.set_params(encode="onehot").transform(new)
    assert sparse.issparse(ones)
    assert_array_equal(binner.inverse_transform(ones)[:, :2], middles)
    frame = binner.set_output(transform="pandas").transform(new)
    assert_array_equal(frame, ones.toarray())
    assert [frame.columns[row == 1].tolist() for row in frame.to_numpy()] == [
        ["a_0", "b_2", "c_0"],
        ["a_1", "c_0"],
        ["a_missing", "b_0", "c_missing"],
    ]
    assert pickle.loads(pickle.dumps(binner)).transform(new).equals(frame)


def test_extreme_values_keep_their_bins():
    largest = np.finfo(float).max
    x = np.array([-largest, 1, np.nextafter(1, 2), largest])[:, None]
    codes = OptimalBinner(4, strategy="kmeans").fit_transform(x)
    assert codes.ravel().tolist() == [0, 1, 2, 3]


def test_settings_for_each_column_and_a_share_as_least_size():
    x = np.arange(100.0)
    binner = OptimalBinner(2, monotonic=["increasing", "decreasing"], min_bin_size=0.07)
    binner.fit(np.c_[x, x], x > 97)
    assert [each.tolist() for each in binner.bin_edges_] == [[0, 92.5, 99], [0, 99]]


def test_grid_search_tunes_the_number_of_bins():
    rng = np.random.default_rng(0)
    X = rng.uniform(-2, 2, (600, 1))
    y = rng.random(600) < np.where(np.abs(X[:, 0]) < 1, 0.85, 0.15)
    pipeline = make_pipeline(OptimalBinner(encode="onehot"), LogisticRegression())
    grid = {"optimalbinner__n_bins": [1, 2, 3, 30]}
    search = GridSearchCV(pipeline, grid, scoring="neg_log_loss", cv=KFold(3))
    assert search.fit(X, y).best_params_ == {"optimalbinner__n_bins": 3}


@pytest.mark.parametrize(
    ("params", "y", "message"),
    [
        ({}, None, "kmeans"),
        ({}, list("abc"), "3 classes"),
        ({}, [0, np.nan, 1], "row 1"),
        ({}, [0, np.inf, 1], "infinity"),
        ({"n_bins": [2, 2]}, [0, 1, 2], "each of the 1"),
        ({"n_bins": [0]}, [0, 1, 2], "positive integer"),
        ({"monotonic": {"x0": "increasing"}}, [0, 1, 2], "no dict"),
        ({"monotonic": ["up"]}, [0, 1, 2], "increasing"),
        ({"monotonic": "auto", "strategy": "kmeans"}, None, "ignores"),
    ],
)
def test_refusals(params, y, message):
    with pytest.raises(ValueError, match=message):
        OptimalBinner(**params).fit([[0], [1], [2]], y)
