from functools import cache

import numpy as np
import oracles
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.special import softmax

from sklearn_changepoint import GammaPrior, MarginalLikelihoodSegmenter, NormalPrior
from sklearn_changepoint._data.reading import read_signal
from sklearn_changepoint._search.posterior import free_probabilities
from sklearn_changepoint.costs._marginal import marginal_cost
from sklearn_changepoint.datasets import load_nile, make_steps

generators = st.integers(0, 2**32).map(np.random.default_rng)
PRIORS = [NormalPrior(0.5, 0.3, 4.0, 1.5), GammaPrior(1.5, 0.4)]


def draw_signal(rng, n, prior, shape="steps"):
    X = oracles.random_signal(
        rng, n, rng.integers(1, 3), shape, gaps=rng.random() < 0.5
    )
    return np.abs(np.round(X)) if isinstance(prior, GammaPrior) else X


@pytest.mark.parametrize("name", ["coal", "gbm29", "nile"])
def test_reference(reference, instruction_set, name):
    document, X = reference.load(f"marginal_{name}")
    for entry in document["results"]:
        prior, given = entry["prior"].lower(), entry["hyperparameters"]
        if prior == "norm-c":
            prior = NormalPrior(
                *(given[k] for k in ("mu0", "kappa0", "nu0", "sigma0_sq"))
            )
        model = MarginalLikelihoodSegmenter(
            prior=prior, max_segments=entry["max_segs"], penalty=0
        )
        model.fit(X)
        assert_allclose(list(vars(model.prior_).values()), list(given.values()))
        assert_allclose(model.log_marginal_likelihood_, entry["log_marginal_full"])
        if model.changepoints_.tolist() == entry["change_points"]:
            assert_allclose(model.segment_means_[:, 0], entry["posterior_means"])
        else:
            assert name == "coal"  # counts tie
        if by_size := entry.get("log_marginal_unnormalised_by_K"):
            constant = entry["log_marginal_full"] - entry["log_marginal_unnormalised"]
            path = model.segmentation_path(X, len(by_size))
            assert_allclose(path.log_likelihoods - constant, by_size)


@pytest.mark.parametrize("prior", PRIORS)
@settings(max_examples=15)
@given(
    rng=generators,
    params=st.sampled_from(
        [{}, {"n_segments": 2}, {"max_segments": 3}, {"min_segment_length": 2}]
    ),
    penalty=st.sampled_from([0.0, 1.5]),
    as_callable=st.booleans(),
)
def test_optimum_and_probabilities_equal_enumeration(
    instruction_set, prior, rng, params, penalty, as_callable
):
    X = draw_signal(rng, 11, prior)
    seen = np.flatnonzero(~np.isnan(X).all(axis=1))
    evidence = cache(lambda a, b: oracles.log_marginal(X[seen[a:b]], prior))
    allowed = [
        cuts
        for cuts in oracles.all_segmentations(len(seen))
        if len(cuts) + 1 == params.get("n_segments", len(cuts) + 1)
        and len(cuts) < params.get("max_segments", 99)
        and np.diff([0, *cuts, len(seen)]).min() >= params.get("min_segment_length", 1)
    ]
    scores = [
        sum(evidence(*span) for span in oracles.segments(cuts, len(seen)))
        - penalty * len(cuts)
        for cuts in allowed
    ]
    expected = np.zeros(len(X))
    for cuts, weight in zip(allowed, softmax(scores), strict=True):
        expected[seen[list(cuts)]] += weight

    own = (lambda rows: oracles.log_marginal(rows, prior)) if as_callable else prior
    model = MarginalLikelihoodSegmenter(prior=own, penalty=penalty, **params).fit(X)
    best = model.log_marginal_likelihood_ - penalty * len(model.changepoints_)
    assert_allclose(best, max(scores))
    assert_allclose(model.changepoint_probabilities(X), expected, atol=1e-9)


