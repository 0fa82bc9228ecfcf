# Statistics of one column's residuals. None depends on their sign or direction in time.

cdef enum:
    MAX_ORDER = 8  # of the autoregressions
    N_RUNS = 16  # among which the variance and the autocorrelation are compared

cdef struct ResidualStatistics:  # unless it says otherwise, in standard deviations
    double count  # of the residuals
    double log_variance
    double log_scale  # the mean log variance, if each segment has its own
    double autocorrelation_1, autocorrelation_2, autocorrelation_4, autocorrelation_8
    double first_order_gain, autoregressive_gain  # changes in the log variance
    double long_run_variance  # the log, by the best autoregression
    # Log variances of sums over so many rows, or such a part of the mean segment.
    double window_4, window_16, window_64, window_fifth, window_twentieth
    double unit_root  # the log of the statistic of Dickey and Fuller (1979)
    double mean_size, mean_step, largest, kurtosis, skewness, student_loss
    double slope_gain  # per segment, from a line in place of its level
    double volatility  # the autocorrelation of the sizes
    double variance_by_segment, variance_by_run, autocorrelation_by_run


cdef struct Cumulative:  # running sums of residuals, one for every `step` rows
    double* sums
    Py_ssize_t size
    double step


cdef inline double inner(const double* x, const double* y, Py_ssize_t n) noexcept nogil:
    cdef double[4] sums = [0, 0, 0, 0]  # apart, so that the additions overlap
    cdef Py_ssize_t i, k
    for i in range(n // 4):
        for k in range(4):
            sums[k] += x[4 * i + k] * y[4 * i + k]
    for i in range(n - n % 4, n):
        sums[0] += x[i] * y[i]
    return (sums[0] + sums[1]) + (sums[2] + sums[3])


cdef void describe_autocorrelation(
    const double* u, Py_ssize_t n, ResidualStatistics* out
) noexcept nogil:
    """Fit autoregressions by Levinson's recursion, and keep that of the least BIC."""
    cdef double[MAX_ORDER + 1] rho, phi, previous
    cdef double error = 1, reflection, total, bic, per_lag = log(out.count) / out.count
    cdef int order, k
    for k in range(1, MAX_ORDER + 1):
        rho[k] = inner(u, u + k, n - k) / out.count if k < n else 0
    out.autocorrelation_1, out.autocorrelation_2 = atanh(0.9999 * rho[1]), rho[2]
    out.autocorrelation_4, out.autocorrelation_8 = rho[4], rho[8]
    for order in range(1, min(<Py_ssize_t>MAX_ORDER, n // 4) + 1):
        reflection = rho[order]
        for k in range(1, order):
            reflection -= phi[k] * rho[order - k]
            previous[k] = phi[k]
        total = phi[order] = reflection = reflection / error
        for k in range(1, order):
            phi[k] = previous[k] - reflection * previous[order - k]
            total += phi[k]
        error = max(error * (1 - reflection * reflection), 1e-6)
        if order == 1:
            out.first_order_gain = log(error)
        bic = log(error) + order * per_lag
        if bic < out.autoregressive_gain:
            out.autoregressive_gain = bic
            out.long_run_variance = log(error / max(1 - total, 1e-3) ** 2)


cdef void describe_distribution(
    const double* u, Py_ssize_t n, double* sizes, ResidualStatistics* out
) noexcept nogil:
    cdef double total = 0, steps = 0, largest = 0, cubes = 0, fourths = 0, square
    cdef double product = 1, logs = 0, count = out.count
    cdef Py_ssize_t i
    for i in range(n):
        square, sizes[i] = u[i] * u[i], fabs(u[i])
        total, largest = total + sizes[i], max(largest, sizes[i])
        cubes, fourths = cubes + square * u[i], fourths + square * square
        steps += fabs(u[i] - u[i - 1]) if i else 0
        product *= 1 + 2 * square
        if product > 1e100:  # so that one logarithm serves many rows
            logs, product = logs + log(product), 1
    out.mean_size, out.mean_step = log(total / count + 1e-3), log(steps / count + 1e-3)
    out.largest, out.kurtosis = log(largest + 0.1), log(fourths / count + 0.1)
    out.skewness = log(1 + fabs(cubes) / count)
    out.student_loss = (logs + log(product)) / count
    for i in range(n):
        sizes[i] -= total / n
    out.volatility = inner(sizes, sizes + 1, n - 1) / (inner(sizes, sizes, n) + 1e-3)


cdef void describe_runs(
    const double* u, Py_ssize_t n, ResidualStatistics* out
) noexcept nogil:
    """Compare runs of rows; both statistics are near 0 if they differ by chance."""
    cdef Py_ssize_t n_runs = min(max(n // 12, 2), <Py_ssize_t>N_RUNS), k, start, size
    cdef double squares, rho, logs = 0, total = 0, total_squares = 0
    for k in range(n_runs):
        start = <Py_ssize_t>rint(<double>k * n / n_runs)
        size = max(<Py_ssize_t>rint((k + 1.0) * n / n_runs) - start, 1)
        start = min(start, n - size)
        squares = inner(u + start, u + start, size) + 1e-3 * size
        rho = inner(u + start, u + start + 1, size - 1) / squares
        logs -= log(squares / size * n / out.count) * size / 2
        total, total_squares = total + rho, total_squares + rho * rho
    out.variance_by_run = log(0.1 + max(logs, 0) / (n_runs - 1) * 2)
    out.autocorrelation_by_run = log(
        0.1 + (total_squares - total * total / n_runs) / (n_runs - 1) * n / n_runs
    )


cdef double window_variance(
    const Cumulative* c, double n_rows, bint of_differences
) noexcept nogil:
    """The mean square per row of a window's sum, or of two sums' difference."""
    cdef Py_ssize_t width = max(min(<Py_ssize_t>(n_rows / c.step), c.size // 3), 1), i
    cdef Py_ssize_t count = c.size - width * (1 + of_differences) + 1
    cdef const double* s = c.sums
    cdef const double* ahead = s + width
    cdef double[4] sums = [0, 0, 0, 0]  # apart, so that the additions overlap
    cdef Py_ssize_t k, n_done = 0
    if not of_differences:
        n_done = max(count, 0) // 4 * 4
        for i in range(n_done // 4):
            for k in range(4):
                sums[k] += (ahead[4 * i + k] - s[4 * i + k]) ** 2
    for i in range(n_done, count):
        if of_differences:
            sums[0] += (ahead[i + width] - 2 * ahead[i] + s[i]) ** 2
        else:
            sums[0] += (ahead[i] - s[i]) ** 2
    cdef double total = (sums[0] + sums[1]) + (sums[2] + sums[3])
    return total / max(count, 1) / (width * c.step) + 1e-4


cdef void describe_windows(
    const Cumulative* fine,
    const Cumulative* coarse,
    double mean_length,
    ResidualStatistics* out,
) noexcept nogil:
    """``fine`` covers a sample of the rows, and ``coarse`` all of them."""
    cdef double n_rows = coarse.size * coarse.step, run = max(n_rows // 256, 1)
    cdef double fifth = max(mean_length / 5, 2), twentieth = mean_length / 20
    out.window_4 = log(window_variance(fine, 4, False))
    out.window_16 = log(window_variance(fine, 16, False))
    out.window_64 = log(window_variance(fine, 64, False))
    out.window_fifth = log(
        window_variance(fine if fifth < coarse.step else coarse, fifth, False)
    )
    out.window_twentieth = log(
        window_variance(fine if twentieth < coarse.step else coarse, twentieth, False)
    )
    out.unit_root = log(
        n_rows / run / 2
        * window_variance(coarse, run, True) / window_variance(coarse, run, False)
    )
