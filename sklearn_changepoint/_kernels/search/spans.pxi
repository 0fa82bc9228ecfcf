# Eight segments at a time, and the differences of running sums over them.

cdef double[LANES] OFFSETS = [0, 1, 2, 3, 4, 5, 6, 7]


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


cdef inline vec fine_total(
    const Sums* sums, Py_ssize_t column, Py_ssize_t entry, span_t span
) noexcept nogil:
    """The total of wide sums, whose error is relative to itself."""
    cdef const double* low = sums.low + (column * sums.n_entries + entry) * sums.stride
    return total(sums, column, entry, span) + (at_stop(low, span) - at_start(low, span))


cdef inline vec difference(const double* running, span_t span) noexcept nogil:
    return at_stop(running, span) - at_start(running, span)


cdef void squared_distances(
    const Sums* sums, Py_ssize_t row, Py_ssize_t step, Py_ssize_t first, vec* out
) noexcept nogil:
    """Sum over a wide table's columns the squared totals between eight pairs of rows.

    Lane k pairs ``row + k * step`` with ``first + k``. The vectors run along the
    columns here, as hundreds of separate arrays would not stay in the cache.
    """
    cdef Py_ssize_t p = sums.n_columns, j, k
    cdef double[LANES] found
    cdef const double* one
    cdef const double* other
    cdef vec apart, even, odd
    for k in range(LANES):
        one = sums.high + (row + k * step) * sums.stride
        other = sums.high + (first + k) * sums.stride
        even = odd = 0.0  # two sums, so that the additions overlap
        j = 0
        while j + 2 * LANES <= p:
            apart = load(other + j) - load(one + j)
            even = even + apart * apart
            apart = load(other + j + LANES) - load(one + j + LANES)
            odd = odd + apart * apart
            j += 2 * LANES
        if j + LANES <= p:
            apart = load(other + j) - load(one + j)
            even, j = even + apart * apart, j + LANES
        found[k] = lane_sum(even + odd)
        for j in range(j, p):
            found[k] += (other[j] - one[j]) * (other[j] - one[j])
    out[0] = load(found)
