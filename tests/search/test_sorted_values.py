"""The search of sorted values, against the general search and exact arithmetic."""

from fractions import Fraction
from itertools import combinations, pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_changepoint import DPSegmenter
from sklearn_changepoint._data.reading import read_signal
from sklearn_changepoint._search.sorted_values import sorted_path, takes_sorted_search
from sklearn_changepoint.costs import Mean

DRAWS = [
    lambda rng, n: rng.normal(size=n),
    lambda rng, n: rng.lognormal(0, 2, n),
    lambda rng, n: rng.integers(0, 6, n) * 1.0,
    lambda rng, n: rng.normal(rng.integers(0, 4, n) * 9).round(1) + 1e6,
    lambda rng, n: np.arange(n) * 1.0,
]


@settings(max_examples=200)
@given(st.integers(0, 10**6), st.sampled_from(DRAWS), st.sampled_from([1, 1, 2, 7]))
def test_equals_the_general_search(seed, draw, length):
    rng = np.random.default_rng(seed)
    n = int(rng.integers(25, 300))
    x = np.sort(draw(rng, n))[:: rng.choice([1, -1])].copy()
    x[rng.random(n) < rng.choice([0, 0.1])] = np.nan
    weights = rng.lognormal(size=n) if rng.random() < 0.5 else None
    positions = np.sort(rng.integers(0, n // 2, n)) if rng.random() < 0.4 else None
    signal = read_signal(x, sample_weight=weights, positions=positions)
    size = min(signal.capacity(length), int(rng.integers(2, 30)))
    cost = Mean()._bind(signal, length)
    expected = [each.changepoints for each in cost.search().path(size)]
    path = sorted_path(signal, range(1, size + 1), length)
    costs = cost.path_costs(expected)
    assert_allclose(cost.path_costs(path), costs, rtol=1e-8, atol=1e-12 * costs[0])
    for k, rows in enumerate(path):
        assert len(rows) == k
        assert cost.describe(rows).table["n_observed"].min() >= length
        if positions is not None:
            assert np.all(positions[rows] > positions[rows - 1])


def exact_cost(x, weights, changepoints):
    total = 0
    for start, stop in pairwise([0, *changepoints, len(x)]):
        rows = [(Fraction(x[i]), Fraction(weights[i])) for i in range(start, stop)]
        mean = sum(v * w for v, w in rows) / sum(w for _, w in rows)
        total += sum(w * (v - mean) ** 2 for v, w in rows)
    return total


@pytest.mark.parametrize("far", [1e9, 1e20, 1e150, 1e299])
@pytest.mark.parametrize("unit", [1, 1e-200])
def test_far_values_blur_nothing(far, unit):
    rng = np.random.default_rng(0)
    x = np.r_[-far, np.sort(rng.normal(size=6)) * unit, far / 3, far]
    weights = rng.lognormal(0, 3, 9)
    for rows in sorted_path(read_signal(x, sample_weight=weights), range(1, 8)):
        others = combinations(range(1, 9), len(rows))
        best = min(exact_cost(x, weights, each) for each in others)
        assert exact_cost(x, weights, rows) <= best * Fraction(1 + 1e-12)


@pytest.mark.parametrize("seed", range(3))
def test_the_segmenter_takes_it(seed):
    x = np.sort(np.random.default_rng(seed).gamma(2, size=2000))
    signal = read_signal(x)
    assert takes_sorted_search(signal, range(7, 8))
    expected = Mean()._bind(signal, 100).search().path(7)
    model = DPSegmenter(7, min_segment_length=100)
    assert_array_equal(model.fit(x).changepoints_, expected[-1].changepoints)
    path = model.segmentation_path(x, 7)
    for rows, each in zip(path.changepoints, expected, strict=True):
        assert_array_equal(rows, each.changepoints)
    # The general search refuses this range, so only the sorted one can answer.
    wide = model.set_params(n_segments=8).fit(np.r_[x, [1e30] * 100])
    assert wide.changepoints_.tolist() == [*expected[-1].changepoints, 2000]


def test_other_signals_keep_the_general_search():
    x = np.arange(1000.0)
    assert DPSegmenter(3, known_changes=[100]).fit(x).changepoints_.tolist() == [
        100,
        550,
    ]
    x[501] = 1e5
    assert DPSegmenter(3).fit(x).changepoints_.tolist() == [501, 502]
