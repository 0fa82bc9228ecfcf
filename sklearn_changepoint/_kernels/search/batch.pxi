# The mean cost of many short series, one after another and without the GIL.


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

    cdef double add_up(
        self, Py_ssize_t series, Py_ssize_t start, Sums* sums, double* running
    ) noexcept nogil:
        """Write a block's running sums, and return the rounding error of its costs."""
        cdef const double* y = &self.values[series, start]
        cdef bint is_weighted = sums.kind == WEIGHTED_MEAN
        cdef double* totals = running + is_weighted * sums.stride
        cdef double high = 0, low = 0, mass = 0, mass_low = 0, squares = 0, product = 0
        cdef double centre = 0, weight = 1, term
        cdef Py_ssize_t i, n = sums.n_rows
        for i in range(n):
            centre += y[i]
        centre /= n
        running[0] = totals[0] = 0
        for i in range(n):
            if is_weighted:
                weight = self.weights[series, start + i]
                add(&mass, &mass_low, weight)
                running[i + 1] = mass + mass_low
            term = weight * (y[i] - centre)
            add(&high, &low, term)
            totals[i + 1] = high + low
            squares += term * (y[i] - centre)
            product = max(fabs(term * high), product)
        for i in range(n + 1, sums.stride):
            running[i], totals[i] = running[n], totals[n]
        return 2 * (1 + is_weighted) * DBL_EPSILON * max(squares, product)

    cdef void load(self, Py_ssize_t series) noexcept nogil:
        """Make the blocks those of one series."""
        cdef double* running = self.running.data()
        cdef Py_ssize_t b, start, stop
        cdef Sums* sums
        for b in range(<Py_ssize_t>self.blocks.size()):
            start, stop = self.bounds[series, b], self.bounds[series, b + 1]
            self.blocks[b] = Block(NULL, start, stop, 0, 0, 1)
            if stop - start < self.min_length:
                continue
            sums = self.blocks[b].sums = &self.sums[b]
            sums.kind = SINGLE_MEAN if self.weights is None else WEIGHTED_MEAN
            sums.n_columns, sums.n_entries = 1, 1 + (sums.kind == WEIGHTED_MEAN)
            sums.n_rows, sums.min_length = stop - start, self.min_length
            sums.high, sums.stride = running, stop - start + TILE + 1
            self.blocks[b].tolerance = self.add_up(series, start, sums, running)
            running += 2 * sums.stride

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
                    found.rows.data(), &found.starts[first], counts[series], gains.data()
                )
        return (*as_arrays(&found), as_floats(gains), sizes)
