# What neighbouring rows say of the noise, and of which values are outliers.

cdef enum:
    SIDE = 30  # neighbours on each side that measure the local noise


cdef inline double median_around(
    const double* y, Py_ssize_t n, Py_ssize_t i, Py_ssize_t window, double* work
) noexcept nogil:
    """At either end, the window stops sliding."""
    cdef Py_ssize_t first = min(max(i - window // 2, 0), n - window), k
    for k in range(window):
        work[k] = y[first + k]
    nth_element(work, work + window // 2, work + window)
    return work[window // 2]


cdef inline double quantile(double* x, Py_ssize_t n, double share) noexcept nogil:
    nth_element(x, x + <Py_ssize_t>(share * n), x + n)
    return x[<Py_ssize_t>(share * n)]


cdef double nearby_noise(
    const double* y, const double* roots, Py_ssize_t a, Py_ssize_t b, double* work
) noexcept nogil:
    """A typical difference, which outliers or a change would hardly raise."""
    cdef Py_ssize_t n = b - a, i
    if n - 1 < SIDE // 2:
        return 0
    for i in range(n - 1):
        work[i] = fabs(y[a + i + 1] - y[a + i]) * (1 if roots == NULL else roots[a + i])
    cdef double median = quantile(work, n - 1, 0.5)
    return min(median, 3.5 * quantile(work, n - 1, 0.25))  # 2.1 in Gaussian noise


cdef inline signed char side_of(
    const double* y,
    const double* roots,
    Py_ssize_t n,
    Py_ssize_t i,
    double noise,
    double limit,
    Py_ssize_t window,
    double* work,
) noexcept nogil:
    cdef double reach = limit * noise / (1 if roots == NULL else roots[i])
    cdef Py_ssize_t first = min(max(i - window // 2, 0), n - window), k, n_near = 0
    # The median is near if most of the window is, which is quicker to see.
    for k in range(first, first + window // 2):  # without a branch, as too few to tell
        n_near += not fabs(y[k] - y[i]) > reach
    for k in range(first + window // 2, first + window):
        n_near += not fabs(y[k] - y[i]) > reach
        if 2 * n_near > window:
            return 0
    cdef double error = y[i] - median_around(y, n, i, window, work), local = 0
    cdef Py_ssize_t[2] starts = [max(i - SIDE, 0), i + 1]
    cdef Py_ssize_t[2] stops = [i, min(i + 1 + SIDE, n)]
    for k in range(2 if fabs(error) > reach else 0):
        local = max(local, nearby_noise(y, roots, starts[k], stops[k], work))
    # In even noise, the larger of two such medians is 1.1 standard deviations or so.
    if fabs(error) > reach * max(0.85 * local / noise, 1):
        return 1 if error > 0 else -1
    return 0


def outlier_sides(
    const double[:, :] values,
    const double[:, :] weights,
    const double[:] noise,
    const double[:] limit,
    const Py_ssize_t[:] window,
):
    """Mark with 1 or -1 the cells ``limit`` standard deviations off a running median.

    The standard deviation is ``noise`` over the root of the cell's weight, or most of
    that of its neighbours on either side if they are noisier. Weights may be None.
    """
    cdef Py_ssize_t n = values.shape[0], i, j, m, size, n_seen, n_far
    result = np.zeros((n, values.shape[1]), dtype=np.int8, order="F")
    cdef signed char[::1, :] sides = result
    cdef double[::1] y = np.empty(n + 1), work = np.empty(np.max(window) + SIDE)
    cdef double[::1] root = np.empty(1 if weights is None else n + 1)
    cdef const double* roots = NULL
    if weights is not None:
        roots = &root[0]
    with nogil:
        for j in range(values.shape[1]):
            m = 0
            for i in range(n):
                y[m] = values[i, j]
                if roots != NULL:
                    root[m] = sqrt(weights[i, j])
                m += y[m] == y[m]
            size, n_seen, n_far = min(window[j], m - 1 + m % 2), 0, 0
            for i in range(n if m >= 5 else 0):  # fewer have no majority
                if values[i, j] == values[i, j]:
                    sides[i, j] = side_of(
                        &y[0], roots, m, n_seen, noise[j], limit[j], size, &work[0]
                    )
                    n_seen, n_far = n_seen + 1, n_far + (sides[i, j] != 0)
            if n_far > 0.6 * m:  # then they are the data, and no outliers
                sides[:, j] = 0
            if n > 10_000:
                with gil:
                    PyErr_CheckSignals()
    return result
