"""A user's own cost and segmenter do all that the library's do."""

import pickle

import numpy as np
import pytest
from estimators import SELECTORS
from numpy.testing import assert_allclose, assert_array_equal
from own_models import BinarySegmenter, ExponentialCost

from sklearn_changepoint import DPSegmenter
from sklearn_changepoint.base import BaseSegmenter, Calibration
from sklearn_changepoint.compose import BlockwiseSegmenter
from sklearn_changepoint.plotting import (
    CohortDisplay,
    SegmentationDisplay,
    SelectionDisplay,
)

own = pytest.mark.parametrize(
    "make",
    [lambda **params: DPSegmenter(cost=ExponentialCost(), **params), BinarySegmenter],
    ids=["cost", "segmenter"],
)


@pytest.fixture
def X():
    levels = np.repeat([[5], [40], [5]], 40, axis=0)
    return levels + np.random.default_rng(0).normal(size=(120, 2))


@own
@pytest.mark.parametrize("params", [{"n_segments": 3}, {"penalty": 30.0}, {}])
def test_fit_table_and_plots(make, params, X):
    model = pickle.loads(pickle.dumps(make(**params).fit(X)))
    assert model.to_frame()["start"].tolist() == [0, 40, 80] * 2
    assert_array_equal(model.predict(X), model.labels_)
    assert model.score(X) > model.score(X + 9 * (np.arange(120) % 2)[:, None])
    assert_allclose(
        SegmentationDisplay.from_estimator(model, X).fitted, model.transform(X)
    )
    assert len(CohortDisplay.from_estimator(model).image) == 2


@own
@pytest.mark.parametrize("selector", SELECTORS)
def test_selectors(make, selector, X):
    model = selector(make(), max_segments=8).fit(X)
    assert model.changepoints_.tolist() == [40, 80]
    assert SelectionDisplay.from_estimator(model).x[model.best_index_] == 3


@own
def test_blocks(make, X):
    model = BlockwiseSegmenter(make(), per_series=True)
    model.fit(X, blocks=np.repeat(list("abc"), [60, 1, 59]))
    assert model.changepoints_[1].tolist() == [40, 60, 61, 80]


def test_wrong_hooks_are_named():
    class Ends(BaseSegmenter):
        def segment(self, signal, calibration):
            return [signal.n_rows]

    with pytest.raises(ValueError, match=r"returned 4.*from 1 to 3"):
        Ends().fit([1, 2, 5, 4])
    with pytest.raises(NotImplementedError, match="must define segment"):
        BaseSegmenter().fit([1, 2, 5, 4])


@pytest.mark.parametrize("seed", range(3))
def test_own_segmenter_gets_seasons_and_outliers(seed):
    y = np.random.default_rng(seed).normal(np.repeat([0, 4], 140))
    y += np.tile([0, 0, 0, 0, 0, -9, -9], 40)
    y[30] = 50
    model = BinarySegmenter().fit(y)
    assert model.changepoints_.tolist() == [140]
    assert (model.periods_, model.outlier_cells_.tolist()) == ([7], [[30, 0]])
    assert_array_equal(model.predict(y), model.labels_)


def test_own_parameters_are_not_guessed(X):
    class Halves(BaseSegmenter):
        def __init__(self, n_segments=2, cost="l2", alpha=0.05):
            self.n_segments, self.cost, self.alpha = n_segments, cost, alpha

        def segment(self, signal, calibration):
            return [signal.n_rows // 2]

    assert Halves().fit(X).changepoints_.tolist() == [60]
    assert Halves(None).is_automatic()


def test_own_hooks_replace_those_of_a_built_in_segmenter(X):
    class Later(DPSegmenter):
        def calibrate(self, blocks, run):
            return Calibration({"penalty_": 1000.0, "note_": "mine"})

        def segment(self, signal, calibration):
            return super().segment(signal, calibration) + 1

    model = Later().fit(X)
    assert (model.changepoints_.tolist(), model.note_) == ([41, 81], "mine")
