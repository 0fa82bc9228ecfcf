import numpy as np
import oracles
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.exceptions import ConvergenceWarning

from sklearn_changepoint import (
    GroupFusedLARS,
    GroupFusedLasso,
    group_fused_lasso,
    group_fused_lasso_path,
)
from sklearn_changepoint._kernels.fused import compiled as lemmas
from sklearn_changepoint._kernels.fused.compiled import taut_string
from sklearn_changepoint.datasets import make_steps

generators = st.integers(0, 2**32).map(np.random.default_rng)
weightings = st.sampled_from(["default", "uniform", "custom"])


def draw_weights(kind, rng, n):
    """Return the argument, and the d that it stands for."""
    if kind == "custom":
        d = rng.uniform(0.3, 3, n - 1)
        return d, d
    return kind, oracles.default_weights(n) if kind == "default" else np.ones(n - 1)


@given(generators, st.integers(2, 30), st.integers(1, 4))
def test_lemmas_against_dense_matrices(rng, n, p):
    design = oracles.step_design(n)
    gram, R = design.T @ design, rng.normal(size=(n, p))
    active = np.sort(rng.choice(np.arange(1, n), rng.integers(1, n), replace=False))
    jumps, at = R[active], active - 1
    close = {"atol": 1e-10}
    assert_allclose(
        lemmas.correlations(R, np.zeros(p), 1.0)[1:-1], design.T @ R, **close
    )
    assert_allclose(
        [[lemmas.gram(a, b, n) for b in active] for a in active], gram[np.ix_(at, at)]
    )
    assert_allclose(
        lemmas.gram_product(active, jumps, n)[1:-1], gram[:, at] @ jumps, **close
    )
    assert_allclose(
        lemmas.inverse_gram_product(active, jumps, n),
        np.linalg.solve(gram[np.ix_(at, at)], jumps),
        **close,
    )


@given(generators, st.integers(12, 90), st.integers(1, 4), weightings)
def test_lars_against_dense_matrices(rng, n, p, kind):
    X = oracles.random_signal(rng, n, p, "steps")
    weights, d = draw_weights(kind, rng, n)
    model = GroupFusedLARS(9, weights=weights).fit(X)
    rows, alphas = oracles.group_lars(X, d, 8)
    assert_array_equal(model.candidates_, rows)
    assert_allclose(model.alphas_, alphas, rtol=1e-6)
    assert_array_equal(model.changepoints_, np.sort(rows))


@pytest.mark.parametrize("data", ["300x10", "full"])
@pytest.mark.parametrize("weights", ["default", "uniform"])
def test_reference_lars(reference, data, weights):
    name = "weighted" if weights == "default" else "unweighted"
    document, X = reference.load(f"gflars_bladder_{data}_{name}")
    expected, size = document["results"], document["parameters"]["n_change_points"]
    model = GroupFusedLARS(6, n_candidates=size, weights=weights).fit(X)
    assert model.candidates_.tolist() == expected["change_points_in_order_of_entry"]
    assert_allclose(model.alphas_, expected["lambdas"], rtol=1e-7)
    assert model.changepoints_.tolist() == expected["pruned_path"][5]["change_points"]
    path = model.segmentation_path(X, size + 1)
    for entry in expected["pruned_path"]:
        assert path.changepoints[entry["K"] - 1].tolist() == entry["change_points"]
        assert_allclose(path.costs[entry["K"] - 1], entry["rss"])


@pytest.mark.parametrize("solver", ["auto", "bcd"])
def test_reference_lasso(reference, solver):
    document, X = reference.load("gflasso_bladder_300x10_weighted")
    assert_allclose(
        group_fused_lasso_path(X, n_alphas=1)[0], document["results"]["lambda_max"]
    )
    for fit in document["results"]["fits"]:
        model = GroupFusedLasso(fit["lambda"], solver=solver).fit(X)
        assert model.changepoints_.tolist() == fit["support"]
        assert_allclose(model.segment_means_, fit["segment_values"], atol=1e-6)
        assert_allclose(model.cost_, fit["objective"], rtol=1e-10)
        assert model.dual_gap_ < 1e-6


def assert_optimal(X, U, limits, tol=1e-6):
    """Check the Karush-Kuhn-Tucker conditions."""
    sums = np.cumsum(U - X, axis=0)
    duals, jumps = sums[:-1] / limits[:, None], np.diff(U, axis=0)
    assert_allclose(sums[-1], 0, atol=1e-8 * len(X))
    assert np.linalg.norm(duals, axis=1).max() <= 1 + tol
    norms = np.linalg.norm(jumps, axis=1, keepdims=True)
    assert_allclose(duals * norms, jumps, atol=tol * (norms.max() + 1e-6))


@settings(max_examples=200)
@given(
    generators,
    st.integers(2, 400),
    st.integers(1, 5),
    weightings,
    st.sampled_from(oracles.SHAPES[:-1]),
    st.floats(-3, 2),
)
def test_lasso_meets_the_optimality_conditions(rng, n, p, kind, shape, log_alpha):
    X, alpha = oracles.random_signal(rng, n, p, shape), 10**log_alpha
    weights, d = draw_weights(kind, rng, n)
    model = GroupFusedLasso(alpha, weights=weights)
    U = model.fit_transform(X)
    assert_optimal(X, U, alpha / d)
    assert_allclose(group_fused_lasso(X, alpha, weights=weights), U, atol=1e-9)
    assert model.dual_gap_ <= 1e-6 * (1 + model.cost_)


