// Eight doubles with arithmetic operators, so that Cython can treat them as one number.
// PART_LANES is the width of a register; 1 needs no compiler extension.
#pragma once
#include <cmath>
#include <cstdint>
#include <cstring>
#if PART_LANES == 4 && defined(__AVX2__)
#include <immintrin.h>
#elif PART_LANES == 2 && defined(__SSE2__)
#include <emmintrin.h>  // much shorter to parse
#endif

#if PART_LANES > 1
#define HOT inline __attribute__((always_inline))
#define EACH_PART _Pragma("GCC unroll 8") for (int i = 0; i < PARTS; ++i)
#else
#define HOT inline
#define EACH_PART for (int i = 0; i < PARTS; ++i)
#endif

// A vec passed to a real call goes through memory, so `cdef inline` has to mean it.
#undef CYTHON_INLINE
#define CYTHON_INLINE HOT

// Internal linkage: code for one instruction set must never be shared with another.
namespace {

enum { LANES = 8, PARTS = LANES / PART_LANES };

#if PART_LANES == 1
typedef double part;
typedef uint64_t part_bits;
#else
typedef double part __attribute__((vector_size(8 * PART_LANES)));
typedef uint64_t part_bits __attribute__((vector_size(8 * PART_LANES)));
#endif

template <class To, class From> HOT To same_bits(From x) {
    To y;
    std::memcpy(&y, &x, sizeof y);
    return y;
}

struct vec {
    part p[PARTS];
    vec() = default;
    HOT vec(double x) { EACH_PART p[i] = x - part{}; }
    // Copying by parts keeps them in registers; the default copy is a memcpy.
    HOT vec(const vec& x) { EACH_PART p[i] = x.p[i]; }
    HOT vec& operator=(const vec& x) { EACH_PART p[i] = x.p[i]; return *this; }
};

#define LANEWISE(expression) { vec r; EACH_PART r.p[i] = expression; return r; }
#define OPERATOR(op) HOT vec operator op(const vec& a, const vec& b) LANEWISE(a.p[i] op b.p[i])
OPERATOR(+) OPERATOR(-) OPERATOR(*) OPERATOR(/)
HOT vec operator-(const vec& a) LANEWISE(-a.p[i])

// Both return b where a is NaN.
HOT vec vmin(const vec& a, const vec& b) LANEWISE(a.p[i] < b.p[i] ? a.p[i] : b.p[i])
HOT vec vmax(const vec& a, const vec& b) LANEWISE(a.p[i] > b.p[i] ? a.p[i] : b.p[i])
HOT vec if_less(const vec& a, const vec& b, const vec& yes, const vec& no)
    LANEWISE(a.p[i] < b.p[i] ? yes.p[i] : no.p[i])

HOT vec vabs(const vec& a)
    LANEWISE(same_bits<part>(same_bits<part_bits>(a.p[i]) & 0x7FFFFFFFFFFFFFFF))

HOT vec load(const double* x) {
    vec r;
    EACH_PART { part y; std::memcpy(&y, x + i * PART_LANES, sizeof y); r.p[i] = y; }
    return r;
}

// x[0], x[-1], ...
HOT vec load_falling(const double* x) {
    double y[LANES];
    for (int k = 0; k < LANES; ++k) y[k] = x[-k];
    return load(y);
}

HOT void store(double* x, const vec& a) {
    EACH_PART { part y = a.p[i]; std::memcpy(x + i * PART_LANES, &y, sizeof y); }
}

HOT double lane(const vec& a, int k) {
#if PART_LANES == 1
    return a.p[k];
#else
    return a.p[k / PART_LANES][k % PART_LANES];
#endif
}

HOT void store_integers(int32_t* x, const vec& a) {
    double y[LANES];
    store(y, a);
    for (int k = 0; k < LANES; ++k) x[k] = (int32_t)y[k];
}

HOT vec vsqrt(const vec& a) {
    double y[LANES];
    store(y, a);
    for (int k = 0; k < LANES; ++k) y[k] = std::sqrt(y[k]);
    return load(y);
}

// table[index], for indices clipped to 0..last.
HOT vec gather(const double* table, const vec& index, double last) {
    int32_t at[LANES];
    double y[LANES];
    store_integers(at, vmin(vmax(index, 0.0), last));
    for (int k = 0; k < LANES; ++k) y[k] = table[at[k]];
    return load(y);
}

HOT double smallest(const vec& a) {
    double y[LANES], low = INFINITY;
    store(y, a);
    for (int k = 0; k < LANES; ++k) low = y[k] < low ? y[k] : low;
    return low;
}

HOT double lane_sum(const vec& a) {
    double y[LANES];
    store(y, a);
    return ((y[0] + y[4]) + (y[2] + y[6])) + ((y[1] + y[5]) + (y[3] + y[7]));
}

HOT bool any_less(const vec& a, const vec& b) {
#if PART_LANES == 4 && defined(__AVX2__)
    return _mm256_movemask_pd((part)((a.p[0] < b.p[0]) | (a.p[1] < b.p[1]))) != 0;
#elif PART_LANES == 2 && defined(__SSE2__)
    __m128d less = _mm_setzero_pd();
    EACH_PART less = _mm_or_pd(less, _mm_cmplt_pd(a.p[i], b.p[i]));
    return _mm_movemask_pd(less) != 0;
#else
    bool less = false;
    for (int k = 0; k < LANES; ++k) less |= lane(a, k) < lane(b, k);
    return less;
#endif
}

// Bit k tells whether lane k of a is below that of b.
HOT int bits_less(const vec& a, const vec& b) {
    int bits = 0;
#if PART_LANES == 4 && defined(__AVX2__)
    EACH_PART bits |= _mm256_movemask_pd((part)(a.p[i] < b.p[i])) << 4 * i;
#elif PART_LANES == 2 && defined(__SSE2__)
    EACH_PART bits |= _mm_movemask_pd(_mm_cmplt_pd(a.p[i], b.p[i])) << 2 * i;
#else
    for (int k = 0; k < LANES; ++k) bits |= (lane(a, k) < lane(b, k)) << k;
#endif
    return bits;
}

// Between 0.9 and 1 times 1 / sqrt(a): halving the bits halves the exponent.
HOT vec inverse_root_below(const vec& a)
    LANEWISE(same_bits<part>(0x5FE6000000000000 - (same_bits<part_bits>(a.p[i]) >> 1)))

// For positive normal x = 2^e m with m near 1: e log 2 + 2 atanh((m - 1) / (m + 1)).
HOT part log_part(part x) {
    const uint64_t one = 0x3FF0000000000000, root_half = 0x3FE6A09E667F3BCD;
    part_bits bits = same_bits<part_bits>(x) + (one - root_half);
    part e = same_bits<part>((bits >> 52) | 0x4330000000000000) - (4503599627370496.0 + 1023);
    part m = same_bits<part>((bits & 0x000FFFFFFFFFFFFF) + root_half);
    part s = (m - 1.0) / (m + 1.0), z = s * s, z2 = z * z, z4 = z2 * z2;
    part low = (2.0 + z * (2.0 / 3)) + z2 * (2.0 / 5 + z * (2.0 / 7));
    part high = (2.0 / 9 + z * (2.0 / 11)) + z2 * (2.0 / 13 + z * (2.0 / 15));
    part top = 2.0 / 17 + z * (2.0 / 19);
    return e * 0.6931471805599453 + s * (low + z4 * (high + z4 * top));
}
HOT vec vlog(const vec& a) LANEWISE(log_part(a.p[i]))

// For x = k log 2 + r: 2^k times the Taylor series of exp(r).
HOT part exp_part(part x) {
    const double rounder = 6755399441055744.0 + 1023;
    part shifted = x * 1.4426950408889634 + rounder, k = shifted - rounder;
    part r = (x - k * 0.693145751953125) - k * 1.4286068203094173e-06;
    part r2 = r * r, r4 = r2 * r2;
    part low = (1.0 + r) + r2 * (1.0 / 2 + r * (1.0 / 6));
    part high = (1.0 / 24 + r * (1.0 / 120)) + r2 * (1.0 / 720 + r * (1.0 / 5040));
    part top = (1.0 / 40320 + r * (1.0 / 362880)) + r2 * (1.0 / 3628800 + r * (1.0 / 39916800));
    return (low + r4 * (high + r4 * top)) * same_bits<part>(same_bits<part_bits>(shifted) << 52);
}
// NaN counts as minus infinity.
HOT vec vexp(const vec& a) {
    vec x = vmin(vmax(a, -600.0), 600.0);
    LANEWISE(exp_part(x.p[i]))
}

// The rounding error of product = a * b, exactly.
HOT vec product_error(const vec& a, const vec& b, const vec& product) {
#if PART_LANES == 4 && defined(__FMA__)
    LANEWISE(_mm256_fmsub_pd(a.p[i], b.p[i], product.p[i]))
#else
    // Veltkamp's split into halves of 26 bits, by 2^27 + 1.
    vec big_a = a * 134217729.0, a1 = big_a - (big_a - a), a2 = a - a1;
    vec big_b = b * 134217729.0, b1 = big_b - (big_b - b), b2 = b - b1;
    return ((a1 * b1 - product) + a1 * b2 + a2 * b1) + a2 * b2;
#endif
}

// high + low carries about 32 digits (Dekker 1971).
struct wide { vec high, low; };

HOT wide widen(const vec& high, const vec& low) { return {high, low}; }
HOT vec narrow(const wide& a) { return a.high + a.low; }
HOT wide normalised(const vec& high, const vec& low) {
    vec sum = high + low;
    return {sum, low - (sum - high)};
}
HOT wide operator-(const wide& a, const wide& b) {
    vec high = a.high - b.high, taken = high - a.high;
    return normalised(high, ((a.high - (high - taken)) - (b.high + taken)) + (a.low - b.low));
}
HOT wide operator*(const wide& a, const wide& b) {
    vec high = a.high * b.high;
    return {high, product_error(a.high, b.high, high) + (a.high * b.low + a.low * b.high)};
}
// 1 / a, or 0 where a does not exceed the threshold.
HOT wide reciprocal_above(const wide& a, double threshold) {
    vec guess = if_less(threshold, a.high, 1.0 / a.high, 0.0), one = a.high * guess;
    return {guess, guess * (((1.0 - one) - product_error(a.high, guess, one)) - a.low * guess)};
}

}  // namespace
