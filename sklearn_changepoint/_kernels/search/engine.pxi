# The hot loops of the search, which are all that each instruction set compiles.
from libc.math cimport INFINITY, sqrt

from .state cimport *
from .vector cimport *

include "spans.pxi"
include "pivots.pxi"
include "formulas.pxi"
include "costs.pxi"
include "tree.pxi"
include "tight_bounds.pxi"
include "sweep.pxi"
include "posterior.pxi"
include "screen.pxi"


cdef void run_typed(
    const cost_t* shared, Pass* p, Task task, Py_ssize_t limit, Py_ssize_t budget
) noexcept nogil:
    cdef cost_t cost = shared[0]  # a local copy stays in registers
    cdef Py_ssize_t stop = p.stop
    budget += p.work
    if task == EVALUATE:
        store(p.after, segment_cost(&cost, starts(stop, limit)))
        return
    while stop <= limit and p.work < budget:
        grow(&cost, &p.tree, stop)
        if task == MINIMISE:
            minimise_tile(&cost, p, stop)
        elif cost_t is General or cost_t is PlainMarginal:
            sum_tile(&cost, p, stop)
        stop += LANES
    p.stop = stop


cdef void run(
    const Sums* sums, Pass* p, Task task, Py_ssize_t limit, Py_ssize_t budget
) noexcept nogil:
    if sums.kind == SINGLE_MEAN:
        run_typed(<const SingleMean*>sums, p, task, limit, budget)
    elif sums.kind == MEAN:
        run_typed(<const Mean*>sums, p, task, limit, budget)
    elif sums.kind == WIDE_MEAN:
        run_typed(<const WideMean*>sums, p, task, limit, budget)
    elif sums.kind == WEIGHTED_MEAN:
        run_typed(<const WeightedMean*>sums, p, task, limit, budget)
    elif sums.kind == EVEN_TREND:
        run_typed(<const EvenTrend*>sums, p, task, limit, budget)
    elif sums.kind == PLAIN_VARIANCE:
        run_typed(<const PlainVariance*>sums, p, task, limit, budget)
    elif sums.kind == PLAIN_MARGINAL:
        run_typed(<const PlainMarginal*>sums, p, task, limit, budget)
    else:
        run_typed(<const General*>sums, p, task, limit, budget)


ADDRESS = <size_t><Engine>run
SIFT_ADDRESS = <size_t><Sift>sift
