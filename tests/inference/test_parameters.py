"""The table of parameters, against dense least squares and other programs."""

import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats
from scipy.linalg import toeplitz
from scipy.signal import lfilter
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from sklearn_changepoint import DPSegmenter, SegmentedRegressor
from sklearn_changepoint.compose import BlockwiseSegmenter
from sklearn_changepoint.costs import BrokenLine, Regression
from sklearn_changepoint.inference import segment_table


def by_segment(design, labels):
    return np.hstack([design * (labels == k)[:, None] for k in np.unique(labels)])


def dense(design, y, weights, labels, lags, is_pooled):
    """Return the estimates, and their errors: classical ones if ``lags`` is None."""
    design, y = design * np.sqrt(weights)[:, None], y * np.sqrt(weights)
    influence = np.linalg.pinv(design)
    errors = y - design @ influence @ y
    if lags is None:
        labels = labels * (not is_pooled)
        spare = np.bincount(labels, 1 - np.diag(design @ influence))
        noise = np.diag((np.bincount(labels, errors**2) / spare)[labels])
    else:
        fading = np.maximum(1 - np.arange(len(y)) / (lags + 1), 0)
        noise = np.outer(errors, errors) * toeplitz(fading)
    return influence @ y, np.sqrt(np.diag(influence @ noise @ influence.T))


@settings(max_examples=40)
@given(
    seed=st.integers(0, 1000),
    kind=st.sampled_from(["mean", "effects", "trend", "regression", "partial", "week"]),
    lags=st.sampled_from([None, 0, 3]),
)
def test_errors_are_those_of_dense_least_squares(seed, kind, lags):
    rng, n = np.random.default_rng(seed), 90
    x, weights = rng.normal(2, 1, (n, 2)), rng.uniform(0.5, 2, n)
    t = np.arange(n) if kind == "week" else 50 + rng.uniform(0.5, 1, n).cumsum()
    y = rng.normal(np.repeat([0, 9, -4], 30) + x[:, 0] * (kind != "week"))
    y[rng.choice(n, 5)] = np.nan
    phases = np.eye(7)[np.arange(n) % 7, 1:]
    phases -= np.average(phases, axis=0, weights=weights * ~np.isnan(y))
    cost, own, shared = {
        "mean": ("mean", x[:, :0], x[:, :0]),
        "effects": ("mean", x[:, :0], x),
        "trend": ("trend", t, x[:, :0]),
        "regression": ("regression", x, x[:, :0]),
        "partial": (Regression(0), x[:, 1], x[:, :1]),
        "week": ("mean", x[:, :0], phases),
    }[kind]
    inputs = {"sample_weight": weights, "positions": t}
    inputs |= {} if kind in ("mean", "trend", "week") else {"covariates": x}
    period = 7 if kind == "week" else None
    model = DPSegmenter(3, cost=cost, min_segment_length=12, period=period)
    labels, seen = model.fit(y, **inputs).labels_, ~np.isnan(y)
    errors = "ols" if lags is None else "hac"
    table = segment_table(model, y, errors=errors, lags=lags, **inputs)
    design = np.c_[by_segment(np.c_[np.ones(n), own], labels), shared]
    rows = (each[seen] for each in (design, y, weights, labels))
    estimates, sizes = dense(*rows, lags, kind in ("effects", "partial"))
    assert len(table) == len(sizes) - 6 * (kind == "week")
    assert_allclose(
        table.estimate, estimates[: len(table)], atol=1e-3 if period else 1e-8
    )
    assert_allclose(
        table.standard_error, sizes[: len(table)], rtol=1e-3 if period else 1e-7
    )


@pytest.mark.parametrize("name", ["struc_realint", "struc_seatbelts"])
def test_errors_are_those_of_strucchange(reference, name):
    document, data = reference.load(name)
    given, results = document["parameters"], document["results"]
    covariates = given["regressors"][1:] or None
    cost = "regression" if covariates else "mean"
    model = DPSegmenter(3, cost=cost, min_segment_length=given["min_size"])
    model.fit(data, covariates=covariates)
    for key, errors, lags in (
        ("per_segment", "ols", None),
        ("HC0", "hac", 0),
        ("newey_west", "hac", given["newey_west_lag"]),
    ):
        table = segment_table(model, data, errors=errors, lags=lags)
        assert_allclose(table.estimate, np.ravel(results["coefficients"]), rtol=1e-8)
        assert_allclose(table.standard_error, np.ravel(results["standard_errors"][key]))


