from itertools import product

import numpy as np
import oracles
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.exceptions import ConvergenceWarning

from sklearn_changepoint import DPSegmenter, MixedModelJointSegmenter, cost_matrix
from sklearn_changepoint._data.reading import read_signal
from sklearn_changepoint._search.joint import JointSearch, lebarbier_penalty
from sklearn_changepoint._segmenters._mixed._random_effects import Variances
from sklearn_changepoint._segmenters._mixed._results import describe
from sklearn_changepoint.base import Calibration
from sklearn_changepoint.costs import Mean
from sklearn_changepoint.datasets import make_cohort
from sklearn_changepoint.metrics import precision_recall_f1

generators = st.integers(0, 2**32).map(np.random.default_rng)


def test_reference_without_random_effect(reference):
    document, X = reference.load("joint_cghseg_bladder_150x20")
    results = document["results"]
    for entry in [*results["fixed_K"], results["selected"]]:
        model = MixedModelJointSegmenter(entry["K"], random_effect=None).fit(X)
        assert [own.tolist() for own in model.changepoints_] == list(
            entry["change_points"].values()
        )
        assert_allclose(
            np.concatenate(model.segment_means_),
            np.concatenate(list(entry["segment_means"].values())),
        )
        assert_allclose(model.cost_, entry["rss"])
    assert_allclose(model.log_likelihood_, results["selected"]["loglik_true"])
    path = model.segmentation_path(X, 220)
    assert path.n_segments.tolist() == results["path_from_fpopw"]["K"]
    assert_allclose(path.costs, results["path_from_fpopw"]["rss"])


