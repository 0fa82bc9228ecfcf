"""The knots of a broken line, on rows and between them."""

from itertools import combinations, product

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_changepoint import DPSegmenter
from sklearn_changepoint._search import knot_routes
from sklearn_changepoint.compose import BlockwiseSegmenter
from sklearn_changepoint.costs import BrokenLine
from sklearn_changepoint.inference import changepoint_table
from sklearn_changepoint.plotting import SegmentationDisplay

FREE = BrokenLine(knots="free")
X = np.arange(0, 101, 10)


def hinge_cost(x, y, w, knots):
    design = np.c_[np.ones(len(x)), x, np.maximum(x[:, None] - knots, 0)]
    seen, root = ~np.isnan(y), np.sqrt(w)
    design, y = (design * root[:, None])[seen], (y * root)[seen]
    return np.sum((y - design @ np.linalg.lstsq(design, y, rcond=None)[0]) ** 2)


@pytest.mark.parametrize("knot", [45, 42, 48.5, 50])
@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("n_segments", [2, None])
def test_free_knot_lies_between_rows(knot, order, n_segments):
    x, y = X[::order], np.minimum(X, knot)[::order]
    model = DPSegmenter(n_segments, cost=FREE).fit(y, positions=x)
    assert_allclose(model.knots_, [knot], atol=1e-5)
    assert_allclose(model.transform(y, positions=x), y, atol=1e-5)
    assert_array_equal(model.predict(y, positions=x), model.labels_)


@given(st.integers(0, 2**32), st.integers(2, 5), st.sampled_from([1, 3]))
def test_free_knots_cost_no_more(seed, n_segments, least):
    rng = np.random.default_rng(seed)
    x, w = np.sort(rng.uniform(0, 10, 24)).round(1), rng.uniform(0.5, 2, 24)
    y = rng.normal(np.sin(x), 0.2)
    y[rng.integers(24, size=2)] = np.nan
    on_rows, free = (
        DPSegmenter(n_segments, cost=cost, min_segment_length=least).fit(
            y, positions=x, sample_weight=w
        )
        for cost in ("broken_line", FREE)
    )
    assert free.cost_ <= on_rows.cost_ * (1 + 1e-12)
    assert free.n_segments_ == n_segments
    assert free.to_frame()["n_observed"].min() >= least
    for model in (on_rows, free):
        assert_allclose(model.cost_, hinge_cost(x, y, w, model.knots_), rtol=1e-6)
    if n_segments == 2 and least == 1:
        seen = np.unique(x[~np.isnan(y)])
        grid = np.linspace(seen[0], seen[-1], 200)
        assert free.cost_ <= min(hinge_cost(x, y, w, [k]) for k in grid) + 1e-7


def test_knots_have_the_type_of_the_positions():
    y = pd.Series(
        np.minimum(X, 45), pd.date_range("2020", periods=11, tz="Europe/Paris")
    )
    assert DPSegmenter(2, cost=FREE).fit(y).knots_[0] == y.index[4] + pd.Timedelta(
        hours=12
    )
    assert DPSegmenter(2, cost="broken_line").fit(y).knots_[0] in y.index
    assert (
        DPSegmenter(2, cost="broken_line")
        .fit(y.to_numpy(), positions=X)
        .knots_.dtype.kind
        == "i"
    )
    assert not hasattr(DPSegmenter(2).fit(y), "knots_")


def test_free_knots_in_blocks_tables_and_plots():
    y = np.minimum(X, 45) + np.random.default_rng(0).normal(0, 0.01, 11)
    model = DPSegmenter(2, cost=FREE).fit(y, positions=X)
    assert changepoint_table(model, y)["changepoint"].tolist() == [5]
    assert SegmentationDisplay.from_estimator(model, y).changepoints[0].tolist() == [5]
    blockwise = BlockwiseSegmenter(model).fit(
        np.r_[y, y], blocks=np.repeat([1, 2], 11), positions=np.r_[X, X]
    )
    assert_allclose(blockwise.knots_, [45, 45], atol=0.05)


