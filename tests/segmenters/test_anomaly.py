"""Stretches and rows off a baseline."""

import numpy as np
import oracles
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.signal import lfilter

from sklearn_changepoint import AnomalySegmenter
from sklearn_changepoint._data.signal import Signal
from sklearn_changepoint._search.anomalies import AnomalyPenalties, find_anomalies
from sklearn_changepoint.compose import BlockwiseSegmenter
from sklearn_changepoint.model_selection import KinkSelector


def stretch_cost(rows, weights, penalties):
    weights = weights * ~np.isnan(rows)
    rows, total = np.nan_to_num(rows), weights.sum(axis=0)
    means = (weights * rows).sum(axis=0) / np.where(total > 0, total, 1)
    some = np.minimum(total * means**2, penalties.column).sum()
    return (
        np.sum(weights * (rows - means) ** 2)
        + min(some, penalties.all_columns)
        + penalties.stretch
    )


def row_costs(X, weights, penalties):
    return np.minimum(np.nan_to_num(weights * X**2), penalties.point).sum(axis=1)


@given(
    st.integers(0, 2**32),
    st.sampled_from(oracles.SHAPES),
    st.sampled_from([(1, None), (2, None), (3, 7), (11, 30)]),
    st.sampled_from([(0.5, 3), (6, 9), (20, np.inf), (8, 9, 3, 5)]),
    st.integers(1, 3),
)
def test_pruned_equals_unpruned(instruction_set, seed, shape, lengths, penalties, p):
    rng, penalties = np.random.default_rng(seed), AnomalyPenalties(*penalties)
    X = oracles.random_signal(rng, 90, p, shape, gaps=seed % 2)
    X = X[~np.isnan(X).all(axis=1)]
    if shape == "huge":
        penalties = penalties._replace(point=9)
    w = rng.uniform(0.5, 2, (len(X), 1))
    best, alone = [0.0], row_costs(X, w, penalties)
    for t in range(1, len(X) + 1):
        starts = range(max(t - (lengths[1] or t), 0), t - lengths[0] + 1)
        ways = (best[s] + stretch_cost(X[s:t], w[s:t], penalties) for s in starts)
        best.append(min([best[-1] + alone[t - 1], *ways]))
    bounds, is_stretch, _ = find_anomalies(Signal.of(X, w), penalties, *lengths)
    found = [
        stretch_cost(X[a:b], w[a:b], penalties) if leaves else alone[a:b].sum()
        for a, b, leaves in zip(bounds, bounds[1:], is_stretch, strict=False)
    ]
    assert_allclose(sum(found), best[-1], rtol=1e-7, atol=1e-7)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(("size", "n_levels"), [(1, 30), (0.15, 4)])
