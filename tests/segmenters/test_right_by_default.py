"""Every estimator gives the answer that anyone can see, with its default settings."""

import numpy as np
import pandas as pd
import pytest
from estimators import SEGMENTERS, SELECTORS, changes
from scipy.signal import lfilter

from sklearn_changepoint import (
    AnomalySegmenter,
    DPSegmenter,
    GroupFusedLARS,
    GroupFusedLasso,
    MarginalLikelihoodSegmenter,
    MixedModelJointSegmenter,
)
from sklearn_changepoint.compose import BlockwiseSegmenter

rep = np.repeat
N_SEEDS, LEAST_RIGHT = 5, 4


def is_near(rows, truth, margin=3):
    return len(rows) == len(truth) and bool(np.all(np.abs(rows - truth) <= margin))


def assert_mostly(is_right):
    """A trained rule may be wrong on a seed or so."""
    answers = [bool(is_right(np.random.default_rng(seed))) for seed in range(N_SEEDS)]
    assert sum(answers) >= LEAST_RIGHT, answers


def hourly(values):
    return pd.Series(values, pd.date_range("2024", periods=len(values), freq="h"))


def working_hours(n_rows):
    return 10 * (abs(np.arange(n_rows) % 24 - 13) < 5)


# The mixed model.


def warming(r):
    climate = 1.5 * np.arange(540) / 540 + r.normal(0, 0.8, 540)
    X = climate[:, None] + r.normal(0, 0.35, (540, 12))
    X[:140, 1:] = np.nan
    return X


def year(n_rows):
    return np.sin(np.arange(n_rows) * np.pi / 6)[:, None]


COHORTS = {
    "one early station": warming,
    "a common season": lambda r: warming(r) + 6 * year(540),
    "unequal seasons": lambda r: warming(r)[:, :5] + r.uniform(3, 12, 5) * year(540),
    "a common walk": lambda r: (
        r.normal(size=(200, 4)) + r.normal(size=(200, 1)).cumsum(0)
    ),
}


@pytest.mark.parametrize("draw", COHORTS.values(), ids=COHORTS)
def test_what_all_series_share_is_no_break(draw):
    def is_right(r):
        model = MixedModelJointSegmenter().fit(draw(r))
        return not any(map(len, model.changepoints_))

    assert_mostly(is_right)


@pytest.mark.parametrize("draw", COHORTS.values(), ids=COHORTS)
def test_a_break_of_one_series_stands_out_from_that(draw):
    def is_right(r):
        X = draw(r)
        row = len(X) * 3 // 5
        X[row:, 1] += 3 * np.nanstd(np.diff(X[::12, 1] - X[::12, 2])) / 2
        rows = MixedModelJointSegmenter().fit(X).changepoints_
        return is_near(rows[1], [row]) and sum(map(len, rows)) == 1

    assert_mostly(is_right)


def test_gains_and_losses_of_real_tumours_keep_their_size(reference):
    table = reference.table("lymphoma.csv").drop(columns="Median.bp")
    alone = BlockwiseSegmenter(per_series=True).fit(table, blocks="Chrom").to_frame()
    events = alone[(alone.n_observed >= 10) & (alone["mean"].abs() > 0.3)]
    model = BlockwiseSegmenter(MixedModelJointSegmenter())
    levels = pd.DataFrame(
        model.fit_transform(table, blocks="Chrom"), columns=table.columns[1:]
    )
    shares = [
        levels[each.series][each.start : each.stop].mean() / each.mean
        for each in events.itertuples()
    ]
    assert len(shares) > 50
    assert np.count_nonzero(np.less(shares, 0.5)) <= 3


# Seasons and probabilities.


@pytest.mark.parametrize(
    "kind", [MarginalLikelihoodSegmenter, GroupFusedLARS, GroupFusedLasso, *SELECTORS]
)
def test_a_day_is_no_change(kind):
    def is_right(r):
        model = kind().fit(hourly(r.normal(working_hours(672) + rep([0, 3], 336))))
        return is_near(model.changepoints_, [336]) and model.periods_ == [24]

    assert_mostly(is_right)


