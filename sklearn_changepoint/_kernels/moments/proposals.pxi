# Jumps that stand out from their surroundings, described for the local classifier.
#
# Rows are the observed cells of one column. No statistic has a unit, or depends on the
# sign of the values or the direction of time. A change to one needs new weights.

cdef enum:
    NEAR = 32  # rows that describe a level
    FAR = 128  # rows that describe what else happens on one side
    N_SAMPLED = 1024  # rows that describe the whole column

cdef double FAINTEST = 3e-3  # of a jump; no statistic tells smaller shares apart
cdef double FEW_JUMPS = 8.5, COMMON_JUMPS = 0.01  # in all, and per row
# Shares of the rows that have a move, or a spike, of half a jump's size.
cdef double RARE_MOVES = 0.02, RARE_SPIKES = 0.05


cdef struct Side:  # in multiples of the jump, and mostly as logarithms
    double length, is_last, returns  # of the level, and how that ends
    double noise, spread, extent  # of its differences, its values and its medians
    double first_rows, next_rows, later_rows, far_rows  # mean distances from it
    double room, share_back, n_crossings, share_of_spikes
    double largest_step, largest_move, short_moves, long_moves


cdef struct Proposal:
    Side shorter, longer
    double in_one_row, in_three_rows, clearance
    double is_common  # 1 if such jumps abound, or spikes could make it by chance
    double is_clear  # 1 if it would be evident but for a few spikes
    double n_rows, share_of_spikes, share_of_moves, share_of_slow_moves
    double share_of_steps, share_of_large_steps, share_of_slow_steps
    # How many others in the column are about as large; see ``count_alike``.
    double n_jumps, n_brief_jumps, n_spikes, n_pairs


cdef struct Jump:
    Py_ssize_t first, last  # the rows between which it may lie
    Py_ssize_t row
    double size  # over the local noise
    double height  # in the units of the values
    Py_ssize_t other_end  # of its shorter level, if that soon returns; or 0


cdef inline double move_at(
    const double* means, Py_ssize_t width, Py_ssize_t row
) noexcept nogil:
    """The mean of 3 or 12 rows from this one on, less that of as many before it."""
    if width == 3:
        return means[row] - means[row - 3]
    return 0.25 * (
        (means[row] + means[row + 3] + means[row + 6] + means[row + 9])
        - (means[row - 12] + means[row - 9] + means[row - 6] + means[row - 3])
    )


cdef inline vec moves_from(
    const double* means, Py_ssize_t width, Py_ssize_t row
) noexcept nogil:
    """The same for eight rows."""
    cdef const double* m = means + row
    if width == 3:
        return load(m) - load(m - 3)
    return 0.25 * (
        (load(m) + load(m + 3) + load(m + 6) + load(m + 9))
        - (load(m - 12) + load(m - 9) + load(m - 6) + load(m - 3))
    )


cdef bint stands_out(
    const double* means, Py_ssize_t width, Py_ssize_t n, Py_ssize_t row, double ratio
) noexcept nogil:
    """Tell whether a move is the largest nearby, and many times the typical one."""
    cdef double move = move_at(means, width, row), sign = 1 if move > 0 else -1
    cdef Py_ssize_t k, at, n_seen = 0, n_large = 0, step = (width + 1) // 2
    for k in range(1, width):
        if row - k >= width and sign * move_at(means, width, row - k) >= sign * move:
            return False
        if row + k <= n - width and sign * move_at(means, width, row + k) > sign * move:
            return False
    for k in range(-13, 14):
        at = row + k * step
        if labs(k) > 1 and width <= at <= n - width:
            n_seen += 1
            n_large += ratio * fabs(move_at(means, width, at)) > fabs(move)
    return 2 * n_large <= n_seen


cdef Py_ssize_t best_row(
    const Scan* s, Py_ssize_t row, Py_ssize_t width, double middle, double jump
) noexcept nogil:
    """Place a jump by least squares, counting no value as beyond its two levels."""
    cdef Py_ssize_t first = max(row - width, 3), best = first, i
    cdef double total = 0, least = 0
    for i in range(first, min(row + width, s.n - 3)):
        total += min(max((s.x[i] - middle) / jump, -1), 1)
        if total < least:
            best, least = i + 1, total
    return best


