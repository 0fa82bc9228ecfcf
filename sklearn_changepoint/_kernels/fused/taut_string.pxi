# The fused Lasso of one column, as a taut string.
#
# The running sum of the solution is the shortest path that stays within
# alpha * widths of the running sum of the data.


cdef struct Point:
    double x, y


cdef struct Hull:
    Point* points  # points[first] is the last knot of the string
    Py_ssize_t first, last


cdef inline double turn(Point a, Point b, Point c) noexcept nogil:
    """Positive if c lies above the line from a through b."""
    return (c.y - a.y) * (b.x - a.x) - (b.y - a.y) * (c.x - a.x)


cdef inline void draw(Hull* hull, double origin, double* out) noexcept nogil:
    """Fix the string along the hull's first edge."""
    cdef Point a = hull.points[hull.first], b = hull.points[hull.first + 1]
    cdef double value = origin + (b.y - a.y) / (b.x - a.x)
    cdef Py_ssize_t i
    for i in range(<Py_ssize_t>a.x, <Py_ssize_t>b.x):
        out[i] = value
    hull.first += 1


cdef inline void extend(
    Hull* wall, Hull* facing, Point new, double sign, double origin, double* out
) noexcept nogil:
    """Add a point to one wall; sign is 1 for the ceiling and -1 for the floor."""
    cdef Point a, b
    while wall.last > wall.first and (
        sign * turn(wall.points[wall.last - 1], wall.points[wall.last], new) <= 0
    ):
        wall.last -= 1
    if wall.last == wall.first:
        while facing.last > facing.first:
            a, b = facing.points[facing.first], facing.points[facing.first + 1]
            if b.x >= new.x or not sign * turn(a, b, new) < 0:
                break
            draw(facing, origin, out)
        wall.first = wall.last = 0
        wall.points[0] = facing.points[facing.first]
    wall.last += 1
    wall.points[wall.last] = new


cdef by_hulls(
    const double[:] y,
    const double[:] widths,
    double alpha,
    Py_ssize_t start,
    double carried,
    double[::1] out,
):
    """Finish from ``start`` in linear time, keeping the convex hull of each wall."""
    cdef Py_ssize_t n = y.shape[0], i
    cdef double[:, :, ::1] corners = np.empty((2, n - start + 1, 2))
    cdef Hull ceiling = Hull(<Point*>&corners[0, 0, 0], 0, 0)
    cdef Hull floor = Hull(<Point*>&corners[1, 0, 0], 0, 0)
    cdef double origin = y[start], width
    cdef Point new
    with nogil:
        new.x, new.y = start, 0
        ceiling.points[0] = floor.points[0] = new
        for i in range(start, n):
            carried += y[i] - origin
            width = alpha * widths[i] if i < n - 1 else 0
            new.x, new.y = i + 1, carried + width
            extend(&ceiling, &floor, new, 1, origin, &out[0])
            new.y = carried - width
            extend(&floor, &ceiling, new, -1, origin, &out[0])
        while floor.first < floor.last:
            draw(&floor, origin, &out[0])


def taut_string(
    const double[:] y, const double[:] widths, double alpha, double patience=6
):
    """Minimise 1/2 |y - u|^2 + alpha * sum widths[i] |u[i + 1] - u[i]|.

    From each knot, narrow the range of slopes until it is empty. That is fastest, but
    reads rows again after each knot; past ``patience`` reads per row, hulls take over.
    """
    cdef Py_ssize_t n = y.shape[0], start = 0, i, stop, at_low, at_high
    result = np.empty(n)
    cdef double[::1] out = result
    cdef double carried = 0, budget = patience * n
    cdef double origin, total, low, high, below, above, width, share
    with nogil:
        # out[:start] is final, and the string leaves that knot `carried` from the data.
        while start < n and budget > 0:
            origin, total, low, high = y[start], carried, -INFINITY, INFINITY
            at_low = at_high = start
            for i in range(start, n):
                total += y[i] - origin
                width = alpha * widths[i] if i < n - 1 else 0
                share = 1.0 / (i + 1 - start)
                below, above = (total - width) * share, (total + width) * share
                if above < low or below > high:
                    break
                at_low = i if below >= low else at_low
                at_high = i if above <= high else at_high
                low, high = max(below, low), min(above, high)
            budget -= i - start
            if above < low:
                stop, total, carried = at_low + 1, low, alpha * widths[at_low]
            elif below > high:
                stop, total, carried = at_high + 1, high, -alpha * widths[at_high]
            else:
                stop, total = n, below
            for i in range(start, stop):
                out[i] = origin + total
            start = stop
    if start < n:
        by_hulls(y, widths, alpha, start, carried, out)
    return result
