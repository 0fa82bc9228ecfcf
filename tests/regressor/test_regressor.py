"""``SegmentedRegressor``: its optima, its default, and its place in scikit-learn."""

import json
import pickle
from itertools import combinations, product

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import least_squares
from scipy.signal import lfilter
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.utils.estimator_checks import (
    check_dataframe_column_names_consistency,
    parametrize_with_checks,
)

from sklearn_changepoint import SegmentedRegressor
from tests.reference import record_pwlf

COSTS = ["broken_line", "trend", "mean"]
FLATS = [None, "first", "last"]
generators = st.integers(0, 2**32).map(np.random.default_rng)


def rss(design, y, w):
    design, y = design * np.sqrt(w)[:, None], y * np.sqrt(w)
    return np.sum((y - design @ np.linalg.lstsq(design, y, None)[0]) ** 2)


def zigzag(rng, n, n_segments, noise=0.5):
    """Return a feature in no order, a response with clear bends, and their places."""
    x, knots = rng.uniform(0, 10, n), np.linspace(0, 10, n_segments + 1)
    knots[1:-1] += rng.uniform(-2, 2, n_segments - 1) / n_segments
    heights = np.arange(n_segments + 1) % 2 * rng.uniform(3, 5, n_segments + 1)
    return x[:, None], rng.normal(np.interp(x, knots, heights), noise), knots[1:-1]


@pytest.mark.parametrize("name", ["plateau_left", "burgundy"])
def test_fit_and_errors_equal_those_of_segmented(reference, name):
    x, y, flat, expected = reference.bent_line(name)
    model = SegmentedRegressor(2, flat=flat).fit(x[:, None], y)
    assert_allclose(model.knots_, expected["knots"], 0, 1e-3)
    assert_allclose(model.slopes_, expected["slopes"], 1e-3, 1e-6)
    assert_allclose(model.intercepts_[0], expected["intercept"], 1e-3)
    assert_allclose(model.cost_, expected["cost"], 0, 1e-3)

    fit = model._linearised(x[:, None], y)
    n_free = len(y) - len(fit.terms)
    assert n_free == expected["residual_df"]
    covariance = np.linalg.inv(fit.jacobian.T @ fit.jacobian) * model.cost_ / n_free
    errors, terms = np.sqrt(covariance.diagonal()), np.array(fit.terms)
    assert_allclose(errors[terms == "knot"], expected["knot_se"], 1e-3)
    assert_allclose(
        errors[terms == "slope"], [*filter(None, expected["slope_se"])], 1e-3
    )


def test_cost_is_never_above_that_of_pwlf():
    costs = json.loads(record_pwlf.RECORD.read_text())["costs"]
    assert len(costs) == 200
    for seed, cost in enumerate(costs):
        x, y, n_segments = record_pwlf.problem(seed)
        model = SegmentedRegressor(n_segments).fit(x[:, None], y)
        assert np.sum((y - model.predict(x[:, None])) ** 2) <= cost * (1 + 1e-6), seed


@given(
    generators, st.sampled_from(COSTS[1:]), st.sampled_from(FLATS), st.integers(1, 3)
)
def test_jumps_equal_enumeration(rng, cost, flat, n_segments):
    x = rng.permutation(np.r_[np.arange(10.0), rng.integers(10, size=4)])
    y, w = rng.normal(3 * np.sin(x)), rng.uniform(0.5, 2, 14)
    costs = []
    for knots in combinations(np.arange(9) + 0.5, n_segments - 1):
        inside = np.eye(n_segments)[np.searchsorted(knots, x)]
        sloped = {None: inside, "first": inside[:, 1:], "last": inside[:, :-1]}[flat]
        if inside.sum(axis=0).min() >= 2:
            costs.append(
                rss(np.c_[inside, sloped * x[:, None] * (cost != "mean")], y, w)
            )
    model = SegmentedRegressor(n_segments, cost=cost, flat=flat, min_segment_length=2)
    model.fit(x[:, None], y, sample_weight=w)
    assert_allclose(model.cost_, min(costs), 1e-9)
    assert_array_equal(model.knots_ % 1, 0.5)


