"""The search as Python sees it. The loops themselves run in an engine."""
import numpy as np

from cpython.pyport cimport PY_SSIZE_T_MAX
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, NAN, exp, fabs, log, sqrt
from libc.string cimport memcpy, memset
from libcpp.algorithm cimport nth_element, reverse
from libcpp.pair cimport pair
from libcpp.queue cimport priority_queue
from libcpp.vector cimport vector

from ..compensated cimport add
from .state cimport *

include "allocation.pxi"
include "penalty_path.pxi"
include "sifting.pxi"

# In the order of Kind.
KINDS = (
    "single_mean", "mean", "wide_mean", "weighted_mean", "even_trend", "plain_variance",
    "plain_marginal", "squares", "mean_variance", "covariance", "poisson", "binomial",
    "gamma", "anomaly", "normal_marginal", "poisson_marginal", "python",
)

cdef double FIRST_MARGIN = 6.0  # by which a start must trail to sleep, at first

cdef extern from *:
    """
    #if defined(__GNUC__) && defined(__x86_64__)
    #define HAS_AVX2 (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"))
    #else
    #define HAS_AVX2 0
    #endif
    """
    bint HAS_AVX2


def runs_avx2():
    """Tell whether the processor and the operating system do."""
    return HAS_AVX2


cdef void call_python(
    void* owner, Py_ssize_t start, Py_ssize_t stop, bint by_stop, double* out
) noexcept with gil:
    cdef Formula cost = <Formula>owner
    cdef Py_ssize_t k
    for k in range(TILE):
        out[k] = INFINITY
    start, stop = start + cost.sums.n_before, stop + cost.sums.n_before
    if cost.error is None:
        try:
            for k, value in enumerate(cost.function(start, stop, by_stop)[:TILE]):
                out[k] = value
        except BaseException as error:  # raised again once the engine has returned
            cost.error = error


cdef Py_ssize_t stride_of(const double[:, :, :] high, Kind kind) except -1:
    """Return the cells between one array of sums and the next; see Sums."""
    if kind == WIDE_MEAN and high.is_f_contig():
        return high.shape[0]
    if kind != WIDE_MEAN and high.is_c_contig():
        return high.shape[2]
    raise ValueError("The running sums are not laid out as their formula reads them.")


cdef class Formula:
    """One of KINDS, with the arrays that it reads."""

    cdef Sums sums
    cdef Engine engine
    cdef object module, arrays, function, error

    def __init__(
        self,
        engine,
        str kind,
        Py_ssize_t n_rows,
        Py_ssize_t min_length,
        const double[::1] barrier=None,
        const double[:, :, :] high=None,
        const double[:, :, ::1] low=None,
        const double[:, ::1] parameters=None,
        const double[:, ::1] table=None,
        const double[:, ::1] sizes=None,
        function=None,
    ):
        self.engine = <Engine><size_t>engine.ADDRESS
        self.arrays = barrier, high, low, parameters, table, sizes
        self.module, self.function = engine, function
        self.sums.kind = KINDS.index(kind)
        self.sums.call, self.sums.owner = call_python, <void*>self
        self.sums.n_rows, self.sums.min_length = n_rows, min_length
        self.sums.n_whole = n_rows
        if barrier is not None:
            if barrier.shape[0] <= n_rows + TILE:
                raise ValueError("The barrier needs eight spare cells.")
            self.sums.barrier = &barrier[0]
        if high is not None:
            if high.shape[2] <= n_rows + TILE or high.shape[1] > MAX_ENTRIES:
                raise ValueError("The running sums do not have the shape of a cost.")
            self.sums.high = &high[0, 0, 0]
            self.sums.n_columns, self.sums.n_entries = high.shape[0], high.shape[1]
            self.sums.stride = stride_of(high, self.sums.kind)
            # q regressors have (q + 1) (q + 2) / 2 entries.
            self.sums.n_regressors = round((2 * high.shape[1] + 0.25) ** 0.5 - 1.5)
        if low is not None:
            self.sums.low = &low[0, 0, 0]
        if parameters is not None:
            self.sums.parameters = &parameters[0, 0]
            self.sums.n_parameters = parameters.shape[1]
        if sizes is not None:
            self.sums.sizes = &sizes[0, 0]
        if table is not None:
            self.sums.table = &table[0, 0]
            if self.sums.kind == PLAIN_MARGINAL:  # which reads a tile at once
                if table.shape[1] <= n_rows + 2 * TILE:
                    raise ValueError("The table needs eight spare cells at each end.")
                self.sums.table += TILE
            self.sums.table_stride = table.shape[1] if table.shape[0] > 1 else 0

    def between(self, Py_ssize_t start, Py_ssize_t stop):
        """The same cost on some of the rows, which it counts from 0 again."""
        if not 0 <= start < stop <= self.sums.n_rows:
            raise ValueError("A piece is empty, or ends outside the data.")
        cdef Formula piece = Formula.__new__(Formula)
        cdef Sums* sums = &piece.sums
        piece.sums, piece.engine, piece.module = self.sums, self.engine, self.module
        piece.arrays, piece.function = self.arrays, self.function
        sums.owner, sums.n_rows = <void*>piece, stop - start
        sums.n_before += start
        if sums.high != NULL:
            sums.high += start * (sums.stride if sums.kind == WIDE_MEAN else 1)
        if sums.low != NULL:
            sums.low += start
        if sums.sizes != NULL:
            sums.sizes += start
        if sums.barrier != NULL:
            sums.barrier += start
        if sums.kind == ANOMALY:  # whose table holds running sums too
            sums.table += start
        return piece

    def mirrored(self, Py_ssize_t n_rows):
        """The same cost on the last ``n_rows``, from the end back; it has no table."""
        barrier, high, low, parameters, _, _ = self.arrays
        n = self.sums.n_before + self.sums.n_rows

        def turn(array, sign):
            if array is None:
                return None
            array = np.asarray(array)
            shape = (*array.shape[: array.ndim - 1], n_rows + TILE + 1)
            out = np.empty_like(array, shape=shape)
            part = array[..., n - n_rows : n + 1]
            np.multiply(part[..., ::-1], sign, out=out[..., : n_rows + 1])
            out[..., n_rows + 1 :] = out[..., n_rows, None]
            return out

        # A sum of running sums changes its sign twice.
        sign = [[-1.0], [1.0], [1.0]] if self.sums.kind == EVEN_TREND else -1.0
        return Formula(
            self.module, KINDS[<int>self.sums.kind], n_rows, self.sums.min_length,
            turn(barrier, 1.0), turn(high, sign), turn(low, sign), parameters,
        )

    cdef run(self, Pass* p, Task task, Py_ssize_t limit, Py_ssize_t budget):
        with nogil:
            self.engine(&self.sums, p, task, limit, budget)
        if self.error is not None:
            raise self.error


