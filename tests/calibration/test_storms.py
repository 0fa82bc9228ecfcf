"""Huge events that have no level: ragged ones, fading ones and smooth peaks."""

import numpy as np
import pytest
from answers import MODELS, SEEDS, decades, found, n_right, near, networks
from hypothesis import given
from numpy.testing import assert_allclose, assert_array_equal
from scipy.ndimage import gaussian_filter1d
from scipy.signal import lfilter

from sklearn_changepoint import DPSegmenter
from sklearn_changepoint._calibration.certain import STORM
from sklearn_changepoint._kernels.moments.compiled import local_findings
from sklearn_changepoint.compose import BlockwiseSegmenter

N = 1200
t = np.arange(N)
SKEWED = {
    "exponential": lambda r: r.exponential(size=N),
    "squares": lambda r: r.normal(size=N) ** 2,
    "lognormal": lambda r: r.lognormal(0, 1.5, N),
    "pareto": lambda r: r.pareto(1.2, N),
}
BACKGROUNDS = {
    "level": 0 * t,
    "slope": 0.5 * t,
    "steps": np.repeat([0, 9, -5, 12], 300),
    "wave": 8 * np.sin(t / 50),
}


def incident(r, name="exponential", length=30, factor=5000):
    return SKEWED[name](r) * np.where((t >= 700) & (t < 700 + length), factor, 1)


def storms_in(y):
    findings = local_findings(y[:, None])[0]
    return np.sort(findings[findings[:, 0] == STORM, 2])


def autocorrelated(r, rho):
    return lfilter([np.sqrt(1 - rho**2)], [1, -rho], r.normal(size=N))


@pytest.mark.parametrize("length", [30, 100, 300])
@pytest.mark.parametrize("name", SKEWED)
def test_skewed_values_that_grow_for_a_while(name, length):
    def is_right(r):
        return near(found(incident(r, name, length)), [700, 700 + length], 3)

    assert n_right(is_right) >= 17


@pytest.mark.parametrize("model", MODELS, ids=repr)
def test_every_estimator_reports_both_ends(model):
    y = 100 - incident(np.random.default_rng(0), length=60) / 1000
    assert np.isin([700, 760], found(y, model)).all()


def test_mean_of_a_storm_is_its_mean():
    y = incident(np.random.default_rng(0), length=60)
    assert_allclose(DPSegmenter().fit(y).transform(y)[730], y[700:760].mean(), 0.1)


@pytest.mark.parametrize("background", BACKGROUNDS)
def test_smooth_peak_is_cut_at_half_its_height(background):
    peak = 5000 * np.sin(np.pi * np.clip((t - 400) / 80, 0, 1)) ** 2

    def is_right(r):
        rows = found(r.normal(BACKGROUNDS[background] + peak))
        return all(np.any(abs(rows - end) <= 2) for end in (420, 461))

    assert n_right(is_right) >= 19


@pytest.mark.parametrize("is_scrambled", [False, True])
@given(SEEDS)
def test_jump_that_fades_is_reported(is_scrambled, seed):
    rng = np.random.default_rng(seed)
    start, life = rng.integers(60, 900), decades(rng, 3, 30)
    fading = np.exp(-np.maximum(t - start, 0) / life) * (t >= start)
    fading += rng.choice([0, 0.2]) * (t >= start)  # to the old level, or to a new one
    y = rng.normal(rng.choice([-1, 1]) * decades(rng, 300, 1e6) * fading)
    with networks(seed, is_scrambled):
        assert start in found(y, DPSegmenter(period=None))


@given(SEEDS)
def test_rule_ignores_units_sign_and_the_direction_of_time(seed):
    y = incident(np.random.default_rng(seed))
    rows = storms_in(y)
    assert len(rows)
    assert_array_equal(storms_in(7 - y / 64), rows)
    assert_array_equal(N - storms_in(y[::-1])[::-1], rows)


def test_batch_agrees_with_single_fits():
    X = np.column_stack([incident(np.random.default_rng(seed)) for seed in range(6)])
    batch = BlockwiseSegmenter(per_series=True).fit(X)
    for rows, y in zip(batch.changepoints_, X.T, strict=True):
        assert_array_equal(rows, found(y))


@pytest.mark.parametrize(
    "draw",
    [
        *SKEWED.values(),
        lambda r: (autocorrelated(r, 0.7) > 0.7) * r.exponential(8, N),  # rain
        lambda r: np.round(0.4 * autocorrelated(r, 0.95)),
        lambda r: gaussian_filter1d(r.normal(size=N), 8),
        lambda r: r.standard_t(3, N).cumsum(),
        lambda r: r.normal(5 * np.exp(-((t % 83 - 40) ** 2) / 20), 0.05),  # a pulse
        lambda r: r.normal(0, np.where(t // 100 == 5, 300, 1)),
        lambda r: r.normal(500 * np.clip((t - 500) / 20, 0, 1)),
    ],
)
def test_noise_and_slow_steps_are_no_storms(draw):
    assert n_right(lambda r: not len(storms_in(draw(r)))) >= 19
