# Closer bounds, which cost more and are tried only on nodes that the first would open.
#
# The first bound lets every column's parameters change at the anchor for free. That
# gives away more than the penalty when columns are many, and everything when a
# marginal likelihood meets a constant run.


cdef inline bint has_closer_bound(
    const cost_t* cost, const Tree* tree, int node
) noexcept nogil:
    if cost_t is SingleMean or cost_t is Mean or cost_t is Squares:
        return node >= tree.first_ball
    else:
        return cost_t is NormalMarginal


cdef Py_ssize_t first_ball(
    const Sums* sums, const Tree* tree, bint penalised
) noexcept nogil:
    """The first node for which a ball is valid, and was measured to pay.

    Anchors can move only where parents get theirs at the present row; otherwise a
    child's could pass its parent's.
    """
    if sums.n_entries <= 3 and sums.low == NULL and tree.lead == tree.wait:
        if sums.n_columns >= 4:
            return 0
        if not penalised:
            return tree.level_start[1]
    return tree.level_start[MAX_LEVELS - 1]  # past the last node


cdef inline vec marginal_increment(
    const Sums* sums, Py_ssize_t n_before, Stops span
) noexcept nogil:
    """The least that ``span`` adds to a segment of at most ``n_before`` rows.

    That segment's spread is at least the prior's. With fewer rows its predictive
    density is a mixture of those with n_before rows and wider spreads.
    """
    cdef vec value = 0.0, rss, spread
    cdef const double* prior
    cdef const double* table
    cdef double freedom
    cdef Moments m
    cdef Py_ssize_t column
    for column in range(sums.n_columns):
        prior = sums.parameters + column * sums.n_parameters
        table = sums.table + column * sums.table_stride
        m, freedom = moments(sums, column, span), prior[2] + n_before
        rss = vmax(m.rss - prior[4], 0.0)
        spread = vmax(freedom * rss * m.inverse_count, prior[3])
        value = value + 0.5 * (
            (freedom + m.count) * vlog(spread + rss) - freedom * vlog(spread)
        ) + (gather(table, m.count + <double>n_before, sums.n_rows) - table[n_before])
    return value


cdef inline vec share(const cost_t* cost, Stops part, Stops whole) noexcept nogil:
    """The largest share of a column's weight in ``whole`` that ``part`` holds."""
    cdef vec most = 0.0
    cdef Py_ssize_t j
    if cost_t is SingleMean or cost_t is Mean:
        return length(part) / length(whole)
    else:
        for j in range(cost.sums.n_columns):
            most = vmax(
                total(&cost.sums, j, 0, part) / total(&cost.sums, j, 0, whole), most
            )
        return most


cdef inline void move_anchor(
    const cost_t* cost, Tree* tree, int node, Stops own, Py_ssize_t anchor
) noexcept nogil:
    """Measure how far the means of s..anchor stray from that of own.stop..anchor."""
    cdef vec lowest = INFINITY, split = INFINITY, whole
    cdef Ball* ball = tree.balls + (node - tree.first_ball)
    cdef Py_ssize_t s = own.start
    while s < own.stop:
        whole = segment_cost(cost, starts(s, anchor))
        lowest = vmin(load(tree.before + s) + whole, lowest)
        split = vmin(segment_cost(cost, starts(s, own.stop)) - whole, split)
        s += LANES
    tree.nodes[node].bound, tree.nodes[node].anchor = smallest(lowest), anchor
    ball.rest = lane(segment_cost(cost, stops(own.stop, anchor)), 0)
    ball.radius = lane(share(cost, own, stops(own.start, anchor)), 0) * max(
        3 * tree.tolerance - smallest(split) - ball.rest, 0
    )


cdef inline vec ball_bound(
    const cost_t* cost, const Tree* tree, int node, Stops own, Py_ssize_t stop
) noexcept nogil:
    """Charge for the change at the anchor, which is a squared distance of means.

    By the triangle inequality it is nearly that of the segment from own.stop.
    """
    cdef Stops new = stops(tree.nodes[node].anchor, stop), rest = stops(own.stop, stop)
    cdef const Ball* ball = tree.balls + (node - tree.first_ball)
    cdef vec increment = segment_cost(cost, new)
    cdef vec gain = segment_cost(cost, rest) - increment - ball.rest
    cdef vec distance = vmax(
        vsqrt(vmax(gain - 3 * tree.tolerance, 0.0))
        - vsqrt(ball.radius * share(cost, new, rest)),
        0.0,
    )
    return tree.nodes[node].bound + increment + distance * distance


cdef bint still_opens(
    const cost_t* cost, Tree* tree, int node, Py_ssize_t stop, const double* bar
) noexcept nogil:
    cdef Stops own = candidates(tree, node)
    cdef Py_ssize_t anchor = tree.nodes[node].anchor, size = own.stop - own.start
    if cost_t is NormalMarginal:
        return any_less(
            tree.nodes[node].bound
            + marginal_increment(&cost.sums, anchor - own.start, stops(anchor, stop)),
            load(bar),
        )
    elif cost_t is SingleMean or cost_t is Mean or cost_t is Squares:
        # A node has a ball once its anchor has moved.
        if anchor != own.stop + tree.lead and not any_less(
            ball_bound(cost, tree, node, own, stop), load(bar)
        ):
            return False
        # Waiting this long keeps the cost of moves at two evaluations per tile.
        if stop <= anchor + size:
            return True
        move_anchor(cost, tree, node, own, stop - 1)
        return any_less(ball_bound(cost, tree, node, own, stop), load(bar))
    else:
        return True