cdef Py_ssize_t lay_out(Tree* tree, Py_ssize_t n_rows) noexcept nogil:
    """Place the levels one after another, and return the room for nodes."""
    cdef Py_ssize_t level, size = n_rows // TILE + 1, n_nodes = 0
    for level in range(MAX_LEVELS):
        tree.level_start[level] = n_nodes
        n_nodes += size
        size //= FAN
    return n_nodes + FAN * MAX_LEVELS


cdef Py_ssize_t first_ball(
    const Sums* sums, const Tree* tree, bint penalised
) noexcept nogil:
    """The first node for which a ball is valid, and was measured to save time.

    Anchors can move only where parents get theirs at the present row; otherwise a
    child's could pass its parent's.
    """
    cdef Py_ssize_t no_node = tree.level_start[MAX_LEVELS - 1]  # past the last
    if tree.anchor_gap != tree.delay:
        return no_node
    if sums.kind <= WEIGHTED_MEAN and sums.n_columns >= 4:
        return 0
    if sums.kind <= WEIGHTED_MEAN and not penalised:
        return tree.level_start[1]
    if sums.kind == ANOMALY and sums.n_parameters == 3:
        # With no penalty for columns and no longest anomaly, it is the mean's cost.
        if sums.parameters[1] == 0 and sums.parameters[2] >= sums.n_rows:
            return tree.level_start[2]
    return no_node


cdef void begin(
    Pass* p,
    const Sums* sums,
    Node* nodes,
    int* lists,
    Py_ssize_t size,
    Py_ssize_t origin,
) noexcept nogil:
    """Hand a pass twice ``size`` nodes, and integers for those and for the rows."""
    p.tree.first_ball = first_ball(sums, &p.tree, p.tree.before == p.after)
    p.tree.nodes, p.tree.balls = nodes, <Ball*>(nodes + size)
    p.tree.awake, p.pending, p.singles = lists, lists + size, lists + 2 * size
    p.is_free = p.tree.before == p.after and sums.min_length == 1
    p.is_free &= sums.barrier == NULL and p.penalty >= 0
    p.tree.origin, p.leader, p.stop = origin, origin, origin + 1


def evaluate(Formula cost, const Py_ssize_t[:] starts, const Py_ssize_t[:] stops):
    """C(s, t) for each pair; neighbouring starts of one stop share an evaluation."""
    out = np.empty(min(starts.shape[0], stops.shape[0]))
    cdef double[::1] costs = out
    cdef double[TILE] tile
    cdef Py_ssize_t k, stop = -1
    cdef Pass p
    p.after, p.stop, p.work = tile, 0, 0
    with nogil:
        for k in range(costs.shape[0]):
            if not 0 <= starts[k] < stops[k] <= cost.sums.n_rows:
                raise ValueError("A segment is empty, or ends outside the data.")
            if stops[k] != stop or not 0 <= starts[k] - p.stop < TILE:
                p.stop, stop = starts[k], stops[k]
                cost.engine(&cost.sums, &p, EVALUATE, stop, 0)
                if cost.error is not None:
                    raise cost.error
            costs[k] = tile[starts[k] - p.stop]
    return out


