"""scikit-learn's own checks and tools."""

import warnings

import numpy as np
import pandas as pd
import pytest
import sklearn
from estimators import ALL, SEGMENTERS
from numpy.testing import assert_allclose
from optional import pl
from sklearn.experimental import enable_halving_search_cv  # noqa: F401
from sklearn.metrics import check_scoring
from sklearn.model_selection import (
    GridSearchCV,
    HalvingGridSearchCV,
    KFold,
    RandomizedSearchCV,
    ShuffleSplit,
    TimeSeriesSplit,
    cross_val_score,
    validation_curve,
)
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils import estimator_checks, get_tags

from sklearn_changepoint import (
    AnomalySegmenter,
    DPSegmenter,
    GroupFusedLasso,
    MarginalLikelihoodSegmenter,
)
from sklearn_changepoint.compose import BlockwiseSegmenter, SegmentAgglomeration
from sklearn_changepoint.datasets import make_steps
from sklearn_changepoint.metrics import make_changepoint_scorer
from sklearn_changepoint.model_selection import (
    CrossValidationSelector,
    InterleavedKFold,
)
from sklearn_changepoint.preprocessing import OutlierClipper

SKLEARN_VERSION = tuple(map(int, sklearn.__version__.split(".")[:2]))
PUBLIC = [*ALL, OutlierClipper, SegmentAgglomeration]
EXPECTED_FAILURES = {
    "check_methods_subset_invariance": "a row's segment depends on its neighbours",
    "check_fit1d": "a 1-D array is one series",
    "check_sample_weight_equivalence_on_dense_data": "it shuffles the rows",
}


def expected_failures(estimator):
    """The checks' data have no changes, so most segmenters pass on shuffled rows."""
    failures = (
        {} if isinstance(estimator, SegmentAgglomeration) else dict(EXPECTED_FAILURES)
    )
    if isinstance(estimator, OutlierClipper):
        failures["check_methods_sample_order_invariance"] = "rows have neighbours"
    if isinstance(estimator, AnomalySegmenter):
        del failures["check_methods_subset_invariance"]
    return failures


# The checks choose among very few rows.
@pytest.mark.filterwarnings("ignore:The choice")
@estimator_checks.parametrize_with_checks(
    [e() for e in PUBLIC], expected_failed_checks=expected_failures
)
def test_common_checks(estimator, check):
    # One check shuffles rows by the global generator, and some orders have a change.
    np.random.seed(0)  # noqa: NPY002
    check(estimator)


@pytest.mark.filterwarnings("ignore:X (has|does not have valid) feature names")
@pytest.mark.parametrize("estimator", PUBLIC)
@pytest.mark.parametrize(
    "check",
    [
        "check_dataframe_column_names_consistency",
        "check_get_feature_names_out_error",
        "check_transformer_get_feature_names_out",
        "check_transformer_get_feature_names_out_pandas",
        "check_set_output_transform",
        "check_set_output_transform_pandas",
        "check_global_output_transform_pandas",
        "check_set_output_transform_polars",
        "check_global_set_output_transform_polars",
        "check_param_validation",
    ],
)
def test_feature_name_and_output_checks(estimator, check):
    getattr(estimator_checks, check)(estimator.__name__, estimator())


@pytest.mark.parametrize(
    "model",
    [
        *(DPSegmenter(cost=cost) for cost in ("poisson", "gamma", "binomial")),
        MarginalLikelihoodSegmenter(prior="pois-p"),
        BlockwiseSegmenter(CrossValidationSelector(DPSegmenter(cost="poisson"))),
    ],
    ids=repr,
)
def test_models_of_counts_are_tagged_positive_only(model):
    assert get_tags(model).input_tags.positive_only
    with pytest.raises(ValueError, match="Negative values in data"):
        model.fit([1, -1, 1, 1])


@pytest.mark.parametrize("wrapped", [False, True])
def test_requests_follow_the_parameters(wrapped):
    with sklearn.config_context(enable_metadata_routing=True):
        model = DPSegmenter(cost="poisson")
        model = BlockwiseSegmenter(model) if wrapped else model
        model.set_fit_request(positions="time")
        for cost in ("mean", "poisson"):
            model.set_params(**{"estimator__" * wrapped + "cost": cost})
            routing = model.get_metadata_routing()
            assert routing.fit.requests["positions"] == "time"
            for method in (routing.fit, routing.score):
                assert method.requests["covariates"] is (cost == "mean")


