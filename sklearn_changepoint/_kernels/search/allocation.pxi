# Share a total number of segments among series (Picard et al. 2007, stage 2).


def add_series(const double[::1] best, const double[::1] costs, Py_ssize_t max_total):
    """Extend best[j], the least cost with j changes, by a series with costs[k].

    Returns the new table, and the k that each entry gives to this series. Costs are
    not convex in k, so every split is tried.
    """
    cdef Py_ssize_t size = min(best.shape[0] + costs.shape[0] - 1, max_total + 1), j, k
    table, choice = np.full(size, INFINITY), np.zeros(size, dtype=np.intc)
    cdef double[::1] values = table
    cdef int[::1] chosen = choice
    with nogil:
        for k in range(min(costs.shape[0], size)):
            for j in range(min(best.shape[0], size - k)):
                if best[j] + costs[k] < values[j + k]:
                    values[j + k], chosen[j + k] = best[j] + costs[k], k
    return table, choice
