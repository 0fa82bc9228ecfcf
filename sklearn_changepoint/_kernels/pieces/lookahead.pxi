# At which levels could a segment that starts here belong to an optimum?
#
# Let a be the last level of the optimum so far. If level b fits the next k rows worse
# than a does, it is better to start k rows later. Nor can the new segment end sooner
# while those rows cost less than a penalty at a. In noise, few starts keep any level.

cdef enum:
    LOOKAHEAD = 20  # rows; the share of starts that last k falls only as 1 / sqrt(k)


cdef inline double loss_of(Loss loss, double r) noexcept nogil:
    cdef double inner = min(fabs(r), loss.radius)
    return inner * inner + loss.tail * (fabs(r) - inner)


cdef double useful_step(
    Loss loss,
    const double* values,
    const double* weights,
    const double* barrier,
    Py_ssize_t size,
    double level,
    double penalty,
) noexcept nogil:
    """Return d such that b lies between a and a + d, or infinity. Not for L1."""
    cdef double r = values[0] - level, side = copysign(1, r)
    if not loss.tail and fabs(r) >= loss.radius:
        return INFINITY  # no level fits this row worse
    cdef double reach = 2 * fabs(r), mass = weights[0], total = mass * fabs(r)
    cdef double spent = mass * loss_of(loss, r), own
    cdef Py_ssize_t i
    if not r:
        return 0
    for i in range(1, min(size, <Py_ssize_t>LOOKAHEAD)):
        if spent >= penalty or barrier[i + 1]:
            break
        r = side * (values[i] - level)
        own = loss_of(loss, r)
        if not reach - loss.radius <= r <= loss.radius:
            # loss(r - d) - d^2 is concave in d, and so above its chord: up to the
            # reach, the row gains no more than a square about this value would.
            r = (reach - (loss_of(loss, r - reach) - own) / reach) / 2
        mass, total = mass + weights[i], total + weights[i] * r
        if total <= 0:
            return 0
        spent += weights[i] * own
        reach = min(reach, 2 * total / mass)
    return side * reach * (1 + 1e-9)  # ties must survive the rounding
