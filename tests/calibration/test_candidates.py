"""The candidates, their compiled statistics, and what a fit shows of them."""

from itertools import combinations, pairwise

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_changepoint import DPSegmenter
from sklearn_changepoint._calibration.automatic import competing_paths
from sklearn_changepoint._calibration.columns import Columns, block_search
from sklearn_changepoint._calibration.local_noise import local_noise
from sklearn_changepoint._calibration.model_kinds import MODEL_KINDS
from sklearn_changepoint._calibration.outliers import OutlierRule
from sklearn_changepoint._calibration.paths import (
    Context,
    Summary,
    column_of,
    find_path,
)
from sklearn_changepoint._calibration.season_search import (
    find_seasons,
    seasons_of_each,
)
from sklearn_changepoint._calibration.views import outlier_views
from sklearn_changepoint._data.signal import Signal
from sklearn_changepoint._kernels.moments.compiled import (
    CHANGE_STATISTICS,
    CONTEXT,
    STATISTICS,
    candidate_statistics,
)
from sklearn_changepoint._kernels.search.driver import best_subset
from sklearn_changepoint._search.blocks import penalties_for_counts
from sklearn_changepoint.costs import Mean, Trend
from sklearn_changepoint.costs._names import COSTS
from sklearn_changepoint.plotting import SelectionDisplay

SEEDS = st.integers(0, 2**32)


