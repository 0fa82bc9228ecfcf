"""The mixed model with any design, against dense textbook formulas."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, stats
from scipy.linalg import block_diag

from sklearn_changepoint import MixedModelJointSegmenter
from sklearn_changepoint._utils.elimination import Factor, Plan
from sklearn_changepoint.compose import BlockwiseSegmenter
from sklearn_changepoint.datasets import make_cohort
from sklearn_changepoint.metrics import precision_recall_f1
from sklearn_changepoint.model_selection import (
    CrossValidationSelector,
    PenalizedLikelihoodSelector,
)

generators = st.integers(0, 2**32).map(np.random.default_rng)


def Mixed(n_segments=None, **params):
    return MixedModelJointSegmenter(n_segments, random_effect="design", **params)


def by_row(n, p):
    return sparse.kron(sparse.eye(n), np.ones((p, 1)), "csr")


def by_series(n, p):
    return sparse.kron(np.ones((n, 1)), sparse.eye(p), "csr")


def neighbours(size, rho):
    return rho ** np.abs(np.subtract.outer(*[np.arange(size)] * 2))


def f1(truth, model):
    true, found = (
        np.concatenate([own + 10**4 * j for j, own in enumerate(each)])
        for each in (truth, model.changepoints_)
    )
    return precision_recall_f1(true, found, margin=2)[2]


@given(generators, st.integers(1, 150), st.sampled_from([0.005, 0.03, 0.3]))
def test_elimination_equals_dense_algebra(rng, size, density):
    root = rng.normal(size=(size, size)) * (rng.random((size, size)) < density)
    matrix = root @ root.T + np.eye(size)
    rows, columns = np.nonzero(np.triu(matrix))
    factor = Factor(Plan(size, rows, columns), matrix[rows, columns])
    inverse, target = np.linalg.inv(matrix), rng.normal(size=size)
    assert_allclose(factor.log_determinant, np.linalg.slogdet(matrix)[1], atol=1e-9)
    assert_allclose(factor.solve(target), inverse @ target, atol=1e-9)
    assert_allclose(factor.inverse(), inverse[rows, columns], atol=1e-9)


@settings(max_examples=40)
@given(
    generators,
    st.sampled_from(["common", "series"]),
    st.sampled_from(["mean", "trend", "slope"]),
    st.sampled_from([None, "chain", "any"]),
    st.booleans(),
)
def test_fit_is_the_dense_maximum(rng, noise, cost, correlated, pooled):
    n, p, q = 40, 4, rng.choice([3, 60])
    Z = rng.normal(0, 3, (n * p, q)) * (rng.random((n * p, q)) < 1.5 / q)
    labels, weights = np.arange(q) * 2 // q, rng.uniform(5, 20, n)
    C = {
        None: np.eye(q),
        "chain": block_diag(neighbours(q - 1, 0.6), 1),
        "any": np.corrcoef(rng.normal(size=(q, 3 * q))),
    }[correlated]
    x = rng.normal(size=(n, 1))
    X = (Z @ (rng.normal(size=q) * rng.choice([0, 0.5, 1], 2)[labels])).reshape(n, p)
    X += rng.normal(6 * (np.arange(n)[:, None] > 20) + x, 1, (n, p))
    X[rng.random(X.shape) < 0.1] = np.nan
    model = Mixed(
        2 if pooled else 8,
        noise=noise,
        cost=cost,
        pooled=pooled,
        effect_groups=labels,
        effect_correlation=C if correlated else None,
    )
    design = sparse.coo_array(Z) if q > 3 else Z.reshape(n, p, q)
    inputs = {"covariates": x, "sample_weight": weights, "random_design": design}
    residuals = (X - model.fit_transform(X, **inputs) - x * model.coef_).ravel()
    seen = ~np.isnan(residuals)
    Z, residuals = Z[seen], residuals[seen]

    def dense(effect_std, noise_std):
        G = C * np.outer(effect_std[labels], effect_std[labels])
        R = np.broadcast_to(noise_std**2 / weights[:, None], (n, p)).ravel()[seen]
        V = Z @ G @ Z.T + np.diag(R)
        return G, V, stats.multivariate_normal(cov=V).logpdf(residuals)

    G, V, likelihood = dense(model.random_effect_std_, model.noise_std_)
    assert_allclose(model.log_likelihood_, likelihood)
    gain = np.linalg.solve(V, Z @ G).T
    assert_allclose(model.random_effects_, gain @ residuals, atol=1e-5)
    assert_allclose(
        model.random_effects_error_**2, np.diag(G - gain @ Z @ G), atol=1e-8
    )
    assert np.all(np.diff(model.log_likelihoods_) >= -1e-7)
    for _ in range(4):
        moved = np.abs(model.random_effect_std_ + rng.normal(0, 0.02, 2))
        assert (
            dense(moved, model.noise_std_ * rng.normal(1, 0.02))[2] < likelihood + 1e-4
        )
    corrected = X.ravel()[seen] - Z @ model.random_effects_
    corrected -= np.repeat(x * model.coef_, p)[seen]
    assert_allclose(
        model.remove_effects(X, **inputs).ravel()[seen], corrected, atol=1e-6
    )


@pytest.mark.parametrize("n_segments", [None, 40])
@pytest.mark.parametrize("pooled", [False, True])
@pytest.mark.parametrize(
    ("kind", "build"), [("position", by_row), ("series", by_series)]
)
def test_designs_of_the_named_effects(kind, build, pooled, n_segments):
    rng = np.random.default_rng(0)
    X = make_cohort(100, 12, n_sharing=12 * pooled, random_state=1).data
    X = np.where(rng.random(X.shape) < 0.05, np.nan, X + rng.normal(size=12))
    size, weights = n_segments and (3 if pooled else 40), rng.uniform(0.5, 2, 100)
    named = MixedModelJointSegmenter(size, random_effect=kind, pooled=pooled)
    named.fit(X, sample_weight=weights)
    general = Mixed(size, pooled=pooled)
    general.fit(X, sample_weight=weights, random_design=build(100, 12))
    assert_array_equal(general.labels_, named.labels_)
    for name in ("log_likelihood_", "random_effects_", "random_effects_error_"):
        assert_allclose(
            getattr(general, name), np.squeeze(getattr(named, name)), atol=1e-4
        )


def crossed(rng, n, p):
    """A probe's effect, and another for each probe in each batch of five series."""
    batches = sparse.kron(sparse.eye(n), np.repeat(np.eye(p // 5), 5, axis=0))
    Z = sparse.hstack([by_row(n, p), batches])
    params = {"effect_groups": np.arange(Z.shape[1]) >= n}
    return Z, rng.normal(size=Z.shape[1]), params


def wave(rng, n, p):
    """A smooth wave along the probes, with a loading for each series."""
    C = np.exp(-0.5 * (np.subtract.outer(*[np.arange(n)] * 2) / 6) ** 2)
    C = 0.999 * C + 0.001 * np.eye(n)
    Z = sparse.kron(sparse.eye(n), rng.uniform(-1.5, 1.5, (p, 1)))
    return (
        Z,
        1.5 * np.linalg.cholesky(C) @ rng.normal(size=n),
        {"effect_correlation": C},
    )


@pytest.mark.parametrize("draw", [crossed, wave])
def test_effects_that_no_option_names_are_recovered(draw):
    scores = []
    for seed in range(4):
        cohort = make_cohort(probe_effect=0, random_state=seed)
        Z, effects, params = draw(np.random.default_rng(seed), *cohort.data.shape)
        X = cohort.data + (Z @ effects).reshape(cohort.data.shape)
        models = (
            Mixed(**params).fit(X, random_design=Z),
            MixedModelJointSegmenter(random_effect=None).fit(X),
        )
        scores.append([f1(cohort.changepoints, model) for model in models])
    ours, without = np.mean(scores, axis=0)
    assert ours >= max(0.9, without + 0.05)


def test_intervals_of_the_effects_cover():
    covered = []
    for seed in range(8):
        cohort = make_cohort(probe_effect=0, random_state=seed)
        Z, effects, params = crossed(np.random.default_rng(seed), *cohort.data.shape)
        X = cohort.data + (Z @ effects).reshape(cohort.data.shape)
        model = Mixed(**params).fit(X, random_design=Z)
        errors = np.abs(model.random_effects_ - effects)
        covered.append(errors < 1.96 * model.random_effects_error_)
    assert 0.92 <= np.mean(covered) <= 0.98


@pytest.mark.parametrize("cost", ["trend", "slope"])
def test_each_station_has_its_own_break(cost):
    t, breaks = np.arange(90.0)[:, None], np.array([30, 40, 50, 60, 45, 90, 90, 90])
    scores = []
    for rng in map(np.random.default_rng, range(5)):
        X = 0.1 * t * np.where(t < breaks, 1, -0.5) + rng.normal(0, 5, 8)
        X += rng.normal(size=(90, 1)) + rng.normal(0, 0.3, X.shape)
        model = MixedModelJointSegmenter(cost=cost).fit(X)
        scores.append(f1([row[row < 90] for row in breaks[:, None]], model))
        assert_allclose(model.to_frame()["slope"][:2], [0.1, -0.05], atol=0.06)
    assert np.mean(scores) > 0.9


@pytest.mark.parametrize(
    "wrap", [BlockwiseSegmenter, PenalizedLikelihoodSelector, CrossValidationSelector]
)
def test_wrappers_pass_the_design_on(wrap):
    rng, inputs = np.random.default_rng(0), {}
    Z = rng.normal(size=(80, 3, 4))
    clean = rng.normal(6.0 * (np.arange(80)[:, None] >= [20, 25, 30]))
    if wrap is BlockwiseSegmenter:
        inputs["blocks"] = np.arange(80) // 50
    X = pd.DataFrame(clean + Z @ [9, -7, 8, 5], columns=list("abc"))
    model = wrap(Mixed()).fit(X, random_design=Z, **inputs)
    assert [own[0] for own in model.changepoints_] == [20, 25, 30]
    corrected = model.remove_effects(X, random_design=Z, **inputs)
    assert corrected.columns.equals(X.columns)
    assert np.std(corrected.to_numpy() - clean) < 0.3
    assert model.score(X, random_design=Z, **inputs) > -1


@pytest.mark.parametrize(
    ("params", "Z", "message"),
    [
        ({}, np.ones((10, 3)), r"shape \(10, 2, q\)"),
        ({}, sparse.eye(10), r"shape \(20, q\)"),
        ({}, np.full((10, 2, 1), np.nan), "finite"),
        ({"effect_groups": [0]}, np.ones((10, 2, 2)), "2 column"),
        ({"effect_correlation": np.eye(3)}, np.ones((10, 2, 2)), r"\(2, 2\)"),
        ({"effect_correlation": [[1, 2], [2, 1]]}, np.ones((10, 2, 2)), "definite"),
        ({"effect_correlation": 2 * np.eye(2)}, np.ones((10, 2, 2)), "diagonal"),
    ],
)
def test_errors(params, Z, message):
    with pytest.raises(ValueError, match=message):
        Mixed(**params).fit(np.arange(20).reshape(10, 2), random_design=Z)


def test_design_too_large_for_memory():
    for Z in (
        np.broadcast_to(1.0, (2, 2, 10**12)),
        sparse.csr_array(np.ones((4, 10**6))),
    ):
        with pytest.raises(MemoryError, match="fewer effects"):
            Mixed().fit([[0, 1], [2, 4]], random_design=Z)
