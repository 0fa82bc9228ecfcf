# A continuous broken line (Fearnhead, Maidstone and Letchford 2019).
#
# A node is one way to reach a knot: its cost is a parabola in the line's value there.
# With one column, keeping the nodes on the lower envelope is exact. With several it has
# no such small set, and the best few nodes of each knot are kept instead.

cdef enum:
    BEAM = 12

cdef extern from *:
    const double UNKNOWN "1e60"  # the variance of what no point has fixed
    const double ROUNDING "(1 + 1e-13)"  # costs within this ratio are ties


cdef struct Line:  # one column's points after a knot, fitted recursively
    double weight, x, y, xx, xy, rss


cdef inline void add_point(Line* line, double x, double y, double w) noexcept nogil:
    if not w:
        return
    cdef double dx = x - line.x, dy = y - line.y, share = w / (line.weight + w)
    cdef double gain = share * line.weight, error
    if line.xx:
        error = dy - line.xy / line.xx * dx
        line.rss += gain * error * error * line.xx / (line.xx + gain * dx * dx)
    elif not dx:
        line.rss += gain * dy * dy
    line.weight += w
    line.x, line.y = line.x + share * dx, line.y + share * dy
    line.xx, line.xy = line.xx + gain * dx * dx, line.xy + gain * dx * dy


cdef inline void add_run(Line* line, const Line* run) noexcept nogil:
    """Add many points, as the two that have their moments."""
    if not run.xx:
        add_point(line, run.x, run.y, run.weight)
        return
    cdef double step = sqrt(run.xx / run.weight), rise = step * run.xy / run.xx
    add_point(line, run.x - step, run.y - rise, run.weight / 2)
    add_point(line, run.x + step, run.y + rise, run.weight / 2)
    line.rss += run.rss


cdef inline void flatten(Line* line) noexcept nogil:
    """Make the slope 0, with certainty. No point may be added afterwards."""
    if line.xx:
        line.rss += line.xy * line.xy / line.xx
    line.xx, line.xy = INFINITY, 0


cdef struct Bridge:  # what that line says of its values at its two ends
    double start, stop, start_variance, stop_variance, covariance, determinant


cdef inline Bridge bridge(const Line* line, double start, double stop) noexcept nogil:
    cdef double level = 1 / line.weight if line.weight else UNKNOWN
    cdef double tilt = 1 / line.xx if line.xx else UNKNOWN
    cdef double slope = line.xy * tilt, a = start - line.x, b = stop - line.x
    return Bridge(
        line.y + slope * a,
        line.y + slope * b,
        level + a * a * tilt,
        level + b * b * tilt,
        level + a * b * tilt,
        level * tilt * (b - a) * (b - a),
    )


cdef struct Node:
    double cost
    int row, parent


