# Lemmas 5 to 8 of Bleakley and Vert (2011): products with the design of steps.
#
# Column i of the design is the centred step that rises at row i. The paper's weight
# d_i scales that column; here it divides the penalty instead, which is equivalent.
# Results indexed by step have n + 1 rows, of which the first and last are zero.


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


def correlations(const double[:, :] values, const double[::1] centre, double unit):
    """Lemma 5: the design's transpose times (values - centre) / unit."""
    cdef Py_ssize_t n = values.shape[0], p = values.shape[1], i, j
    out = np.empty((n + 1, p))
    cdef double[:, ::1] c = out
    cdef double[::1] high = np.zeros(p), low = np.zeros(p)
    cdef double factor = 1 / unit
    with nogil:
        for i in range(n):
            for j in range(p):
                add(&high[j], &low[j], (values[i, j] - centre[j]) * factor)
                c[i + 1, j] = high[j] + low[j]
        for j in range(p):
            high[j] = c[n, j] / n
        for i in range(1, n):
            for j in range(p):
                c[i, j] = i * high[j] - c[i, j]
    out[0] = out[n] = 0
    return out


def gram(Py_ssize_t a, Py_ssize_t b, Py_ssize_t n):
    """Lemma 6: one entry of the Gram matrix."""
    return gram_entry(a, b, n)


def gram_product(
    const Py_ssize_t[::1] active, const double[:, ::1] jumps, Py_ssize_t n
):
    """Lemma 7: the Gram matrix times jumps at sorted rows, by two running sums."""
    cdef Py_ssize_t p = jumps.shape[1], i, j, k = 0
    out = np.zeros((n + 1, p))
    cdef double[:, ::1] product = out
    cdef double[::1] slope = (1 - np.asarray(active) / <double>n) @ np.asarray(jumps)
    with nogil:
        for i in range(1, n):
            for j in range(p):
                product[i, j] = product[i - 1, j] + slope[j]
            if k < active.shape[0] and active[k] == i:
                for j in range(p):
                    slope[j] -= jumps[k, j]
                k += 1
    return out


def inverse_gram_product(
    const Py_ssize_t[::1] active, const double[:, ::1] values, Py_ssize_t n
):
    """Lemma 8: the inverse of the active steps' Gram matrix times values."""
    cdef Py_ssize_t size = active.shape[0], p = values.shape[1], k, j
    out = np.empty((size, p))
    cdef double[:, ::1] product = out
    cdef double left, right, before, after
    with nogil:
        for k in range(size):
            left = 1.0 / (active[k] - (active[k - 1] if k else 0))
            right = 1.0 / ((active[k + 1] if k + 1 < size else n) - active[k])
            for j in range(p):
                before = values[k - 1, j] if k else 0
                after = values[k + 1, j] if k + 1 < size else 0
                product[k, j] = (
                    (values[k, j] - before) * left - (after - values[k, j]) * right
                )
    return out
