"""What counts as a change: a least jump, and one direction."""

from itertools import combinations, pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import xlogy
from sklearn.base import clone

from sklearn_changepoint import DPSegmenter
from sklearn_changepoint._solvers import monotone
from sklearn_changepoint.compose import BlockwiseSegmenter
from sklearn_changepoint.costs import Gamma
from sklearn_changepoint.inference import changepoint_table
from sklearn_changepoint.model_selection import PenalizedLikelihoodSelector
from sklearn_changepoint.plotting import SegmentationDisplay

rep = np.repeat
# Each cost, a way to draw its data, and the cost of a cell at a level.
MODEL_KINDS = {
    "mean": ("mean", lambda r, h: r.normal(2 * h), lambda y, m: (y - m) ** 2),
    "poisson": (
        "poisson",
        lambda r, h: r.poisson(1 + 4 * h),
        lambda y, m: 2 * (m - xlogy(y, m)),
    ),
    "binomial": (
        "binomial",
        lambda r, h: r.binomial(3, 0.2 + 0.6 * h) / 3,
        lambda y, m: -2 * (xlogy(y, m) + xlogy(1 - y, 1 - m)),
    ),
    "gamma": (
        Gamma(1),
        lambda r, h: r.exponential(1 + 3 * h),
        lambda y, m: 2 * (np.log(m) + y / m),
    ),
}


def rate(y, w, changes, loss, sign, least):
    """Return the cost of some changes; infinity if they break a rule."""
    parts = list(pairwise([0, *changes, len(y)]))
    levels = [
        np.clip(np.average(y[a:b], weights=w[a:b]), y.min(), y.max()) for a, b in parts
    ]
    if min(b - a for a, b in parts) < least or np.any(sign * np.diff(levels) < 1e-11):
        return np.inf
    return sum(
        w[a:b] @ loss(y[a:b], m) for (a, b), m in zip(parts, levels, strict=True)
    )


@pytest.mark.parametrize("family", MODEL_KINDS)
@settings(max_examples=60)
@given(
    st.integers(0, 2**32), st.sampled_from([1, -1]), st.integers(1, 3), st.booleans()
)
def test_monotone_equals_enumeration(family, seed, sign, least, is_weighted):
    rng, (cost, draw, loss) = np.random.default_rng(seed), MODEL_KINDS[family]
    y = draw(rng, np.linspace(0, 1, 11)[::sign]).astype(float)
    w = rng.uniform(0.3, 3, 11) if is_weighted else np.ones(11)
    y[rng.integers(11, size=seed % 3 + 1)] = np.nan
    seen = np.flatnonzero(~np.isnan(y))
    rules = loss, sign, least
    best = [
        min(
            rate(y[seen], w[seen], each, *rules)
            for each in combinations(range(1, len(seen)), k)
        )
        for k in range(len(seen))
    ]
    direction = "increasing" if sign > 0 else "decreasing"

    def fitted(**given):
        model = DPSegmenter(
            cost=cost, monotonic=direction, min_segment_length=least, **given
        )
        model.fit(y, sample_weight=w if is_weighted else None)
        changes = seen.searchsorted(model.changepoints_)
        return rate(y[seen], w[seen], changes, *rules), len(changes)

    for penalty in (0.05, 1.5):
        value, size = fitted(penalty=penalty)
        assert_allclose(
            value + penalty * size,
            min(best + penalty * np.arange(len(best))),
            atol=1e-8,
        )
    for k in range(1, 4):
        if best[k] < best[k - 1] - 1e-9:
            assert_allclose(fitted(n_segments=k + 1), (best[k], k), atol=1e-8)
        elif best[k] == np.inf:
            with pytest.raises(ValueError, match="at most"):
                fitted(n_segments=k + 1)


def test_too_many_monotone_segments_are_refused_with_the_most():
    with pytest.raises(ValueError, match="at most 3"):
        DPSegmenter(4, monotonic="increasing").fit([0, 2, 1, 5, 4])