@pytest.mark.parametrize("prior", PRIORS)
@settings(max_examples=10)
@given(
    rng=generators,
    shape=st.sampled_from(oracles.SHAPES[:-1]),
    length=st.sampled_from([1, 3, 30]),
)
def test_pruned_equals_unpruned(instruction_set, prior, rng, shape, length):
    model = marginal_cost(
        prior, read_signal(draw_signal(rng, 900, prior, shape)), length
    )
    searches = [own.search() for own in (model, model.backwards())]

    def results():
        costs = [optimum.cost for optimum in searches[0].path(5)]
        costs += [searches[0].penalised(penalty).cost for penalty in (0, 4)]
        costs += list(searches[0].partition(2.0)[0][length : searches[0].n_rows])
        return np.r_[costs, free_probabilities(*searches, 3.0)]

    pruned = results()
    for search in searches:
        search.anchor_gap = None
    assert_allclose(pruned, results(), rtol=1e-9, atol=1e-8)


def test_defaults_and_the_published_outlier(reference):
    y = reference.table("gbm29_chr7.csv")["log_ratio"]
    default, published = (
        MarginalLikelihoodSegmenter(penalty=p).fit(y) for p in ("auto", 0)
    )
    assert default.changepoints_.tolist() == [81, 85, 89, 96, 123, 133]
    assert {53, 54} <= set(published.changepoints_)


def test_defaults_on_the_nile_and_on_noise():
    assert MarginalLikelihoodSegmenter().fit(load_nile()).changepoints_.tolist() == [28]
    noise = np.random.default_rng(0).normal(size=(200, 500))
    assert (
        np.mean([MarginalLikelihoodSegmenter().fit(y).n_segments_ == 1 for y in noise])
        >= 0.9
    )


def test_norm_c_uses_the_variance_within_segments():
    y = make_steps(300, jump=(4, 6), random_state=0).data[:, 0]
    parts = np.split(y, MarginalLikelihoodSegmenter().fit(y).changepoints_)
    tau = np.mean([np.var(part, ddof=1) for part in parts if len(part) > 1])
    prior = MarginalLikelihoodSegmenter(prior="norm-c").fit(y).prior_
    assert_allclose(
        [prior.variance, prior.kappa], [0.6 * tau, 5 / 12 * tau / np.var(y, ddof=1)]
    )


@pytest.mark.parametrize("prior", ["norm-a", "norm-b", "norm-c", "pois-p"])
def test_constant_series(prior):
    y = np.full(50, 7.0)
    model = MarginalLikelihoodSegmenter(prior=prior).fit(y)
    assert_array_equal(model.transform(y), y)
    assert not model.changepoint_probabilities(y).any()
    assert model.predict(np.repeat([7, 30], 25))[[0, -1]].tolist() == [0, 1]
    with pytest.raises(ValueError, match="that column varies"):
        model.set_params(penalty=3).fit(y).predict(np.arange(50))


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"prior": "pois-p"}, "-1 in row 2"),
        ({"prior": NormalPrior(0, -1, 3, 1)}, "kappa is -1"),
        ({"prior": NormalPrior([0, 0], 1, 3, 1)}, "one per column"),
        ({"n_segments": 3, "max_segments": 2}, "exceeds"),
    ],
)
def test_errors(params, message):
    with pytest.raises(ValueError, match=message):
        MarginalLikelihoodSegmenter(**params).fit([1, 2, -1, 4])


def test_weights_divide_the_variance():
    rng = np.random.default_rng(0)
    y, w = rng.normal(size=6), rng.uniform(0.3, 3, 6)
    model = MarginalLikelihoodSegmenter(1, prior=NormalPrior(0.4, 0.5, 3, 2.0))
    distribution = stats.multivariate_t(
        np.full(6, 0.4), 2.0 * (np.diag(1 / w) + 1 / 0.5), 3
    )
    found = model.fit(y, sample_weight=w).log_marginal_likelihood_
    assert_allclose(found, distribution.logpdf(y))
