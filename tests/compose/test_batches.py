"""Many series at once give the answers of each alone."""

import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal

from sklearn_changepoint import DPSegmenter, GroupFusedLARS
from sklearn_changepoint.compose import BlockwiseSegmenter, _solver


def awkward_table(rng, n):
    """Return series with steps, and one of each kind that a batch could mishandle."""
    means = rng.normal(0, 2, (4, 14))[np.arange(n) * 4 // n]
    X = means + rng.standard_t(4, means.shape)
    X[:, 0] = 7.3
    X[:, 1] = np.nan
    X[1:, 2] = np.nan  # too short to split
    X[rng.random(n) < 0.3, 3] = np.nan
    X[:, 4] = X[:, 4].round()
    X[:, 5] += np.resize([0, 9, 3], n)
    X[:, 6] *= 1e150
    X[n // 2 :, 7] += 1e9
    X[:, 8] = means[:, 8]
    X[rng.random(n) < 0.1, 9] += 40
    X[:, 10] = X[:, 10].cumsum()
    X[: n // 3, 11] = np.nan
    return X


def fitted_one_by_one(monkeypatch, model, X, **inputs):
    with monkeypatch.context() as patch:
        patch.setattr(_solver, "plan_batches", lambda *_: [])
        return pickle.loads(pickle.dumps(model)).fit(X, **inputs)


@pytest.mark.parametrize(
    "params",
    [
        {},
        {"penalty": 9},
        {"penalty": 0},
        {"min_segment_length": 3},
        {"outliers": "keep", "penalty_scale": 2},
    ],
    ids=str,
)
@given(
    st.integers(0, 2**32),
    st.sampled_from([3, 9, 40, 200]),
    st.booleans(),
    st.booleans(),
)
def test_batch_equals_single_fits(
    monkeypatch, params, seed, n, is_weighted, has_blocks
):
    rng = np.random.default_rng(seed)
    X, inputs = awkward_table(rng, n), {}
    if params.get("penalty") is not None:
        X[:, 6] = X[:, 12]  # which is too large for a given penalty
    if is_weighted:
        inputs["sample_weight"] = rng.uniform(0.2, 3, n)
    if has_blocks:
        inputs["blocks"] = np.arange(n) * 2 // n
    model = BlockwiseSegmenter(DPSegmenter(**params), per_series=True)
    alone = fitted_one_by_one(monkeypatch, model, X, **inputs)
    batch = pickle.loads(pickle.dumps(model.fit(X, **inputs)))
    assert n < 40 or "estimators_" not in vars(batch)
    assert_frame_equal(batch.to_frame(), alone.to_frame())
    assert_array_equal(batch.outlier_cells_, alone.outlier_cells_)
    assert_allclose(batch.cost_, alone.cost_, rtol=1e-9, atol=1e-9)
    other = awkward_table(rng, n) * (np.arange(14) != 6)
    assert_array_equal(batch.predict(X, **inputs), alone.labels_)
    for ours, theirs in zip(batch.estimators_, alone.estimators_, strict=True):
        for name in ("scale_", "penalty_"):
            assert_allclose(getattr(ours, name, 0), getattr(theirs, name, 0), rtol=1e-5)
    other[:, 8] = X[:, 8]
    assert_array_equal(batch.predict(other, **inputs), alone.predict(other, **inputs))


def test_batch_equals_the_plain_estimator_on_dated_series():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(awkward_table(rng, 400), pd.date_range("2020", periods=400)).drop(
        columns=1
    )
    model = BlockwiseSegmenter(per_series=True, n_jobs=2).fit(X)
    for name, rows in zip(X, model.changepoints_, strict=True):
        assert_array_equal(rows, DPSegmenter().fit(X[name]).changepoints_)


@given(st.integers(0, 2**32), st.integers(1, 3))
def test_many_blocks_equal_their_own_fits(monkeypatch, seed, least):
    rng = np.random.default_rng(seed)
    blocks = np.repeat(np.arange(30), rng.integers(1, 25, 30))
    y = rng.normal(0, 3, len(blocks)).round()
    y[rng.random(len(y)) < 0.1] = np.nan
    model = BlockwiseSegmenter(DPSegmenter(penalty=7, min_segment_length=least))
    alone = fitted_one_by_one(monkeypatch, model, y, blocks=blocks)
    assert_frame_equal(model.fit(y, blocks=blocks).to_frame(), alone.to_frame())
    assert_array_equal(model.labels_, alone.labels_)


def test_warnings_of_many_series_are_counted():
    levels = np.repeat(np.resize([0, 9], 20), 30)[:, None]
    X = np.random.default_rng(0).normal(levels, size=(600, 6))
    model = BlockwiseSegmenter(GroupFusedLARS(n_candidates=5), per_series=True)
    with pytest.warns(
        UserWarning, match=r"^For series 0, 1, 2 and 3 more: .*n_candidates"
    ):
        model.fit(X)


def test_memory_of_many_short_series():
    X = np.random.default_rng(0).normal(size=(100, 20_000))
    tracemalloc.start()
    BlockwiseSegmenter(DPSegmenter(penalty=12), per_series=True).fit(X)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 4 * X.nbytes


def metric(rng, n):
    """A daily series with steps, and perhaps a week, a wave, a slope or spikes."""
    t = np.arange(n)
    y = rng.normal(rng.normal(0, 3, 3)[t * 3 // n])
    kind = rng.integers(7)
    if kind == 0:
        return (y + np.where(t < n // 2, 30, 90)) * np.where(t % 7 > 4, 0.5, 1)
    y += (kind < 4) * 4 * (t % 7 > 4) + (kind == 3) * 5 * np.sin(t * np.pi / 2)
    y += (kind == 4) * 0.1 * t + (rng.random(n) < 0.01) * 30
    return np.where(rng.random(n) < 0.05 * (kind == 2), np.nan, y)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("is_dated", [False, True])
def test_batch_with_seasons_equals_single_fits(seed, is_dated):
    rng = np.random.default_rng(seed)
    index = pd.date_range("2024", periods=210) if is_dated else None
    X = pd.DataFrame(np.column_stack([metric(rng, 210) for _ in range(16)]), index)
    model = BlockwiseSegmenter(per_series=True).fit(X)
    assert any(group.is_batch and group.calibration.seasons for group in model._groups)
    corrected, cells = model.remove_effects(X), model.outlier_cells_
    for j in X:
        alone = DPSegmenter().fit(X[j])
        assert_array_equal(model.changepoints_[j], alone.changepoints_)
        assert_array_equal(cells[cells[:, 1] == j, 0], alone.outlier_cells_[:, 0])
        assert_allclose(corrected[j], alone.remove_effects(X[j]), atol=1e-6)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("is_dated", [False, True])
def test_blocks_of_unequal_length_equal_single_fits(seed, is_dated):
    rng = np.random.default_rng(seed)
    parts = []
    for k, n in enumerate(rng.integers(60, 250, 16)):
        days = pd.date_range("2024", periods=n) + pd.Timedelta(days=k)
        parts.append(pd.Series(metric(rng, n) * 10.0**k, days if is_dated else None))
    table = pd.concat(parts, keys=range(16))
    model = BlockwiseSegmenter(shared_noise=False).fit(table)
    assert_array_equal(model.predict(table), model.labels_)
    frame = model.to_frame()
    for k, part in enumerate(parts):
        own, alone = frame[frame["block"] == k], DPSegmenter().fit(part).to_frame()
        assert_array_equal(own["stop"] - model.block_bounds_[k], alone["stop"])
        assert_array_equal(own["n_outliers"], alone["n_outliers"])
        assert_allclose(own["mean"], alone["mean"], atol=1e-3 * 10.0**k)


@given(st.integers(0, 2**32), st.booleans(), st.booleans())
def test_series_on_slopes_equal_single_fits(seed, has_week, is_long):
    rng = np.random.default_rng(seed)
    sizes = rng.integers(120, 210, 5) if is_long else [210] * 5
    parts = []
    for k, n in enumerate(sizes):
        t = np.arange(n)
        y = rng.normal(0.2 * t + 8 * (t > n // 2) + has_week * 4 * (t % 7 > 4))
        y[rng.integers(n)] += 30
        parts.append(pd.Series(y * 10.0**k, pd.date_range("2024", periods=n)))
    table = pd.concat(parts, keys=range(5), axis=0 if is_long else 1)
    model = BlockwiseSegmenter(per_series=not is_long, shared_noise=not is_long)
    fitted = model.fit_transform(table).ravel(order="F")
    alone = [DPSegmenter().fit(part) for part in parts]
    assert {each.cost_name_ for each in alone} == {"trend"}
    expected = [each.transform(part) for each, part in zip(alone, parts, strict=True)]
    assert_allclose(fitted, np.concatenate(expected), rtol=1e-6)
    assert_allclose(model.transform(table).ravel(order="F"), fitted)
    if not is_long:
        for ours, theirs in zip(model.estimators_, alone, strict=True):
            assert_allclose(ours.penalty_, theirs.penalty_, rtol=1e-5)
