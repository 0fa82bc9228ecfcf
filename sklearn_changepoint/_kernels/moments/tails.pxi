# Which of the cells that a search left out stand apart from the distribution.
#
# In a tail like Pareto's, the k-th gap between the logarithms of the largest values,
# times k, is exponential with one mean for all k. The cells above a gap
# that is far too wide for that are no part of the tail.

cdef enum:
    N_BELOW = 20  # values below a gap, which estimate that mean

cdef double PRIOR_ROWS = 2.0  # for which a column's noise counts in that of a segment
cdef double TAIL_SHIFT = 3.0  # standard deviations; it makes a Gaussian tail look light
cdef double LIGHTEST_TAIL = 1.0 / 15  # the least mean
cdef double WIDE_GAP = 4.0  # times the mean, and more at each later place


cdef Py_ssize_t count_apart(
    const double* logs, const double* lowered, Py_ssize_t size, Py_ssize_t most
) noexcept nogil:
    """Return how many of some falling values lie above the last wide gap.

    ``lowered`` has the same values less one step of their grid, which is no gap.
    """
    cdef Py_ssize_t k, i, n_below
    cdef double mean
    for k in range(min(most, size - 1 - min(size // 2, 5)), 0, -1):
        n_below, mean = min(size - k - 1, <Py_ssize_t>N_BELOW), 0
        for i in range(k + 1, k + 1 + n_below):
            mean += i * (logs[i - 1] - logs[i]) / n_below
        mean = max(mean, LIGHTEST_TAIL)
        if k * (lowered[k - 1] - logs[k]) > (WIDE_GAP + 2 * log(<double>k)) * mean:
            return k
    return 0


cdef void standardise_errors(
    const double* errors,
    const unsigned char* is_start,
    const unsigned char* is_suspect,
    Py_ssize_t n,
    double noise,
    double* scores,
    double* least_spread,
) noexcept nogil:
    """Divide by each segment's own spread, so that a loud one hides nothing."""
    cdef Py_ssize_t start = 0, stop, i
    cdef double total, count, spread
    least_spread[0] = INFINITY
    while start < n:
        stop, total, count = start, 0, PRIOR_ROWS
        while stop < n and (stop == start or not is_start[stop]):
            if errors[stop] == errors[stop] and not is_suspect[stop]:
                total, count = total + fabs(errors[stop]), count + 1
            stop += 1
        # The mean distance of Gaussian noise is 0.8 of its standard deviation.
        spread = max((1.25 * total + PRIOR_ROWS * noise) / count, 1e-300)
        least_spread[0], total = min(least_spread[0], spread), 1 / spread
        for i in range(start, stop):
            scores[i] = errors[i] * total
        start = stop


cdef void largest_scores(
    const double* scores,
    Py_ssize_t n,
    double sign,
    Py_ssize_t size,
    vector[double]* out,
) noexcept nogil:
    """List up to so many on one side, negated and sorted; the others count as 0."""
    cdef Py_ssize_t i
    cdef double bar = 2  # most often enough lie beyond it, and few need sorting
    while True:
        out.clear()
        for i in range(n):
            if sign * scores[i] > bar:
                out.push_back(-max(sign * scores[i], 0))
        if <Py_ssize_t>out.size() >= size or bar < 0:
            break
        bar = 1 if bar > 1 else -INFINITY
    if <Py_ssize_t>out.size() > size:
        nth_element(out.begin(), out.begin() + size, out.end())
        out.resize(size)
    sort(out.begin(), out.end())


def stand_apart(
    const double[::1, :] errors,
    const double[:] noise,
    const double[:] grids,
    const unsigned char[::1, :] is_start,
    const unsigned char[::1, :] is_suspect,
    const unsigned char[::1, :] is_skipped,
):
    """Mark the suspects that lie beyond a wide gap, on either side of each column.

    ``errors`` are about segments that begin at ``is_start``. Each column has a local
    ``noise``, and its values may lie on a grid. Cells that are skipped are no part of
    the distribution; that mask may be None.
    """
    cdef Py_ssize_t n = errors.shape[0], i, j, k, side
    result = np.zeros((n, errors.shape[1]), dtype=bool, order="F")
    cdef unsigned char[::1, :] is_apart = result
    cdef double[::1] scores = np.empty(n)
    cdef vector[double] values, logs, lowered
    cdef vector[Py_ssize_t] suspects
    cdef double sign, spread, step
    cdef Py_ssize_t n_suspects, most
    with nogil:
        for j in range(errors.shape[1]):
            standardise_errors(
                &errors[0, j], &is_start[0, j], &is_suspect[0, j], n, noise[j],
                &scores[0], &spread,
            )
            step = grids[j] / spread
            suspects.clear()
            for i in range(n):
                if is_suspect[i, j]:
                    suspects.push_back(i)
                elif is_skipped is not None and is_skipped[i, j]:
                    scores[i] = NAN
            for side in range(2):
                sign, n_suspects = 2.0 * side - 1, 0
                for i in suspects:
                    n_suspects += sign * scores[i] > 0
                if not n_suspects:
                    continue
                most = 2 * n_suspects  # since the search may have kept some outliers
                largest_scores(&scores[0], n, sign, most + N_BELOW + 1, &values)
                logs.resize(values.size())
                lowered.resize(values.size())
                for k in range(<Py_ssize_t>values.size()):
                    logs[k] = log(TAIL_SHIFT - values[k])
                    lowered[k] = log(TAIL_SHIFT + max(-values[k] - step, 0))
                k = count_apart(logs.data(), lowered.data(), logs.size(), most)
                for i in suspects:
                    if k and sign * scores[i] >= -values[k - 1]:
                        is_apart[i, j] = True
    return result