def test_probabilities_of_noise_are_small():
    def is_right(r):
        y = r.normal(size=300)
        model = MarginalLikelihoodSegmenter().fit(y)
        return model.changepoint_probabilities(y).sum() < 0.5

    assert_mostly(is_right)


# Anomalies.

ORDINARY = {
    "gaussian": lambda r: r.normal(size=1000),
    "t3": lambda r: r.standard_t(3, 1000),
    "poisson": lambda r: r.poisson(3, 1000) * 1.0,
    "clipped": lambda r: r.normal(size=1000).clip(0),
    "working days": lambda r: hourly(r.normal(working_hours(1344))),
    "wave": lambda r: r.normal(5 * np.sin(np.arange(1000) * np.pi / 12)),
    "slope": lambda r: r.normal(0.02 * np.arange(1000)),
}


def stretches(model):
    return [ends for ends in model.anomalies_.tolist() if ends[1] - ends[0] > 1]


def noise_std(name):
    return {"t3": 3**0.5, "poisson": 3**0.5, "clipped": 0.584}.get(name, 1.0)


@pytest.mark.parametrize("name", ORDINARY)
def test_ordinary_series_have_no_anomalous_stretch(name):
    assert_mostly(lambda r: not stretches(AnomalySegmenter().fit(ORDINARY[name](r))))


@pytest.mark.parametrize("name", [name for name in ORDINARY if name != "t3"])
def test_a_spike_is_found_in_them(name):
    def is_right(r):
        y = ORDINARY[name](r) + 0.0
        y[400:401] += 10 * noise_std(name)
        return [400, 401] in AnomalySegmenter().fit(y).anomalies_.tolist()

    assert_mostly(is_right)


@pytest.mark.parametrize("name", ORDINARY)
def test_a_stretch_is_found_in_them(name):
    def is_right(r):
        y = ORDINARY[name](r) + 0.0
        y[400:420] += 4 * noise_std(name)
        ends = stretches(AnomalySegmenter().fit(y))
        return is_near(np.ravel(ends), [400, 420])

    assert_mostly(is_right)


GENTLE_SLOPES = {
    "short": lambda r: r.normal(np.linspace(0, 3, 100)),
    "falling": lambda r: r.normal(np.linspace(1.5, 0, 200)),
    "long": lambda r: r.normal(np.linspace(0, 0.5, 5000)),
    "counts": lambda r: r.poisson(np.linspace(1, 2, 1000)) * 1.0,
    "correlated": lambda r: (
        np.linspace(0, 2, 1000) + lfilter([1], [1, -0.5], r.normal(size=1000))
    ),
}


@pytest.mark.parametrize("name", GENTLE_SLOPES)
def test_a_gentle_slope_is_the_baseline(name):
    def is_right(r):
        model = AnomalySegmenter().fit(GENTLE_SLOPES[name](r))
        return "slope" in model.to_frame() and not stretches(model)

    assert_mostly(is_right)


@pytest.mark.parametrize("noise", [0, 0.001, 0.1, 0.4])
@pytest.mark.parametrize("start", [52, 70])
def test_a_long_last_stretch_is_no_slope(start, noise):
    def is_right(r):
        model = AnomalySegmenter().fit(r.normal(np.arange(100) >= start, noise / 2))
        return "slope" not in model.to_frame() and len(stretches(model)) == 1

    assert_mostly(is_right)


