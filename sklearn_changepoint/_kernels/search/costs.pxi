# Segment costs, eight segments at a time, from differences of running sums.
#
# A cost offers C = segment_cost and L = least_increment, such that
#     C(s, t) >= C(s, e) + L(e, t)    for all s < e < t.
# A maximised likelihood is its own L, because two parameters fit no worse than one.
#
# The plainest costs are a few instructions each, so the search is compiled around them.
# Every other cost is worth a call, and shares the one search compiled for General.

cdef struct SingleMean:
    Sums sums

cdef struct Mean:
    Sums sums

cdef struct WideMean:
    Sums sums

cdef struct WeightedMean:
    Sums sums

cdef struct EvenTrend:
    Sums sums

cdef struct PlainVariance:
    Sums sums

cdef struct PlainMarginal:
    Sums sums

cdef struct General:
    Sums sums

ctypedef fused cost_t:
    SingleMean
    Mean
    WideMean
    WeightedMean
    EvenTrend
    PlainVariance
    PlainMarginal
    General


cdef inline bint is_mean(const cost_t* cost) noexcept nogil:
    return (
        cost_t is SingleMean
        or cost_t is Mean
        or cost_t is WideMean
        or cost_t is WeightedMean
    )


cdef void general_cost(const Sums* sums, span_t span, vec* out) noexcept nogil:
    cdef vec value = 0.0
    cdef Py_ssize_t column
    cdef double[LANES] called
    if sums.kind == PYTHON:
        sums.call(sums.owner, span.start, span.stop, span_t is Stops, called)
        out[0] = load(called)
        return
    if sums.kind == COVARIANCE:
        out[0] = covariance(sums, span)
        return
    if sums.kind == ANOMALY:
        out[0] = anomaly(sums, span, True)
        return
    for column in range(sums.n_columns):
        if sums.kind == NORMAL_MARGINAL:
            value = value + normal_marginal(sums, column, span)
        elif sums.kind == MEAN_VARIANCE:
            value = value + mean_variance(
                moments(sums, column, span), sums.parameters + 2 * column
            )
        elif sums.kind == SQUARES:
            value = value + squares(sums, column, span)
        elif sums.kind == POISSON:
            value = value + 2.0 * poisson(
                total(sums, column, 0, span), total(sums, column, 1, span)
            )
        elif sums.kind == BINOMIAL:
            value = value + 2.0 * binomial(
                total(sums, column, 0, span), total(sums, column, 1, span)
            )
        elif sums.kind == GAMMA:  # the parameter is twice the shape
            value = value + sums.parameters[column] * gamma(
                fine_total(sums, column, 0, span), fine_total(sums, column, 1, span)
            )
        else:
            value = value + poisson_marginal(sums, column, span)
    out[0] = value


cdef void general_increment(const Sums* sums, Stops span, vec* out) noexcept nogil:
    cdef vec value = 0.0
    cdef Py_ssize_t column
    if sums.kind == NORMAL_MARGINAL:
        for column in range(sums.n_columns):
            value = value + normal_increment(sums, column, span)
    elif sums.kind == POISSON_MARGINAL:
        for column in range(sums.n_columns):
            value = value + poisson(
                total(sums, column, 0, span), total(sums, column, 1, span)
            )
    elif sums.kind == ANOMALY:
        value = anomaly(sums, span, False)
    else:
        general_cost(sums, span, out)
        value = out[0]
        if sums.kind == PYTHON:  # which is never asked about too short a segment
            value = if_less(length(span), <double>sums.min_length, -INFINITY, value)
    out[0] = value


cdef inline vec segment_cost(const cost_t* cost, span_t span) noexcept nogil:
    cdef const Sums* sums = &cost.sums
    cdef vec value = 0.0, linear, weight, tilt, spread, n = length(span)
    cdef Moments m
    cdef const double* running
    cdef Py_ssize_t column
    # The means leave out the sum of squares, which no segmentation changes.
    if cost_t is SingleMean:
        linear = at_stop(sums.high, span) - at_start(sums.high, span)
        return -(linear * linear) / length(span)
    elif cost_t is Mean:
        for column in range(sums.n_columns):
            linear = total(sums, column, 0, span)
            value = value - linear * linear
        return value / length(span)
    elif cost_t is WideMean:
        if span_t is Stops:
            squared_distances(sums, span.start, 0, span.stop, &value)
        else:
            squared_distances(sums, span.stop, 0, span.start, &value)
        return -value / length(span)
    elif cost_t is WeightedMean:
        for column in range(sums.n_columns):
            weight, linear = total(sums, column, 0, span), total(sums, column, 1, span)
            value = value - if_less(0.0, weight, linear * linear / weight, 0.0)
        return value
    elif cost_t is EvenTrend:
        # The entries are the running sum, and its own trapezoid sum in two parts.
        weight = vmax(n * n - 1.0, 1.0)
        for column in range(sums.n_columns):
            running = sums.high + 3 * column * sums.stride
            linear = difference(running, span)
            tilt = 0.5 * n * (at_stop(running, span) + at_start(running, span)) - (
                total(sums, column, 1, span) + total(sums, column, 2, span)
            )
            value = value - (linear * linear * weight + 12.0 * tilt * tilt)
        return value / (n * weight)
    elif cost_t is PlainVariance:  # with no weights and no gaps
        m.count, m.inverse_count = n, 1.0 / n
        for column in range(sums.n_columns):
            linear = total(sums, column, 1, span)
            m.rss = total(sums, column, 2, span) - linear * linear * m.inverse_count
            m.rss = vmax(m.rss, 0.0)
            value = value + mean_variance(m, sums.parameters + 2 * column)
        return value
    elif cost_t is PlainMarginal:
        for column in range(sums.n_columns):
            spread = plain_spread(sums, column, span)
            value = value + plain_marginal(sums, column, span, spread)
        return value
    else:
        general_cost(sums, span, &value)
        return value


cdef inline vec least_increment(const cost_t* cost, Stops span) noexcept nogil:
    cdef vec value = 0.0
    cdef Py_ssize_t column
    if cost_t is General:
        general_increment(&cost.sums, span, &value)
        return value
    elif cost_t is PlainMarginal:
        for column in range(cost.sums.n_columns):
            value = value + plain_increment(&cost.sums, column, span)
        return value
    else:
        return segment_cost(cost, span)
