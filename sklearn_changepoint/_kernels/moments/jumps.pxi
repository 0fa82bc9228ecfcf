# One pass over each column for what is local: jumps, storms, spikes and their rate.

cdef enum:
    FEWEST_PROPOSED = 12  # rows
    FEWEST_BURSTS = 20  # of spikes, for their rate to be judged

# Twice the log-likelihood ratio, and the ratio of rates, of a change in their rate.
cdef double RATE_GAIN = 60.0, RATE_RATIO = 8.0


cdef void count_in_grid_steps(double* x, Py_ssize_t n) noexcept nogil:
    """Turn values that lie on a grid into whole numbers.

    Such values meet many bars exactly, and their units would else decide by rounding.
    """
    cdef double step = INFINITY, origin = x[0], count
    cdef Py_ssize_t i
    for i in range(1, min(n, N_SAMPLED)):
        if x[i] != x[i - 1]:
            step = min(step, fabs(x[i] - x[i - 1]))
    for i in range(n):
        count = (x[i] - origin) / step
        if not (step < INFINITY and fabs(count) < 1e9):
            return
        if fabs(count - rint(count)) > 1e-6:
            return
    for i in range(n):
        x[i] = rint((x[i] - origin) / step)


cdef bint is_noise_free(const double* x, Py_ssize_t n) noexcept nogil:
    """Tell whether every value equals one of its neighbours."""
    cdef Py_ssize_t i
    for i in range(n):
        if not (i and x[i] == x[i - 1] or i + 1 < n and x[i] == x[i + 1]):
            return False
    return True


cdef void find_leaps(
    const double* x, Py_ssize_t n, vector[Leap]* leaps, vector[Leap]* departures
) noexcept nogil:
    """List the leaps and test the departures that pass the bar for three rows alone."""
    cdef Py_ssize_t first = 3, k, i, row
    cdef vec old_low, old_high, old_bar, low, high, gap, a, b, c
    cdef int[3] passes
    cdef int forward, backward
    while first + 3 <= n:
        a, b, c = load(x + first - 3), load(x + first - 2), load(x + first - 1)
        old_low, old_high = vmin(vmin(a, b), c), vmax(vmax(a, b), c)
        old_bar = BAR * (old_high - old_low)
        for k in range(2, -1, -1):  # rows in transit
            row = first + k
            a, b, c = load(x + row), load(x + row + 1), load(x + row + 2)
            low, high = vmin(vmin(a, b), c), vmax(vmax(a, b), c)
            gap = vmax(low - old_high, old_low - high)
            forward = bits_less(old_bar, gap)
            backward = bits_less(BAR * (high - low), gap) if forward or not k else 0
            passes[k] = forward & backward
        for i in range(LANES if forward | backward | passes[1] | passes[2] else 0):
            row = first + i
            for k in range(3):
                if (passes[k] >> i) & 1 and row + k + 3 <= n:
                    add_leap(x, row, row + k, leaps)
            if (forward >> i) & 1 and row + 3 <= n:
                add_departure(x, n, row, 1, departures)
            if (backward >> i) & 1 and row + 3 <= n:
                add_departure(x, n, row - 1, -1, departures)
        first += LANES


cdef void find_evident(
    const double* x, Py_ssize_t n, Bursts bursts, vector[Leap]* leaps
) noexcept nogil:
    """List the evident jumps of a column that has sixteen spare cells."""
    cdef Py_ssize_t i
    cdef vector[Leap] departures
    leaps.clear()
    if is_noise_free(x, n):
        for i in range(1, n):
            if x[i] != x[i - 1]:
                leaps.push_back(Leap(i, i, i, x[i] - x[i - 1], 0, False))
        return
    find_leaps(x, n, leaps, &departures)
    keep_evident(x, n, leaps)
    merge_departures(&departures, leaps)
    drop_recurring(x, n, bursts, leaps)