def test_partial_change_is_that_of_an_enumeration(reference):
    document = json.loads((reference.folder / "reference/partial_a.json").read_text())
    data = pd.DataFrame(document["data"]["values"])
    for run in document["results"]["path"]:
        model = DPSegmenter(
            run["K"], cost=Regression(["w1", "w2"]), min_segment_length=15
        )
        model.fit(data, covariates=["z", "w1", "w2"])
        assert model.changepoints_.tolist() == run["change_points"]
        table = segment_table(model, data, errors="ols")
        assert table.term.tolist() == ["intercept", "z"] * run["K"] + ["w1", "w2"]
        assert table.segment.isna().tolist() == [False] * 2 * run["K"] + [True] * 2
        assert_allclose(table.estimate, np.append(run["changing"], run["constant"]))
        assert_allclose(
            table.standard_error, np.append(run["changing_se"], run["constant_se"])
        )


@pytest.mark.parametrize("knots", ["rows", "free"])
@pytest.mark.parametrize("direction", [1, -1])
def test_broken_line_has_the_errors_of_its_derivatives(knots, direction):
    x = direction * np.arange(10.0, 70)
    y = np.random.default_rng(0).normal(
        np.interp(abs(x), [10, 30.4, 50.6, 70], [0, 20, 5, 25])
    )
    model = DPSegmenter(3, cost=BrokenLine(knots)).fit(y, positions=x)
    table = segment_table(model, y, errors="ols", positions=x)
    later = ["knot", "slope"] if knots == "free" else ["slope"]
    assert table.term.tolist() == ["intercept", "slope", *later, *later]

    def line(values):
        slopes = values[table.term == "slope"]
        places = values[table.term == "knot"] if knots == "free" else model.knots_
        is_past = model.labels_[:, None] > np.arange(2)
        return (
            values[0]
            + slopes[0] * x
            + ((x[:, None] - places) * is_past) @ np.diff(slopes)
        )

    best = table.estimate.to_numpy()
    assert_allclose(line(best), model.transform(y, positions=x), atol=1e-7)
    jacobian = np.array(
        [line(best + step) - line(best) for step in np.eye(len(best))]
    ).T
    variance = model.cost_ / (60 - len(best))
    expected = np.sqrt(variance * np.diag(np.linalg.inv(jacobian.T @ jacobian)))
    assert_allclose(table.standard_error, expected, rtol=1e-6)
    assert_allclose(
        table.upper - best, stats.t.isf(0.025, 60 - len(best)) * expected, rtol=1e-6
    )


@pytest.mark.parametrize("name", ["plateau_left", "burgundy"])
def test_errors_of_a_regressor_are_those_of_segmented(reference, name):
    x, y, flat, expected = reference.bent_line(name)
    model = SegmentedRegressor(2, flat=flat).fit(x[:, None], y)
    table = segment_table(model, x[:, None], y, errors="ols")
    knots, slopes = (table[table.term == term] for term in ("knot", "slope"))
    assert_allclose(knots.standard_error, expected["knot_se"], 1e-3)
    assert_allclose(knots[["lower", "upper"]], expected["knot_intervals_95"], 0, 1e-3)
    assert_allclose(slopes.standard_error, [*filter(None, expected["slope_se"])], 1e-3)


def test_order_of_replicates_does_not_change_a_regressors_errors():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"dose": np.repeat(np.arange(10.0), 30)})
    data["y"] = rng.normal(np.minimum(data.dose, 5.5), 0.5)
    data["w"] = rng.uniform(0.9, 1.1, 300)
    model = SegmentedRegressor(2).fit(data[["dose"]], data.y, data.w)

    def errors_of(rows, errors="auto"):
        inputs = {"errors": errors, "sample_weight": rows.w}
        return segment_table(model, rows[["dose"]], rows.y, **inputs).standard_error

    assert_allclose(errors_of(data.sort_values("y")), errors_of(data))
    assert_allclose(errors_of(data), errors_of(data, "ols"), rtol=0.25)


def test_regressor_on_dates_has_the_errors_of_one_on_days():
    t = np.arange(100.0)
    y = np.random.default_rng(0).normal(np.minimum(t, 50.5))
    dates = pd.DataFrame({"day": pd.date_range("1970", periods=100), "z": np.cos(t)})
    tables = [
        segment_table(SegmentedRegressor(2).fit(X, y), X, y)
        for X in (dates, dates.assign(day=t))
    ]
    pd.testing.assert_frame_equal(*tables)


