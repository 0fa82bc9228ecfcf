"""The sizes of changes, their tests, and which series moved."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import stats
from scipy.signal import lfilter

from sklearn_changepoint import DPSegmenter
from sklearn_changepoint.compose import BlockwiseSegmenter
from sklearn_changepoint.inference import break_test, changepoint_table, segment_table

SEEDS = range(3)
IS_AFTER = np.arange(200) >= 100


def table_of(model, X, by_series=False, **inputs):
    return changepoint_table(model.fit(X, **inputs), X, by_series=by_series, **inputs)


@pytest.mark.parametrize("seed", SEEDS)
def test_sizes_are_those_of_the_two_means(seed):
    rng = np.random.default_rng(seed)
    y = rng.normal(np.where(IS_AFTER, -30, -40), 1 + IS_AFTER)
    y[rng.choice(90, 9)], weights = np.nan, rng.uniform(1, 2, 200)
    model = DPSegmenter(2)
    row = table_of(model, y, sample_weight=weights).iloc[0]
    means = segment_table(model, y, sample_weight=weights)
    before, after = means.estimate
    assert_allclose([row.before, row.after], [before, after])
    assert_allclose(row.relative_jump, (after - before) / -before)
    assert_allclose(row.standard_error, np.hypot(*means.standard_error), rtol=0.01)


@pytest.mark.parametrize("factor", [1e-150, 1e150])
def test_units_do_not_matter(step, factor):
    y = step - 4 * IS_AFTER
    plain, scaled = (table_of(DPSegmenter(), y * each) for each in (1, factor))
    scaled[["jump", "before", "after", "standard_error"]] /= factor
    assert_frame_equal(plain, scaled, atol=0)


def test_many_series_get_what_each_gets_alone():
    rng = np.random.default_rng(0)
    X = rng.normal(np.outer(IS_AFTER, np.linspace(0, 2, 12))) * rng.lognormal(size=12)
    X[rng.random(X.shape) < 0.03] = np.nan
    table = table_of(BlockwiseSegmenter(per_series=True), X)
    alone = pd.concat([table_of(DPSegmenter(), y) for y in X.T], ignore_index=True)
    columns = alone.columns.drop("q_value")
    assert len(table) >= 8
    assert_frame_equal(table[columns], alone[columns], atol=0)
    assert_allclose(table.q_value, stats.false_discovery_control(table.p_value))


@pytest.mark.parametrize("seed", SEEDS)
def test_moved_names_the_columns(seed):
    jumps = np.zeros(20)
    jumps[[2, 5, 11]] = 2, -2, 2
    X = np.random.default_rng(seed).normal(np.outer(IS_AFTER, jumps))
    X[:120, 7], X[:, 8] = np.nan, 3.0
    model = DPSegmenter(2)
    table = table_of(model, X, by_series=True)
    assert table.series[table.moved].tolist() == [2, 5, 11]
    assert_allclose(table.jump, jumps, atol=0.5)
    assert (table.p_value < 1e-4).tolist() == table.moved.tolist()
    joint = changepoint_table(model, X).iloc[0]
    assert_allclose(joint.jump, np.linalg.norm(table.jump))
    assert_allclose(joint.standard_error, 0.02**0.5, rtol=0.2)


def test_moved_sees_a_change_in_variance():
    X = np.random.default_rng(0).normal(0, 1 + 4 * np.outer(IS_AFTER, [0, 1, 0]))
    table = table_of(DPSegmenter(2, cost="meanvar"), X, by_series=True)
    assert table.moved.tolist() == [False, True, False]


@pytest.mark.parametrize("seed", SEEDS)
def test_plain_changes_are_significant(seed):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=200)
    x[100] = 0  # so the signal makes no jump there
    y = rng.normal(x * (1 + 2 * IS_AFTER))
    assert table_of(DPSegmenter(cost="regression"), y, covariates=x).p_value[0] < 1e-6
    walk = rng.normal(size=600).cumsum() + 30 * (np.arange(600) >= 300)
    assert (
        table_of(DPSegmenter(), walk).query("changepoint == 300").p_value.item() < 1e-4
    )
    levels = np.repeat([8, 77, 8], [300, 42, 200])
    loud = levels * (1 + 0.1 * lfilter([1], [1, -0.6], rng.normal(size=542)))
    table = table_of(DPSegmenter(3), loud)
    assert table.changepoint.tolist() == [300, 342] and table.p_value.max() < 1e-4
    outage = rng.standard_t(5, 5000) - 100 * (abs(np.arange(5000) - 2000) < 2)
    assert (table_of(DPSegmenter(), outage).p_value < 1e-3).tolist() == [True, True]


def test_changes_forced_on_a_random_walk_are_not():
    walks = np.random.default_rng(0).normal(size=(20, 200)).cumsum(axis=1)
    tails = np.concatenate([table_of(DPSegmenter(2), y).p_value for y in walks])
    assert np.mean(tails < 0.01) <= 0.05


@pytest.mark.parametrize("seed", SEEDS)
def test_known_change_is_tested_where_it_is(seed):
    y = np.random.default_rng(seed).normal(0.3 * IS_AFTER)
    row = table_of(DPSegmenter(2, known_changes=[100]), y).iloc[0]
    assert (row.lower, row.upper) == (100, 100)
    z = abs(row.jump) / row.standard_error
    assert 2 * stats.norm.sf(z) < row.p_value < 2 * stats.t.sf(z, 40)
    assert 0.4 < row.p_value / break_test(y, at=100).p_value < 2.5


def test_jump_allows_for_a_constant_trend():
    y, t = np.random.default_rng(1).normal(size=200), np.arange(200.0)
    row = table_of(DPSegmenter(2, known_changes=[100]), y, covariates=t).iloc[0]
    design = np.column_stack([IS_AFTER, np.ones(200), t])
    classical = y.std() * np.sqrt(np.linalg.inv(design.T @ design)[0, 0])
    assert_allclose(row.standard_error, classical, rtol=0.15)


def test_interval_reaches_into_the_louder_side():
    draws = np.random.default_rng(0).normal(2 * IS_AFTER, 0.3 + 2 * IS_AFTER, (25, 200))
    table = pd.concat([table_of(DPSegmenter(2), y) for y in draws])
    assert np.mean((table.lower <= 100) & (table.upper >= 100)) >= 0.9
    # Only rows of the loud side can pass for the other's, so a fit errs late.
    assert np.mean(table.changepoint - table.lower) > np.mean(
        table.upper - table.changepoint
    )


@pytest.mark.parametrize("cost", [None, "trend", "regression"])
def test_shuffled_long_table_gives_the_tables_of_its_series(cost):
    rng, parts = np.random.default_rng(0), []
    for host, metric, n in ("a", "p", 140), ("a", "q", 100), ("b", "p", 180):
        t, x = np.arange(n), rng.normal(size=n)
        y = rng.normal(50 + 8 * (t >= n // 2) + 2 * x + 4 * (t % 7 == 0)) * n**3
        days = pd.date_range("2020", periods=n)
        columns = {"host": host, "metric": metric, "day": days, "x": x, "y": y}
        parts.append(pd.DataFrame(columns))
    data = pd.concat(parts, ignore_index=True).sample(frac=1, random_state=0)
    inputs, model = {"positions": "day", "covariates": "x"}, DPSegmenter(cost=cost)
    batch = BlockwiseSegmenter(model).fit(data, blocks=["host", "metric"], **inputs)
    series = [part.drop(columns=["host", "metric"]) for part in parts]
    for table_for, names in (
        (changepoint_table, ["position", "jump", "standard_error"]),
        (segment_table, ["term", "estimate", "standard_error"]),
    ):
        alone = [table_for(model.fit(each, **inputs), each) for each in series]
        expected = pd.concat(alone, ignore_index=True)[names]
        assert_frame_equal(table_for(batch, data)[names], expected, rtol=1e-3)
    changes = changepoint_table(batch, data)
    assert changes.block.tolist() == [("a", "p"), ("a", "q"), ("b", "p")]
    assert changes.changepoint.tolist() == [70, 190, 330]
