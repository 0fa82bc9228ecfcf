"""What holds for every estimator, cost and wrapper."""

import contextlib

import numpy as np
import pandas as pd
import pytest
from estimators import MODELS, PARTS, SELECTORS, changes, cost_of, innermost
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone

from sklearn_changepoint import DPSegmenter, GroupFusedLasso, MixedModelJointSegmenter
from sklearn_changepoint.compose import BlockwiseSegmenter, SegmentAgglomeration
from sklearn_changepoint.model_selection import CrossValidationSelector, KinkSelector

N = 120
RNG = np.random.default_rng(5)
X = RNG.poisson(np.repeat([[20, 90], [80, 30], [30, 100]], 40, axis=0)) * 1.0
WEIGHTS, POSITIONS = RNG.uniform(0.7, 1.4, N), np.cumsum(RNG.integers(1, 30, N))
COVARIATES = RNG.normal(size=(N, 1))


def over(models):
    return pytest.mark.parametrize(
        "model", models, ids=lambda m: " ".join(repr(m).split())
    )


every = over(MODELS)
weighted = over([m for m in MODELS if "sample_weight" in m._accepted_inputs()])


def data_for(model):
    """X, or the same changes within the domain of the model's cost."""
    return X / 128 if cost_of(model).name == "binomial" else X


def needs(model, rows=slice(None)):
    """The keywords without which a model cannot be fitted."""
    changing = cost_of(model).covariate_role == "changing"
    return {"covariates": COVARIATES[rows]} if changing else {}


def fit(model, data=None, rows=slice(None), **inputs):
    data = data_for(model) if data is None else data
    return clone(model).fit(data[rows], **needs(model, rows), **inputs)


def weights_have_units(model):
    """Tell whether they are exposures or trials; otherwise only their ratios count."""
    return cost_of(model).name in ("poisson", "binomial")


@weighted
def test_calibration_keeps_the_units_of_its_weights(model):
    X = data_for(model)
    light, heavy = (0.5, 1.5) if weights_have_units(model) else (1 / 200, 300)
    fitted = fit(model, sample_weight=np.full(N, light))
    assert_array_equal(fitted.predict(X, **needs(model)), fitted.labels_)
    fitted = fit(model, sample_weight=WEIGHTS * heavy)
    with pytest.warns(UserWarning, match="sample_weight="):
        # Other weights may tip a close call, but not the scale of the penalty.
        assert np.mean(fitted.predict(X, **needs(model)) == fitted.labels_) > 0.98


@every
def test_calibration_keeps_the_units_of_its_positions(model):
    X = data_for(model)
    lines = cost_of(model).uses_positions
    data = X + lines * POSITIONS[:, None]
    fitted = fit(model, data, positions=POSITIONS)
    assert_array_equal(fitted.predict(data, **needs(model)), fitted.labels_)
    asks = pytest.raises(ValueError, match="positions=")
    with asks if lines else contextlib.nullcontext():
        fitted.predict(data[:90], **needs(model, slice(90)))


@weighted
def test_multiplying_the_weights_changes_no_choice(model):
    if weights_have_units(model):
        pytest.skip("exposures and trials have units")
    # Pooled series must move together, or their changes cancel.
    pooled = getattr(innermost(model), "pooled", False)
    data = np.c_[X[:, 0], 110 - X[:, 1]] if pooled else None
    low, plain, high = (
        fit(model, data, sample_weight=WEIGHTS * f) for f in (0.01, 1, 100)
    )
    assert changes(low) == changes(plain) == changes(high)
    margin = 6 * (cost_of(model).name == "waveform")  # a window blurs them
    assert np.abs(np.subtract.outer([40, 80], changes(plain))).min(1).max() <= margin


@over([*MODELS, GroupFusedLasso(60.0)])
def test_weight_zero_a_missing_cell_and_a_dropped_row_agree(model):
    X = data_for(model)
    kept = np.delete(np.arange(N), np.r_[:3, 30:43, 70, N - 2 : N])
    gone = ~np.isin(np.arange(N), kept)
    fits = [fit(model, np.where(gone[:, None], np.nan, X))]
    if "sample_weight" in model._accepted_inputs():
        fits.append(fit(model, sample_weight=1.0 - gone))
    dropped = fit(model, rows=kept, positions=kept)
    for other in fits:
        assert changes(other) == kept[changes(dropped)].tolist()
        assert_allclose(other.to_frame()["mean"], dropped.to_frame()["mean"], rtol=1e-6)
        for name in ("scale_", "penalty_")[: 2 * bool(getattr(other, "penalty_", 0))]:
            assert_allclose(
                getattr(other, name, 0), getattr(dropped, name, 0), rtol=1e-6
            )


@over(PARTS)
@pytest.mark.parametrize(
    "selector", [s for s in SELECTORS if s is not CrossValidationSelector]
)
def test_selector_agrees_with_the_path(model, selector):
    X = data_for(model)
    fitted = fit(selector(model))
    path = model.segmentation_path(X, fitted.results_["n_segments"][-1], **needs(model))
    assert_array_equal(path.changepoints[fitted.best_index_], fitted.changepoints_)
    assert np.all(np.diff(path.costs[: fitted.best_index_ + 1]) < 0)


