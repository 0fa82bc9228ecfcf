# The pass of search/sweep.pxi for a robust loss (Fearnhead and Rigaill 2019).
#
# It keeps Q(level), the least cost so far given the last segment's level, with each
# piece labelled by that segment's start. A row caps Q at the cost of starting anew, and
# then adds its loss.
#
# The pieces lie in chunks. A chunk that has no corner of the new loss, and is surely
# below the cap and above the minimum, only notes the loss as pending. That keeps a row
# at about the square root of the number of pieces.

cdef enum:
    CHUNK_BASE = 6  # pieces


cdef cppclass Chunk:
    vector[Piece] pieces  # and one more, whose left is the chunk's right end
    Piece pending
    double right, low, high  # the last two are the pieces' extremes, less pending
    double bound  # no value is below this
    int label  # of the lowest piece
    bint is_exact  # whether nothing is pending


cdef inline Piece* put_flat(
    Piece* first, Piece* out, double left, double level, int label
) noexcept nogil:
    if out == first or (out - 1).label != label:
        out[0] = Piece(left, level, 0, 0, label)
        out += 1
    return out


cdef Py_ssize_t cap(
    Chunk* chunk, double level, double tolerance, int label, Piece* first
) noexcept nogil:
    """Write the pieces, with what is pending, where they are below a new flat one."""
    cdef Piece* source = chunk.pieces.data()
    cdef Piece* out = first
    cdef Piece p
    cdef double[2] ends
    cdef double right, limit = level + tolerance
    cdef Py_ssize_t i
    for i in range(<Py_ssize_t>chunk.pieces.size() - 1):
        p, right = source[i], source[i + 1].left
        if not chunk.is_exact:
            add_to(&p, &chunk.pending)
        if max(p.value, value_at(&p, right)) <= limit:
            out[0] = p
            out += 1
        elif not (
            lowest(&p, right) < level
            and roots(&p, level, ends)
            and max(ends[0], p.left) < min(ends[1], right)
        ):
            out = put_flat(first, out, p.left, level, label)
        else:
            if ends[0] > p.left:
                out = put_flat(first, out, p.left, level, label)
                p = moved(&p, ends[0])
            out[0] = p
            out += 1
            if ends[1] < right:
                out = put_flat(first, out, ends[1], level, label)
    out.left = chunk.right
    return out - first


cdef int refill(
    Chunk* chunk, Piece* source, Py_ssize_t size, Loss loss, double x, double w
) except -1 nogil:
    """Make a chunk of some pieces plus a loss, and measure it."""
    if chunk.pieces.size() < <size_t>size + 3:
        chunk.pieces.resize(size + 3)
    cdef Piece* out = chunk.pieces.data()
    cdef double[3] corners = [x - loss.radius, x + loss.radius, INFINITY]
    cdef double right, value, low = INFINITY, high = -INFINITY
    cdef Py_ssize_t i = 0, k = 0 if w else 2, n = 0
    cdef Piece p = source[0], term = loss_from(loss, x, w, p.left)
    cdef int label = 0
    while i < size:
        while corners[k] <= p.left:
            k, term = k + 1, loss_from(loss, x, w, p.left)
        right = min(corners[k], source[i + 1].left)
        out[n] = p
        add_to(out + n, &term)
        value = lowest(out + n, right)
        if value < low:
            low, label = value, p.label
        high = max(max(out[n].value, value_at(out + n, right)), high)
        n += 1
        if right < source[i + 1].left:
            p = moved(&p, right)
        else:
            i += 1
            p = source[i]
    chunk.right = out[n].left = source[size].left
    chunk.pieces.resize(n + 1)
    chunk.pending, chunk.is_exact = Piece(source[0].left, 0, 0, 0, 0), True
    chunk.low, chunk.high, chunk.label, chunk.bound = low, high, label, low
    return 0


