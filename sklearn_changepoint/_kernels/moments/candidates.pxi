# Fit each candidate segmentation to each column, and describe residuals and changes.

cdef enum:
    N_STRETCHES = 8  # in the sample of a long column
    N_COARSE = 2048  # running sums that cover all of it
    MAX_CHANGES = 200  # of a candidate; of more, an even sample is described


cdef struct ChangeStatistics:
    double gain, left_length, right_length
    # The rest are sums over the columns. Those from `variance` on are multiplied by
    # `weight`, which favours the columns that jump.
    double weight, squared_weight
    double squared_jump  # in the mean
    double in_one_row, in_a_quarter, next_jump  # products of the jump with these moves
    double variance, pooled_variance, unpooled_variance  # of all rows; of both segments
    double variance_contrast  # from 0, if both segments have the same, to 1
    double squared_gap  # by which the fitted signal breaks


cdef struct Column:
    Py_ssize_t n, n_sampled, n_regressors
    const double* values
    const double* weights  # NULL if all are 1
    const double* design  # [row, regressor]
    double floor  # the least variance
    double importance  # of its squares in the cost
    double* totals  # running sums of the weighted values, and of the weights
    double* masses


cdef struct Segment:
    Py_ssize_t start, stop
    double gain  # of the change that begins it; NaN at the start of a block
    double mean, variance
    double level, squares, count  # of the response; the last two in the sample


cdef inline double weight_of(const Column* c, Py_ssize_t i) noexcept nogil:
    return 1 if c.weights == NULL else c.weights[i]


cdef inline double mass_of(const Column* c, Py_ssize_t a, Py_ssize_t b) noexcept nogil:
    return b - a if c.weights == NULL else c.masses[b] - c.masses[a]


cdef inline double mean_of(const Column* c, Py_ssize_t a, Py_ssize_t b) noexcept nogil:
    return (c.totals[b] - c.totals[a]) / max(mass_of(c, a, b), 1e-9)


cdef void accumulate(Column* c) noexcept nogil:
    cdef double total = 0, mass = 0
    cdef Py_ssize_t i
    c.totals[0] = c.masses[0] = 0
    for i in range(c.n):
        total += weight_of(c, i) * c.values[i]
        c.totals[i + 1] = total
        if c.weights != NULL:
            mass += c.weights[i]
            c.masses[i + 1] = mass


cdef void regress(const Column* c, const Segment* s, double* out) noexcept nogil:
    """Write a segment's residuals from a constant and the design."""
    cdef Py_ssize_t q = c.n_regressors, i, a, b, k
    cdef double[32][33] gram
    cdef double[33] centre, row
    cdef double mass = max(mass_of(c, s.start, s.stop), 1e-9), ratio
    for a in range(q):
        centre[a] = 0
        for i in range(s.start, s.stop):
            centre[a] += weight_of(c, i) * c.design[i * q + a]
        centre[a] /= mass
        for b in range(q + 1):
            gram[a][b] = 1e-20 * (a == b)
    for i in range(s.start, s.stop):
        for a in range(q):
            row[a] = c.design[i * q + a] - centre[a]
        row[q] = c.values[i] - s.mean
        for a in range(q):
            for b in range(q + 1):
                gram[a][b] += weight_of(c, i) * row[a] * row[b]
    for a in range(q):
        gram[a][a] *= 1 + 1e-12  # a ridge, for regressors that repeat others
    for a in range(q):  # Gauss-Jordan elimination
        for b in range(q):
            ratio = gram[b][a] / gram[a][a] * (a != b)
            for k in range(a, q + 1):
                gram[b][k] -= ratio * gram[a][k]
    for a in range(q):
        row[a] = gram[a][q] / gram[a][a]
    for i in range(s.start, s.stop):
        out[i] = c.values[i] - s.mean
        for a in range(q):
            out[i] -= row[a] * (c.design[i * q + a] - centre[a])


