# Rule out the rows at which no optimum for the mean of one column has a change.
#
# Let a change part a lower level from a higher one, and m be halfway between them.
# Moving it must not help, so each mean of the rows just before it is at most m, and
# each mean of those just after it at least m. Removing it must lose some gain G, so
# the level of a segment of weight w is at least sqrt(G / w) / 2 from m. On each side
# the segment either outlasts a window or ends within it, and so allows only some m.


cdef enum:  # the points on each side of one that is screened
    FIRST_WINDOW = 6  # with every row still there
    WINDOW = 8

cdef int[256][LANES] SET_BITS  # of each byte, in rising order
cdef int[256] N_SET
cdef int byte, bit
for byte in range(256):
    for bit in range(LANES):
        SET_BITS[byte][N_SET[byte]] = bit
        N_SET[byte] += (byte >> bit) & 1


cdef struct Allowed:
    vec above  # the least m, if this side is the lower level
    vec below  # the largest, if it is the higher


cdef inline Allowed allowed(
    const double* totals, const double* weights, const double* drops, int step
) noexcept nogil:
    """``drops[k]`` is sqrt(G / k) / 2, and without weights each row has 1."""
    cdef vec top = -INFINITY, bottom = INFINITY, mean, drop, apart
    cdef Allowed m
    cdef int k
    m.above, m.below = INFINITY, -INFINITY
    for k in range(1, (<int>FIRST_WINDOW if weights == NULL else <int>WINDOW) + 1):
        mean = load(totals + step * k) - load(totals)
        if weights == NULL:
            mean, drop = mean * (<double>step / k), drops[k]
        else:
            apart = load(weights + step * k) - load(weights)
            mean = mean / apart
            drop = drops[1] * inverse_root_below(-apart if step < 0 else apart)
        top, bottom = vmax(mean, top), vmin(mean, bottom)
        m.above = vmin(vmax(mean + drop, top), m.above)
        m.below = vmax(vmin(mean - drop, bottom), m.below)
    m.above, m.below = vmin(top, m.above), vmax(bottom, m.below)
    return m


cdef inline int may_change(
    const double* totals, const double* weights, const double* drops
) noexcept nogil:
    """Return one bit for each of eight rows."""
    cdef Allowed left = allowed(totals, weights, drops, -1)
    cdef Allowed right = allowed(totals, weights, drops, 1)
    # Ties must survive the rounding of the means.
    return bits_less(
        vmin(left.above - right.below, right.above - left.below),
        1e-13 * vmax(left.above, -left.below) + TINY,
    )


cdef Py_ssize_t sift(
    const double* totals,
    const double* weights,
    Py_ssize_t size,
    double gain,
    int* kept,
) noexcept nogil:
    """List the points that pass, with those too near an end to test."""
    cdef Py_ssize_t t = min(<Py_ssize_t>WINDOW, size), count = t, k
    cdef double[WINDOW + 1] drops
    cdef int bits
    for k in range(1, WINDOW + 1):
        drops[k] = 0.499 * sqrt(gain / k)
    for k in range(t):
        kept[k] = k
    while t + LANES + WINDOW <= size:
        if weights == NULL:
            bits = may_change(totals + t, NULL, drops)
        else:
            bits = may_change(totals + t, weights + t, drops)
        for k in range(LANES):
            kept[count + k] = <int>t + SET_BITS[bits][k]
        count += N_SET[bits]
        t += LANES
    for k in range(t, size):
        kept[count + k - t] = k
    return count + size - t
