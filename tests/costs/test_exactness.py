"""Each further cost against its definition, and its search against an unpruned one."""

import numpy as np
import oracles
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.special import xlogy
from scipy.stats import rankdata
from sklearn.metrics.pairwise import pairwise_kernels

from sklearn_changepoint import DPSegmenter, cost_matrix
from sklearn_changepoint.costs import (
    L1,
    Autoregressive,
    Binomial,
    Biweight,
    BrokenLine,
    Circular,
    Covariance,
    Gamma,
    Huber,
    Kernel,
    Rank,
)

generators = st.integers(0, 2**32).map(np.random.default_rng)
shapes = st.sampled_from(oracles.SHAPES)


def robust(loss, corners):
    def cost(rows, w):
        total = 0.0
        for y in rows.T:
            y, own = y[~np.isnan(y)], w[~np.isnan(y)]
            # Between corners the loss is a parabola, whose vertex three points give.
            edges = np.unique(np.add.outer(y, corners))
            a, b = edges[:-1], edges[1:]
            f = [loss(y - x[:, None]) @ own for x in (a, (a + b) / 2, b)]
            bend = np.maximum(f[0] - 2 * f[1] + f[2], 1e-30)
            vertices = np.clip((a + b) / 2 - (b - a) * (f[2] - f[0]) / 4 / bend, a, b)
            levels = np.r_[edges, vertices, 0]
            total += (loss(y - levels[:, None]) @ own).min()
        return total

    return cost


def by_column(formula):
    def cost(rows, w):
        parts = [(y[~np.isnan(y)], w[~np.isnan(y)]) for y in rows.T]
        return sum(
            formula(y, own, np.average(y, weights=own)) for y, own in parts if len(y)
        )

    return cost


def scatter(gram, w):
    return w @ np.diag(gram) - w @ gram @ w / w.sum()


def any_value(X):
    return X


# The cost, a map into its domain, and its definition.
DEFINED = {
    "biweight": (
        Biweight(1.5),
        any_value,
        robust(lambda r: np.minimum(r**2, 2.25), [-1.5, 1.5]),
    ),
    "huber": (
        Huber(0.7),
        any_value,
        robust(
            lambda r: np.where(abs(r) < 0.7, r**2, 1.4 * abs(r) - 0.49), [-0.7, 0.7]
        ),
    ),
    "l1": (L1(), any_value, robust(np.abs, [0])),
    "gamma": (
        Gamma(2.5),
        lambda X: np.exp(np.clip(X, -9, 9)),
        by_column(lambda y, w, mean: 5 * w.sum() * np.log(mean / 2.5)),
    ),
    "binomial": (
        Binomial(),
        lambda X: np.clip(np.round(X + 1) / 2, 0, 1),
        by_column(lambda y, w, p: -2 * w @ (xlogy(y, p) + xlogy(1 - y, 1 - p))),
    ),
    "circular": (
        Circular(5),
        any_value,
        by_column(lambda y, w, _: scatter(np.cos((y[:, None] - y) * 2 * np.pi / 5), w)),
    ),
    **{
        name: (
            Kernel(name, 0.3, None),
            lambda X: np.clip(np.nan_to_num(X), -30, 30),
            lambda rows, w, name=name: scatter(
                pairwise_kernels(rows, metric=name, filter_params=True, gamma=0.3), w
            ),
        )
        for name in ("rbf", "laplacian", "cosine", "linear")
    },
}


@pytest.mark.parametrize("name", DEFINED)
@settings(max_examples=10)
@given(generators, shapes, st.integers(1, 2), st.booleans())
def test_cost_follows_its_definition(name, rng, shape, p, gaps):
    cost, into_domain, definition = DEFINED[name]
    X = into_domain(oracles.random_signal(rng, 11, p, shape, gaps))
    weights = rng.choice([0.3, 1, 2.5], 11) if gaps else np.ones(11)
    matrix = cost_matrix(X, cost, sample_weight=weights if gaps else None)
    for i, j in zip(*np.nonzero(np.isfinite(matrix)), strict=True):
        assert_allclose(matrix[i, j], definition(X[i:j], weights[i:j]), 1e-7, 1e-6)


