# How well each family of noise explains one segmentation's residuals.
#
# A family is a filter, which leaves innovations, and a law for those (laws.pxi).

cdef enum:
    MAX_ORDER = 14  # reaches a year of months, and two weeks of days

cdef enum Filter:
    WHITE
    FIRST_ORDER
    HIGHER_ORDER  # autoregressions both
    DRIFT  # a level that wanders, seen through white noise
    SUMMARY


cdef struct Column:  # the observed cells of one series
    Py_ssize_t n, n_segments
    Py_ssize_t* bounds
    double* values
    double* roots  # of the weights
    double* residuals  # times those roots
    double* forward
    double* backward


cdef void centre(Column* c, double* levels, double scale) noexcept nogil:
    """Refit the levels: as means, or by one step for a t of this squared scale."""
    cdef double total, mass, weight, error
    cdef Py_ssize_t k, i
    for k in range(c.n_segments):
        total = mass = 0
        for i in range(c.bounds[k], c.bounds[k + 1]):
            weight, error = c.roots[i] * c.roots[i], c.values[i] - levels[k]
            if scale:
                weight /= FREEDOM * scale + weight * error * error
            total += weight * error
            mass += weight
        levels[k] += total / mass if mass else 0
        for i in range(c.bounds[k], c.bounds[k + 1]):
            c.residuals[i] = (c.values[i] - levels[k]) * c.roots[i]


cdef inline void lattice(double* f, double* b, Py_ssize_t n, double k) noexcept nogil:
    """Raise the order of the forward and the backward errors by one."""
    cdef double ahead
    cdef Py_ssize_t i
    for i in range(n):
        ahead = f[i]
        f[i], b[i] = ahead - k * b[i], b[i] - k * ahead


