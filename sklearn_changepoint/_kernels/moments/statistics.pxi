# The named statistics by which the scorer knows a candidate. None has a unit.
#
# The candidates of a series lie end to end, path by path, and each path runs from no
# change to many. A change to any statistic needs new weights for the scorer.

cdef enum:
    N_FAMILIES = 12
    N_COMPARABLE = 6  # the first families fit X itself, so their likelihoods compare
    N_STABILISED = 3  # the next ones fit a transform whose variance should be 1

cdef double TINY = 1e-9


cdef struct Context:  # of a path; Python's class of this name explains the fields
    double n_rows, n_blocks, log_noise, floor, trimming, excluded, family
    double n_columns, n_parameters, discount, total, squares, largest
    double n_seasons, season_evidence, season_length, is_calendar, caution
    double n_fixed


cdef struct Variances:  # of a row, in the long run, and of slow waves
    double white, long_run, slow


cdef struct Traits:  # of one change
    double gain, unpooled_gain, size, made_in_one_row, made_in_a_quarter
    double share_of_level, gap, variance_contrast, columns_involved, length


cdef struct OfChanges:
    Traits least, mean, weakest
    double most_gain, most_size, gain_spread, jump_range, jump_spread
    double length_contrast, share_tiny, share_going_on, share_slow


cdef struct ByNoise:  # a penalised likelihood under each of four kinds of noise
    double white, first_order, autoregressive, laplace


cdef struct OfLikelihoods:  # each says how far it is from another candidate's
    ByNoise within_path, within_noise, among_paths, below_first, changes_beyond


cdef struct InUnits:  # of one estimate of the noise's variance
    double highest_penalty, lowest_penalty, net_gain, net_gain_lost


cdef struct OfPenalties:
    double bend, bend_beside_sharpest, changes_to_next, changes_from_last, is_last
    InUnits local, white, long_run, slow


cdef struct OfContext:
    double log_rows, log_blocks, log_columns, log_parameters, log_discount
    double log_season_length
    double[N_FAMILIES] is_family
    double log_changes, is_whole, inverse_rows, density, log_directions, columns_left
    double noise_left, dispersion, rounding, is_trimmed, is_trimmed_of_bursts
    double excluded, most_excluded, n_seasons, most_seasons, season_evidence
    double is_calendar
    # The sizes of the fixed changes are withheld, so that none can hide another.
    double log_fixed, fixed_beyond_least, has_other_costs


cdef struct OfAllColumns:
    double log_variance, autocorrelation_1, window_fifth, kurtosis


cdef struct OfNext:  # the candidate on the path that has more changes
    double autocorrelation_1, long_run_variance, window_fifth, gain, size
    double made_in_one_row, made_in_a_quarter, length, unpooled_gain, share_slow, bend


cdef struct OfFirst:  # the candidate on the path that has none
    double log_variance, autocorrelation_1, long_run_variance, window_fifth
    double unit_root, kurtosis, slope_gain


cdef struct Statistics:
    ResidualStatistics residuals
    OfAllColumns overall
    OfChanges changes
    OfLikelihoods likelihood
    OfPenalties path
    OfContext context
    OfNext next
    OfFirst first
    double unexplained, chooses_cost


cdef struct Candidate:  # what is known of it beforehand
    const Context* context
    const ResidualStatistics* overall
    const Variances* variances
    const ChangeStatistics* changes
    Py_ssize_t n_changes, n_described
    double cost, low, high  # the last two bound the penalties that favour it
    double[4] per_row, in_units  # its penalised likelihoods, as in ByNoise


cdef double equivalent(double gain, const Context* c) noexcept nogil:
    """The gain of one parameter that noise would reach as seldom as this one.

    This inverts the bound of Laurent and Massart (2000).
    """
    cdef double slope = sqrt(c.squares), excess = max(gain - c.total, 0)
    cdef double root = excess / (slope + sqrt(c.squares + 2 * c.largest * excess))
    return max(1 + 2 * root * (1 + root) + min(gain - c.total, 0) / slope, 0.05)


