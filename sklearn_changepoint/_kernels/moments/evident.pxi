# The rule for evident jumps and spikes, which doc/defaults.rst states as a promise.
#
# Rows are the observed cells of one column. Nothing here is trained, and nothing more
# than SURROUNDINGS rows away can hide a jump, unless bursts like it recur.

cdef enum:
    SURROUNDINGS = 50  # rows on each side
    FEW_SURROUNDING = 20  # rows on both sides, in fewer of which the bar is doubled
    ANCHOR_ROWS = 30  # in the two levels of a leap that passes locally
    TRAIN = 7  # such leaps in a row, of which the middle one is an anchor

cdef double BAR = 2.0  # multiplies the range of the surroundings


cdef struct Leap:  # a gap between three rows and three later ones
    Py_ssize_t start, stop  # of the rows in transit, of which there are up to two
    Py_ssize_t row  # the first that is nearer to the new level
    double gap  # negative for a fall
    double surroundings  # the larger range of the two levels
    bint is_anchor


cdef double range_of(const double* x, Py_ssize_t a, Py_ssize_t b) noexcept nogil:
    cdef double low = x[a], high = x[a]
    cdef Py_ssize_t i
    for i in range(a + 1, b):
        low, high = min(low, x[i]), max(high, x[i])
    return high - low


cdef void add_leap(
    const double* x, Py_ssize_t start, Py_ssize_t stop, vector[Leap]* leaps
) noexcept nogil:
    """Add the leap over these rows, unless they stray or it is already there."""
    cdef double sign = 1 if x[stop] > x[start - 1] else -1
    cdef double old = max(sign * x[start - 3], sign * x[start - 2], sign * x[start - 1])
    cdef double new = min(sign * x[stop], sign * x[stop + 1], sign * x[stop + 2])
    cdef double gap = new - old
    cdef Py_ssize_t row = start, i
    for i in range(start, stop):
        if not old + gap / 5 < sign * x[i] < new - gap / 5:
            return
        row += sign * x[i] < old + gap / 2
    if leaps.size() and leaps.back().stop + 3 > start:
        # Two readings of one jump overlap, and the one that leaves least out is kept.
        if fabs(leaps.back().gap) >= gap:
            return
        leaps.pop_back()
    leaps.push_back(Leap(start, stop, row, sign * gap, 0, False))


cdef bint is_evident(
    const double* x, Leap* leap, Py_ssize_t first, Py_ssize_t last
) noexcept nogil:
    """Tell whether it passes the bar for its levels, which lie within these rows."""
    first = max(first, leap.start - SURROUNDINGS)
    last = min(last, leap.stop + SURROUNDINGS)
    leap.surroundings = max(
        range_of(x, first, leap.start), range_of(x, leap.stop, last)
    )
    cdef bint are_few = leap.start - first + last - leap.stop < FEW_SURROUNDING
    return fabs(leap.gap) > BAR * (1 + are_few) * leap.surroundings


cdef bint passes_locally(
    const double* x, Py_ssize_t n, Leap* leaps, Py_ssize_t size, Py_ssize_t k
) noexcept nogil:
    """Tell whether a leap passes between its large neighbours, however those fare.

    Its two levels must then be long enough that chance could not have made them.
    """
    cdef Py_ssize_t first = 0, last = n, i
    cdef double least = fabs(leaps[k].gap) / 4
    for i in range(k - 1, max(k - SURROUNDINGS, -1), -1):
        if fabs(leaps[i].gap) > least:
            first = leaps[i].stop
            break
    for i in range(k + 1, min(k + SURROUNDINGS, size)):
        if fabs(leaps[i].gap) > least:
            last = leaps[i].start
            break
    return last - first >= ANCHOR_ROWS and is_evident(x, leaps + k, first, last)


cdef void keep_evident(
    const double* x, Py_ssize_t n, vector[Leap]* leaps
) noexcept nogil:
    """Drop the leaps that fail, until each passes between its remaining neighbours.

    Dropping one lengthens its neighbours' levels, so those are tested again. Anchors
    stay, so that one flaw cannot undo a whole train of steps.
    """
    cdef Py_ssize_t size = leaps.size(), n_kept = 0, k = 0, n_passed = 0, first, last, i
    cdef Leap* all_leaps = leaps.data()
    for i in range(size):
        n_passed = n_passed + 1 if passes_locally(x, n, all_leaps, size, i) else 0
        if n_passed >= TRAIN:
            all_leaps[i - TRAIN // 2].is_anchor = True
    # Those before ``n_kept`` have passed, and those from ``k`` on are yet to be tested.
    while k < size:
        first = all_leaps[n_kept - 1].stop if n_kept else 0
        last = all_leaps[k + 1].start if k + 1 < size else n
        if all_leaps[k].is_anchor or is_evident(x, all_leaps + k, first, last):
            all_leaps[n_kept] = all_leaps[k]
            n_kept, k = n_kept + 1, k + 1
        elif n_kept:
            n_kept -= 1
            all_leaps[k] = all_leaps[n_kept]
        else:
            k += 1
    leaps.resize(n_kept)


cdef bint is_evident_spike(
    const double* x, Py_ssize_t n, Py_ssize_t start, Py_ssize_t stop
) noexcept nogil:
    """Tell whether these rows of a level pass the bar for the rows around them."""
    cdef Py_ssize_t first = max(start - SURROUNDINGS, 0), i
    cdef Py_ssize_t last = min(stop + SURROUNDINGS, n)
    cdef double low = INFINITY, high = -INFINITY, gap = INFINITY
    cdef double reach = fabs(x[start] - x[start - 1 if start else min(stop, n - 1)])
    for i in range(first, last):
        if not start <= i < stop:
            low, high = min(low, x[i]), max(high, x[i])
            if BAR * (high - low) >= reach:  # which only saves time
                return False
    for i in range(start, stop):
        gap = min(gap, max(x[i] - high, low - x[i]))
    cdef Py_ssize_t n_around = last - first - (stop - start)
    cdef bint are_few = n_around < FEW_SURROUNDING
    return n_around > 3 and gap > BAR * (1 + are_few) * (high - low)
