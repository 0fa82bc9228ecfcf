# Running medians, from which seasons are first estimated and outliers are clipped.


cdef inline Py_ssize_t mirrored(Py_ssize_t i, Py_ssize_t n) noexcept nogil:
    """Reflect a place that lies beyond an end of n values, about that end."""
    return -i if i < 0 else min(i, 2 * (n - 1) - i)


cdef inline void swap_sorted(
    double* window, Py_ssize_t size, double leaving, double entering
) noexcept nogil:
    """Replace one value of a sorted window, and keep it sorted."""
    cdef Py_ssize_t k = lower_bound(window, window + size, leaving) - window
    while k + 1 < size and window[k + 1] < entering:
        window[k] = window[k + 1]
        k += 1
    while k > 0 and window[k - 1] > entering:
        window[k] = window[k - 1]
        k -= 1
    window[k] = entering


def running_median(const double[:, :] values, Py_ssize_t width):
    """Return each column's median over an odd number of observed neighbours.

    The values are reflected at both ends, and a gap stays a gap.
    """
    result = np.full((values.shape[0], values.shape[1]), np.nan, order="F")
    cdef double[:, :] medians = result
    cdef vector[double] seen, window
    cdef vector[Py_ssize_t] rows
    cdef Py_ssize_t i, j, n, reach
    with nogil:
        for j in range(values.shape[1]):
            seen.clear()
            rows.clear()
            window.clear()
            for i in range(values.shape[0]):
                if values[i, j] == values[i, j]:
                    seen.push_back(values[i, j])
                    rows.push_back(i)
            n = seen.size()
            reach = min(width // 2, n - 1)
            for i in range(-reach, reach + 1):
                window.push_back(seen[mirrored(i, n)])
            sort(window.begin(), window.end())
            for i in range(n):
                medians[rows[i], j] = window[reach]
                if i + 1 < n:
                    swap_sorted(
                        window.data(),
                        window.size(),
                        seen[mirrored(i - reach, n)],
                        seen[mirrored(i + reach + 1, n)],
                    )
    return result
