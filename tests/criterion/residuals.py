"""What a candidate leaves in one column: the kernel's ``RESIDUAL_STATISTICS``.

They tell noise that needs a higher penalty (correlated, drifting, heavy-tailed or
uneven) from changes that the candidate has missed. Below, ``u`` is the sample of
standardised residuals, with 0 in each gap, and ``count`` is how many are observed.
"""

from itertools import pairwise

import numpy as np
from scipy.linalg import toeplitz

MAX_ORDER = 8  # of the autoregressions
N_COARSE = 2048  # running sums that cover all of a long column


def residual_statistics(fit):
    """Return all statistics of a fit's residuals."""
    u, count = fit.standardised, fit.count
    return {
        **variance(fit),
        **autocorrelations(u, count),
        **autoregression(u, count),
        **windows(fit),
        "unit_root": unit_root(fit),
        **distribution(u, count),
        **lines(fit),
        "volatility": volatility(u),
        "variance_by_segment": variance_by_segment(fit),
        "variance_by_run": variance_by_run(u, count),
        "autocorrelation_by_run": autocorrelation_by_run(u),
    }


def variance(fit):
    """Measure the size of the residuals, which gives the Gaussian likelihood.

    ``log_scale`` is the mean over the rows of their segment's own log variance, or 0 if
    the model has none. Its sum with ``log_variance`` is the deviance per row.
    """
    return {
        "count": fit.count,
        "log_variance": np.log(fit.variance),
        "log_scale": np.average(np.log(fit.variances), weights=np.diff(fit.bounds)),
    }


def autocorrelation(u, count, lag):
    """Return the sample autocorrelation.

    It is 1 at lag 0 even where the variance was raised to its floor, as though white
    noise had made up the difference.
    """
    return u[lag:] @ u[:-lag] / count if lag else 1.0


def autocorrelations(u, count):
    """Measure how fast the memory fades; after a missed change it hardly does.

    Lag 1 has Fisher's transform, which tells 0.9 from 0.99.
    """
    return {
        "autocorrelation_1": np.arctanh(0.9999 * autocorrelation(u, count, 1)),
        "autocorrelation_2": autocorrelation(u, count, 2),
        "autocorrelation_4": autocorrelation(u, count, 4),
        "autocorrelation_8": autocorrelation(u, count, 8),
    }


def yule_walker(rho, order):
    """Return the coefficients of an autoregression, and its innovations' variance."""
    coefficients = np.linalg.solve(toeplitz(rho[:order]), rho[1 : order + 1])
    return coefficients, max(1 - coefficients @ rho[1 : order + 1], 1e-6)


