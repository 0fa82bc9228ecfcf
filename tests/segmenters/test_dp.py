import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.signal import lfilter

from sklearn_changepoint import DPSegmenter, cost_matrix
from sklearn_changepoint.datasets import load_coal, load_nile, make_steps


def found(X, inputs=None, **params):
    return DPSegmenter(**params).fit(X, **inputs or {}).changepoints_.tolist()


REFERENCES = {
    "l2_bladder_300x10_min1": "mean",
    **{f"l2_{data}_min{m}": "mean" for data in ("gbm29", "nile") for m in (1, 2, 5)},
    "linear_realint_mean_min15": "mean",
    "linear_realint_trend_min10": "trend",
    "meanvar_gbm29_min2": "meanvar",
    "meanvar_gbm29_min5": "meanvar",
    "meanvar_nile_min5": "meanvar",
    "poisson_coal_min1": "poisson",
    "poisson_coal_min2": "poisson",
}


@pytest.mark.parametrize(("name", "cost"), REFERENCES.items())
def test_reference_paths(reference, instruction_set, name, cost):
    document, X = reference.load(f"dp_{name}")
    expected = document["results"]["path"]
    model = DPSegmenter(
        cost=cost, min_segment_length=document["parameters"]["min_size"]
    )
    path = model.segmentation_path(X, expected[-1]["K"])
    for entry in expected:
        model.set_params(n_segments=entry["K"]).fit(X)
        assert_allclose(
            [path.costs[entry["K"] - 1], model.cost_], entry["cost"], rtol=1e-9
        )
        if cost != "poisson":  # counts tie
            assert model.changepoints_.tolist() == entry["change_points"]
        if cost == "trend":
            assert_allclose(
                model.to_frame()["slope"], np.array(entry["coefficients"])[:, 1]
            )


def test_every_reference_path_is_tested(reference):
    names = {path.stem[3:] for path in (reference.folder / "reference").glob("dp_*")}
    elsewhere = {"ar", "fullcov", "l1", "rank", "rbf"}  # among the costs' tests
    assert {n for n in names if n.split("_")[0] not in elsewhere} == set(REFERENCES)


def test_reference_constant_coefficient(reference):
    document, _ = reference.load("shared_slope_burgundy")
    table = reference.table(document["data"]["file"]).dropna()
    y, x = table["harvest_days_after_aug31"], table["temp_may_jul_c"]
    for key, covariates in [("without_temperature", None), ("with_temperature", x)]:
        for entry in document["results"][key]:
            model = DPSegmenter(entry["K"]).fit(y, covariates=covariates)
            assert model.changepoints_.tolist() == entry["change_points"]
            assert_allclose(model.cost_, entry["rss"])
            assert_allclose(model.segment_means_[:, 0], entry["segment_intercepts"])
            if covariates is not None:
                assert_allclose(model.coef_, [entry["slope"]])


def test_defaults_on_real_data(reference):
    gbm29 = reference.table("gbm29_chr7.csv")["log_ratio"]
    assert found(gbm29) == [81, 85, 89, 96, 123, 133]


def test_defaults_on_bundled_data():
    assert found(load_nile()) == [28]
    assert found(load_coal(), cost="poisson")[0] == 41


@pytest.mark.parametrize(
    ("shape", "rho", "rate"),
    [
        ((50, 1), 0, 0.95),
        ((500, 1), 0, 0.95),
        ((5000, 1), 0, 0.95),
        ((100, 50), 0, 0.95),
        ((50, 1), 0.5, 0.9),
        ((500, 1), 0.5, 0.9),
        ((5000, 1), 0.5, 0.9),
        ((100, 50), 0.5, 0.9),
    ],
)
def test_defaults_are_quiet_in_noise(shape, rho, rate):
    rng = np.random.default_rng(0)
    quiet = [
        not found(
            lfilter([10 ** rng.uniform(-6, 6)], [1, -rho], rng.normal(size=shape), 0)
        )
        for _ in range(200)
    ]
    assert np.mean(quiet) >= rate


@pytest.mark.parametrize("cost", ["meanvar", "trend", "regression", "poisson"])
@pytest.mark.parametrize(("n_columns", "rho"), [(1, 0), (1, 0.5), (20, 0)])
def test_other_costs_are_quiet_in_noise(cost, n_columns, rho):
    rng = np.random.default_rng(0)
    quiet = []
    for _ in range(40):
        X = lfilter([1], [1, -rho], rng.normal(size=(300, n_columns)), 0)
        if cost == "poisson":
            X = rng.poisson(5 * np.exp(0.4 * X))
        inputs = {"covariates": rng.normal(size=300)} if cost == "regression" else {}
        quiet.append(not found(X, inputs, cost=cost))
    assert np.mean(quiet) >= 0.85


def recovers(changepoints, truth, margin):
    return (
        len(changepoints) == len(truth) and np.abs(changepoints - truth).max() <= margin
    )


def test_defaults_find_stairs():
    rng = np.random.default_rng(0)
    stairs, truth = np.repeat(3.0 * np.arange(10), 50), np.arange(50, 500, 50)
    runs = [
        recovers(found(stairs + rng.normal(size=500)), truth, 5) for _ in range(200)
    ]
    assert np.mean(runs) >= 0.93


