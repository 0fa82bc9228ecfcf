# The optima along a range of penalties (Haynes, Eckley and Fearnhead 2017).
#
# Only the penalty at which two optima tie can reveal a third between them. The gap
# that could hide the most is opened first, so a limited number of searches is spent
# where the path bends.

ctypedef vector[Py_ssize_t] Rows


cdef struct Vertex:  # one optimum
    double cost
    double lowest, highest  # of the penalties that are known to give it
    Py_ssize_t first, size  # of its changes in the list of all
    bint is_closed  # whether no optimum lies between it and the next


cdef cppclass Optima:  # of one path or of several, end to end
    Rows rows
    Rows starts  # where each one's changes begin in ``rows``, and then the end
    vector[double] costs
    vector[double] penalties  # one that gives each


cdef object as_array(const Rows& rows):
    result = np.empty(rows.size(), np.intp)
    cdef Py_ssize_t[::1] out = result
    if rows.size():
        memcpy(&out[0], rows.data(), rows.size() * sizeof(Py_ssize_t))
    return result


cdef object as_floats(const vector[double]& values):
    result = np.empty(values.size())
    cdef double[::1] out = result
    if values.size():
        memcpy(&out[0], values.data(), values.size() * sizeof(double))
    return result


cdef tuple as_arrays(const Optima* found):
    return (
        as_array(found.rows),
        as_array(found.starts),
        as_floats(found.costs),
        as_floats(found.penalties),
    )


cdef class Solver:
    """Wraps a function from a penalty to the change points and their cost."""

    cdef object function

    def __init__(self, function):
        self.function = function

    cdef int solve(self, double penalty, Rows* rows, double* cost) except -1 nogil:
        """Append the change points to ``rows``."""
        cdef const Py_ssize_t[:] found
        cdef Py_ssize_t k
        with gil:
            found, cost[0] = self.function(penalty)
            for k in range(len(found)):
                rows.push_back(found[k])
        return 0


cdef double promise(
    const Vertex* few, const Vertex* many, double resolution
) noexcept nogil:
    """Rate a gap by its relative width in changes, and its width in log penalties."""
    cdef double width = many.size - few.size
    if few.is_closed or width <= 1 + resolution * few.size:
        return 0
    cdef double crossing = (few.cost - many.cost) / width
    cdef double ratio = min(few.lowest, 4 * crossing) / max(many.highest, 1e-300)
    return sqrt(min(width / (few.size + 2), 1)) * log(max(ratio, 1.001))


cdef int explore(
    Solver solver,
    double low,
    double high,
    Py_ssize_t n_searches,
    double resolution,
    Optima* found,
) except -1 nogil:
    """Append the optima between two penalties to ``found``."""
    cdef vector[Vertex] path
    cdef Rows rows
    cdef Vertex new = Vertex(0, high, high, 0, 0, False)
    cdef Vertex* few
    cdef Vertex* many
    cdef Py_ssize_t search, k, i, gap = 0
    cdef double penalty = low, best, value
    solver.solve(high, &rows, &new.cost)
    new.size = rows.size()
    path.push_back(new)
    for search in range(n_searches):
        new.first, new.lowest, new.highest = rows.size(), penalty, penalty
        solver.solve(penalty, &rows, &new.cost)
        new.size = rows.size() - new.first
        few = path.data() + gap
        many = few + 1  # which the first search has yet to find
        if few.size < new.size and (search == 0 or new.size < many.size):
            path.insert(path.begin() + gap + 1, new)
        else:
            rows.resize(new.first)
            few.is_closed, few.lowest = True, penalty
            if search > 0:
                many.highest = penalty
        best = 0
        for k in range(<Py_ssize_t>path.size() - 1):
            value = promise(path.data() + k, path.data() + k + 1, resolution)
            if value > best:
                best, gap = value, k
        if best <= resolution:
            break
        few = path.data() + gap
        penalty = max((few.cost - few[1].cost) / (few[1].size - few.size), 0)
    if found.starts.empty():
        found.starts.push_back(0)
    for new in path:
        for i in range(new.first, new.first + new.size):
            found.rows.push_back(rows[i])
        found.starts.push_back(found.rows.size())
        found.costs.push_back(new.cost)
        found.penalties.push_back(new.lowest)
    return 0


def explore_path(
    Solver solver not None,
    double low,
    double high,
    Py_ssize_t n_searches,
    double resolution,
):
    """Return optima between two penalties, the fewest changes first.

    Gaps whose promise is below ``resolution`` stay unopened. The result is all the
    change points end to end, where each optimum's begin, their costs, and a penalty
    that gives each.
    """
    cdef Optima found
    with nogil:
        explore(solver, low, high, n_searches, resolution, &found)
    return as_arrays(&found)
