"""A user's own cost and segmenter do all that the library's do."""

import inspect
import pickle

import numpy as np
import pytest
from estimators import SELECTORS
from numpy.testing import assert_allclose, assert_array_equal
from own_models import BinarySegmenter, ExponentialCost

from sklearn_changepoint import DPSegmenter
from sklearn_changepoint.base import BaseSegmenter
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


@pytest.mark.parametrize("kind", [ExponentialCost, BinarySegmenter])
def test_they_are_short(kind):
    assert len(inspect.getsourcelines(kind)[0]) < 40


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
