import numpy as np
import pandas as pd
import pytest
from estimators import SEGMENTERS, SELECTORS
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sklearn_changepoint import (
    DPSegmenter,
    GroupFusedLARS,
    GroupFusedLasso,
    MixedModelJointSegmenter,
    group_fused_lasso_path,
)
from sklearn_changepoint.datasets import make_steps
from sklearn_changepoint.model_selection import (
    CrossValidationSelector,
    InterleavedKFold,
    KinkSelector,
    LavielleSelector,
    PenalizedLikelihoodSelector,
)

CRITERIA = ["lebarbier", "slope", "bic", "mbic"]


@pytest.mark.filterwarnings("ignore:The choice")
@pytest.mark.parametrize("name", ["nile", "gbm29", "hc1", "coriell_gm05296"])
def test_reference_choices(reference, name):
    document, X = reference.load(f"selection_{name}")
    for entry in document["results"]:

        def choice(selector, bound=entry["K_max"], **params):
            model = selector(max_segments=bound, null_check=False, **params)
            return model.fit(X.dropna()).n_segments_

        for threshold, expected in entry["lavielle"].items():
            rule = {"threshold": float(threshold)}
            assert choice(LavielleSelector, **rule) == expected["rss_segclust"]
            assert (
                choice(KinkSelector, log_cost=True, **rule)
                == expected["log_rss_segclust"]
            )
        assert (
            choice(PenalizedLikelihoodSelector)
            == entry["lebarbier"]["given_variance_fpopw"]
        )
        if expected := entry["mbic"]["cghseg_uniseg_on_y_over_sd"]:
            assert choice(PenalizedLikelihoodSelector, criterion="mbic") == expected


@pytest.mark.parametrize("data", ["300x10", "full"])
@pytest.mark.parametrize(
    ("name", "weights"), [("weighted", "default"), ("unweighted", "uniform")]
)
def test_reference_kinks(reference, data, name, weights):
    document, X = reference.load(f"gflars_bladder_{data}_{name}")
    lars = GroupFusedLARS(
        n_candidates=document["parameters"]["n_change_points"], weights=weights
    )
    for threshold in (0.5, 0.75):
        selector = KinkSelector(
            lars, threshold=threshold, log_cost=True, null_check=False
        )
        assert (
            selector.fit(X).n_segments_
            == document["results"]["gflseg_kbest"][str(threshold)]
        )


@pytest.mark.parametrize("selector", SELECTORS)
@pytest.mark.parametrize("estimator", SEGMENTERS)
def test_every_selector_wraps_every_segmenter(selector, estimator):
    steps = make_steps(240, 3, 3, jump=(4, 5), random_state=0)
    X, where = pd.DataFrame(steps.data, columns=list("abc")), 10 * np.arange(240)
    model = selector(estimator()).fit(X, positions=where)
    assert set(model.to_frame()["first_position"]) >= set(10 * steps.changepoints)
    again = estimator().set_params(**model.best_params_).fit(X)
    assert_array_equal(again.labels_, model.labels_)
    assert_allclose(model.transform(X), again.transform(X))
    assert_array_equal(model.best_estimator_.predict(X), model.predict(X))
    assert_allclose(model.score(X), again.score(X))
    assert len(pd.DataFrame(model.results_)) > model.best_index_
    assert hasattr(model, "changepoint_probabilities") == hasattr(
        again, "changepoint_probabilities"
    )
    inside = make_pipeline(StandardScaler(), clone(model), StandardScaler())
    assert inside.fit_transform(X).shape == X.shape


@pytest.mark.parametrize("selector", SELECTORS)
def test_covariates_and_weights_are_passed_on(selector, step):
    x, weights = np.random.default_rng(1).normal(size=200), np.ones(200)
    y = step + 9 * x
    y[50], weights[50] = 1e3, 0
    model = selector(max_segments=8).fit(y, covariates=x, sample_weight=weights)
    assert model.changepoints_.tolist() == [100]
    assert_allclose(model.coef_, 9, atol=0.2)
    assert model.score(y, covariates=x, sample_weight=weights) > -1


@pytest.mark.parametrize(
    "selector",
    [
        LavielleSelector(),
        KinkSelector(),
        *(PenalizedLikelihoodSelector(criterion=c) for c in CRITERIA),
    ],
    ids=repr,
)
@pytest.mark.parametrize("scales", [[1], [1, 1, 100]])
def test_criteria_are_quiet_in_noise(selector, scales):
    noise = np.random.default_rng(0).normal(size=(60, 300, len(scales))) * scales
    assert np.mean([selector.fit(X).n_segments_ == 1 for X in noise]) >= 0.85


@pytest.mark.parametrize("criterion", CRITERIA)
@pytest.mark.parametrize("cost", ["mean", "meanvar", "trend", "poisson"])
def test_criteria_find_clear_segments(criterion, cost):
    X = make_steps(400, n_segments=4, model=cost, jump=(6, 8), random_state=1).data
    assert (
        PenalizedLikelihoodSelector(DPSegmenter(cost=cost), criterion=criterion)
        .fit(X)
        .n_segments_
        == 4
    )


@pytest.mark.parametrize("criterion", CRITERIA)
def test_criteria_allow_for_many_columns(criterion):
    rng = np.random.default_rng(0)
    X = rng.normal(np.repeat(rng.normal(size=(10, 200)), 10, axis=0))
    assert PenalizedLikelihoodSelector(criterion=criterion).fit(X).n_segments_ == 10


