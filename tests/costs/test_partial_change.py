"""A regression in which only some coefficients change, and one with a season."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_changepoint import DPSegmenter, cost_matrix
from sklearn_changepoint.compose import BlockwiseSegmenter
from sklearn_changepoint.costs import Regression
from sklearn_changepoint.model_selection import PenalizedLikelihoodSelector


def table_with_a_break(seed):
    rng = np.random.default_rng(seed)
    table = pd.DataFrame(rng.normal(size=(280, 2)), columns=["w", "x"])
    signal = 2 * table.w + np.repeat([1, -2], 140) * table.x
    return table.assign(y=rng.normal(signal, 0.5))


@pytest.mark.parametrize("seed", range(6))
def test_optimum_is_that_of_an_enumeration(seed):
    rng, t = np.random.default_rng(seed), np.arange(45)
    # Constant covariates that drift can stand in for changes, and so make local optima.
    x = rng.normal(size=(45, 3)) * [1, 0.4, 1] + np.outer(t / 15, [0, 1, 0])
    levels, slopes = rng.normal(size=(2, 3)).repeat(15, axis=1)
    y = rng.normal(levels + slopes * x[:, 0] + x[:, 1] - x[:, 2])
    own = np.c_[np.ones(45), x[:, 0]]

    def squares(rows):
        design = np.hstack(
            [x[:, 1:], own, *(own * (t >= row)[:, None] for row in rows)]
        )
        return np.linalg.lstsq(design, y, rcond=None)[1][0]

    allowed = [rows for rows in combinations(range(7, 39), 2) if rows[1] - rows[0] >= 7]
    model = DPSegmenter(3, cost=Regression([1, 2]), min_segment_length=7)
    assert_allclose(model.fit(y, covariates=x).cost_, min(map(squares, allowed)))


@pytest.mark.parametrize(
    "wrap", [lambda m: m, PenalizedLikelihoodSelector, BlockwiseSegmenter]
)
@pytest.mark.parametrize("constant", ["w", [0], -2])
def test_labels_and_numbers_name_the_same_covariate(wrap, constant):
    table = table_with_a_break(0)
    model = wrap(DPSegmenter(cost=Regression(constant))).fit(
        table, covariates=["w", "x"]
    )
    assert_allclose(model.changepoints_, [140], atol=2)
    assert_allclose(model.to_frame()["coef_1"], [1, -2], atol=0.15)
    assert "coef_0" not in model.to_frame()
    assert_allclose(table.y - model.remove_effects(table).y, 2 * table.w, rtol=0.05)


def test_later_covariates_need_no_labels():
    table = table_with_a_break(1)
    model = DPSegmenter(cost=Regression("w")).fit(table.y, covariates=table[["w", "x"]])
    assert_allclose(model.coef_, [2], atol=0.1)
    labels = model.predict(table.y, covariates=table[["w", "x"]].to_numpy())
    assert_array_equal(labels, model.labels_)


def test_all_constant_is_the_mean(step):
    x = np.random.default_rng(1).normal(size=200)
    fits = [
        DPSegmenter(2, cost=c).fit(step, covariates=x) for c in (Regression(0), "mean")
    ]
    assert_allclose(*([fit.cost_, *fit.coef_, *fit.changepoints_] for fit in fits))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("cost", ["regression", Regression("w")])
def test_only_a_season_of_its_own_is_taken_out(seed, cost):
    table, is_weekend = table_with_a_break(seed), np.arange(280) % 7 > 4
    model = DPSegmenter(cost=cost)
    model.fit(table.assign(y=table.y + 4 * is_weekend), covariates=["w", "x"])
    assert model.periods_ == [7]
    assert_allclose(model.changepoints_, [140], atol=3)
    assert_allclose(model.cost_ / 280, 0.25, rtol=0.25)
    through_w = table.assign(w=table.w + 4 * is_weekend, y=table.y + 8 * is_weekend)
    assert model.fit(through_w, covariates=["w", "x"]).periods_ == []


def test_refusals():
    table = table_with_a_break(0)
    for constant in ("v", 2, 0.5):
        with pytest.raises(ValueError, match=r"none of the 2 covariate.*'w', 'x'"):
            DPSegmenter(cost=Regression(constant)).fit(table, covariates=["w", "x"])
    with pytest.raises(ValueError, match="no cost matrix"):
        cost_matrix(table, cost=Regression("w"), covariates=["w", "x"])
