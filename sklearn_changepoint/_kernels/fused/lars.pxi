# The next step of group fused LARS within one segment.
#
# All active correlations shrink in proportion to alpha. Between two active rows, the
# correlation at alpha is therefore bridge + alpha * line: the data's own correlation
# less its chord, plus the chord of the two ends' directions. Segments do not interact,
# so a step rescans only the one that it splits.


cdef enum:
    SKIM = 16  # rows between the probes that find a good first guess

cdef double TIE = 1e-11  # alphas this close, relatively, differ by rounding alone


def next_entry(
    const double[:, ::1] c,
    const double[:] widths,
    Py_ssize_t start,
    Py_ssize_t stop,
    const double[::1] first,
    const double[::1] last,
    double ceiling,
    double rounding,
):
    """Return (alpha, row, direction) for the first row to enter, or None.

    Row u enters when its correlation's norm reaches alpha * widths[u - 1]. The
    directions ``first`` and ``last`` are the ends' correlations over alpha.
    """
    cdef Py_ssize_t p = c.shape[1], u, j, stride, best_row = 0, phase
    work = np.empty((4, p))
    cdef double[:, ::1] view = work
    cdef double* chord = &view[0, 0]
    cdef double* turn = &view[1, 0]
    cdef double* origin = &view[2, 0]
    cdef double* slope = &view[3, 0]
    cdef double best = 0, bar = 0, best_speed = 0, run, width, bridge, line
    cdef double bb, bl, ll, root, alpha
    with nogil:
        for j in range(p):
            chord[j] = slope[j] = (c[stop, j] - c[start, j]) / (stop - start)
            turn[j] = (last[j] - first[j]) / (stop - start)
            origin[j] = c[start, j]
        # No row scanned so far enters above `best`. A row whose correlation is still
        # inside its limit at `bar`, just below, cannot either, and is skipped.
        for phase in range(2):
            stride = 1 if phase else SKIM
            best_row, u = 0, start
            while u + stride < stop:
                u += stride
                run, width = u - start, widths[u - 1]
                ll = distance_to_line(&c[u, 0], origin, slope, run, p)
                if ll < (bar * width) ** 2:
                    continue
                bb = bl = ll = 0
                for j in range(p):
                    bridge = c[u, j] - (c[start, j] + run * chord[j])
                    line = first[j] + run * turn[j]
                    bb += bridge * bridge
                    bl += bridge * line
                    ll += line * line
                if bb <= rounding * rounding:
                    continue
                ll = width * width - ll
                root = sqrt(max(bl * bl + ll * bb, 0))
                if bl > 0:
                    alpha = (bl + root) / ll if ll > 0 else ceiling
                else:
                    alpha = bb / (root - bl)
                alpha = min(alpha, ceiling)
                # Of tied rows, take the one about to exceed its limit the fastest.
                root /= width * width
                if alpha > best * (1 + TIE) or (
                    alpha >= best * (1 - TIE)
                    and (not best_row or root > best_speed * (1 + 1e-9))
                ):
                    best, best_row, best_speed = max(alpha, best), u, root
                    bar = best * (1 - 1e-6)
                    for j in range(p):
                        origin[j] = c[start, j] - bar * first[j]
                        slope[j] = chord[j] - bar * turn[j]
            if not phase:
                best *= 1 - 1e-7
    if not best_row:
        return None
    direction = np.empty(p)
    cdef double[::1] out = direction
    run = best_row - start
    for j in range(p):
        bridge = c[best_row, j] - (c[start, j] + run * chord[j])
        out[j] = bridge / best + first[j] + run * turn[j]
    return best, best_row, direction
