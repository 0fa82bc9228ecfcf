# What each value's neighbours say of it: wild cells, and repeating patterns.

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


cdef double local_noise(
    const double* y,
    const double[:] roots,
    Py_ssize_t first,
    Py_ssize_t stop,
    double* work,
) noexcept nogil:
    """A deviation that a crowd of wild cells, or a change, would hardly raise."""
    cdef Py_ssize_t i, n = stop - first - 1
    if n < SIDE // 2:
        return 0
    for i in range(n):
        work[i] = fabs(y[first + i + 1] - y[first + i]) * roots[first + i]
    nth_element(work, work + n // 2, work + n)
    cdef double median = work[n // 2]
    nth_element(work, work + n // 4, work + n // 2)
    return min(median, 3.5 * work[n // 4])  # in Gaussian noise the ratio is 2.1


def wild_cells(
    const double[::1] y, const double[:] roots, double noise, double limit, int window
):
    """Return the cells beyond ``limit`` deviations from their running median.

    The deviation is ``noise`` over the root of the cell's weight, or most of that of
    its neighbours on either side if they are noisier. Cells above come as i, and cells
    below as ~i.
    """
    cdef Py_ssize_t n = y.shape[0], i, k, first, n_found = 0, n_far
    window = min(window, n - 1 + n % 2)
    result = np.empty(n, dtype=np.intp)
    cdef Py_ssize_t[::1] found = result
    cdef double[::1] work = np.empty(max(window, SIDE + 1))
    cdef double reach, error, local
    with nogil:
        for i in range(n):
            reach = limit * noise / roots[i]
            # If the median is far, so is most of the window, which is quicker to see.
            first, n_far = min(max(i - window // 2, 0), n - window), 0
            for k in range(first, first + window):
                n_far += fabs(y[k] - y[i]) > reach
            if 2 * n_far < window:
                continue
            error = y[i] - median_around(&y[0], n, i, window, &work[0])
            local = max(
                local_noise(&y[0], roots, max(i - SIDE, 0), i, &work[0]),
                local_noise(&y[0], roots, i + 1, min(i + 1 + SIDE, n), &work[0]),
            )
            # In even noise, the larger of two such medians is 1.1 deviations or so.
            if fabs(error) > reach * max(0.85 * local / noise, 1):
                found[n_found] = i if error > 0 else ~i
                n_found += 1
    return result[:n_found].copy()


def phase_sums(
    const double[:, :] values, const Py_ssize_t[::1] phases, Py_ssize_t size, int window
):
    """Sum by phase the values less their running mean, each clipped and standardised.

    Returns the sums and the counts, each [column, phase]. A column's squares add up to
    its count.
    """
    cdef Py_ssize_t n = values.shape[0], i, j, m, half = window // 2
    result = np.zeros((2, values.shape[1], size))
    cdef double[:, :, ::1] out = result
    cdef double[::1] y = np.empty(n), errors = np.empty(n)
    cdef Py_ssize_t[::1] phase = np.empty(n, dtype=np.intp)
    cdef double total, limit, squares, factor
    with nogil:
        for j in range(values.shape[1]):
            m = 0
            for i in range(n):
                if values[i, j] == values[i, j]:
                    y[m], phase[m] = values[i, j], phases[i]
                    m += 1
            if m < 2 * window:
                continue
            total = limit = squares = 0
            for i in range(window):
                total += y[i] - y[0]
            for i in range(m):
                if half < i <= m - window + half:
                    total += y[i - half + window - 1] - y[i - half - 1]
                errors[i] = y[i] - y[0] - total / window
                limit += fabs(errors[i])
            limit *= 3.0 / m
            if not limit > 1e-12 * fabs(y[0]):
                continue
            for i in range(m):
                errors[i] = min(max(errors[i] / limit, -1), 1)
                squares += errors[i] * errors[i]
            factor = sqrt(m / squares)
            for i in range(m):
                out[0, j, phase[i]] += errors[i] * factor
                out[1, j, phase[i]] += 1
    return result
