# A four-way tree over the candidate starts s of the last segment.
#
# A node holds bound <= min over its s of before[s] + C(s, anchor). By the rule in
# costs.pxi, none of its candidates reaches a later t for less than
# bound + L(anchor, t): one evaluation can dismiss them all.


cdef inline Stops candidates(const Tree* tree, int node) noexcept nogil:
    cdef Py_ssize_t level = 0, size = LANES, first
    while node >= tree.level_start[level + 1]:
        level, size = level + 1, size * FAN
    first = tree.origin + (node - tree.level_start[level]) * size
    return stops(first, first + size)


cdef inline Py_ssize_t first_outside(const Tree* tree) noexcept nogil:
    """The first candidate that no leaf holds yet."""
    return tree.origin + tree.n_leaves * LANES


cdef inline double lowest_value(
    const cost_t* cost,
    const double* before,
    Py_ssize_t first,
    Py_ssize_t size,
    Py_ssize_t anchor,
) noexcept nogil:
    cdef vec lowest = INFINITY
    cdef Py_ssize_t s = first
    while s < first + size:
        lowest = vmin(load(before + s) + segment_cost(cost, starts(s, anchor)), lowest)
        s += LANES
    return smallest(lowest)


cdef inline vec node_bound(
    const cost_t* cost, const Node* node, Py_ssize_t stop
) noexcept nogil:
    return node.bound + least_increment(cost, stops(node.anchor, stop))


cdef inline void add_leaf(const cost_t* cost, Tree* tree) noexcept nogil:
    """Add the next eight candidates, and every ancestor that they complete."""
    cdef Py_ssize_t index = tree.n_leaves, level = 0, size = LANES, k, child
    cdef Py_ssize_t end = first_outside(tree) + LANES, new = index
    cdef Py_ssize_t anchor = end + tree.anchor_gap
    cdef double bound = lowest_value(cost, tree.before, end - LANES, LANES, anchor)
    cdef bint merges = True
    tree.nodes[new].child = ~(end - LANES)
    tree.n_leaves += 1
    while True:
        tree.nodes[new].bound, tree.nodes[new].anchor = bound, anchor
        tree.roots[tree.n_roots] = new
        tree.n_roots += 1
        if merges:
            tree.awake[tree.n_awake] = new
            tree.n_awake += 1
        if index % FAN != FAN - 1:
            return
        # The last child shares the parent's anchor, so its bound carries over.
        child = new - (FAN - 1)
        for k in range(FAN - 2, -1, -1):
            # In a large child, one evaluation may show that a scan cannot lower it.
            if level < 2 or lane(
                node_bound(cost, tree.nodes + child + k, anchor), 0
            ) < bound:
                bound = min(
                    bound,
                    lowest_value(
                        cost, tree.before, end - (FAN - k) * size, size, anchor
                    ),
                )
        tree.n_roots -= FAN
        merges = merges and tree.n_awake >= FAN
        for k in range(FAN):
            merges = merges and tree.awake[tree.n_awake - FAN + k] == child + k
        if merges:
            tree.n_awake -= FAN
        index, level, size = index // FAN, level + 1, size * FAN
        new = tree.level_start[level] + index
        tree.nodes[new].child = child


cdef inline void grow(const cost_t* cost, Tree* tree, Py_ssize_t stop) noexcept nogil:
    """Add the leaves that the tile beginning at ``stop`` may use."""
    while first_outside(tree) + LANES + tree.delay < stop:
        add_leaf(cost, tree)
