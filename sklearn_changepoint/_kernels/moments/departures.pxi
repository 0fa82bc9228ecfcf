# Evident jumps to a level that is itself far from steady, as in a storm or a jam.
#
# The rule of evident.pxi asks that both levels be steady. Here one must be, and every
# row of the other must lie beyond the same bar, on the same side.

cdef double MOST_RAGGED = 16.0  # the other level's range, over the gap


cdef double gap_from_steady(
    const double* x, Py_ssize_t way, Py_ssize_t n_steady, double nearest, double sign
) noexcept nogil:
    """Return how far a value lies beyond some rows, or 0 if it fails their bar."""
    cdef double low = sign * x[0], high = low
    cdef Py_ssize_t k
    for k in range(1, n_steady):
        low, high = min(low, sign * x[way * k]), max(high, sign * x[way * k])
        if not sign * nearest - high > BAR * (high - low):
            return 0
    return sign * nearest - high


cdef void add_departure(
    const double* x, Py_ssize_t n, Py_ssize_t row, Py_ssize_t way, vector[Leap]* found
) noexcept nogil:
    """Test a departure that begins at a row, and goes on in one direction.

    It is evident if it lasts beyond the surroundings, or ends in steady rows again.
    """
    cdef Py_ssize_t behind = row if way > 0 else n - 1 - row, ahead = n - behind
    cdef Py_ssize_t n_steady = min(behind, <Py_ssize_t>SURROUNDINGS), length = 0, k
    cdef const double* steady = x + row - way
    cdef double sign = 1 if x[row] > steady[0] else -1
    cdef double gap = gap_from_steady(steady, -way, n_steady, x[row], sign)
    if n_steady < FEW_SURROUNDING or not gap:
        return
    cdef double edge = sign * x[row] - gap
    cdef Py_ssize_t first = row - n_steady if way > 0 else row + 1
    cdef double spread = range_of(x, first, first + n_steady)
    cdef double low = INFINITY, high = -INFINITY, value
    for k in range(min(ahead, <Py_ssize_t>SURROUNDINGS)):
        value = sign * x[row + way * k]
        if not value - edge > BAR * spread:
            break
        low, high, length = min(low, value), max(high, value), k + 1
    gap = low - edge
    if length < 3 or high - low > MOST_RAGGED * gap:
        return
    cdef Py_ssize_t start = row + (way < 0), stop = start + way * length
    if length < min(ahead, <Py_ssize_t>SURROUNDINGS):
        n_steady = min(ahead - length, <Py_ssize_t>SURROUNDINGS)
        steady = x + row + way * length
        if n_steady < 3 or not gap_from_steady(steady, way, n_steady, sign * low, sign):
            return
        found.push_back(Leap(stop, stop, stop, -way * sign * gap, spread, False))
    found.push_back(Leap(start, start, start, way * sign * gap, spread, False))


cdef bint is_earlier(const Leap& a, const Leap& b) noexcept nogil:
    return a.row < b.row


cdef void merge_departures(vector[Leap]* found, vector[Leap]* leaps) noexcept nogil:
    """Add them to some sorted leaps, except where one of those is within two rows."""
    cdef Py_ssize_t n_old = leaps.size(), i, k = 0, last = -3
    sort(found.begin(), found.end(), is_earlier)
    for i in range(<Py_ssize_t>found.size()):
        while k < n_old and leaps[0][k].stop + 3 <= found[0][i].row:
            k += 1
        if k < n_old and leaps[0][k].start < found[0][i].row + 3:
            continue
        if found[0][i].row < last + 3:
            continue
        leaps.push_back(found[0][i])
        last = found[0][i].row
    sort(leaps.begin(), leaps.end(), is_earlier)
