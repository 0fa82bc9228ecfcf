import pickle

import numpy as np
import pandas as pd
import pytest
import sklearn
from estimators import SEGMENTERS, SELECTORS
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline

from sklearn_changepoint import (
    DPSegmenter,
    GroupFusedLARS,
    MarginalLikelihoodSegmenter,
    MixedModelJointSegmenter,
)
from sklearn_changepoint.compose import (
    BlockwiseSegmenter,
    SegmentAgglomeration,
    _solver,
)
from sklearn_changepoint.datasets import load_coriell, make_steps
from sklearn_changepoint.genomics import gain_loss_scores
from sklearn_changepoint.model_selection import InterleavedKFold, KinkSelector
from sklearn_changepoint.preprocessing import OutlierClipper

ESTIMATORS = [
    *(estimator() for estimator in SEGMENTERS + SELECTORS),
    DPSegmenter(cost="meanvar", min_segment_length=5),
    DPSegmenter(cost="trend"),
    MixedModelJointSegmenter(pooled=True, cost="trend", random_effect="series"),
    KinkSelector(MarginalLikelihoodSegmenter()),
]


@pytest.mark.parametrize("estimator", ESTIMATORS, ids=repr)
@pytest.mark.parametrize("per_series", [False, True])
def test_awkward_blocks(estimator, per_series):
    blocks = np.repeat(["chr2", "lone", "empty", "chr10"], [120, 1, 4, 80])
    positions = np.r_[np.arange(120) // 2, 5, 0:4, 0:80]
    X = np.random.default_rng(2).normal(size=(205, 2))
    X[60:120] += 9
    X[121:125] = np.nan
    inputs = {"blocks": blocks, "positions": positions}
    model = BlockwiseSegmenter(estimator, per_series=per_series).fit(X, **inputs)
    frame = model.to_frame().query("series == 1")
    assert frame["block"].tolist() == ["chr2", "chr2", "lone", "empty", "chr10"]
    assert frame["start"].tolist() == [0, 60, 120, 121, 125]
    assert frame["first_position"].tolist() == [0, 30, 5, 0, 0]
    assert_array_equal(model.predict(X, **inputs), model.labels_)
    fitted = model.transform(X, **inputs)
    has_prior = isinstance(estimator, MarginalLikelihoodSegmenter)
    assert_array_equal(np.isnan(fitted), np.isnan(X) & (not has_prior))
    assert_allclose(model.fit_transform(X, **inputs), fitted, atol=1e-4)
    assert model.score(X, **inputs) > -1.6


@pytest.mark.parametrize("estimator", ESTIMATORS, ids=repr)
def test_series_without_any_value(estimator, step):
    X = np.column_stack([step, np.full(200, np.nan)])
    model = BlockwiseSegmenter(estimator, per_series=True).fit(
        X, blocks=np.arange(200) // 150
    )
    assert model.changepoints_[1].tolist() == [150]


def test_noise_is_calibrated_over_all_blocks(step):
    X = np.r_[step, np.repeat([0, 0.01], 5) + 0.002 * np.sin(np.arange(10) * 2)]
    model = BlockwiseSegmenter().fit(X, blocks=np.arange(210) >= 200)
    assert model.changepoints_.tolist() == [100, 200]
    assert DPSegmenter().fit(X[200:]).n_segments_ == 2


@pytest.mark.parametrize(
    ("inputs", "message"),
    [
        ({"blocks": [1, 1, None, 2, 2, 2]}, "no label in row 2"),
        ({"blocks": [1, 2]}, "6 rows"),
        ({"blocks": list("aaaabb")}, "In block 'b': 3 segments"),
    ],
)
def test_block_errors(inputs, message):
    with pytest.raises(ValueError, match=message):
        BlockwiseSegmenter(DPSegmenter(3)).fit(np.arange(6), **inputs)


def test_an_error_names_no_block_where_there_are_none():
    for method in (
        BlockwiseSegmenter(DPSegmenter(7)).fit,
        BlockwiseSegmenter(DPSegmenter(7)).fit(np.arange(9)).predict,
    ):
        with pytest.raises(ValueError, match=r"^7 segments"):
            method(np.arange(6))


def test_coriell():
    table = load_coriell()
    model = BlockwiseSegmenter(per_series=True).fit(
        table[["gm05296", "gm13330"]],
        blocks=table["chromosome"],
        positions=table["position_kb"],
    )
    counts = model.to_frame().groupby(["series", "block"]).size()
    changed = {
        name: set(counts[name].index[counts[name] > 1])
        for name in ("gm05296", "gm13330")
    }
    assert changed["gm13330"] == {1, 4}
    assert changed["gm05296"] >= {10, 11}
    assert len(changed["gm05296"]) <= 5


def test_pipeline_of_the_paper_on_bladder_tumours(reference):
    table = reference.table("bladder_acgh_57.csv")
    selector = KinkSelector(GroupFusedLARS(n_candidates=100))
    model = BlockwiseSegmenter(selector).fit(
        table.filter(regex=r"^p\d"), blocks=table["chromosome_block_inferred"]
    )
    scores = gain_loss_scores(model)
    assert scores.groupby("block").size().min() > 1
    assert (scores["loss"] <= 0).all() and (scores["gain"] >= 0).all()


def test_search_over_blocks_with_covariates(step):
    x = np.random.default_rng(1).normal(size=400)
    y, blocks = np.tile(step, 2) + x * np.repeat([5, -5], 200), np.arange(400) // 200
    search = GridSearchCV(
        BlockwiseSegmenter(DPSegmenter()),
        {"estimator__n_segments": [1, 2]},
        cv=InterleavedKFold(),
    )
    with sklearn.config_context(enable_metadata_routing=True):
        search.fit(y, blocks=blocks, positions=np.arange(400) % 200, covariates=x)
    assert search.best_estimator_.changepoints_.tolist() == [100, 200, 300]
    assert search.best_score_ > -1


@pytest.mark.parametrize("per_series", [False, True])
def test_each_task_receives_only_its_slice(per_series, monkeypatch):
    X, sizes = make_steps(8000, 8, random_state=0).data, []

    def run(function, items, **settings):
        tasks = [pickle.dumps((function, item)) for item in items]
        sizes.extend(map(len, tasks))
        return [f(item) for f, item in map(pickle.loads, tasks)]

    monkeypatch.setattr(_solver, "run_tasks", run)
    BlockwiseSegmenter(per_series=per_series).fit(X, blocks=np.arange(8000) // 1000)
    assert X.nbytes / 8 < max(sizes) < X.nbytes / 6


def test_agglomeration_beats_raw_probes():
    rng = np.random.default_rng(0)
    levels = rng.normal(size=(80, 10))
    X = np.repeat(levels, 100, axis=1) + rng.normal(0, 6, (80, 1000))
    y, classifier = levels[:, 3] > 0, LogisticRegression(max_iter=1000)
    raw = cross_val_score(classifier, X, y).mean()
    assert (
        cross_val_score(make_pipeline(SegmentAgglomeration(), classifier), X, y).mean()
        > raw + 0.03
    )


def test_agglomeration_round_trip():
    X = pd.DataFrame([[0, 0, 5, 7], [1, np.nan, 9, 9]], columns=list("abcd"))
    model = SegmentAgglomeration(DPSegmenter(2)).fit(X)
    assert model.get_feature_names_out().tolist() == ["a..b", "c..d"]
    assert_array_equal(
        model.inverse_transform(model.transform(X)), [[0, 0, 6, 6], [1, 1, 9, 9]]
    )


def test_clipper_follows_its_definition(step):
    step[[20, 150]], step[21] = 40, np.nan
    clipper = OutlierClipper(threshold=2).fit(step)
    seen = pd.Series(step).dropna()
    median, reach = seen.rolling(5, center=True).median(), 2 * clipper.scale_[0]
    clipped = clipper.transform(step)
    assert_allclose(
        clipped[seen.index][2:-2], seen.clip(median - reach, median + reach)[2:-2]
    )
    assert np.isnan(clipped[21])
    with pytest.raises(ValueError, match="odd"):
        OutlierClipper(window=4).fit(step)


def test_clipper_quietens_heavy_tails():
    noise = np.random.default_rng(0).standard_t(3, (50, 500))
    pipeline = make_pipeline(OutlierClipper(), DPSegmenter())
    assert np.mean([not pipeline.fit_predict(y).any() for y in noise]) >= 0.9


def test_clipper_passes_dates_and_names_on(step):
    series = pd.Series(step, pd.date_range("2020", periods=200), name="flow")
    frame = make_pipeline(OutlierClipper(), DPSegmenter()).fit(series)[-1].to_frame()
    assert frame.loc[1, ["series", "first_position"]].tolist() == [
        "flow",
        series.index[100],
    ]
