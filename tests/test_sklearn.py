"""scikit-learn's own checks and tools."""

import warnings

import numpy as np
import pandas as pd
import pytest
import sklearn
from estimators import ALL, SEGMENTERS
from numpy.testing import assert_allclose
from sklearn.metrics import check_scoring
from sklearn.model_selection import (
    GridSearchCV,
    RandomizedSearchCV,
    cross_val_score,
    validation_curve,
)
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils import estimator_checks

from sklearn_changepoint import DPSegmenter, GroupFusedLasso
from sklearn_changepoint.compose import SegmentAgglomeration
from sklearn_changepoint.datasets import make_steps
from sklearn_changepoint.model_selection import InterleavedKFold
from sklearn_changepoint.preprocessing import OutlierClipper

SKLEARN_VERSION = tuple(map(int, sklearn.__version__.split(".")[:2]))
PUBLIC = [*ALL, OutlierClipper, SegmentAgglomeration]
EXPECTED_FAILURES = {
    "check_methods_sample_order_invariance": "the order of the rows is the signal",
    "check_methods_subset_invariance": "a row's segment depends on its neighbours",
    "check_fit1d": "a 1-D array is one series",
    "check_sample_weight_equivalence_on_dense_data": "it shuffles the rows",
}


def expected_failures(estimator):
    return {} if isinstance(estimator, SegmentAgglomeration) else EXPECTED_FAILURES


# The checks score rows that were not held out, and choose among very few.
@pytest.mark.filterwarnings("ignore:The (scored rows|choice)")
@estimator_checks.parametrize_with_checks(
    [e() for e in PUBLIC], expected_failed_checks=expected_failures
)
def test_common_checks(estimator, check):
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
    for X in data[:5]:
        with pytest.warns(UserWarning, match="InterleavedKFold"):
            search.set_params(cv=5).fit(X)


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