@settings(max_examples=60)
@given(generators, st.sampled_from(oracles.SHAPES[:-1]), st.integers(1, 2))
def test_allocation_equals_enumeration(rng, shape, length):
    series = [
        oracles.random_signal(rng, rng.integers(4, 13), 1, shape) for _ in range(3)
    ]
    series[0][2] += 6  # an outlier gains only from two changes at once
    paths = [
        oracles.path_optima(cost_matrix(y, min_segment_length=length), len(y) // length)
        for y in series
    ]
    expected = {}
    for sizes in product(*(range(len(path)) for path in paths)):
        cost = sum(path[k] for path, k in zip(paths, sizes, strict=True))
        expected[sum(sizes) + 3] = min(cost, expected.get(sum(sizes) + 3, np.inf))
    costs = [Mean()._bind(read_signal(y), length) for y in series]
    joint = JointSearch([cost.search(np.ones(1)) for cost in costs])
    for total, best in expected.items():
        shared = [own.changepoints for own in joint.allocate([total])[0]]
        for found in (joint.fixed(total), shared):
            assert sum(map(len, found)) + 3 == total
            assert_allclose(
                sum(c.describe(x).cost for c, x in zip(costs, found, strict=True)),
                best,
                atol=1e-9,
            )


@settings(max_examples=10)
@given(generators)
def test_total_that_no_penalty_gives_equals_the_full_allocation(rng):
    X = rng.standard_t(3, size=(60, 25))
    costs = [Mean().fit(y)._fitted for y in X.T]
    searches = [cost.search(np.ones(1)) for cost in costs]
    totals = range(60, 80)
    for total, best in zip(totals, JointSearch(searches).allocate(totals), strict=True):
        found = JointSearch(searches).fixed(total)
        assert sum(map(len, found)) + 25 == total
        assert_allclose(
            sum(c.describe(x).cost for c, x in zip(costs, found, strict=True)),
            sum(
                c.describe(x.changepoints).cost
                for c, x in zip(costs, best, strict=True)
            ),
        )


@settings(max_examples=60)
@given(generators, st.floats(0.2, 2))
def test_selection_is_the_minimum_of_the_criterion(rng, factor):
    X = np.repeat(rng.normal(0, 1.5, (30, 2)), 4, axis=0) + rng.normal(size=(120, 2))
    path = MixedModelJointSegmenter(random_effect=None).segmentation_path(X, 240)
    criterion = path.costs + factor * lebarbier_penalty(path.n_segments, 240)
    joint = JointSearch([Mean().fit(y)._fitted.search(np.ones(1)) for y in X.T])
    assert sum(map(len, joint.select(factor))) == criterion.argmin()


@pytest.mark.parametrize("name", ["basic", "covariate", "two_groups"])
def test_reference_variance_components(reference, name):
    document, X = reference.load(f"mixed_{name}")
    data, expected = document["data"], document["results"]
    covariates = None
    if "covariate_columns" in data:
        covariates = reference.table(data["file"])[
            data["covariate_columns"]
        ].to_numpy()[:150, :, None]
    signal = read_signal(X, covariates=covariates)
    ecm, modelled = (
        MixedModelJointSegmenter(series_groups=data.get("groups"))
        ._solver(Calibration())
        ._prepare(signal, 60)
    )
    fixed = [
        np.array(own, dtype=np.intp)
        for own in document["parameters"]["change_points"].values()
    ]
    start = Variances(np.ones(20), np.zeros(len(expected["sigma_U"])))
    fit = ecm.maximise(fixed, start, ecm.tol)
    found = describe(signal, modelled, ecm.cells, fit)
    for ours, theirs in [
        (found.attributes["random_effect_std_"], expected["sigma_U"]),
        (found.attributes["noise_std_"], expected["sigma_E"]),
        (found.random_effects.values, expected["blup"]),
        (found.attributes["coef_"].sum(), expected["theta"] or 0),
        (found.table["mean"], np.concatenate(list(expected["segment_means"].values()))),
        (fit.log_likelihood - X.size * np.log(ecm.cells.unit), expected["loglik"]),
    ]:
        assert_allclose(ours, theirs, atol=1e-5, rtol=0)


MODELS = [
    {},
    {"noise": "series"},
    {"series_groups": list("abbaab")},
    {"random_effect": None, "noise": "series"},
    {"random_effect": "series"},
    {"pooled": True},
    {"cost": "trend"},
    {"cost": "slope", "noise": "series"},
    {"pooled": True, "random_effect": "series", "cost": "slope"},
    {"pooled": True, "random_effect": "series", "cost": "trend", "noise": "series"},
]


@pytest.mark.parametrize("params", MODELS)
@settings(max_examples=5)
@given(seed=st.integers(0, 1000))
def test_log_likelihood_is_the_dense_one_and_never_falls(params, seed):
    rng = np.random.default_rng(seed)
    x = rng.normal(5, 1, size=(40, 6, 2))
    X = make_cohort(40, 6, probe_effect=1, random_state=seed).data + x @ [1, -2]
    X[rng.random(X.shape) < 0.15] = X[30:, 0] = np.nan
    model = MixedModelJointSegmenter(3 if params.get("pooled") else 14, **params)
    residuals = X - model.fit_transform(X, covariates=x) - x @ model.coef_
    rows, columns = np.nonzero(~np.isnan(X))
    groups = np.unique(params.get("series_groups", [0] * 6), return_inverse=True)[1][
        columns
    ]
    level = columns if params.get("random_effect") == "series" else rows + 40 * groups
    shared = (level[:, None] == level) * model.random_effect_std_[groups] ** 2
    covariance = shared + np.diag(np.broadcast_to(model.noise_std_, 6)[columns] ** 2)
    residuals = residuals[rows, columns]
    assert_allclose(
        model.log_likelihood_,
        stats.multivariate_normal(cov=covariance).logpdf(residuals),
    )
    assert_allclose(
        model.random_effects_.ravel()[level if model.random_effect else rows],
        shared @ np.linalg.solve(covariance, residuals),
        atol=1e-6,
    )
    assert np.all(np.diff(model.log_likelihoods_) >= -1e-8)
    assert model.n_segments_ == model.n_segments
    assert_array_equal(model.predict(X, covariates=x), model.labels_)


def cohort_f1(cohort, **params):
    found = MixedModelJointSegmenter(**params).fit(cohort.data).changepoints_
    true, found = (
        np.concatenate([own + 1000 * j for j, own in enumerate(x)])
        for x in (cohort.changepoints, found)
    )
    return precision_recall_f1(true, found, margin=2)[2]


@pytest.mark.parametrize("n_sharing", [0, 12])
def test_random_effect_improves_detection(n_sharing):
    cohorts = [
        make_cohort(n_sharing=n_sharing, random_state=seed) for seed in range(10)
    ]
    mixed = np.mean([cohort_f1(cohort) for cohort in cohorts])
    assert mixed >= 0.9
    assert (
        mixed
        >= np.mean([cohort_f1(cohort, random_effect=None) for cohort in cohorts]) + 0.1
    )


@pytest.mark.parametrize("probe_effect", [0, 1])
@pytest.mark.parametrize("height", [8, 30])
def test_bad_probe_makes_no_change(probe_effect, height):
    cohort = make_cohort(probe_effect=probe_effect, random_state=3)
    row = next(
        r
        for r in range(60, 200)
        if np.abs(np.concatenate(cohort.changepoints) - r).min() > 2
    )
    cohort.data[row] += height

    def n_false(**params):
        found = MixedModelJointSegmenter(**params).fit(cohort.data).changepoints_
        return np.isin(np.concatenate(found), [row, row + 1]).sum()

    # A faint one is too little for most series to take alone.
    assert n_false(random_effect=None, outliers="keep") >= (5 if height > 8 else 1)
    assert n_false() == 0


@pytest.mark.parametrize("n_segments", [None, 2])
@pytest.mark.parametrize("first_year", [0, 1950])
def test_climate_model_recovers_a_break(n_segments, first_year):
    rng = np.random.default_rng(0)
    t, stations = first_year + np.arange(60), rng.normal(0, 2, 15)
    slopes = np.where(np.arange(60) < 35, 0.01, 0.01 + 1 / t[35])
    X = pd.DataFrame(
        5 + stations + (slopes * t)[:, None] + rng.normal(0, 0.5, (60, 15)), t
    )
    model = MixedModelJointSegmenter(
        n_segments, random_effect="series", pooled=True, cost="slope"
    )
    model.fit(X.mask(rng.random(X.shape) < 0.1))
    assert model.changepoints_[0].tolist() == [35]
    assert_allclose(model.to_frame()["slope"][:2], slopes[[0, -1]], atol=0.005)
    assert_allclose(model.random_effects_, stations - stations.mean(), atol=0.25)


def test_climate_model_on_real_stations(reference):
    X = reference.table("colorado_tmin_annual.csv").set_index("year")
    model = MixedModelJointSegmenter(
        2, random_effect="series", pooled=True, cost="slope"
    )
    assert X.isna().any(axis=None)
    assert np.isfinite(model.fit_transform(X)).all()
    assert model.random_effect_std_[0] > 2 * model.noise_std_


def test_pooled_without_effects_is_the_segmentation_of_the_mean():
    X = make_cohort(random_state=0).data
    model = MixedModelJointSegmenter(5, pooled=True, random_effect=None).fit(X)
    assert_array_equal(
        model.changepoints_[3], DPSegmenter(5).fit(X.mean(axis=1)).changepoints_
    )


def test_predict_keeps_the_variances_unless_the_scale_is_another():
    X = make_cohort(random_state=0).data
    model = MixedModelJointSegmenter().fit(X)
    assert np.mean(model.predict(X / 100) == model.labels_) > 0.99
    assert np.mean(model.predict(X[:150]) == model.labels_[:150]) > 0.97


def test_threads_change_nothing():
    X = make_cohort(2500, 4, random_state=0).data
    one, two = (MixedModelJointSegmenter(n_jobs=n).fit(X) for n in (1, 2))
    assert_array_equal(one.labels_, two.labels_)


def test_not_converging_warns():
    with pytest.warns(ConvergenceWarning, match="max_iter"):
        MixedModelJointSegmenter(120, max_iter=1).fit(make_cohort(random_state=0).data)


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"n_segments": 3}, "3 segments in all.*20 series"),
        ({"random_effect": "design"}, "random_design="),
        ({"effect_groups": [0]}, "random_effect=.design"),
        ({"series_groups": [0, 1]}, "20 column"),
    ],
)
def test_errors(params, message):
    with pytest.raises(ValueError, match=message):
        MixedModelJointSegmenter(**params).fit(make_cohort(random_state=0).data)


@pytest.mark.parametrize("cost", ["mean", "slope", "trend"])
def test_years_that_stations_share_are_not_changes(cost):
    rng = np.random.default_rng(0)
    model = MixedModelJointSegmenter(pooled=True, random_effect="series", cost=cost)

    def n_segments(jump):
        years = rng.normal(jump * (np.arange(80) >= 50), 0.6)[:, None]
        return model.fit(
            years + rng.normal(rng.normal(0, 3, 25), 0.4, (80, 25))
        ).n_segments_

    assert np.mean([n_segments(0) == 1 for _ in range(20)]) >= 0.7
    if cost != "slope":  # whose lines cannot jump by a constant
        assert np.median([n_segments(2) for _ in range(9)]) == 2


@pytest.mark.parametrize("seed", range(4))
def test_a_drifting_climate_is_no_change_in_every_station(seed):
    rng, t = np.random.default_rng(seed), np.arange(100)
    X = rng.normal((0.008 * t + rng.normal(0, 0.6, 100))[:, None], 0.15, (100, 12))
    X[35:, 0] += 0.8
    found = MixedModelJointSegmenter().fit(X).changepoints_
    assert [rows.tolist() for rows in found] == [[35]] + [[]] * 11
