import numpy as np
import oracles
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from own_models import ExponentialCost
from sklearn.model_selection import GridSearchCV

from sklearn_changepoint import DPSegmenter, cost_matrix
from sklearn_changepoint.costs import BaseCost, Mean
from sklearn_changepoint.model_selection import InterleavedKFold


class Quantile(BaseCost):
    def __init__(self, q=0.5):
        self.q = q

    def fit(self, X):
        self.signal = self.rows = X  # the library's own names stay free
        return self

    def estimate(self, start, stop):
        rows = self.signal[start:stop]
        return {"mean": np.quantile(rows, self.q, axis=0), "top": rows.max(axis=0)}

    def evaluate(self, starts, stops):
        return [
            np.abs(self.signal[a:b] - self.estimate(a, b)["mean"]).sum()
            for a, b in zip(starts, stops, strict=True)
        ]


@settings(max_examples=12)
@given(st.integers(0, 2**32), st.sampled_from([1, 3, 12]), st.sampled_from([0.5, 6.0]))
def test_pruned_equals_unpruned(seed, length, penalty):
    rng = np.random.default_rng(seed)
    X = np.exp(oracles.random_signal(rng, 150, 2, "steps", gaps=seed % 2))
    matrix = cost_matrix(X, ExponentialCost(), min_segment_length=length)
    model = DPSegmenter(
        cost=ExponentialCost(), penalty=penalty, min_segment_length=length
    ).fit(X)
    assert_allclose(
        model.cost_ + penalty * len(model.changepoints_),
        oracles.penalised_optimum(matrix, penalty),
    )
    assert_allclose(model.segmentation_path(X, 4).costs, oracles.path_optima(matrix, 4))


def test_promise_turns_pruning_on(monkeypatch):
    X, sizes, evaluate = (
        np.random.default_rng(0).exponential(size=2000),
        [],
        ExponentialCost.evaluate,
    )
    monkeypatch.setattr(
        ExponentialCost,
        "evaluate",
        lambda *args: sizes.append(len(args[1])) or evaluate(*args),
    )
    DPSegmenter(cost=ExponentialCost(), penalty=20).fit(X)
    assert sum(sizes) < 100 * len(X)


def test_estimates_are_the_signal_and_the_table():
    cost, y = Quantile(), [0, 0, 1, 7, 9, 7]
    model = DPSegmenter(2, cost=cost).fit(y)
    assert model.transform(y).tolist() == [0, 0, 0, 7, 7, 7]
    assert model.to_frame()["top"].tolist() == [1, 9]
    assert vars(cost) == {"q": 0.5}
    assert model.set_params(cost__q=1).transform(y)[0] == 0


def test_parameters_can_be_searched(step):
    model, grid = DPSegmenter(2, cost=Quantile()), {"cost__q": [0.5, 0.99]}
    search = GridSearchCV(model, grid, cv=InterleavedKFold(2)).fit(
        pd.Series(step[80:120])
    )
    assert search.best_params_ == {"cost__q": 0.5}


def test_overridden_evaluate_of_a_named_cost_is_used(step):
    class Doubled(Mean):
        def evaluate(self, starts, stops):
            return 2 * super().evaluate(starts, stops)

    doubled, plain = (DPSegmenter(2, cost=c).fit(step) for c in (Doubled(), Mean()))
    assert_allclose(doubled.cost_, 2 * plain.cost_)


def test_mistakes_are_named(step):
    class OneNumber(Quantile):
        def evaluate(self, starts, stops):
            return 1.0

    with pytest.raises(ValueError, match="one number for each"):
        DPSegmenter(2, cost=OneNumber()).fit(step)
    with pytest.raises(NotImplementedError, match="must define fit"):
        DPSegmenter(2, cost=BaseCost()).fit(step)
    with pytest.raises(TypeError, match=r"cost=Mean\(\)"):
        DPSegmenter(cost=Mean).fit(step)
    with pytest.raises(ValueError, match="takes no sample_weight"):
        DPSegmenter(cost=Quantile()).fit(step, sample_weight=np.ones(200))
    with pytest.raises(ValueError, match="within the 200 rows"):
        Mean().fit(step).evaluate([0], [201])
