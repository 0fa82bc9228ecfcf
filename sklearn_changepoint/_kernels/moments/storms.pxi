# Storms: events that lie far beyond the calm rows beside them, but have no level.
#
# Skewed values grow a hundredfold in an incident, and yet some stay as low as ever. A
# rush of visits fades, and a peak rises and falls smoothly. The rule for evident jumps
# passes over all these, and the criterion may take them for outliers or slow noise.

cdef enum:
    FEWEST_FAR = 6  # rows, and one more for every two among them that are not far
    STORM_MARGIN = 5  # rows, within which an end cannot be placed
    STORM_REACH = 2000  # rows on each side, in which others like it are counted

cdef double STORM_HEIGHT = 8.0  # multiplies the extent of the calm rows


cdef struct Storm:  # its rows count from the calm, in whichever direction that is
    Py_ssize_t length, room  # its own rows, and all that have a height
    double[FAR] heights  # above the line of the calm rows, even if it is a fall
    double extent  # of the calm rows about that line, from the first decile to the last
    double limit  # beyond which a height is far


cdef void measure_calm(
    const double* x, Py_ssize_t way, Py_ssize_t n_calm, double sign, Storm* storm
) noexcept nogil:
    """Fit a robust line to some rows before one, and extend it over the storm."""
    cdef double[SURROUNDINGS] values
    cdef Py_ssize_t half = n_calm // 2, k
    for k in range(half):
        values[k] = sign * (x[-way * (k + 1)] - x[-way * (k + 1 + half)])
    cdef double slope = upper_median(values, half) / half
    for k in range(n_calm):
        values[k] = sign * x[-way * (k + 1)] + slope * (k + 1)
    sort(&values[0], &values[0] + n_calm)
    cdef double low = values[n_calm // 10], high = values[n_calm - 1 - n_calm // 10]
    cdef double least_step = INFINITY
    for k in range(storm.room):
        storm.heights[k] = sign * x[way * k] - values[half] - slope * k
        least_step = min(least_step, fabs(x[way * k] - x[way * (k - 1)]) or INFINITY)
    # Rounded values may be constant for long, and then flicker by a step or two. Slow
    # waves may be straight for as long, and then turn.
    storm.extent = max(high - low, least_step / 4, fabs(slope) * n_calm / 4)
    storm.limit = high - values[half] + BAR * storm.extent


cdef Py_ssize_t storm_length(const Storm* storm) noexcept nogil:
    """Count the rows up to the largest lead of the far ones; 0 if that is too small."""
    cdef Py_ssize_t length = 0, k
    cdef double lead = 0, largest = 0
    for k in range(storm.room):
        if storm.heights[k] < -storm.limit and k < SURROUNDINGS:
            return 0  # Noise that grows on both sides leaves the level as it was.
        lead += 1 if storm.heights[k] > storm.limit else -0.5
        if lead > largest:
            largest, length = lead, k + 1
        if lead < max(largest - <int>FEWEST_FAR, 0):
            break
    return length if largest >= <int>FEWEST_FAR else 0


cdef double far_median(const Storm* storm) noexcept nogil:
    cdef double[FAR] far
    cdef Py_ssize_t n_far = 0, k
    for k in range(storm.length):
        if storm.heights[k] > storm.limit:
            far[n_far] = storm.heights[k]
            n_far += 1
    return upper_median(far, n_far)


cdef bint is_ragged(const Storm* storm) noexcept nogil:
    """Tell whether a fifth of its rows are under half of an earlier and a later one."""
    cdef double[FAR] earlier
    cdef Py_ssize_t n_low = 0, k
    cdef double peak = 0
    for k in range(storm.length):
        peak = earlier[k] = max(peak, storm.heights[k])
    peak = 0
    for k in range(storm.length - 1, -1, -1):
        peak = max(peak, storm.heights[k])
        n_low += 2 * storm.heights[k] < min(peak, earlier[k])
    return 5 * n_low >= storm.length


cdef bint is_common(
    const Scan* s, Py_ssize_t row, Py_ssize_t lag, double height
) noexcept nogil:
    """Tell whether many bursts near a row move half as far within a lag."""
    cdef Py_ssize_t first = max(row - STORM_REACH, lag), last = -LONGEST_BURST, i
    cdef Py_ssize_t stop = min(row + STORM_REACH, s.n), n_bursts = 0
    cdef Py_ssize_t many = min(4 + (stop - first) // 100, <Py_ssize_t>MANY_BURSTS)
    for i in range(first, stop):
        if 2 * fabs(s.x[i] - s.x[i - lag]) > height:
            n_bursts, last = n_bursts + (i - last > LONGEST_BURST), i
            if n_bursts == many:
                return True
    return False


cdef double narrow_to_peak(
    const Storm* storm, Py_ssize_t* first, Py_ssize_t* stop
) noexcept nogil:
    """Return half the peak of a smooth storm, and find the rows above that.

    Least squares would cut it there too. Return 0 for a slope or a slow step, which the
    search places better.
    """
    cdef const double* heights = &storm.heights[0]
    cdef double peak = 0
    cdef Py_ssize_t k
    for k in range(2, storm.length):  # A spike or two make no peak.
        peak = max(peak, min(heights[k - 2], heights[k - 1], heights[k]))
    first[0], stop[0] = 0, storm.length
    while 2 * heights[first[0]] < peak:
        first[0] += 1
    while 2 * heights[stop[0] - 1] < peak:
        stop[0] -= 1
    k = min(storm.length + 2 * STORM_MARGIN, storm.room)
    if k - stop[0] >= STORM_MARGIN and 8 * fabs(heights[k - 1]) < peak:
        return peak / 2
    # It stays, so only its start can be certain, and only if that takes one row.
    stop[0] = storm.room
    return 0 if first[0] else peak / 2


cdef void add_end(
    Py_ssize_t row, Py_ssize_t slope, Py_ssize_t width, double size, vector[Jump]* jumps
) noexcept nogil:
    """A change anywhere on its ``slope`` stands for it, but the other end does not."""
    cdef Py_ssize_t margin = min(max(slope, <Py_ssize_t>STORM_MARGIN), width - 1)
    jumps.push_back(Jump(row - margin, row + margin, row, size, 0, 0))


cdef Py_ssize_t add_storm(
    const Scan* s, Py_ssize_t row, Py_ssize_t way, vector[Jump]* jumps
) noexcept nogil:
    """Test a storm that begins at a row and goes one way; return the rows to skip.

    The other end of a long one is left to the search in the other direction.
    """
    cdef Py_ssize_t behind = row if way > 0 else s.n - 1 - row
    cdef Py_ssize_t n_calm = min(behind, <Py_ssize_t>SURROUNDINGS)
    cdef double sign = 1 if s.x[row] > s.smooth[row - 3 * way] else -1
    cdef Storm storm
    storm.room = min(s.n - behind, <Py_ssize_t>FAR)
    measure_calm(s.x + row, way, n_calm, sign, &storm)
    storm.length = storm_length(&storm)
    if not storm.length:
        return 1
    cdef Py_ssize_t first = 0, stop = storm.length
    cdef double height, size
    if is_ragged(&storm):
        height = far_median(&storm)
    else:
        height = narrow_to_peak(&storm, &first, &stop)
    if not height > STORM_HEIGHT * storm.extent:
        return 1
    if not (is_common(s, row, 1, height) or is_common(s, row, LONGEST_BURST, height)):
        # The deciles of Gaussian noise are about 2.5 standard deviations apart.
        size = height / max(storm.extent / 2.5, height / 90)
        row += way < 0
        add_end(row + way * first, first, stop - first, size, jumps)
        if stop + 2 * STORM_MARGIN < storm.room:
            add_end(row + way * stop, storm.length - stop, stop - first, size, jumps)
    return storm.length


cdef bint are_quiet(const Scan* s, Py_ssize_t first, double bar) noexcept nogil:
    """Tell whether none of eight moves over five rows passes a bar, to save time."""
    if not 0 <= first <= s.n - 5 - LANES:
        return False
    return not bits_less(bar, vabs(load(s.smooth + first + 5) - load(s.smooth + first)))


cdef void add_storms(
    const Scan* s, Py_ssize_t way, const char* is_near_leap, vector[Jump]* jumps
) noexcept nogil:
    """In one direction, try each row at which the running median leaves the calm."""
    cdef Py_ssize_t k = FEW_SURROUNDING, row
    cdef double bar, move
    while k + FEWEST_FAR <= s.n:
        row = k if way > 0 else s.n - 1 - k
        bar = SPIKE * noise_at(s, max(row - way * SURROUNDINGS, 0))
        move = fabs(s.smooth[row + 2 * way] - s.smooth[row - 3 * way])
        if are_quiet(s, row - 3 if way > 0 else row - 1 - LANES, bar):
            k += LANES
        elif move > bar and not is_near_leap[row]:
            k += add_storm(s, row, way, jumps)
        else:
            k += 1
