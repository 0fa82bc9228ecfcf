# Move the knots of a broken line until no move lowers its cost.
#
# All that lies beyond a knot acts on the segment beside it as one weighted point there.
# So a knot's cost at any place between its neighbours follows from two lines: it is
# their squares, plus their squared distance at that place over its variance.

cdef enum:
    MOST_SWEEPS = 30  # over all knots; three or four are typical
    NEWTON_STEPS = 8  # toward the place at which several columns' lines best meet


cdef inline Parabola value_of(const Line* line, double x) noexcept nogil:
    """The cost of a line, as a function of its value at x."""
    cdef Bridge b = bridge(line, x, x)
    return Parabola(line.rss, b.start, b.start_variance)


cdef inline void add_beyond(Line* line, double x, const Parabola* cost) noexcept nogil:
    line.rss += cost.least
    if cost.spread < 1e-20 * UNKNOWN:
        add_point(line, x, cost.centre, 1 / cost.spread)


cdef inline double joined(
    const Line* left, const Line* right, Py_ssize_t p, double x
) noexcept nogil:
    """What it adds to the costs of p pairs of lines that they must meet at x."""
    cdef double total = 0
    cdef Parabola a, b
    cdef Py_ssize_t j
    for j in range(p):
        a, b = value_of(left + j, x), value_of(right + j, x)
        total += (a.centre - b.centre) * (a.centre - b.centre) / (a.spread + b.spread)
    return total


cdef double crossing(
    const Line* left, const Line* right, Py_ssize_t p, double low, double high
) noexcept nogil:
    """Where they best meet between two points. For one pair, one step is exact."""
    cdef double x = (low + high) / 2, pull, curve, distance, turn, variance, widening
    cdef double tilt, other_tilt
    cdef Parabola a, b
    cdef Py_ssize_t j, step
    for step in range(1 if p == 1 else NEWTON_STEPS):
        pull = curve = 0
        for j in range(p):
            a, b = value_of(left + j, x), value_of(right + j, x)
            tilt = 1 / left[j].xx if left[j].xx else UNKNOWN
            other_tilt = 1 / right[j].xx if right[j].xx else UNKNOWN
            distance, variance = a.centre - b.centre, a.spread + b.spread
            turn = left[j].xy * tilt - right[j].xy * other_tilt
            widening = (x - left[j].x) * tilt + (x - right[j].x) * other_tilt
            curve += turn * turn / variance
            if step:
                turn -= distance * widening / variance
            pull += distance * turn / variance
        if curve > 0:
            x = min(max(x - pull / curve, low), high)
    # A knot that all but touches a point would make a line too steep to compute with.
    if min(x - low, high - x) < 1e-7 * (high - low):
        return low if x - low < high - x else high
    return x