def test_long_search_with_a_binding_length_says_what_it_gives_up(monkeypatch):
    monkeypatch.setattr(monotone, "MOST_WORK", 10)
    model = DPSegmenter(penalty=1, monotonic="increasing", min_segment_length=3)
    with pytest.warns(UserWarning, match="would take too long"):
        model.fit([-9, 0, 0, 0, 0, 8, 8, 8])
    assert model.changepoints_.tolist() == [5]


@given(
    st.integers(0, 2**32),
    st.sampled_from(["mean", "poisson", "l1", "meanvar"]),
    st.integers(1, 2),
)
def test_min_jump_keeps_the_large_changes_and_no_others(seed, cost, p):
    rng = np.random.default_rng(seed)
    X = rng.poisson(rep(rng.uniform(5, 60, (12, p)), 10, axis=0)).astype(float)
    X[rng.random(X.shape) < 0.05] = np.nan
    least = rng.uniform(3, 25, p)
    model = DPSegmenter(cost=cost, penalty=8, min_jump=least, min_segment_length=3)
    weights = rng.uniform(0.5, 2, 120)

    def large(fitted):
        jumps = np.abs(np.diff(fitted.segment_means_, axis=0))
        return set(fitted.changepoints_[np.any(jumps >= least, axis=1)])

    free = clone(model).set_params(min_jump=0.0).fit(X, sample_weight=weights)
    rows = set(model.fit(X, sample_weight=weights).changepoints_)
    assert large(free) <= rows <= large(free) | large(model)
    assert np.bincount(model.labels_).min() >= 3


def flickering(seed):
    rng = np.random.default_rng(seed)
    y = rep([100.0, 120], 300) + rng.normal(0, 0.7, 600)
    for start in range(20, 600, 50):
        y[start : start + 20] += 1
    return y


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("penalty", ["auto", "bic", 3])
def test_flickers_are_no_changes(seed, penalty):
    model = DPSegmenter(penalty=penalty, min_jump=10).fit(flickering(seed))
    assert model.changepoints_.tolist() == [300]


@pytest.mark.parametrize(
    "rule",
    [
        {"min_jump": 3},
        {"monotonic": "increasing"},
        {"min_jump": 3, "monotonic": "increasing"},
    ],
)
def test_rules_hold_everywhere(rule):
    y = np.random.default_rng(0).normal(rep([0, 6, 4.5, 12], 50), 0.5)
    y[70] = np.nan
    model = DPSegmenter(**rule).fit(y)
    assert model.changepoints_.tolist() == [50, 150]
    assert_array_equal(model.predict(y), model.labels_)
    table = changepoint_table(model, y)
    assert table["changepoint"].tolist() == [50, 150] and table["p_value"].max() < 1e-6
    assert SegmentationDisplay.from_estimator(model, y, intervals=True).intervals
    blockwise = BlockwiseSegmenter(model, per_series=True)
    blockwise.fit(np.tile(y, (3, 2)).T, blocks=rep([1, 2], 200))
    assert blockwise.changepoints_[2].tolist() == [50, 150, 200, 250, 350]


def test_paths_are_monotone():
    y = np.random.default_rng(0).normal(rep([9, 6, 7, 0], 50), 0.5)
    model = DPSegmenter(monotonic="decreasing")
    assert PenalizedLikelihoodSelector(model).fit(y).changepoints_.tolist() == [50, 150]
    assert all(100 not in rows for rows in model.penalty_path(y).changepoints)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (DPSegmenter(2, min_jump=1), "min_jump merges"),
        (DPSegmenter(cost="trend", min_jump=1), "whose segments are levels"),
        (DPSegmenter(cost="auto", min_jump=1), "whose segments are levels"),
        (DPSegmenter(min_jump=[1, 2, 3]), "each of the 2 column"),
        (DPSegmenter(min_jump=[1, -2]), "from 0"),
        (PenalizedLikelihoodSelector(DPSegmenter(min_jump=1)), "min_jump"),
        (DPSegmenter(cost="l1", monotonic="increasing"), "monotonic needs"),
        (DPSegmenter(monotonic="increasing"), "per_series=True"),
    ],
)
def test_refusals(step, model, message):
    with pytest.raises(ValueError, match=message):
        model.fit(np.c_[step, step])