@given(generators, st.integers(2, 30), st.integers(1, 3), weightings, st.floats(0.3, 5))
def test_block_descent_meets_the_optimality_conditions(rng, n, p, kind, alpha):
    X = oracles.random_signal(rng, n, p, "steps")
    weights, d = draw_weights(kind, rng, n)
    U = GroupFusedLasso(alpha, weights=weights, solver="bcd").fit_transform(X)
    assert_optimal(X, U, alpha / d)


@settings(max_examples=100)
@given(
    generators,
    st.integers(2, 200),
    st.sampled_from(oracles.SHAPES[:-1]),
    st.sampled_from([0, 0.5]),
)
def test_hulls_finish_the_taut_string(rng, n, shape, patience):
    X, widths = oracles.random_signal(rng, n, 1, shape), rng.uniform(0.3, 3, n - 1)
    assert_optimal(X, taut_string(X[:, 0], widths, 2.0, patience)[:, None], 2 * widths)


def test_thousands_of_jumps_take_few_rounds():
    X = make_steps(20_000, 3, 500, random_state=0).data
    model = GroupFusedLasso(2.0, weights="uniform")
    assert_optimal(X, model.fit_transform(X), np.full(len(X) - 1, 2.0))
    assert model.n_segments_ > 3000
    assert model.n_iter_ < 60


@pytest.mark.parametrize("solver", ["auto", "bcd"])
@pytest.mark.parametrize("p", [1, 3])
def test_extreme_alphas(solver, p):
    X = make_steps(40, p, 3, random_state=0).data
    assert_array_equal(GroupFusedLasso(0, solver=solver).fit_transform(X), X)
    for alpha in (1e3, 1e300):
        model = GroupFusedLasso(alpha, solver=solver).fit(X)
        assert_allclose(model.segment_means_, [X.mean(axis=0)])
    assert_allclose(group_fused_lasso(X, 1e-200), X, atol=1e-12)


@pytest.mark.parametrize("estimator", [GroupFusedLARS, GroupFusedLasso])
@pytest.mark.parametrize("weights", ["default", "uniform"])
@pytest.mark.parametrize("levels", [(0, 1, 0), (0.1, 0.2, 0.3)])
@pytest.mark.parametrize("p", [1, 2])
def test_ties_and_more_changes_than_exist(estimator, weights, levels, p):
    X = np.repeat(levels, 20)[:, None] * np.arange(1, p + 1)
    assert estimator(n_segments=3, weights=weights).fit(X).changepoints_.tolist() == [
        20,
        40,
    ]
    with pytest.warns(UserWarning, match="n_segments=9"):
        model = estimator(n_segments=9, weights=weights).fit(X)
    assert model.changepoints_.tolist() == [20, 40]


@pytest.mark.parametrize("p", [1, 4])
def test_lasso_modes(p):
    steps = make_steps(300, p, 4, jump=(4, 6), random_state=0)
    X, truth = steps.data, steps.changepoints
    searched = GroupFusedLasso(n_segments=7).fit(X)
    assert searched.n_segments_ == 7
    assert_allclose(searched.transform(X), group_fused_lasso(X, searched.alpha_))
    for model in (GroupFusedLasso(1.0, n_segments=4), GroupFusedLasso()):
        fitted = model.fit_transform(X)
        assert_array_equal(model.changepoints_, truth)
        assert_allclose(fitted[0], X[: truth[0]].mean(axis=0))


def test_warm_starts_save_rounds_and_agree():
    X = make_steps(500, 4, 20, random_state=0).data
    warm = GroupFusedLasso(1.02, warm_start=True).fit(X).set_params(alpha=1.0).fit(X)
    cold = GroupFusedLasso(1.0).fit(X)
    assert warm.n_iter_ < cold.n_iter_
    assert_allclose(warm.segment_means_, cold.segment_means_, atol=1e-7)
    alphas, signals, gaps = group_fused_lasso_path(X, n_alphas=5)
    assert_allclose(
        signals, [group_fused_lasso(X, alpha) for alpha in alphas], atol=1e-7
    )
    assert gaps.max() < 1e-4


def test_gap_bounds_the_error_of_an_unfinished_solve():
    X = make_steps(500, 4, 20, random_state=0).data
    with pytest.warns(ConvergenceWarning, match="max_iter"):
        early = GroupFusedLasso(1.0, max_iter=3).fit(X)
    assert 0 < early.cost_ - GroupFusedLasso(1.0).fit(X).cost_ <= early.dual_gap_


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"weights": [1, 2]}, "199 places"),
        ({"weights": np.zeros(199)}, "positive"),
        ({"n_segments": 9, "n_candidates": 3}, "Raise n_candidates"),
    ],
)
def test_errors(step, params, message):
    with pytest.raises(ValueError, match=message):
        GroupFusedLARS(**params).fit(step)
