# Repeat the screen of screen.pxi on what it leaves, which widens its window.

cdef enum:
    STRETCH = 16384  # points taken at once, so that every round finds them in the cache
    MOST_PASSED = 20_000  # for a search that cannot pause


cdef Py_ssize_t sift_in_rounds(
    Sift sift,
    const double* totals,
    const double* weights,
    Py_ssize_t first,
    Py_ssize_t stop,
    double gain,
    int* rows,
    double* sums,
    double* masses,
    int* kept,
) noexcept nogil:
    """Write the rows that pass, and their sums; each array needs one spare cell."""
    cdef Py_ssize_t size = stop - first, left, k
    if weights == NULL:
        left = sift(totals + first, NULL, size, gain, rows)
    else:
        left = sift(totals + first, weights + first, size, gain, rows)
    for k in range(left):
        rows[k] += first
        sums[k] = totals[rows[k]]
        masses[k] = rows[k] if weights == NULL else weights[rows[k]]
    while 4 * left < 3 * size:  # a round costs a fifth of a search
        size, left = left, sift(sums, masses, left, gain, kept)
        for k in range(left):
            rows[k], sums[k], masses[k] = rows[kept[k]], sums[kept[k]], masses[kept[k]]
    return left


def screen(
    engine,
    const double[::1] totals,
    const double[::1] weights,
    Py_ssize_t first,
    Py_ssize_t stop,
    double gain,
):
    """Return the rows in first..stop-1 where a change that gains so much could be.

    Both arrays are running sums; the weights may be None.
    """
    if not 0 <= first < stop <= len(totals):
        raise ValueError("The rows to screen lie outside the data.")
    cdef Sift sift = <Sift><size_t>engine.SIFT_ADDRESS
    cdef Py_ssize_t room = min(stop - first, STRETCH) + 1, count = 0
    out = np.empty(stop - first + 1, dtype=np.intc)
    cdef int[::1] found = out, kept = np.empty(room, dtype=np.intc)
    cdef double[:, ::1] points = np.empty((2, room))
    cdef const double* masses = NULL
    if weights is not None:
        masses = &weights[0]
    with nogil:
        while first < stop:
            count += sift_in_rounds(
                sift, &totals[0], masses, first, min(first + STRETCH, stop), gain,
                &found[count], &points[0, 0], &points[1, 0], &kept[0],
            )
            first += STRETCH
    return out[:count]


def quick_optimum(engine, const double[::1] values, double factor, double penalty):
    """Sum, screen and search one series of equal weights, leaving out NaN.

    For a cohort's many series, whose searches would cost more to build than to run.
    Returns the change points, their cost less that of none, and its rounding error; or
    None if too many rows pass.
    """
    cdef Sift sift = <Sift><size_t>engine.SIFT_ADDRESS
    cdef Engine run = <Engine><size_t>engine.ADDRESS
    cdef Py_ssize_t n = values.shape[0], i = 0, k, size, seen = 0, m = 0
    cdef Py_ssize_t stretch = min(n, STRETCH) + 2, most = min(n + 1, MOST_PASSED)
    cdef Py_ssize_t stride = most + stretch + TILE
    cdef vector[double] totals = vector[double](stretch), points
    cdef vector[int] rows = vector[int](2 * stretch)
    cdef Rows changes
    cdef double high = 0, low = 0, y, squares = 0, product = 0, tolerance
    cdef double* masses
    with nogil:
        points.resize(2 * stride)
        masses = points.data()
        while i < n and m <= most:
            size = i == 0  # the first point is the sum of nothing
            while i < n and size < stretch - 1:
                y, i = values[i] * factor, i + 1
                if y == y:
                    add(&high, &low, y)
                    totals[size], size = high + low, size + 1
                    squares, product = squares + y * y, max(fabs(y * high), product)
            k = m
            m += sift_in_rounds(
                sift, totals.data(), NULL, 0, size, penalty, rows.data(),
                masses + stride + m, masses + m, rows.data() + stretch,
            )
            for k in range(k, m):
                masses[k] += seen
            seen += size
    if not 2 <= m <= most:
        return None
    tolerance = 2 * DBL_EPSILON * max(squares, product)
    with nogil:
        y = partition_of_runs(run, masses, stride, m - 1, penalty, tolerance, &changes)
    for k in range(<Py_ssize_t>changes.size()):
        changes[k] = <Py_ssize_t>masses[changes[k]]
    return as_array(changes), y + (high + low) * (high + low) / masses[m - 1], tolerance
