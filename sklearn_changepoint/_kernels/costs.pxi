# Segment costs, eight segments at a time, from differences of running sums.
#
# A cost offers C = segment_cost and L = least_increment, such that
#     C(s, t) >= C(s, e) + L(e, t)    for all s < e < t.
# A maximised likelihood is its own L, because two parameters fit no worse than one.
from libc.math cimport INFINITY

from .vector cimport (
    LANES,
    any_less,
    gather,
    if_less,
    lane,
    load,
    narrow,
    reciprocal_above,
    smallest,
    store,
    store_integers,
    vec,
    vexp,
    vlog,
    vmax,
    vmin,
    vsqrt,
    wide,
    widen,
)

cdef extern from *:
    const double TINY "1e-290"
    const double LOG_TWO_PI "1.8378770664093453"

cdef enum:
    MAX_ENTRIES = 528  # the upper triangle for 31 regressors and the response

cdef double[LANES] OFFSETS = [0, 1, 2, 3, 4, 5, 6, 7]


cdef struct Sums:
    # high[column, entry, t] sums one weighted product over the rows before t. The
    # entries are the upper triangle of (regressors, y) squared: w, wy, wyy for a mean.
    const double* high
    const double* low  # their rounding errors, or NULL where float64 is enough
    Py_ssize_t n_rows, n_columns, n_entries, stride, min_length
    int n_regressors
    const double* parameters  # [column, parameter]
    const double* table  # [column, count]
    Py_ssize_t n_parameters, table_stride
    void* function


# One type per cost, so that the search is compiled for each with no call in its loops.
cdef struct SingleMean:
    Sums sums

cdef struct Mean:
    Sums sums

cdef struct Squares:
    Sums sums

cdef struct MeanVariance:
    Sums sums

cdef struct Poisson:
    Sums sums

cdef struct NormalMarginal:
    Sums sums

cdef struct PoissonMarginal:
    Sums sums

cdef struct Function:
    Sums sums

ctypedef fused cost_t:
    SingleMean
    Mean
    Squares
    MeanVariance
    Poisson
    NormalMarginal
    PoissonMarginal
    Function


# Rows start..stop-1, where the lanes count up from the stop or from the start.
cdef struct Stops:
    Py_ssize_t start, stop

cdef struct Starts:
    Py_ssize_t start, stop

ctypedef fused span_t:
    Stops
    Starts


cdef inline Stops stops(Py_ssize_t start, Py_ssize_t stop) noexcept nogil:
    cdef Stops span
    span.start, span.stop = start, stop
    return span


cdef inline Starts starts(Py_ssize_t start, Py_ssize_t stop) noexcept nogil:
    cdef Starts span
    span.start, span.stop = start, stop
    return span


cdef inline vec length(span_t span) noexcept nogil:
    if span_t is Stops:
        return <double>(span.stop - span.start) + load(OFFSETS)
    else:
        return <double>(span.stop - span.start) - load(OFFSETS)


cdef inline vec at_start(const double* running, span_t span) noexcept nogil:
    if span_t is Stops:
        return running[span.start]
    else:
        return load(running + span.start)


cdef inline vec at_stop(const double* running, span_t span) noexcept nogil:
    if span_t is Stops:
        return load(running + span.stop)
    else:
        return running[span.stop]


cdef inline vec total(
    const Sums* sums, Py_ssize_t column, Py_ssize_t entry, span_t span
) noexcept nogil:
    cdef const double* running = (
        sums.high + (column * sums.n_entries + entry) * sums.stride
    )
    return at_stop(running, span) - at_start(running, span)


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


cdef void call_function(
    const Sums* sums, span_t span, double* out
) noexcept with gil:
    cdef Cost owner = <Cost>sums.function
    cdef Py_ssize_t k, start, stop
    for k in range(LANES):
        if span_t is Stops:
            start, stop = span.start, span.stop + k
        else:
            start, stop = span.start + k, span.stop
        out[k] = INFINITY
        if owner.error is None and start + sums.min_length <= stop <= sums.n_rows:
            try:
                out[k] = owner.function(start, stop)
            except BaseException as error:
                owner.error = error


