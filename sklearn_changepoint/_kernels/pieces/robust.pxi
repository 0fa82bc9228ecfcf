# The pass of search/sweep.pxi for a robust loss (Fearnhead and Rigaill 2019).
#
# It keeps Q(level), the least cost so far given the last segment's level, with each
# piece labelled by that segment's start. A row caps Q at the cost of starting anew, and
# then adds its loss. Q covers only the levels that could still be of use, which in a
# penalised pass are few (lookahead.pxi).
#
# The pieces lie in chunks. A chunk that has no corner of the new loss, and is surely
# below the cap and above the minimum, only notes the loss as pending. That keeps a row
# at about the square root of the number of pieces.

cdef enum:
    CHUNK_BASE = 3  # pieces


cdef class RobustSweep:
    """Like the search's Sweep. ``barrier`` is added to each t."""

    cdef const double[::1] values, weights, barrier, before
    cdef double[::1] after
    cdef int[::1] argmin
    cdef Loss loss
    cdef double penalty, tolerance, left, right
    cdef bint looks_ahead
    cdef Least best  # of Q, at the last stop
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
        self.looks_ahead = (
            before is after and min_length == 1 and radius > 0 and penalty > tolerance
        )

    cdef Py_ssize_t capped(self, Chunk* chunk, double level, int label) except -1 nogil:
        """Leave a chunk's pieces in the scratch, from cell 1; return their number."""
        self.work += chunk.pieces.size()
        if self.scratch.size() < 3 * chunk.pieces.size() + 1:
            self.scratch.resize(6 * chunk.pieces.size())
        return cap(chunk, level, self.tolerance, label, &self.scratch[1])

    cdef int regroup(self, Py_ssize_t size) except -1 nogil:
        """Cut the pieces anew into chunks of about this size."""
        cdef vector[Piece] whole
        cdef Py_ssize_t i, k, n
        for k in range(self.n_chunks):
            for i in range(self.capped(&self.chunks[k], INFINITY, -1)):
                whole.push_back(self.scratch[i + 1])
        n = whole.size()
        whole.push_back(Piece(self.chunks[self.n_chunks - 1].right, 0, 0, 0, 0))
        self.n_chunks = (n + size - 1) // size
        if self.chunks.size() < <size_t>self.n_chunks:
            self.chunks.resize(self.n_chunks)
        for k in range(self.n_chunks):
            i = n * k // self.n_chunks
            size = n * (k + 1) // self.n_chunks - i
            refill(&self.chunks[k], &whole[i], size, self.loss, 0, 0)
        return 0

    cdef (double, double) useful_levels(self, Py_ssize_t row) noexcept nogil:
        """Return the range that a segment from this row needs."""
        cdef double step, a = self.best.level
        if not self.looks_ahead or self.barrier[row + 1]:
            return self.left, self.right
        step = useful_step(
            self.loss, &self.values[row], &self.weights[row], &self.barrier[row],
            self.values.shape[0] - row, a, self.penalty - self.tolerance,
        )
        if step == INFINITY:
            return self.left, self.right
        return max(min(a, a + step), self.left), min(max(a, a + step), self.right)

    cdef int rebuild(
        self, Py_ssize_t k, Py_ssize_t row, double low, double high
    ) except -1 nogil:
        """Cap a chunk and add a row. At Q's ends, the new start gets just low..high."""
        cdef double level = self.before[row]
        cdef Py_ssize_t size = self.capped(&self.chunks[k], level, row)
        cdef Piece* first = &self.scratch[1]
        cdef Piece* end = first + size
        if k == 0 and first.label == row:
            first.left = min(low, first[1].left)
        elif k == 0 and low < first.left:
            first -= 1
            first[0] = Piece(low, level, 0, 0, row)
        if k == self.n_chunks - 1 and (end - 1).label == row:
            end.left = max(high, (end - 1).left)
        elif k == self.n_chunks - 1 and high > end.left:
            end[0] = Piece(end.left, level, 0, 0, row)
            end += 1
            end.left = high
        return refill(
            &self.chunks[k], first, end - first, self.loss,
            self.values[row], self.weights[row],
        )

    cdef int add_row(self, Py_ssize_t row) except -1 nogil:
        cdef double x = self.values[row], w = self.weights[row]
        cdef double level = self.before[row], low, high, left, right
        cdef double below = x - self.loss.radius, above = x + self.loss.radius
        cdef Py_ssize_t k, size, n_pieces = 0, largest = 0
        cdef Chunk* chunk
        cdef Piece[2] flat
        if not self.n_chunks:
            if level < INFINITY:
                flat[0], flat[1].left = Piece(self.left, level, 0, 0, row), self.right
                self.chunks.resize(1)
                self.n_chunks = 1
                refill(&self.chunks[0], flat, 1, self.loss, x, w)
            return 0
        low = high = self.best.level
        if level < INFINITY:
            low, high = self.useful_levels(row)
        # Most rows have neither a useful start nor a corner within Q.
        left, right = self.chunks[0].pending.left, self.chunks[self.n_chunks - 1].right
        if low == high and below <= left and right <= above:
            for k in range(self.n_chunks):
                chunk = &self.chunks[k]
                left = chunk.pending.left - x
                postpone(chunk, Piece(0, w * left * left, 2 * w * left, w, 0))
            self.work += self.n_chunks
            return 0
        for k in range(self.n_chunks):
            chunk = &self.chunks[k]
            left, right = chunk.pending.left, chunk.right
            if (
                left < below < right
                or left < above < right
                or (k == 0 and low < left)
                or (k == self.n_chunks - 1 and high > right)
                or max(low, left) < min(high, right)
                and max(chunk.pending.value, value_at(&chunk.pending, right))
                + chunk.high > level + self.tolerance
            ):
                self.rebuild(k, row, low, high)
            else:
                postpone(chunk, loss_from(self.loss, x, w, left))
            n_pieces += chunk.pieces.size()
            largest = max(largest, <Py_ssize_t>chunk.pieces.size())
        if self.n_chunks > 1 and is_empty(&self.chunks[self.n_chunks - 1]):
            self.n_chunks -= 1
        if self.n_chunks > 1 and is_empty(&self.chunks[0]):
            self.chunks.erase(self.chunks.begin())
            self.n_chunks -= 1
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
        for k in range(self.n_chunks):
            whole[0] = Piece(self.chunks[k].pending.left, self.chunks[k].bound, 0, 0, 0)
            whole[1].left = self.chunks[k].right
            while term[1].left <= whole[0].left:
                term += 1
            self.chunks[k].bound = lowest_sum(whole, 1, term).value
        return 0

    cdef int settle(self, Py_ssize_t stop) except -1 nogil:
        """Find the minimum, opening the chunks whose bounds could hold it."""
        cdef Py_ssize_t k, turn, first = 0, size
        cdef Least best = Least(INFINITY, 0, 0), own
        cdef double bound = INFINITY
        cdef Chunk* chunk
        for k in range(self.n_chunks):
            first = k if self.chunks[k].bound < bound else first
            bound = min(self.chunks[k].bound, bound)
        for turn in range(-1, self.n_chunks if self.n_chunks else -1):
            chunk = &self.chunks[first if turn < 0 else turn]
            if turn == first or not chunk.bound < best.value:
                continue
            # The lowest chunk is only read. The others' bounds have grown loose.
            if not chunk.is_exact and (turn >= 0 or self.min_length > 1):
                size = self.capped(chunk, INFINITY, -1)
                refill(chunk, &self.scratch[1], size, self.loss, 0, 0)
            if self.min_length == 1:
                own = lowest_in(chunk)
            else:
                size = chunk.pieces.size() - 1
                own = lowest_sum(chunk.pieces.data(), size, self.recent.data())
            if own.value < best.value:
                best = own
        self.after[stop] = best.value + self.penalty + self.barrier[stop]
        self.argmin[stop], self.best = best.label, best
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