cdef Py_ssize_t row_for_unequal_noise(
    const Scan* s, Py_ssize_t row, double middle, double jump
) noexcept nogil:
    """Place a jump again if one level is far quieter, and so holds only near values."""
    cdef double[2][9] steps
    cdef double before, after, shift
    cdef Py_ssize_t k
    if not 12 <= row <= s.n - 12:
        return row
    for k in range(9):
        steps[0][k] = fabs(s.x[row - 3 - k] - s.x[row - 4 - k])
        steps[1][k] = fabs(s.x[row + 2 + k] - s.x[row + 3 + k])
    before, after = upper_median(steps[0], 9), upper_median(steps[1], 9)
    if not max(before, after) > max(4 * min(before, after), fabs(jump) / 12):
        return row
    shift = 0.3 * jump if before > after else -0.3 * jump
    return best_row(s, row, 3, middle + shift, 0.2 * jump)


cdef Py_ssize_t level_length(
    const Scan* s, Py_ssize_t first, Py_ssize_t way, double middle, double jump
) noexcept nogil:
    """Count the rows from one on, until they return or make a far larger jump."""
    cdef Py_ssize_t room = min(s.n - first if way > 0 else first + 1, FAR), k
    for k in range(3, room):
        if not 0 < (s.smooth[first + way * k] - middle) / jump < 2.5:
            return k
    return room


cdef double level_from(
    const Scan* s, Py_ssize_t first, Py_ssize_t way, Py_ssize_t length
) noexcept nogil:
    cdef Py_ssize_t size = min(length, 16), k
    cdef double total = 0
    for k in range(size):
        total += s.smooth[first + way * k] - s.smooth[first]
    return s.smooth[first] + total / size


cdef inline double faint_log(double share) noexcept nogil:
    return log(min(share, 10) + FAINTEST)


cdef double clipped_mean(const double* u, Py_ssize_t a, Py_ssize_t b) noexcept nogil:
    cdef double total = 0
    cdef Py_ssize_t k
    for k in range(a, b):
        total += min(max(u[k], -1.5), 1.5)
    return total / max(b - a, 1)


cdef void describe_side(
    const Scan* s,
    Py_ssize_t first,
    Py_ssize_t way,
    Py_ssize_t length,
    double level,
    double jump,
    Side* out,
) noexcept nogil:
    """``jump`` leads from the other level to this one, which starts at ``first``."""
    cdef Py_ssize_t room = min(s.n - first if way > 0 else first + 1, FAR), k
    cdef Py_ssize_t near = min(length, NEAR), n_moves = 0
    cdef Py_ssize_t n_back = 0, n_crossings = 0, n_spikes = 0
    cdef double[FAR] u, m
    cdef double[NEAR] work
    cdef double factor = 1 / jump, total = 0, largest = 0, step = 0
    for k in range(room):
        u[k] = (s.x[first + way * k] - level) * factor
        m[k] = (s.smooth[first + way * k] - level) * factor
    for k in range(1, room):
        n_back += m[k] < -0.5
        n_crossings += (m[k] < -0.5) != (m[k - 1] < -0.5)
        n_spikes += fabs(u[k] - m[k]) > 0.5
        step = max(step, fabs(u[k] - u[k - 1]))
    for k in range(3, room):
        largest = max(largest, fabs(m[k] - m[k - 3]))
    out.length, out.room = log(<double>length), log(<double>room)
    out.is_last = length == room and room < FAR
    out.returns = length < room and m[length] < 0
    out.share_back, out.n_crossings = <double>n_back / room, log1p(<double>n_crossings)
    out.share_of_spikes = sqrt(<double>n_spikes / room)
    out.largest_step, out.largest_move = faint_log(step), faint_log(largest)
    for k in range(near - 1):
        work[k] = fabs(u[k + 1] - u[k])
    out.noise = faint_log(upper_median(work, near - 1))
    for k in range(near):
        total += min(fabs(u[k]), 1)
    out.spread, out.extent = faint_log(total / near), faint_log(range_of(m, 0, near))
    out.first_rows = clipped_mean(u, 0, 3)
    out.next_rows = clipped_mean(u, 3, min(8, room))
    out.later_rows = clipped_mean(m, 16, min(48, room))
    out.far_rows = clipped_mean(m, 48, room)
    # Means of clipped moves are as robust as medians would be, and quicker.
    total = 0
    for k in range(4, min(room, 64)):
        total, n_moves = total + min(fabs(m[k] - m[k - 4]), 0.5), n_moves + 1
    out.short_moves = faint_log(total / n_moves) if n_moves else 0
    total, n_moves = 0, 0
    for k in range(16, room):
        total, n_moves = total + min(fabs(m[k] - m[k - 16]), 1), n_moves + 1
    out.long_moves = faint_log(total / n_moves) if n_moves else 0