cdef inline vec segment_cost(const cost_t* cost, span_t span) noexcept nogil:
    cdef const Sums* sums = &cost.sums
    cdef vec value = 0.0, linear
    cdef Py_ssize_t column
    cdef double[LANES] called
    # The two means leave out the sum of squares, which no segmentation changes.
    if cost_t is SingleMean:
        linear = at_stop(sums.high, span) - at_start(sums.high, span)
        return -(linear * linear) / length(span)
    elif cost_t is Mean:
        for column in range(sums.n_columns):
            linear = total(sums, column, 0, span)
            value = value - linear * linear
        return value / length(span)
    elif cost_t is Function:
        call_function(sums, span, called)
        return load(called)
    else:
        for column in range(sums.n_columns):
            if cost_t is Squares:
                value = value + moments(sums, column, span).rss
            elif cost_t is MeanVariance:
                value = value + mean_variance(
                    moments(sums, column, span), sums.parameters + 2 * column
                )
            elif cost_t is Poisson:
                value = value + 2.0 * poisson(
                    total(sums, column, 0, span), total(sums, column, 1, span)
                )
            elif cost_t is NormalMarginal:
                value = value + normal_marginal(sums, column, span)
            elif cost_t is PoissonMarginal:
                value = value + poisson_marginal(sums, column, span)
        return value


cdef inline vec least_increment(const cost_t* cost, Stops span) noexcept nogil:
    # No predictive density beats the best parameter, which bounds the marginals.
    cdef const Sums* sums = &cost.sums
    cdef vec value = 0.0, variance
    cdef Moments m
    cdef Py_ssize_t column
    if cost_t is NormalMarginal:
        for column in range(sums.n_columns):
            m = moments(sums, column, span)
            # The fifth parameter is the rounding error that the RSS may hold.
            variance = (
                m.rss - sums.parameters[column * sums.n_parameters + 4]
            ) * m.inverse_count
            value = value + 0.5 * m.count * (
                vlog(vmax(variance, TINY)) + (LOG_TWO_PI + 1.0)
            )
        return value
    elif cost_t is PoissonMarginal:
        for column in range(sums.n_columns):
            value = value + poisson(
                total(sums, column, 0, span), total(sums, column, 1, span)
            )
        return value
    elif cost_t is Function:
        return -INFINITY
    else:
        return segment_cost(cost, span)


cpdef enum Kind:
    SINGLE_MEAN
    MEAN
    SQUARES
    MEAN_VARIANCE
    POISSON
    NORMAL_MARGINAL
    POISSON_MARGINAL
    FUNCTION


cdef class Cost:
    """A Kind, named in lower case, with the arrays that it reads."""

    cdef Sums sums
    cdef int kind
    cdef object arrays, function, error

    def __init__(
        self,
        str kind,
        Py_ssize_t n_rows,
        Py_ssize_t min_length,
        const double[:, :, ::1] high=None,
        const double[:, :, ::1] low=None,
        const double[:, ::1] parameters=None,
        const double[:, ::1] table=None,
        function=None,
    ):
        self.kind = Kind[kind.upper()]
        self.arrays = high, low, parameters, table
        self.function = function
        self.sums.function = <void*>self
        self.sums.n_rows, self.sums.min_length = n_rows, min_length
        if high is not None:
            if high.shape[2] <= n_rows + LANES or high.shape[1] > MAX_ENTRIES:
                raise ValueError("The running sums do not have the shape of a cost.")
            self.sums.high = &high[0, 0, 0]
            self.sums.n_columns, self.sums.n_entries = high.shape[0], high.shape[1]
            self.sums.stride = high.shape[2]
            self.sums.n_regressors = round((2 * high.shape[1] + 0.25) ** 0.5 - 1.5)
        if low is not None:
            self.sums.low = &low[0, 0, 0]
        if parameters is not None:
            self.sums.parameters = &parameters[0, 0]
            self.sums.n_parameters = parameters.shape[1]
        if table is not None:
            self.sums.table = &table[0, 0]
            self.sums.table_stride = table.shape[1] if table.shape[0] > 1 else 0
