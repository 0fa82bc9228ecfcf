# Cython takes vec and wide for doubles, and hands their operators to the C++ compiler.
cdef extern from "vector.h" nogil:
    ctypedef double vec
    ctypedef double wide
    enum:
        LANES

    vec load(const double* x)
    vec load_falling(const double* x)
    void store(double* x, vec a)
    void store_integers(int* x, vec a)
    vec gather(const double* table, vec index, double last)
    double lane(vec a, int k)
    double smallest(vec a)
    double lane_sum(vec a)
    bint any_less(vec a, vec b)
    int bits_less(vec a, vec b)
    vec inverse_root_below(vec a)
    vec if_less(vec a, vec b, vec yes, vec no)
    vec vmin(vec a, vec b)
    vec vmax(vec a, vec b)
    vec vabs(vec a)
    vec vlog(vec a)
    vec vsqrt(vec a)
    vec vexp(vec a)

    wide widen(vec high, vec low)
    vec narrow(wide a)
    wide reciprocal_above(wide a, double threshold)