@pytest.mark.parametrize("selector", SELECTORS)
@pytest.mark.parametrize("noise", ["common", "series"])
def test_stations_with_offsets_keep_their_three_levels(selector, noise):
    rng = np.random.default_rng(0)
    stations = np.repeat([0, 6, 2], 40)[:, None] + rng.normal(
        rng.normal(0, 2, 6), 1, (N, 6)
    )
    model = selector(MixedModelJointSegmenter(pooled=True, noise=noise))
    assert changes(model.fit(stations)) == [40, 80]


def test_path_weighs_each_series_by_its_noise():
    rng = np.random.default_rng(0)
    data = np.c_[rng.normal(0, 5, N), rng.normal(np.repeat([0, 0.5], 60), 0.05)]
    model = MixedModelJointSegmenter(random_effect=None, noise="series")
    assert [own.tolist() for own in KinkSelector(model).fit(data).changepoints_] == [
        [],
        [60],
    ]


@over([model for model in MODELS if not isinstance(model, BlockwiseSegmenter)])
def test_wrapper_keeps_what_its_part_found(model):
    X = data_for(model)
    alone, wrapped = fit(model), fit(BlockwiseSegmenter(model))
    pd.testing.assert_frame_equal(
        wrapped.to_frame().drop(columns="block"), alone.to_frame()
    )
    for method in ("transform", "score"):
        assert_allclose(
            *(getattr(m, method)(X, **needs(model)) for m in (wrapped, alone))
        )


@pytest.mark.parametrize("order", [1, -1])
def test_blocks_may_choose_different_costs(order):
    y = np.r_[np.arange(60.0), np.repeat([0, 9], 30)][::order] + np.random.default_rng(
        0
    ).normal(0, 0.1, N)
    grid = [{"cost": ["trend"], "n_segments": [1]}, {"n_segments": [2]}]
    blocks = np.arange(N) // 60
    model = BlockwiseSegmenter(CrossValidationSelector(None, grid)).fit(
        y, blocks=blocks
    )
    assert_allclose(model.to_frame()["slope"].dropna(), [order], atol=0.01)
    assert_allclose(model.transform(y, blocks=blocks), y, atol=0.4)


def test_series_missing_from_a_block_spoils_no_other():
    data = np.random.default_rng(0).normal(size=(400, 4))
    data[:300, 0] = np.nan
    model = BlockwiseSegmenter(MixedModelJointSegmenter(noise="series"))
    model.fit(data, blocks=np.arange(400) // 100)
    assert_allclose(model.estimators_[0].noise_std_, 1, atol=0.2)
    assert model.n_segments_ == 16


def test_agglomeration_weighs_its_columns():
    data, weights = [[0, 4, 50, 50], [0, 8, 70, 90]], [3, 1, 0, 1]
    model = SegmentAgglomeration(DPSegmenter(2))
    expected = [[1, 50], [2, 90]]
    assert_allclose(model.fit(data, sample_weight=weights).transform(data), expected)
    assert_allclose(
        model.set_params(feature_weight=weights).fit_transform(data), expected
    )


@every
def test_only_fit_changes_a_fitted_model(model):
    X = data_for(model)
    fitted, other = fit(model), X[::-1]

    def answers():
        calls = fitted.predict, fitted.transform, fitted.score
        return [*(call(other, **needs(model)) for call in calls), fitted.to_frame()]

    before = answers()
    fitted.changepoints_[:1] = [each + 1 for each in fitted.changepoints_[:1]]
    for name in fitted.get_params():
        if not name.endswith(("n_jobs", "verbose", "estimator")):
            fitted.set_params(**{name: "nonsense"})
    for old, new in zip(before, answers(), strict=True):
        assert_array_equal(old, new)


@every
def test_predict_does_not_recognise_its_training_data(model):
    X = data_for(model)
    fitted = fit(model)
    expected = fitted.labels_
    for name in ("labels_", "changepoints_", "log_likelihood_"):
        vars(fitted).pop(name, None)
    assert_array_equal(fitted.predict(X, **needs(model)), expected)


@over([*MODELS, GroupFusedLasso(5.0), GroupFusedLasso(0.0)])
def test_no_change_parts_equal_positions(model):
    X = data_for(model)
    positions = np.arange(N) // 3
    gapped = np.where(np.arange(N)[:, None] % 39 == 0, np.nan, X)
    for data in (X, gapped, X[:, :1]):
        assert not np.any(np.mod(changes(fit(model, data, positions=positions)), 3))
    if model.get_params().get("n_segments", 0) is None:
        given = clone(model).set_params(n_segments=3)
        found = changes(fit(given, X[:, :1], positions=positions))
        assert np.mod(found, 3).tolist() == [0, 0]


@every
def test_keywords_may_name_columns(model):
    X = data_for(model)
    inputs = {
        "positions": POSITIONS,
        "sample_weight": WEIGHTS,
        "blocks": np.arange(N) // 70,
        "covariates": COVARIATES[:, 0],
    }
    inputs = {k: v for k, v in inputs.items() if k in model._accepted_inputs()}
    series = pd.DataFrame(X, columns=["a", "b"])
    table, names = series.assign(**inputs), {name: name for name in inputs}
    expected, named = (
        clone(model).fit(series, **inputs),
        clone(model).fit(table, **names),
    )
    pd.testing.assert_frame_equal(named.to_frame(), expected.to_frame())
    assert named.get_feature_names_out(table.columns).tolist() == ["a", "b"]
    assert named.score(table) == expected.score(series, **inputs)
    for again in (named.transform(table), clone(model).fit_transform(table, **names)):
        assert_allclose(again, expected.transform(series, **inputs), rtol=1e-6)
