# Block coordinate descent on the active jumps (Bleakley and Vert 2011).


def descend(
    const Py_ssize_t[::1] active,
    const double[:, ::1] c,
    const double[::1] limits,
    double[:, ::1] jumps,
    double tol,
    Py_ssize_t max_sweeps,
):
    """Update each jump in turn, in place; tell whether a sweep left them settled."""
    cdef Py_ssize_t n = c.shape[0] - 1, p = c.shape[1], size = active.shape[0]
    cdef Py_ssize_t a, b, j, _
    cdef double[::1] partial = np.empty(p)
    cdef double entry, norm, shrink, change, worst = 0
    with nogil:
        for _ in range(max_sweeps):
            worst = 0
            for a in range(size):
                for j in range(p):
                    partial[j] = c[active[a], j]
                for b in range(size):
                    entry = gram_entry(active[a], active[b], n) if b != a else 0
                    for j in range(p):
                        partial[j] -= entry * jumps[b, j]
                norm = sqrt(dot(&partial[0], &partial[0], p))
                entry = gram_entry(active[a], active[a], n)
                shrink = (1 - limits[a] / norm) / entry if norm > limits[a] else 0
                change = 0
                for j in range(p):
                    change += (shrink * partial[j] - jumps[a, j]) ** 2
                    jumps[a, j] = shrink * partial[j]
                worst += entry * sqrt(change) / limits[a]
            if worst <= tol:
                break
    return worst <= tol
