# Tight bounds, which cost more and are tried only on nodes that the first would open.
#
# The first bound lets every column's parameters change at the anchor for free. That
# gives away more than the penalty when columns are many, and everything when a
# marginal likelihood meets a constant run.


cdef inline bint has_tight_bound(
    const cost_t* cost, const Tree* tree, int node
) noexcept nogil:
    if cost_t is General:
        return cost.sums.kind == NORMAL_MARGINAL or node >= tree.first_ball
    elif cost_t is PlainMarginal:
        return True
    elif cost_t is EvenTrend or cost_t is PlainVariance:
        return False
    else:
        return node >= tree.first_ball


cdef inline vec marginal_increment(
    const Sums* sums, Py_ssize_t n_before, Stops span
) noexcept nogil:
    """The least that ``span`` adds to a segment of at most ``n_before`` rows.

    That segment's spread is at least the prior's. With fewer rows its predictive
    density is a mixture of those with n_before rows and wider spreads.
    """
    cdef vec value = 0.0, rss, spread, n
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
        n = n_values(sums, column, span, m.count)
        spread = vmax(freedom * rss / vmax(n, 1.0), prior[3])
        value = value + 0.5 * (
            (freedom + n) * vlog(spread + rss) - freedom * vlog(spread)
        ) + (gather(table, n + <double>n_before, sums.n_whole) - table[n_before])
    return value


cdef inline vec share(const cost_t* cost, Stops part, Stops whole) noexcept nogil:
    """The largest share of a column's weight in ``whole`` that ``part`` holds."""
    cdef vec most = 0.0
    cdef Py_ssize_t j
    if cost_t is SingleMean or cost_t is Mean or cost_t is WideMean:
        return length(part) / length(whole)
    else:
        for j in range(cost.sums.n_columns):
            most = vmax(
                total(&cost.sums, j, 0, part) / total(&cost.sums, j, 0, whole), most
            )
        return most


cdef inline void move_anchor(
    const cost_t* cost, Tree* tree, int node, Stops held, Py_ssize_t anchor
) noexcept nogil:
    """Measure how far the means of s..anchor stray from that of held.stop..anchor."""
    cdef vec lowest = INFINITY, split = INFINITY, whole
    cdef Ball* ball = tree.balls + (node - tree.first_ball)
    cdef Py_ssize_t s = held.start
    while s < held.stop:
        whole = segment_cost(cost, starts(s, anchor))
        lowest = vmin(load(tree.before + s) + whole, lowest)
        split = vmin(segment_cost(cost, starts(s, held.stop)) - whole, split)
        s += LANES
    tree.nodes[node].bound, tree.nodes[node].anchor = smallest(lowest), anchor
    ball.rest = lane(segment_cost(cost, stops(held.stop, anchor)), 0)
    ball.radius = lane(share(cost, held, stops(held.start, anchor)), 0) * max(
        3 * tree.tolerance - smallest(split) - ball.rest, 0
    )


cdef inline vec ball_bound(
    const cost_t* cost,
    const Tree* tree,
    int node,
    Stops held,
    Py_ssize_t stop,
    vec increment,
) noexcept nogil:
    """Charge for the change at the anchor, which is a squared distance of means.

    By the triangle inequality it is nearly that of the segment from held.stop.
    """
    cdef Stops new = stops(tree.nodes[node].anchor, stop), rest = stops(held.stop, stop)
    cdef const Ball* ball = tree.balls + (node - tree.first_ball)
    cdef vec gain = segment_cost(cost, rest) - increment - ball.rest
    cdef vec distance = vmax(
        vsqrt(vmax(gain - 3 * tree.tolerance, 0.0))
        - vsqrt(ball.radius * share(cost, new, rest)),
        0.0,
    )
    return tree.nodes[node].bound + increment + distance * distance


cdef inline bint opens_for_marginal(
    const cost_t* cost, Tree* tree, int node, Py_ssize_t stop, vec bar
) noexcept nogil:
    cdef Stops held = candidates(tree, node)
    cdef Py_ssize_t anchor = tree.nodes[node].anchor, size = held.stop - held.start
    cdef Py_ssize_t latest = first_outside(tree) + tree.anchor_gap
    # The first bound also forgets a segment's penalty for its parameters, which grows
    # with its length. A later anchor includes it.
    if latest >= anchor + max(2 * size, anchor - held.stop):
        tree.nodes[node].anchor = latest
        tree.nodes[node].bound = lowest_value(
            cost, tree.before, held.start, size, latest
        )
        return any_less(node_bound(cost, tree.nodes + node, stop), bar)
    return any_less(
        tree.nodes[node].bound
        + marginal_increment(&cost.sums, anchor - held.start, stops(anchor, stop)),
        bar,
    )


cdef inline bint opens_for_mean(
    const cost_t* cost, Tree* tree, int node, Py_ssize_t stop, vec bar, vec increment
) noexcept nogil:
    cdef Stops held = candidates(tree, node)
    cdef Py_ssize_t anchor = tree.nodes[node].anchor
    # A node has a ball once its anchor has moved.
    if anchor != held.stop + tree.anchor_gap and not any_less(
        ball_bound(cost, tree, node, held, stop, increment), bar
    ):
        return False
    # Waiting this long keeps the cost of moves at two evaluations per tile.
    if stop <= anchor + held.stop - held.start:
        return True
    move_anchor(cost, tree, node, held, stop - 1)
    increment = segment_cost(cost, stops(stop - 1, stop))
    return any_less(ball_bound(cost, tree, node, held, stop, increment), bar)


cdef bint still_opens(
    const cost_t* cost,
    Tree* tree,
    int node,
    Py_ssize_t stop,
    const double* bar,
    const double* increment,
) noexcept nogil:
    """``increment`` is that of the first bound, from the node's anchor."""
    if cost_t is EvenTrend or cost_t is PlainVariance:
        return True
    elif cost_t is PlainMarginal:
        return opens_for_marginal(cost, tree, node, stop, load(bar))
    else:
        if cost_t is General:
            if cost.sums.kind == NORMAL_MARGINAL:
                return opens_for_marginal(cost, tree, node, stop, load(bar))
        return opens_for_mean(cost, tree, node, stop, load(bar), load(increment))
