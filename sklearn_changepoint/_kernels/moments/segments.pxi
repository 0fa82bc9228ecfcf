# Two-pass moments of the segments that a search has found.


cdef struct Part:  # some rows of one column, about an origin
    double count, mass, mean, rss


cdef inline Part plain_part(
    const char* y, Py_ssize_t step, Py_ssize_t n, double origin, double factor
) noexcept nogil:
    """For rows of weight 1, none missing. Two sums at once hide their latency.

    About its own first row, one pass over a chunk loses at most eight bits.
    """
    cdef double first = (<const double*>y)[0], a, b
    cdef double[2] linear = [0, 0]
    cdef double[2] squares = [0, 0]
    cdef Py_ssize_t i
    for i in range(n % 2, n, 2):
        a = ((<const double*>(y + i * step))[0] - first) * factor
        b = ((<const double*>(y + (i + 1) * step))[0] - first) * factor
        linear[0], squares[0] = linear[0] + a, squares[0] + a * a
        linear[1], squares[1] = linear[1] + b, squares[1] + b * b
    a = linear[0] + linear[1]
    b = squares[0] + squares[1]
    b = b if b == INFINITY else b - a * (a / n)
    return Part(n, n, (first - origin) * factor + a / n, b)


cdef inline void merge(
    double[:, :, ::1] found, Py_ssize_t k, Py_ssize_t j, Part part
) noexcept nogil:
    """Add a part to a segment's rows so far (Chan, Golub and LeVeque 1983)."""
    cdef double apart = part.mean - found[2, k, j], mass = found[1, k, j]
    cdef double share = part.mass / (mass + part.mass)
    found[0, k, j] += part.count
    found[1, k, j] += part.mass
    found[2, k, j] += share * apart
    found[3, k, j] += part.rss + mass * share * apart * apart


def segment_moments(
    const double[:, :] values,
    const double[:, :] weights,
    const Py_ssize_t[::1] bounds,
    const double[::1] scale,
):
    """Observed cells, their weight, mean, and RSS / scale ** 2: each [segment, column].

    Sums run about the first observed value, so a constant has itself as its mean.
    Without weights no cell may be missing.
    """
    cdef Py_ssize_t p = values.shape[1], i, j, k, start, stop
    out = np.zeros((4, bounds.shape[0] - 1, p))
    cdef double[:, :, ::1] found = out
    cdef double[::1] origins = np.empty(p)
    cdef double origin, y, w, factor
    cdef Part part
    with nogil:
        for k in range(bounds.shape[0] - 1):
            for j in range(p):
                i = bounds[k]
                while i < bounds[k + 1] and weights is not None and not (
                    values[i, j] == values[i, j] and weights[i, j] > 0
                ):
                    i += 1
                origins[j] = values[i, j] if i < bounds[k + 1] else NAN
            stop = bounds[k]
            while stop < bounds[k + 1]:
                start, stop = stop, min(stop + CHUNK, bounds[k + 1])
                for j in range(p):
                    origin, factor = origins[j], 1 / scale[j]
                    if weights is None:
                        look_ahead(values, stop, j)
                        part = plain_part(
                            <const char*>&values[start, j], values.strides[0],
                            stop - start, origin, factor,
                        )
                    else:
                        part.count = part.mass = part.mean = part.rss = 0
                        for i in range(start, stop):
                            y, w = (values[i, j] - origin) * factor, weights[i, j]
                            if y == y and w > 0:
                                part.count += 1
                                part.mass += w
                                part.mean += w * y
                        if not part.count:
                            continue
                        part.mean /= part.mass
                        for i in range(start, stop):
                            y = (values[i, j] - origin) * factor - part.mean
                            if y == y and weights[i, j] > 0:
                                part.rss += weights[i, j] * y * y
                    merge(found, k, j, part)
            for j in range(p):
                found[2, k, j] = origins[j] + found[2, k, j] * scale[j]
    return out


def merge_moments(
    const double[:, :, ::1] pieces,
    const Py_ssize_t[::1] bounds,
    const double[::1] scale,
):
    """Turn what segment_moments found for some pieces into that for runs of them."""
    out = np.zeros((4, bounds.shape[0] - 1, pieces.shape[2]))
    cdef double[:, :, ::1] found = out
    cdef Py_ssize_t i, j, k
    cdef double origin
    cdef Part part
    for k in range(bounds.shape[0] - 1):
        for j in range(pieces.shape[2]):
            origin = NAN
            for i in range(bounds[k], bounds[k + 1]):
                if pieces[0, i, j]:
                    origin = origin if origin == origin else pieces[2, i, j]
                    part.count, part.mass = pieces[0, i, j], pieces[1, i, j]
                    part.mean = (pieces[2, i, j] - origin) / scale[j]
                    part.rss = pieces[3, i, j]
                    merge(found, k, j, part)
            found[2, k, j] = origin + found[2, k, j] * scale[j]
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