def test_reference_joint_mbic(reference):
    document, X = reference.load("joint_cghseg_bladder_150x20")
    selector = PenalizedLikelihoodSelector(
        MixedModelJointSegmenter(random_effect=None), criterion="mbic", max_segments=220
    )
    ours = -selector.fit(X).results_["criterion"] / 2
    # That program counts one degree of freedom fewer. It also does not standardise,
    # which adds a term linear in K.
    theirs = document["results"]["path_from_fpopw"]
    difference = ours - theirs["mbic"] + np.log(theirs["rss"]) / 2
    assert_allclose(np.diff(difference, 2), 0, atol=1e-3)


@pytest.mark.parametrize(
    ("cost", "per_segment", "common"), [("mean", 1, 1), ("meanvar", 2, 0)]
)
def test_lavielle_penalty_reproduces_the_choice(cost, per_segment, common, step):
    selector = LavielleSelector(DPSegmenter(cost=cost)).fit(step)
    results = selector.results_
    assert_array_equal(
        results["n_parameters"], per_segment * results["n_segments"] + common
    )
    assert (
        np.argmin(results["cost"] + selector.penalty_ * results["n_parameters"])
        == selector.best_index_
        == 1
    )


@pytest.mark.parametrize("selector", SELECTORS)
def test_choice_at_the_bound_warns(selector):
    X = np.repeat([0, 40, 35, 45, 30, 50], 30) + np.random.default_rng(0).normal(
        size=180
    )
    with pytest.warns(UserWarning, match="Raise max_segments"):
        selector(max_segments=3).fit(X)


@pytest.mark.parametrize(
    ("estimator", "grid"),
    [
        (DPSegmenter(), {"n_segments": [1, 2, 5]}),
        (DPSegmenter(), {"cost": ["mean", "trend"], "penalty_scale": [0.2, 1]}),
        (GroupFusedLARS(), {"n_segments": [1, 2, 5]}),
        (GroupFusedLasso(), {"alpha": [0.1, 3, 1]}),
    ],
)
def test_cross_validation_equals_grid_search(estimator, grid):
    X = pd.DataFrame(make_steps(150, 2, 3, random_state=0).data)
    ours = CrossValidationSelector(estimator, grid, n_jobs=2).fit(X)
    theirs = GridSearchCV(estimator, grid, cv=InterleavedKFold()).fit(X)
    assert ours.best_params_ == theirs.best_params_
    for key in (
        "mean_test_score",
        "std_test_score",
        "split3_test_score",
        "rank_test_score",
    ):
        assert_allclose(ours.cv_results_[key], theirs.cv_results_[key], rtol=1e-6)


def test_one_path_per_fold(step, monkeypatch):
    calls, path = [], DPSegmenter._path
    monkeypatch.setattr(
        DPSegmenter, "_path", lambda *args: calls.append(1) or path(*args)
    )
    CrossValidationSelector(max_segments=12, cv=4, null_check=False).fit(step)
    assert len(calls) == 4


def test_contiguous_folds_are_refused(step):
    with pytest.raises(ValueError, match="InterleavedKFold"):
        CrossValidationSelector(param_grid={"n_segments": [1, 2]}, cv=KFold(3)).fit(
            step
        )


def test_custom_weights_follow_the_folds(step):
    custom, named = (
        CrossValidationSelector(GroupFusedLasso(weights=w)).fit(step)
        for w in (np.ones(199), "uniform")
    )
    assert custom.best_params_ == named.best_params_


@pytest.mark.parametrize("n_columns", [1, 3])
def test_cross_validated_lasso_is_near_the_best_alpha(n_columns):
    ratios = []
    for seed in range(8):
        steps = make_steps(300, n_columns, random_state=seed)
        selector = CrossValidationSelector(GroupFusedLasso())
        error = np.mean((selector.fit_transform(steps.data) - steps.signal) ** 2)
        signals = group_fused_lasso_path(
            steps.data, selector.cv_results_["param_alpha"]
        )[1]
        ratios.append(error / np.mean((signals - steps.signal) ** 2, axis=(1, 2)).min())
    assert np.mean(ratios) <= 1.5


def test_splitter_errors():
    with pytest.raises(ValueError, match="n_splits"):
        InterleavedKFold(1)
    with pytest.raises(ValueError, match="n_samples=3"):
        list(InterleavedKFold().split([1, 2, 3]))


@pytest.mark.parametrize("bound", [2, 10, 11])
@pytest.mark.parametrize("selector", [KinkSelector, LavielleSelector])
def test_bound_below_the_truth_warns(selector, bound):
    y = np.random.default_rng(0).normal(np.repeat([0, 10] * 10, 50))
    with pytest.warns(UserWarning, match="max_segments"):
        selector(max_segments=bound).fit(y)


def test_scores_of_different_kinds_are_not_compared(step):
    with pytest.raises(ValueError, match="cannot be compared"):
        CrossValidationSelector(None, {"cost": ["mean", "meanvar"]}).fit(step)


def test_wrong_nesting_says_the_right_one(step):
    with pytest.raises(TypeError, match="from the outside in"):
        KinkSelector(make_pipeline(DPSegmenter())).fit(step)
