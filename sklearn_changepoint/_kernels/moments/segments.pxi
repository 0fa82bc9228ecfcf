# Two-pass moments of the segments that a search has found.


def segment_moments(
    const double[:, :] values,
    const double[:, :] weights,
    const Py_ssize_t[::1] bounds,
    const double[::1] scale,
):
    """Observed cells, their weight, mean, and RSS / scale ** 2: each [segment, column].

    Sums run about the first observed value, so a constant has itself as its mean.
    """
    cdef Py_ssize_t p = values.shape[1], i, j, k, start, stop
    out = np.zeros((4, bounds.shape[0] - 1, p))
    cdef double[:, ::1] counts = out[0], masses = out[1], means = out[2], rss = out[3]
    cdef double[::1] origins = np.empty(p)
    cdef double count, mass, linear, squares, origin, y, w, factor
    with nogil:
        for k in range(bounds.shape[0] - 1):
            for j in range(p):
                i = bounds[k]
                while i < bounds[k + 1] and not (
                    values[i, j] == values[i, j] and weights[i, j] > 0
                ):
                    i += 1
                origins[j] = values[i, j] if i < bounds[k + 1] else NAN
            stop = bounds[k]
            while stop < bounds[k + 1]:
                start, stop = stop, min(stop + CHUNK, bounds[k + 1])
                for j in range(p):
                    origin, factor = origins[j], 1 / scale[j]
                    count = mass = linear = 0
                    for i in range(start, stop):
                        y, w = (values[i, j] - origin) * factor, weights[i, j]
                        if y == y and w > 0:
                            count += 1
                            mass += w
                            linear += w * y
                    counts[k, j] += count
                    masses[k, j] += mass
                    means[k, j] += linear
            stop = bounds[k]
            while stop < bounds[k + 1]:
                start, stop = stop, min(stop + CHUNK, bounds[k + 1])
                for j in range(p):
                    origin, factor = origins[j], 1 / scale[j]
                    linear, squares = means[k, j] / masses[k, j], 0
                    for i in range(start, stop):
                        y = (values[i, j] - origin) * factor - linear
                        w = weights[i, j]
                        if y == y and w > 0:
                            squares += w * y * y
                    rss[k, j] += squares
            for j in range(p):
                means[k, j] = origins[j] + means[k, j] / masses[k, j] * scale[j]
    return out