def steps(seed, n=160):
    rng = np.random.default_rng(seed)
    return rng.normal(rng.normal(0, 2, 4).repeat(n // 4))


def first_path(y, cost=Mean):
    """Return the least trimmed view's path, and its values in units of its noise."""
    view = next(outlier_views([cost()._bind(Signal.of(y[:, None]))]))
    path = find_path(view, Columns.of(view))
    return path, path.view.costs[0].signal.compact().values[:, 0] / path.columns.noise


@given(SEEDS)
def test_each_candidate_is_the_optimum_of_its_size(instruction_set, seed):
    path, y = first_path(steps(seed))
    sizes = path.summary.n_changes + 1
    exact = DPSegmenter().segmentation_path(y, sizes[-1]).costs[sizes - 1]
    assert sizes[0] == 1 and np.all(np.diff(sizes) > 0)
    assert_allclose(
        path.summary.costs - path.summary.costs[0], exact - exact[0], atol=1e-7
    )


@given(SEEDS)
def test_each_candidate_is_the_optimum_that_has_the_certain_changes(seed):
    y = steps(seed) + 50 * (np.arange(160) >= 60)
    path = next(competing_paths([Mean()._bind(Signal.of(y[:, None]))]))
    signal = path.view.costs[0].signal
    assert 60 in signal.fixed_rows
    for k in range(min(len(path.residuals), 4)):
        rows = path.search.in_all_rows(path.candidates.changes(k))
        exact = DPSegmenter(len(rows) + 1, known_changes=signal.fixed_rows)
        assert_array_equal(rows, exact.fit(signal.values).changepoints_)


@pytest.mark.parametrize(("cost", "degree"), [(Mean, 0), (Trend, 1)])
@given(seed=SEEDS)
def test_residual_statistics_equal_their_definitions(cost, degree, seed):
    path, y = first_path(steps(seed), cost)
    x = np.flatnonzero(~np.isnan(path.view.costs[0].signal.values[:, 0]))
    for k, found in enumerate(path.residuals[:3, 0]):
        bounds = [0, *path.candidates.changes(k), len(y)]
        e = np.concatenate(
            [
                y[a:b] - np.polyval(np.polyfit(x[a:b], y[a:b], degree), x[a:b])
                for a, b in pairwise(bounds)
            ]
        )
        u = e / e.std()
        expected = {
            "log_variance": np.log(e.var()),
            "autocorrelation_2": u[2:] @ u[:-2] / len(u),
            "kurtosis": np.log(np.mean(u**4) + 0.1),
            "mean_step": np.log(np.abs(np.diff(u)).sum() / len(u) + 1e-3),
            "largest": np.log(np.abs(u).max() + 0.1),
            "skewness": np.log(1 + abs(np.mean(u**3))),
            "student_loss": np.log1p(2 * u**2).mean(),
            "window_4": np.log(
                np.mean(np.convolve(u, np.ones(4), "valid") ** 2) / 4 + 1e-4
            ),
        }
        for name, value in expected.items():
            assert_allclose(column_of(found, name), value, atol=1e-6, err_msg=name)


@given(SEEDS)
def test_gain_of_a_change_is_what_dropping_it_costs(seed):
    path, y = first_path(steps(seed))
    bounds = [0, *path.candidates.changes(1), len(y)]
    expected = [
        (c - a) * y[a:c].var() - (b - a) * y[a:b].var() - (c - b) * y[b:c].var()
        for a, b, c in zip(bounds, bounds[1:], bounds[2:], strict=False)
    ]
    gains = path.summary.changes[1:, CHANGE_STATISTICS.index("gain")]
    assert_allclose(gains[: len(expected)], expected, atol=1e-7)


@given(SEEDS, st.sampled_from([1e-9, -3.0, 1e100]))
def test_statistics_have_no_unit(seed, factor):
    def table(y):
        paths = competing_paths([Mean()._bind(Signal.of(y[:, None]))], None, "lines")
        summary = Summary.join([path.summary for path in paths])
        return candidate_statistics(summary, np.array([len(summary.costs)]), True)[0]

    y = steps(seed)
    assert_allclose(table((y + 7) * factor), table(y), atol=1e-4)


@given(SEEDS)
def test_statistics_of_the_path_equal_their_definitions(seed):
    summary = first_path(steps(seed))[0].summary
    table, penalties = candidate_statistics(summary, summary.path_sizes, False)
    found = dict(zip(STATISTICS, table.T, strict=True))
    k, n = summary.n_changes, Context(*summary.contexts[0]).n_rows
    slopes = -np.diff(summary.costs) / np.diff(k)
    assert np.all((slopes < 1.001 * penalties[:-1]) & (penalties[1:] < 1.001 * slopes))
    rarity = np.log(n / np.maximum(k, 1)) + 2
    assert_allclose(
        np.exp(found["path.local.highest_penalty"][1:]) * 2 * rarity[1:], slopes
    )
    criterion = n * column_of(summary.pooled, "log_variance") + 2 * k * rarity
    lag = np.arcsinh((criterion - criterion.min()) / 4)
    assert_allclose(found["likelihood.within_path.white"], lag, atol=1e-9)
    assert_allclose(found["next.gain"][:-1], found["changes.weakest.gain"][1:])
    assert Context._fields == CONTEXT


def test_long_series_takes_subsets_of_the_changes_of_one_optimum():
    path = first_path(steps(0, 40_000))[0]
    changes = [set(path.candidates.changes(k)) for k in range(len(path.residuals))]
    assert len(changes) > 3
    assert all(few < changes[-1] for few in changes[:-1])


def test_penalties_reach_the_counts():
    def count(series, penalties):
        return (100 * (series + 1) / penalties).astype(int)

    wanted = np.array([3, 20, 0])
    found = penalties_for_counts(count, wanted, np.ones(3))
    assert_array_equal(count(np.arange(3), found), wanted)


@given(SEEDS, st.sampled_from([5, 7, 41]))
def test_outliers_are_far_from_their_running_median(seed, window):
    rng = np.random.default_rng(seed)
    y = rng.uniform(-1, 1, 300)
    rows = rng.choice(np.arange(0, 300, 7), 6, replace=False)
    y[rows] += 30 * (signs := rng.choice([-1, 1], 6))
    y[np.setdiff1d(rng.integers(300, size=20), rows)] = np.nan
    rule = OutlierRule(np.array([4.0]), np.array([window]), np.ones(1), np.ones(1))
    found = rule.signs(Signal.of(y[:, None]))[0][:, 0]
    assert_array_equal(np.flatnonzero(found), np.sort(rows))
    assert_array_equal(found[rows], signs)


def test_local_noise_resists_changes_ties_and_constants():
    noise = np.random.default_rng(0).normal(size=4000)
    X = np.c_[2 * noise + np.arange(4000) // 100 * 50, np.rint(0.4 * noise), 0 * noise]
    found = local_noise([Signal.of(X)])
    assert_allclose(found.std, [2, X[:, 1].std(), 0], rtol=0.15)
    assert_allclose(found.rounding, [0, 12**-0.5, 0])


@given(SEEDS, st.sampled_from([4, 12, 17.3, 80]))
def test_season_is_found_with_its_length(seed, length):
    y = steps(seed, 800) + 8 * np.sin(2 * np.pi * np.arange(800) / length)
    assert_allclose(
        find_seasons([Signal.of(y[:, None])])[0].season.length, length, rtol=0.01
    )


def test_slow_season_is_found_among_outliers():
    rng, rows = np.random.default_rng(0), np.arange(2000)
    n_found = 0
    for _ in range(20):
        y = rng.normal(2 * np.sin(2 * np.pi * rows / 300) + 3 * (rows >= 740))
        y[rng.random(2000) < 0.02] += 20
        found = find_seasons([Signal.of(y[:, None])])
        n_found += len(found) == 1 and abs(found[0].season.length - 300) < 10
    assert n_found >= 17


def test_evenly_spaced_changes_of_a_long_series_suggest_no_season():
    rng = np.random.default_rng(0)
    levels = np.repeat([0, 3, -1, 4, 1, 5, 0, 2, -2, 3], 50_000)
    for _ in range(5):
        assert not find_seasons([Signal.of(rng.normal(levels)[:, None])])


@given(SEEDS, st.sampled_from([12, 40, 300]))
def test_seasons_of_many_series_are_those_of_each(seed, n):
    rng = np.random.default_rng(seed)
    X = rng.normal(
        np.outer(np.sin(np.arange(n) * rng.uniform(0.5, 3)), np.linspace(0, 2, 8))
    )
    signal = Signal.of(X)
    for j, peaks in enumerate(seasons_of_each(signal, np.full(8, n))):
        alone = find_seasons([signal.column(j)])
        assert [peak.season for peak in peaks] == [peak.season for peak in alone]


@pytest.mark.parametrize("cost", ["mean", "auto", "poisson", "kernel"])
def test_candidates_are_a_table_with_the_answer_first(cost):
    y = np.random.default_rng(0).poisson(np.repeat([5, 20, 9], 60))
    model = DPSegmenter(cost=cost).fit(y)
    table = pd.DataFrame(model.candidates_)
    assert list(table) == [
        "n_segments",
        "changepoints",
        "cost_name",
        "penalty",
        "score",
    ]
    assert 1 < len(table) <= 10 and table["score"].is_monotonic_decreasing
    assert_array_equal(table["changepoints"][0], model.changepoints_)
    assert (table["cost_name"][0], table["penalty"][0]) == (
        model.cost_name_,
        model.penalty_,
    )
    assert_array_equal(table["n_segments"], table["changepoints"].map(len) + 1)
    assert SelectionDisplay.from_estimator(model).best_index == 0
    assert (model.noise_model_ is None) == (cost == "kernel")


@pytest.mark.parametrize(
    "given", [{"n_segments": 2}, {"penalty": 5}, {"penalty": "bic"}]
)
def test_no_candidates_without_a_choice(step, given):
    assert DPSegmenter(**given).fit(step).candidates_ is None


@given(SEEDS, st.floats(0.1, 30), st.integers(1, 39))
def test_best_subset_of_changes_equals_enumeration(seed, penalty, boundary):
    rng, y = np.random.default_rng(seed), steps(seed, 40)
    costs = [Mean()._bind(Signal.of(part[:, None])) for part in np.split(y, [boundary])]
    changes = np.setdiff1d(rng.integers(1, 40, 6), boundary).astype(np.intp)

    def rss(rows):
        parts = np.split(y, sorted([*rows, boundary]))
        return sum(len(part) * part.var() for part in parts)

    solver = block_search(costs, np.ones(1)).solver
    kept, loss = best_subset(solver.losses(changes), penalty)
    subsets = [rows for k in range(7) for rows in combinations(changes, k)]
    least = min(rss(rows) + penalty * len(rows) for rows in subsets)
    assert rss(changes[kept]) + penalty * len(kept) == pytest.approx(least)
    assert loss == pytest.approx(rss(changes[kept]) - rss(changes), abs=1e-8)


def test_faint_shift_in_a_long_series_is_a_candidate():
    """Dropping changes greedily loses it in one run of eight."""
    for seed in range(30):
        y = np.random.default_rng(seed).normal(np.repeat([0, 0.05], 50_000))
        assert 1 in first_path(y)[0].summary.n_changes


def test_first_candidate_is_the_fit_beside_idle_columns():
    for seed in (23, 65, 95, 173):
        X = np.random.default_rng(seed).standard_t(33, (200, 3))
        X[100:, 0] += 2
        model = DPSegmenter().fit(X)
        assert_array_equal(model.candidates_["changepoints"][0], model.changepoints_)


def test_scorer_knows_the_family_of_every_named_cost():
    """One that it does not know would silently get BIC."""
    assert {cost()._tags.model_kind for cost in COSTS.values()} == set(MODEL_KINDS)