cdef class RobustSweep:
    """Like the search's Sweep. ``barrier`` is added to each t."""

    cdef const double[::1] values, weights, barrier, before
    cdef double[::1] after
    cdef int[::1] argmin
    cdef Loss loss
    cdef double penalty, tolerance, left, right
    cdef Py_ssize_t min_length, done, n_chunks, work
    cdef vector[Chunk] chunks
    cdef vector[Piece] scratch
    # The rows that are not in Q yet, as no segment may start within them.
    cdef vector[Point] window
    cdef vector[Piece] recent  # their loss

    def __init__(
        self, values, weights, barrier, radius, tail, min_length,
        before, after, argmin, penalty, tolerance, origin,
    ):
        self.values, self.weights, self.barrier = values, weights, barrier
        self.before, self.after, self.argmin = before, after, argmin
        self.loss, self.penalty, self.tolerance = Loss(radius, tail), penalty, tolerance
        self.left, self.right = values.min() - radius - 1, values.max() + radius + 1
        self.min_length, self.done = min_length, origin

    cdef Py_ssize_t capped(self, Chunk* chunk, double level, int label) except -1 nogil:
        """Leave a chunk's pieces in the scratch, and return their number."""
        self.work += chunk.pieces.size()
        if self.scratch.size() < 3 * chunk.pieces.size():
            self.scratch.resize(6 * chunk.pieces.size())
        return cap(chunk, level, self.tolerance, label, self.scratch.data())

    cdef int regroup(self, Py_ssize_t size) except -1 nogil:
        """Cut the pieces anew into chunks of about this size."""
        cdef vector[Piece] whole
        cdef Py_ssize_t i, k, n
        for k in range(self.n_chunks):
            for i in range(self.capped(&self.chunks[k], INFINITY, -1)):
                whole.push_back(self.scratch[i])
        n = whole.size()
        whole.push_back(Piece(self.right, 0, 0, 0, 0))
        self.n_chunks = (n + size - 1) // size
        if self.chunks.size() < <size_t>self.n_chunks:
            self.chunks.resize(self.n_chunks)
        for k in range(self.n_chunks):
            i = n * k // self.n_chunks
            size = n * (k + 1) // self.n_chunks - i
            refill(&self.chunks[k], &whole[i], size, self.loss, 0, 0)
        return 0

    cdef int add_row(self, Py_ssize_t row) except -1 nogil:
        cdef double x = self.values[row], w = self.weights[row]
        cdef double level = self.before[row]
        cdef double below = x - self.loss.radius, above = x + self.loss.radius, left
        cdef Py_ssize_t k, size, n_pieces = 0, largest = 0
        cdef Chunk* chunk
        cdef Piece[2] flat
        cdef Piece term
        if not self.n_chunks:
            if level < INFINITY:
                flat[0], flat[1].left = Piece(self.left, level, 0, 0, row), self.right
                self.chunks.resize(1)
                self.n_chunks = 1
                refill(&self.chunks[0], flat, 1, self.loss, x, w)
            return 0
        for k in range(self.n_chunks):
            chunk = &self.chunks[k]
            left = chunk.pending.left
            if (
                left < below < chunk.right
                or left < above < chunk.right
                or max(chunk.pending.value, value_at(&chunk.pending, chunk.right))
                + chunk.high > level + self.tolerance
            ):
                size = self.capped(chunk, level, row)
                refill(chunk, self.scratch.data(), size, self.loss, x, w)
            else:
                term = loss_from(self.loss, x, w, left)
                add_to(&chunk.pending, &term)
                chunk.bound = chunk.low + lowest(&chunk.pending, chunk.right)
                chunk.is_exact = False
            n_pieces += chunk.pieces.size()
            largest = max(largest, <Py_ssize_t>chunk.pieces.size())
        self.work += self.n_chunks
        # A row rebuilds a few chunks and visits them all; this size balances the two.
        size = <Py_ssize_t>sqrt(n_pieces / 4.0) + CHUNK_BASE
        if largest > 3 * size or self.n_chunks * size > 3 * n_pieces + 3 * size:
            self.regroup(size)
        return 0

    cdef int slide(self, Py_ssize_t row, Py_ssize_t gone) except -1 nogil:
        """Move the window, and raise each chunk's bound by its least loss there."""
        cdef Point point = Point(self.values[row], self.weights[row])
        cdef vector[Point]* window = &self.window
        window.insert(lower_bound(window.begin(), window.end(), point), point)
        if <Py_ssize_t>window.size() == self.min_length:
            point = Point(self.values[gone], self.weights[gone])
            window.erase(lower_bound(window.begin(), window.end(), point))
        cdef Walk walk = begin_walk(self.window, self.loss, self.left)
        self.recent.clear()
        while True:
            self.recent.push_back(walk.piece)
            if walk.right == INFINITY:
                break
            walk_on(&walk, self.loss)
        self.recent.push_back(Piece(INFINITY, 0, 0, 0, 0))
        self.work += self.recent.size()
        cdef Piece* term = self.recent.data()
        cdef Piece[2] whole
        cdef Py_ssize_t k
        cdef int label
        for k in range(self.n_chunks):
            whole[0] = Piece(self.chunks[k].pending.left, self.chunks[k].bound, 0, 0, 0)
            whole[1].left = self.chunks[k].right
            while term[1].left <= whole[0].left:
                term += 1
            self.chunks[k].bound = lowest_sum(whole, 1, term, &label)
        return 0

    cdef int settle(self, Py_ssize_t stop) except -1 nogil:
        """Find the minimum, opening the chunks whose bounds could hold it."""
        cdef Py_ssize_t k, turn, first = 0, size
        cdef double best = INFINITY, value
        cdef int label, start = 0
        cdef Chunk* chunk
        for k in range(self.n_chunks):
            if self.chunks[k].bound < self.chunks[first].bound:
                first = k
        for turn in range(-1, self.n_chunks if self.n_chunks else -1):
            chunk = &self.chunks[first if turn < 0 else turn]
            if turn == first or not chunk.bound < best:
                continue
            if not chunk.is_exact:
                size = self.capped(chunk, INFINITY, -1)
                refill(chunk, self.scratch.data(), size, self.loss, 0, 0)
            value, label = chunk.low, chunk.label
            if self.min_length > 1:
                size = chunk.pieces.size() - 1
                value = lowest_sum(
                    chunk.pieces.data(), size, self.recent.data(), &label
                )
            if value < best:
                best, start = value, label
        self.after[stop] = best + self.penalty + self.barrier[stop]
        self.argmin[stop] = start
        return 0

    def advance(self, Py_ssize_t limit, Py_ssize_t budget):
        """Work for about ``budget`` pieces, knowing before[:limit + 1]."""
        cdef Py_ssize_t row
        limit, budget = min(limit, self.values.shape[0]), budget + self.work
        with nogil:
            while self.done < limit and self.work < budget:
                row = self.done + 1 - self.min_length
                if <Py_ssize_t>self.window.size() == self.min_length - 1:
                    self.add_row(row)
                if self.min_length > 1:
                    self.slide(self.done, row)
                self.done += 1
                self.settle(self.done)
        return self.done


cdef double lowest_sum(
    const Piece* pieces, Py_ssize_t size, const Piece* term, int* label
) noexcept nogil:
    """The least sum of two piecewise functions, over the range of the first."""
    cdef double best = INFINITY, value, right, left = pieces[0].left
    cdef Py_ssize_t i = 0
    cdef Piece p
    while i < size:
        while term[1].left <= left:
            term += 1
        p, right = moved(pieces + i, left), min(pieces[i + 1].left, term[1].left)
        add_to(&p, term)
        value = lowest(&p, right)
        if value < best:
            best, label[0] = value, p.label
        left = right
        i += right == pieces[i + 1].left
    return best
