# Running sums for the search, compensated so that their error does not grow with n.


cdef enum:
    PADDING = 9  # the leading zero, and eight cells for the last tile to overhang
    CHUNK = 256  # rows taken at once, so that every column finds them in the cache

SPARE_CELLS = PADDING


cdef extern from *:
    """
    #if defined(__GNUC__)
    #define PREFETCH(address) __builtin_prefetch(address)
    #else
    #define PREFETCH(address)
    #endif
    """
    void PREFETCH(const void* address) nogil


cdef inline void look_ahead(
    const double[:, :] values, Py_ssize_t row, Py_ssize_t column
) noexcept nogil:
    """Fetch one column's share of the next chunk, or the first column waits for all."""
    cdef Py_ssize_t p = values.shape[1], k
    cdef Py_ssize_t direction = 1 if values.strides[0] > 0 else -1
    if p > 1 and values.strides[0] * direction == 8 * p and row + CHUNK < len(values):
        for k in range(column * CHUNK, (column + 1) * CHUNK, 8):
            PREFETCH(&values[row, 0] + k * direction)


cdef struct Total:  # of one column's (values - centre) * factor, so far
    double centre, factor
    double high, low
    double squares
    double product  # the largest, of some rows' squares and the squared total


cdef inline void add_rows(
    Total* total,
    const char* values,
    Py_ssize_t step,
    Py_ssize_t n,
    char* sums,
    Py_ssize_t sums_step,
) noexcept nogil:
    """Go on for at most eight rows, which add too little error to compensate."""
    cdef double part = 0, squares = 0, y
    cdef Py_ssize_t i
    for i in range(n):
        y = ((<const double*>(values + i * step))[0] - total.centre) * total.factor
        part += y
        squares += y * y
        (<double*>(sums + i * sums_step))[0] = total.high + (total.low + part)
    add(&total.high, &total.low, part)
    total.squares += squares
    total.product = max(squares * total.high * total.high, total.product)


def running_totals(
    const double[:, :] values,
    const double[::1] centre,
    const double[::1] factors,
    double[:, :] sums,
):
    """Write to sums[j, i] that of (values - centre) * factors up to and with row i.

    Returns the sum of the squares, and the largest product of a value and a sum.
    """
    cdef Py_ssize_t n = values.shape[0], p = values.shape[1], i, j, start, stop = 0
    cdef Py_ssize_t step = values.strides[0], sums_step = sums.strides[1]
    # Sums that lie row by row are best written so.
    cdef Py_ssize_t chunk = 8 if p > 1 and sums.strides[0] == 8 else CHUNK
    cdef vector[Total] totals
    cdef Total total
    cdef const char* column
    cdef char* out
    cdef double squares = 0, product = 0
    totals.resize(p)
    for j in range(p):
        totals[j] = Total(centre[j], factors[j], 0, 0, 0, 0)
    with nogil:
        while stop < n:
            start, stop = stop, min(stop + chunk, n)
            for j in range(p):
                if chunk == CHUNK:
                    look_ahead(values, stop, j)
                total = totals[j]  # a local copy stays in registers
                column, out = <const char*>&values[start, j], <char*>&sums[j, start]
                for i in range((stop - start) // 8):
                    add_rows(&total, column, step, 8, out, sums_step)
                    column, out = column + 8 * step, out + 8 * sums_step
                if stop % 8:
                    add_rows(&total, column, step, stop % 8, out, sums_step)
                totals[j] = total
    for total in totals:
        squares, product = squares + total.squares, max(product, total.product)
    return squares, sqrt(product / 8)


def running_products(
    const double[:, :] values,
    const double[::1] centre,
    const double[::1] scale,
    const double[:, :] weights,
    const double[:, :] design,
    bint wide,
):
    """Running sums of the weighted upper triangle of (design, y) by itself.

    Returns (high, low), each [column, entry, t]; low is None unless ``wide``.
    A missing cell has weight 0.
    """
    cdef Py_ssize_t n = values.shape[0], p = values.shape[1], q = design.shape[1]
    cdef Py_ssize_t i, j, a, b, entry, work = 0
    shape = p, (q + 1) * (q + 2) // 2, n + PADDING
    outs = np.empty(shape), np.empty(shape) if wide else None
    cdef double[:, :, ::1] highs = outs[0], lows = outs[1]
    cdef double high, low, y, u, v, w, uv, term, factor
    with nogil:
        for j in range(p):
            entry, factor = 0, 1 / scale[j]
            for a in range(q + 1):
                for b in range(a, q + 1):
                    high = low = 0
                    for i in range(n):
                        y = (values[i, j] - centre[j]) * factor
                        if y == y:
                            u = design[i, a] if a < q else y
                            v = design[i, b] if b < q else y
                            w, uv = weights[i, j], u * v
                            term = w * uv
                            add(&high, &low, term)
                            if wide:
                                term = low + fma(w, uv, -term) + w * fma(u, v, -uv)
                                low = 0
                                add(&high, &low, term)
                        highs[j, entry, i + 1] = high + low
                        if wide:
                            lows[j, entry, i + 1] = low
                    entry += 1
                    work += n
                    if work > 5_000_000:  # about 20 ms between looks at Ctrl-C
                        work = 0
                        with gil:
                            PyErr_CheckSignals()
    for out in outs[:1 + wide]:
        out[:, :, 0] = 0
        out[:, :, n + 1:] = out[:, :, n, None]
    return outs


def running_trapezoids(const double[:, :, ::1] totals):
    """Running sums, and the running sum of their midpoints in two parts."""
    out = np.empty((totals.shape[0], 3, totals.shape[2]))
    cdef double[:, :, ::1] sums = out
    cdef double high, low, total
    cdef Py_ssize_t j, t
    with nogil:
        for j in range(totals.shape[0]):
            high = low = 0
            for t in range(totals.shape[2]):
                total = sums[j, 0, t] = totals[j, 0, t]
                add(&high, &low, total / 2)
                sums[j, 1, t], sums[j, 2, t] = high, low
                add(&high, &low, total / 2)
    return out