def test_an_outage_of_skewed_values_is_an_anomaly():
    def is_right(r):
        y = r.lognormal(3, 1, 1000) * (np.arange(1000) // 50 != 10)
        return is_near(np.ravel(stretches(AnomalySegmenter().fit(y))), [500, 550])

    assert_mostly(is_right)


TIED = {
    "constant column": lambda r: np.c_[r.normal(size=1000), np.ones(1000)],
    "clipped": ORDINARY["clipped"],
    "rare counts": lambda r: r.poisson(0.1, 1000),
}


@pytest.mark.parametrize("draw", TIED.values(), ids=TIED)
def test_tied_values_are_no_anomaly_of_the_variance(draw):
    model = AnomalySegmenter(cost="meanvar")
    assert_mostly(lambda r: not len(model.fit(draw(r)).anomalies_))


# Selectors.

NOISES = {
    "t3": lambda r: r.standard_t(3, 300),
    "autocorrelated": lambda r: lfilter([1], [1, -0.5], r.normal(size=300)),
    "weekly": lambda r: r.normal(4 * (np.arange(300) % 7 > 4)),
}


@pytest.mark.parametrize("selector", SELECTORS)
@pytest.mark.parametrize("noise", NOISES.values(), ids=NOISES)
def test_selectors_allow_for_the_noise(selector, noise):
    def is_right(r):
        y = noise(r) + rep([0, 4, 0], 100)
        return is_near(selector().fit(y).changepoints_, [100, 200])

    assert_mostly(is_right)


@pytest.mark.parametrize("kind", [*SELECTORS, *SEGMENTERS])
@pytest.mark.parametrize(("n_rows", "n_loud"), [(300, 1), (3000, 5)])
def test_a_loud_column_hides_no_change(kind, n_rows, n_loud):
    def is_right(r):
        quiet = r.normal(rep([0, 4], n_rows // 2))
        X = np.c_[quiet, r.normal(0, 1000, (n_rows, n_loud))]
        return is_near(np.array(changes(kind().fit(X))), [n_rows // 2])

    assert_mostly(is_right)


# The exact search.


def test_min_jump_keeps_every_change_that_reaches_it():
    model = DPSegmenter(min_jump=3, penalty=1).fit([0] * 100 + [2] * 100 + [9])
    assert model.changepoints_.tolist() == [200]
    y = rep([0, 10, 0, 10, 0, 10, 0, 8, 0, 10, 0, 10], 20)
    rows = DPSegmenter(min_jump=9).fit(y).changepoints_
    assert rows.tolist() == [20, 40, 60, 80, 100, 120, 180, 200, 220]


@pytest.mark.parametrize("cost", ["rank", "kernel", "covariance"])
def test_gaps_of_one_column_hide_no_change_of_another(cost):
    def is_right(r):
        X = np.c_[r.normal(rep([0, 9, 0], [500, 80, 420])), r.normal(size=1000)]
        X[496:585, 1] = np.nan
        return DPSegmenter(cost=cost).fit(X).changepoints_.tolist() == [500, 580]

    assert_mostly(is_right)


@pytest.mark.parametrize("seed", [31, *range(4)])
def test_median_of_counts_predicts_its_own_labels(seed):
    y = np.random.default_rng(seed).poisson(rep([3, 8, 3], 30))
    model = DPSegmenter(cost="l1").fit(y)
    assert model.predict(y).tolist() == model.labels_.tolist()


@pytest.mark.parametrize("seed", range(5))
def test_short_series_of_a_batch_have_their_own_outliers(seed):
    X = np.random.default_rng(seed).standard_t(1, (8, 4))
    model = DPSegmenter(min_segment_length=5)
    cells = BlockwiseSegmenter(model, per_series=True).fit(X).outlier_cells_
    for j, y in enumerate(X.T):
        own = cells[cells[:, 1] == j, 0]
        assert own.tolist() == model.fit(y).outlier_cells_[:, 0].tolist()


@pytest.mark.parametrize(
    "model", [DPSegmenter(monotonic="increasing"), AnomalySegmenter()], ids=repr
)
def test_a_fill_value_is_named(model):
    y = np.random.default_rng(0).normal(rep([0, 5], 100))
    y[100] = 1e20
    with pytest.raises(ValueError, match=r"1e\+20 in row 100 "):
        model.fit(y)


@pytest.mark.parametrize("selector", SELECTORS)
def test_published_rule_is_still_available(selector):
    y = NOISES["weekly"](np.random.default_rng(0)) + rep([0, 4, 0], 100)
    model = selector(null_check=False).fit(y)
    assert (model.periods_, list(model.best_params_)) == ([], ["n_segments"])


@pytest.mark.parametrize("cost", ["rank", "kernel", "covariance"])
def test_a_long_gap_of_a_correlated_column_is_no_change(cost):
    def is_right(r):
        X = r.normal(size=(900, 2)) + 2 * r.normal(size=(900, 1))
        X[300:600, 1] = np.nan
        return DPSegmenter(cost=cost).fit(X).n_segments_ == 1

    assert_mostly(is_right)
