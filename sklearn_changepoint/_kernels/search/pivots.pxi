# Gaussian elimination of one column's products: (regressors, y) by themselves.
#
# Pivot k is the RSS of variable k on those before it, so the last is that of y.

cdef extern from *:
    # Float64 is trusted while two pivots together cancel no more digits than this.
    const double LEAST_SHARE "1e-7"


cdef void wide_pivots(
    const Sums* sums, Py_ssize_t column, span_t span, vec* pivots
) noexcept nogil:
    """A regressor that adds nothing in a lane is skipped there."""
    cdef wide[MAX_ENTRIES] gram
    cdef wide inverse, factor
    cdef Py_ssize_t at, entry, pivot = 0, size = sums.n_regressors + 1, i, j, k
    for entry in range(sums.n_entries):
        at = (column * sums.n_entries + entry) * sums.stride
        gram[entry] = widen(
            at_stop(sums.high + at, span), at_stop(sums.low + at, span)
        ) - widen(at_start(sums.high + at, span), at_start(sums.low + at, span))
    for k in range(size - 1):
        pivots[k] = vmax(narrow(gram[pivot]), 0.0)
        at = (column * sums.n_entries + pivot) * sums.stride - sums.n_before
        # Wide sums carry 32 digits, so a pivot 24 digits down is rounding.
        inverse = reciprocal_above(
            gram[pivot], 1e-24 * (sums.high[at + sums.n_whole] - sums.high[at])
        )
        entry = pivot + size - k
        for i in range(1, size - k):
            factor = gram[pivot + i] * inverse
            for j in range(i, size - k):
                gram[entry] = gram[entry] - factor * gram[pivot + j]
                entry += 1
        pivot += size - k
    pivots[size - 1] = vmax(narrow(gram[pivot]), 0.0)


cdef void find_pivots(
    const Sums* sums, Py_ssize_t column, span_t span, vec* pivots
) noexcept nogil:
    """Try float64 first. Lanes too short to be segments may get 0, a lower bound."""
    cdef vec[MAX_ENTRIES] gram
    cdef vec inverse, factor, share, rows = length(span), worst = 1.0
    cdef Py_ssize_t entry, pivot = 0, size = sums.n_regressors + 1, i, j, k
    cdef double fewest = min(sums.min_length, size)
    for entry in range(sums.n_entries):
        gram[entry] = fine_total(sums, column, entry, span)
    for k in range(size):
        pivots[k] = gram[pivot]
        pivot += size - k
    pivot = 0
    for k in range(size):
        # With no more rows than regressors of full rank, the fit is exact.
        share = if_less(0.0, gram[pivot], gram[pivot] / pivots[k], 0.0)
        share = if_less(rows, max(fewest, k + 1.0), 1.0, share)
        if any_less(share * worst, LEAST_SHARE):
            wide_pivots(sums, column, span, pivots)
            return
        worst = vmin(share, worst)
        pivots[k] = if_less(rows, k + 1.0, 0.0, vmax(gram[pivot], 0.0))
        if k:
            pivots[k] = if_less(rows, fewest, 0.0, pivots[k])
        inverse = if_less(0.0, pivots[k], 1.0 / pivots[k], 0.0)
        entry = pivot + size - k
        for i in range(1, size - k):
            factor = gram[pivot + i] * inverse
            for j in range(i, size - k):
                gram[entry] = gram[entry] - factor * gram[pivot + j]
                entry += 1
        pivot += size - k
