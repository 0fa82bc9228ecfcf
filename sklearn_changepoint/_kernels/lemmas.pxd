cdef inline double gram_entry(double a, double b, double n) noexcept nogil:
    """Lemma 6: the inner product of the centred steps at rows a and b."""
    return min(a, b) * (n - max(a, b)) / n


cdef inline double dot(const double* x, const double* y, Py_ssize_t p) noexcept nogil:
    cdef double total = 0
    cdef Py_ssize_t j
    for j in range(p):
        total += x[j] * y[j]
    return total


cdef inline double distance_to_line(
    const double* x, const double* origin, const double* slope, double run, Py_ssize_t p
) noexcept nogil:
    """The squared norm of x - (origin + run * slope)."""
    cdef double total = 0, error
    cdef Py_ssize_t j
    for j in range(p):
        error = x[j] - (origin[j] + run * slope[j])
        total += error * error
    return total
