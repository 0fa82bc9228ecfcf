# Which of the cells that a search left out stand apart from the distribution.
#
# In a tail like Pareto's, the k-th gap between the logarithms of the largest values,
# times k, is exponential with one mean for all k. The cells above a gap
# that is far too wide for that are no part of the tail.

cdef enum:
    N_BELOW = 20  # values below a gap, which estimate that mean

cdef double TAIL_SHIFT = 3.0  # standard deviations; it makes a Gaussian tail look light
cdef double LIGHTEST_TAIL = 1.0 / 15  # the least mean
cdef double WIDE_GAP = 4.0  # times the mean, and more at each later place


cdef Py_ssize_t count_apart(
    const double* logs, const double* lowered, Py_ssize_t size, Py_ssize_t most
) noexcept nogil:
    """Return how many of some falling values lie above the last wide gap.

    ``lowered`` has the same values less one step of their grid, which is no gap.
    """
    cdef Py_ssize_t k, i, n_below
    cdef double mean
    for k in range(min(most, size - 1 - min(size // 2, 5)), 0, -1):
        n_below, mean = min(size - k - 1, <Py_ssize_t>N_BELOW), 0
        for i in range(k + 1, k + 1 + n_below):
            mean += i * (logs[i - 1] - logs[i]) / n_below
        mean = max(mean, LIGHTEST_TAIL)
        if k * (lowered[k - 1] - logs[k]) > (WIDE_GAP + 2 * log(<double>k)) * mean:
            return k
    return 0


def stand_apart(
    const double[::1, :] errors,
    const double[:] grids,
    const unsigned char[::1, :] is_suspect,
    const unsigned char[::1, :] is_counted,
):
    """Mark the suspects that lie beyond a wide gap, on either side of each column.

    ``errors`` are in standard deviations, as are the steps of the values' ``grids``.
    Only the cells that are counted make up the distribution.
    """
    cdef Py_ssize_t n = errors.shape[0], i, j, k, side, size, n_suspects
    result = np.zeros((n, errors.shape[1]), dtype=bool, order="F")
    cdef unsigned char[::1, :] is_apart = result
    cdef vector[double] values, logs, lowered
    cdef double sign
    with nogil:
        for j in range(errors.shape[1]):
            for side in range(2):
                sign, n_suspects = 2.0 * side - 1, 0
                for i in range(n):
                    if is_suspect[i, j] and sign * errors[i, j] > 0:
                        n_suspects += 1
                if not n_suspects:
                    continue
                values.clear()  # they are negated, so that the largest come first
                for i in range(n):
                    if is_counted[i, j]:
                        values.push_back(-max(sign * errors[i, j], 0))
                size = min(2 * n_suspects + N_BELOW + 1, <Py_ssize_t>values.size())
                partial_sort(values.begin(), values.begin() + size, values.end())
                logs.resize(size)
                lowered.resize(size)
                for k in range(size):
                    logs[k] = log(TAIL_SHIFT - values[k])
                    lowered[k] = log(TAIL_SHIFT + max(-values[k] - grids[j], 0))
                k = count_apart(logs.data(), lowered.data(), size, 2 * n_suspects)
                for i in range(n if k else 0):
                    if is_suspect[i, j] and sign * errors[i, j] >= -values[k - 1]:
                        is_apart[i, j] = True
    return result