cdef bint is_level(
    const Scan* s, Py_ssize_t first, Py_ssize_t way, Py_ssize_t length, double size
) noexcept nogil:
    """Tell whether many rows stay far closer together than a jump, but for spikes.

    The first two may be in transit.
    """
    cdef Py_ssize_t near = min(length, NEAR), n_spikes = 0, i
    cdef Py_ssize_t start = first + 2 if way > 0 else first - near + 3
    if length < NEAR // 2:
        return False
    for i in range(start, start + near - 4):
        n_spikes += fabs(s.x[i] - s.smooth[i]) > size / 3
    cdef double extent = range_of(s.smooth, start, start + near - 4)
    return 9 * n_spikes < near and 4 * extent < size


cdef double share_beyond(
    const double* a, const double* b, Py_ssize_t n, double bound
) noexcept nogil:
    """The log share of a sample of rows in which two arrays differ by more."""
    cdef Py_ssize_t n_tiles = min(n, N_SAMPLED) // LANES, k, i
    cdef double step = <double>(n - LANES) / max(n_tiles - 1, 1)
    cdef vec count = 0.0
    for k in range(n_tiles):
        i = <Py_ssize_t>(k * step + 0.5)
        count = count + if_less(bound, vabs(load(a + i) - load(b + i)), 1.0, 0.0)
    return log((lane_sum(count) + 0.5) / (n_tiles * LANES + 1))


cdef double describe_proposal(
    const Scan* s, Jump* place, double middle, double move, Proposal* out
) noexcept nogil:
    """Return the size of the jump, or 0 if a closer look finds none."""
    cdef Py_ssize_t n = s.n, row = place.row
    cdef Py_ssize_t n_before = level_length(s, row - 1, -1, middle, -move)
    cdef Py_ssize_t n_after = level_length(s, row, 1, middle, move)
    cdef double before = level_from(s, row - 1, -1, n_before)
    cdef double after = level_from(s, row, 1, n_after)
    cdef double jump = after - before, size = fabs(jump)
    cdef const double* x = s.x
    cdef const double* m = s.smooth
    if not jump / move > 0.25:
        return 0
    describe_side(s, row - 1, -1, n_before, before, -jump, &out.shorter)
    describe_side(s, row, 1, n_after, after, jump, &out.longer)
    if n_before > n_after or (
        n_before == n_after and out.shorter.spread < out.longer.spread
    ):
        out.shorter, out.longer = out.longer, out.shorter
    if out.shorter.returns:
        place.other_end = row + n_after if n_after < n_before else row - n_before
    middle = before + jump / 2
    out.in_one_row = min(max((x[row] - x[row - 1]) / jump, -1), 3)
    out.in_three_rows = min(max((m[row + 1] - m[row - 2]) / jump, -1), 3)
    out.clearance = min(max(min(
        (x[row] - middle) / jump, (middle - x[row - 1]) / jump
    ), -1), 1)
    out.n_rows = log(<double>n)
    out.share_of_spikes = share_beyond(x, m, n, size / 2)
    out.share_of_moves = share_beyond(m, m + 3, n - 3, size / 2)
    out.share_of_steps = share_beyond(x, x + 1, n - 1, size / 6)
    out.share_of_large_steps = share_beyond(x, x + 1, n - 1, size / 3)
    out.share_of_slow_moves = share_beyond(m, m + 12, max(n - 12, 0), size / 2)
    out.share_of_slow_steps = share_beyond(m, m + 12, max(n - 12, 0), size / 6)
    out.is_clear = (
        n_before + n_after >= 2 * NEAR
        and out.share_of_moves < log(RARE_MOVES + 6.0 / n)  # its own are among those
        and out.share_of_spikes < log(RARE_SPIKES)
        and is_level(s, row - 1, -1, n_before, size)
        and is_level(s, row, 1, n_after, size)
    )
    return size


