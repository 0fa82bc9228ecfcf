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


def segment_lines(
    const double[:, :] values,
    const double[:, :] weights,
    const double[::1] x,
    const Py_ssize_t[::1] bounds,
    const double[:, :] means,
    const double[::1] scale,
):
    """The slope, the value at the first row, and RSS / scale ** 2 about each line."""
    out = np.zeros((3, bounds.shape[0] - 1, values.shape[1]))
    cdef double[:, :, ::1] found = out
    cdef double mass, centre, origin, xx, xy, slope, rss, y, w, t, factor
    cdef Py_ssize_t i, j, k
    with nogil:
        for j in range(values.shape[1]):
            factor = 1 / scale[j]
            for k in range(bounds.shape[0] - 1):
                mass = centre = xx = xy = rss = 0
                origin = NAN
                for i in range(bounds[k], bounds[k + 1]):
                    if values[i, j] == values[i, j]:
                        origin = origin if origin == origin else x[i]
                        mass += weights[i, j]
                        centre += weights[i, j] * (x[i] - origin)
                centre /= mass
                for i in range(bounds[k], bounds[k + 1]):
                    y, t = (values[i, j] - means[k, j]) * factor, x[i] - origin - centre
                    if y == y:
                        xx += weights[i, j] * t * t
                        xy += weights[i, j] * t * y
                slope = xy / xx if xx > 0 else 0 * centre
                for i in range(bounds[k], bounds[k + 1]):
                    y, w = (values[i, j] - means[k, j]) * factor, weights[i, j]
                    y -= slope * (x[i] - origin - centre)
                    rss += w * y * y if y == y else 0
                slope *= scale[j]
                found[0, k, j], found[2, k, j] = slope, rss
                found[1, k, j] = means[k, j] + slope * (x[bounds[k]] - origin - centre)
    return out
