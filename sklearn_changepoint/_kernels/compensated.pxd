cdef inline void add(double* high, double* low, double value) noexcept nogil:
    """Add to a sum, keeping its rounding error in low."""
    cdef double total = high[0] + value
    cdef double taken = total - high[0]
    low[0] += (high[0] - (total - taken)) + (value - taken)
    high[0] = total
