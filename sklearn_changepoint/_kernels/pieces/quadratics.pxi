# Convex quadratics, each written about its own left end so that nothing cancels.

cdef struct Piece:  # it ends where the next begins
    double left, value, slope, curve
    int label


cdef inline double value_at(const Piece* p, double at) noexcept nogil:
    at -= p.left
    return p.value + at * (p.slope + at * p.curve)


cdef inline Piece moved(const Piece* p, double left) noexcept nogil:
    cdef double slope = p.slope + 2 * p.curve * (left - p.left)
    return Piece(left, value_at(p, left), slope, p.curve, p.label)


cdef inline void add_to(Piece* p, const Piece* other) noexcept nogil:
    cdef double step = p.left - other.left
    p.value += other.value + step * (other.slope + step * other.curve)
    p.slope += other.slope + 2 * other.curve * step
    p.curve += other.curve


cdef inline double lowest(const Piece* p, double right) noexcept nogil:
    """The least value up to ``right``."""
    if max(p.slope, -p.slope - 2 * p.curve * (right - p.left)) < 0:  # one rare branch
        return p.value - p.slope * p.slope / (4 * p.curve)
    return min(p.value, value_at(p, right))


cdef inline double lowest_at(const Piece* p, double right) noexcept nogil:
    if p.slope < 0 < p.slope + 2 * p.curve * (right - p.left):
        return min(p.left - p.slope / (2 * p.curve), right)
    return p.left if p.slope >= 0 else right


cdef inline bint roots(const Piece* p, double level, double* ends) noexcept nogil:
    """Find where a quadratic of any curvature equals a level; maybe at infinity."""
    cdef double gap = p.value - level, square = p.slope * p.slope - 4 * p.curve * gap
    if not square > 0:
        return False
    cdef double q = -(p.slope + (sqrt(square) if p.slope > 0 else -sqrt(square))) / 2
    cdef double far = q / p.curve if p.curve else q * INFINITY, near = gap / q
    ends[0], ends[1] = p.left + min(far, near), p.left + max(far, near)
    return True