@settings(max_examples=12)
@given(generators, st.sampled_from(FLATS[1:]), st.integers(2, 3))
def test_plateau_is_below_any_on_a_grid(rng, flat, n_segments):
    x = rng.uniform(0, 10, 25).round(1)
    y, w = rng.normal(3 * np.sin(x / 2), 0.5), rng.uniform(0.5, 2, 25)
    side = 1 if flat == "first" else -1

    def cost(knots):
        return rss(np.c_[x**0, np.maximum(side * (x[:, None] - knots), 0)], y, w)

    model = SegmentedRegressor(n_segments, flat=flat).fit(x[:, None], y, w)
    grid = np.linspace(x.min(), x.max(), 200 if n_segments == 2 else 24)
    assert model.slopes_[::side][0] == 0
    assert_allclose(model.cost_, cost(model.knots_), 1e-8)
    assert model.cost_ <= min(map(cost, combinations(grid, n_segments - 1))) + 1e-9


@pytest.mark.parametrize("seed", range(4))
def test_other_features_are_fitted_jointly(seed):
    rng = np.random.default_rng(seed)
    X, y, knots = zigzag(rng, 80, 3, 0.2)
    # The second follows the feature closely, which slows any fit by turns.
    Z = np.c_[rng.normal(size=80), rng.normal(np.sin(X[:, 0]), 0.05)]
    y = y + Z @ [2, -3]

    def errors(knots):
        design = np.c_[Z, X**0, X, np.maximum(X - knots, 0)]
        return y - design @ np.linalg.lstsq(design, y, None)[0]

    model = SegmentedRegressor(3, feature=1).fit(np.c_[Z[:, 0], X, Z[:, 1]], y)
    assert_allclose(model.cost_, np.sum(errors(model.knots_) ** 2), 1e-9)
    for start in (knots, model.knots_):
        assert model.cost_ <= 2 * least_squares(errors, start).cost * (1 + 1e-8)
    assert_allclose(model.coef_, [2, -3], atol=0.5)


@pytest.mark.parametrize("cost", COSTS)
@pytest.mark.parametrize("flat", FLATS)
def test_weights_are_repeats_and_order_is_nothing(cost, flat):
    rng = np.random.default_rng(0)
    X, y, _ = zigzag(rng, 60, 3)
    X, w = np.c_[X.round(1), rng.normal(size=60)], rng.integers(4, size=60)
    rows = rng.permutation(np.arange(60).repeat(w))
    model, before = SegmentedRegressor(3, cost=cost, flat=flat), (X.copy(), y.copy())
    weighted = model.fit(X, y, sample_weight=w / 1000).predict(X)
    assert_allclose(model.fit(X[rows], y[rows]).predict(X), weighted, atol=1e-6)
    assert_array_equal(np.c_[X, y], np.c_[before])


@pytest.mark.parametrize("cost", COSTS)
@pytest.mark.parametrize(("origin", "unit"), [(1.7e9, 60), (0, 1e-9), (5, -1e12)])
def test_units_are_nothing(cost, origin, unit):
    rng = np.random.default_rng(0)
    X, y, _ = zigzag(rng, 60, 2)
    X = np.c_[X, rng.normal(size=60)]
    plain = SegmentedRegressor(cost=cost).fit(X, y)
    model = SegmentedRegressor(cost=cost).fit(origin + unit * X, origin + unit * y)
    assert_allclose(np.sort((model.knots_ - origin) / unit), plain.knots_, atol=1e-5)
    moved = model.predict(origin + unit * X)
    assert_allclose((moved - origin) / unit, plain.predict(X), atol=1e-5)


def test_predict_extends_the_end_segments():
    x = np.arange(20.0)[:, None]
    model = SegmentedRegressor().fit(x, np.abs(x[:, 0] - 7.25))
    assert_allclose(model.predict([[-100], [7.25], [100]]), [107.25, 0, 92.75], 0, 1e-8)
    assert_allclose(model.intercepts_, [7.25, -7.25])
    steps = SegmentedRegressor(cost="mean").fit(x, x[:, 0] > 11)
    assert steps.predict([[-100], [11.5], [11.6], [100]]).tolist() == [0, 0, 1, 1]
    assert steps.slopes_.tolist() == [0, 0]


