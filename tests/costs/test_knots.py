"""The knots of a broken line, on rows and between them."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_changepoint import DPSegmenter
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
    assert free.cost_ <= on_rows.cost_ and free.n_segments_ == n_segments
    assert free.to_frame()["n_observed"].min() >= least
    for model in (on_rows, free):
        assert_allclose(model.cost_, hinge_cost(x, y, w, model.knots_), rtol=1e-6)
    if n_segments == 2 and least == 1:
        seen = np.unique(x[~np.isnan(y)])
        place = seen.searchsorted(on_rows.knots_[0])
        grid = np.linspace(seen[place - 1], seen[place + 1], 60)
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