cdef void list_spikes(const Scan* s, vector[Py_ssize_t]* rows) noexcept nogil:
    cdef Py_ssize_t first = 0, i
    cdef int passes
    rows.clear()
    while first < s.n:
        passes = bits_less(
            SPIKE * noise_at(s, first + LANES // 2),
            vabs(load(s.x + first) - load(s.smooth + first)),
        )
        for i in range(first, min(first + LANES, s.n) if passes else 0):
            if (passes >> (i - first)) & 1:
                rows.push_back(i)
        first += LANES


cdef inline double poisson_gain(double count, double n_rows) noexcept nogil:
    return 2 * count * log(count / n_rows) if count else 0


cdef void split_by_rate(
    const Py_ssize_t* rows,
    Py_ssize_t count,
    Py_ssize_t start,
    Py_ssize_t stop,
    vector[Jump]* jumps,
) noexcept nogil:
    """Cut some rows where the rate of these events changes most, and so on."""
    cdef double best = RATE_GAIN + poisson_gain(count, stop - start), gain, low, high
    cdef Py_ssize_t row = 0, n_before = 0, k, side, at
    if count < FEWEST_BURSTS:
        return
    for k in range(count):
        for side in range(2):  # the cut lies just before an event, or just after it
            at = rows[k] + side
            if not start + SURROUNDINGS <= at <= stop - SURROUNDINGS:
                continue
            gain = poisson_gain(k + side, at - start)
            gain += poisson_gain(count - k - side, stop - at)
            if gain > best:
                best, row, n_before = gain, at, k + side
    if not row:
        return
    low = <double>n_before / (row - start)
    high = <double>(count - n_before) / (stop - row)
    low, high = min(low, high), max(low, high)
    if high > RATE_RATIO * low:
        k = <Py_ssize_t>(5 / high)  # rows, within which the cut cannot be placed
        jumps.push_back(Jump(row - k, row + k, row, SPIKE, 0, 0))
        split_by_rate(rows, n_before, start, row, jumps)
        split_by_rate(rows + n_before, count - n_before, row, stop, jumps)


cdef void add_rate_changes(
    vector[Py_ssize_t]* spikes, Py_ssize_t n, vector[Jump]* jumps
) noexcept nogil:
    """Count as one burst the spikes that are within three rows of one another."""
    cdef Py_ssize_t n_bursts = 0, last = -4, row, k
    for k in range(<Py_ssize_t>spikes.size()):
        row = spikes[0][k]
        spikes[0][n_bursts] = row
        n_bursts, last = n_bursts + (row - last > 3), row
    split_by_rate(spikes.data(), n_bursts, 0, n, jumps)


cdef void add_evident_spikes(
    const Scan* s,
    const vector[Py_ssize_t]* spikes,
    const vector[Leap]* leaps,
    vector[Py_ssize_t]* found,
) noexcept nogil:
    """Test each spike within its own level, alone and with either neighbour."""
    cdef Py_ssize_t k = 0, size = leaps.size(), i, row, first, n
    for i in range(<Py_ssize_t>spikes.size()):
        row = spikes[0][i]
        while k < size and leaps[0][k].row <= row:
            k += 1
        first = leaps[0][k - 1].stop if k else 0
        n, row = (leaps[0][k].start if k < size else s.n) - first, row - first
        if 0 <= row < n and (
            is_evident_spike(s.x + first, n, row, row + 1)
            or row > 0 and is_evident_spike(s.x + first, n, row - 1, row + 1)
            or row + 1 < n and is_evident_spike(s.x + first, n, row, row + 2)
        ):
            found.push_back(first + row)


cdef Proposal no_proposal
PROPOSAL_STATISTICS = tuple(_names(no_proposal, ""))

cdef enum Evidence:
    EVIDENT, STORM, PROPOSED, BY_RATE, EVIDENT_SPIKE

cdef struct Finding:  # as doubles, to be returned in one table
    double evidence, column, row, first, last, other_end, size


cdef void record(
    Evidence evidence,
    Py_ssize_t column,
    Jump jump,
    const Py_ssize_t* rows,
    Py_ssize_t n,
    vector[Finding]* findings,
) noexcept nogil:
    """Renumber a jump by the rows of the table; it may lie anywhere in a gap."""
    cdef Py_ssize_t first = max(jump.first, 1), last = min(jump.last, n - 1)
    if rows != NULL:
        jump.row, first, last = rows[jump.row], rows[first - 1] + 1, rows[last]
        jump.other_end = rows[jump.other_end] if jump.other_end else 0
    findings.push_back(
        Finding(<int>evidence, column, jump.row, first, last, jump.other_end, jump.size)
    )


cdef void record_all(
    Evidence evidence,
    Py_ssize_t column,
    vector[Jump]* jumps,
    const Py_ssize_t* rows,
    Py_ssize_t n,
    vector[Finding]* findings,
) noexcept nogil:
    """Move the jumps of one rule to the findings."""
    cdef Py_ssize_t k
    for k in range(<Py_ssize_t>jumps.size()):
        record(evidence, column, jumps[0][k], rows, n, findings)
    jumps.clear()


def local_findings(const double[:, :] values):
    """Return a table of the findings in each column, and the proposals' statistics.

    Its fields are the kind of evidence (0 for an evident jump, 1 for an end of a storm,
    2 for a proposed jump, 3 for a change in the rate of spikes, 4 for an evident
    spike), the column, the row, the first and the last row where it may lie, the row
    at which its shorter level returns (or 0), and its size over the local noise.
    """
    cdef Py_ssize_t n = values.shape[0], p = values.shape[1], stride = n + 2 * LANES
    cdef Py_ssize_t n_copied = min(p, GROUP), n_chunks = n // NOISE_ROWS + 1, i, j, k
    cdef double[::1] cells = np.zeros((n_copied + 2) * stride + 2 * n_chunks)
    cdef double* work = &cells[n_copied * stride]
    cdef Scan s = Scan(n, NULL, work, work + stride, work + 2 * stride)
    cdef Bursts bursts = Bursts()
    cdef vector[Leap] leaps
    cdef vector[Jump] jumps
    cdef vector[Py_ssize_t] observed, spikes, lone
    cdef vector[char] is_taken, is_near_leap
    cdef vector[Proposal] proposals
    cdef vector[Finding] findings
    cdef const Py_ssize_t* rows
    cdef Leap leap
    cdef Jump jump
    cdef double size
    with nogil:
        for j in range(p):
            if j % GROUP == 0:
                copy_columns(values, j, &cells[0], stride)
            s.x, s.n = &cells[j % GROUP * stride], 0
            rows = NULL
            while s.n < n and s.x[s.n] == s.x[s.n]:
                s.n += 1
            if s.n < n:
                observed.clear()
                for i in range(n):
                    if s.x[i] == s.x[i]:
                        s.x[observed.size()] = s.x[i]
                        observed.push_back(i)
                s.n, rows = observed.size(), observed.data()
            count_in_grid_steps(s.x, s.n)
            find_evident(s.x, s.n, bursts, &leaps)
            is_taken.assign(s.n + 1, False)
            for leap in leaps:
                size = fabs(leap.gap)  # Gaussian noise has a range of about 4.5
                size /= max(leap.surroundings / 4.5, size / 100)
                jump = Jump(leap.start, leap.stop, leap.row, size, 0, 0)
                record(EVIDENT, j, jump, rows, s.n, &findings)
                for i in range(max(leap.start - 2, 0), min(leap.stop + 3, s.n)):
                    is_taken[i] = True
            if s.n < 5:
                continue
            prepare_scan(&s)
            list_spikes(&s, &spikes)
            lone.clear()
            add_evident_spikes(&s, &spikes, &leaps, &lone)
            for i in lone:
                record(EVIDENT_SPIKE, j, Jump(i, i, i, 0, 0, 0), rows, s.n, &findings)
            if s.n >= FEWEST_PROPOSED:
                is_near_leap = is_taken
                propose(&s, 12, is_taken.data(), &jumps, &proposals)
                propose(&s, 3, is_taken.data(), &jumps, &proposals)
                k = jumps.size()
                if k:
                    count_alike(&s, &spikes, &jumps, &proposals[proposals.size() - k])
                record_all(PROPOSED, j, &jumps, rows, s.n, &findings)
                add_storms(&s, 1, is_near_leap.data(), &jumps)
                add_storms(&s, -1, is_near_leap.data(), &jumps)
                record_all(STORM, j, &jumps, rows, s.n, &findings)
                add_rate_changes(&spikes, s.n, &jumps)
                record_all(BY_RATE, j, &jumps, rows, s.n, &findings)
            if n > 10_000:
                with gil:
                    PyErr_CheckSignals()
    return (
        as_table(<double*>findings.data(), findings.size(), 7),
        as_table(<double*>proposals.data(), proposals.size(), len(PROPOSAL_STATISTICS)),
    )


cdef as_table(const double* cells, Py_ssize_t n_rows, Py_ssize_t n_fields):
    result = np.empty((n_rows, n_fields))
    cdef double[:, ::1] table = result
    if n_rows:
        memcpy(&table[0, 0], cells, n_rows * n_fields * sizeof(double))
    return result


def mark_distinct(const Py_ssize_t[:, :] jumps, unsigned char[:, :] is_marked):
    """Mark each jump in turn, unless one is already marked where it may lie.

    ``jumps`` has their columns, their rows, and the first and last rows of each.
    """
    cdef Py_ssize_t k, row
    with nogil:
        for k in range(jumps.shape[0]):
            for row in range(jumps[k, 2], jumps[k, 3] + 1):
                if is_marked[row, jumps[k, 0]]:
                    break
            else:
                is_marked[jumps[k, 1], jumps[k, 0]] = True