def costs_to(Formula cost, Py_ssize_t stop):
    """C(s, stop) for every s before it."""
    if not 0 < stop <= cost.sums.n_rows:
        raise ValueError("The segments end outside the data.")
    out = np.empty(stop + TILE)
    cdef double[::1] costs = out
    cdef Pass p
    p.stop = p.work = 0
    with nogil:
        while p.stop < stop and cost.error is None:
            p.after = &costs[p.stop]
            cost.engine(&cost.sums, &p, EVALUATE, stop, 0)
            p.stop += TILE
    if cost.error is not None:
        raise cost.error
    return out[:stop]


def has_rival(
    Formula cost,
    const double[::1] values,
    const int[::1] argmin,
    Py_ssize_t stop,
    double penalty,
    double slack,
):
    """Tell whether another segmentation up to ``stop`` ties with the one recorded."""
    cdef double[TILE] tile
    cdef Py_ssize_t s, floor
    cdef double lag
    cdef Pass p
    p.after, p.work = tile, 0
    while stop > 0:
        s, floor, p.stop = stop - cost.sums.min_length, 0, stop
        while s >= floor:
            if s < p.stop:
                p.stop = max(s - (TILE - 1), 0)
                cost.engine(&cost.sums, &p, EVALUATE, stop, 0)
            lag = values[s] + tile[s - p.stop] + penalty - values[stop]
            if lag <= slack and s != argmin[stop]:
                return True
            # As splits gain, the starts before one that trails so far trail too.
            if penalty + slack < lag < INFINITY:
                floor = max(floor, s - cost.sums.min_length)
            s -= 1
        stop = argmin[stop]
    return False


cdef class Sweep:
    """A pass over origin < t <= n that can pause, for Ctrl-C and progress bars.

    ``anchor_gap`` is the number of rows between a node and its anchor, and again
    between the anchor and its first use; None turns pruning off. Without ``argmin``
    the pass sums, and leaves out terms below exp(-margin) times the largest; nodes
    below exp(-faint) times it are summed by proxy.
    """

    cdef Pass state
    cdef Formula cost
    cdef object arrays

    def __init__(
        self,
        Formula cost not None,
        const double[::1] before not None,
        double[::1] after not None,
        int[::1] argmin,
        double penalty,
        anchor_gap,
        double tolerance,
        margin,
        Py_ssize_t origin,
        double faint=INFINITY,
    ):
        cdef Py_ssize_t n = cost.sums.n_rows
        cdef Pass* p = &self.state
        cdef Py_ssize_t n_cells = min(len(before), len(after))
        if argmin is not None:
            n_cells = min(n_cells, len(argmin))
        if n_cells <= n + TILE:
            raise ValueError("The tables of a sweep need eight spare cells.")
        if not 0 <= origin < n:
            raise ValueError("The sweep begins outside the data.")
        cdef Py_ssize_t n_nodes = lay_out(&p.tree, n)
        p.tree.delay = n
        if anchor_gap is not None:
            p.tree.delay = max(2 * anchor_gap, cost.sums.min_length - 2)
            p.tree.anchor_gap = p.tree.delay - anchor_gap
        cdef double[:, ::1] nodes = np.empty((2 * n_nodes, 2))
        cdef int[::1] lists = np.empty(2 * n_nodes + n + TILE, dtype=np.intc)
        cdef double[:, ::1] proxies = None
        if faint < INFINITY:
            proxies = np.zeros((n_nodes, 2))
            p.proxies, p.faint = <Proxy*>&proxies[0, 0], exp(-faint)
        self.cost, self.arrays = cost, (before, after, argmin, nodes, lists, proxies)
        p.tree.before, p.after = &before[0], &after[0]
        if argmin is not None:
            p.argmin = &argmin[0]
        p.penalty, p.tree.tolerance = penalty, tolerance
        p.margin = FIRST_MARGIN if margin is None else margin
        begin(p, &cost.sums, <Node*>&nodes[0, 0], &lists[0], n_nodes, origin)

    @property
    def evaluations(self):
        return self.state.work

    def advance(self, Py_ssize_t limit, Py_ssize_t budget):
        """Work for about ``budget`` evaluations, knowing before[:limit + 1].

        Returns the last t that is done.
        """
        cdef Py_ssize_t n = self.cost.sums.n_rows
        cdef Task task = SUM if self.state.argmin == NULL else MINIMISE
        self.cost.run(&self.state, task, n if limit >= n else limit - TILE, budget)
        return min(self.state.stop - 1, n)


def trace_back(const int[::1] argmin, Py_ssize_t stop):
    """The change points that a penalised sweep recorded."""
    found = []
    while stop > 0 and argmin[stop] > 0:
        stop = argmin[stop]
        found.append(stop)
    found.reverse()
    return np.array(found, dtype=np.intp)


include "blocks.pxi"
include "batch.pxi"