@settings(max_examples=10)
@given(generators, st.sampled_from(["steps", "walk", "huge"]))
def test_joint_costs_follow_their_definitions(rng, shape):
    X, w = oracles.random_signal(rng, 24, 2, shape), rng.uniform(0.5, 2, 24)
    matrices = {
        name: cost_matrix(X, cost, sample_weight=w, min_segment_length=5)
        for name, cost in {
            "cov": Covariance(),
            "ar": Autoregressive(2),
            "rank": Rank(),
        }.items()
    }
    ranks = rankdata(X, axis=0) - 12.5
    gram = ranks @ np.linalg.inv(ranks.T @ ranks / 24) @ ranks.T
    for i, j in zip(*np.triu_indices(25, 7), strict=True):
        root = np.sqrt(w[i:j, None] / w[i:j].sum())
        centred = (X[i:j] - np.average(X[i:j], 0, w[i:j])) * root
        determinant = 2 * np.log(np.linalg.svd(centred)[1]).sum()
        assert_allclose(matrices["cov"][i, j], w[i:j].sum() * determinant, 1e-6, 1e-4)
        assert_allclose(matrices["rank"][i, j], scatter(gram[i:j, i:j], w[i:j]))
        t = np.arange(max(i, 2), j)
        rss = sum(
            oracles.segment_cost(
                "regression", y[t, None], w[t], np.c_[y[t - 1], y[t - 2]]
            )
            for y in X.T
        )
        assert_allclose(matrices["ar"][i, j], rss, 1e-6, 1e-5)


SEARCHED = {name: DEFINED[name][:2] for name in list(DEFINED)[:7]} | {
    "rank": (Rank(), any_value),
    "covariance": (Covariance(), any_value),
    "ar": (Autoregressive(2), any_value),
}


@pytest.mark.parametrize("name", SEARCHED)
@settings(max_examples=20)
@given(
    generators,
    shapes,
    st.booleans(),
    st.sampled_from([None, None, 2, 5, 14]),
    st.sampled_from([0.0, 0.5, 3.0, 12.0, 60.0]),
)
@pytest.mark.filterwarnings("ignore:.*uses only rows")
def test_pruned_equals_unpruned(name, rng, shape, patchy, length, penalty):
    cost, into_domain = SEARCHED[name]
    is_robust = name in ("biweight", "huber", "l1")
    n, p = (150, 1) if is_robust else (400, rng.integers(1, 4))
    X, inputs = into_domain(oracles.random_signal(rng, n, p, shape, patchy)), {}
    if patchy:
        inputs["sample_weight"] = np.r_[1.0, rng.choice([0, 0.3, 1, 1, 1, 2.5], n - 1)]
        inputs["positions"] = np.cumsum(rng.random(n) < 0.9)
    matrix = cost_matrix(X, cost, min_segment_length=length, **inputs)
    if patchy:
        matrix[:, 1 + np.flatnonzero(np.diff(inputs["positions"]) == 0)] = np.inf
    model, close = DPSegmenter(cost=cost, min_segment_length=length), (1e-8, 1e-4)
    optima = oracles.path_optima(matrix, 5)
    assert_allclose(model.segmentation_path(X, 5, **inputs).costs, optima, *close)
    model.set_params(penalty=penalty).fit(X, **inputs)
    total = model.cost_ + penalty * len(model.changepoints_)
    assert_allclose(total, oracles.penalised_optimum(matrix, penalty), *close)


@pytest.mark.parametrize("cost", [Biweight(2.0), Huber(1.0), L1()])
@pytest.mark.parametrize("length", [1, 3])
def test_robust_search_with_many_chunks(cost, length):
    y = oracles.random_signal(np.random.default_rng(2), 520, 1, "steps")
    matrix = cost_matrix(y, cost, min_segment_length=length)
    optima, model = (
        oracles.path_optima(matrix, 30),
        DPSegmenter(cost=cost, min_segment_length=length),
    )
    assert_allclose(model.segmentation_path(y, 30).costs, optima)
    for k in (3, 12, 29):
        assert_allclose(model.set_params(n_segments=k).fit(y).cost_, optima[k - 1])


