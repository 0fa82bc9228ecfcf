import numpy as np
import oracles
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import linear_sum_assignment
from sklearn.metrics import rand_score

from sklearn_changepoint import DPSegmenter, metrics

changepoints = st.sets(st.integers(1, 39), min_size=1, max_size=8).map(sorted)


@given(changepoints, changepoints, st.integers(0, 6))
def test_against_the_definitions(true, found, margin):
    distances = np.abs(np.subtract.outer(true, found))
    near = distances <= margin
    matches = near[linear_sum_assignment(near, maximize=True)].sum()
    assert_allclose(
        metrics.precision_recall_f1(true, found, margin=margin),
        [
            matches / len(found),
            matches / len(true),
            2 * matches / (len(true) + len(found)),
        ],
    )
    assert metrics.hausdorff_distance(true, found) == max(
        distances.min(0).max(), distances.min(1).max()
    )
    labels = [
        np.searchsorted(own, np.arange(40), side="right") for own in (true, found)
    ]
    assert_allclose(metrics.rand_index(true, found, 40), rand_score(*labels))
    A, B = (
        [set(range(*span)) for span in oracles.segments(own, 40)]
        for own in (true, found)
    )
    expected = sum(len(a) * max(len(a & b) / len(a | b) for b in B) for a in A) / 40
    assert_allclose(metrics.covering(true, found, 40), expected)


def test_edges():
    assert_allclose(
        metrics.rand_index(np.int32([40000]), np.int32([70000]), np.int32(100000)),
        0.579996,
        atol=1e-6,
    )
    assert metrics.hausdorff_distance([], [50]) == np.inf
    assert metrics.hausdorff_distance([], []) == 0
    assert metrics.precision_recall_f1([], [], margin=1) == (1, 1, 1)
    assert metrics.precision_recall_f1([5], [], margin=1)[1:] == (0, 0)
    assert metrics.rand_index([], [], 1) == 1


@pytest.mark.parametrize("wrong", [[0], [10], [2.5], [[1], [2]], [[1], [2, 3]]])
def test_bad_change_points(wrong):
    with pytest.raises(ValueError, match="found"):
        metrics.covering([5], wrong, 10)


def test_scorer(step):
    model, labels = DPSegmenter().fit(step), np.repeat(["low", "high"], [103, 97])
    assert metrics.make_changepoint_scorer()(model, step, labels) == 1
    assert metrics.make_changepoint_scorer(margin=2)(model, step, labels) == 0
    assert metrics.make_changepoint_scorer("hausdorff")(model, step, labels) == -3
    with pytest.raises(ValueError, match="not list change points"):
        metrics.make_changepoint_scorer()(model, step, [100])
