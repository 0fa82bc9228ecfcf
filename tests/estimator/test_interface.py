"""What every segmenter shares: tables, positions, scoring and docstrings."""

import inspect
import pkgutil
from importlib import import_module

import numpy as np
import pandas as pd
import pytest
from estimators import ALL, SEGMENTERS
from numpy.testing import assert_allclose, assert_array_equal
from numpydoc.docscrape import NumpyDocString

import sklearn_changepoint
from sklearn_changepoint import DPSegmenter


@pytest.mark.parametrize("estimator", ALL)
def test_to_frame(estimator, step):
    days = pd.date_range("2020-01-01", periods=200, tz="Europe/Paris")
    step[3] = np.nan
    frame = estimator().fit(pd.Series(step, days, name="flow")).to_frame()
    assert frame["series"].tolist() == ["flow"] * 2
    assert frame[["segment", "start", "stop", "n_observed"]].to_numpy().tolist() == [
        [0, 0, 100, 99],
        [1, 100, 200, 100],
    ]
    assert frame["first_position"].tolist() == [days[0], days[100]]
    assert frame["last_position"].tolist() == [days[99], days[199]]
    assert_allclose(
        frame["mean"], [np.nanmean(step[:100]), step[100:].mean()], atol=0.02
    )


@pytest.mark.parametrize("estimator", ALL)
@pytest.mark.parametrize("kind", ["pandas", "polars"])
def test_set_output_for_one_series(estimator, kind, step):
    pytest.importorskip(kind)
    series = pd.Series(step, np.arange(200) + 7, name="flow")
    out = estimator().set_output(transform=kind).fit_transform(series)
    assert out.shape == (200, 1)
    assert list(out.columns) == ["flow"]


@pytest.mark.parametrize("estimator", SEGMENTERS)
def test_path_agrees_with_fits(estimator, step):
    X = np.column_stack([step, np.roll(step, 30)])
    path = estimator().segmentation_path(X, 4)
    assert path.n_segments[-1] == 4
    for size, changepoints in zip(path.n_segments, path.changepoints, strict=True):
        if estimator.__name__.startswith("Mixed") and size != 4:
            continue  # its path holds the random effects of the selected size
        model = estimator(n_segments=size, **path.params).fit(X)
        assert_array_equal(model.changepoints_, changepoints)


def test_other_indexes_only_label(step):
    for index in ([f"p{i}" for i in range(200)], np.arange(200)[::-1]):
        model = DPSegmenter(2, cost="trend").fit(pd.Series(step, index))
        assert model.to_frame()["first_position"].tolist() == [index[0], index[100]]
        assert_allclose(model.cost_, DPSegmenter(2, cost="trend").fit(step).cost_)


@pytest.mark.parametrize(
    ("positions", "message"),
    [
        ([1, 2], "3 rows"),
        ([1, np.nan, 2], "missing"),
        (list("abc"), "numbers or times"),
    ],
)
def test_bad_positions(positions, message):
    with pytest.raises(ValueError, match=message):
        DPSegmenter().fit([1, 2, 3], positions=positions)


def test_score_locates_rows_by_position():
    model = DPSegmenter(2).fit([0, 0, 4, 4], positions=[10, 20, 30, 1000])
    assert model.score([1, 4], positions=[25, 31]) == -0.5
    assert model.score([1, 4], positions=[25, 31], sample_weight=[3, 1]) == -0.75
    trend = DPSegmenter(1, cost="trend").fit([0, 2, 20], positions=[0, 1, 10])
    assert_allclose(trend.score([1, 11], positions=[0.5, 5]), -0.5)
    with pytest.raises(ValueError, match="both numbers, or both times"):
        model.score([1], positions=pd.date_range("2020", periods=1))


def test_score_spreads_rows_without_positions():
    model = DPSegmenter(2).fit([0] * 6 + [4] * 2)
    assert model.score([0, 0, 0, 4]) == model.score(pd.Series([0, 0, 0, 4])) == 0


def test_empty_segment_is_filled_from_the_one_before():
    X = np.column_stack([np.repeat([0, 9, 20], 3), np.repeat([1, np.nan, 5], 3)])
    model = DPSegmenter(3).fit(X)
    assert np.isnan(model.segment_means_[1, 1])
    assert_array_equal(model.transform(X)[:, 1], np.repeat([1, 1, 5], 3))


def public_objects():
    names = [
        m.name
        for m in pkgutil.iter_modules(sklearn_changepoint.__path__)
        if m.name[0] != "_"
    ]
    modules = [sklearn_changepoint] + [
        import_module(f"sklearn_changepoint.{name}") for name in names
    ]
    return [
        getattr(module, name)
        for module in modules
        for name in getattr(module, "__all__", [])
    ]


@pytest.mark.parametrize("public", public_objects())
def test_docstring_matches_the_signature_and_has_an_example(public):
    doc = NumpyDocString(inspect.getdoc(public))
    entries = doc["Parameters"] or doc["Attributes"]
    documented = [
        name.strip(" *") for entry in entries for name in entry.name.split(",")
    ]
    assert documented == list(inspect.signature(public).parameters)
    assert any(">>>" in line for line in doc["Examples"])