cdef int burg(Column* c, double floor, double* reflections) noexcept nogil:
    """Estimate the reflection coefficients, and return the order with the least BIC."""
    cdef double* f = c.forward
    cdef double* b = c.backward
    cdef double cross, power, k, variance = 0, value, best = INFINITY
    cdef Py_ssize_t i, n = c.n
    cdef int order, chosen = 0
    # Errors of order m pair f[i + m] with b[i], so each step is a loop without carry.
    for i in range(n):
        f[i] = b[i] = c.residuals[i]
        variance += f[i] * f[i] / n
    for order in range(1, min(MAX_ORDER, n // 5) + 1):
        cross, power = inner(f + order, b, n - order), 1e-300
        power += inner(f + order, f + order, n - order) + inner(b, b, n - order)
        k = reflections[order] = min(max(2 * cross / power, -1 + 1e-12), 1 - 1e-12)
        variance *= 1 - k * k
        value = n * log(max(variance, floor)) + order * log(n)
        if value < best:
            best, chosen = value, order
        lattice(f + order, b, n - order, k)
    return chosen


cdef void whiten(
    Column* c, const double* reflections, int order, double* gain
) noexcept nogil:
    """Leave the innovations in c.forward.

    ``gain`` gets the long-run variance over theirs, and the log determinant.
    """
    cdef double k
    cdef Py_ssize_t i, m
    for i in range(c.n):
        c.forward[i] = c.backward[i] = c.residuals[i]
    gain[0], gain[1] = 1, 0
    for m in range(1, order + 1):
        k = reflections[m]
        lattice(c.forward + m, c.backward, c.n - m, k)
        for i in range(m):  # the first rows have fewer lags, and so larger errors
            c.forward[i] *= sqrt(1 - k * k)
        gain[0] /= (1 - k) * (1 - k)
        gain[1] -= m * log(1 - k * k)


cdef inline double inner(const double* x, const double* y, Py_ssize_t n) noexcept nogil:
    cdef double[4] sums = [0, 0, 0, 0]  # apart, so that the additions overlap
    cdef Py_ssize_t i, k
    for i in range(n // 4):
        for k in range(4):
            sums[k] += x[4 * i + k] * y[4 * i + k]
    for i in range(n - n % 4, n):
        sums[0] += x[i] * y[i]
    return (sums[0] + sums[1]) + (sums[2] + sums[3])


cdef double smooth(Column* c, double rate, double* determinant) noexcept nogil:
    """Leave in c.forward the errors of an exponential mean; return their RSS."""
    cdef double level = c.residuals[0], squares = 0, error
    cdef Py_ssize_t i, settled = min(<Py_ssize_t>(1 / rate), c.n)
    c.forward[0] = 0
    for i in range(1, settled):  # until then, the plain mean is the better guess
        error = c.residuals[i] - level
        level += error / (i + 1)
        c.forward[i] = error * sqrt(i / (i + 1.0))
        squares += c.forward[i] * c.forward[i]
    for i in range(settled, c.n):
        error = c.forward[i] = c.residuals[i] - level
        level += rate * error
        squares += error * error
    determinant[0] = log(settled)
    return squares


cdef inline void record(double* out, Fit fit, double price, double gain) noexcept nogil:
    out[0], out[1], out[2] = fit.deviance + price, fit.variance * gain, fit.law


cdef void judge_column(
    Column* c,
    double* levels,
    double floor,
    int laws,
    bint refits,
    double price,
    double* out,
) noexcept nogil:
    cdef double[2] gain
    cdef double[MAX_ORDER + 1] reflections
    cdef double* summary = out + 3 * SUMMARY
    cdef double scale, value, rate = 1, best = INFINITY, chosen = 1
    cdef Py_ssize_t n = c.n, _
    centre(c, levels, 0)
    cdef double squares = inner(c.residuals, c.residuals, n)
    cdef Fit white = best_law(c.residuals, n, floor, laws), fit
    summary[0], summary[1] = gaussian(squares, n, floor), max(squares / n, floor)
    summary[2] = inner(c.residuals, c.residuals + 1, n - 1) / (n * summary[1])

    cdef int order = burg(c, floor, reflections)
    if order:
        whiten(c, reflections, 1, gain)
        fit = best_law(c.forward, n, floor, laws)
        record(out + 3 * FIRST_ORDER, fit, price + gain[1], gain[0])
    if order > 1:
        whiten(c, reflections, order, gain)
        fit = best_law(c.forward, n, floor, laws)
        record(out + 3 * HIGHER_ORDER, fit, order * price + gain[1], gain[0])
    # Each rate is 0.6 of the last, down to a memory as long as an eighth of the rows.
    while rate * n > 8:
        value = gaussian(smooth(c, rate, gain), n, floor) + gain[0]
        if value > best + 2 * log(n):
            break
        if value < best:
            best, chosen = value, rate
        rate *= 0.6
    if best < summary[0]:
        smooth(c, chosen, gain)
        fit = best_law(c.forward, n, floor, laws)
        # Over a quarter of the rows, the level's own steps add up to this.
        record(out + 3 * DRIFT, fit, price + gain[0], 1 + (chosen * n / 4) ** 2)

    if refits and laws & STUDENT and white.law != GAUSSIAN:
        scale = max(0.3 * squares / n, floor)
        for _ in range(4):
            scale = student_scale(c.residuals, n, scale, floor)
            centre(c, levels, scale)
            centre(c, levels, scale)
        value = student(c.residuals, n, student_scale(c.residuals, n, scale, floor))
        if value < white.deviance:
            white.deviance, white.law = value, STUDENT
    record(out + 3 * WHITE, white, 0, 1)


def judge(
    const double[:, :] values,
    const double[:, :] weights,
    const Py_ssize_t[::1] bounds,
    const double[::1] unit,
    const double[::1] floor,
    const int[::1] laws,
    bint refits,
    double price,
):
    """Score values / unit about their segments' levels: [column, row, entry].

    ``price`` is that of a filter's parameter.
    Each Filter has a row of (deviance, long-run variance, law). The summary has the
    deviance of white Gaussian noise, the variance and the autocorrelation.
    """
    cdef Py_ssize_t n = values.shape[0], size = bounds.shape[0], i, j, k
    result = np.zeros((values.shape[1], SUMMARY + 1, 3))
    result[:, FIRST_ORDER:SUMMARY, 0] = INFINITY
    cdef double[:, :, ::1] out = result
    cdef double[:, ::1] work = np.empty((5, n))
    cdef double[::1] levels = np.empty(size)
    cdef Py_ssize_t[::1] own_bounds = np.zeros(size, dtype=np.intp)
    cdef double origin
    cdef Column c = Column(
        0, size - 1, &own_bounds[0],
        &work[0, 0], &work[1, 0], &work[2, 0], &work[3, 0], &work[4, 0],
    )
    for j in range(values.shape[1]):
        with nogil:
            c.n = 0
            for k in range(size - 1):
                origin, levels[k] = NAN, 0
                for i in range(bounds[k], bounds[k + 1]):
                    if values[i, j] == values[i, j]:
                        origin = origin if origin == origin else values[i, j]
                        c.values[c.n] = (values[i, j] - origin) / unit[j]
                        c.roots[c.n] = sqrt(weights[i, j])
                        c.n += 1
                c.bounds[k + 1] = c.n
            if c.n:
                judge_column(
                    &c, &levels[0], floor[j], laws[j], refits, price, &out[j, 0, 0]
                )
        PyErr_CheckSignals()
    return result