cdef double standardise(const Column* c, Segment* s, double* out) noexcept nogil:
    """Write a segment's residuals over their own standard deviation; return its log."""
    cdef double squares = 0, factor
    cdef Py_ssize_t i
    for i in range(s.start, s.stop):
        squares += weight_of(c, i) * (c.values[i] - s.mean) ** 2
    s.variance = max(squares / (s.stop - s.start), c.floor)
    factor = 1 / sqrt(s.variance)
    for i in range(s.start, s.stop):
        out[i] = (c.values[i] - s.mean) * factor
    return log(s.variance) / 2


cdef void sample_residuals(const Column* c, Segment* s, double* out) noexcept nogil:
    """Write those of evenly spread stretches, and sum their squares by segment."""
    cdef Py_ssize_t n_stretches = 1 if c.n_sampled == c.n else N_STRETCHES
    cdef Py_ssize_t size = c.n_sampled // n_stretches, k, i, row, stop, end
    for k in range(n_stretches):
        row = (c.n - size) * k // max(n_stretches - 1, 1)
        end = row + size
        while row < end:
            while s.stop <= row:
                s += 1
            stop = min(s.stop, end)
            for i in range(row, stop):
                out[i - row] = c.values[i] - s.level
            s.count += stop - row
            for i in range(row, stop if c.weights != NULL else row):
                out[i - row] *= sqrt(c.weights[i])
                s.count -= c.weights[i] == 0
            s.squares += inner(out, out, stop - row)
            out, row = out + stop - row, stop


cdef void sum_residuals(
    const Column* c, const Segment* s, double factor, Cumulative* out
) noexcept nogil:
    """The weighted residuals of each whole segment sum to 0."""
    cdef Py_ssize_t k, row
    for k in range(out.size + 1):
        row = c.n * k // out.size
        while s.stop < row:
            s += 1
        out.sums[k] = factor * (
            c.totals[row] - c.totals[s.start] - s.level * mass_of(c, s.start, row)
        )


