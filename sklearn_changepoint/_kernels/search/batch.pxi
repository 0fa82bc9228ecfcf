# The mean cost of many short series, one after another and without the GIL.


cdef Sums mean_sums(
    Kind kind, Py_ssize_t n_rows, Py_ssize_t min_length, const double* running
) noexcept nogil:
    cdef Sums sums
    memset(&sums, 0, sizeof(sums))
    sums.kind, sums.n_columns, sums.n_entries = kind, 1, 1 + (kind == WEIGHTED_MEAN)
    sums.n_rows, sums.min_length = n_rows, min_length
    sums.high, sums.stride = running, n_rows + TILE + 1
    return sums


cdef double add_up(
    const double* y, const double* weights, const Sums* sums, double* running
) noexcept nogil:
    """Write a block's running sums, and return the rounding error of its costs."""
    cdef double* totals = running + (weights != NULL) * sums.stride
    cdef double high = 0, low = 0, mass = 0, mass_low = 0, squares = 0, product = 0
    cdef double centre = 0, weight = 1, term
    cdef Py_ssize_t i, n = sums.n_rows
    for i in range(n):
        centre += y[i]
    centre /= n
    running[0] = totals[0] = 0
    for i in range(n):
        if weights != NULL:
            weight = weights[i]
            add(&mass, &mass_low, weight)
            running[i + 1] = mass + mass_low
        term = weight * (y[i] - centre)
        add(&high, &low, term)
        totals[i + 1] = high + low
        squares += term * (y[i] - centre)
        product = max(fabs(term * high), product)
    for i in range(n + 1, sums.stride):
        running[i], totals[i] = running[n], totals[n]
    return 2 * sums.n_entries * DBL_EPSILON * max(squares, product)


cdef class MeanBatch(BlockSolver):
    """Each row of ``values`` is a series, in units of its noise and with no gaps.

    The same row of ``bounds`` cuts it into blocks, and says where it ends. The
    ``weights`` may be None.
    """

    cdef const double[:, ::1] values, weights
    cdef const Py_ssize_t[:, ::1] bounds
    cdef Py_ssize_t min_length
    cdef vector[Sums] sums
    cdef vector[double] running

    def __init__(self, engine, values, weights, bounds, min_length):
        BlockSolver.__init__(self, engine, [])
        self.values, self.weights, self.bounds = values, weights, bounds
        self.min_length = min_length
        n_blocks = bounds.shape[1] - 1
        self.blocks.resize(n_blocks)
        self.sums.resize(n_blocks)
        self.running.resize(2 * (values.shape[1] + n_blocks * (TILE + 1)))

    cdef void load(self, Py_ssize_t series) noexcept nogil:
        """Make the blocks those of one series."""
        cdef double* running = self.running.data()
        cdef Py_ssize_t b, start, stop
        cdef const double* weights = NULL
        cdef Kind kind = SINGLE_MEAN
        for b in range(<Py_ssize_t>self.blocks.size()):
            start, stop = self.bounds[series, b], self.bounds[series, b + 1]
            self.blocks[b] = Block(NULL, start, stop, 0, 0, 1, NULL)
            if stop - start < self.min_length:
                continue
            if self.weights is not None:
                kind, weights = WEIGHTED_MEAN, &self.weights[series, start]
            self.sums[b] = mean_sums(kind, stop - start, self.min_length, running)
            self.blocks[b].sums = &self.sums[b]
            self.blocks[b].tolerance = add_up(
                &self.values[series, start], weights, &self.sums[b], running
            )
            running += 2 * self.sums[b].stride

    def optima(self, const Py_ssize_t[:] series, const double[:] penalties):
        """Return the change points of some series end to end, and each one's number."""
        sizes = np.empty(len(series), np.intp)
        cdef Py_ssize_t[::1] counts = sizes
        cdef Py_ssize_t k, before
        cdef Rows rows
        cdef double cost
        # A short series is searched without the screen, as it is when alone, so that
        # ties are broken alike.
        self.fewest_screened = FEWEST_SCREENED
        with nogil:
            for k in range(series.shape[0]):
                self.load(series[k])
                before = rows.size()
                self.solve(penalties[k], &rows, &cost)
                counts[k] = rows.size() - before
        return as_array(rows), sizes

    def paths(self, const double[:] lowest, Py_ssize_t n_searches, double resolution):
        """Return each series' penalty path as ``explore_path`` does, end to end.

        After those come the gain of each change, and the length of each path.
        """
        sizes = np.empty(len(lowest), np.intp)
        cdef Py_ssize_t[::1] counts = sizes
        cdef Py_ssize_t series, first
        cdef Optima found
        cdef vector[double] gains
        self.fewest_screened = FEWEST_ON_A_PATH
        with nogil:
            for series in range(lowest.shape[0]):
                self.load(series)
                first = found.costs.size()
                explore(self, lowest[series], INFINITY, n_searches, resolution, &found)
                counts[series] = found.costs.size() - first
                gains.resize(found.rows.size())
                self.write_gains(
                    found.rows.data(), &found.starts[first], counts[series],
                    gains.data(),
                )
        return (*as_arrays(&found), as_floats(gains), sizes)


def short_optimum(engine, const double[:] values, double penalty):
    """Return the change points of one short series that has no gaps and no weights.

    Building its search would take longer than running it. The result is None if the
    series has no usual noise, or if float64 would not resolve its costs.
    """
    cdef Py_ssize_t n = values.shape[0], middle = (n - 1) // 2, i
    cdef Engine run = <Engine><size_t>engine.ADDRESS
    cdef vector[double] y, running
    cdef Rows rows
    cdef Sums sums
    cdef double noise, error
    y.resize(n)
    running.resize(n + TILE + 1)
    for i in range(n - 1):
        y[i] = fabs(values[i + 1] - values[i])
    nth_element(y.begin(), y.begin() + middle, y.begin() + max(n - 1, 1))
    noise = y[middle]
    if not 1e-100 < noise < 1e100:
        return None
    for i in range(n):
        y[i] = (values[i] - values[middle]) / noise
    penalty = min(penalty / noise / noise, 1e290)
    sums = mean_sums(SINGLE_MEAN, n, 1, running.data())
    error = add_up(y.data(), NULL, &sums, running.data())
    if not error <= min(penalty or 1, 1) * 1e-9 * n:
        return None
    with nogil:
        optimal_partition(run, &sums, penalty, 0, error, &rows)
    return as_array(rows)
