/* One series in each SIMD lane, through the vector extension of GCC and Clang. */

#define LANES GI_LANES
typedef double real __attribute__((vector_size(8 * LANES)));
typedef __typeof__((real){0} < (real){0}) mask;

#define LANE(x, lane) ((x)[lane])
#define EACH_LANE(expression)                                           \
    real result;                                                        \
    for (int lane = 0; lane < LANES; lane++) result[lane] = expression; \
    return result;

INLINE real gi_constant(scalar x) { return x - (real){0}; }
INLINE real gi_where(mask m, real a, real b) { return (real)((m & (mask)a) | (~m & (mask)b)); }
INLINE real gi_flush(mask m, real x) { return (real)(~m & (mask)x); }
INLINE real gi_fabs(real x) { return (real)((mask)x & ~(mask)gi_constant(-0.0)); }

/* The first halves of a and b, or their second halves, taken in turns. Compilers make this one shuffle. */
INLINE real gi_interleave(real a, real b, int second) {
#if LANES == 8
    return second ? (real){a[4], b[4], a[5], b[5], a[6], b[6], a[7], b[7]}
                  : (real){a[0], b[0], a[1], b[1], a[2], b[2], a[3], b[3]};
#else
    return second ? (real){a[2], b[2], a[3], b[3]} : (real){a[0], b[0], a[1], b[1]};
#endif
}

#if LANES == 8 && defined(__AVX512F__)
#include <immintrin.h>
INLINE int gi_any(mask m) { return _mm512_test_epi64_mask((__m512i)m, (__m512i)m) != 0; }
INLINE real gi_sqrt(real x) { return _mm512_sqrt_pd(x); }
INLINE real gi_floor(real x) { return _mm512_floor_pd(x); }
#define VECTOR_LIBM(arguments, name) _ZGVeN8##arguments##_##name
#elif LANES == 4 && defined(__AVX2__)
#include <immintrin.h>
INLINE int gi_any(mask m) { return _mm256_movemask_pd((__m256d)m) != 0; }
INLINE real gi_sqrt(real x) { return _mm256_sqrt_pd(x); }
INLINE real gi_floor(real x) { return _mm256_floor_pd(x); }
#define VECTOR_LIBM(arguments, name) _ZGVdN4##arguments##_##name
#else
INLINE int gi_any(mask m) {
    long long any = 0;
    for (int lane = 0; lane < LANES; lane++) any |= m[lane];
    return any != 0;
}
INLINE real gi_sqrt(real x) { EACH_LANE(sqrt(x[lane])) }
INLINE real gi_floor(real x) { EACH_LANE(floor(x[lane])) }
#endif

/* `const` lets the compiler merge equal calls. */
#define BY_LANE static __attribute__((const, noinline, unused)) real
#if GI_LIBMVEC && defined(VECTOR_LIBM)
#define UNARY(name)                                           \
    __attribute__((const)) real VECTOR_LIBM(v, name)(real x); \
    INLINE real gi_##name(real x) { return VECTOR_LIBM(v, name)(x); }
#define BINARY(name)                                                   \
    __attribute__((const)) real VECTOR_LIBM(vv, name)(real x, real y); \
    INLINE real gi_##name(real x, real y) { return VECTOR_LIBM(vv, name)(x, y); }
#else
#define UNARY(name) BY_LANE gi_##name(real x) { EACH_LANE(name(x[lane])) }
#define BINARY(name) BY_LANE gi_##name(real x, real y) { EACH_LANE(name(x[lane], y[lane])) }
#endif

UNARY(sin) UNARY(cos) UNARY(tan) UNARY(asin) UNARY(acos) UNARY(atan)
UNARY(sinh) UNARY(cosh) UNARY(tanh) UNARY(asinh) UNARY(acosh) UNARY(atanh)
UNARY(exp) UNARY(expm1) UNARY(log) UNARY(log1p) UNARY(erf) UNARY(erfc)
BINARY(atan2) BINARY(pow)
INLINE real gi_ceil(real x) { return -gi_floor(-x); }
BY_LANE gi_gamma(real x) { EACH_LANE(tgamma(x[lane])) }
BY_LANE gi_lgamma(real x) { EACH_LANE(lgamma(x[lane])) }
BY_LANE gi_normal_slice(real k, real low, real high) { EACH_LANE(normal_slice(k[0], low[lane], high[lane])) }
BY_LANE gi_fmod(real x, real y) { EACH_LANE(fmod(x[lane], y[lane])) }
