# Minus twice the log-likelihood of centred innovations under each law, with its price.
#
# Constants are dropped so that a Gaussian of variance v has n log v + RSS / v. Every
# variance is held above a floor, or tied values would be infinitely likely.

cdef enum Law:
    GAUSSIAN = 1
    STUDENT = 2
    UNEVEN = 4  # the variance changes once
    RESTLESS = 8  # the variance follows the recent squares

cdef extern from *:
    const double FREEDOM "2.5"  # of Student's t: the heaviest tails with a variance
    const double STUDENT_CONSTANT "0.195402"  # 2 log of the normal's peak over the t's


cdef struct Fit:
    double deviance
    double variance  # of the innovations, as far as it disturbs a level
    int law


cdef struct LogProduct:  # sums logarithms with few calls to log
    double total, product


cdef inline void multiply(LogProduct* running, double factor) noexcept nogil:
    running.product *= factor
    if not 1e-100 < running.product < 1e100:
        running.total += log(running.product)
        running.product = 1


cdef inline double gaussian(double squares, double n, double floor) noexcept nogil:
    cdef double variance = max(squares / n, floor)
    return n * log(variance) + squares / variance


cdef double student_scale(
    const double* e, Py_ssize_t n, double scale, double floor
) noexcept nogil:
    """Return the best squared scale, by Newton's method on its logarithm."""
    cdef double share, total, slope, step
    cdef Py_ssize_t i, _
    for _ in range(30):
        total = slope = 0
        for i in range(n):
            share = e[i] * e[i] / (FREEDOM * scale + e[i] * e[i])
            total += share
            slope += share * (1 - share)
        step = min(max((total - n / (FREEDOM + 1)) / (slope + 1e-300), -3), 3)
        scale = max(scale * exp(step), floor)
        if step * step * n < 0.1 or (scale == floor and step < 0):
            break
    return scale


cdef double student(const double* e, Py_ssize_t n, double scale) noexcept nogil:
    cdef LogProduct logs = LogProduct(0, 1)
    cdef double factor = 1 / (FREEDOM * scale)
    cdef Py_ssize_t i
    for i in range(n):
        multiply(&logs, 1 + e[i] * e[i] * factor)
    return n * (log(scale) + STUDENT_CONSTANT) + (FREEDOM + 1) * (
        logs.total + log(logs.product)
    )


cdef double uneven(
    const double* e, Py_ssize_t n, double squares, double floor
) noexcept nogil:
    """Try about a hundred rows, then every row around the best of them."""
    cdef Py_ssize_t i, at = 0, stride = n // 100 + 1, first = 0, last = n, _
    cdef double best = INFINITY, before, value
    for _ in range(1 + (stride > 1)):
        before = 0
        for i in range(1, min(last, n - 4)):  # fewer than five rows have no variance
            before += e[i - 1] * e[i - 1]
            if i >= max(first, 5) and (stride == 1 or i % stride == 0):
                value = gaussian(before, i, floor)
                value += gaussian(max(squares - before, 0), n - i, floor)
                if value < best:
                    best, at = value, i
        first, last, stride = at - stride, at + stride, 1
    return best


cdef double restless(
    const double* e, Py_ssize_t n, double variance, double floor
) noexcept nogil:
    """Predict each variance from the 20 or so rows before, with a t of 8 degrees."""
    cdef LogProduct variances = LogProduct(0, 1), tails = LogProduct(0, 1)
    cdef double recent = 0, held
    cdef Py_ssize_t i
    for i in range(min(n, 20)):
        recent += e[i] * e[i] / min(n, 20)
    floor = max(floor, 1e-3 * variance)
    for i in range(n):
        held = max(recent, floor)
        multiply(&variances, held)
        multiply(&tails, 1 + e[i] * e[i] / (7 * held))
        recent += 0.05 * (e[i] * e[i] - recent)
    # The constant is 2 log of the normal's peak over that of this t.
    return -0.071191 * n + variances.total + log(variances.product) + 9 * (
        tails.total + log(tails.product)
    )


cdef Fit best_law(const double* e, Py_ssize_t n, double floor, int laws) noexcept nogil:
    cdef double squares = 0, fourths = 0, value, scale, price = log(n)
    cdef Py_ssize_t i
    for i in range(n):
        squares += e[i] * e[i]
        fourths += e[i] * e[i] * e[i] * e[i]
    cdef Fit best = Fit(gaussian(squares, n, floor), max(squares / n, floor), GAUSSIAN)
    # Whatever could beat the Gaussian has more kurtosis than its 3.
    if not fourths * n > 3.2 * squares * squares:
        return best
    if laws & STUDENT:
        scale = student_scale(e, n, max(0.3 * squares / n, floor), floor)
        value = student(e, n, scale)
        if value < best.deviance:
            best.deviance, best.law = value, STUDENT
    if laws & UNEVEN:
        value = uneven(e, n, squares, floor) + 3 * price
        if value < best.deviance:
            best.deviance, best.law = value, UNEVEN
    if laws & RESTLESS:
        value = restless(e, n, squares / n, floor) + 2 * price
        if value < best.deviance:
            best.deviance, best.law = value, RESTLESS
    return best