cdef class Knots:
    """Points at rising x, and the places from the first to the last that may be knots.

    ``counts`` has the rows up to each place. No useful node costs more than
    ``ceiling``. With ``ends_flat``, the last segment has no slope.
    """

    cdef const double[::1] places
    cdef const Py_ssize_t[::1] counts
    cdef Py_ssize_t n, p, min_length, source, source_end
    cdef double ceiling, tolerance, max_nodes
    cdef bint ends_flat
    cdef vector[Node] nodes
    cdef vector[Parabola] shapes  # [node, column]; their least is unused
    cdef vector[Line] runs  # [place, column], of the points since the place before
    cdef vector[Line] lines  # [knot, column]
    cdef vector[Bridge] bridges
    cdef vector[int] alive, parents
    cdef vector[int] rows  # the distinct knots of those alive
    cdef vector[double] costs  # of those alive, at the present point
    cdef vector[Parabola] offers  # [offer, column]
    cdef vector[Span] spans, draft
    cdef vector[pair[double, int]] kept

    def __init__(
        self,
        const double[::1] x,
        const double[:, ::1] values,
        const double[:, ::1] weights,
        places,
        counts,
        min_length,
        ceiling,
        tolerance,
        max_nodes,
        ends_flat,
    ):
        cdef Py_ssize_t i, j, t = 1
        self.places, self.counts, self.ends_flat = places, counts, ends_flat
        self.n, self.p, self.min_length = len(places), values.shape[1], min_length
        self.ceiling, self.tolerance, self.max_nodes = ceiling, tolerance, max_nodes
        self.nodes.push_back(Node(0, 0, -1))
        for j in range(self.p):
            w = weights[0, j]
            self.shapes.push_back(Parabola(0, values[0, j], 1 / w if w else UNKNOWN))
        self.bridges.resize(self.p)
        self.source_end = 1
        self.runs.assign(self.n * self.p, Line(0, 0, 0, 0, 0, 0))
        for i in range(1, x.shape[0]):
            while t < self.n - 1 and self.places[t] < x[i]:
                t += 1
            for j in range(self.p):
                add_point(&self.runs[t * self.p + j], x[i], values[i, j], weights[i, j])

    cdef inline void list_row(self, int node) noexcept nogil:
        if self.rows.empty() or self.rows.back() != self.nodes[node].row:
            self.rows.push_back(self.nodes[node].row)

    cdef void extend_lines(self, Py_ssize_t t) noexcept nogil:
        """Add the points up to t to the line after each live knot."""
        cdef Py_ssize_t k, j
        cdef Line* line
        for k in range(<Py_ssize_t>self.rows.size()):
            for j in range(self.p):
                line = &self.lines[self.rows[k] * self.p + j]
                add_run(line, &self.runs[t * self.p + j])
                if self.ends_flat and t == self.n - 1:
                    flatten(line)

    cdef int reach(self, Py_ssize_t t, double stored, double slack) except -1 nogil:
        """Carry each live node to t. Offer those below ``stored`` and near the best."""
        cdef Py_ssize_t k, j, p = self.p, row = -1
        cdef double rss = 0, cost, error, variance
        cdef bint is_long = False
        cdef Parabola* shape
        cdef Bridge* b
        cdef Line* line
        self.offers.clear()
        self.parents.clear()
        self.costs.resize(self.alive.size())
        for k in range(<Py_ssize_t>self.alive.size()):
            if self.nodes[self.alive[k]].row != row:
                row, rss = self.nodes[self.alive[k]].row, 0
                is_long = (
                    self.counts[t] - (row > 0) * self.counts[row] >= self.min_length
                )
                for j in range(p):
                    line = &self.lines[row * p + j]
                    self.bridges[j] = bridge(line, self.places[row], self.places[t])
                    rss += line.rss
            cost = self.nodes[self.alive[k]].cost + rss
            shape = &self.shapes[self.alive[k] * p]
            for j in range(p):
                error = shape[j].centre - self.bridges[j].start
                variance = shape[j].spread + self.bridges[j].start_variance
                cost += error * error / variance
            self.costs[k] = cost
            if not (is_long and cost < stored):
                continue
            stored = min(stored, cost + slack)
            self.parents.push_back(self.alive[k])
            for j in range(p):
                b = &self.bridges[j]
                variance = shape[j].spread + b.start_variance
                self.offers.push_back(Parabola(
                    cost,
                    b.stop + b.covariance * (shape[j].centre - b.start) / variance,
                    (shape[j].spread * b.stop_variance + b.determinant) / variance,
                ))
        return 0

    cdef int choose(self, int best, double ceiling) except -1 nogil:
        """Leave in ``kept`` the offers that are to become nodes."""
        cdef int k, size = self.parents.size()
        self.kept.clear()
        if self.p > 1:
            for k in range(size):
                if self.offers[k * self.p].least < ceiling or k == best:
                    self.kept.push_back(
                        pair[double, int](self.offers[k * self.p].least, k)
                    )
            sort(self.kept.begin(), self.kept.end())
            self.kept.resize(min(self.kept.size(), <size_t>BEAM))
            return 0
        cdef double tolerance = (ROUNDING - 1) * self.offers[best].least
        tolerance += self.tolerance
        self.spans.clear()
        self.spans.push_back(Span(-INFINITY, -1))
        self.spans.push_back(Span(INFINITY, -1))
        offer(self.spans, self.draft, self.offers.data(), best, ceiling, 0)
        for k in range(size - 1, -1, -1):
            if self.offers[k].least < ceiling and k != best:
                offer(self.spans, self.draft, self.offers.data(), k, ceiling, tolerance)
        self.kept.push_back(pair[double, int](0, best))
        for k in range(<int>self.spans.size()):
            if self.spans[k].owner >= 0:
                self.kept.push_back(pair[double, int](0, self.spans[k].owner))
        sort(self.kept.begin(), self.kept.end())
        return 0

    def layer(
        self, penalty, const double[::1] stored, const double[::1] dropped, pause
    ):
        """Return the least cost up to each point, and the knots of the last.

        With a penalty, any number of knots is allowed; without, one more than in the
        call before. Two knots in a row can join any line to any other. So a node is not
        stored if it trails by one knot's penalty, and is dropped if it trails by two;
        without a penalty, the costs with so many knots fewer say that. A place where
        ``stored`` is minus infinity is passed over.
        """
        result = np.full(self.n, np.inf)
        cdef double[::1] least = result
        cdef double per_knot = penalty or 0, ceiling, limit, margin = 4 * self.tolerance
        cdef bint is_open = penalty is not None
        cdef double slack = INFINITY, cost
        if is_open and self.min_length == 1:
            slack = per_knot + margin
        cdef Py_ssize_t t, k, j, size, work = 0, reported = 0, first = self.nodes.size()
        cdef int best = -1, chosen
        self.lines.assign(self.n * self.p, Line(0, 0, 0, 0, 0, 0))
        self.alive.clear()
        self.rows.clear()
        self.rows.reserve(self.n)
        for t in range(1, self.n):
            size = self.nodes.size() if is_open else self.source_end
            while self.source < size and self.nodes[self.source].row < t:
                self.alive.push_back(self.source)
                self.list_row(self.source)
                self.source += 1
            self.extend_lines(t)
            if stored is not None and stored[t] == -INFINITY and t < self.n - 1:
                PyErr_CheckSignals()
                continue
            with nogil:
                ceiling = self.ceiling * ROUNDING + margin
                if stored is not None:
                    ceiling = min(ceiling, stored[t] * ROUNDING + margin)
                self.reach(t, ceiling, slack)
                best = -1
                for k in range(<Py_ssize_t>self.parents.size()):
                    cost = self.offers[k * self.p].least
                    if cost * ROUNDING + self.tolerance < least[t]:
                        least[t], best = cost, k
                limit = min(least[t] + 2 * slack, self.ceiling) * ROUNDING + margin
                if dropped is not None:
                    limit = min(limit, dropped[t] * ROUNDING + margin)
                size = 0
                self.rows.clear()
                for k in range(<Py_ssize_t>self.alive.size()):
                    if self.costs[k] <= limit:
                        self.alive[size] = self.alive[k]
                        self.list_row(self.alive[k])
                        size += 1
                self.alive.resize(size)
                work += size * self.p + 10
                size = self.counts[self.n - 1] - self.counts[t]
                if best >= 0 and size >= self.min_length:
                    self.choose(best, min(ceiling, (least[t] + slack) * ROUNDING))
                    for k in range(<Py_ssize_t>self.kept.size()):
                        chosen = self.kept[k].second
                        if k and chosen == self.kept[k - 1].second:
                            continue
                        cost = self.offers[chosen * self.p].least + per_knot
                        self.nodes.push_back(Node(cost, t, self.parents[chosen]))
                        for j in range(self.p):
                            self.shapes.push_back(self.offers[chosen * self.p + j])
            if work > 200_000 or t == self.n - 1:
                pause(t - reported)
                PyErr_CheckSignals()
                work, reported = 0, t
                if self.nodes.size() > self.max_nodes:
                    raise MemoryError(
                        "The broken line's search outgrew the memory. Use a penalty, "
                        "fewer rows or cost='trend'."
                    )
        self.source, self.source_end = first, self.nodes.size()
        knots, chosen = [], self.parents[best] if best >= 0 else 0
        while chosen > 0:
            knots.append(self.nodes[chosen].row)
            chosen = self.nodes[chosen].parent
        knots.reverse()
        return result, np.array(knots, dtype=np.intp)