def test_defaults_find_changes_that_many_profiles_share():
    rng = np.random.default_rng(0)
    runs = []
    for _ in range(50):
        signal = np.repeat(np.cumsum(rng.normal(size=(10, 200)), axis=0), 10, axis=0)
        X = signal + rng.normal(size=signal.shape)
        runs.append(recovers(found(X), np.arange(10, 100, 10), 0))
    assert np.mean(runs) >= 0.9


@pytest.mark.parametrize("cost", ["mean", "meanvar", "trend", "regression", "poisson"])
@pytest.mark.parametrize("penalty", ["auto", "bic"])
def test_automatic_fit_is_the_optimum_for_its_scale_and_penalty(cost, penalty):
    steps = make_steps(600, 2, 4, model=cost, jump=(4, 5), random_state=0)
    inputs = {"covariates": steps.get("covariates")}
    model = DPSegmenter(cost=cost, penalty=penalty).fit(steps.data, **inputs)
    assert recovers(model.changepoints_, steps.changepoints, 3)
    again = found(steps.data / model.scale_, inputs, cost=cost, penalty=model.penalty_)
    assert model.changepoints_.tolist() == again
    assert_array_equal(model.predict(steps.data, **inputs), model.labels_)


def test_penalty_scale_multiplies_the_penalty(step):
    plain, scaled = (DPSegmenter(penalty_scale=s).fit(step) for s in (1, 0.1))
    assert_allclose(scaled.penalty_, 0.1 * plain.penalty_)
    assert_allclose(scaled.scale_, plain.scale_)
    assert scaled.n_segments_ > plain.n_segments_
    assert found(step, penalty=10, penalty_scale=0.3) == found(step, penalty=3)


def test_predict_keeps_the_calibration(step):
    model = DPSegmenter().fit(step)
    assert not DPSegmenter(penalty="bic").fit(step).predict(step / 100).any()
    assert model.predict(np.tile(step, 2)).max() == 3


def test_callable_calibrates_its_own_units(step):
    def absolute(rows):
        return np.abs(rows - np.median(rows)).sum()

    assert found(1e4 * step[60:140], cost=absolute) == [40]


def test_callable_errors_reach_the_user(step):
    with pytest.raises(ZeroDivisionError):
        found(step, cost=lambda rows: 1 / 0, penalty=1)
    with pytest.raises(ValueError, match="returned nan"):
        found(step, cost=lambda rows: np.nan, penalty=1)


def test_constant_coefficient_with_defaults(step):
    x = np.random.default_rng(1).normal(size=(200, 2))
    y = step + x @ [10.0, -3.0]
    model = DPSegmenter().fit(y, covariates=x)
    assert model.changepoints_.tolist() == [100]
    assert_allclose(model.coef_, [10, -3], atol=0.2)
    assert_allclose(model.transform(y, covariates=x)[[0, -1]], [0, 5], atol=0.3)
    assert model.score(y, covariates=x) > -0.9
    with pytest.raises(ValueError, match="fitted with 2 covariate"):
        model.predict(y)


@pytest.mark.parametrize("cost", ["mean", "trend", "regression"])
def test_transform_leaves_the_cost_as_residual(cost):
    steps = make_steps(200, 2, model=cost, random_state=0)
    model = DPSegmenter(4, cost=cost)
    fitted = model.fit_transform(steps.data, covariates=steps.get("covariates"))
    assert_allclose(np.sum((steps.data - fitted) ** 2), model.cost_)


@pytest.mark.parametrize("cost", ["mean", "meanvar", "poisson"])
def test_log_likelihoods_have_all_constants(cost):
    y = load_coal().to_numpy()
    model = DPSegmenter(2, cost=cost, min_segment_length=10).fit(y)
    mean, table = model.transform(y), model.to_frame()
    std = (
        table["std"].to_numpy()[model.labels_]
        if cost == "meanvar"
        else np.std(y - mean)
    )
    terms = (
        stats.poisson.logpmf(y, mean)
        if cost == "poisson"
        else stats.norm.logpdf(y, mean, std)
    )
    assert_allclose(model.segmentation_path(y, 2).log_likelihoods[1], terms.sum())
    expected = -np.abs(y - mean) if cost == "mean" else terms
    assert_allclose(model.score(y), expected.mean())


def test_integer_weights_repeat_rows(step):
    weights = np.random.default_rng(0).integers(0, 4, 200)
    weighted = DPSegmenter(5).fit(step, sample_weight=weights)
    assert_allclose(weighted.cost_, DPSegmenter(5).fit(np.repeat(step, weights)).cost_)


def test_small_exact_cases():
    assert found([0, 1, 0, 0, 1], min_segment_length=2, penalty=0.1) == []
    assert found([0] * 10 + [9] + [0] * 10, penalty=1) == [10, 11]


@pytest.mark.parametrize("height", [1e8, 1e12])
def test_small_step_beside_a_huge_one(step, height):
    X = np.r_[step, height + step[:100]]
    assert found(X, penalty=20) == found(X, n_segments=3) == found(X) == [100, 200]
    assert found(np.repeat([0, 5, height], 100), n_segments=3) == [100, 200]