def test_long_series_equals_unpruned(instruction_set, seed, size, n_levels):
    rng = np.random.default_rng(seed)
    levels = rng.normal(0, size, n_levels) * (rng.random(n_levels) < 0.4 / size)
    y = rng.normal(np.repeat(levels, 3000 // n_levels))
    sums, squares = (np.append(0, np.cumsum(each)) for each in (y, y**2))
    best = np.zeros(len(y) + 1)
    for t in range(1, len(y) + 1):
        s = np.arange(t - 1)
        ways = (
            best[s] + squares[t] - squares[s] - (sums[t] - sums[s]) ** 2 / (t - s) + 9
        )
        best[t] = ways.min(initial=best[t - 1] + min(y[t - 1] ** 2, 9))
    model = AnomalySegmenter(penalty=9, point_penalty=9, baseline=0).fit(y)
    assert_allclose(model.cost_ + 9 * len(model.anomalies_), best[-1])


def test_reference(reference):
    document, table = reference.load("capa_mean_gbm29")
    centre, scale = (document["parameters"][key] for key in ("centre", "scale"))
    for run in document["results"]["runs"]:
        model = AnomalySegmenter(
            penalty=run["segment_penalty"] * scale**2,
            point_penalty=run["point_penalty"] * scale**2,
            baseline=centre,
            min_segment_length=run["min_size"],
            max_segment_length=run["max_size"],
        ).fit(table)
        points = [[row, row + 1] for row in run["points"]]
        assert model.anomalies_.tolist() == sorted(run["collective"] + points)
        paid = run["segment_penalty"] * len(run["collective"]) + run[
            "point_penalty"
        ] * len(points)
        assert_allclose(model.cost_ / scale**2 + paid, run["objective_value"])


@pytest.mark.parametrize("rho", [0, 0.5])
@pytest.mark.parametrize("shape", [(200, 1), (500, 5)])
def test_defaults_are_quiet(rho, shape):
    noise = np.random.default_rng(0).normal(size=(20, *shape))
    fits = [AnomalySegmenter().fit(X) for X in lfilter([1], [1, -rho], noise, axis=1)]
    assert sum(len(model.anomalies_) > 0 for model in fits) <= 1


@pytest.mark.parametrize("units", [1e-9, 1, 1e100])
def test_columns_affected_with_gaps_in_any_units(units):
    X = np.random.default_rng(0).normal(size=(400, 4))
    X[100:130, 1:3] += 5
    X[300, 0] = 12
    X[50] = X[110, 1] = np.nan
    model = AnomalySegmenter().fit((X * [1, 10, 0.1, 3] + 7) * units)
    assert model.anomalies_.tolist() == [[100, 130], [300, 301]]
    marked = model.to_frame().query("anomalous")
    assert marked[["series", "start"]].to_numpy().tolist() == [
        [0, 300],
        [1, 100],
        [2, 100],
    ]
    assert np.all(model.segment_means_[::2] == model.baseline_)


def test_blocks_and_equal_positions():
    y = np.random.default_rng(0).normal(size=300)
    y[140:160] += 9
    y[250] += 30
    model = BlockwiseSegmenter(AnomalySegmenter()).fit(y, blocks=np.arange(300) // 150)
    assert model.anomalies_.tolist() == [[140, 150], [150, 160], [250, 251]]
    tied = AnomalySegmenter().fit(y, positions=np.arange(300) // 10)
    assert tied.anomalies_.tolist() == [[140, 160], [250, 260]]


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (AnomalySegmenter(baseline=[0, 1]), "one for each"),
        (AnomalySegmenter(max_segment_length=1), "below min_segment_length"),
        (KinkSelector(AnomalySegmenter()), "no n_segments"),
    ],
)
def test_refusals(step, model, message):
    with pytest.raises(ValueError, match=message):
        model.fit(step)


def test_an_anomaly_ends_before_a_gap(step):
    y = np.r_[step[:50], 9, [np.nan] * 30, step[50:100]]
    for model in (AnomalySegmenter(), BlockwiseSegmenter(AnomalySegmenter())):
        assert model.fit(y).anomalies_.tolist() == [[50, 51]]


@given(st.integers(0, 2**32), st.sampled_from([(2, None), (4, 9)]), st.integers(1, 2))
def test_variance_anomalies_equal_the_oracle(instruction_set, seed, lengths, p):
    rng = np.random.default_rng(seed)
    X = rng.normal(0, np.repeat(rng.choice([0.2, 1, 1, 1, 4], (10, 1)), 6, 0), (60, p))
    X[rng.integers(60, size=3), 0] = np.nan
    X = X[~np.isnan(X).all(axis=1)]
    w = rng.uniform(0.5, 2, (len(X), 1))
    model = AnomalySegmenter(
        cost="meanvar",
        penalty=9,
        point_penalty=5,
        baseline=0,
        min_segment_length=lengths[0],
        max_segment_length=lengths[1],
    ).fit(X, sample_weight=w[:, 0])
    Z, floors = X / model.scale_, model.calibration_.settings["floor"]

    def deviance(rows):
        seen = ~np.isnan(Z[rows])
        total, weights = 0.0, w[rows] * seen
        for z, own, floor in zip(
            np.nan_to_num(Z[rows]).T, weights.T, floors, strict=True
        ):
            if n := np.count_nonzero(own):
                rss = own @ (z - np.average(z, weights=own)) ** 2
                total += n * np.log(variance := max(rss / n, floor)) + rss / variance
        return total

    squares = np.nan_to_num(w * Z**2)
    alone = np.minimum(squares, 1 + np.log(np.exp(-5) + squares) + 5).sum(axis=1)
    best = [0.0]
    for t in range(1, len(X) + 1):
        starts = range(max(t - (lengths[1] or t), 0), t - lengths[0] + 1)
        ways = (best[s] + deviance(slice(s, t)) + 9 for s in starts)
        best.append(min([best[-1] + alone[t - 1], *ways]))
    table = model.to_frame().query("anomalous")
    is_point = table["stop"] - table["start"] == 1
    penalties = 5 * is_point.sum() + 9 * table["start"][~is_point].nunique()
    assert_allclose(model.cost_ + penalties, best[-1], atol=1e-5)


def stretches(y, **params):
    found = AnomalySegmenter(**params).fit(y).anomalies_
    return found[np.diff(found)[:, 0] > 1]


NOISES = {
    "gaussian": lambda r, n: r.normal(size=n),
    "poisson": lambda r, n: r.poisson(2.5, n),
    "gamma": lambda r, n: r.gamma(1.5, size=n),
    "binary": lambda r, n: r.random(n) < 0.3,
    "rare": lambda r, n: r.random(n) < 0.02,
    "rounded": lambda r, n: r.normal(20.3, 0.4, n).round(),
}


@pytest.mark.parametrize("noise", NOISES)
@pytest.mark.parametrize("cost", ["mean", "meanvar"])
def test_noise_of_any_distribution_has_no_stretch(noise, cost):
    draws = (NOISES[noise](np.random.default_rng(seed), 2000) for seed in range(20))
    assert sum(len(stretches(y, cost=cost)) > 0 for y in draws) <= 1


@pytest.mark.parametrize(("n", "length"), [(1000, 200), (1000, 400), (100_000, 2000)])
def test_anomalies_do_not_pull_the_baseline(n, length):
    y = np.random.default_rng(0).normal(size=n)
    y[400 : 400 + length] += 4
    model = AnomalySegmenter().fit(y)
    assert_allclose(model.anomalies_, [[400, 400 + length]], atol=1)
    assert_allclose(model.baseline_, y[model.labels_ != 1].mean())


@pytest.mark.parametrize("factor", [0.15, 5])
def test_stretch_of_another_variance(factor):
    y = np.random.default_rng(0).normal(7, 3, 1000)
    y[300:450] = 7 + factor * (y[300:450] - 7)
    model = AnomalySegmenter(cost="meanvar").fit(y)
    assert_allclose(model.anomalies_, [[300, 450]], atol=4)
    assert_allclose(model.to_frame()["std"], [3, 3 * factor, 3], rtol=0.15)
    assert_allclose(model.predict(y), model.labels_)
