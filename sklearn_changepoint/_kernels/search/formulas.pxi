# One function per formula: the cost of one column on eight segments.

cdef extern from *:
    const double TINY "1e-290"  # keeps a logarithm's argument a normal number
    const double LOG_TWO_PI "1.8378770664093453"


cdef struct Moments:
    vec count, inverse_count, mean, rss


cdef inline Moments moments(
    const Sums* sums, Py_ssize_t column, span_t span
) noexcept nogil:
    cdef Moments m
    cdef vec[2] pivots
    cdef vec linear = total(sums, column, 1, span)
    if sums.low == NULL:
        m.count, m.rss = total(sums, column, 0, span), total(sums, column, 2, span)
    else:
        wide_pivots(sums, column, span, pivots)
        m.count, m.rss = pivots[0], pivots[1]
        linear = fine_total(sums, column, 1, span)
    m.inverse_count = if_less(0.0, m.count, 1.0 / m.count, 0.0)
    m.mean = linear * m.inverse_count
    if sums.low == NULL:
        m.rss = vmax(m.rss - linear * m.mean, 0.0)
    return m


cdef inline vec mean_variance(Moments m, const double* floor) noexcept nogil:
    """n log(variance), at the best variance >= floor[0]; floor[1] = 1 / floor[0]."""
    cdef vec variance = m.rss * m.inverse_count
    return m.count * (
        vlog(vmax(variance, floor[0])) + vmin(variance * floor[1] - 1.0, 0.0)
    )


cdef inline vec poisson(vec count, vec events) noexcept nogil:
    """Minus the maximised log-likelihood, without the factorials."""
    return events * (1.0 - vlog(vmax(events / vmax(count, TINY), TINY)))


cdef inline vec binomial(vec trials, vec successes) noexcept nogil:
    """The same, without the binomial coefficients."""
    successes = vmin(vmax(successes, 0.0), trials)
    return poisson(trials, successes) + poisson(trials, trials - successes) - trials


cdef inline vec gamma(vec count, vec total) noexcept nogil:
    """n log(mean)."""
    return count * vlog(vmax(total / vmax(count, TINY), TINY))


cdef inline vec squares(
    const Sums* sums, Py_ssize_t column, span_t span
) noexcept nogil:
    cdef vec[MAX_VARIABLES] pivots
    find_pivots(sums, column, span, pivots)
    return pivots[sums.n_regressors]


cdef inline vec covariance(const Sums* sums, span_t span) noexcept nogil:
    """n log det, as mean_variance of each column given those before it."""
    cdef vec[MAX_VARIABLES] pivots
    find_pivots(sums, 0, span, pivots)
    cdef vec inverse = if_less(0.0, pivots[0], 1.0 / pivots[0], 0.0)
    cdef vec variance, product = 1.0, value = 0.0
    cdef const double* floor = sums.parameters
    cdef int k
    for k in range(1, sums.n_regressors + 1):
        variance = pivots[k] * inverse
        product = product * vmax(variance, floor[0])
        value = value + vmin(variance * floor[1] - 1.0, 0.0)
        floor += 2
        if k % 6 == 0 or k == sums.n_regressors:  # six variances cannot overflow
            value, product = value + vlog(product), 1.0
    return pivots[0] * value


cdef inline vec n_values(
    const Sums* sums, Py_ssize_t column, span_t span, vec weight
) noexcept nogil:
    if sums.sizes == NULL:
        return weight
    return difference(sums.sizes + column * sums.stride, span)


cdef inline vec anomaly(
    const Sums* sums, span_t span, bint is_penalised
) noexcept nogil:
    """The cost of leaving a baseline of 0, less that of staying, which the table sums.

    The parameters are the penalty of each column that leaves, that of all, and the
    longest anomaly. If the variance may leave 1 as well, each column's floor follows.
    """
    cdef vec value = -difference(sums.table, span), some = 0.0, own, gain
    cdef const double* parameters = sums.parameters
    cdef Moments m
    cdef Py_ssize_t column
    for column in range(sums.n_columns):
        m = moments(sums, column, span)
        own, gain = m.rss, m.count * m.mean * m.mean
        if sums.n_parameters > 3:
            m.count = n_values(sums, column, span, m.count)
            m.inverse_count = if_less(0.0, m.count, 1.0 / m.count, 0.0)
            own = mean_variance(m, parameters + 3 + 2 * column) + m.count
            gain = gain + m.rss - own
        value, some = value + own, some + vmin(gain, parameters[0])
    if is_penalised:
        value = value + vmin(some, parameters[1])
    return if_less(parameters[2], length(span), INFINITY, value)


