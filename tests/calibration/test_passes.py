"""The compiled passes over the data, against their definitions in NumPy."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.fft import next_fast_len

from sklearn_changepoint._calibration.outliers import OutlierRule
from sklearn_changepoint._calibration.season_search import periodograms
from sklearn_changepoint._data import scales
from sklearn_changepoint._data.signal import Signal
from sklearn_changepoint._kernels.moments.compiled import (
    clipped_steps,
    largest_size,
    running_median,
    sorted_counts,
)

SEEDS = st.integers(0, 2**32)
LAYOUTS = st.sampled_from(
    [
        np.ascontiguousarray,
        np.asfortranarray,
        lambda X: X[::-1].copy()[::-1],
        lambda X: X.repeat(2, axis=1)[:, ::2],
        lambda X: np.hstack([X, X])[:, : X.shape[1]],
    ]
)


def table(rng, n, p, share_missing):
    X = rng.standard_t(2, (n, p)) * np.where(np.arange(n) < n / 2, 1, 3)[:, None]
    X[rng.random(X.shape) < share_missing] = np.nan
    return X


@settings(max_examples=100)
@given(SEEDS, st.integers(1, 40), st.integers(1, 20), LAYOUTS)
def test_sizes_and_medians(seed, n, p, layout):
    rng = np.random.default_rng(seed)
    X = layout(table(rng, n, p, rng.choice([0, 1 / (n * p), 0.5])).round())
    columns = [y[~np.isnan(y)] for y in X.T]
    largest = np.abs(np.nan_to_num(X)).max()
    assert largest_size(X) == (largest, np.isnan(X).any())
    medians = [np.median(y) if len(y) else 0 for y in columns]
    assert_array_equal(scales.column_medians(X), medians)
    assert_array_equal(
        sorted_counts(np.sort(np.abs(X), axis=0), np.full(p, 2.0)).T,
        [(len(y), np.sum(y == 0), np.sum(np.abs(y) > 2)) for y in columns],
    )


def plain_signs(y, weights, limit, window):
    """Apply the rule for noise of 1 to a column without gaps, one cell at a time."""
    n, roots = len(y), np.sqrt(weights)
    window, signs = min(window, n - 1 + n % 2), np.zeros(n)
    steps = np.abs(np.diff(y)) * roots[:-1]
    for i in range(n if n >= 5 else 0):
        first = np.clip(i - window // 2, 0, n - window)
        error = (y[i] - np.median(y[first : first + window])) * roots[i]
        sides = steps[max(i - 30, 0) : max(i - 1, 0)], steps[i + 1 : i + 30]
        typical = [
            min(s[len(s) // 2], 3.5 * s[len(s) // 4])
            for s in map(np.sort, sides)
            if len(s) >= 15
        ]
        if abs(error) > limit * max(0.85 * max(typical, default=0), 1):
            signs[i] = np.sign(error)
    return signs * (np.count_nonzero(signs) <= 0.6 * n)


@settings(max_examples=60)
@given(SEEDS, st.sampled_from([3, 6, 13, 44, 130]), st.sampled_from([1, 11]), LAYOUTS)
def test_outliers(seed, n, p, layout):
    rng = np.random.default_rng(seed)
    X = layout(table(rng, n, p, 0.2 * (seed % 2)))
    weights = rng.lognormal(size=n) if seed % 3 == 0 else np.ones(n)
    limits, windows = rng.uniform(0.1, 5, p), rng.choice([5, 7, 19, 41], p)
    expected = np.zeros((n, p))
    for j, seen in enumerate(~np.isnan(X.T)):
        expected[seen, j] = plain_signs(
            X[seen, j], weights[seen], limits[j], windows[j]
        )
    signal = Signal.of(X, weights[:, None] if seed % 3 == 0 else None)
    for sides in ((-1, 1), (1,)):
        rule = OutlierRule(limits, windows, np.ones(p), None, sides)
        signs, counts = rule.signs(signal)
        assert_array_equal(signs, expected * np.isin(expected, sides))
        assert_array_equal(counts.T, [(signs == side).sum(axis=0) for side in (-1, 1)])


@given(SEEDS, st.sampled_from([1, 3]), st.booleans())
def test_clipped_steps(seed, lag, drops_shifts):
    rng = np.random.default_rng(seed)
    y = rng.normal(size=300) + 40 * (np.arange(300) > 99)
    y[[20, 200]] += 30, -50
    steps = y[lag:] - y[:-lag]
    steps = (steps - steps.mean()) / np.abs(steps - steps.mean()).mean()
    expected = steps.clip(-4, 4) * ~(drops_shifts & (np.abs(steps) > 6))
    for row in (20, 200):  # the steps to and from an outlier keep their sum
        expected[row] = steps[row - lag] + steps[row] - expected[row - lag]
    assert_allclose(clipped_steps(y[None], lag, drops_shifts)[0], expected, atol=1e-12)


@given(SEEDS, st.sampled_from([12, 31, 100, 777]))
def test_periodogram(seed, n):
    steps = np.diff(np.random.default_rng(seed).normal(size=(2, n)).cumsum(axis=0))
    size = 4 * next_fast_len(n, real=True)
    for found, y in zip(periodograms(steps, n), steps, strict=True):
        rho = np.clip(y[1:] @ y[:-1] / (y @ y), -0.42, 0)
        power = np.abs(np.fft.rfft(y, size)) ** 2
        power /= 1 + 2 * rho * np.cos(2 * np.pi * np.fft.rfftfreq(size))
        power[-2:] /= 2
        independent = power[4::4]
        width = min(16, len(independent))
        bands = independent[: len(independent) // width * width].reshape(-1, width)
        medians = np.sort(bands)[:, width // 2] / np.log(2)
        medians[1:] = np.maximum(medians[1:], (medians[1:] + medians[:-1]) / 2)
        middles = 4 * width * (np.arange(len(bands)) + 0.5)
        background = np.interp(np.arange(len(power)), middles, medians)
        assert_allclose(found, power / (background + 1e-4 * power.mean()), atol=1e-9)


@given(SEEDS, st.sampled_from([0, 0.3]), st.booleans())
def test_moments_of_long_segments_are_those_of_one_pass(
    monkeypatch, seed, share_missing, is_weighted
):
    rng = np.random.default_rng(seed)
    X = table(rng, 5000, 3, share_missing) + 1e6
    X[:, 1] = 7.3
    X[: 2100 if share_missing else 0, 2] = np.nan
    signal = Signal.of(X, rng.lognormal(size=(5000, 1)) if is_weighted else None)
    bounds, scale = np.array([0, 5, 2048, 2049, 5000]), np.array([1, 2, 0.1])
    expected = scales.moments_of(signal, bounds, scale)
    with monkeypatch.context() as patch:
        patch.setattr(scales, "CELLS_PER_THREAD", 0)
        patch.setattr(scales, "CELLS_PER_PIECE", 0)
        found = scales.moments_of(signal, bounds, scale)
    assert_allclose(found, expected, rtol=1e-9)
    assert_array_equal(found[2:, :, 1], [[7.3] * 4, [0] * 4])


@given(st.integers(0, 2**32), st.integers(1, 60), st.sampled_from([1, 3, 9, 201]))
def test_running_median(seed, n, width):
    rng = np.random.default_rng(seed)
    X = np.where(rng.random((n, 4)) < [0, 0.3, 0.9, 1], np.nan, rng.poisson(5, (n, 4)))
    medians = running_median(X, width)
    assert_array_equal(np.isnan(medians), np.isnan(X))
    for column, own in zip(X.T, medians.T, strict=True):
        if len(seen := column[~np.isnan(column)]):
            reach = min(width // 2, len(seen) - 1)
            mirrored = np.pad(seen, reach, mode="reflect")
            expected = [
                np.median(mirrored[i : i + 2 * reach + 1]) for i in range(len(seen))
            ]
            assert_array_equal(own[~np.isnan(column)], expected)
