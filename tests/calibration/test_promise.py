"""The promise of doc/defaults.rst, which must hold whatever the networks say."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from answers import SEEDS, decades, networks
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_changepoint import (
    DPSegmenter,
    GroupFusedLARS,
    GroupFusedLasso,
    MarginalLikelihoodSegmenter,
    MixedModelJointSegmenter,
)
from sklearn_changepoint._calibration import certain
from sklearn_changepoint._kernels.moments.compiled import local_findings
from sklearn_changepoint.compose import BlockwiseSegmenter

MODELS = [
    DPSegmenter(),
    *(DPSegmenter(cost=c) for c in ("auto", "trend", "meanvar", "l1", "rank")),
    MarginalLikelihoodSegmenter(),
    GroupFusedLARS(),
    GroupFusedLasso(),
    MixedModelJointSegmenter(),
    BlockwiseSegmenter(),
]


def with_event(rng, most_rows, length=None):
    """Return noise with one event, and its ends. Far from it anything may happen."""
    n = int(decades(rng, 40, most_rows))
    length = length or int(decades(rng, 3, n / 3))
    start = int(rng.choice([0, n - length, *rng.integers(3, n - length - 3, 3)]))
    y = rng.uniform(-1, 1, n)
    far = np.flatnonzero(abs(np.arange(n) - start - length / 2) > length / 2 + 60)
    if len(far) > 40:
        other = far[rng.integers(len(far) - 30) :][: int(decades(rng, 30, len(far)))]
        y[other] *= decades(rng, 1, 1e4) ** rng.integers(2)
        y[other] += decades(rng, 1, 1e5) * rng.integers(2)
    y[start : start + length] += rng.choice([-1, 1]) * decades(rng, 10.1, 1e6)
    return y, [row for row in (start, start + length) if 0 < row < n]


def changes_of(model, column=0):
    found = model.changepoints_
    return set((found[column] if isinstance(found, list) else found).tolist())


@pytest.mark.parametrize("is_scrambled", [False, True])
@given(SEEDS)
def test_evident_jump_is_reported_in_any_length(is_scrambled, seed):
    y, ends = with_event(np.random.default_rng(seed), 100_000)
    with networks(seed, is_scrambled):
        assert changes_of(DPSegmenter().fit(y)) >= set(ends)


@pytest.mark.parametrize("is_scrambled", [False, True])
@pytest.mark.parametrize("model", MODELS, ids=repr)
@settings(max_examples=8)
@given(seed=SEEDS)
def test_every_estimator_reports_it_among_other_columns(model, is_scrambled, seed):
    rng = np.random.default_rng(seed)
    y, ends = with_event(rng, 1000)
    X = np.c_[y, rng.normal(0, decades(rng, 0.01, 100), (len(y), rng.integers(7)))]
    with networks(seed, is_scrambled):
        assert changes_of(model.fit(X)) >= set(ends)


@pytest.mark.parametrize("is_scrambled", [False, True])
@given(SEEDS)
def test_it_is_reported_with_gaps_weights_blocks_and_in_a_batch(is_scrambled, seed):
    rng = np.random.default_rng(seed)
    y, ends = with_event(rng, 1500)
    rows = 100 + np.sort(rng.choice(2 * len(y), len(y), replace=False))
    X = rng.normal(size=(100 + 2 * len(y), 4))
    X[100:, 0] = np.nan
    X[rows, 0] = y
    inputs = {
        "blocks": np.arange(len(X)) >= 100,
        "sample_weight": rng.uniform(0.5, 2, len(X)),
    }
    with networks(seed, is_scrambled):
        model = BlockwiseSegmenter(per_series=True).fit(X, **inputs)
        assert changes_of(model) >= set(rows[ends])
        # Another column may place the change anywhere in the gap before it.
        labels = BlockwiseSegmenter().fit(X, **inputs).labels_[rows]
        assert all(labels[end] != labels[end - 1] for end in ends)


@pytest.mark.parametrize("is_scrambled", [False, True])
@given(SEEDS)
def test_it_is_reported_under_a_larger_season(is_scrambled, seed):
    rng = np.random.default_rng(seed)
    start, length = int(rng.integers(10, 1300)), int(decades(rng, 3, 60))
    y = rng.uniform(-1, 1, 1400) + np.tile([0, 0, 0, 0, 0, 900, 900], 200)
    y[start : start + length] += decades(rng, 15, 1e4)
    with networks(seed, is_scrambled):
        assert changes_of(DPSegmenter(period=7).fit(y)) >= {start, start + length}


@pytest.mark.parametrize("is_scrambled", [False, True])
@given(SEEDS, st.integers(2, 15))
def test_every_level_without_noise_is_reported(is_scrambled, seed, n_levels):
    rng = np.random.default_rng(seed)
    lengths = [int(decades(rng, 2, 300)) for _ in range(n_levels)]
    jumps = [rng.choice([-1, 1]) * decades(rng, 1e-3, 1e3) for _ in lengths]
    with networks(seed, is_scrambled):
        model = DPSegmenter(period=None).fit(np.repeat(np.cumsum(jumps), lengths))
    assert_array_equal(model.changepoints_, np.cumsum(lengths)[:-1])


@pytest.mark.parametrize("is_scrambled", [False, True])
@given(SEEDS, st.integers(1, 2))
def test_event_of_one_or_two_rows_never_vanishes(is_scrambled, seed, length):
    y, ends = with_event(np.random.default_rng(seed), 20_000, length)
    first = ends[0] if ends[0] > 2 else 0
    with networks(seed, is_scrambled):
        model = DPSegmenter(period=None).fit(y)
    listed = {*model.outlier_cells_[:, 0], *model.ignored_cells_[:, 0]}
    assert changes_of(model) >= set(ends) or listed >= set(range(first, first + length))


def evident_by_definition(y):
    """Drop the jumps that fail the rule, until all that are left pass it."""

    def gap(row):
        before, after = y[row - 3 : row], y[row : row + 3]
        return max(after.min() - before.max(), before.min() - after.max())

    def passes(first, row, last):
        sides = y[max(first, row - 50) : row], y[row : min(last, row + 50)]
        bar = 2 if sum(map(len, sides)) >= 20 else 4
        return gap(row) > bar * max(map(np.ptp, sides))

    rows = [
        row
        for row in range(3, len(y) - 2)
        if gap(row) > 2 * max(np.ptp(y[row - 3 : row]), np.ptp(y[row : row + 3]))
    ]
    while True:
        ends = [0, *rows, len(y)]
        kept = [
            b for a, b, c in zip(ends, rows, ends[2:], strict=False) if passes(a, b, c)
        ]
        if kept == rows:
            return rows
        rows = kept


@given(SEEDS)
def test_rule_equals_its_definition(seed):
    rng = np.random.default_rng(seed)
    lengths = [int(decades(rng, 3, 150)) for _ in range(7)]
    jumps = [rng.choice([-1, 1]) * decades(rng, 4, 40) for _ in lengths]
    y = rng.uniform(-1, 1, sum(lengths)) + np.repeat(np.cumsum(jumps), lengths)
    findings = local_findings(y[:, None])[0]
    jumps = findings[findings[:, 0] == certain.EVIDENT]
    assert set(jumps[:, 2]) >= set(evident_by_definition(y))
    assert set(jumps[:, 2]) <= set(np.cumsum(lengths))


@pytest.mark.parametrize("is_scrambled", [False, True])
@given(SEEDS)
def test_level_that_is_ragged_but_far_off_is_reported(is_scrambled, seed):
    rng = np.random.default_rng(seed)
    y, length = rng.uniform(-1, 1, 2000), int(decades(rng, 3, 500))
    start, least = int(rng.integers(50, 1400)), decades(rng, 5.1, 1e4)
    y[start : start + length] = least * rng.uniform(1, 12, length)
    with networks(seed, is_scrambled):
        model = DPSegmenter(period=None).fit(rng.choice([-1, 1]) * y)
    # Its first or last rows may count as in transit.
    assert all(
        min(abs(model.changepoints_ - row)) <= 2 for row in (start, start + length)
    )


def test_bursts_that_recur_are_noise():
    rng = np.random.default_rng(0)
    y = rng.normal(size=6000)
    for start in np.arange(40, 5900, 130) + rng.integers(60, size=46):
        y[start : start + rng.integers(3, 6)] += 40
    assert DPSegmenter().fit(y).n_segments_ == 1


def penalised_cost(X, changepoints, penalty):
    parts = [X[a:b] for a, b in pairwise([0, *changepoints, len(X)])]
    frames = map(pd.DataFrame, parts)
    rss = sum(((part - part.mean()) ** 2).sum().sum() for part in frames)
    return rss + penalty * len(changepoints)


def least_penalised_cost(X, fixed, penalty):
    """Solve each piece between the fixed changes by the plain recursion."""
    total = -penalty
    for a, b in pairwise([0, *fixed, len(X)]):
        piece = X[a:b] - np.nanmean(X[a:b], axis=0)
        terms = ~np.isnan(piece), np.nan_to_num(piece), np.nan_to_num(piece) ** 2
        sums = np.pad(np.cumsum(terms, axis=1), [(0, 0), (1, 0), (0, 0)])
        best = np.zeros(b - a + 1)
        for stop in range(1, b - a + 1):
            counts, totals, squares = sums[:, stop, None] - sums[:, :stop]
            rss = (squares - totals**2 / np.maximum(counts, 1)).sum(axis=1)
            best[stop] = np.min(best[:stop] + rss) + penalty
        total += best[-1]
    return total


@given(SEEDS, st.integers(1, 3), st.booleans())
def test_answer_is_the_optimum_that_the_manual_says(seed, n_columns, has_season):
    rng = np.random.default_rng(seed)
    levels = np.repeat(rng.normal(0, 2, (6, n_columns)), 35, axis=0)
    X = levels + rng.lognormal(0, 0.9, levels.shape)
    X[100:108] += 200
    X[rng.integers(210), 0] += 500
    X += has_season * np.tile([0, 0, 0, 0, 0, 9, 9], 30)[:, None]
    model = DPSegmenter(cost="mean").fit(X)
    assert set(model.fixed_changes_) <= set(model.changepoints_)

    rest = model.remove_effects(X)
    rest[tuple(model.outlier_cells_.T)] = np.nan
    means = pd.DataFrame(rest).groupby(model.labels_).mean()
    assert_allclose(model.segment_means_, means, atol=1e-6)
    if model.periods_ and len(model.ignored_cells_):
        return  # the search had the season of the other cells alone
    rest[tuple(model.ignored_cells_.T)] = np.nan
    rest /= model.scale_
    least = least_penalised_cost(rest, model.fixed_changes_, model.penalty_)
    assert_allclose(penalised_cost(rest, model.changepoints_, model.penalty_), least)
