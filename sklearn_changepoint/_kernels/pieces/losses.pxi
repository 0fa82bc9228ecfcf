# A robust loss is r^2 up to a radius, and then goes on with a constant slope, the tail.
# The biweight has a tail of 0, Huber's has twice the radius, and L1 has no radius.

cdef struct Loss:
    double radius, tail

ctypedef pair[double, double] Point  # a value and its weight


cdef inline Piece loss_from(Loss loss, double x, double w, double left) noexcept nogil:
    """The loss of x as a function of the level, from ``left`` to its next corner."""
    cdef double r = left - x, edge = loss.radius * loss.radius
    if left < x - loss.radius:
        edge -= loss.tail * (r + loss.radius)
        return Piece(left, w * edge, -w * loss.tail, 0, 0)
    if left < x + loss.radius:
        return Piece(left, w * r * r, 2 * w * r, w, 0)
    return Piece(left, w * (edge + loss.tail * (r - loss.radius)), w * loss.tail, 0, 0)


cdef struct Walk:  # through the summed loss of sorted points, one piece at a time
    const Point* points
    Py_ssize_t size, entered, passed
    double balance  # the weight to the left, less that to the right
    Piece piece
    double right


cdef inline double next_corner(const Walk* walk, Loss loss) noexcept nogil:
    cdef double corner = INFINITY
    if walk.passed < walk.entered:
        corner = walk.points[walk.passed].first + loss.radius
    if walk.entered < walk.size:
        corner = min(corner, walk.points[walk.entered].first - loss.radius)
    return corner


cdef Walk begin_walk(vector[Point]& points, Loss loss, double left) noexcept nogil:
    """Begin to the left of every corner."""
    cdef Walk walk = Walk(
        points.data(), points.size(), 0, 0, 0, Piece(left, 0, 0, 0, 0), 0
    )
    cdef Piece one
    cdef Py_ssize_t i
    for i in range(walk.size):
        one = loss_from(loss, points[i].first, points[i].second, left)
        add_to(&walk.piece, &one)
        walk.balance -= points[i].second
    walk.right = next_corner(&walk, loss)
    return walk


cdef inline void walk_on(Walk* walk, Loss loss) noexcept nogil:
    cdef bint enters = (
        walk.entered < walk.size
        and walk.points[walk.entered].first - loss.radius == walk.right
    )
    cdef double w = walk.points[walk.entered if enters else walk.passed].second
    walk.piece = moved(&walk.piece, walk.right)
    walk.piece.slope += w * (loss.tail - 2 * loss.radius)
    walk.piece.curve += w if enters else -w
    walk.balance += w
    walk.entered += enters
    walk.passed += not enters
    if walk.entered == walk.passed:  # or a long gap would magnify their rounding
        walk.piece.slope, walk.piece.curve = loss.tail * walk.balance, 0
    walk.right = next_corner(walk, loss)


cdef double best_level(vector[Point]& points, Loss loss) noexcept nogil:
    """Return the level of least loss; of a flat bottom, the middle."""
    cdef Walk walk = begin_walk(points, loss, points[0].first - loss.radius - 1)
    cdef Piece* p = &walk.piece
    cdef double best = INFINITY, level = points[0].first, value
    while walk.right < INFINITY:
        if walk.right > p.left:
            # A convex loss is least where it stops falling, however large its values.
            value = lowest(p, walk.right)
            if value < best or loss.tail:
                best, level = value, p.left if p.slope > 0 else walk.right
                if p.slope <= 0 < p.slope + 2 * p.curve * (walk.right - p.left):
                    level = p.left - p.slope / (2 * p.curve)
                elif p.slope == 0:
                    level = (p.left + walk.right) / 2
                if loss.tail and level < walk.right:
                    break
        walk_on(&walk, loss)
    return level


def robust_fits(
    const double[:] values,
    const double[:] weights,
    const Py_ssize_t[:] starts,
    const Py_ssize_t[:] stops,
    double radius,
    double tail,
):
    """Return the level and the cost of each segment. NaN is missing."""
    result = np.zeros((2, starts.shape[0]))
    cdef double[:, ::1] out = result
    cdef vector[Point] points
    cdef Loss loss = Loss(radius, tail)
    cdef Py_ssize_t i, k
    for k in range(starts.shape[0]):
        points.clear()
        points.reserve(stops[k] - starts[k])
        with nogil:
            for i in range(starts[k], stops[k]):
                if values[i] == values[i]:
                    points.push_back(Point(values[i], weights[i]))
            if not is_sorted(points.begin(), points.end()):
                sort(points.begin(), points.end())
            out[0, k] = best_level(points, loss) if points.size() else 0 * INFINITY
            for i in range(<Py_ssize_t>points.size()):
                out[1, k] += loss_from(
                    loss, points[i].first, points[i].second, out[0, k]
                ).value
        PyErr_CheckSignals()
    return result
