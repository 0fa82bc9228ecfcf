# The pass of sweep.pxi with the minimum replaced by -log sum exp(-value).
#
# A node is left out when each of its terms is below exp(-margin) times the largest.
#
# With proxies, a faint and distant node is summed as a multiple of its largest term.
# Its segments share most of their rows, so their ratios change only as these grow.

cdef enum:
    NEAREST_PROXY = 4  # the rows from a node to the stop, in sizes of the node
    PROXY_LIFE = 8  # it is measured again once those have grown by one part in this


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


cdef inline void measure_proxy(
    const cost_t* cost, const Pass* p, Stops held, Py_ssize_t stop, Proxy* proxy
) noexcept nogil:
    cdef Py_ssize_t s = held.start, k
    cdef double[LANES] lanes
    cdef double least = INFINITY, scaled = 0
    cdef vec value
    cdef LogSum running
    running.least, running.scaled, proxy.start = INFINITY, 0.0, s
    while s < held.stop:
        value = load(p.tree.before + s) + segment_cost(cost, starts(s, stop))
        accumulate(&running, value)
        if any_less(value, least):
            store(lanes, value)
            for k in range(LANES):
                if lanes[k] < least:
                    least, proxy.start = lanes[k], s + k
        s += LANES
    store(lanes, running.scaled * vexp(least - running.least))
    for k in range(LANES):
        scaled += lanes[k]
    proxy.offset = -lane(vlog(max(scaled, 1.0)), 0)
    proxy.expires = stop + min(
        (stop - held.stop) // PROXY_LIFE + 1, cost.sums.n_rows - stop + 1
    )


cdef inline bint sums_whole(
    const cost_t* cost, Pass* p, LogSum* running, int node, Py_ssize_t stop
) noexcept nogil:
    """Leave a node out, or add its proxy; tell whether either could be done."""
    cdef Stops held
    cdef vec value
    if p.proxies == NULL or stop >= p.proxies[node].expires:
        value = node_bound(cost, p.tree.nodes + node, stop)
        if not any_less(value, running.least + p.margin):
            return True
        held = candidates(&p.tree, node)
        if p.proxies == NULL or (
            NEAREST_PROXY * (held.stop - held.start) > stop - held.stop
        ):
            return False
        measure_proxy(cost, p, held, stop, p.proxies + node)
        p.work += (held.stop - held.start) // LANES
    value = through(cost, p, p.proxies[node].start, stop) + p.proxies[node].offset
    if any_less(value, running.least + p.faint):
        return False
    accumulate(running, value)
    return True


cdef inline void sum_tile(const cost_t* cost, Pass* p, Py_ssize_t stop) noexcept nogil:
    cdef Tree* tree = &p.tree
    cdef Py_ssize_t k, first = first_outside(tree), n_pending = tree.n_roots
    cdef Py_ssize_t end = stop + LANES - cost.sums.min_length
    cdef Py_ssize_t known = min(end, stop) if p.after == tree.before else end
    cdef int node, child
    cdef vec penalties = penalty_at(&cost.sums, p, stop), value
    cdef LogSum running
    running.least, running.scaled = INFINITY, 0.0
    if p.leader < first:  # knowing the largest term early leaves more out
        running.least = through(cost, p, p.leader, stop)

    for k in range(first, known):
        accumulate(&running, through_recent(cost, p, k, stop))
    p.work += 1 + max(end - first, 0)

    for k in range(n_pending):
        p.pending[k] = tree.roots[k]
    while n_pending:
        n_pending -= 1
        node = p.pending[n_pending]
        child = tree.nodes[node].child
        p.work += FAN
        if sums_whole(cost, p, &running, node, stop):
            continue
        if child >= 0:
            for k in range(FAN):
                p.pending[n_pending + k] = child + k
            n_pending += FAN
        else:
            for k in range(~child, ~child + LANES):
                value = through(cost, p, k, stop)
                if lane(value, 0) < lane(running.least, 0):
                    p.leader = k
                accumulate(&running, value)

    store(p.after + stop, log_sum(&running) + penalties)
    for k in range(max(known, first), end):
        accumulate(&running, through_recent(cost, p, k, stop))
        store(p.after + stop, log_sum(&running) + penalties)
