"""Rare inputs that invite a wrong answer, a wrong error or a wrong warning."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from sklearn_changepoint import DPSegmenter, MixedModelJointSegmenter
from sklearn_changepoint.compose import BlockwiseSegmenter
from sklearn_changepoint.inference import changepoint_table
from sklearn_changepoint.plotting import SegmentationDisplay

ON_COMPLETE_ROWS = ["rank", "kernel", "waveform", "covariance"]


def test_p_values_of_rare_events_are_valid_or_missing():
    draws = np.random.default_rng(0).random((60, 100)) < 0.05
    tables = [changepoint_table(DPSegmenter(3).fit(y), y) for y in draws]
    assert np.mean(np.concatenate([each["p_value"] for each in tables]) < 0.01) <= 0.02
    y = np.random.default_rng(0).random(400) < np.repeat([0.1, 0.7], 200)
    assert changepoint_table(DPSegmenter(2).fit(y), y)["p_value"][0] < 1e-6


@pytest.mark.parametrize("cost", ON_COMPLETE_ROWS)
@pytest.mark.parametrize("penalty", ["auto", 30])
def test_empty_block_is_one_segment(step, cost, penalty):
    model = BlockwiseSegmenter(DPSegmenter(cost=cost, penalty=penalty))
    y, blocks = (
        np.r_[step, [np.nan] * 20, step[:150]],
        np.repeat([1, 2, 3], [200, 20, 150]),
    )
    table = model.fit(y, blocks=blocks).to_frame()
    assert table.query("block == 2")["n_observed"].tolist() == [0]


def margin(cost):
    """The waveform places a change only to within half its window of 20 rows."""
    return 10 if cost == "waveform" else 3


@pytest.mark.parametrize("cost", ON_COMPLETE_ROWS)
@pytest.mark.parametrize("n_segments", [None, 2])
def test_no_complete_row(step, cost, n_segments):
    """The gaps are filled, unless there are too few values to fill them from."""
    X = np.where(np.arange(200)[:, None] % 2 == [0, 1], step[:, None], np.nan)
    model = DPSegmenter(n_segments, cost=cost)
    assert_allclose(model.fit(X).changepoints_, [100], atol=margin(cost))
    with pytest.raises(ValueError, match="every column has a value"):
        model.fit(X[70:130])


@pytest.mark.parametrize("cost", ON_COMPLETE_ROWS)
def test_column_that_ends_early_hides_no_change(step, cost):
    X = np.c_[step, step[::-1]]
    X[5, 0] = X[66:, 1] = np.nan
    assert_allclose(
        DPSegmenter(cost=cost).fit(X).changepoints_, [100], atol=margin(cost)
    )


def test_intervals_of_a_mixed_model_with_a_design_are_drawn(step):
    X = np.c_[step, -step[::-1], np.random.default_rng(1).normal(size=200)]
    design = sparse.kron(sparse.eye(200), np.ones((3, 1)), "csr")
    model = MixedModelJointSegmenter(5, random_effect="design").fit(
        X, random_design=design
    )
    display = SegmentationDisplay.from_estimator(
        model, X, intervals=True, random_design=design
    )
    assert [len(each) for each in display.intervals] == [1, 1, 0]


@pytest.mark.parametrize("cost", ["huber", "biweight", "trend"])
def test_exact_fit_scores_without_a_warning(cost):
    y = [0] * 30 + [1] * 30
    assert_allclose(DPSegmenter(cost=cost).fit(y).score(y), 0, atol=1e-9)


@pytest.mark.parametrize("size", [1, 1e-6, 1e9])
def test_covariate_that_explains_a_column_exactly(step, size):
    X = np.c_[size * np.random.default_rng(1).normal(size=200), step]
    model = DPSegmenter().fit(X, covariates=X[:, 0])
    assert model.changepoints_.tolist() == [100]
    assert_allclose(model.coef_[0], 1)
