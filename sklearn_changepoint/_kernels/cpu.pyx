"""What the processor and the operating system can run."""

cdef extern from *:
    """
    #if defined(__GNUC__) && defined(__x86_64__)
    #define HAS_AVX2 (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"))
    #define HAS_AVX512 (HAS_AVX2 && __builtin_cpu_supports("avx512f"))
    #else
    #define HAS_AVX2 0
    #define HAS_AVX512 0
    #endif
    """
    bint HAS_AVX2
    bint HAS_AVX512


def instruction_sets():
    """The names of the sets that run here, fastest first."""
    runs = {"avx512": HAS_AVX512, "avx2": HAS_AVX2, "baseline": True, "portable": True}
    return [name for name in runs if runs[name]]
