# The last segment of the penalised optimum of every prefix, for the mean of one column.
#
# The main search shares rounding, tolerances and pruning among rows, so a later row can
# decide a tie at an earlier one. Here no number depends on a later row. The least cost
# is kept as a piecewise quadratic function of the last level (Maidstone et al. 2017).

cdef double FARTHEST = 1e130  # standard deviations, whose squares can still be summed
cdef double REBASE = 1e9  # penalties, beyond which costs are counted from 0 again


cdef struct Moments:  # of some values, updated as by Welford (1962)
    double count, mean, squares


cdef struct Piece:  # the levels up to ``end``, for which one start is the best
    double end
    Moments rows  # since the start; the squares include the least cost before it


cdef inline void extend(Moments* moments, double value) noexcept nogil:
    cdef double error = value - moments.mean
    moments.count += 1
    moments.mean += error * (1 / moments.count)
    moments.squares += error * (value - moments.mean)


cdef inline Moments joined(Moments a, Moments b) noexcept nogil:
    cdef double apart = b.mean - a.mean, share = b.count / (a.count + b.count)
    return Moments(
        a.count + b.count,
        a.mean + share * apart,
        a.squares + b.squares + a.count * share * apart * apart,
    )


cdef inline double height(Moments rows, double level) noexcept nogil:
    return rows.squares + rows.count * (level - rows.mean) * (level - rows.mean)


cdef inline Py_ssize_t add_start(
    const Piece* old, Py_ssize_t n_old, double bound, Piece* new
) noexcept nogil:
    """Give a new start the levels at which the others cost more than ``bound``."""
    cdef Py_ssize_t k, n_new = 0
    cdef double low, high, end = -INFINITY, covered = -INFINITY, width
    cdef Moments rows, fresh = Moments(0, 0, bound)
    for k in range(n_old):
        rows, low, high = old[k].rows, end, old[k].end
        end = high
        if height(rows, low) > bound or height(rows, high) > bound:
            if rows.squares >= bound:
                continue
            width = sqrt((bound - rows.squares) / rows.count)
            low, high = max(low, rows.mean - width), min(high, rows.mean + width)
            if low > high:
                continue
            if low > covered:
                new[n_new] = Piece(low, fresh)
                n_new += 1
        elif low > covered:
            new[n_new] = Piece(low, fresh)
            n_new += 1
        new[n_new] = Piece(high, rows)
        n_new, covered = n_new + 1, high
    new[n_new] = Piece(INFINITY, fresh)
    return n_new + 1


cdef inline double in_units(double value, double factor) noexcept nogil:
    return max(min(value * factor, FARTHEST), -FARTHEST)


def last_segments(
    const double[::1] values,
    double scale,
    double penalty,
    Py_ssize_t min_length,
    const unsigned char[::1] is_barred,
):
    """Return for each row the start, the mean and the jump of the last segment.

    The cost is that of ``values / scale``. No segment starts where ``is_barred`` holds,
    which may be None. Too few rows for ``min_length`` are one segment.
    """
    cdef Py_ssize_t n = values.shape[0], lag = min(min_length - 1, n)
    cdef Py_ssize_t t, s, k, n_pieces = 1
    result = np.empty(n, np.intp), np.empty(n), np.empty(n)
    if not n:
        return result
    cdef Py_ssize_t[::1] starts = result[0]
    cdef double[::1] levels = result[1], jumps = result[2]
    # A power of two changes no digit. With no penalty at all, ties would be changes.
    cdef double unit = exp2(round(log2(scale))), factor = 1 / unit, value
    penalty = max(penalty * (scale / unit) * (scale / unit), 1e-300)
    cdef Moments empty = Moments(0, 0, 0)
    cdef Moments rows, best = empty, latest = empty, head = empty
    cdef vector[Piece] pieces, spare
    # A start joins the function only once it has enough rows, so the function lags. The
    # rows in between are a tail of the last full run of so many, and the rows since.
    cdef vector[Moments] tails
    cdef vector[double] least  # the costs of the latest prefixes, in a ring
    cdef Py_ssize_t slot = 0
    tails.resize(lag + 1)
    least.resize(lag + 1, INFINITY)
    pieces.resize(64)
    spare.resize(64)
    pieces[0] = Piece(INFINITY, empty)
    with nogil:
        for t in range(n):
            s = t - lag
            if lag:
                if t % lag == 0:
                    head, rows = empty, empty
                    for k in range(lag if t else 0):
                        extend(&rows, in_units(values[t - 1 - k], factor))
                        tails[k + 1] = rows
                extend(&head, in_units(values[t], factor))
                latest = joined(tails[lag - 1 - t % lag], head)
                best = latest
            if s > lag and (is_barred is None or not is_barred[s]):
                if <Py_ssize_t>spare.size() <= 2 * n_pieces:
                    spare.resize(4 * n_pieces)
                n_pieces = add_start(
                    pieces.data(), n_pieces, least[slot] + penalty, spare.data()
                )
                pieces.swap(spare)
            if s >= 0:
                value = in_units(values[s], factor)
                best.squares = INFINITY
                for k in range(n_pieces):
                    extend(&pieces[k].rows, value)
                    rows = joined(pieces[k].rows, latest) if lag else pieces[k].rows
                    if rows.squares < best.squares or (
                        rows.squares == best.squares and rows.count > best.count
                    ):
                        best = rows
            least[slot] = best.squares
            slot = slot + 1 if slot < lag else 0
            starts[t] = t + 1 - <Py_ssize_t>best.count
            levels[t] = best.mean * unit
            jumps[t] = levels[t] - levels[starts[t] - 1] if starts[t] else 0
            if s >= 0 and fabs(best.squares) > REBASE * penalty:
                for k in range(n_pieces):
                    pieces[k].rows.squares -= best.squares
                for k in range(lag + 1):
                    least[k] -= best.squares
            if t % 4096 == 4095:
                with gil:
                    PyErr_CheckSignals()
    return result