FORMS = {
    "array": (np.asarray, DPSegmenter(), "n_segments"),
    "frame": (pd.DataFrame, DPSegmenter(), "n_segments"),
    "pipeline": (
        pd.DataFrame,
        make_pipeline(StandardScaler(), DPSegmenter()),
        "dpsegmenter__n_segments",
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_grid_search_finds_five_segments(form):
    convert, estimator, name = FORMS[form]
    search = GridSearchCV(
        estimator, {name: range(1, 10)}, cv=InterleavedKFold(5), error_score="raise"
    )
    data = [
        convert(make_steps(300, jump=(3, 6), random_state=seed).data)
        for seed in range(20)
    ]
    assert np.mean([search.fit(X).best_params_[name] in (5, 6) for X in data]) >= 0.75
    for cv in (None, TimeSeriesSplit()):
        with pytest.raises(ValueError, match="InterleavedKFold"):
            GridSearchCV(estimator, {name: [1, 5]}, cv=cv).fit(data[0])


@pytest.mark.parametrize("estimator", [DPSegmenter, BlockwiseSegmenter])
def test_rows_that_cannot_be_scored_are_refused(estimator, step):
    for y in (step, pd.Series(step)):
        with pytest.raises(ValueError, match="InterleavedKFold"):
            estimator().fit(y[:150]).score(y[150:])
    seasonal = step + 9 * np.sin(np.arange(200) * np.pi / 5)
    with pytest.raises(ValueError, match=r"phase is unknown.*positions="):
        cross_val_score(estimator(), seasonal, cv=InterleavedKFold(5))


def test_interleaved_folds_never_warn_in_noise():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for X in np.random.default_rng(0).normal(size=(10, 60, 1)):
            GridSearchCV(
                DPSegmenter(), {"n_segments": [1, 5, 40]}, cv=InterleavedKFold()
            ).fit(X)
    assert not caught


@pytest.mark.parametrize("estimator", SEGMENTERS)
def test_other_tools(estimator):
    X, cv = make_steps(200, 2, 3, random_state=0).data, InterleavedKFold(3)
    assert cross_val_score(estimator(), X, cv=cv).shape == (3,)
    name = "alpha" if estimator is GroupFusedLasso else "penalty_scale"
    scores = validation_curve(
        estimator(), X, None, param_name=name, param_range=[1, 1e4], cv=cv
    )[1]
    assert scores[0].mean() > scores[1].mean()
    search = RandomizedSearchCV(
        estimator(), {name: [1, 1e4]}, n_iter=2, cv=cv, random_state=0
    )
    assert search.fit(X).best_params_ == {name: 1}


@pytest.mark.parametrize("bare", [True, False])
def test_routing_carries_positions_and_covariates(step, bare):
    rng = np.random.default_rng(1)
    x, where = rng.normal(size=(200, 1)), np.cumsum(rng.integers(1, 50, 200))
    pipeline = make_pipeline(StandardScaler(with_std=False), DPSegmenter())
    model, prefix = (DPSegmenter(), "") if bare else (pipeline, "dpsegmenter__")
    search = GridSearchCV(model, {f"{prefix}n_segments": [1, 2]}, cv=InterleavedKFold())
    with sklearn.config_context(enable_metadata_routing=True):
        if not bare and SKLEARN_VERSION < (1, 8):
            # The manual's way round a default scorer that ignores a pipeline's steps.
            search.scoring = check_scoring(pipeline).set_score_request(
                positions=True, covariates=True
            )
        search.fit(step[:, None] + 8 * x, positions=where, covariates=x)
    best = search.best_estimator_ if bare else search.best_estimator_[-1]
    assert best.to_frame()["first_position"].tolist() == where[[0, 100]].tolist()
    assert_allclose(best.coef_, 8, atol=0.2)
    assert search.best_score_ > -1


@pytest.mark.parametrize("convert", [np.asarray, pd.DataFrame])
@pytest.mark.parametrize("piped", [False, True])
def test_shuffled_folds_are_refused(convert, piped):
    X = convert(make_steps(400, n_segments=4, random_state=0).data)
    model = make_pipeline(StandardScaler(), DPSegmenter()) if piped else DPSegmenter()
    grid = {"dpsegmenter__" * piped + "n_segments": range(1, 6)}
    for search in (
        GridSearchCV(model, grid, cv=ShuffleSplit(2, random_state=0)),
        HalvingGridSearchCV(model, grid, cv=InterleavedKFold(), random_state=0),
    ):
        with pytest.raises(ValueError, match="shuffles the rows"):
            search.fit(X)


def test_masks_are_folds_too():
    X = make_steps(300, jump=5, random_state=0).data
    masks = [(np.arange(300) % 5 != k, np.arange(300) % 5 == k) for k in range(5)]
    masked, plain = (CrossValidationSelector(cv=cv).fit(X) for cv in (masks, 5))
    assert_allclose(*(each.cv_results_["mean_test_score"] for each in (masked, plain)))


@pytest.mark.parametrize(
    "keyword", ["positions", "blocks", "covariates", "sample_weight"]
)
def test_scorer_gets_the_metadata(keyword):
    rng, labels = np.random.default_rng(0), np.arange(400) // 50
    x = np.cumsum(rng.exponential(3, 400))
    y = rng.normal(20 * (labels % 2)) + x * (keyword in ("positions", "covariates"))
    value = {"blocks": labels // 2, "sample_weight": rng.uniform(1, 2, 400)}.get(
        keyword, x
    )
    model = BlockwiseSegmenter(
        DPSegmenter(cost="trend" if keyword == "positions" else "mean")
    )
    scoring = {name: make_changepoint_scorer(name) for name in ("f1", "covering")}
    search = GridSearchCV(
        model,
        {"per_series": [False]},
        scoring=scoring,
        refit="f1",
        cv=2,
        error_score="raise",
    )
    for routing in [True, False][
        : 1 + (keyword == "sample_weight" and SKLEARN_VERSION >= (1, 7))
    ]:
        with sklearn.config_context(enable_metadata_routing=routing):
            assert search.fit(y, labels, **{keyword: value}).best_score_ == 1


@pytest.mark.parametrize("estimator", ALL)
def test_each_step_requests_what_it_takes(estimator, step):
    x = np.random.default_rng(1).normal(size=200)
    pipeline = make_pipeline(estimator(), DPSegmenter(2))
    with sklearn.config_context(enable_metadata_routing=True):
        pipeline.fit(step[:, None], covariates=x, sample_weight=np.ones(200))
        assert pipeline.predict(step[:, None], covariates=x).sum() == 100
        with pytest.raises(ValueError, match="best_estimator_"):
            pipeline.predict(step[:, None])


@pytest.mark.parametrize("routing", [False, True])
def test_agglomeration_keeps_its_blocks_on_square_data(routing):
    X, blocks = np.random.default_rng(0).normal(size=(40, 40)), np.arange(40) // 10
    pipeline = make_pipeline(SegmentAgglomeration(blocks=blocks), StandardScaler())
    with sklearn.config_context(enable_metadata_routing=routing):
        sizes = cross_val_score(
            pipeline,
            X,
            cv=KFold(2, shuffle=True, random_state=0),
            scoring=lambda model, X, y=None: model[0].n_segments_,
            params={},  # without which the routing of scikit-learn 1.6.0 fails
        )
        assert sizes.tolist() == [4, 4]
        key = "blocks" if routing else "segmentagglomeration__blocks"
        pipeline[0].set_params(blocks=None)
        assert pipeline.fit(X, **{key: blocks})[0].n_segments_ == 4
        with pytest.raises(ValueError, match="cross-validation has cut it"):
            cross_val_score(pipeline, X, params={key: blocks}, scoring=lambda *_: 0)


def test_names_pass_through_the_clipper(step):
    X, names = np.c_[step, step], ["a", "b"]
    pipeline = make_pipeline(OutlierClipper(), DPSegmenter())
    for table in (
        pd.DataFrame(X, columns=pd.Index(list(np.array(names)), dtype=object)),
        pl.DataFrame(X, names, orient="row"),
        pl.Series("a", step),
    ):
        assert pipeline.fit(table)[-1].to_frame()["series"][0] == "a"
    clipper = OutlierClipper().set_output(transform="polars")
    assert clipper.fit_transform(pd.Series(step, name="a")).columns == ["a"]


@pytest.mark.parametrize("estimator", PUBLIC)
def test_repeated_names_are_allowed(estimator, step):
    table = pd.DataFrame(np.c_[step, step], columns=["a", "a"])
    model = estimator().fit(table)
    assert len(model.transform(table)) == 200
    with pytest.raises(ValueError, match="feature names should match"):
        model.transform(table.set_axis(["b", "b"], axis=1))