@settings(max_examples=150)
@given(
    generators,
    shapes,
    st.sampled_from([Biweight(0.6), Biweight(1.5), Biweight(3), Huber(0.4), Huber(2)]),
    st.floats(0.5, 40),
    st.booleans(),
)
def test_looking_ahead_loses_no_start(rng, shape, cost, penalty, patchy):
    y, inputs = oracles.random_signal(rng, 400, 1, shape, patchy), {}
    y += (rng.random(y.shape) < rng.choice([0, 0.1])) * rng.normal(0, 4, y.shape)
    if patchy:
        inputs["sample_weight"] = rng.choice([0.1, 1, 1, 1, 5], 400)
        inputs["positions"] = np.cumsum(rng.random(400) < 0.9)
    model = DPSegmenter(cost=cost, penalty=penalty).fit(y, **inputs)
    size = min(model.n_segments_ + 8, 290)
    costs = model.segmentation_path(y, size, **inputs).costs  # which never looks ahead
    total = model.cost_ + penalty * len(model.changepoints_)
    assert total <= np.min(costs + penalty * np.arange(size)) + 1e-4


def broken_line_rss(x, y, w, changepoints):
    hinges = np.maximum(x[:, None] - x[np.array(changepoints, dtype=int) - 1], 0)
    design = np.column_stack([x**0, x, hinges]) * np.sqrt(w)[:, None]
    target = (y - y[0]) * np.sqrt(w)
    return np.sum((target - design @ np.linalg.lstsq(design, target, None)[0]) ** 2)


@settings(max_examples=40)
@given(
    generators, shapes, st.sampled_from([1, 1, 2, 3]), st.booleans(), st.floats(0, 6)
)
def test_broken_line_equals_enumeration(rng, shape, length, uneven, penalty):
    y = oracles.random_signal(rng, 11, 1, shape)[:, 0]
    x = np.cumsum(rng.integers(0, 5, 11)) * 1.0 if uneven else np.arange(11.0)
    inputs = {"positions": x, "sample_weight": rng.choice([0.3, 1, 2], 11) ** uneven}
    optima = {}
    for rows in oracles.all_segmentations(11):
        is_apart = all(x[0] < x[row - 1] < x[row] for row in rows)
        if is_apart and np.diff([0, *rows, 11]).min() >= length:
            rss = broken_line_rss(x, y, inputs["sample_weight"], rows)
            optima[len(rows)] = min(rss, optima.get(len(rows), np.inf))
    expected = np.array([optima[k] for k in range(len(optima))])
    model, close = (
        DPSegmenter(cost="broken_line", min_segment_length=length),
        (1e-7, 1e-5),
    )
    assert_allclose(
        model.segmentation_path(y, len(optima), **inputs).costs, expected, *close
    )
    model.set_params(penalty=penalty).fit(y, **inputs)
    best = np.min(expected + penalty * np.arange(len(expected)))
    assert_allclose(model.cost_ + penalty * len(model.changepoints_), best, *close)


@settings(max_examples=10)
@given(generators, shapes, st.floats(0.5, 15))
def test_broken_line_pruning_loses_nothing(rng, shape, penalty):
    y = oracles.random_signal(rng, 60, 1, shape)
    search = BrokenLine().fit(y)._fitted.search(np.ones(1))
    best, unpruned = search.solve(penalty), search.knots(1)
    costs = [
        unpruned.layer(None, None, None, id)[0][-1]
        for _ in range(min(best.n_segments + 6, 59))
    ]
    assert_allclose([each.cost for each in search.path(len(costs))], costs, 1e-9, 1e-5)
    totals = costs + penalty * np.arange(1, len(costs) + 1)
    assert_allclose(best.cost + penalty * best.n_segments, totals.min(), 1e-9, 1e-5)
