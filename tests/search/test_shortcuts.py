"""Each shortcut of the search against the search without it."""

import numpy as np
import oracles
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_changepoint import DPSegmenter, MarginalLikelihoodSegmenter
from sklearn_changepoint._data.reading import read_signal
from sklearn_changepoint._kernels import search as kernel
from sklearn_changepoint._kernels.search.driver import explore_path, quick_optimum
from sklearn_changepoint._search import knot_bounds, posterior, screened, sums
from sklearn_changepoint._search.blocks import BlockSearch
from sklearn_changepoint._search.halves import solve_in_halves
from sklearn_changepoint._search.search import Search
from sklearn_changepoint.costs import BrokenLine, Mean
from sklearn_changepoint.costs._names import COSTS

SEEDS, SHAPES = st.integers(0, 2**32), st.sampled_from(oracles.SHAPES[:-1])


def spiky(rng, n, shape, gaps):
    """Short segments and heavy tails are what a screen could miss."""
    X = oracles.random_signal(rng, n, 1, shape, gaps)
    for start in rng.integers(0, n, n // 60):
        X[start : start + rng.integers(1, 15)] += rng.standard_t(2)
    return X


@settings(max_examples=100)
@given(SEEDS, SHAPES, st.floats(3, 40), st.sampled_from([1, 1, 1, 3]))
def test_screened_equals_unpruned(
    instruction_set, monkeypatch, seed, shape, penalty, length
):
    monkeypatch.setattr(sums, "FEWEST_SCREENED", 0)
    monkeypatch.setattr(screened, "ROWS_PER_TASK", 400)
    rng, n = np.random.default_rng(seed), 700
    inputs = {"sample_weight": rng.lognormal(size=n)} if seed % 3 == 0 else {}
    inputs |= {"positions": np.arange(n) * 9 // 10} if seed % 5 == 0 else {}
    signal = read_signal(spiky(rng, n, shape, seed % 2), **inputs)
    search = Mean()._bind(signal, length).search(np.ones(1))
    plain = Search(search.cost, signal, length, search.tolerance, None)
    assert isinstance(search, screened.ScreenedSearch)
    for find in (lambda s: [s.solve(penalty)], lambda s: s.path(2 + seed % 12)):
        found, best = (
            [(o.n_segments, o.cost) for o in find(s)] for s in (search, plain)
        )
        assert_allclose(
            *(np.dot(each, [penalty, 1]) for each in (found, best)), atol=1e-6
        )


def test_screen_leaves_few_rows_of_noise():
    y = np.random.default_rng(0).normal(size=50_000)
    search = Mean()._bind(read_signal(y)).search()
    assert search.solve(30.0).n_segments == 1
    assert len(search.survivors.rows) < 0.06 * len(y)


@given(SEEDS, SHAPES, st.sampled_from([1, 2, 30, 900, 40_000]), st.floats(3, 40))
def test_quick_optimum_is_the_optimum(instruction_set, seed, shape, n, penalty):
    X = spiky(np.random.default_rng(seed), n, shape, n > 2 and seed % 2)
    search = Mean()._bind(read_signal(X)).search(np.ones(1))
    if (found := quick_optimum(kernel.engine, X[:, 0].copy(), 1.0, penalty)) is None:
        assert n == 40_000
        return
    best = search.partition(penalty)[0][search.n_rows] - penalty - search.whole_cost()
    assert_allclose(found[1] + penalty * len(found[0]), best, 1e-9, 1e-5)
    rss = [
        Mean()._bind(search.signal).describe(search.signal.first_rows(rows)).cost
        for rows in (found[0], found[0][:0])
    ]
    assert_allclose(rss[0] - rss[1], found[1], 1e-9, 1e-5)


@pytest.mark.parametrize("cost", ["mean", "meanvar", "trend", "poisson", "covariance"])
@settings(max_examples=60)
@given(
    SEEDS, st.sampled_from(oracles.SHAPES[:-1]), st.sampled_from([0.5, 2, 6, 20, 200])
)
def test_two_halves_give_the_answer_of_one_sweep(cost, seed, shape, penalty):
    rng = np.random.default_rng(seed)
    n, length = rng.integers(60, 600), [None, None, 9][seed % 3]
    X = np.abs(oracles.random_signal(rng, n, 1 + seed % 2, shape, seed % 5 == 0))
    inputs = {"positions": np.arange(n) * 9 // 10} if seed % 7 == 0 else {}
    search = COSTS[cost]()._bind(read_signal(X, **inputs), length).search()
    found, total = solve_in_halves(search, penalty, lambda rows: None)
    best = Search.solve(search, penalty)
    assert_array_equal(search.signal.first_rows(found), best.changepoints)
    assert_allclose(total, best.cost + penalty * best.n_segments, 1e-9, 1e-6)


@pytest.mark.parametrize(
    ("cost", "p"), [("mean", 1), ("mean", 3), ("mean", 130), ("trend", 1)]
)
def test_threads_give_the_same_fit(cost, p):
    n, penalty = (250_000, 60) if p < 100 else (12_000, 500)
    X = oracles.random_signal(np.random.default_rng(0), n, p, "steps")
    one, two = (
        DPSegmenter(cost=cost, penalty=penalty, n_jobs=k).fit(X) for k in (1, 2)
    )
    assert one.n_segments_ > 1
    assert_array_equal(one.changepoints_, two.changepoints_)
    assert_array_equal(one.segment_means_, two.segment_means_)
    rss = sum(
        X[a:b].var(0).sum() * (b - a)
        for a, b in oracles.segments(one.changepoints_, len(X))
    )
    assert one.cost_ == two.cost_ <= rss * (1 + 1e-12)
    assert cost != "mean" or np.isclose(one.cost_, rss, rtol=1e-12)


@pytest.mark.parametrize("cost", ["meanvar", "trend", "poisson", "ar"])
@settings(max_examples=12)
@given(SEEDS, SHAPES, st.sampled_from([None, 5, 45]))
def test_costs_kept_along_a_path_give_each_optimum(
    instruction_set, cost, seed, shape, length
):
    rng = np.random.default_rng(seed)
    tables = (oracles.random_signal(rng, n, 1, shape, seed % 2) for n in (333, 120))
    costs = [COSTS[cost]()._bind(read_signal(np.abs(X)), length) for X in tables]
    searches = [each.search() for each in costs]
    blocks = BlockSearch([each.searched for each in costs], searches)
    path = explore_path(blocks.solver, 1.0, 1e4, 10, 0.0)
    for size, total, penalty in zip(np.diff(path[1]), *path[2:], strict=True):
        best = [(s.penalised(penalty), s.unit**2) for s in searches]
        assert_allclose(
            total + penalty * size,
            sum(o.cost * unit + penalty * len(o.changepoints) for o, unit in best),
            rtol=1e-8,
            atol=1e-5,
        )


@given(SEEDS, SHAPES, st.sampled_from([0.1, 1, 4, 12]))
def test_bounded_broken_line_equals_unbounded(monkeypatch, seed, shape, penalty):
    monkeypatch.setattr(knot_bounds, "SHORT", 0)
    rng = np.random.default_rng(seed)
    X = oracles.random_signal(rng, 120, 1, shape, seed % 2)
    X[:, 0] += np.interp(np.arange(120), np.linspace(0, 119, 9), rng.normal(0, 6, 9))
    inputs = {"positions": np.cumsum(rng.integers(0, 4, 120))} if seed % 3 else {}
    search = BrokenLine()._bind(read_signal(X, **inputs)).search(np.ones(1))
    found = knot_bounds.bounded_knots(search, penalty, lambda rows: None)[0]
    best = search.knots(1).layer(penalty, None, None, lambda rows: None)[0]
    assert_allclose(found[-1], best[-1], 1e-8, 1e-6)


@pytest.mark.parametrize("n_segments", [None, 3])
@pytest.mark.parametrize("shape", ["steps", "noise", "ties", "walk"])
def test_merged_probabilities_are_near_the_exact(
    instruction_set, monkeypatch, shape, n_segments
):
    X = oracles.random_signal(np.random.default_rng(0), 2500, 1, shape)
    model = MarginalLikelihoodSegmenter(n_segments).fit(X)
    exact = model.changepoint_probabilities(X)
    monkeypatch.setattr(posterior, "MOST_EXACT", 0)
    assert_allclose(model.changepoint_probabilities(X), exact, rtol=0, atol=1e-3)
