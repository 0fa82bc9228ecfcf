"""Every optimum over a range of penalties."""

import numpy as np
import oracles
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from sklearn_changepoint import DPSegmenter, cost_matrix
from sklearn_changepoint.costs._names import COSTS


@given(st.integers(0, 2**32), st.sampled_from(oracles.SHAPES), st.floats(0, 3))
def test_path_is_the_envelope_of_all_sizes(seed, shape, low):
    X = oracles.random_signal(np.random.default_rng(seed), 40, 1, shape, gaps=seed % 2)
    path = DPSegmenter().penalty_path(X, low, 50)
    assert (path.penalties[0, 1], path.penalties[-1, 0]) == (50, low)
    assert np.all(np.diff(path.n_segments) > 0)
    for size, cost, ends in zip(
        path.n_segments, path.costs, path.penalties, strict=True
    ):
        for penalty in ends:  # the optimum is concave, so the ends vouch for the rest
            best = oracles.penalised_optimum(cost_matrix(X), penalty)
            assert_allclose(cost + penalty * (size - 1), best, 1e-7, 1e-7)


def test_reference(reference):
    document, table = reference.load("crops_l2_gbm29")
    path, expected = (
        DPSegmenter().penalty_path(table, 0.8, 40),
        document["results"]["path"][::-1],
    )
    assert [rows.tolist() for rows in path.changepoints] == [
        each["change_points"] for each in expected
    ]
    assert_allclose(path.costs, [each["cost"] for each in expected])
    assert_allclose(
        path.penalties, [[e["penalty_from"], e["penalty_to"]] for e in expected]
    )


@pytest.mark.parametrize(
    "cost", [*COSTS, "auto", lambda rows: np.ptp(rows) * len(rows) / 9]
)
def test_every_cost_agrees_with_its_fits(cost):
    rng = np.random.default_rng(0)
    y = rng.poisson(np.repeat([20, 70, 40], 25)) / (100 if cost == "binomial" else 1)
    inputs = {"covariates": rng.normal(size=(75, 1))} if cost == "regression" else {}
    path = DPSegmenter(3, cost=cost).penalty_path(y, **inputs)
    assert (path.n_segments[0], path.penalties[0, 1]) == (1, np.inf)
    assert len(path.costs) > 1
    for k in (1, -1):
        model = DPSegmenter(cost=cost, penalty=path.penalties[k].mean()).fit(
            y, **inputs
        )
        assert model.n_segments_ == path.n_segments[k]
        assert_allclose(model.cost_, path.costs[k])


@pytest.mark.parametrize("ends", [(-1, 3), (5, 2), (np.nan, None), ("bic", None)])
def test_wrong_range_is_refused(step, ends):
    with pytest.raises(ValueError, match="min_penalty"):
        DPSegmenter().penalty_path(step, *ends)
