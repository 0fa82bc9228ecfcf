# The exception to the rule for evident jumps: bursts that recur are the noise.

cdef enum:
    LONGEST_BURST = 12  # rows; a longer level is never taken for noise
    MANY_BURSTS = 10

cdef double BURST_CHANCE = 0.02  # that spikes would line up to a burst in a series
cdef double BURSTS_PER_ROW = 1e-3  # the least rate at which bursts count as noise


cdef bint is_calm(
    const double* x, Py_ssize_t n, Py_ssize_t start, Py_ssize_t stop, double height
) noexcept nogil:
    """Tell whether most of ten steps on each side of a burst are far smaller."""
    cdef Py_ssize_t n_before = 0, n_after = 0, i
    for i in range(max(start - 10, 1), start):
        n_before += 5 * fabs(x[i] - x[i - 1]) > height
    for i in range(stop + 1, min(stop + 11, n)):
        n_after += 5 * fabs(x[i] - x[i - 1]) > height
    return max(n_before, n_after) <= 4


cdef class Bursts:
    """The heights of a column's brief excursions, sorted for each length and side."""

    cdef vector[vector[double]] heights  # for falls and then rises, of each length
    cdef Py_ssize_t n_rows

    cdef void measure(self, const double* x, Py_ssize_t n, double least) noexcept nogil:
        """A burst's height is how far all its rows lie beyond those on both sides.

        It must stand out from the noise around it, so that a loud stretch has none.
        """
        cdef Py_ssize_t start, length, side
        cdef double sign, lowest, height
        self.n_rows = n
        self.heights.clear()
        self.heights.resize(2 * LONGEST_BURST + 2)
        for start in range(1, n - 1):
            if fabs(x[start] - x[start - 1]) < least:
                continue
            side = x[start] > x[start - 1]
            sign, lowest = 2.0 * side - 1, INFINITY
            for length in range(1, min(<Py_ssize_t>LONGEST_BURST, n - 1 - start) + 1):
                lowest = min(lowest, sign * x[start + length - 1])
                height = lowest - max(sign * x[start - 1], sign * x[start + length])
                if height >= least and is_calm(x, n, start, start + length, height):
                    self.heights[2 * length + side].push_back(height)
        for length in range(2 * LONGEST_BURST + 2):
            sort(self.heights[length].begin(), self.heights[length].end())

    cdef Py_ssize_t count(
        self, double height, Py_ssize_t shortest, Py_ssize_t longest
    ) noexcept nogil:
        """Count those of some lengths that go as far as this, on the same side."""
        cdef Py_ssize_t total = 0, length
        cdef vector[double]* some
        for length in range(shortest, min(longest, <Py_ssize_t>LONGEST_BURST) + 1):
            some = &self.heights[2 * length + (height > 0)]
            total += some.end() - lower_bound(some.begin(), some.end(), fabs(height))
        return total

    cdef bint recur(self, double height, Py_ssize_t length) noexcept nogil:
        """Tell whether a burst like this is part of the column's noise."""
        cdef double n = self.n_rows
        cdef Py_ssize_t n_alike = self.count(height / 2, (length + 1) // 2, 2 * length)
        cdef Py_ssize_t n_spikes = self.count(height / 2, 1, 1)
        if n_alike >= max(<double><int>MANY_BURSTS, BURSTS_PER_ROW * n):
            return True
        return n_spikes > 2 and n * pow(n_spikes / n, length) > BURST_CHANCE


cdef void drop_recurring(
    const double* x, Py_ssize_t n, Bursts bursts, vector[Leap]* leaps
) noexcept nogil:
    """Drop the leaps into and out of each burst that recurs."""
    cdef Py_ssize_t size = leaps.size(), n_kept = 0, k, length
    cdef double least = INFINITY, height
    cdef bint is_measured = False
    cdef Leap* all_leaps = leaps.data()
    cdef vector[char] is_noise
    is_noise.resize(size + 2)  # shifted by one, with room for the ends of the column
    for k in range(size):
        least = min(least, fabs(all_leaps[k].gap) / 2)
    for k in range(size + (size > 0)):  # the level before leap k
        length = all_leaps[k].row if k < size else n
        length -= all_leaps[k - 1].row if k else 0
        height = all_leaps[k - 1].gap if k else -all_leaps[0].gap
        if length > LONGEST_BURST:
            continue
        if 0 < k < size and not -2 < all_leaps[k].gap / height < -0.5:
            continue  # it does not return to the old level
        if not is_measured:
            bursts.measure(x, n, least)
            is_measured = True
        if bursts.recur(height, length):
            is_noise[k] = is_noise[k + 1] = True
    for k in range(size):
        if not is_noise[k + 1]:
            all_leaps[n_kept] = all_leaps[k]
            n_kept += 1
    leaps.resize(n_kept)
