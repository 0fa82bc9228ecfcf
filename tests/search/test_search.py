"""The pruned search against the definitions, on every instruction set."""

import os
import subprocess
import sys

import numpy as np
import oracles
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_changepoint import DPSegmenter, NormalPrior, cost_matrix
from sklearn_changepoint._data.reading import read_signal
from sklearn_changepoint._kernels import search as kernel
from sklearn_changepoint._search.fixed_size import banded
from sklearn_changepoint.costs import Mean
from sklearn_changepoint.costs._marginal import marginal_cost
from sklearn_changepoint.costs._names import COSTS

RELEASED = ["mean", "meanvar", "trend", "regression", "poisson"]


@st.composite
def problems(draw, cost, n_rows):
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    n, shape = draw(n_rows), draw(st.sampled_from(oracles.SHAPES))
    if cost == "poisson" and shape == "huge":
        shape = "steps"
    X = oracles.random_signal(
        rng, n, draw(st.integers(1, 3)), shape, draw(st.booleans())
    )
    inputs = {}
    if draw(st.booleans()):
        inputs["sample_weight"] = np.r_[1.0, rng.choice([0, 0.3, 1, 1, 2.5], n - 1)]
    if cost == "trend" and draw(st.booleans()):
        inputs["positions"] = np.cumsum(rng.integers(0, 4, n))
    if cost == "regression":
        inputs["covariates"] = np.column_stack(
            [rng.normal(size=n), rng.random(n) < 0.1]
        )
    return np.abs(np.round(X)) if cost == "poisson" else X, inputs


@pytest.mark.parametrize("cost", RELEASED)
@settings(max_examples=12)
@given(data=st.data())
def test_cost_matrix_follows_the_definition(instruction_set, cost, data):
    X, inputs = data.draw(problems(cost, st.integers(3, 19)))
    matrix = cost_matrix(X, cost, min_segment_length=1, **inputs)
    signal = read_signal(X, **inputs)
    bound = COSTS[cost]()._bind(signal)
    floor = bound.floor * bound.units**2 if cost == "meanvar" else None
    design = inputs.get("covariates", inputs.get("positions", np.arange(len(X))))
    weights = inputs.get("sample_weight", np.ones(len(X)))
    expected = np.full_like(matrix, np.inf)
    for i, j in zip(*np.triu_indices(len(X) + 1, 1), strict=True):
        if not np.isnan(signal.values[i:j]).all():
            expected[i, j] = oracles.segment_cost(
                cost, X[i:j], weights[i:j], design[i:j], floor
            )
    assert_allclose(matrix, expected, rtol=1e-7, atol=1e-6)


@pytest.mark.parametrize("cost", RELEASED)
@settings(max_examples=20)
@given(data=st.data())
def test_pruned_equals_unpruned(instruction_set, cost, data):
    # 600 rows fill four levels of the tree.
    X, inputs = data.draw(problems(cost, st.integers(600, 800)))
    length = data.draw(st.sampled_from([None, 1, 2, 5, 9, 23]))
    penalty = data.draw(st.sampled_from([0.0, 0.5, 3.0, 12.0, 60.0]))
    matrix = cost_matrix(X, cost, min_segment_length=length, **inputs)
    if "positions" in inputs:  # no change parts equal positions
        matrix[:, 1 + np.flatnonzero(np.diff(inputs["positions"]) == 0)] = np.inf
    model = DPSegmenter(cost=cost, min_segment_length=length)
    close = {"rtol": 1e-8, "atol": 1e-5}

    optima = oracles.path_optima(matrix, 9)
    assert_allclose(model.segmentation_path(X, 9, **inputs).costs, optima, **close)
    assert_allclose(
        model.set_params(n_segments=7).fit(X, **inputs).cost_, optima[6], **close
    )

    model.set_params(n_segments=None, penalty=penalty).fit(X, **inputs)
    assert_allclose(
        model.cost_ + penalty * len(model.changepoints_),
        oracles.penalised_optimum(matrix, penalty),
        **close,
    )
    spans = oracles.segments(model.changepoints_, len(X))
    assert all(np.isfinite(matrix[span]) for span in spans)