cdef inline vec log_gamma(vec x) noexcept nogil:
    """Stirling's series at x + 12, stepped back down."""
    cdef vec pair = x * (x + 11.0), z = x + 12.0
    cdef vec r = 1.0 / z, r2 = r * r
    cdef vec steps = (
        pair * (pair + 10.0) * (pair + 18.0)
        * (pair + 24.0) * (pair + 28.0) * (pair + 30.0)
    )
    cdef vec series = 1.0 / 1260 - r2 * (1.0 / 1680 - r2 * (1.0 / 1188))
    series = r * (1.0 / 12 - r2 * (1.0 / 360 - r2 * series))
    return (z - 0.5) * vlog(z) - z + 0.5 * LOG_TWO_PI + series - vlog(steps)


cdef inline vec normal_marginal(
    const Sums* sums, Py_ssize_t column, span_t span
) noexcept nogil:
    """The prior is (mean, kappa, nu, nu * variance); the table has the terms in n."""
    cdef const double* prior = sums.parameters + column * sums.n_parameters
    cdef Moments m = moments(sums, column, span)
    cdef vec shift = m.mean - prior[0]
    cdef vec spread = (
        prior[3] + m.rss + prior[1] * m.count * shift * shift / (prior[1] + m.count)
    )
    cdef vec n = n_values(sums, column, span, m.count)
    cdef vec value = 0.5 * (prior[2] + n) * vlog(spread) + gather(
        sums.table + column * sums.table_stride, n, sums.n_whole
    )
    if sums.sizes == NULL:
        return value
    return value + 0.5 * vlog(1.0 + m.count / prior[1])  # which the table then lacks


cdef inline vec plain_spread(
    const Sums* sums, Py_ssize_t column, span_t span
) noexcept nogil:
    """The spread in normal_marginal, with no weights and no gaps."""
    cdef const double* prior = sums.parameters + column * sums.n_parameters
    cdef double pull = prior[1] * prior[0]
    cdef vec n = length(span), linear = total(sums, column, 1, span) + pull
    cdef vec squares = total(sums, column, 2, span) + pull * prior[0]
    return prior[3] + vmax(squares - linear * linear / (prior[1] + n), 0.0)


cdef inline vec plain_marginal(
    const Sums* sums, Py_ssize_t column, span_t span, vec spread
) noexcept nogil:
    """The cost for that spread."""
    cdef const double* prior = sums.parameters + column * sums.n_parameters
    cdef const double* table = sums.table + column * sums.table_stride
    cdef vec value = 0.5 * (prior[2] + length(span)) * vlog(spread)
    if span_t is Stops:
        return value + load(table + (span.stop - span.start))
    else:
        return value + load_falling(table + (span.stop - span.start))


cdef inline vec plain_increment(
    const Sums* sums, Py_ssize_t column, Stops span
) noexcept nogil:
    """As normal_increment, with no weights and no gaps."""
    cdef vec n = length(span), linear = total(sums, column, 1, span)
    cdef vec squares = (
        total(sums, column, 2, span) - sums.parameters[column * sums.n_parameters + 4]
    )
    cdef vec variance = vmax((squares * n - linear * linear) / (n * n), TINY)
    return 0.5 * n * (vlog(variance) + (LOG_TWO_PI + 1.0))


cdef inline vec poisson_marginal(
    const Sums* sums, Py_ssize_t column, span_t span
) noexcept nogil:
    """The prior is (shape, rate, the terms in these alone)."""
    cdef const double* prior = sums.parameters + column * sums.n_parameters
    cdef vec shape = prior[0] + total(sums, column, 1, span)
    return (
        shape * vlog(prior[1] + total(sums, column, 0, span))
        - log_gamma(shape) + prior[2]
    )


cdef inline vec normal_increment(
    const Sums* sums, Py_ssize_t column, Stops span
) noexcept nogil:
    """No predictive density beats the best parameters, which bounds a marginal."""
    cdef Moments m = moments(sums, column, span)
    cdef vec n = n_values(sums, column, span, m.count)
    # The fifth parameter is the rounding error that the RSS may hold.
    cdef vec variance = m.rss - sums.parameters[column * sums.n_parameters + 4]
    variance = variance * (m.inverse_count if sums.sizes == NULL else 1.0 / n)
    variance = if_less(0.0, n, vmax(variance, TINY), 1.0)
    return 0.5 * n * (vlog(variance) + (LOG_TWO_PI + 1.0))
