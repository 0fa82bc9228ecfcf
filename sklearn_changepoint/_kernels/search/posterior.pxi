# The pass of sweep.pxi with the minimum replaced by -log sum exp(-value).
#
# A node is left out when each of its terms is below exp(-margin) times the largest.

cdef struct LogSum:
    vec least  # the smallest value
    vec scaled  # sum of exp(least - value)


cdef inline void accumulate(LogSum* running, vec value) noexcept nogil:
    cdef vec least
    if any_less(value, running.least):
        least = vmin(value, running.least)
        running.scaled = running.scaled * vexp(least - running.least)
        running.least = least
    running.scaled = running.scaled + vexp(running.least - value)


cdef inline vec log_sum(const LogSum* running) noexcept nogil:
    return running.least - vlog(vmax(running.scaled, TINY))


cdef inline void sum_tile(const cost_t* cost, Pass* p, Py_ssize_t stop) noexcept nogil:
    cdef Tree* tree = &p.tree
    cdef Py_ssize_t k, first = first_outside(tree), n_pending = tree.n_roots
    cdef Py_ssize_t end = stop + LANES - cost.sums.min_length
    cdef Py_ssize_t known = min(end, stop) if p.after == tree.before else end
    cdef const Node* node
    cdef vec price = price_at(&cost.sums, p, stop)
    cdef LogSum running
    running.least, running.scaled = INFINITY, 0.0

    for k in range(first, known):
        accumulate(&running, through_recent(cost, p, k, stop))
    p.work += 1 + max(end - first, 0)

    # The latest nodes come first: they hold the largest terms.
    for k in range(n_pending):
        p.pending[k] = tree.roots[k]
    while n_pending:
        n_pending -= 1
        node = tree.nodes + p.pending[n_pending]
        p.work += LANES
        if not any_less(node_bound(cost, node, stop), running.least + p.margin):
            continue
        if node.child >= 0:
            for k in range(FAN):
                p.pending[n_pending + k] = node.child + k
            n_pending += FAN
        else:
            for k in range(~node.child, ~node.child + LANES):
                accumulate(&running, through(cost, p, k, stop))

    store(p.after + stop, log_sum(&running) + price)
    for k in range(max(known, first), end):
        accumulate(&running, through_recent(cost, p, k, stop))
        store(p.after + stop, log_sum(&running) + price)