@pytest.mark.parametrize("cost", ["mean", "meanvar", "poisson"])
@pytest.mark.parametrize("shape", ["steps", "noise", "ties", "walk"])
def test_long_inputs_with_and_without_pruning(cost, shape):
    X = np.abs(oracles.random_signal(np.random.default_rng(1), 9000, 1, shape))
    search = COSTS[cost]()._bind(read_signal(X), 2).search()

    def optima():
        path = [optimum.cost for optimum in search.path(5)]
        return path + [search.penalised(penalty).cost for penalty in (4, 20)]

    pruned = optima()
    search.anchor_gap = None
    assert_allclose(pruned, optima(), rtol=1e-9)


def every_prefix(search, penalty):
    """The optimum up to each row, with a penalty and for three segments."""
    layers = search._layers(np.empty((3, len(search.table())), np.intc), 1)[0]
    return np.array([search.partition(penalty)[0], layers])[:, : search.n_rows + 1]


@settings(max_examples=25)
@given(
    seed=st.integers(0, 2**32),
    n_columns=st.sampled_from([1, 2, 4, 9, 30, 139]),
    shape=st.sampled_from([*oracles.SHAPES[:-1], "faint"]),
    gaps=st.booleans(),
    weighted=st.booleans(),
    length=st.sampled_from([1, 1, 4, 30]),
    penalty=st.sampled_from([0.8, 1.2, 2.0]),
)
def test_ball_bound_keeps_every_optimum(
    instruction_set, seed, n_columns, shape, gaps, weighted, length, penalty
):
    rng = np.random.default_rng(seed)
    X = oracles.random_signal(
        rng, 1500, n_columns, shape.replace("faint", "noise"), gaps
    )
    if shape == "faint":
        X += np.repeat(rng.normal(0, 0.1, (5, n_columns)), 300, axis=0)
    weights = rng.choice([0.01, 1, 5], len(X)) if weighted else None
    search = Mean()._bind(read_signal(X, sample_weight=weights), length).search()
    pruned = every_prefix(search, penalty * (n_columns + 8))
    search.anchor_gap = None
    assert_allclose(
        pruned, every_prefix(search, penalty * (n_columns + 8)), rtol=1e-9, atol=1e-7
    )


@settings(max_examples=25)
@given(
    seed=st.integers(0, 2**32),
    n_columns=st.sampled_from([2, 10, 40]),
    shape=st.sampled_from(oracles.SHAPES[:-1]),
    per_column=st.sampled_from([5, 8, 25]),
)
def test_high_penalties_of_several_columns_keep_every_optimum(
    instruction_set, seed, n_columns, shape, per_column
):
    X = oracles.random_signal(np.random.default_rng(seed), 1500, n_columns, shape)
    search = Mean()._bind(read_signal(X)).search()
    pruned = search.partition(per_column * n_columns)[0]
    search.anchor_gap = None
    plain = search.partition(per_column * n_columns)[0]
    assert_allclose(pruned[:1501], plain[:1501], rtol=1e-9, atol=1e-7)


