# What the driver hands to an engine. No vector crosses this line, so one driver
# serves the engine of every instruction set.

cdef enum:
    TILE = 8  # the lanes of a vector
    FAN = 4  # children per node
    MAX_LEVELS = 16  # 8 * 4 ** 15 exceeds the largest number of rows
    BAND = 40  # the latest starts for each tile, whose costs a penalty path keeps
    MAX_VARIABLES = 32
    MAX_ENTRIES = 528  # the upper triangle for 31 regressors and the response


cdef enum Kind:
    SINGLE_MEAN
    MEAN
    WIDE_MEAN
    WEIGHTED_MEAN
    EVEN_TREND
    PLAIN_VARIANCE
    PLAIN_MARGINAL
    SQUARES
    MEAN_VARIANCE
    COVARIANCE
    POISSON
    BINOMIAL
    GAMMA
    ANOMALY
    NORMAL_MARGINAL
    POISSON_MARGINAL
    PYTHON


cdef enum Task:
    MINIMISE
    SUM
    EVALUATE  # the segments from stop, stop + 1, ... up to the limit


# (owner, start, stop, whether the lanes count up from the stop, eight costs)
ctypedef void (*Callback)(void*, Py_ssize_t, Py_ssize_t, bint, double*) noexcept nogil


cdef struct Sums:
    Kind kind
    # high[column, entry, t] sums one weighted product over the rows before t. The
    # entries are the upper triangle of (regressors, y) squared: w, wy, wyy for a mean.
    # WIDE_MEAN alone keeps each row's sums together, as high[t, column].
    const double* high
    const double* low  # their rounding errors, or NULL where float64 is enough
    Py_ssize_t n_rows, n_columns, n_entries, stride, min_length
    Py_ssize_t n_before, n_whole  # if it is a piece: the rows before it, and in all
    int n_regressors
    const double* parameters  # [column, parameter]
    const double* table  # [column, count]
    Py_ssize_t n_parameters, table_stride
    const double* sizes  # [column, t]: running counts, if weights differ; or NULL
    const double* barrier  # infinity at each t that may not be a change; or NULL
    Callback call
    void* owner


cdef struct Node:  # see tree.pxi
    double bound
    int anchor
    int child  # the first of its children; for a leaf, ~(its first candidate)


cdef struct Ball:  # see tight_bounds.pxi
    double radius  # squared
    double rest  # the cost from the node's end to its anchor


cdef struct Proxy:  # see posterior.pxi
    float weight  # 0 until it is measured
    int start
    int expires
    short matters  # whether its term was above the margin, when last seen
    short n_open  # tiles for which it is not tried, as it was far from faint


cdef struct Tree:
    const double* before
    Node* nodes
    Ball* balls  # for the nodes from first_ball on
    Py_ssize_t first_ball
    double tolerance  # values this close are ties, or rounding would open every node
    Py_ssize_t origin  # the first candidate
    Py_ssize_t[MAX_LEVELS] level_start
    Py_ssize_t n_leaves
    Py_ssize_t anchor_gap  # rows from a node's end to its anchor
    Py_ssize_t delay  # rows from a node's end to its first use
    int[FAN * MAX_LEVELS] roots  # the fewest nodes that cover every leaf
    Py_ssize_t n_roots
    int* awake  # a finer cover, less the nodes that the sweep has put to sleep
    Py_ssize_t n_awake


cdef struct Pass:  # see sweep.pxi
    Tree tree
    double* after
    int* argmin
    double penalty
    bint is_free  # whether after is before, and any row may begin a segment
    Py_ssize_t stop  # the first t of the next tile
    Py_ssize_t work  # evaluations so far
    int* pending  # nodes to open
    int* singles  # candidates that are awake
    Py_ssize_t n_singles
    Node horizon
    double margin
    Proxy* proxies  # one for each node, or NULL
    double faint  # the share of the largest term, below which a proxy serves
    Py_ssize_t next_survey
    double resting  # the least of after[] so far, from which a baseline may go on
    double* band  # [tile, start, lane], with NaN until a cost is known; or NULL
    Py_ssize_t leader  # the best start for the last t


# (cost, pass, task, the last t that may begin a tile, evaluations to spend)
ctypedef void (*Engine)(const Sums*, Pass*, Task, Py_ssize_t, Py_ssize_t) noexcept nogil

# See screen.pxi.
ctypedef Py_ssize_t (*Sift)(
    const double*, const double*, Py_ssize_t, double, int*
) noexcept nogil