@pytest.mark.parametrize(("n", "n_segments"), [(40, 2), (100, 3), (510, 6)])
def test_default_finds_clear_bends(n, n_segments):
    for seed in range(2):
        X, y, knots = zigzag(np.random.default_rng(seed), n, n_segments)
        assert_allclose(SegmentedRegressor().fit(X, y).knots_, knots, atol=0.8)


NOISES = {
    "gaussian": lambda rng, x: rng.normal(size=len(x)),
    "heavy": lambda rng, x: rng.standard_t(3, len(x)),
    "unequal": lambda rng, x: rng.normal(0, 1 + x / 3),
    "outlier": lambda rng, x: rng.normal(50 * (np.arange(len(x)) == 0)),
    "none": lambda rng, x: 0 * x,
}


@pytest.mark.parametrize("cost", COSTS)
def test_default_finds_no_change_in_a_line(cost):
    sizes = []
    for noise, seed in product(NOISES.values(), range(4)):
        rng = np.random.default_rng(seed)
        x = rng.uniform(0, 10, 60).round(1)
        y = 1 + 0.7 * x * (cost != "mean") + noise(rng, x)
        sizes.append(SegmentedRegressor(cost=cost).fit(x[:, None], y).n_segments_)
    assert sizes.count(1) >= 19  # of 20; about one line in a hundred bends by chance