cdef void propose(
    const Scan* s,
    Py_ssize_t width,
    char* is_taken,
    vector[Jump]* jumps,
    vector[Proposal]* proposals,
) noexcept nogil:
    """Describe each move between means of 3 or 12 rows that stands out.

    The bars only save time: Gaussian noise passes them once in thousands of rows.
    """
    cdef const double* means = s.means
    # In a longer series chance reaches further, and a jump must be larger to be sure.
    cdef double caution = sqrt(max(log(<double>s.n) / log(2000.0), 1))
    cdef double bar = caution * (3 if width == 3 else 2)
    cdef double ratio = caution * (5 if width == 3 else 4)
    cdef Py_ssize_t first = width, at, row
    cdef double move, middle, noise
    cdef Jump jump
    cdef int passes
    cdef Proposal found
    while first <= s.n - width:
        noise = noise_at(s, first + LANES // 2)
        passes = bits_less(bar * noise, vabs(moves_from(means, width, first)))
        for at in range(first, min(first + LANES, s.n - width + 1) if passes else 0):
            if not (passes >> (at - first)) & 1 or is_taken[at]:
                continue
            if not stands_out(means, width, s.n, at, ratio):
                continue
            move = move_at(means, width, at)
            middle = means[at]
            if width == 12:
                middle = 0.25 * (middle + means[at + 3] + means[at + 6] + means[at + 9])
            middle -= move / 2
            row = best_row(s, at, (width + 1) // 2, middle, move)
            row = row_for_unequal_noise(s, row, middle, move)
            if is_taken[row]:
                continue
            jump = Jump(row - 2, row + 2, row, 0, 0, 0)
            jump.height = describe_proposal(s, &jump, middle, move, &found)
            if jump.height:
                is_taken[row] = True
                jump.size = jump.height / max(noise, jump.height / 100)
                jumps.push_back(jump)
                proposals.push_back(found)
        first += LANES


cdef double log_count(vector[double]* sizes, double low, double high) noexcept nogil:
    """The logarithm of one more than the number of sorted sizes in a range."""
    return log1p(<double>(
        lower_bound(sizes.begin(), sizes.end(), high)
        - lower_bound(sizes.begin(), sizes.end(), low)
    ))


cdef void count_alike(
    const Scan* s,
    const vector[Py_ssize_t]* spikes,
    const vector[Jump]* jumps,
    Proposal* proposals,
) noexcept nogil:
    """Tell each proposal of a column how rare it is, which no sample of rows could."""
    cdef vector[double] heights, brief, lone, pairs
    cdef Py_ssize_t k, row
    cdef double height, n_needed, n_spikes
    for k in range(<Py_ssize_t>jumps.size()):
        heights.push_back(jumps[0][k].height)
        if proposals[k].shorter.returns and proposals[k].shorter.length < log(12.5):
            brief.push_back(jumps[0][k].height)
    for k in range(<Py_ssize_t>spikes.size()):
        row = spikes[0][k]
        lone.push_back(fabs(s.x[row] - s.smooth[row]))
        if k and spikes[0][k - 1] == row - 1:
            pairs.push_back(min(lone[k], lone[k - 1]))
    sort(heights.begin(), heights.end())
    sort(brief.begin(), brief.end())
    sort(lone.begin(), lone.end())
    sort(pairs.begin(), pairs.end())
    for k in range(<Py_ssize_t>jumps.size()):
        height = jumps[0][k].height
        proposals[k].n_jumps = log_count(&heights, 0.55 * height, INFINITY)
        proposals[k].n_brief_jumps = log_count(&brief, 0.55 * height, 1.9 * height)
        proposals[k].n_spikes = log_count(&lone, 0.55 * height, INFINITY)
        proposals[k].n_pairs = log_count(&pairs, 0.45 * height, INFINITY)
        # A running median makes a level of rows of which three in five are spikes.
        n_needed = max(0.6 * exp(proposals[k].shorter.length), 3)
        n_spikes = exp(proposals[k].n_spikes) - 1
        proposals[k].is_common = (
            exp(proposals[k].n_jumps) > FEW_JUMPS + COMMON_JUMPS * s.n
            or n_spikes > 2 and s.n * pow(n_spikes / s.n, n_needed) > BURST_CHANCE
        )
