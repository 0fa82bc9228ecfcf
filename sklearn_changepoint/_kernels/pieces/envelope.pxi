# The lower envelope of parabolas, as far as it lies below a ceiling.

cdef struct Parabola:
    double least, centre, spread  # least + (x - centre)^2 / spread


cdef struct Span:  # of the envelope; it ends where the next begins
    double left
    int owner  # or -1 for the ceiling


cdef inline Piece about(const Parabola* f, double left) noexcept nogil:
    cdef double step = left - f.centre, curve = 1 / f.spread
    return Piece(left, f.least + curve * step * step, 2 * curve * step, curve, 0)


cdef inline void extend(vector[Span]& spans, double left, int owner) noexcept nogil:
    if spans.size() and spans.back().left == left:
        spans.pop_back()
    if spans.empty() or spans.back().owner != owner:
        spans.push_back(Span(left, owner))


cdef inline Piece excess(
    const Parabola* all, int new, int old, double ceiling, double left
) noexcept nogil:
    """One parabola less another, or less the ceiling."""
    cdef Piece p = about(all + new, left), other = Piece(left, ceiling, 0, 0, 0)
    if old >= 0:
        other = about(all + old, left)
    p.value, p.slope = p.value - other.value, p.slope - other.slope
    p.curve -= other.curve
    return p


cdef int offer(
    vector[Span]& spans,
    vector[Span]& draft,
    const Parabola* all,
    int new,
    double ceiling,
    double tolerance,
) except -1 nogil:
    """Give a parabola the spans in which it is lower, if it anywhere clearly is."""
    cdef double reach = sqrt((ceiling - all[new].least) * all[new].spread)
    cdef double first = all[new].centre - reach, last = all[new].centre + reach
    cdef double left, right
    cdef double[4] cuts
    cdef Py_ssize_t i, k, size = spans.size() - 1
    cdef Piece p
    for i in range(size):
        left, right = max(spans[i].left, first), min(spans[i + 1].left, last)
        if left < right:
            p = excess(all, new, spans[i].owner, ceiling, left)
            if lowest(&p, right) < -tolerance:
                break
    else:
        return 0
    draft.clear()
    draft.reserve(5 * size + 1)
    for i in range(size):
        extend(draft, spans[i].left, spans[i].owner)
        left, right = max(spans[i].left, first), min(spans[i + 1].left, last)
        if not left < right:
            continue
        p = excess(all, new, spans[i].owner, ceiling, left)
        if not roots(&p, 0, cuts + 1):
            cuts[1] = cuts[2] = left
        cuts[0], cuts[3] = left, right
        for k in range(3):
            cuts[k + 1] = min(max(cuts[k + 1], left), right)
            if cuts[k] < cuts[k + 1]:
                if value_at(&p, (cuts[k] + cuts[k + 1]) / 2) < 0:
                    extend(draft, cuts[k], new)
                else:
                    extend(draft, cuts[k], spans[i].owner)
        extend(draft, right, spans[i].owner)
    draft.push_back(Span(INFINITY, -1))
    spans.swap(draft)
    return 0
