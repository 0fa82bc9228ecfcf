# The pass of sweep.pxi with the minimum replaced by -log sum exp(-value).
#
# A node is left out when each of its terms is below exp(-margin) times the largest.
#
# With proxies, a faint and distant node is summed as a multiple of its largest term.
# Its segments share most of their rows, so their ratios change only as these grow.

cdef enum:
    NEAREST_PROXY = 4  # the rows from a node to the stop, in sizes of the node
    PROXY_LIFE = 8  # it is measured again once those have grown by one part in this
    OPEN_ROWS = 64  # for which a near node stays open, once its bound has failed
    OPEN_TILES = 7  # and a distant one, once its terms were twice too large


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
    """Find a node's largest term, and how many times that its terms add up to."""
    cdef Py_ssize_t s = held.start, k
    cdef double[LANES] lanes
    cdef double least = INFINITY, before, total = 0
    cdef vec value, scaled = 0.0
    proxy.start = s
    while s < held.stop:
        value = load(p.tree.before + s) + segment_cost(cost, starts(s, stop))
        if any_less(value, least):
            before, least = least, smallest(value)
            store(lanes, value)
            for k in range(LANES):
                proxy.start = s + k if lanes[k] == least else proxy.start
            if s > held.start:
                scaled = scaled * vexp(least - before)
        scaled = scaled + vexp(least - value)
        s += LANES
    store(lanes, scaled)
    for k in range(LANES):
        total += lanes[k]
    proxy.weight = max(total, 1.0)
    proxy.expires = stop + min(
        (stop - held.stop) // PROXY_LIFE + 1, cost.sums.n_rows - stop + 1
    )


cdef inline bint sums_whole(
    const cost_t* cost, Pass* p, LogSum* running, int node, Py_ssize_t stop
) noexcept nogil:
    """Leave a node out, or add its proxy; tell whether either could be done."""
    cdef Proxy* proxy = p.proxies + node if p.proxies != NULL else NULL
    cdef vec value, negligible = running.least + p.margin
    cdef Stops held
    cdef Py_ssize_t distant
    if proxy != NULL and proxy.n_open:
        proxy.n_open -= 1
        return False
    if proxy == NULL or stop >= proxy.expires:
        # While its largest term matters, its bound would be tried in vain.
        if proxy == NULL or not proxy.matters:
            if not any_less(node_bound(cost, p.tree.nodes + node, stop), negligible):
                return True
        if proxy == NULL:
            return False
        held = candidates(&p.tree, node)
        distant = held.stop + NEAREST_PROXY * (held.stop - held.start)
        if stop < distant:
            proxy.expires = min(distant, stop + OPEN_ROWS, cost.sums.n_rows)
            return False
        measure_proxy(cost, p, held, stop, proxy)
        p.work += (held.stop - held.start) // LANES
    if proxy.weight == 0:
        return False
    value = through(cost, p, proxy.start, stop)
    proxy.matters = any_less(value, negligible)
    value = proxy.weight * vexp(running.least - value)
    if any_less(p.faint, value):
        proxy.n_open = OPEN_TILES if any_less(2 * p.faint, value) else 0
        return False
    running.scaled = running.scaled + value
    return True


cdef inline void sum_leaf(
    const cost_t* cost, Pass* p, LogSum* running, Py_ssize_t first, Py_ssize_t stop
) noexcept nogil:
    """Add the terms of eight starts.

    Each is a long chain of operations. In short loops, several chains overlap.
    """
    cdef vec[LANES] values
    cdef vec least = running.least
    cdef Py_ssize_t k
    if cost_t is PlainMarginal and cost.sums.n_columns == 1:
        for k in range(LANES):
            values[k] = plain_spread(&cost.sums, 0, stops(first + k, stop))
        for k in range(LANES):
            values[k] = p.tree.before[first + k] + plain_marginal(
                &cost.sums, 0, stops(first + k, stop), values[k]
            )
    else:
        for k in range(LANES):
            values[k] = through(cost, p, first + k, stop)
    for k in range(LANES):
        least = vmin(values[k], least)
    if any_less(least, running.least):
        for k in range(LANES):
            if lane(values[k], 0) == lane(least, 0) < lane(running.least, 0):
                p.leader = first + k
        running.scaled = running.scaled * vexp(least - running.least)
        running.least = least
    for k in range(LANES):
        running.scaled = running.scaled + vexp(least - values[k])


cdef inline void sum_tile(const cost_t* cost, Pass* p, Py_ssize_t stop) noexcept nogil:
    cdef Tree* tree = &p.tree
    cdef Py_ssize_t k, first = first_outside(tree), n_pending = tree.n_roots
    cdef Py_ssize_t end = stop + LANES - cost.sums.min_length
    cdef Py_ssize_t known = min(end, stop) if p.after == tree.before else end
    cdef int node, child
    cdef vec penalties = penalty_at(&cost.sums, p, stop)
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
            sum_leaf(cost, p, &running, ~child, stop)

    store(p.after + stop, log_sum(&running) + penalties)
    for k in range(max(known, first), end):
        accumulate(&running, through_recent(cost, p, k, stop))
        store(p.after + stop, log_sum(&running) + penalties)
