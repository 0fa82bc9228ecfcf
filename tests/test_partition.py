"""The function gives what the estimator does."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from sklearn_changepoint import DPSegmenter, optimal_partition


@settings(max_examples=100)
@given(
    st.integers(0, 10**6),
    st.sampled_from([(6,), (100,), (100, 1), (60, 3), (4000,)]),
    st.sampled_from([0, 2, 9.5, np.float32(30)]),
    st.sampled_from([1, 1, 2, np.int64(3)]),
)
def test_equals_the_estimator(seed, shape, penalty, length):
    rng = np.random.default_rng(seed)
    X = rng.normal(3 * (rng.random(shape) < 0.03).cumsum(axis=0))
    X = X.round() if rng.random() < 0.3 else X
    X[3:][rng.random(X[3:].shape) < rng.choice([0, 0.1])] = np.nan
    model = DPSegmenter(penalty=penalty, min_segment_length=length)
    rows = optimal_partition(X, penalty, min_segment_length=length)
    assert_array_equal(rows, model.fit(X).changepoints_)


def test_plain_cases():
    assert optimal_partition([0, 0, 0, 4, 4, 4], 23).tolist() == [3]
    assert optimal_partition([0, 0, 0, 4, 4, 4], 25).tolist() == []
    assert optimal_partition([7], 1).tolist() == []


@pytest.mark.parametrize(
    ("X", "penalty", "length", "message"),
    [
        ([1, 2], -1, 1, "'penalty'"),
        ([1, 2], np.nan, 1, "'penalty'"),
        ([1, 2], "auto", 1, "'penalty'"),
        ([1, 2], 1, 0, "'min_segment_length'"),
        ([1, 2], 1, 1.5, "'min_segment_length'"),
        ([1, 2], 1, 3, "fewer than"),
        ([1, np.inf], 1, 1, "infinity"),
        ([np.nan, np.nan], 1, 1, "no observed value"),
        ([], 1, 1, "0 sample"),
    ],
)
def test_refusals(X, penalty, length, message):
    with pytest.raises(ValueError, match=message):
        optimal_partition(X, penalty, min_segment_length=length)


def test_misread_tables_are_refused():
    y = np.random.default_rng(0).normal(size=30)
    with pytest.raises(ValueError, match="'year' of X holds years"):
        optimal_partition(pd.DataFrame({"year": range(1990, 2020), "y": y}), 10)
    with pytest.raises(ValueError, match="X is one row"):
        optimal_partition(y[None], 10)
