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
    double line_gain  # the change in the log variance from those lines
    double volatility  # the autocorrelation of the sizes
    double variance_by_segment, variance_by_run, autocorrelation_by_run


cdef struct Cumulative:  # running sums of residuals, one for every `step` rows
    double* sums
    Py_ssize_t size
    double step


cdef inline double inner(const double* x, const double* y, Py_ssize_t n) noexcept nogil:
    cdef vec products = 0.0
    cdef Py_ssize_t i
    for i in range(n // LANES):
        products = products + load(x + LANES * i) * load(y + LANES * i)
    cdef double total = lane_sum(products)
    for i in range(n - n % LANES, n):
        total += x[i] * y[i]
    return total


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
    double* u, Py_ssize_t n, double* sizes, ResidualStatistics* out
) noexcept nogil:
    """Both arrays need eight spare cells."""
    cdef vec totals = 0.0, moves = 0.0, most = 0.0, thirds = 0.0, fourths = 0.0
    cdef vec products = 1.0, logs = 0.0, x, size, square
    cdef double count = out.count
    cdef Py_ssize_t i = 0
    store(u + n, 0.0)
    while i < n:
        x = load(u + i)
        size, square = vabs(x), x * x
        store(sizes + i, size)
        totals, most = totals + size, vmax(size, most)
        thirds, fourths = thirds + square * x, fourths + square * square
        moves = moves + vabs(load(u + i + 1) - x)
        products = products * (1.0 + 2.0 * square)
        i += LANES
        if i % (32 * LANES) == 0 or i >= n:  # one logarithm serves many rows
            logs, products = logs + vlog(products), 1.0
    cdef double total = lane_sum(totals), largest = -smallest(-most)
    cdef double steps = max(lane_sum(moves) - sizes[n - 1], 0)  # less that to the spare
    out.mean_size, out.mean_step = log(total / count + 1e-3), log(steps / count + 1e-3)
    out.largest = log(largest + 0.1)
    out.kurtosis = log(lane_sum(fourths) / count + 0.1)
    out.skewness = log(1 + fabs(lane_sum(thirds)) / count)
    out.student_loss = lane_sum(logs) / count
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
    cdef Py_ssize_t n_vectors = max(count, 0) // LANES
    cdef vec squares = 0.0, sums
    for i in range(n_vectors):
        sums = load(ahead + LANES * i) - load(s + LANES * i)
        if of_differences:
            sums = load(ahead + width + LANES * i) - load(ahead + LANES * i) - sums
        squares = squares + sums * sums
    cdef double total = lane_sum(squares)
    for i in range(LANES * n_vectors, count):
        if of_differences:
            total += (ahead[i + width] - 2 * ahead[i] + s[i]) ** 2
        else:
            total += (ahead[i] - s[i]) ** 2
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
