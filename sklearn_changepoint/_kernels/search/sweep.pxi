# One pass of after[t] = penalty + min over s of before[s] + C(s, t), eight t at a time.
#
# With before and after the same array this is optimal partitioning; otherwise it is
# one layer of the segment-neighbourhood recursion.
#
# Every few tiles a survey walks the tree from its roots. The nodes and candidates
# that trail the best by more than a margin fall asleep behind one shared bound, the
# horizon. Until the horizon is reached, tiles look only at what stayed awake. For the
# means of several columns, reviews between the surveys put newer nodes to sleep too.

cdef enum:
    BASELINE = -1  # the start of a row that is in no segment
    SURVEY_PERIOD = 32 * 8  # rows: often enough to put new nodes to sleep
    REVIEW_PERIOD = 4 * 8

cdef enum Walk:
    GLANCE  # tries the nodes that are awake
    REVIEW  # also lets those fall asleep
    SURVEY  # does so for all nodes

cdef double[2 * LANES] BLOCKED = [
    INFINITY, INFINITY, INFINITY, INFINITY, INFINITY, INFINITY, INFINITY, INFINITY,
    0, 0, 0, 0, 0, 0, 0, 0,
]


cdef struct Best:
    vec value, start
    vec bar  # value - tolerance


cdef inline vec through(
    const cost_t* cost, const Pass* p, Py_ssize_t start, Py_ssize_t stop
) noexcept nogil:
    """The value of reaching each t of a tile from one start."""
    cdef Py_ssize_t back = stop + LANES - 2 - start
    cdef double* kept = NULL
    # Short segments are most of the work, and every penalty of a path needs them.
    if not is_mean(cost) and p.band != NULL and back < BAND:
        kept = p.band + (stop // LANES * BAND + back) * LANES
        if kept[LANES - 1] == kept[LANES - 1]:
            return p.tree.before[start] + load(kept)
    cdef vec value = segment_cost(cost, stops(start, stop))
    if kept != NULL:
        store(kept, value)
    return p.tree.before[start] + value


cdef inline vec through_recent(
    const cost_t* cost, const Pass* p, Py_ssize_t start, Py_ssize_t stop
) noexcept nogil:
    """As through, with infinity or NaN where the segment would be too short."""
    cdef Py_ssize_t n_short = max(start + cost.sums.min_length - stop, 0)
    return through(cost, p, start, stop) + load(BLOCKED + (<int>LANES - n_short))


cdef inline vec stay(const Pass* p, Py_ssize_t start, Py_ssize_t stop) noexcept nogil:
    """Rows at a baseline cost nothing, and owe no penalty."""
    return (p.after[start] - p.penalty) + load(BLOCKED + (stop + LANES - 1 - start))


cdef inline vec penalty_at(
    const Sums* sums, const Pass* p, Py_ssize_t stop
) noexcept nogil:
    """What it costs to end a segment at each t of a tile."""
    if sums.barrier == NULL:
        return p.penalty
    return p.penalty + load(sums.barrier + stop)


cdef inline bint offer(
    const Pass* p, Best* best, vec value, Py_ssize_t start
) noexcept nogil:
    if not any_less(value, best.bar):
        return False
    best.start = if_less(value, best.bar, <double>start, best.start)
    best.value = if_less(value, best.bar, value, best.value)
    best.bar = best.value - p.tree.tolerance
    return True


cdef inline bint falls_asleep(Pass* p, const Best* best, vec value) noexcept nogil:
    cdef bint asleep = lane(value, 0) > lane(best.value, 0) + p.margin
    p.horizon.bound = min(p.horizon.bound, lane(value, 0) if asleep else INFINITY)
    return asleep


cdef inline Py_ssize_t check_node(
    const cost_t* cost,
    Pass* p,
    const Best* best,
    Py_ssize_t stop,
    int node,
    Py_ssize_t n_pending,
    bint may_sleep,
) noexcept nogil:
    """Queue the node unless its bound dismisses it; return the queue's length."""
    cdef vec increment = least_increment(cost, stops(p.tree.nodes[node].anchor, stop))
    cdef vec bound = p.tree.nodes[node].bound + increment
    cdef bint opens = any_less(bound, best.bar)
    cdef double[LANES] bar, known
    if opens and has_tight_bound(cost, &p.tree, node):
        store(bar, best.bar)
        store(known, increment)
        p.work += 1
        opens = still_opens(cost, &p.tree, node, stop, bar, known)
    if may_sleep and not opens:
        p.tree.awake[p.tree.n_awake] = node
        p.tree.n_awake += not falls_asleep(p, best, bound)
    p.pending[n_pending] = node
    return n_pending + opens


cdef inline Walk choose_walk(
    const cost_t* cost, Pass* p, const Best* best, Py_ssize_t stop
) noexcept nogil:
    """The margin follows the data: it widens when the horizon is reached too early."""
    if stop >= p.next_survey:
        p.margin = max(0.9 * p.margin, p.tree.tolerance)
        return SURVEY
    cdef vec horizon = node_bound(cost, &p.horizon, stop)
    if any_less(horizon, best.bar):
        p.margin = 1.5 * p.margin
        return SURVEY
    # Newer nodes can join the horizon if its anchor moves here. That lowers it by about
    # the number of columns, which their high penalty often leaves room for.
    if cost_t is Mean and stop >= p.horizon.anchor + REVIEW_PERIOD:
        if lane(horizon, 0) > lane(best.value, 0) + 4 * cost.sums.n_columns:
            p.horizon.bound, p.horizon.anchor = lane(horizon, 0), stop
            return REVIEW
    return GLANCE


cdef inline void descend(
    const cost_t* cost, Pass* p, Best* best, Py_ssize_t stop, Walk walk
) noexcept nogil:
    cdef Tree* tree = &p.tree
    cdef const int* tops = tree.awake
    cdef Py_ssize_t n_tops = tree.n_awake, n_pending = 0, k, child
    cdef bint may_sleep = walk != GLANCE
    cdef vec value
    if walk == SURVEY:
        tops, n_tops = tree.roots, tree.n_roots
        tree.n_awake = p.n_singles = 0
        p.horizon.bound, p.horizon.anchor = INFINITY, stop
        p.next_survey = stop + SURVEY_PERIOD
    elif walk == REVIEW:
        tree.n_awake = 0
    p.work += n_tops
    for k in range(n_tops):
        n_pending = check_node(cost, p, best, stop, tops[k], n_pending, may_sleep)
    while n_pending:
        n_pending -= 1
        child = tree.nodes[p.pending[n_pending]].child
        if child >= 0:
            p.work += FAN
            for k in range(child, child + FAN):
                n_pending = check_node(cost, p, best, stop, k, n_pending, may_sleep)
            continue
        p.work += LANES
        for k in range(~child, ~child + LANES):
            value = through(cost, p, k, stop)
            offer(p, best, value, k)
            if may_sleep:
                p.singles[p.n_singles] = k
                p.n_singles += not falls_asleep(p, best, value)


cdef inline bint recent_trail(
    const cost_t* cost, const Pass* p, const Best* best, Py_ssize_t first, Py_ssize_t t
) noexcept nogil:
    """Tell whether the starts from ``first`` on lose even if their rows fit exactly.

    With a penalty and no rules, the optimum's sum of squares never falls with t.
    """
    if first != t - 1:
        return False
    cdef vec step, squares = 0.0
    cdef double[LANES] lowest
    cdef double value = p.after[first]
    cdef const double* running
    cdef Py_ssize_t k
    if cost_t is WideMean:
        squared_distances(&cost.sums, first, 1, first + 1, &squares)
    else:
        for k in range(cost.sums.n_columns):
            running = cost.sums.high + k * cost.sums.stride + first
            step = load(running + 1) - load(running)
            squares = squares + step * step
    store(lowest, squares)
    for k in range(LANES):
        value = lowest[k] = value - lowest[k]
    return not any_less(load(lowest), best.value + p.tree.tolerance)


cdef inline void minimise_tile(
    const cost_t* cost, Pass* p, Py_ssize_t stop
) noexcept nogil:
    cdef Py_ssize_t k, first = first_outside(&p.tree)
    cdef Py_ssize_t end = stop + LANES - cost.sums.min_length
    cdef Py_ssize_t known = min(end, stop) if p.after == p.tree.before else end
    cdef vec penalties = penalty_at(&cost.sums, p, stop)
    cdef Best best
    best.value = best.bar = INFINITY
    best.start = 0.0

    cdef bint has_baseline = False
    if cost_t is General:
        has_baseline = cost.sums.kind == ANOMALY
    if has_baseline:
        offer(p, &best, p.resting - p.penalty, BASELINE)

    # Every start below `first` is in the tree; it is tried, or a bound dismisses it.
    # The last winner goes first, as a good value early lets the bounds dismiss more.
    if 0 <= p.leader < first:
        offer(p, &best, through(cost, p, p.leader, stop), p.leader)
    for k in range(p.n_singles):
        if p.singles[k] != p.leader:
            offer(p, &best, through(cost, p, p.singles[k], stop), p.singles[k])
    if cost_t is Mean or cost_t is WideMean:
        if p.is_free and recent_trail(cost, p, &best, first, stop):
            known = end = first
    for k in range(first, known):
        offer(p, &best, through_recent(cost, p, k, stop), k)
    p.work += 1 + p.n_singles + max(end - first, 0)

    descend(cost, p, &best, stop, choose_walk(cost, p, &best, stop))

    store(p.after + stop, best.value + penalties)
    # Starts inside the tile: each one's value is final by the time it is reached.
    for k in range(max(known, first), end):
        if has_baseline and k >= stop:
            offer(p, &best, stay(p, k, stop), BASELINE)
            store(p.after + stop, best.value + penalties)
        if offer(p, &best, through_recent(cost, p, k, stop), k):
            store(p.after + stop, best.value + penalties)
    if has_baseline:
        for k in range(max(end, stop), stop + LANES - 1):
            offer(p, &best, stay(p, k, stop), BASELINE)
            store(p.after + stop, best.value + penalties)
        p.resting = min(p.resting, smallest(best.value + penalties))
    store_integers(p.argmin + stop, best.start)
    p.leader = <Py_ssize_t>lane(best.start, LANES - 1)