def least_free_cost(x, y, w, n_knots):
    """Try every knot on every point and in every gap, as Hudson (1966) does."""
    points, root, least = np.unique(x), np.sqrt(w), np.inf
    for rows in combinations(range(1, len(points) - 1), n_knots):
        for is_between in map(np.array, product([False, True], repeat=n_knots)):
            low = points[list(rows)]
            high = points[np.add(rows, 1)][is_between]
            design = np.c_[x**0, x, np.maximum(x[:, None] - np.r_[low, high], 0)]
            bends = np.linalg.lstsq(design * root[:, None], y * root, None)[0][2:]
            # Two bends of one sign at the ends of a gap are one bend within it.
            at_low, at_high = bends[:n_knots][is_between], bends[n_knots:]
            if np.all(at_low * at_high > 0):
                knots = low.copy()
                knots[is_between] += (high - low[is_between]) / (1 + at_low / at_high)
                least = min(least, hinge_cost(x, y, w, knots))
    return least


@settings(max_examples=15)
@given(st.integers(0, 2**32), st.integers(2, 4), st.sampled_from([0.01, 1]))
def test_free_knots_equal_enumeration(seed, n_segments, noise):
    rng = np.random.default_rng(seed)
    x, w = np.sort(rng.uniform(0, 10, 10)).round(1), rng.uniform(0.5, 2, 10)
    y = rng.normal(3 * np.sin(x), noise)
    model = DPSegmenter(n_segments, cost=FREE).fit(y, positions=x, sample_weight=w)
    assert_allclose(model.cost_, least_free_cost(x, y, w, n_segments - 1), 1e-7, 1e-12)


def test_free_knot_stays_on_a_row_if_it_gains_nothing():
    assert DPSegmenter(2, cost=FREE).fit([0, 1, 2, 3, 4, 5, 9]).knots_.tolist() == [5]


def test_free_knot_needs_two_positions_before_it():
    model = DPSegmenter(2, cost=FREE, min_segment_length=2)
    with pytest.raises(ValueError, match=r"two distinct positions\. Ask for at most 1"):
        model.fit([0, 0, 1, 1], positions=[2, 2, 6, 6])


@pytest.mark.parametrize("seed", range(3))
def test_columns_share_free_knots(seed):
    rng = np.random.default_rng(seed)
    hinges = np.maximum(X[:, None] - [0, 33, 68], 0)
    Y = rng.normal(hinges @ rng.normal(size=(3, 3)), 0.3)
    Y[4, 1] = np.nan
    model = DPSegmenter(3, cost=FREE).fit(Y, positions=X)
    costs = [
        sum(hinge_cost(X, y, X**0, model.knots_ + step) for y in Y.T)
        for step in product([0, -1e-3, 1e-3], repeat=2)
    ]
    assert_allclose(model.cost_, [costs[0], min(costs)], 1e-9)
    assert_allclose(model.knots_, [33, 68], atol=1)


def bent(rng, n, n_segments):
    knots = np.r_[0, np.sort(rng.uniform(0, n, n_segments - 1)), n]
    return rng.normal(np.interp(np.arange(n), knots, rng.normal(0, 4, len(knots))))


@settings(max_examples=20)
@given(st.integers(0, 2**32), st.integers(2, 7), st.sampled_from([1, 1, 4, 9]))
def test_bounded_search_by_size_equals_the_path(seed, n_segments, least):
    rng = np.random.default_rng(seed)
    y = bent(rng, 90, rng.integers(1, 7))
    y[rng.integers(90, size=3)] = np.nan
    inputs = {
        "positions": np.cumsum(rng.integers(0, 4, 90)),
        "sample_weight": rng.uniform(0.3, 3, 90),
    }
    model = DPSegmenter(n_segments, cost="broken_line", min_segment_length=least)
    path = model.segmentation_path(y, n_segments, **inputs)
    assert_allclose(model.fit(y, **inputs).cost_, path.costs[-1], 1e-9)


