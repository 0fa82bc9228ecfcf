# Least squares on sorted values: from the optimum of one size to that of the next.
#
# On sorted values the cost obeys the quadrangle inequality, with two consequences.
# Some optimum of the next size has one change in each present segment, ends included.
# And the best start of a segment never moves back as its stop moves on.
#
# So each new segment spans one present change, its pivot. Its cost is that of the part
# before the pivot, plus that of the part after it, plus what the distance between their
# means adds. No term is negative, so no digits cancel, however wide the range.

# A wider gap, in widths of the widest segment, is never spanned and would overflow.
cdef double WIDEST_GAP = 1e120


cdef struct Band:  # by place: the part between it and a pivot
    double* cost  # with the least cost of everything before that part, once known
    double* distance  # of its mean from the first value after the pivot
    double* variance  # of its mean: one over its weight


cdef inline Band band_of(double[:, ::1] work, Py_ssize_t number) noexcept nogil:
    """Neighbouring bands share a place, so each is stored one cell further on."""
    return Band(&work[0, number], &work[1, number], &work[2, number])


cdef void describe_parts(
    const double* values,
    const double* weights,
    double factor,
    double gap,
    Py_ssize_t pivot,
    Py_ssize_t end,
    Band band,
) noexcept nogil:
    """Describe the rows from a pivot to each place up to ``end``, on either side.

    Their costs are added to the band's, and ``gap`` to their distances.
    """
    cdef Py_ssize_t step = 1 if end > pivot else -1, behind = end < pivot, place = pivot
    cdef double mass = 0, total = 0, mean = 0, squares = 0, weight = 1
    cdef double value, variance
    band.distance[pivot], band.variance[pivot] = 0, INFINITY
    while place != end:
        value = fabs(values[place - behind] - values[pivot - behind]) * factor
        if weights != NULL:
            weight = weights[place - behind]
        variance = 1 / (mass + weight)
        squares += weight * (mass * variance) * (value - mean) * (value - mean)
        mass += weight
        total += weight * value
        mean = total * variance
        place += step
        band.cost[place] += squares
        band.distance[place], band.variance[place] = mean + gap, variance


cdef void link(
    Band starts,
    Band stops,
    const Py_ssize_t* latest,
    Py_ssize_t first,
    Py_ssize_t pivot,
    Py_ssize_t low,
    Py_ssize_t high,
    int* argmin,
) noexcept nogil:
    """Find for each stop from ``low`` to ``high`` its best start from ``first`` on.

    This is divide and conquer, level by level: each stop searches only between the
    starts of the two stops beside it that a coarser level has done.
    """
    cdef Py_ssize_t stride = 1, t, s, start, last, best_start
    cdef double best, cost, apart, distance, variance
    while 2 * stride <= high - low + 1:
        stride *= 2
    while stride:
        t = low + stride - 1
        while t <= high:
            start = argmin[t - stride] if t - stride >= low else first
            last = argmin[t + stride] if t + stride <= high else pivot
            last = min(last, t - 1 if latest == NULL else latest[t])
            distance, variance = stops.distance[t], stops.variance[t]
            best, best_start = INFINITY, start
            for s in range(start, last + 1):
                apart = starts.distance[s] + distance
                cost = starts.cost[s] + apart * apart / (starts.variance[s] + variance)
                best_start = s if cost < best else best_start
                best = cost if cost < best else best
            stops.cost[t] += best
            argmin[t] = <int>best_start
            t += 2 * stride
        stride //= 2


def add_segment(
    const double[::1] values,
    const double[::1] weights,
    const Py_ssize_t[::1] latest,
    const Py_ssize_t[::1] bounds,
    double[:, ::1] work,
    int[::1] argmin,
):
    """Return the bounds of the optimum with one segment more than that of ``bounds``.

    The ``weights`` are at most 1, and ``latest`` gives for each stop the last start
    that leaves a segment long enough. Either may be None. ``work``, which has three
    rows, and ``argmin`` are overwritten.
    """
    cdef Py_ssize_t n = values.shape[0], size = bounds.shape[0] - 1
    cdef Py_ssize_t j, t, first = 0, low, pivot, high
    cdef double widest = 1e-300, factor, gap
    cdef const double* masses = NULL
    cdef const Py_ssize_t* limits = NULL
    cdef Band starts, stops
    if weights is not None:
        masses = &weights[0]
    if latest is not None:
        limits = &latest[0]
    if work.shape[0] < 3 or min(work.shape[1], argmin.shape[0]) < n + size + 2:
        raise ValueError("The tables need a spare cell for each bound, and one more.")
    result = np.zeros(size + 2, np.intp)
    cdef Py_ssize_t[::1] new = result
    with nogil:
        for j in range(size):
            widest = max(fabs(values[bounds[j + 1] - 1] - values[bounds[j]]), widest)
        factor = 1 / widest
        work[0, 0] = 0
        for j in range(size + 1):
            pivot, high = bounds[j], bounds[min(j + 1, size)]
            starts, stops = band_of(work, j), band_of(work, j + 1)
            gap = 0
            if 0 < pivot < n:
                gap = min(fabs(values[pivot] - values[pivot - 1]) * factor, WIDEST_GAP)
            for t in range(pivot, high + 1):
                stops.cost[t] = 0
            describe_parts(&values[0], masses, factor, gap, pivot, first, starts)
            describe_parts(&values[0], masses, factor, 0, pivot, high, stops)
            low = pivot
            while low <= high and first > (low - 1 if limits == NULL else limits[low]):
                low += 1
            if low > high:
                raise ValueError("The values have no room for another segment.")
            link(starts, stops, limits, first, pivot, low, high, &argmin[j + 1])
            first = low
        new[size + 1] = n
        for j in range(size, 0, -1):
            new[j] = argmin[j + 1 + new[j + 1]]
    return result
