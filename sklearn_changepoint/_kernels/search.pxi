# The search as Python sees it. Each search_*.pyx compiles it for one instruction set.
import numpy as np

include "costs.pxi"
include "tree.pxi"
include "closer.pxi"
include "sweep.pxi"
include "posterior.pxi"


cdef enum Task:
    MINIMISE
    SUM
    LIST_COSTS


cdef void run_typed(
    const cost_t* shared, Pass* p, Task task, Py_ssize_t limit, Py_ssize_t budget
) noexcept nogil:
    cdef cost_t cost = shared[0]  # a local copy stays in registers
    cdef Py_ssize_t stop = p.stop
    budget += p.work
    if task == LIST_COSTS:
        for stop in range(0, limit, 8):
            store(p.after + stop, segment_cost(&cost, starts(stop, limit)))
        return
    while stop <= limit and p.work < budget:
        grow(&cost, &p.tree, stop)
        if task == MINIMISE:
            minimise_tile(&cost, p, stop)
        elif (
            cost_t is NormalMarginal or cost_t is PoissonMarginal or cost_t is Function
        ):
            sum_tile(&cost, p, stop)
        stop += LANES
    p.stop = stop


cdef run(Cost cost, Pass* p, Task task, Py_ssize_t limit, Py_ssize_t budget):
    cdef const Sums* sums = &cost.sums
    with nogil:
        if cost.kind == SINGLE_MEAN:
            run_typed(<const SingleMean*>sums, p, task, limit, budget)
        elif cost.kind == MEAN:
            run_typed(<const Mean*>sums, p, task, limit, budget)
        elif cost.kind == SQUARES:
            run_typed(<const Squares*>sums, p, task, limit, budget)
        elif cost.kind == MEAN_VARIANCE:
            run_typed(<const MeanVariance*>sums, p, task, limit, budget)
        elif cost.kind == POISSON:
            run_typed(<const Poisson*>sums, p, task, limit, budget)
        elif cost.kind == NORMAL_MARGINAL:
            run_typed(<const NormalMarginal*>sums, p, task, limit, budget)
        elif cost.kind == POISSON_MARGINAL:
            run_typed(<const PoissonMarginal*>sums, p, task, limit, budget)
        else:
            run_typed(<const Function*>sums, p, task, limit, budget)
    if cost.error is not None:
        raise cost.error


def costs_up_to(Cost cost, Py_ssize_t stop):
    """C(s, stop) for every s < stop."""
    if not 0 < stop <= cost.sums.n_rows:
        raise ValueError("The segment ends outside the data.")
    out = np.empty(stop + LANES)
    cdef double[::1] view = out
    cdef Pass p
    p.after, p.stop, p.work = &view[0], 0, 0
    run(cost, &p, LIST_COSTS, stop, 0)
    return out[:stop]


cdef class Sweep:
    """A pass over origin < t <= n that can pause, for Ctrl-C and progress bars.

    ``lead`` is the number of rows between a node and its anchor, and again between
    the anchor and its first use; None turns pruning off. Without ``argmin`` the pass
    sums, and leaves out terms below exp(-margin) times the largest.
    """

    cdef Pass state
    cdef Cost cost
    cdef object arrays

    def __init__(
        self,
        Cost cost not None,
        const double[::1] before not None,
        double[::1] after not None,
        int[::1] argmin,
        double penalty,
        lead,
        double tolerance,
        double margin,
        Py_ssize_t origin,
    ):
        cdef Py_ssize_t n = cost.sums.n_rows
        cdef Pass* p = &self.state
        cdef Py_ssize_t room = min(len(before), len(after))
        if argmin is not None:
            room = min(room, len(argmin))
        if room <= n + LANES:
            raise ValueError("The tables of a sweep need eight spare cells.")
        if not 0 <= origin < n:
            raise ValueError("The sweep begins outside the data.")
        cdef Py_ssize_t n_nodes = lay_out(&p.tree, n) + FAN * MAX_LEVELS
        p.tree.wait = n
        if lead is not None:
            p.tree.wait = max(2 * lead, cost.sums.min_length - 2)
            p.tree.lead = p.tree.wait - lead
        p.tree.first_ball = first_ball(&cost.sums, &p.tree, &before[0] == &after[0])
        cdef double[:, ::1] nodes = np.empty((2 * n_nodes - p.tree.first_ball, 2))
        cdef int[::1] lists = np.empty(2 * n_nodes + n + LANES, dtype=np.intc)
        self.cost, self.arrays = cost, (before, after, argmin, nodes, lists)
        p.tree.before, p.tree.nodes = &before[0], <Node*>&nodes[0, 0]
        p.tree.balls = <Ball*>(p.tree.nodes + n_nodes)
        p.tree.awake, p.pending = &lists[0], &lists[n_nodes]
        p.singles, p.after = &lists[2 * n_nodes], &after[0]
        if argmin is not None:
            p.argmin = &argmin[0]
        p.penalty, p.tree.tolerance, p.margin = penalty, tolerance, margin
        p.tree.origin, p.leader, p.stop = origin, origin, origin + 1

    @property
    def evaluations(self):
        return self.state.work

    def advance(self, Py_ssize_t limit, Py_ssize_t budget):
        """Work for about ``budget`` evaluations, knowing before[:limit + 1].

        Returns the last t that is done.
        """
        cdef Py_ssize_t n = self.cost.sums.n_rows
        cdef Task task = SUM if self.state.argmin == NULL else MINIMISE
        run(self.cost, &self.state, task, n if limit >= n else limit - LANES, budget)
        return min(self.state.stop - 1, n)