cdef class Moves:
    """Points at rising x, with the count of rows up to each.

    Segment k has the points from ``splits[k]`` on, and begins at ``places[k]``. A free
    knot lies anywhere from the point before its split to that point; another lies on
    the point before.
    """

    cdef const double[::1] x
    cdef const double[:, ::1] values, weights
    cdef const Py_ssize_t[::1] counts
    cdef Py_ssize_t p, size, min_length
    cdef double tolerance
    cdef bint ends_flat, is_free
    cdef vector[Py_ssize_t] splits
    cdef vector[double] places, former
    cdef vector[Line] own, fitted  # [segment, column]: its points alone, and with all
    cdef vector[Line] heads, tails  # [column] and [point, column], beside one knot
    cdef vector[Parabola] before, after  # [knot, column]: the costs on each side

    def __init__(
        self, x, values, weights, counts, min_length, tolerance, ends_flat, is_free
    ):
        self.x, self.values, self.weights, self.counts = x, values, weights, counts
        self.p, self.min_length, self.tolerance = values.shape[1], min_length, tolerance
        self.ends_flat, self.is_free = ends_flat, is_free

    cdef inline bint is_lower(self, double cost, double other) noexcept nogil:
        return cost * ROUNDING + self.tolerance < other

    cdef inline bint is_between(self, Py_ssize_t k) noexcept nogil:
        return self.x[self.splits[k] - 1] < self.places[k] < self.x[self.splits[k]]

    cdef inline bint has_room(self, Py_ssize_t k, Py_ssize_t i) noexcept nogil:
        """Whether split k may be at point i. The first segment needs two points."""
        cdef Py_ssize_t earlier = self.counts[self.splits[k - 1] - 1] if k > 1 else 0
        cdef Py_ssize_t later = self.counts[self.splits[k + 1] - 1]
        cdef Py_ssize_t rows = self.counts[i - 1]
        return i > 1 and min(rows - earlier, later - rows) >= self.min_length

    cdef inline void add(self, Line* lines, Py_ssize_t i) noexcept nogil:
        cdef Py_ssize_t j
        for j in range(self.p):
            add_point(lines + j, self.x[i], self.values[i, j], self.weights[i, j])

    cdef void gather(self, Py_ssize_t k) noexcept nogil:
        cdef Py_ssize_t i, j
        for j in range(self.p):
            self.own[k * self.p + j] = Line(0, 0, 0, 0, 0, 0)
        for i in range(self.splits[k], self.splits[k + 1]):
            self.add(&self.own[k * self.p], i)

    cdef Line fit(
        self, Py_ssize_t k, Py_ssize_t j, bint with_before, bint with_after
    ) noexcept nogil:
        """Segment k's line, given what lies on either side."""
        cdef Line line = self.own[k * self.p + j]
        if with_before:
            add_beyond(&line, self.places[k], &self.before[k * self.p + j])
        if with_after:
            add_beyond(&line, self.places[k + 1], &self.after[(k + 1) * self.p + j])
        if self.ends_flat and k == self.size - 1:
            flatten(&line)
        return line

    cdef void carry(self, Py_ssize_t k, bint may_part) noexcept nogil:
        """Find the cost before knot k from that before the last."""
        cdef Py_ssize_t j
        cdef Line line
        for j in range(self.p):
            line = self.fit(k - 1, j, True, False)
            self.before[k * self.p + j] = value_of(&line, self.places[k])
            if may_part and self.is_between(k):
                self.before[k * self.p + j].spread = UNKNOWN

    cdef double cost(self, bint may_part) noexcept nogil:
        """Fill ``after``. With ``may_part``, lines need not meet between points."""
        cdef Py_ssize_t j, k
        cdef double total = 0
        cdef Line line
        for j in range(self.p):
            for k in range(self.size - 1, -1, -1):
                line = self.fit(k, j, False, True)
                self.after[k * self.p + j] = value_of(&line, self.places[k])
                if k and may_part and self.is_between(k):
                    self.after[k * self.p + j].spread = UNKNOWN
            total += line.rss
        return total

    cdef int move(self, Py_ssize_t k, bint is_confined) except -1 nogil:
        """Put knot k at its best place, or at the best beside its split."""
        cdef Py_ssize_t p = self.p, start = self.splits[k - 1]
        cdef Py_ssize_t i, j, side, split = self.splits[k], first = split, last = split
        cdef double apart, cost, least = 0, place = self.places[k]
        cdef double[3] tried
        cdef Line* heads = self.heads.data()
        cdef Line* tail
        if not is_confined:
            first, last = start + 1, self.splits[k + 1] - 1
        self.tails.resize(max(self.tails.size(), <size_t>((last - first + 1) * p)))
        for j in range(p):
            heads[j] = self.fit(k - 1, j, True, False)
            self.tails[j] = self.fit(k, j, False, True)
            least += heads[j].rss + self.tails[j].rss
        least += joined(heads, self.tails.data(), p, place)

        if not is_confined:
            for j in range(p):
                heads[j] = Line(0, 0, 0, 0, 0, 0)
                add_beyond(heads + j, self.places[k + 1], &self.after[(k + 1) * p + j])
            for i in range(last, start, -1):
                self.add(heads, i)
                for j in range(p):
                    self.tails[(i - first) * p + j] = heads[j]
                    if self.ends_flat and k == self.size - 1:
                        flatten(&self.tails[(i - first) * p + j])
            for j in range(p):
                heads[j] = Line(0, 0, 0, 0, 0, 0)
                add_beyond(heads + j, self.places[k - 1], &self.before[(k - 1) * p + j])

        for i in range(first, last + 1):
            if not is_confined:
                self.add(heads, i - 1)
            tail, apart = &self.tails[(i - first) * p], 0
            for j in range(p):
                apart += heads[j].rss + tail[j].rss
            if not (apart < least and (i == self.splits[k] or self.has_room(k, i))):
                continue
            tried[0], tried[2] = self.x[i - 1], self.x[i]
            if self.is_free:
                tried[1] = crossing(heads, tail, p, tried[0], tried[2])
            for side in range(3 if self.is_free else 1):
                if self.places[k - 1] < tried[side] and (
                    tried[side] < self.places[k + 1] or k == self.size - 1
                ):
                    cost = apart + joined(heads, tail, p, tried[side])
                    if self.is_lower(cost, least):
                        least, split, place = cost, i, tried[side]
        # The point under a knot belongs to the segment before it, if it can.
        if not is_confined and place == self.x[split] and self.has_room(k, split + 1):
            split += 1
        self.places[k] = place
        if split != self.splits[k]:
            self.splits[k] = split
            self.gather(k - 1)
            self.gather(k)
        return 0

    cdef int move_together(self, double cost) except -1 nogil:
        """Fit as if the lines need not meet between points, and go where they do.

        This is the step of Muggeo (2003). It ends the zigzag of single moves.
        """
        cdef Py_ssize_t j, k, p = self.p
        cdef double place
        self.former = self.places
        self.cost(True)
        for k in range(self.size):
            if k:
                self.carry(k, True)
            for j in range(p):
                self.fitted[k * p + j] = self.fit(k, j, True, True)
        for k in range(1, self.size):
            if self.is_between(k):
                place = crossing(
                    &self.fitted[(k - 1) * p],
                    &self.fitted[k * p],
                    p,
                    self.x[self.splits[k] - 1],
                    self.x[self.splits[k]],
                )
                if self.places[k - 1] < place < self.places[k + 1]:
                    self.places[k] = place
        if not self.is_lower(self.cost(False), cost):
            self.places = self.former
        return 0

    cdef double sweep(self, bint is_confined) except -1 nogil:
        """Move each knot in turn, and return the cost."""
        cdef Py_ssize_t k
        for k in range(1, self.size):
            self.move(k, is_confined)
            self.carry(k, False)
        if self.is_free:
            self.move_together(self.cost(False))
        return self.cost(False)

    def descend(self, splits, places, bint is_confined):
        """Return the inner splits and places of a local optimum, and its cost.

        With ``is_confined``, the splits stay as they are.
        """
        cdef Py_ssize_t k, n = self.x.shape[0]
        cdef double cost, former
        self.splits = [0, *splits.tolist(), n]
        self.places = [self.x[0], *places.tolist(), self.x[n - 1]]
        self.size = len(splits) + 1
        self.own.resize(self.size * self.p)
        self.fitted.resize(self.size * self.p)
        self.heads.resize(self.p)
        self.before.assign((self.size + 1) * self.p, Parabola(0, 0, UNKNOWN))
        self.after = self.before
        for k in range(self.size):
            self.gather(k)
        cost = self.cost(False)
        for _ in range(MOST_SWEEPS):
            with nogil:
                former, cost = cost, self.sweep(is_confined)
                # Sweeps within the splits take no pass over the points.
                for k in range(MOST_SWEEPS if self.is_free else 0):
                    if not self.is_lower(self.sweep(True), cost):
                        break
                    cost = self.cost(False)
                cost = self.cost(False)
            if is_confined or not self.is_lower(cost, former):
                break
            PyErr_CheckSignals()
        inner = slice(1, self.size)
        return np.array(self.splits, np.intp)[inner], np.array(self.places)[inner], cost
