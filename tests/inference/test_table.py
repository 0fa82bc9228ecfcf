"""Intervals and p-values."""

import numpy as np
import pandas as pd
import pytest
from estimators import MODELS, changes, cost_of
from numpy.testing import assert_allclose
from scipy import stats
from scipy.signal import lfilter
from sklearn.base import clone
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sklearn_changepoint import AnomalySegmenter, DPSegmenter, MixedModelJointSegmenter
from sklearn_changepoint.compose import BlockwiseSegmenter
from sklearn_changepoint.inference import changepoint_table, segment_table
from sklearn_changepoint.inference._selective import truncated_tail
from sklearn_changepoint.model_selection import KinkSelector

NOISES = {
    "gaussian": lambda rng, n: rng.normal(size=n),
    "ar": lambda rng, n: lfilter([0.75**0.5], [1, -0.5], rng.normal(size=n)),
    "t3": lambda rng, n: rng.standard_t(3, n) / 3**0.5,
}


def tables(model, noise, jump, runs, n=200):
    rng = np.random.default_rng(0)
    data = (
        NOISES[noise](rng, n) + jump * (np.arange(n) >= n // 2) for _ in range(runs)
    )
    return pd.concat([changepoint_table(model.fit(y), y) for y in data])


@pytest.mark.parametrize("noise", NOISES)
def test_intervals_cover(noise):
    table = tables(DPSegmenter(2), noise, 2, 100)
    assert np.mean((table.lower <= 100) & (table.upper >= 100)) >= 0.9
    assert np.mean(table.upper - table.lower) < (18 if noise == "ar" else 4)
    assert np.mean(table.p_value < 0.01) >= (0.85 if noise == "ar" else 0.95)


@pytest.mark.parametrize("model", [DPSegmenter(3), DPSegmenter(penalty=3.0)], ids=repr)
def test_p_values_of_forced_changes_are_uniform(model):
    # The p-values of one series depend on each other, so take its first.
    found = tables(model, "gaussian", 0, 60, 200).p_value.loc[0]
    assert stats.kstest(found, "uniform").pvalue > 0.01


@pytest.mark.parametrize("ends", [(1, np.inf), (2.4, 2.8), (0, np.inf)])
def test_truncated_tail_is_that_of_the_distribution(ends):
    found = truncated_tail(stats.halfnorm.logsf, 2.5, lambda s: ends[0] <= s <= ends[1])
    assert_allclose(found, stats.truncnorm(*ends).sf(2.5), rtol=0.05)


def test_nile_interval_is_near_that_of_bai(reference):
    document, flow = reference.load("confint_mean_nile")
    for run in document["results"]["runs"]:
        row = changepoint_table(
            DPSegmenter(2).fit(flow), flow, level=run["level"]
        ).iloc[0]
        low, high = run["intervals"][0]
        assert low <= row.lower < 28 <= row.upper <= high


@pytest.mark.parametrize("model", MODELS, ids=lambda m: " ".join(repr(m).split()))
def test_every_model_has_a_table(model):
    rng, cost = np.random.default_rng(1), cost_of(model)
    X = rng.poisson(np.repeat([[20, 30], [90, 100]], [50, 30], axis=0)) * 1.0
    X[[3, 60], [0, 1]] = X[20] = np.nan
    X = X / 150 if cost.name == "binomial" else X
    inputs = (
        {"covariates": rng.normal(size=(80, 1))} if cost.name == "regression" else {}
    )
    fitted = clone(model).fit(X, **inputs)
    table = changepoint_table(fitted, X, **inputs)
    first = table[table.series == 0] if "series" in table else table
    assert first.changepoint.tolist() == changes(fitted)
    assert np.all(
        (table.lower <= table.changepoint) & (table.changepoint <= table.upper)
    )
    assert table.jump.notna().all()
    each = changepoint_table(fitted, X, by_series=True, **inputs)
    assert each.query("series == 0").changepoint.tolist() == changes(fitted)
    if cost.name in ("ar", "circular", "kernel", "rank", "waveform"):
        with pytest.raises(ValueError, match=f"'{cost.name}' fits no means"):
            segment_table(fitted, X, **inputs)
    else:
        terms = segment_table(fitted, X, **inputs)
        assert terms.groupby("series").segment.nunique().sum() == len(fitted.to_frame())
        assert np.all((terms.lower < terms.estimate) & (terms.estimate < terms.upper))
    assert np.all(table.p_value.between(0, 1) == cost.is_linear)


@pytest.mark.parametrize(
    ("cost", "signal"),
    [
        (c, 3.0 * (np.arange(200) > 119))
        for c in ("huber", "l1", "biweight", "rank", "ar")
    ]
    + [("broken_line", np.abs(np.arange(200) - 119) / 5)],
)
def test_other_costs_get_a_short_interval(cost, signal):
    y = np.random.default_rng(0).normal(signal)
    row = changepoint_table(DPSegmenter(2, cost=cost).fit(y), y).iloc[0]
    assert 114 <= row.lower <= 120 <= row.upper <= 126


def test_labels_of_blocks_series_and_dates():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(200, 2)), columns=["a", "b"])
    X.loc[40:99, "a"] += 8
    X.loc[170:, "b"] -= 8
    days = np.tile(pd.date_range("2020-01-01", periods=100), 2)
    for inner, per_series in (
        (KinkSelector(), True),
        (MixedModelJointSegmenter(random_effect=None), False),
    ):
        model = BlockwiseSegmenter(inner, per_series=per_series)
        model.fit(X, blocks=np.repeat(["x", "y"], 100), positions=days)
        table = changepoint_table(model, X)
        assert table.iloc[:, :3].to_numpy().tolist() == [
            ["a", "x", 40],
            ["b", "y", 170],
        ]
        assert_allclose(table.jump, [8, -8], atol=0.6)
        assert (
            table.lower_position.tolist()
            == table.position.tolist()
            == [*days[[40, 70]]]
        )
        assert table.p_value.max() < 1e-6


def test_gap_widens_the_interval_and_weights_count(step):
    weights = np.where(abs(np.arange(200) - 99.5) < 5, 0.0, 1.0)
    model = DPSegmenter().fit(step, sample_weight=weights)
    row = changepoint_table(model, step, sample_weight=weights).iloc[0]
    assert (row.lower, row.changepoint, row.upper) == (95, 105, 105)


def test_pipeline_no_change_and_bad_input(step):
    X = step[:, None]
    pipeline = make_pipeline(StandardScaler(), DPSegmenter()).fit(X)
    assert changepoint_table(pipeline, X).changepoint.tolist() == [100]
    empty = changepoint_table(DPSegmenter().fit(X[:100]), X[:100])
    assert empty.shape == (0, 13)
    with pytest.raises(ValueError, match="level"):
        changepoint_table(pipeline, X, level=95)
    with pytest.raises(TypeError, match="weights"):
        changepoint_table(pipeline, X, weights=X)
    exact = np.repeat([0.0, 1], 20)
    row = changepoint_table(DPSegmenter().fit(exact), exact).iloc[0]
    assert (row.lower, row.upper, row.p_value) == (20, 20, 1e-15)


def test_spike_elsewhere_leaves_a_stretch_significant():
    y = np.random.default_rng(2).normal(size=1000)
    y[100:130] += 3
    y[800] = 9
    table = changepoint_table(AnomalySegmenter().fit(y), y)
    assert table["changepoint"].tolist()[2:] == [800, 801]
    assert table["p_value"][:2].max() < 1e-6
