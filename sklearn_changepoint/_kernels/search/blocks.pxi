# Searches that run to their end at once, over blocks of rows laid end to end.

# Rows, from which the screen is worth its time: for one search, and for a path of them.
FEWEST_SCREENED = 3000
cdef Py_ssize_t FEWEST_ON_A_PATH = 64


cdef struct Block:
    Sums* sums  # NULL if it has too few rows to search
    Py_ssize_t start, stop
    Py_ssize_t anchor_gap
    double tolerance
    double factor  # from its kernel's units to those that all blocks share
    double* band  # see Pass


cdef double optimal_partition(
    Engine run,
    const Sums* sums,
    double penalty,
    Py_ssize_t anchor_gap,
    double tolerance,
    Rows* rows,
    double* band=NULL,
) noexcept nogil:
    """Append the change points of the penalised optimum, and return its cost."""
    cdef Py_ssize_t n = sums.n_rows, first = rows.size()
    cdef Pass p
    memset(&p, 0, sizeof(p))
    cdef Py_ssize_t n_nodes = lay_out(&p.tree, n)
    cdef vector[Node] nodes
    cdef vector[int] lists, argmin
    cdef vector[double] after
    nodes.resize(2 * n_nodes)
    lists.resize(2 * n_nodes + n + TILE)
    argmin.resize(n + 1 + TILE)
    after.resize(n + 1 + TILE, INFINITY)
    after[0] = 0
    p.tree.before = p.after = after.data()
    p.argmin, p.penalty, p.margin = argmin.data(), penalty, FIRST_MARGIN
    p.tree.tolerance, p.band = tolerance, band
    p.tree.delay = max(2 * anchor_gap, sums.min_length - 2)
    p.tree.anchor_gap = p.tree.delay - anchor_gap
    begin(&p, sums, nodes.data(), lists.data(), n_nodes, 0)
    run(sums, &p, MINIMISE, n, PY_SSIZE_T_MAX // 2)
    cdef Py_ssize_t row = argmin[n]
    while row > 0:
        rows.push_back(row)
        row = argmin[row]
    reverse(rows.begin() + first, rows.end())
    return after[n] - penalty * (rows.size() - first + 1)


cdef double partition_of_runs(
    Engine run,
    double* points,
    Py_ssize_t stride,
    Py_ssize_t n_runs,
    double penalty,
    double tolerance,
    Rows* rows,
) noexcept nogil:
    """Partition a screen's survivors, given as running weights and then totals."""
    cdef Sums sums
    cdef Py_ssize_t k
    memset(&sums, 0, sizeof(sums))
    for k in range(n_runs + 1, n_runs + 1 + TILE):
        points[k], points[stride + k] = points[n_runs], points[stride + n_runs]
    sums.kind, sums.high, sums.stride = WEIGHTED_MEAN, points, stride
    sums.n_rows, sums.n_columns, sums.n_entries, sums.min_length = n_runs, 1, 2, 1
    return optimal_partition(run, &sums, penalty, 0, tolerance, rows)


cdef double screened_partition(
    Engine run,
    Sift sift,
    const Block* block,
    double penalty,
    Py_ssize_t fewest_screened,
    Rows* rows,
) noexcept nogil:
    """Partition a block optimally, after the screen if that applies."""
    cdef const Sums* sums = block.sums
    cdef bint is_mean = sums.kind <= WEIGHTED_MEAN and sums.n_columns == 1
    cdef bint has_rules = sums.min_length > 1 or sums.barrier != NULL
    if not is_mean or has_rules or sums.n_rows < fewest_screened:
        return optimal_partition(
            run, sums, penalty, block.anchor_gap, block.tolerance, rows, block.band
        )
    cdef Py_ssize_t stride = sums.n_rows + TILE + 2, first = rows.size(), k
    cdef vector[double] points
    cdef vector[int] kept
    points.resize(2 * stride)
    kept.resize(2 * stride)
    cdef const double* totals = sums.high
    cdef const double* weights = NULL
    if sums.kind == WEIGHTED_MEAN:
        totals, weights = sums.high + sums.stride, sums.high
    cdef Py_ssize_t n_points = sift_in_rounds(
        sift, totals, weights, 0, sums.n_rows + 1, penalty,
        kept.data(), points.data() + stride, points.data(), kept.data() + stride,
    )
    cdef double cost = partition_of_runs(
        run, points.data(), stride, n_points - 1, penalty, block.tolerance, rows
    )
    for k in range(first, <Py_ssize_t>rows.size()):
        rows[0][k] = kept[rows[0][k]]
    return cost


cdef class BlockSolver(Solver):
    """The searches of several blocks under one penalty; rows count through them all.

    Each block is (formula or None, rows, anchor gap, tolerance, factor).
    """

    cdef vector[Block] blocks
    cdef vector[vector[double]] bands
    cdef Engine run
    cdef Sift sift
    cdef Py_ssize_t fewest_screened

    def __init__(self, engine, blocks):
        cdef Block block = Block(NULL, 0, 0, 0, 0, 1, NULL)
        cdef Formula cost
        self.function = blocks  # which keeps their arrays alive
        self.fewest_screened = FEWEST_ON_A_PATH
        self.run = <Engine><size_t>engine.ADDRESS
        self.sift = <Sift><size_t>engine.SIFT_ADDRESS
        for cost, n_rows, block.anchor_gap, block.tolerance, block.factor in blocks:
            block.sums = NULL
            if cost is not None:
                block.sums = &cost.sums
            block.start, block.stop = block.stop, block.stop + n_rows
            self.blocks.push_back(block)
        self.bands.resize(self.blocks.size())

    cdef double cost(
        self, const Block* block, Py_ssize_t start, Py_ssize_t stop
    ) noexcept nogil:
        cdef double[TILE] tile
        cdef Pass p
        p.after, p.stop, p.work = tile, start - block.start, 0
        self.run(block.sums, &p, EVALUATE, stop - block.start, 0)
        return tile[0] * block.factor

    cdef double gain(
        self, Py_ssize_t before, Py_ssize_t row, Py_ssize_t after
    ) noexcept nogil:
        """What a change saves, between its neighbours or the ends of its block."""
        cdef Py_ssize_t low = 0, high = self.blocks.size() - 1, middle
        while low < high:
            middle = (low + high) // 2
            if self.blocks[middle].stop <= row:
                low = middle + 1
            else:
                high = middle
        cdef const Block* block = self.blocks.data() + low
        before, after = max(before, block.start), min(after, block.stop)
        return self.cost(block, before, after) - (
            self.cost(block, before, row) + self.cost(block, row, after)
        )

    cdef int solve(self, double penalty, Rows* rows, double* cost) except -1 nogil:
        cdef Block* block
        cdef Py_ssize_t b, k, first, start
        cost[0] = 0
        for b in range(<Py_ssize_t>self.blocks.size()):
            block, first = self.blocks.data() + b, rows.size()
            if block.sums == NULL:
                continue
            if block.sums.kind > WEIGHTED_MEAN and block.band == NULL:
                self.bands[b].resize((block.sums.n_rows + TILE) * BAND, NAN)
                block.band = self.bands[b].data()
            if penalty < INFINITY:
                screened_partition(
                    self.run, self.sift, block, penalty / block.factor,
                    self.fewest_screened, rows,
                )
            # The search's own total has lost the cost's digits if the penalty is huge.
            start = block.start
            for k in range(first, <Py_ssize_t>rows.size()):
                rows[0][k] += block.start
                cost[0] += self.cost(block, start, rows[0][k])
                start = rows[0][k]
            cost[0] += self.cost(block, start, block.stop)
        return 0

    def optimum(self, double penalty):
        """Return the change points of all the blocks.

        A short block is searched without the screen, as it is when alone, so that ties
        are broken alike.
        """
        cdef const Block* block
        cdef Py_ssize_t b, k, first, fewest = FEWEST_SCREENED
        cdef Rows rows
        with nogil:
            for b in range(<Py_ssize_t>self.blocks.size()):
                block, first = self.blocks.data() + b, rows.size()
                if block.sums != NULL:
                    screened_partition(
                        self.run, self.sift, block, penalty / block.factor, fewest,
                        &rows,
                    )
                for k in range(first, <Py_ssize_t>rows.size()):
                    rows[k] += block.start
        return as_array(rows)

    cdef void write_gains(
        self,
        const Py_ssize_t* rows,
        const Py_ssize_t* starts,
        Py_ssize_t n_segmentations,
        double* gains,
    ) noexcept nogil:
        cdef Py_ssize_t c, k
        for c in range(n_segmentations):
            for k in range(starts[c], starts[c + 1]):
                gains[k] = self.gain(
                    rows[k - 1] if k > starts[c] else 0,
                    rows[k],
                    rows[k + 1] if k + 1 < starts[c + 1] else PY_SSIZE_T_MAX,
                )

    def gains(self, const Py_ssize_t[::1] rows, const Py_ssize_t[::1] starts):
        """Return what each change saves, in segmentations that lie end to end."""
        result = np.empty(len(rows))
        cdef double[::1] gains = result
        if len(rows):
            with nogil:
                self.write_gains(&rows[0], &starts[0], len(starts) - 1, &gains[0])
        return result

    def losses(self, const Py_ssize_t[::1] changes):
        """Return at [j, i] what it costs to drop the changes between points i and j.

        The points are the first row, the changes, and the end.
        """
        cdef Py_ssize_t[::1] rows = np.r_[0, changes, PY_SSIZE_T_MAX].astype(np.intp)
        result = np.zeros((len(rows), len(rows)))
        cdef double[:, ::1] losses = result
        cdef Py_ssize_t i, j
        cdef double gain
        with nogil:
            for j in range(2, rows.shape[0]):
                for i in range(j - 1):
                    gain = self.gain(rows[i], rows[j - 1], rows[j])
                    losses[j, i] = losses[j - 1, i] + max(0.0, gain)
        return result

    def merge(self, const Py_ssize_t[::1] changes):
        """Drop the change that saves least, again and again.

        Returns the changes in the order of their dropping, and what each then saved.
        """
        cdef Py_ssize_t n = changes.shape[0], k, side, done = 0
        result = np.empty(n, np.intp), np.empty(n)
        cdef Py_ssize_t[::1] order = result[0]
        cdef double[::1] saved = result[1], gains = np.empty(n + 2)
        cdef Py_ssize_t[::1] rows = np.r_[0, changes, PY_SSIZE_T_MAX].astype(np.intp)
        cdef Py_ssize_t[::1] left = np.arange(-1, n + 1, dtype=np.intp)
        cdef Py_ssize_t[::1] right = np.arange(1, n + 3, dtype=np.intp)
        cdef priority_queue[pair[double, Py_ssize_t]] queue
        cdef pair[double, Py_ssize_t] top
        cdef Py_ssize_t[2] sides
        with nogil:
            for k in range(1, n + 1):
                gains[k] = max(0.0, self.gain(rows[k - 1], rows[k], rows[k + 1]))
                top.first, top.second = -gains[k], k
                queue.push(top)
            while not queue.empty():
                top = queue.top()
                queue.pop()
                if gains[top.second] != -top.first:  # it has changed since
                    continue
                k = top.second
                order[done], saved[done], gains[k] = rows[k], gains[k], -1
                done += 1
                sides[0], sides[1] = left[k], right[k]
                right[sides[0]], left[sides[1]] = sides[1], sides[0]
                for side in range(2):
                    k = sides[side]
                    if 0 < k <= n:
                        gains[k] = max(
                            0.0, self.gain(rows[left[k]], rows[k], rows[right[k]])
                        )
                        top.first, top.second = -gains[k], k
                        queue.push(top)
        return result


def best_subset(const double[:, ::1] losses, double penalty):
    """Return which changes the optimum keeps, given their ``losses``, and its loss."""
    cdef Py_ssize_t n = losses.shape[0], i, j
    cdef double[::1] least = np.zeros(n)
    cdef Py_ssize_t[::1] last = np.zeros(n, np.intp)
    for j in range(1, n):
        least[j] = losses[j, 0]
        for i in range(1, j):
            if least[i] + penalty + losses[j, i] < least[j]:
                least[j], last[j] = least[i] + penalty + losses[j, i], i
    kept, loss, j = [], losses[n - 1, last[n - 1]], last[n - 1]
    while j:
        kept.append(j - 1)
        loss, j = loss + losses[j, last[j]], last[j]
    return np.array(kept[::-1], np.intp), loss
