"""Changes that the user fixes, and the exact optimum around them."""

from itertools import combinations, pairwise

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_changepoint import DPSegmenter
from sklearn_changepoint._data.signal import Signal
from sklearn_changepoint.compose import BlockwiseSegmenter
from sklearn_changepoint.costs._names import as_cost
from sklearn_changepoint.datasets import load_nile
from sklearn_changepoint.model_selection import (
    CrossValidationSelector,
    LavielleSelector,
)

SEEDS = st.integers(0, 2**32)


def found(X, known, *args, **params):
    model = DPSegmenter(*args, known_changes=known, **params)
    return model.fit(X).changepoints_.tolist()


def absolute(rows):
    return np.abs(rows - np.median(rows, axis=0)).sum()


@pytest.mark.parametrize(
    "cost", ["mean", "trend", "meanvar", "poisson", "l1", "rank", "ar", absolute]
)
@given(seed=SEEDS, by_size=st.booleans())
def test_equals_enumeration(cost, seed, by_size):
    rng, n = np.random.default_rng(seed), 15
    y = rng.gamma(np.repeat(rng.uniform(2, 20, 3), 5))
    y = np.rint(10 * y) if cost == "poisson" else y
    known, penalty = int(rng.integers(6, 10)), rng.uniform(0.5, 20)
    given = {"n_segments": 3} if by_size else {"penalty": penalty}
    model = DPSegmenter(cost=cost, known_changes=[known], min_segment_length=3, **given)
    rows = model.fit(y).changepoints_
    bound = as_cost(cost)._bind(Signal.of(y[:, None]), 3)
    starts, stops = np.triu_indices(n + 1, 1)
    table = dict(
        zip(zip(starts, stops, strict=True), bound.evaluate(starts, stops), strict=True)
    )

    def total(changes):
        ends = [0, *changes, n]
        return sum(map(table.get, pairwise(ends))) + penalty * len(changes)

    sizes = [2] if by_size else range(1, 5)
    options = [c for k in sizes for c in combinations(range(1, n), k) if known in c]
    assert known in rows
    assert_allclose(total(rows), min(map(total, options)), atol=1e-7)


@pytest.mark.parametrize(("n", "p"), [(9000, 1), (400, 3), (300, 130)])
@pytest.mark.parametrize("has_gaps", [False, True])
def test_pieces_are_optimal_alone(n, p, has_gaps):
    rng = np.random.default_rng(0)
    X = rng.normal(np.repeat(rng.normal(0, 2, (10, p)), n // 10, axis=0))
    known, penalty = [n // 7, n // 2 + 3], 12 + 2 * p
    if has_gaps:
        X[rng.random(X.shape) < 0.1] = X[known[0]] = np.nan
    expected = [
        start + row
        for start, piece in zip([0, *known], np.split(X, known), strict=True)
        for row in [0, *DPSegmenter(penalty=penalty).fit(piece).changepoints_]
    ]
    assert found(X, known, penalty=penalty) == expected[1:]


def test_automatic_fit_has_them_and_finds_the_rest(step):
    model = DPSegmenter(known_changes=30).fit(step)
    assert model.changepoints_.tolist() == [30, 100]
    assert 30 in model.fixed_changes_
    assert_array_equal(model.predict(step), model.labels_)
    assert model.predict(step[:20]).max() == 0
    assert found(step, [30], min_jump=2) == found(step, [30], cost="auto") == [30, 100]


def test_they_are_positions():
    assert found(load_nile(), [1930]) == [28, 59]
    days = pd.date_range("2020-01-01", periods=100, tz="Europe/Paris")
    y = pd.Series(np.random.default_rng(0).normal(size=100), days)
    for known in "2020-02-01", days[31], "2020-01-31 12:00", days[31].date():
        assert found(y, [known]) == [31]
    assert found(y.tz_localize(None), np.array(["2020-02-01"], "M8[D]")) == [31]
    months = y.set_axis(pd.period_range("2000-01", periods=100, freq="M"))
    assert found(months, ["2001-01"]) == found(months, [months.index[12]]) == [12]


def test_each_block_has_them(step):
    model = BlockwiseSegmenter(DPSegmenter(known_changes=[40]))
    inputs = {"blocks": np.repeat([0, 1], 200), "positions": np.tile(range(200), 2)}
    rows = model.fit(np.tile(step, 2), **inputs).changepoints_
    assert rows.tolist() == [40, 100, 200, 240, 300]


def test_paths_and_selectors_begin_with_them(step):
    model = DPSegmenter(known_changes=[30])
    path = model.segmentation_path(step, 4)
    assert path.n_segments.tolist() == [2, 3, 4]
    assert all(30 in rows for rows in path.changepoints)
    assert all(30 in rows for rows in model.penalty_path(step).changepoints)
    for selector in LavielleSelector(model), CrossValidationSelector(model):
        assert selector.fit(step).changepoints_.tolist() == [30, 100]


@pytest.mark.parametrize(
    ("known", "params", "message"),
    [
        ([28], {}, "run from 1871 to 1970"),
        (["1900-01-01"], {}, "Give numbers"),
        ([np.nan], {}, "Give numbers"),
        ([1900, 1901], {"min_segment_length": 2}, "leaves 1 observed row.*1900"),
        ([1900, 1920], {"n_segments": 2}, "Ask for 3 to 100"),
        ([1900], {"cost": "broken_line"}, "Use cost='trend'"),
        ([1900], {"monotonic": "decreasing"}, "leave one of them out"),
    ],
)
def test_refusals(known, params, message):
    with pytest.raises(ValueError, match=message):
        found(load_nile(), known, **params)
