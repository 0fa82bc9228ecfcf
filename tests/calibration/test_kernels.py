"""The calibration's compiled parts against plain formulas."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats
from scipy.signal import lfilter

from sklearn_changepoint._kernels.moments.compiled import judge, wild_cells

SEEDS = st.integers(0, 10**6)


def scores_of(y, bounds, laws):
    one = np.ones(1)
    weights, bounds = np.ones((len(y), 1)), np.array(bounds, dtype=np.intp)
    laws = np.array([laws], dtype=np.intc)
    return judge(y[:, None], weights, bounds, one, 1e-12 * one, laws, False, 0.0)[0]


@given(SEEDS, st.integers(20, 200))
def test_white_and_first_order_deviances(seed, n):
    y = lfilter([1], [1, -0.5], np.random.default_rng(seed).normal(size=n))
    scores = scores_of(y, [0, n // 3, n], 1)
    e = np.concatenate([part - part.mean() for part in np.split(y, [n // 3])])
    assert_allclose(scores[0, 0], n * np.log(e.var()) + n)
    rho = 2 * (e[1:] @ e[:-1]) / (e[1:] @ e[1:] + e[:-1] @ e[:-1])
    covariance = rho ** np.abs(np.subtract.outer(*[np.arange(n)] * 2)) / (1 - rho**2)
    variance = e @ np.linalg.solve(covariance, e) / n
    exact = n * np.log(variance) + n + np.linalg.slogdet(covariance)[1]
    assert_allclose(scores[1, :2], [exact, variance / (1 - rho) ** 2])


@given(SEEDS)
def test_student_deviance(seed):
    y = np.random.default_rng(seed).standard_t(1.5, 300)
    y -= np.clip(y, -1e9, 1e9).mean()
    deviances = [
        -2 * stats.t.logpdf(y, 2.5, scale=scale).sum() - 300 * np.log(2 * np.pi)
        for scale in np.geomspace(0.3, 300, 500)
    ]
    best = min(*deviances, 300 * np.log(y.var()) + 300)
    assert_allclose(scores_of(y, [0, 300], 3)[0, 0], best, atol=0.1)


@given(SEEDS, st.integers(5, 14), st.sampled_from([3, 5]))
def test_wild_cells_are_far_from_their_running_median(seed, n, window):
    y = np.random.default_rng(seed).standard_cauchy(n)
    firsts = np.clip(np.arange(n) - window // 2, 0, n - window)
    errors = y - [np.median(y[first : first + window]) for first in firsts]
    expected = [i if errors[i] > 0 else ~i for i in np.flatnonzero(abs(errors) > 3)]
    assert wild_cells(y, np.ones(n), 1.0, 3.0, window).tolist() == expected