cdef Traits traits_of(
    const ChangeStatistics* s, const Context* c, double* log_jump
) noexcept nogil:
    cdef double left = s.left_length + TINY, right = s.right_length + TINY
    cdef double weight = s.weight + TINY, jump = s.squared_jump + TINY
    cdef double variance = s.variance / weight + TINY, gain = max(s.gain, TINY)
    cdef double error = 1 / left + 1 / right, size = gain / c.largest * error
    log_jump[0] = log(size + TINY)
    return Traits(
        gain=log(equivalent(gain / variance, c)),
        unpooled_gain=log(equivalent(gain / (s.unpooled_variance / weight + TINY), c)),
        size=log(size / (s.pooled_variance / weight + TINY) + 1e-4),
        made_in_one_row=tanh(s.in_one_row / jump),
        made_in_a_quarter=tanh(s.in_a_quarter / jump),
        share_of_level=tanh(jump / error / gain),
        gap=log(s.squared_gap / weight / variance + 0.01),
        variance_contrast=s.variance_contrast / weight,
        columns_involved=log(weight * weight / (s.squared_weight + TINY * TINY)),
        length=log(min(left, right) + 0.5),
    )


cdef void sum_up_changes(const Candidate* c, OfChanges* out) noexcept nogil:
    cdef double[MAX_CHANGES] gains, jumps
    cdef Py_ssize_t n = c.n_described, k, field
    cdef double lowest = INFINITY, highest = -INFINITY, usual = 0, share = 1.0 / n
    cdef double left, right, beyond
    cdef Traits own
    cdef double* values = <double*>&own
    cdef double* least = <double*>&out.least
    out.most_gain = out.most_size = -INFINITY
    for k in range(n):
        own = traits_of(c.changes + k, c.context, jumps + k)
        if k == 0 or own.gain < out.least.gain:
            out.weakest = own
        for field in range(<Py_ssize_t>(sizeof(Traits) // sizeof(double))):
            least[field] = min(least[field], values[field]) if k else values[field]
            (<double*>&out.mean)[field] += share * values[field]
        gains[k], usual = own.gain, usual + share * jumps[k]
        lowest, highest = min(lowest, jumps[k]), max(highest, jumps[k])
        out.most_gain = max(out.most_gain, own.gain)
        out.most_size = max(out.most_size, own.size)
    out.jump_range = log1p(highest - lowest)
    for k in range(n):
        left, right = c.changes[k].left_length + TINY, c.changes[k].right_length + TINY
        out.gain_spread += share * fabs(gains[k] - out.mean.gain)
        out.jump_spread += share * fabs(jumps[k] - usual)
        out.length_contrast += share * fabs(log(left / right))
        out.share_tiny += share * (min(left, right) < 3.5)
        if c.changes[k].next_jump > 0:
            # A short step between two long ones, the same way, is a slow change.
            beyond = c.changes[k + 1].right_length + TINY if k + 1 < n else 0
            out.share_going_on += share
            out.share_slow += share * (right < 0.3 * max(left, beyond))


cdef void penalise(Candidate* c) noexcept nogil:
    """Find its penalised likelihoods per row, and per cell in the units of X."""
    cdef double n = c.context.n_rows, p = c.context.n_columns
    cdef double n_changes = c.n_changes + c.context.n_fixed
    cdef double rarity = log(n / max(n_changes, 1)) + 2
    cdef double more = p * c.context.n_parameters - 1
    cdef double penalty = n_changes * (2 * rarity + more + 2 * sqrt(more * rarity))
    cdef const ResidualStatistics* s = c.overall
    cdef double[4] gains = [
        0, s.first_order_gain, s.autoregressive_gain, 2 * s.mean_size + 0.55
    ]
    cdef int k
    for k in range(4):
        c.per_row[k] = p * (s.log_variance + s.log_scale + gains[k]) + penalty / n
        c.in_units[k] = c.per_row[k] / p + c.context.log_noise + more * log(n) / n / p


cdef void compare_within_path(
    const Candidate* path, Py_ssize_t size, Statistics* out
) noexcept nogil:
    cdef Py_ssize_t[4] best = [0, 0, 0, 0]
    cdef Py_ssize_t i, k
    cdef double unit, own
    cdef OfLikelihoods* found
    for i in range(size):
        for k in range(4):
            if path[i].per_row[k] < path[best[k]].per_row[k]:
                best[k] = i
    for i in range(size):
        unit = path[i].overall.count / sqrt(path.context.n_columns) / 4
        found = &out[i].likelihood
        for k in range(4):
            own = path[i].per_row[k]
            (<double*>&found.within_path)[k] = asinh(
                unit * (own - path[best[k]].per_row[k])
            )
            (<double*>&found.within_noise)[k] = asinh(
                unit * (own - path[best[2]].per_row[2])
            )
            (<double*>&found.changes_beyond)[k] = log(
                (1.0 + path[i].n_changes) / (1 + path[best[k]].n_changes)
            )


cdef void describe_penalties(
    const Candidate* path, Py_ssize_t size, Statistics* out
) noexcept nogil:
    """Describe the range of penalties over which each candidate is the optimum."""
    cdef double[4] most = [0, 0, 0, 0]
    cdef double[4] variances
    cdef double sharpest = 0, high, saved, rarity, added
    cdef const Context* x = path.context
    cdef const Candidate* c
    cdef InUnits* found
    cdef Py_ssize_t i, k
    for i in range(size):
        c, found = path + i, &out[i].path.local
        high = c.high if i else 3 * c.low
        saved = (path.cost - c.cost) / max(c.n_changes, 1)
        rarity = 2 * log(x.n_rows / max(c.n_changes, 1)) + 4
        variances[:] = [1, c.variances.white, c.variances.long_run, c.variances.slow]
        variances[3] = max(variances[3], variances[2])
        for k in range(4):
            found[k].highest_penalty = log(equivalent(high / variances[k], x) / rarity)
            found[k].lowest_penalty = log(equivalent(c.low / variances[k], x) / rarity)
            found[k].net_gain = equivalent(saved / variances[k], x) - rarity
            found[k].net_gain *= c.n_changes
            most[k] = max(most[k], found[k].net_gain)
        out[i].path.is_last = i + 1 == size
        if i:
            out[i].path.bend = found.highest_penalty - found.lowest_penalty
            sharpest = max(sharpest, out[i].path.bend)
            added = c.n_changes - path[i - 1].n_changes
            out[i].path.changes_from_last = log(added)
            out[i - 1].path.changes_to_next = out[i].path.changes_from_last
    for i in range(size):
        out[i].path.bend_beside_sharpest = out[i].path.bend - sharpest
        found = &out[i].path.local
        for k in range(4):
            found[k].net_gain_lost = asinh((most[k] - found[k].net_gain) / 4)
            found[k].net_gain = asinh(found[k].net_gain / 4)


cdef void describe_neighbours(Py_ssize_t size, Statistics* out) noexcept nogil:
    """Tell each candidate of a path about the next one, and about the first."""
    cdef const ResidualStatistics* first = &out.residuals
    cdef const ResidualStatistics* own
    cdef const Statistics* following
    cdef const Traits* weakest
    cdef double change
    cdef Py_ssize_t i
    for i in range(size):
        following = out + min(i + 1, size - 1)
        own, weakest = &following.residuals, &following.changes.weakest
        out[i].next = OfNext(
            own.autocorrelation_1, own.long_run_variance, own.window_fifth,
            weakest.gain, weakest.size, weakest.made_in_one_row,
            weakest.made_in_a_quarter, weakest.length, weakest.unpooled_gain,
            following.changes.share_slow, following.path.bend,
        )
        out[i].first = OfFirst(
            first.log_variance, first.autocorrelation_1, first.long_run_variance,
            first.window_fifth, first.unit_root, first.kurtosis, first.slope_gain,
        )
        own = &out[i].residuals
        change = own.log_variance + own.log_scale - first.log_variance - first.log_scale
        out[i].unexplained = exp(min(change, 1) / 2)


cdef void describe_context(
    const Candidate* own, const Context* first, OfContext* out
) noexcept nogil:
    """Describe the data, the view and the cost, beside those of the first path."""
    cdef const Context* c = own.context
    out.log_rows, out.log_blocks = log(c.n_rows), log(c.n_blocks)
    out.log_columns, out.log_parameters = log(c.n_columns), log(c.n_parameters)
    out.log_discount, out.log_season_length = log(c.discount), log(c.season_length)
    out.is_family[<int>c.family] = 1
    out.log_changes, out.is_whole = log1p(<double>own.n_changes), own.n_changes == 0
    out.inverse_rows = 4 / max(sqrt(c.n_rows), 2)
    out.density = sqrt(own.n_changes / c.n_rows)
    out.log_directions = log(c.total / c.largest)
    out.columns_left = log(c.n_columns / first.n_columns)
    if c.family < <int>N_COMPARABLE:
        out.noise_left = asinh(c.log_noise - first.log_noise)
    elif c.family < <int>N_COMPARABLE + <int>N_STABILISED:
        out.dispersion = tanh(c.log_noise)
    out.rounding, out.excluded = sqrt(c.floor), sqrt(c.excluded)
    out.is_trimmed, out.is_trimmed_of_bursts = c.trimming == 1, c.trimming == 2
    out.n_seasons, out.is_calendar = c.n_seasons, c.is_calendar
    out.season_evidence = log1p(c.season_evidence)
    out.log_fixed = log1p(c.n_fixed)


cdef void compare_within_series(
    const Candidate* rivals, Py_ssize_t size, Statistics* out
) noexcept nogil:
    cdef double[4] least = [INFINITY, INFINITY, INFINITY, INFINITY]
    cdef double most_excluded = 0, most_seasons = 0, least_fixed = INFINITY, unit, own
    cdef bint has_other_costs = False
    cdef Py_ssize_t i, k
    for i in range(size):
        describe_context(rivals + i, rivals.context, &out[i].context)
        most_excluded = max(most_excluded, out[i].context.excluded)
        most_seasons = max(most_seasons, out[i].context.n_seasons)
        least_fixed = min(least_fixed, out[i].context.log_fixed)
        has_other_costs |= rivals[i].context.family != rivals.context.family
        if rivals[i].context.family < <int>N_COMPARABLE:
            for k in range(4):
                least[k] = min(least[k], rivals[i].in_units[k])
    for i in range(size):
        out[i].context.most_excluded = most_excluded
        out[i].context.most_seasons = most_seasons
        out[i].context.fixed_beyond_least = out[i].context.log_fixed - least_fixed
        out[i].context.has_other_costs = has_other_costs
        if rivals[i].context.family >= <int>N_COMPARABLE:
            continue
        unit = rivals[i].overall.count * sqrt(rivals[i].context.n_columns) / 4
        for k in range(4):
            own = rivals[i].in_units[k]
            (<double*>&out[i].likelihood.among_paths)[k] = asinh(
                unit * (own - least[k])
            )
            (<double*>&out[i].likelihood.below_first)[k] = asinh(
                4 * (rivals.in_units[k] - own)
            )


cdef double usual_penalty(const Candidate* c) noexcept nogil:
    """Of the penalties that favour it, the nearest to one like BIC's for its noise."""
    cdef const Context* x = c.context
    cdef double rarity = 1.5 * log(x.n_rows / (c.n_changes + x.n_fixed + 1)) + 3
    cdef double usual = x.total - x.largest + 2 * rarity * x.largest
    usual += 2 * sqrt(rarity) * (sqrt(x.squares) - x.largest)
    # In hundreds of columns that barely exceeds noise's mean gain, and prunes badly.
    usual = max(usual, 1.7 * x.total)
    # A short segment sees all of the noise, even if that cancels in the long run.
    usual *= x.caution * max(c.variances.white, c.variances.long_run)
    cdef double margin = min(pow(c.high / c.low, 0.4), 1.3)  # so that no tie decides
    return min(max(usual, c.low * margin), c.high / margin)


cdef void describe_path(
    Candidate* path, Py_ssize_t size, Statistics* out
) noexcept nogil:
    cdef const ResidualStatistics* s
    cdef Candidate* c
    cdef Py_ssize_t i
    for i in range(size):
        c, s = path + i, path[i].overall
        if i + 1 < size:
            c.low = (c.cost - c[1].cost) / (c[1].n_changes - c.n_changes)
        c.low = max(c.low, TINY)
        c.high = max(path[i - 1].low, c.low) if i else INFINITY
        out[i].overall = OfAllColumns(
            s.log_variance, s.autocorrelation_1, s.window_fifth, s.kurtosis
        )
        if c.n_changes:
            sum_up_changes(c, &out[i].changes)
        penalise(c)
    compare_within_path(path, size, out)
    describe_penalties(path, size, out)
    describe_neighbours(size, out)


def _names(value, prefix):
    if isinstance(value, list):
        value = dict(enumerate(value))
    if not isinstance(value, dict):
        return [prefix[1:]]
    return [name for key in value for name in _names(value[key], f"{prefix}.{key}")]


cdef Statistics no_statistics
cdef Context no_context
STATISTICS = tuple(_names(no_statistics, ""))
CONTEXT = tuple(<dict>no_context)


def candidate_statistics(summary, const Py_ssize_t[:] series_sizes, bint chooses_cost):
    """Return the statistics of each candidate of a Summary, and a penalty for each.

    Candidates compete within series, each of which has so many of them.
    """
    cdef const double[:, ::1] contexts = summary.contexts, changes = summary.changes
    cdef const double[:, ::1] pooled = summary.pooled, overall = summary.overall
    cdef const double[:, ::1] variances = summary.variances
    cdef const double[:] costs = summary.costs, known = summary.penalties
    cdef const Py_ssize_t[:] path_sizes = summary.path_sizes
    cdef const Py_ssize_t[:] n_changes = summary.n_changes
    cdef const Py_ssize_t[:] n_described = summary.n_described
    result = np.zeros((len(costs), len(STATISTICS))), np.empty(len(costs))
    cdef double[:, ::1] table = result[0]
    cdef double[::1] penalties = result[1]
    cdef Statistics* out = <Statistics*>&table[0, 0]
    cdef const ChangeStatistics* first_change = <const ChangeStatistics*>&changes[0, 0]
    cdef vector[Candidate] candidates
    cdef Candidate* c
    cdef Py_ssize_t k, i, start = 0
    with nogil:
        candidates.resize(costs.shape[0])
        for k in range(path_sizes.shape[0]):
            for i in range(start, start + path_sizes[k]):
                c = &candidates[i]
                c.context = <const Context*>&contexts[k, 0]
                c.overall = <const ResidualStatistics*>&overall[i, 0]
                c.variances = <const Variances*>&variances[i, 0]
                c.n_changes, c.n_described = n_changes[i], n_described[i]
                c.cost, c.low, c.changes = costs[i], known[i], first_change
                first_change += c.n_described
                out[i].residuals = (<const ResidualStatistics*>&pooled[i, 0])[0]
                out[i].residuals.count = log(out[i].residuals.count)
                out[i].chooses_cost = chooses_cost
            describe_path(&candidates[start], path_sizes[k], out + start)
            start += path_sizes[k]
        start = 0
        for k in range(series_sizes.shape[0]):
            compare_within_series(&candidates[start], series_sizes[k], out + start)
            start += series_sizes[k]
        for i in range(start):
            penalties[i] = usual_penalty(&candidates[i])
    return result