def test_fill_value_is_refused_by_name(step):
    step[7] = 9.97e36
    with pytest.raises(ValueError, match=r"9.97e\+36 in row 7.*NaN"):
        found(step)


def test_variance_with_ties_and_integers():
    rng = np.random.default_rng(0)
    assert found(np.round(rng.normal(size=1000)), cost="meanvar") == []
    X = np.r_[rng.normal(5, 1, 60), np.zeros(60), rng.normal(5, 1, 60)]
    assert found(X, cost="meanvar") == [60, 120]
    X = (50000 + rng.normal(size=200) * np.repeat([20, 100], 100)).astype(np.int32)
    (change,) = found(X, cost="meanvar")
    assert abs(change - 100) <= 3
    assert found(X * 1e-5, cost="meanvar") == found(X * 1.0, cost="meanvar") == [change]


def test_repeated_covariate_changes_nothing():
    steps = make_steps(300, model="regression", random_state=0)
    once, twice = (
        DPSegmenter(cost="regression").fit(
            steps.data, covariates=np.tile(steps.covariates, k)
        )
        for k in (1, 2)
    )
    assert_array_equal(once.changepoints_, twice.changepoints_)
    assert_allclose([once.cost_, once.penalty_], [twice.cost_, twice.penalty_])


@pytest.mark.parametrize("frequency", ["ns", "D"])
def test_trend_over_timestamps(frequency):
    y = make_steps(300, model="trend", random_state=0).data[:, 0]
    times = pd.date_range("2020", periods=300, freq=frequency, unit="ns")
    expected = DPSegmenter(cost="trend").fit_transform(y)
    for positions in (times, times.asi8):
        fitted = DPSegmenter(cost="trend").fit_transform(y, positions=positions)
        assert_allclose(fitted, expected, atol=1e-9)


def test_noise_free_lines():
    t = np.arange(90)
    assert found(0.1 * t + 3, cost="trend") == []
    assert found(np.where(t < 40, 0.1 * t, 20 - 0.3 * t), cost="trend") == [40]


def test_counts_with_a_run_of_zeros():
    assert found(np.r_[[6, 4, 5] * 10, [0] * 30, [5, 7, 4] * 10], cost="poisson") == [
        30,
        60,
    ]
    with pytest.raises(ValueError, match="-2 in row 1"):
        found([1, -2, -3], cost="poisson")


@pytest.mark.parametrize("cost", ["mean", "meanvar", "trend", "poisson", np.var])
@pytest.mark.parametrize("n_rows", [2, 200])
def test_constant_has_no_change_with_any_cost(cost, n_rows):
    assert found(np.full(n_rows, 7.3), cost=cost) == []


@pytest.mark.parametrize(
    ("params", "inputs", "message"),
    [
        ({"min_segment_length": 10}, {}, "6 observed.*min_segment_length=10"),
        ({"n_segments": 2, "penalty": 1}, {}, "only one"),
        ({"penalty": -1}, {}, "penalty"),
        ({"cost": "l2"}, {}, "meanvar"),
        ({"cost": "regression"}, {}, "needs covariates"),
        ({"cost": "poisson"}, {"covariates": range(6)}, "a cost such as"),
        ({}, {"covariates": range(5)}, r"shape \(5,\)"),
        ({}, {"sample_weight": [1, 1, -1, 1, 1, 1]}, "-1.0 in row 2"),
    ],
)
def test_errors(params, inputs, message):
    with pytest.raises(ValueError, match=message):
        found(np.arange(6), inputs, **params)


def test_tables_beyond_memory_are_refused():
    X = np.random.default_rng(0).normal(size=2_000_000)
    with pytest.raises(MemoryError, match=r"GiB.*fewer segments"):
        DPSegmenter().segmentation_path(X, 1_000_000)
    with pytest.raises(MemoryError, match=r"GiB.*without it"):
        cost_matrix(X)


@pytest.mark.parametrize("cost", ["mean", "meanvar", "trend", "poisson"])
def test_one_dominant_weight_is_exact_or_refused(cost):
    y, weights = np.repeat([0, 5, 9], [30, 10, 10]), np.ones(50)
    for weights[0] in (1e6, 1e11):
        assert found(y, {"sample_weight": weights}, n_segments=3, cost=cost) == [30, 40]
    weights[0] = 1e17
    with pytest.raises(ValueError, match="in row 0, too far above"):
        found(y, {"sample_weight": weights}, n_segments=3, cost=cost)


@pytest.mark.parametrize("params", [{}, {"n_segments": 2}, {"penalty": "bic"}], ids=str)
@pytest.mark.parametrize("slope", [1, 1e3, -0.37])
def test_step_without_noise_beside_a_covariate(params, slope):
    x = np.random.default_rng(0).normal(size=100)
    model = DPSegmenter(**params).fit(
        slope * x + 5 * (np.arange(100) >= 50), covariates=x
    )
    assert model.changepoints_.tolist() == [50]
    assert_allclose(model.coef_.ravel(), [slope])