@pytest.mark.parametrize("seed", range(3))
def test_default_finds_jumps_and_plateaus(seed):
    rng = np.random.default_rng(seed)
    x = rng.uniform(0, 10, 700)
    model = SegmentedRegressor(cost="mean").fit(
        x[:, None], rng.normal(4 * (x // 1 % 2))
    )
    assert_allclose(model.knots_, np.arange(1, 10), atol=0.1)
    model = SegmentedRegressor(cost="trend", flat="first")
    model.fit(x[:, None], rng.normal((x > 4) * (20 - 2 * x)))
    assert_allclose([*model.knots_, *model.slopes_], [4, 0, -2], atol=0.1)
    # Six doses, with the rows of each in the order of their responses.
    doses = np.repeat([0, 1, 2, 4, 8, 16], 12)
    y = np.sort(rng.normal(3 * np.minimum(doses, 5)).reshape(6, 12)).ravel()
    model = SegmentedRegressor(flat="last").fit(doses[:, None], y)
    assert_allclose(model.knots_, [5], atol=0.4)


@pytest.mark.parametrize("cost", COSTS)
@pytest.mark.parametrize("flat", FLATS)
def test_jacobian_is_the_derivative_of_the_model(cost, flat):
    rng = np.random.default_rng(0)
    X, y, _ = zigzag(rng, 50, 3)
    X = pd.DataFrame({"age": rng.normal(size=50), "dose": X[:, 0], "one": 1.0})
    w = rng.integers(3, size=50)
    model = SegmentedRegressor(3, feature="dose", cost=cost, flat=flat).fit(X, y, w)
    fit, rows = model._linearised(X, y, w), X[w > 0].sort_values("dose").index
    x, age = X.loc[rows, ["dose", "age"]].T.values

    def function(estimates):
        keys = zip(fit.terms, fit.segments, strict=True)
        named = dict(zip(keys, estimates, strict=True))
        slopes = np.array([named.get(("slope", k), 0) for k in range(3)])
        total = named["age", None] * age
        if cost == "broken_line":
            hinges = np.maximum(x[:, None] - [named["knot", 1], named["knot", 2]], 0)
            return (
                total + named["intercept", 0] + slopes[0] * x + hinges @ np.diff(slopes)
            )
        levels = [named.get(("mean", k), named.get(("intercept", k))) for k in range(3)]
        return total + np.take(levels, fit.labels) + slopes[fit.labels] * x

    assert fit.terms[-1] == "age"
    assert_array_equal(fit.weights, w[rows])
    assert_allclose(fit.residuals, y[rows] - function(fit.estimates), atol=1e-9)
    for column, step in zip(fit.jacobian.T, np.eye(len(fit.terms)) * 1e-7, strict=True):
        change = function(fit.estimates + step) - function(fit.estimates)
        assert_allclose(column, change / 1e-7, atol=1e-5)


@parametrize_with_checks([SegmentedRegressor(cost=cost) for cost in COSTS])
def test_scikit_learn(estimator, check):
    check(estimator)


def test_frames_and_pickles():
    check_dataframe_column_names_consistency(
        "SegmentedRegressor", SegmentedRegressor(1)
    )
    dose, group = np.arange(30.0), np.arange(30) % 2
    X = pd.DataFrame({"treated": group, "dose": dose, "control": 1 - group})
    y = np.minimum(dose, 12.5) + 3 * group
    model = SegmentedRegressor(feature="dose", flat="last").fit(X, y)
    assert_allclose([*model.knots_, *model.coef_], [12.5, 3, 0], atol=1e-8)
    stored = pickle.dumps(model.set_params(feature=0))
    assert b"_regressor._curve" not in stored
    assert_allclose(pickle.loads(stored).predict(X), y, atol=1e-8)


def test_grid_search_with_ordinary_folds():
    rng = np.random.default_rng(0)
    x = rng.uniform(0, 10, 90)
    y = rng.normal(np.interp(x, [0, 3, 6, 10], [0, 5, 1, 4]), 0.3)
    grid = {"n_segments": [1, 2, 3], "cost": ["broken_line", "mean"]}
    search = GridSearchCV(SegmentedRegressor(), grid, cv=KFold(3)).fit(x[:, None], y)
    assert search.best_params_ == {"n_segments": 3, "cost": "broken_line"}


@pytest.mark.parametrize("cost", COSTS)
@pytest.mark.parametrize("flat", FLATS)
def test_degenerate_data(cost, flat):
    model = SegmentedRegressor(cost=cost, flat=flat)
    assert model.fit([[3]], [2]).predict([[9]]) == 2
    assert_allclose(model.fit([[3]] * 9, np.arange(9)).predict([[9]]), 4)
    X = np.arange(12.0)[:, None]
    assert_allclose(model.fit(X, np.full(12, 0.1)).predict([[99]]), 0.1)
    assert_allclose(model.set_params(n_segments=3).fit(X, 0 * X[:, 0]).predict(X), 0)


@pytest.mark.parametrize(
    ("params", "weights", "message"),
    [
        ({"feature": 1}, None, "feature=1 is no column"),
        ({"feature": "dose"}, None, "has no names"),
        ({"n_segments": 3}, None, "3 distinct value.* at most 2"),
        ({"n_segments": 2, "min_segment_length": 4}, None, "at most 1"),
        ({"min_segment_length": 7}, None, "at least 7 row"),
        ({}, [1, 1, 1, 1, 1, -1], "not negative"),
        ({"cost": "poisson"}, None, "'cost' parameter"),
    ],
)
def test_refusals(params, weights, message):
    with pytest.raises(ValueError, match=message):
        SegmentedRegressor(**params).fit([[0], [1], [2]] * 2, np.arange(6), weights)


def test_the_noisy_end_of_a_skewed_feature_seldom_bends():
    rng, sizes = np.random.default_rng(1), []
    for _ in range(100):
        x = rng.lognormal(0, 1, 300)
        y = 2 * x + x * rng.normal(0, 0.5, 300)
        sizes.append(SegmentedRegressor().fit(x[:, None], y).n_segments_)
    assert sizes.count(1) >= 86  # 81 if the rows' leverages are ignored


@pytest.mark.parametrize("replicates", [1, 3])
@pytest.mark.parametrize("heights", [[0, 2], [0, 8, 0, 8]])
def test_correlated_noise_adds_no_bend_and_hides_none(heights, replicates):
    x = np.repeat(np.linspace(0, 1, 200), replicates)
    line = np.interp(x, np.linspace(0, 1, len(heights)), heights)
    counts = []
    for rng in map(np.random.default_rng, range(10)):
        noise = np.repeat(lfilter([0.7], [1, -0.7], rng.normal(size=200)), replicates)
        y = rng.normal(line + noise, 0.1)
        counts.append(SegmentedRegressor().fit(x[:, None], y).n_segments_)
    assert counts.count(len(heights) - 1) >= 9
