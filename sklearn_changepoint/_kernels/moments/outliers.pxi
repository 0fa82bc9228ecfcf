# Which values lie far from their running median, given the noise of their neighbours.

cdef enum:
    SIDE = 30  # neighbours on each side that measure the local noise
    GROUP = 8  # columns, which share a line of the cache


cdef inline Py_ssize_t window_start(
    Py_ssize_t n, Py_ssize_t i, Py_ssize_t window
) noexcept nogil:
    """At either end, the window stops sliding."""
    return min(max(i - window // 2, 0), n - window)


cdef inline double upper_median(double* x, Py_ssize_t n) noexcept nogil:
    nth_element(x, x + n // 2, x + n)
    return x[n // 2]


cdef bint is_quiet(
    const double* y, const double* roots, Py_ssize_t a, Py_ssize_t b, double bound
) noexcept nogil:
    """Tell whether the typical difference among some rows is below a bound.

    That is the median, or 3.5 times the lower quartile if this is less (in Gaussian
    noise their ratio is 2.1). Outliers or a change would hardly raise it.
    """
    cdef Py_ssize_t n = b - a - 1, n_below = 0, n_far_below = 0, i
    cdef double step
    if n < SIDE // 2:
        return True
    for i in range(a, b - 1):
        step = fabs(y[i + 1] - y[i]) * (1 if roots == NULL else roots[i])
        n_below += step < bound
        n_far_below += 3.5 * step < bound
    return n_below > n // 2 or n_far_below > n // 4


cdef signed char side_of(
    const double* y,
    const double* roots,
    Py_ssize_t n,
    Py_ssize_t i,
    double noise,
    double limit,
    Py_ssize_t window,
    double* work,
) noexcept nogil:
    """Return -1 for a low outlier, 1 for a high one, and 0 for any other cell."""
    cdef double reach = limit * noise / (1 if roots == NULL else roots[i])
    memcpy(work, y + window_start(n, i, window), window * sizeof(double))
    cdef double error = y[i] - upper_median(work, window)
    # In even noise, the larger of two typical differences is about 1.1 times the noise.
    cdef double bound = fabs(error) / reach * noise / 0.85
    if (
        fabs(error) > reach
        and is_quiet(y, roots, max(i - SIDE, 0), i, bound)
        and is_quiet(y, roots, i + 1, min(i + 1 + SIDE, n), bound)
    ):
        return 1 if error > 0 else -1
    return 0


cdef inline int in_minority(
    const double* y, Py_ssize_t n, Py_ssize_t row, Py_ssize_t window, vec reach
) noexcept nogil:
    """Set a bit for each of eight rows, unless it is plainly near its median.

    That is so if most of its window is within reach, which is quicker to see.
    """
    cdef Py_ssize_t half = window // 2, k
    cdef vec own = load(y + row), n_near = 0.0
    if half <= row and row + LANES + half <= n:
        for k in range(1, half + 1):
            n_near = n_near + if_less(vabs(load(y + row - k) - own), reach, 1.0, 0.0)
            n_near = n_near + if_less(vabs(load(y + row + k) - own), reach, 1.0, 0.0)
            if 2 * k >= half and not any_less(n_near, <double>half):
                return 0
        return bits_less(n_near, <double>half)
    # Near an end, count only among the rows that all eight windows hold.
    for k in range(
        window_start(n, row + LANES - 1, window), window_start(n, row, window) + window
    ):
        n_near = n_near + if_less(vabs(y[k] - own), reach, 1.0, 0.0)
    return bits_less(n_near, half + 1.0)


cdef void mark_outliers(
    const double* y,
    const double* roots,
    Py_ssize_t n,
    double noise,
    double limit,
    Py_ssize_t window,
    signed char* sides,
    double* counts,
) noexcept nogil:
    """Mark and count the low and the high cells. Both inputs need eight spare cells."""
    cdef Py_ssize_t row = 0, i
    cdef vec reach = limit * noise
    cdef int suspects
    cdef vector[double] work
    work.resize(window)
    while row < n:
        if roots != NULL:
            reach = limit * noise / load(roots + row)
        suspects = in_minority(y, n, row, window, reach)
        for i in range(row, min(row + LANES, n) if suspects else row):
            if (suspects >> (i - row)) & 1:
                sides[i] = side_of(y, roots, n, i, noise, limit, window, work.data())
                counts[sides[i] > 0] += sides[i] != 0
        row += LANES


cdef void copy_columns(
    const double[:, :] values, Py_ssize_t first, double* out, Py_ssize_t stride
) noexcept nogil:
    """Copy a group of columns, to read a table that is stored by rows only once."""
    cdef Py_ssize_t n = values.shape[0], start = 0, i, j
    while start < n:
        for j in range(first, min(first + GROUP, values.shape[1])):
            for i in range(start, min(start + 64, n)):
                out[(j - first) * stride + i] = values[i, j]
        start += 64


def outlier_sides(
    const double[:, :] values,
    const double[:, :] weights,
    const double[:] noise,
    const double[:] limit,
    const Py_ssize_t[:] window,
    const unsigned char[:, :] is_fixed,
):
    """Mark with 1 or -1 the cells ``limit`` standard deviations off a running median.

    The standard deviation is ``noise`` over the root of the cell's weight, or most of
    that of its neighbours on either side if they are noisier. Weights may be None.
    No window reaches across a row that ``is_fixed`` marks, for all columns or for each.
    Also return how many cells of each column are low, and how many are high.
    """
    cdef Py_ssize_t n = values.shape[0], p = values.shape[1], stride = n + LANES
    cdef Py_ssize_t i, j, m, k, start, size
    cdef vector[Py_ssize_t] bounds
    result = np.zeros((n, p), dtype=np.int8, order="F"), np.zeros((p, 2))
    if n < 5:
        return result
    cdef signed char[::1, :] sides = result[0]
    cdef double[:, ::1] counts = result[1]
    cdef double[::1] cells = np.empty((min(p, GROUP) + (weights is not None)) * stride)
    cdef double* y
    cdef double* roots = NULL
    if weights is not None:
        roots = &cells[min(p, GROUP) * stride]
    with nogil:
        for j in range(p):
            if j % GROUP == 0:
                copy_columns(values, j, &cells[0], stride)
            y, m = &cells[j % GROUP * stride], 0
            bounds.assign(1, 0)
            k = 0 if is_fixed is None else min(j, is_fixed.shape[1] - 1)
            for i in range(0 if is_fixed is None else n):
                if is_fixed[i, k]:
                    bounds.push_back(m)
                m += y[i] == y[i]
            m = 0
            while roots == NULL and m < n and y[m] == y[m]:
                m += 1
            for i in range(m, n):
                if y[i] == y[i]:
                    y[m] = y[i]
                    if roots != NULL:
                        roots[m] = sqrt(weights[i, j])
                    m += 1
            if m < 5:
                continue
            store(y + m, y[m - 1])
            if roots != NULL:
                store(roots + m, 1.0)
            bounds.push_back(m)
            for k in range(<Py_ssize_t>bounds.size() - 1):
                start, size = bounds[k], bounds[k + 1] - bounds[k]
                if size >= 5:  # fewer have no majority
                    mark_outliers(
                        y + start, roots + start if roots != NULL else NULL, size,
                        noise[j], limit[j], min(window[j], size - 1 + size % 2),
                        &sides[start, j], &counts[j, 0],
                    )
            if counts[j, 0] + counts[j, 1] > 0.6 * m:  # then they are the data
                sides[:, j] = 0
                counts[j, 0] = counts[j, 1] = 0
            # Move the marks from the observed cells' numbers to their rows.
            i = n
            while m < i:
                i -= 1
                if values[i, j] == values[i, j]:
                    m -= 1
                    sides[i, j] = sides[m, j]
                else:
                    sides[i, j] = 0
            if n > 10_000:
                with gil:
                    PyErr_CheckSignals()
    return result
