# One function per formula: the cost of one column on eight segments.

cdef extern from *:
    const double TINY "1e-290"  # keeps a logarithm's argument a normal number
    const double LOG_TWO_PI "1.8378770664093453"


cdef void wide_rss(
    const Sums* sums, Py_ssize_t column, span_t span, vec* count, vec* rss
) noexcept nogil:
    """Eliminate the regressors in turn; one that adds nothing in a lane is skipped."""
    cdef wide[MAX_ENTRIES] gram
    cdef wide inverse, factor
    cdef Py_ssize_t at, entry, pivot = 0, size = sums.n_regressors + 1, i, j, k
    for entry in range(sums.n_entries):
        at = (column * sums.n_entries + entry) * sums.stride
        gram[entry] = widen(
            at_stop(sums.high + at, span), at_stop(sums.low + at, span)
        ) - widen(at_start(sums.high + at, span), at_start(sums.low + at, span))
    count[0] = narrow(gram[0])
    for k in range(size - 1):
        at = (column * sums.n_entries + pivot) * sums.stride + sums.n_rows
        # Wide sums carry 32 digits, so a pivot 24 digits down is rounding.
        inverse = reciprocal_above(gram[pivot], 1e-24 * sums.high[at])
        entry = pivot + size - k
        for i in range(1, size - k):
            factor = gram[pivot + i] * inverse
            for j in range(i, size - k):
                gram[entry] = gram[entry] - factor * gram[pivot + j]
                entry += 1
        pivot += size - k
    rss[0] = vmax(narrow(gram[pivot]), 0.0)


cdef struct Moments:
    vec count, inverse_count, mean, rss


cdef inline Moments moments(
    const Sums* sums, Py_ssize_t column, span_t span
) noexcept nogil:
    cdef Moments m
    cdef vec count, rss, linear = total(sums, column, 1, span)
    if sums.low == NULL:
        m.count, m.rss = total(sums, column, 0, span), total(sums, column, 2, span)
    else:
        wide_rss(sums, column, span, &count, &rss)
        m.count, m.rss = count, rss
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
    return 0.5 * (prior[2] + m.count) * vlog(spread) + gather(
        sums.table + column * sums.table_stride, m.count, sums.n_rows
    )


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
    # The fifth parameter is the rounding error that the RSS may hold.
    cdef vec variance = (
        m.rss - sums.parameters[column * sums.n_parameters + 4]
    ) * m.inverse_count
    return 0.5 * m.count * (vlog(vmax(variance, TINY)) + (LOG_TWO_PI + 1.0))