def test_broken_line_allows_for_a_season_and_a_covariate():
    rng, t = np.random.default_rng(0), np.arange(140)
    x, phases = rng.normal(size=140), np.eye(7)[t % 7, 1:] - 1 / 7
    y = rng.normal(np.minimum(t, 70) / 5 + 2 * x + phases @ np.arange(6))
    data = pd.DataFrame({"t": t, "x": x, "y": y}).sample(frac=1, random_state=0)
    model = DPSegmenter(2, cost="broken_line", period=7)
    (knot,) = model.fit(data, positions="t", covariates="x").knots_
    design = np.c_[t**0, np.minimum(t, knot), np.maximum(t - knot, 0), x, phases]
    estimates, sizes = dense(design, y, np.ones(140), 0 * t, None, True)
    table = segment_table(model, data, errors="ols")
    assert table.term.tolist() == ["intercept", "slope", "slope", "x"]
    assert_allclose(table.estimate, estimates[:4], atol=1e-3)
    assert_allclose(table.standard_error, sizes[:4], rtol=1e-4)


@pytest.mark.parametrize("errors", ["auto", "ols", "hac"])
def test_regressor_gets_the_errors_of_a_segmenter(step, errors):
    X = np.arange(200.0)[:, None]
    regressor = SegmentedRegressor(2, cost="mean")
    model = make_pipeline(FunctionTransformer(), regressor).fit(X, step)
    expected = segment_table(DPSegmenter(2).fit(step), step, errors=errors)
    pd.testing.assert_frame_equal(
        segment_table(model, X, step, errors=errors), expected
    )


@pytest.mark.parametrize(
    ("noise", "cost", "expected"),
    [
        (lambda e: lfilter([1], [1, -0.6], e), "mean", 2.5),
        (lambda e: lfilter([0.2], [1, -0.9], e[::-1]) + e, "mean", 5**0.5),
        (lambda e: e, "l1", (np.pi / 2) ** 0.5),
        (lambda e: e + 50 * (np.arange(len(e)) % 200 == 0), "huber", 1.03),
    ],
)
def test_automatic_error_of_a_level(noise, cost, expected):
    y = noise(np.random.default_rng(0).normal(size=10_000))
    table = segment_table(DPSegmenter(1, cost=cost).fit(y), y)
    assert_allclose(100 * table.standard_error, expected, rtol=0.15)


def test_automatic_error_allows_for_noise_that_grows_with_a_covariate():
    x, noise = np.random.default_rng(0).normal(size=(2, 10_000))
    y, model = x + x * noise, DPSegmenter(1, cost="regression")
    table = segment_table(model.fit(y, covariates=x), y, covariates=x)
    assert table.term.tolist() == ["intercept", "x0"]
    assert_allclose(100 * table.standard_error, [1, 3**0.5], rtol=0.1)


@pytest.mark.parametrize("per_series", [False, True])
def test_blocks_that_are_short_or_empty(step, per_series):
    y = np.r_[step, 7.0, np.nan, np.nan, step[:50]]
    X, blocks = np.c_[y, -y], np.repeat(list("abcd"), [200, 1, 2, 50])
    model = BlockwiseSegmenter(per_series=per_series).fit(X, blocks=blocks)
    table, segments = segment_table(model, X, errors="ols"), model.to_frame()
    keys = ["series", "block", "segment"]
    assert table[keys].to_numpy().tolist() == segments[keys].to_numpy().tolist()
    assert_allclose(table.estimate, segments["mean"])
    sizes = [*map(stats.sem, step.reshape(2, -1)), np.nan, np.nan, stats.sem(step[:50])]
    assert_allclose(table.standard_error, sizes * 2)


def test_what_a_segment_cannot_determine_has_no_error(step):
    x = np.random.default_rng(1).normal(size=200)
    covariates = np.c_[x, 2 * x, x**2 * (np.arange(200) >= 100)]
    model = DPSegmenter(2, cost="regression", known_changes=[100])
    model.fit(step, covariates=covariates)
    table = segment_table(model, step, covariates=covariates)
    assert np.flatnonzero(table.standard_error.isna()).tolist() == [2, 3, 6]


def test_bad_input(step):
    model, X = DPSegmenter().fit(step), step[:, None]
    with pytest.raises(ValueError, match='lags=3 is for errors="hac"'):
        segment_table(model, step, lags=3)
    with pytest.raises(ValueError, match="errors"):
        segment_table(model, step, errors="white")
    with pytest.raises(TypeError, match="not LinearRegression"):
        segment_table(LinearRegression().fit(X, step), X, step)
    regressor = SegmentedRegressor(1).fit(X, step)
    with pytest.raises(ValueError, match="Pass y"):
        segment_table(regressor, X)
    with pytest.raises(TypeError, match="takes no positions"):
        segment_table(regressor, X, step, positions=step)