cdef double gain_of_line(const Column* c, const Segment* s) noexcept nogil:
    """What a line saves of a segment's squares, judged from up to eight equal parts."""
    cdef Py_ssize_t size = s.stop - s.start, k, row
    cdef Py_ssize_t n_parts = 8 if size >= 8 else size
    cdef double mass = mass_of(c, s.start, s.stop), area = 0
    cdef double level = (c.totals[s.stop] - c.totals[s.start]) / max(mass, 1e-9)
    for k in range(1, n_parts):
        row = s.start + (size * k // 8 if size >= 8 else k)
        area += c.totals[row] - c.totals[s.start] - level * mass_of(c, s.start, row)
    return 12 * area * area / max(mass * (n_parts * n_parts - 1), 1e-9)


cdef void describe_residuals(
    const Column* c,
    Segment* segments,
    Py_ssize_t n_segments,
    double* work,
    ResidualStatistics* out,
) noexcept nogil:
    cdef Py_ssize_t m = c.n_sampled, k, i
    cdef Cumulative fine = Cumulative(work + m, m, 1), coarse = fine
    cdef double squares = 0, variance, factor
    cdef Segment* s
    sample_residuals(c, segments, work)
    for k in range(n_segments):
        squares += segments[k].squares
        out.count += segments[k].count
    out.count = max(out.count, 1)
    variance = max(squares / out.count, c.floor)
    out.log_variance, factor = log(variance), 1 / sqrt(variance)
    for i in range(m):
        work[i] *= factor
    for k in range(n_segments):
        s = segments + k
        out.slope_gain += gain_of_line(c, s) / variance
        if s.count and n_segments <= m:
            out.variance_by_segment += (
                s.count * log(s.squares / s.count / variance + 0.01) / out.count
            )
    out.line_gain = log(1 - min(out.slope_gain / c.n * m / out.count, 0.98))
    out.slope_gain = log(out.slope_gain / n_segments + 0.1)
    describe_autocorrelation(work, m, out)
    describe_distribution(work, m, work + m + LANES, out)
    describe_runs(work, m, out)
    fine.sums[0] = 0
    for i in range(m):
        fine.sums[i + 1] = fine.sums[i] + work[i]
    if m < c.n:
        coarse = Cumulative(work + 2 * m + 1, N_COARSE, <double>c.n / <int>N_COARSE)
        sum_residuals(c, segments, factor, &coarse)
    describe_windows(&fine, &coarse, <double>c.n / n_segments, out)


cdef void describe_change(
    const Column* c,
    const double* residuals,
    const Segment* right,
    double next_mean,
    double variance,
    ChangeStatistics* out,
) noexcept nogil:
    """Add one column's share. ``residuals`` is NULL if only the mean was fitted."""
    cdef const Segment* left = right - 1
    cdef const double* y = c.values
    cdef Py_ssize_t row = right.start, a = row - left.start, b = right.stop - row, k
    cdef Py_ssize_t quarter = max(min(a, b) // 4, 1)
    if not (mass_of(c, left.start, row) > 0 and mass_of(c, row, right.stop) > 0):
        return
    cdef double jump = right.mean - left.mean, gap = jump
    cdef double product = c.importance * jump
    cdef double weight = product * jump + 1e-9 if residuals == NULL else c.importance
    cdef double[4] fit
    # The whole column's variance counts for four rows in that of a segment.
    cdef double before = (left.squares + 4 * variance) / (left.count + 4)
    cdef double after = (right.squares + 4 * variance) / (right.count + 4)
    if c.n_regressors and min(a, b) > 1:
        for k in range(4):
            fit[k] = y[row - 2 + k] - residuals[row - 2 + k]
        gap = 1.5 * (fit[2] - fit[1]) - 0.5 * (fit[3] - fit[0])
    out.gain, out.left_length, out.right_length = right.gain, a, b
    out.weight += weight
    out.squared_weight += weight * weight
    out.squared_jump += product * jump
    if weight_of(c, row) and weight_of(c, row - 1):
        out.in_one_row += product * (y[row] - y[row - 1])
    out.in_a_quarter += product * (
        mean_of(c, row, row + quarter) - mean_of(c, row - quarter, row)
    )
    out.next_jump += product * (next_mean - right.mean)
    out.variance += weight * variance
    out.pooled_variance += weight * (a * before + b * after) / (a + b)
    out.unpooled_variance += weight * (b * before + a * after) / (a + b)
    before, after = before * left.variance, after * right.variance
    out.variance_contrast += weight * fabs(after - before) / (after + before)
    out.squared_gap += weight * gap * gap


cdef Py_ssize_t list_segments(
    const Py_ssize_t* rows,
    const double* gains,
    Py_ssize_t n_changes,
    const Py_ssize_t* blocks,
    const Column* c,
    Segment* out,
) noexcept nogil:
    """Cut a column at the changes and at the blocks' bounds; return how many pieces."""
    cdef Py_ssize_t size = 0, k = 0, start = 0, stop
    cdef double gain = NAN, mean
    while start < c.n:
        while blocks[1] <= start:
            blocks += 1
        stop = rows[k] if k < n_changes and rows[k] < blocks[1] else blocks[1]
        mean = mean_of(c, start, stop)
        out[size] = Segment(start, stop, gain, mean, 1, mean, 0, 0)
        gain = gains[k] if stop < blocks[1] else NAN
        start, size, k = stop, size + 1, k + (stop < blocks[1])
    return size


cdef void describe_candidate(
    const Column* c,
    Column* response,
    bint fits_variance,
    Segment* segments,
    Py_ssize_t n_segments,
    Py_ssize_t stride,
    double* work,
    ResidualStatistics* out,
    ChangeStatistics* changes,
) noexcept nogil:
    """``response`` has room for the residuals of a model with more than a mean."""
    cdef double* residuals = NULL
    cdef Segment* s
    cdef Py_ssize_t k, n_seen = 0
    if c.n_regressors or fits_variance:
        residuals = <double*>response.values
        for k in range(n_segments):
            s = segments + k
            s.level = 0
            if fits_variance:
                out.log_scale += 2 * standardise(c, s, residuals) * (s.stop - s.start)
            else:
                regress(c, s, residuals)
        out.log_scale /= c.n
        accumulate(response)
    if residuals == NULL:
        describe_residuals(c, segments, n_segments, work, out)
    else:
        describe_residuals(response, segments, n_segments, work, out)
    cdef double variance = exp(out.log_variance)
    for k in range(1, n_segments):
        s = segments + k
        if s.gain == s.gain:
            if n_seen % stride == 0:
                describe_change(
                    c, residuals, s, s[k + 1 < n_segments].mean, variance,
                    changes + n_seen // stride,
                )
            n_seen += 1


cdef ResidualStatistics no_residuals
cdef ChangeStatistics no_change
RESIDUAL_STATISTICS = tuple(<dict>no_residuals)
CHANGE_STATISTICS = tuple(<dict>no_change)


def describe_candidates(
    const double[:, ::1] values,
    const double[:, ::1] weights,
    const double[:, :, ::1] design,
    bint fits_variance,
    const double[::1] floor,
    const double[::1] importance,
    const Py_ssize_t[:, ::1] blocks,
    const Py_ssize_t[:, :] owned,
    const Py_ssize_t[::1] rows,
    const Py_ssize_t[::1] starts,
    const double[::1] gains,
    Py_ssize_t most_sampled,
):
    """Return the statistics of residuals and of changes, and each candidate's changes.

    Values, weights, design and the blocks' bounds are indexed by column first; weights
    and design may be None. Candidate k changes at ``rows[starts[k]:starts[k + 1]]``,
    and is fitted to column j if it is in ``range(*owned[j])``. The residuals come in
    that order, column by column. A candidate with no change has one blank entry.
    """
    cdef Py_ssize_t n = values.shape[1], size = len(starts) - 1, j, k, n_segments
    cdef Py_ssize_t n_changes, most = 0, n_done = 0
    cdef Py_ssize_t[::1] first = np.zeros(size + 1, np.intp), stride = first.copy()
    for k in range(size):
        n_changes = max(starts[k + 1] - starts[k], 1)
        most, stride[k] = max(most, n_changes), (n_changes - 1) // MAX_CHANGES + 1
        first[k + 1] = first[k] + (n_changes - 1) // stride[k] + 1
    result = (
        np.zeros((np.diff(owned).sum(), len(RESIDUAL_STATISTICS))),
        np.zeros((first[size], len(CHANGE_STATISTICS))),
        np.diff(first),
    )
    cdef double[:, ::1] residuals = result[0], changes = result[1]
    cdef double[:, ::1] sums = np.empty((4, n + 1))
    cdef double[::1] work = np.empty(2 * min(n, most_sampled) + N_COARSE + 2 * LANES)
    cdef const Py_ssize_t* all_rows = NULL
    cdef const double* all_gains = NULL
    if len(rows):
        all_rows, all_gains = &rows[0], &gains[0]
    cdef vector[Segment] segments
    segments.resize(most + blocks.shape[1])
    cdef Column c = Column(n, n, 0, NULL, NULL, NULL, 0, 0, &sums[0, 0], &sums[1, 0])
    cdef Column response
    cdef const Py_ssize_t* bounds
    with nogil:
        for j in range(values.shape[0]):
            bounds = &blocks[j % blocks.shape[0], 0]
            c.n = c.n_sampled = bounds[blocks.shape[1] - 1]
            if c.n > most_sampled:
                c.n_sampled = most_sampled - most_sampled % N_STRETCHES
                with gil:
                    PyErr_CheckSignals()
            c.values, c.floor, c.importance = &values[j, 0], floor[j], importance[j]
            if weights is not None:
                c.weights = &weights[j % weights.shape[0], 0]
            if design is not None:
                c.design = &design[j % design.shape[0], 0, 0]
                c.n_regressors = design.shape[2]
            accumulate(&c)
            response = c
            response.values, response.totals = &sums[2, 0], &sums[3, 0]
            response.floor = 1 if fits_variance else c.floor
            for k in range(owned[j, 0], owned[j, 1]):
                n_segments = list_segments(
                    all_rows + starts[k], all_gains + starts[k],
                    starts[k + 1] - starts[k], bounds, &c, segments.data(),
                )
                describe_candidate(
                    &c, &response, fits_variance, segments.data(), n_segments,
                    stride[k], &work[0], <ResidualStatistics*>&residuals[n_done, 0],
                    <ChangeStatistics*>&changes[first[k], 0],
                )
                n_done += 1
    return result