def autoregression(u, count):
    """Measure how much of the residuals autoregressive noise would explain.

    ``first_order_gain`` is the change in the log variance from one lag, and
    ``autoregressive_gain`` is that from the order with the least BIC, penalty included.
    ``long_run_variance`` is the log of that model's spectrum at frequency 0, which is
    the factor by which its memory inflates the variance of a long mean. Each lag needs
    four rows, and white noise gives 0 for all three.
    """
    rho = np.array([autocorrelation(u, count, lag) for lag in range(MAX_ORDER + 1)])
    gains, long_run = [0.0], [1.0]  # by order
    for order in range(1, min(MAX_ORDER, len(u) // 4) + 1):
        coefficients, innovation = yule_walker(rho, order)
        gains.append(np.log(innovation))
        long_run.append(innovation / max(1 - coefficients.sum(), 1e-3) ** 2)
    bic = gains + np.arange(len(gains)) * np.log(count) / count
    return {
        "first_order_gain": gains[1] if len(gains) > 1 else 0.0,
        "autoregressive_gain": bic.min(),
        "long_run_variance": np.log(long_run[bic.argmin()]),
    }


def sums_of_sample(fit):
    """Return the running sums of the sample, and the rows from each to the next."""
    return np.append(0, np.cumsum(fit.standardised)), 1


def sums_of_column(fit):
    """Return the same for the whole column, at evenly spaced rows if it is long.

    The sample's stretches could not show a wave that is longer than they are.
    """
    if len(fit.standardised) == fit.n_rows:
        return sums_of_sample(fit)
    sums = np.append(0, np.cumsum(fit.column.weights * fit.residuals))
    rows = fit.n_rows * np.arange(N_COARSE + 1) // N_COARSE
    return sums[rows] / np.sqrt(fit.variance), fit.n_rows / N_COARSE


def window_variance(sums, step, n_rows, of_differences=False):
    """Return the mean square of a sliding window's sum, per row: 1 for white noise.

    With ``of_differences``, the sum of the window before it is subtracted. A window is
    a whole number of steps, and covers at most a third of the rows.
    """
    width = max(min(int(n_rows / step), (len(sums) - 1) // 3), 1)
    totals = sums[width:] - sums[:-width]
    if of_differences:
        totals = totals[width:] - totals[:-width]
    return totals @ totals / max(len(totals), 1) / (width * step) + 1e-4


def windows(fit):
    """Measure the log long-run variance at five scales, without assuming a model.

    The windows have 4, 16 and 64 rows, or a fifth and a twentieth of the mean segment.
    Noise at those last scales is what could have passed for the candidate's changes.
    """
    sample, (sums, step) = sums_of_sample(fit), sums_of_column(fit)
    length = fit.n_rows / len(fit.segments)

    def at_any_scale(n_rows):
        return window_variance(*(sample if n_rows < step else (sums, step)), n_rows)

    return {
        "window_4": np.log(window_variance(*sample, 4)),
        "window_16": np.log(window_variance(*sample, 16)),
        "window_64": np.log(window_variance(*sample, 64)),
        "window_fifth": np.log(at_any_scale(max(length / 5, 2))),
        "window_twentieth": np.log(at_any_scale(length / 20)),
    }


def unit_root(fit):
    """Measure how surely the residuals return to 0, which a random walk does not.

    This is the log of n (1 - rho), the statistic of Dickey and Fuller (1979), with
    1 - rho as half the ratio of the differences' variance to the values'. Rows are
    first summed in about 256 runs, so that white noise cannot hide a slow drift.
    """
    sums, run = sums_of_column(fit), max(fit.n_rows // 256, 1)
    of_differences = window_variance(*sums, run, of_differences=True)
    return np.log(fit.n_rows / run * of_differences / window_variance(*sums, run) / 2)


def distribution(u, count):
    """Measure the tails and the asymmetry, which make outliers look like changes.

    ``mean_size`` gives the likelihood under Laplace noise, and ``student_loss`` that
    under Student's t; both fall as the tails grow. ``mean_step`` is a measure of the
    first autocorrelation that outliers move little. The skewness has lost its sign.
    """
    return {
        "mean_size": np.log(np.abs(u).sum() / count + 1e-3),
        "mean_step": np.log(np.abs(np.diff(u)).sum() / count + 1e-3),
        "largest": np.log(np.abs(u).max() + 0.1),
        "kurtosis": np.log(np.sum(u**4) / count + 0.1),
        "skewness": np.log1p(abs(np.sum(u**3)) / count),
        "student_loss": np.log1p(2 * u**2).sum() / count,
    }


def gain_of_line(residuals, weights):
    """Return the squares that a slope would save in one segment.

    The line is fitted to the sums of up to eight parts, as if all had the same weight,
    so that the kernel needs only a few running sums.
    """
    n_parts = min(len(residuals), 8)
    starts = len(residuals) * np.arange(n_parts) // n_parts
    sums = np.add.reduceat(weights * residuals, starts)
    x = np.arange(n_parts) - (n_parts - 1) / 2
    information = weights.sum() / n_parts * (x @ x)
    return (x @ sums) ** 2 / information if information else 0.0


def lines(fit):
    """Measure the slopes left within segments, as when a staircase follows a trend.

    ``slope_gain`` is the log of their mean chi-square, near 0 for white noise, and
    ``line_gain`` is the change in the log variance from fitting them all.
    """
    weights = fit.column.weights
    gains = [gain_of_line(fit.residuals[s], weights[s]) for s in fit.segments]
    n_observed = fit.n_rows * fit.count / len(fit.standardised)
    return {
        "slope_gain": np.log(np.mean(gains) / fit.variance + 0.1),
        "line_gain": np.log(1 - min(sum(gains) / fit.variance / n_observed, 0.98)),
    }


def volatility(u):
    """Return the autocorrelation of the sizes, which shows that large ones cluster."""
    sizes = np.abs(u) - np.abs(u).mean()
    return sizes[1:] @ sizes[:-1] / (sizes @ sizes + 1e-3)


def variance_by_segment(fit):
    """Return the change in the log variance if each segment had its own.

    It is far below 0 if the noise changes along with the level. It is not measured if
    there are more segments than sampled rows.
    """
    if len(fit.segments) > len(fit.standardised):
        return 0.0
    counts, squares = fit.counts[fit.counts > 0], fit.squares[fit.counts > 0]
    return counts @ np.log(squares / counts / fit.variance + 0.01) / fit.count


def runs_of(u):
    """Cut the sample into 2 to 16 equal runs, of at least 12 rows where it can."""
    n_runs = np.clip(len(u) // 12, 2, 16)
    bounds = np.rint(np.arange(n_runs + 1) * len(u) / n_runs).astype(int)
    # A single row has to serve as both runs.
    return [u[a : max(b, a + 1)] for a, b in pairwise(bounds)]


def variance_by_run(u, count):
    """Test whether the variance is constant, regardless of the candidate's changes.

    This is the log of Bartlett's statistic per degree of freedom, near 0 if it is.
    """
    runs = runs_of(u)
    lengths = np.array([len(run) for run in runs])
    variances = np.array([np.mean(run**2) + 1e-3 for run in runs]) * len(u) / count
    return np.log(0.1 + max(-lengths @ np.log(variances), 0) / (len(runs) - 1))


def autocorrelation_by_run(u):
    """Test whether the first autocorrelation is constant.

    This is the log of its variance among the runs, over that which white noise gives.
    """
    runs = runs_of(u)
    rho = [run[1:] @ run[:-1] / (run @ run + 1e-3 * len(run)) for run in runs]
    return np.log(0.1 + np.var(rho, ddof=1) * len(u) / len(runs))
