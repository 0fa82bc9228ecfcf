# The running medians, means and noise of one column, by which its jumps are judged.

cdef enum:
    NOISE_ROWS = 25  # rows that share a measure of the local noise

cdef double SPIKE = 7.9  # typical differences from the running median


cdef struct Scan:
    Py_ssize_t n
    double* x  # with sixteen spare cells
    double* smooth  # the running median of five, which spikes do not move
    double* means  # of ``smooth`` over three rows from each
    double* noise  # the typical difference of neighbours, by chunk


cdef inline double median_of_five(
    double a, double b, double c, double d, double e
) noexcept nogil:
    cdef double low = max(min(a, b), min(c, d)), high = min(max(a, b), max(c, d))
    return max(min(low, high), min(max(low, high), e))


cdef void measure_chunks(Scan* s) noexcept nogil:
    """Take medians of five three times over, which is far quicker than sorting."""
    cdef Py_ssize_t n_chunks = (s.n - 1) // NOISE_ROWS + 1, k, i, start
    cdef const double* x = s.x
    cdef double[NOISE_ROWS] d
    cdef double* own = s.noise + n_chunks  # before neighbouring chunks are compared
    for k in range(n_chunks):
        start = max(min(k * NOISE_ROWS, s.n - 1 - NOISE_ROWS), 0)
        if s.n > NOISE_ROWS:
            for i in range(NOISE_ROWS):
                d[i] = fabs(x[start + i + 1] - x[start + i])
        else:
            for i in range(NOISE_ROWS):
                d[i] = fabs(x[i % (s.n - 1) + 1] - x[i % (s.n - 1)])
        own[k] = 0
        for i in range(NOISE_ROWS):
            own[k] += d[i]
        for i in range(5):
            d[i] = median_of_five(d[i], d[i + 5], d[i + 10], d[i + 15], d[i + 20])
        # Where most rows are tied, the mean difference stands in for the median.
        own[k] /= <int>NOISE_ROWS
        own[k] = median_of_five(d[0], d[1], d[2], d[3], d[4]) or own[k]
    for k in range(n_chunks):
        start = max(min(k - 2, n_chunks - 5), 0)
        for i in range(5):
            d[i] = own[start + i % n_chunks]
        s.noise[k] = median_of_five(d[0], d[1], d[2], d[3], d[4])


cdef void prepare_scan(Scan* s) noexcept nogil:
    """Fill in the arrays of a column of at least five rows."""
    cdef Py_ssize_t n = s.n, i = 0
    cdef const double* x = s.x
    cdef double* m = s.smooth
    cdef double* means = s.means
    cdef vec a, b, c, d, low, high
    while i < n - 4:
        a, b, c, d = load(x + i), load(x + i + 1), load(x + i + 3), load(x + i + 4)
        low, high = vmax(vmin(a, b), vmin(c, d)), vmin(vmax(a, b), vmax(c, d))
        store(m + i + 2, vmax(vmin(low, high), vmin(vmax(low, high), load(x + i + 2))))
        i += LANES
    m[0] = m[1] = m[2]
    for i in range(n - 2, n + 2):
        m[i] = m[n - 3]
    # Each mean is summed afresh, as a running sum would lose digits to a huge value.
    for i in range(n):
        means[i] = (m[i] + m[i + 1] + m[i + 2]) * (1.0 / 3)
    measure_chunks(s)


cdef inline double noise_at(const Scan* s, Py_ssize_t row) noexcept nogil:
    return s.noise[min(row, s.n - 1) // NOISE_ROWS]
