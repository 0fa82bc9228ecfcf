# A run of labelled pieces, and a loss that is yet to be added to them all.

cdef cppclass Chunk:
    vector[Piece] pieces  # and one more, whose left is the chunk's right end
    Piece pending
    double right, low, high  # the last two are the pieces' extremes, less pending
    double bound  # no value is below this
    bint is_exact  # whether nothing is pending


cdef inline bint is_empty(const Chunk* chunk) noexcept nogil:
    return chunk.pending.left == chunk.right


cdef inline void postpone(Chunk* chunk, Piece term) noexcept nogil:
    """Note a loss that is written about the chunk's left end."""
    chunk.pending.value += term.value
    chunk.pending.slope += term.slope
    chunk.pending.curve += term.curve
    chunk.bound = chunk.low + lowest(&chunk.pending, chunk.right)
    chunk.is_exact = False


cdef inline Piece* put_flat(
    Piece* first, Piece* out, double left, double level, int label
) noexcept nogil:
    if out == first or (out - 1).label != label:
        out[0] = Piece(left, level, 0, 0, label)
        out += 1
    return out


cdef Py_ssize_t cap(
    Chunk* chunk, double level, double tolerance, int label, Piece* first
) noexcept nogil:
    """Write the pieces, with what is pending, where they are below a new flat one."""
    cdef Piece* source = chunk.pieces.data()
    cdef Piece* out = first
    cdef Piece p
    cdef double[2] ends
    cdef double right, limit = level + tolerance
    cdef Py_ssize_t i
    for i in range(<Py_ssize_t>chunk.pieces.size() - 1):
        p, right = source[i], source[i + 1].left
        if not chunk.is_exact:
            add_to(&p, &chunk.pending)
        if max(p.value, value_at(&p, right)) <= limit:
            out[0] = p
            out += 1
        elif not (
            lowest(&p, right) < level
            and roots(&p, level, ends)
            and max(ends[0], p.left) < min(ends[1], right)
        ):
            out = put_flat(first, out, p.left, level, label)
        else:
            if ends[0] > p.left:
                out = put_flat(first, out, p.left, level, label)
                p = moved(&p, ends[0])
            out[0] = p
            out += 1
            if ends[1] < right:
                out = put_flat(first, out, ends[1], level, label)
    out.left = chunk.right
    return out - first


cdef int refill(
    Chunk* chunk, Piece* source, Py_ssize_t size, Loss loss, double x, double w
) except -1 nogil:
    """Make a chunk of some pieces plus a loss, and measure it."""
    if chunk.pieces.size() < <size_t>size + 3:
        chunk.pieces.resize(size + 3)
    cdef Piece* out = chunk.pieces.data()
    cdef double[3] corners = [x - loss.radius, x + loss.radius, INFINITY]
    cdef double right, low = INFINITY, high = -INFINITY
    cdef Py_ssize_t i = 0, k = 0 if w else 2, n = 0
    cdef Piece p = source[0], term = loss_from(loss, x, w, p.left)
    while i < size:
        while corners[k] <= p.left:
            k, term = k + 1, loss_from(loss, x, w, p.left)
        right = min(corners[k], source[i + 1].left)
        out[n] = p
        add_to(out + n, &term)
        low = min(lowest(out + n, right), low)
        high = max(max(out[n].value, value_at(out + n, right)), high)
        n += 1
        if right < source[i + 1].left:
            p = moved(&p, right)
        else:
            i += 1
            p = source[i]
    chunk.right = out[n].left = source[size].left
    chunk.pieces.resize(n + 1)
    chunk.pending, chunk.is_exact = Piece(source[0].left, 0, 0, 0, 0), True
    chunk.low, chunk.high, chunk.bound = low, high, low
    return 0


cdef struct Least:
    double value, level
    int label


cdef inline Least lowest_sum(
    const Piece* pieces, Py_ssize_t size, const Piece* term
) noexcept nogil:
    """The least sum of two piecewise functions, over the range of the first."""
    cdef double value, right, left = pieces[0].left
    cdef Least best = Least(INFINITY, 0, 0)
    cdef Py_ssize_t i = 0
    cdef Piece p
    while i < size:
        while term[1].left <= left:
            term += 1
        p, right = moved(pieces + i, left), min(pieces[i + 1].left, term[1].left)
        add_to(&p, term)
        value = lowest(&p, right)
        if value < best.value:
            best = Least(value, lowest_at(&p, right), p.label)
        left = right
        i += right == pieces[i + 1].left
    return best


cdef inline Least lowest_in(const Chunk* chunk) noexcept nogil:
    """The same for a chunk and what is pending, in a loop with no dependent steps."""
    cdef const Piece* pieces = chunk.pieces.data()
    cdef double value, best = INFINITY
    cdef Py_ssize_t i, place = 0
    cdef Piece p
    for i in range(<Py_ssize_t>chunk.pieces.size() - 1):
        p = pieces[i]
        add_to(&p, &chunk.pending)
        value = lowest(&p, pieces[i + 1].left)
        place = i if value < best else place
        best = min(value, best)
    p = pieces[place]
    add_to(&p, &chunk.pending)
    return Least(best, lowest_at(&p, pieces[place + 1].left), p.label)
