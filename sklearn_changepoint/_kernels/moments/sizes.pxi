# Sizes and medians of columns. NumPy would take many calls, which slows a short fit.


cdef void scan(
    const char* cells, Py_ssize_t step, Py_ssize_t n, double* largest, double* total
) noexcept nogil:
    """Update the largest of the absolute values, and their sum."""
    cdef Py_ssize_t n_vectors = n // LANES if step == 8 else 0, i
    cdef vec sizes, most = 0.0, sums = 0.0
    cdef double size
    for i in range(n_vectors):
        sizes = vabs(load(<const double*>cells + LANES * i))
        most, sums = vmax(sizes, most), sums + sizes
    cdef double top = max(largest[0], -smallest(-most)), whole = lane_sum(sums)
    for i in range(LANES * n_vectors, n):
        size = fabs((<const double*>(cells + i * step))[0])
        top, whole = max(top, size), whole + size
    largest[0], total[0] = top, total[0] + whole


def largest_size(const double[:, :] values):
    """Return the largest absolute value that is not NaN, and whether any is NaN."""
    cdef Py_ssize_t n = values.shape[0], p = values.shape[1], k
    cdef Py_ssize_t down = values.strides[0], across = values.strides[1]
    cdef double largest = 0, total = 0
    if n == 0 or p == 0:
        return 0.0, False
    with nogil:
        if down == 8 * p and across == 8:
            scan(<const char*>&values[0, 0], 8, n * p, &largest, &total)
        elif p >= LANES and labs(across) < labs(down):
            for k in range(n):
                scan(<const char*>&values[k, 0], across, p, &largest, &total)
        else:
            for k in range(p):
                scan(<const char*>&values[0, k], down, n, &largest, &total)
    return largest, total != total


cdef inline Py_ssize_t count_up_to(
    const double[:, :] ordered, Py_ssize_t column, double bound
) noexcept nogil:
    """Count by bisection a sorted column's values up to a bound; NaN comes last."""
    cdef Py_ssize_t low = 0, high = ordered.shape[0], middle
    while low < high:
        middle = (low + high) // 2
        if ordered[middle, column] <= bound:
            low = middle + 1
        else:
            high = middle
    return low


def sorted_medians(const double[:, :] ordered):
    """Return the median of each sorted column, without NaN; 0 for an empty column."""
    result = np.zeros(ordered.shape[1])
    cdef double[::1] medians = result
    cdef Py_ssize_t j, n
    for j in range(ordered.shape[1]):
        n = count_up_to(ordered, j, INFINITY)
        if n:
            medians[j] = (ordered[(n - 1) // 2, j] + ordered[n // 2, j]) / 2
    return result


def sorted_counts(const double[:, :] ordered, const double[:] bounds):
    """Count in each sorted column the values, the zeros, and those above its bound.

    No value may be negative.
    """
    result = np.empty((3, ordered.shape[1]))
    cdef double[:, ::1] counts = result
    cdef Py_ssize_t j
    for j in range(ordered.shape[1]):
        counts[0, j] = count_up_to(ordered, j, INFINITY)
        counts[1, j] = count_up_to(ordered, j, 0)
        counts[2, j] = counts[0, j] - count_up_to(ordered, j, bounds[j])
    return result
