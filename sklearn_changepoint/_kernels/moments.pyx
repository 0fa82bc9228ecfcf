"""Running sums for the search, and two-pass moments of the segments that it finds."""
import numpy as np

from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport NAN, fabs, fma

from .compensated cimport add

cdef enum:
    PADDING = 9  # the leading zero, and eight cells for the last tile to overhang
    CHUNK = 256  # rows taken at once, so that every column finds them in the cache

SPARE_CELLS = PADDING


def running_totals(
    const double[:, :] values, const double[::1] centre, const double[::1] scale
):
    """Running sums of (values - centre) / scale, and the size of a cost's terms."""
    cdef Py_ssize_t n = values.shape[0], p = values.shape[1], i, j, chunk
    out = np.empty((p, 1, n + PADDING))
    cdef double[:, :, ::1] sums = out
    cdef double[:, ::1] carried = np.zeros((p, 2))
    cdef double high, low, y, shift, factor, squares = 0, product = 0
    with nogil:
        for chunk in range((n + CHUNK - 1) // CHUNK):
            for j in range(p):
                high, low = carried[j, 0], carried[j, 1]
                shift, factor = centre[j], 1 / scale[j]
                for i in range(chunk * CHUNK, min((chunk + 1) * CHUNK, n)):
                    y = (values[i, j] - shift) * factor
                    add(&high, &low, y)
                    sums[j, 0, i + 1] = high + low
                    squares += y * y
                    product = max(fabs(y * high), product)
                carried[j, 0], carried[j, 1] = high, low
    out[:, :, 0] = 0
    out[:, :, n + 1:] = out[:, :, n, None]
    return out, max(squares, product)


def running_products(
    const double[:, :] values,
    const double[::1] centre,
    const double[::1] scale,
    const double[:, :] weights,
    const double[:, :] design,
    bint wide,
):
    """Running sums of the weighted upper triangle of (design, y) by itself.

    Returns (high, low), each [column, entry, t]; low is None unless ``wide``.
    A missing cell has weight 0.
    """
    cdef Py_ssize_t n = values.shape[0], p = values.shape[1], q = design.shape[1]
    cdef Py_ssize_t i, j, a, b, entry, work = 0
    shape = p, (q + 1) * (q + 2) // 2, n + PADDING
    outs = np.empty(shape), np.empty(shape) if wide else None
    cdef double[:, :, ::1] highs = outs[0], lows = outs[1]
    cdef double high, low, y, u, v, w, uv, term, factor
    with nogil:
        for j in range(p):
            entry, factor = 0, 1 / scale[j]
            for a in range(q + 1):
                for b in range(a, q + 1):
                    high = low = 0
                    for i in range(n):
                        y = (values[i, j] - centre[j]) * factor
                        if y == y:
                            u = design[i, a] if a < q else y
                            v = design[i, b] if b < q else y
                            w, uv = weights[i, j], u * v
                            term = w * uv
                            add(&high, &low, term)
                            if wide:
                                term = low + fma(w, uv, -term) + w * fma(u, v, -uv)
                                low = 0
                                add(&high, &low, term)
                        highs[j, entry, i + 1] = high + low
                        if wide:
                            lows[j, entry, i + 1] = low
                    entry += 1
                    work += n
                    if work > 5_000_000:
                        work = 0
                        with gil:
                            PyErr_CheckSignals()
    for out in outs[:1 + wide]:
        out[:, :, 0] = 0
        out[:, :, n + 1:] = out[:, :, n, None]
    return outs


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


def trace_back(const int[::1] argmin, Py_ssize_t stop):
    """The change points that a penalised sweep recorded."""
    found = []
    while stop > 0 and argmin[stop] > 0:
        stop = argmin[stop]
        found.append(stop)
    found.reverse()
    return np.array(found, dtype=np.intp)
