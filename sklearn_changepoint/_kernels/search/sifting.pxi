# Repeat the screen of screen.pxi on what it leaves, which widens its window.

cdef enum:
    STRETCH = 16384  # points taken at once, so that every round finds them in the cache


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
    if not 0 <= first <= stop <= len(totals):
        raise ValueError("The rows to screen lie outside the data.")
    cdef Sift sift = <Sift><size_t>engine.SIFT_ADDRESS
    cdef Py_ssize_t room = min(stop - first, STRETCH) + 1, count = 0, size, left, k
    out = np.empty(stop - first + 1, dtype=np.intc)
    cdef int[::1] found = out, kept = np.empty(room, dtype=np.intc)
    cdef double[:, ::1] points = np.empty((2, room))
    cdef double* sums = &points[0, 0]
    cdef double* masses = &points[1, 0]
    cdef int* rows
    with nogil:
        while first < stop:
            size, rows = min(stop - first, STRETCH), &found[count]
            if weights is None:
                left = sift(&totals[first], NULL, size, gain, rows)
            else:
                left = sift(&totals[first], &weights[first], size, gain, rows)
            for k in range(left):
                rows[k] += first
                sums[k] = totals[rows[k]]
                masses[k] = rows[k] if weights is None else weights[rows[k]]
            first += size
            while 10 * left < 7 * size:  # a round costs a fifth of a search
                size, left = left, sift(sums, masses, left, gain, &kept[0])
                for k in range(left):
                    rows[k], sums[k] = rows[kept[k]], sums[kept[k]]
                    masses[k] = masses[kept[k]]
            count += left
    return out[:count]