@pytest.mark.parametrize("seed", range(3))
def test_long_automatic_fit_reaches_the_optimum(seed):
    y = bent(np.random.default_rng(seed), 2050, 10)
    model = DPSegmenter(cost="broken_line", outliers="keep").fit(y)
    assert model.cost_params_ == {"is_quick": True}
    exact = DPSegmenter(
        cost="broken_line", penalty=model.penalty_ * model.scale_[0] ** 2
    )
    assert_array_equal(model.changepoints_, exact.fit(y).changepoints_)
    assert_array_equal(model.predict(y), model.labels_)


def test_long_automatic_fit_finds_a_short_peak():
    knots = [0, 9000, 9020, 9040, 15000, 20000]
    line = np.interp(np.arange(20000), knots, [0, 0, 12, 0, 0, 5])
    y = np.random.default_rng(0).normal(line)
    model = DPSegmenter(cost="broken_line", outliers="keep").fit(y)
    assert np.all(np.abs(model.knots_ - knots[1:-1]) <= [3, 3, 3, 100])


@pytest.mark.parametrize("seed", range(3))
def test_free_knots_without_the_exact_search(monkeypatch, seed):
    y, model = bent(np.random.default_rng(seed), 400, 4), DPSegmenter(3, cost=FREE)
    best = model.fit(y).cost_
    monkeypatch.setattr(knot_routes, "MOST_OPEN", 0)
    assert_allclose(model.fit(y).cost_, best, 1e-7)


def test_path_of_free_knots():
    y = np.interp(X, [0, 24, 67, 100], [0, 9, 1, 4])
    path = DPSegmenter(cost=FREE).segmentation_path(y, 3, positions=X)
    fits = [DPSegmenter(k, cost=FREE).fit(y, positions=X).cost_ for k in (1, 2, 3)]
    assert_allclose(path.costs, fits, atol=1e-12)


DAYS = np.arange(280)
LINE = np.interp(DAYS, [0, 100, 190, 279], [0, 12, 2, 9])
WEEK = np.where(DAYS % 7 > 4, -4.0, 0.0)


@pytest.mark.parametrize("seed", range(3))
def test_broken_line_finds_a_season(seed):
    y = np.random.default_rng(seed).normal(LINE + WEEK)
    model = DPSegmenter(cost="broken_line").fit(y)
    assert model.periods_ == [7]
    assert_allclose(model.knots_, [100, 190], atol=6)


@pytest.mark.parametrize("seed", range(3))
def test_broken_line_takes_covariates(seed):
    rng = np.random.default_rng(seed)
    Z = rng.normal(np.c_[0 * DAYS, 3 * np.sin(DAYS / 40)])
    y = rng.normal(LINE + Z @ [2, -3])
    y[rng.integers(280, size=5)] = np.nan
    model = DPSegmenter(cost="broken_line", outliers="keep").fit(y, covariates=Z)
    assert_allclose(model.knots_, [100, 190], atol=6)
    design = np.c_[Z, DAYS**0, DAYS, np.maximum(DAYS[:, None] - model.knots_, 0)]
    coef, cost = np.linalg.lstsq(design[~np.isnan(y)], y[~np.isnan(y)], None)[:2]
    assert_allclose([*model.coef_, model.cost_], [*coef[:2], *cost], 1e-8)


@pytest.mark.parametrize("order", [1, -1])
def test_free_knots_with_a_season_and_covariates(order):
    Z = np.random.default_rng(0).normal(np.c_[0 * DAYS, np.sin(DAYS / 40)], 0.3)
    line = np.interp(DAYS, [0, 100.25, 190.5, 279], [0, 12, 2, 9])
    y = (line + WEEK + Z @ [2, -3])[::order]
    model = DPSegmenter(3, cost=FREE, period=7)
    model.fit(y, positions=DAYS[::order], covariates=Z[::order])
    assert_allclose(np.sort(model.knots_), [100.25, 190.5], atol=1e-6)
    assert_allclose(model.coef_, [2, -3], atol=1e-8)