@settings(max_examples=12)
@given(st.integers(0, 2**32), st.integers(128, 160), st.sampled_from("CF"))
def test_wide_table_follows_the_definition(instruction_set, seed, n_columns, order):
    rng, n = np.random.default_rng(seed), 70
    X = rng.normal(rng.normal(0, 0.4, (5, n_columns)).repeat(n // 5, axis=0))
    X, penalty = np.asarray(X, order=order), rng.uniform(1, 2) * n_columns
    matrix = np.full((n + 1, n + 1), np.inf)
    for i, j in zip(*np.triu_indices(n + 1, 1), strict=True):
        matrix[i, j] = (j - i) * X[i:j].var(axis=0).sum()
    model = DPSegmenter(penalty=penalty).fit(X)
    assert_allclose(
        model.cost_ + penalty * len(model.changepoints_),
        oracles.penalised_optimum(matrix, penalty),
    )
    assert_allclose(model.segmentation_path(X, 7).costs, oracles.path_optima(matrix, 7))


@pytest.mark.parametrize("cost", RELEASED)
@settings(max_examples=15)
@given(data=st.data())
def test_bands_give_the_optimum_from_any_penalty(cost, data):
    X, inputs = data.draw(problems(cost, st.integers(300, 700)))
    length = data.draw(st.sampled_from([1, 2, 7]))
    bound = COSTS[cost]()._bind(read_signal(X, **inputs), length)
    search = bound.search()
    size = min(data.draw(st.integers(1, 40)), bound.signal.capacity(length))
    found = banded(search, size, data.draw(st.sampled_from([0.5, 4.0, 20.0])))
    assert len(found) == size - 1
    expected = search.path(size)[-1].changepoints
    assert_allclose(
        bound.describe(found).cost, bound.describe(expected).cost, rtol=1e-8, atol=1e-5
    )


def test_bands_resume_after_a_layer_has_trailed():
    # A long dip makes a layer trail by less than a penalty, and then recover.
    for seed in range(60):
        y = np.random.default_rng(seed).normal(size=1500)
        search = Mean().fit(y)._fitted.search()
        for best in search.path(6)[1:]:
            assert_array_equal(banded(search, best.n_segments, 7.0), best.changepoints)


def noise(*shape):
    return read_signal(np.random.default_rng(0).normal(size=shape))


@pytest.mark.parametrize(
    ("model", "penalty", "limit"),
    [
        (lambda: Mean()._bind(noise(50_000)), 25.0, 60),
        (lambda: Mean()._bind(noise(10_000, 100)), 200.0, 300),
        (
            lambda: marginal_cost(
                NormalPrior(0.5, 0.5, 3, 0.25),
                read_signal(np.arange(20_000) // 10_000),
                None,
            ),
            6.0,
            300,
        ),
    ],
    ids=["one column", "many columns", "constant runs"],
)
def test_pruning_leaves_few_evaluations_per_row(model, penalty, limit):
    search = model().search()
    values = search.table(0.0)
    sweep = search.sweep(values, values, np.empty(len(values), np.intc), penalty)
    search.finish(sweep, lambda rows: None)
    assert 8 * sweep.evaluations < limit * search.n_rows


@given(st.lists(st.integers(0, 3), min_size=2, max_size=9), st.integers(1, 2))
def test_callable_without_any_bound_equals_enumeration(values, length):
    def cost(rows):
        return np.cos(rows.sum() + len(rows))

    X = np.array(values, dtype=float)[:, None]
    expected = min(
        sum(cost(X[a:b]) + 0.2 for a, b in oracles.segments(cuts, len(X)))
        for cuts in oracles.all_segmentations(len(X))
        if np.diff([0, *cuts, len(X)]).min() >= length
    )
    model = DPSegmenter(cost=cost, penalty=0.2, min_segment_length=length).fit(X)
    assert_allclose(model.cost_ + 0.2 * model.n_segments_, expected)


def test_threads_give_the_same_path():
    X = oracles.random_signal(np.random.default_rng(0), 30_000, 1, "steps")
    alone = DPSegmenter().segmentation_path(X, 12)
    threaded = DPSegmenter(n_jobs=2).segmentation_path(X, 12)
    for a, b in zip(alone.changepoints, threaded.changepoints, strict=True):
        assert_array_equal(a, b)


def test_environment_variable_forces_an_instruction_set():
    def run(name):
        code = "from sklearn_changepoint._kernels import search; print(search.engine)"
        env = os.environ | {kernel.VARIABLE: name}
        return subprocess.run(
            [sys.executable, "-c", code], env=env, capture_output=True, text=True
        )

    assert "search.baseline" in run("baseline").stdout
    assert "choose one of" in run("mmx").stderr
