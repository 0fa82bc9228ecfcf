# Outliers, as far as the rows up to each one can tell.
#
# A far value may be an outlier or the first of a new level. It waits until a later
# value is near the median of the latest ones. It is kept if it is near that median too,
# or twice as near that value, as after a step that only just exceeds the reach.


cdef inline double median_up_to(
    const double* y, Py_ssize_t last, Py_ssize_t size, double* work
) noexcept nogil:
    cdef Py_ssize_t k
    for k in range(size):
        work[k] = y[last - k]
    nth_element(work, work + size // 2, work + size)
    return work[size // 2]


cdef inline bint is_in_majority(
    const double* y, Py_ssize_t last, Py_ssize_t size, double reach
) noexcept nogil:
    """Tell whether most of a window is near its last value, as its median then is."""
    cdef Py_ssize_t k, n_near = 0
    for k in range(size):
        n_near += fabs(y[last - k] - y[last]) <= reach
        if 2 * n_near > size:
            return True
    return False


def admit(const double[::1] values, Py_ssize_t window, double reach):
    """Mark the values that are kept at last, and those that are kept at once.

    A value that waits is decided by the next one that is kept at once. If a whole
    window of values would wait, they are the data, and all are kept.
    """
    cdef Py_ssize_t n = values.shape[0], t, k, size, first_waiting = 0
    cdef double median
    cdef bint is_overdue
    cdef vector[double] work
    result = np.zeros(n, bool), np.zeros(n, bool)
    cdef unsigned char[::1] is_kept = result[0], is_prompt = result[1]
    work.resize(window)
    with nogil:
        for t in range(n):
            size = min(window, t + 1)
            if first_waiting < t or not is_in_majority(&values[0], t, size, reach):
                median = median_up_to(&values[0], t, size, work.data())
                is_overdue = t + 1 - first_waiting >= window
                if fabs(values[t] - median) > reach and not is_overdue:
                    continue
                for k in range(first_waiting, t):
                    is_kept[k] = is_overdue or reach >= min(
                        fabs(values[k] - median), 2 * fabs(values[k] - values[t])
                    )
            is_kept[t] = is_prompt[t] = True
            first_waiting = t + 1
    return result
