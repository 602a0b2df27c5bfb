/* Chooses the kind of number, and builds on it what every kind shares. Part of real.h. */

#include <float.h>
#include <math.h>
#include <stddef.h>

#if GI_FLOAT32
typedef float scalar;
#define ROUNDING FLT_EPSILON
#define FEW_DIGITS_LEFT 5e-5f
#define SQUARE_SAFE 1e18f
#else
typedef double scalar;
#define ROUNDING DBL_EPSILON
#define FEW_DIGITS_LEFT 1e-10
#define SQUARE_SAFE 1e150
#endif

#if GI_FORCE_INLINE
#define INLINE static inline __attribute__((always_inline))
#define RARELY(condition) __builtin_expect(!!(condition), 0)
#else
#define INLINE static inline
#define RARELY(condition) (condition)
#endif

/* A HOT function of a small model takes in the model's functions too. A COLD one is kept out of it. */
#if GI_FORCE_INLINE
#define HOT __attribute__((noinline GI_FLATTEN))
#define COLD __attribute__((noinline))
#else
#define HOT
#define COLD
#endif

#if GI_FORCE_INLINE && defined(__clang__)
/* Given a count, Clang would unroll a function's loop before inlining shows its length. */
#define FULLY_UNROLLED _Pragma("clang loop unroll(full)")
#elif GI_FORCE_INLINE
#define FULLY_UNROLLED _Pragma("GCC unroll 16")
#endif

/* Unrolled, a small model's matrices live in registers and A's zeros cost nothing. */
#if GI_UNROLL
#define UNROLLED FULLY_UNROLLED
#else
#define UNROLLED
#endif
#define FROM(i, first, stop) UNROLLED for (int i = (first); i < (stop); i++)
#define FOR(i, stop) FROM(i, 0, stop)

/* C has no empty arrays. */
#define ROOM(size) ((size) > 0 ? (size) : 1)

#include "numbers/normal_slices.h"

#if GI_DUAL
#include "numbers/dual.h"
#elif GI_LANES > 1
#include "numbers/lanes.h"
#else
#include "numbers/scalar.h"
#endif

#define NUMBER(x) gi_constant((scalar)(x))
#define ZERO NUMBER(0)
#define ONE NUMBER(1)
/* Unlike +0, adding -0 changes no number, so the compiler may drop it. */
#define EMPTY_SUM NUMBER(-0.0)
#define ALWAYS (ZERO < ONE)
#define NEVER (ONE < ZERO)

INLINE mask gi_not(mask m) { return m == 0; }
INLINE mask gi_is_number(real x) { return x <= x; }
INLINE mask gi_not_finite(real x) { return gi_not(gi_fabs(x) < NUMBER(INFINITY)); }

INLINE real gi_truth(mask holds, real a, real b) {
    return gi_where(gi_is_number(a) & gi_is_number(b), gi_where(holds, ONE, ZERO), NUMBER(NAN));
}
INLINE real gi_less(real a, real b) { return gi_truth(a < b, a, b); }
INLINE real gi_less_equal(real a, real b) { return gi_truth(a <= b, a, b); }
INLINE real gi_equal(real a, real b) { return gi_truth(a == b, a, b); }
INLINE real gi_select(real condition, real if_true, real if_false) {
    return gi_where(condition > ZERO, if_true, gi_where(condition == ZERO, if_false, condition));
}

INLINE real gi_sign(real x) { return gi_less(ZERO, x) - gi_less(x, ZERO); }
INLINE real gi_minimum(real a, real b) { return gi_select(gi_less(a, b), a, b); }
INLINE real gi_maximum(real a, real b) { return gi_select(gi_less(b, a), a, b); }

/* Unlike those two, these pass over a b that is NaN. */
INLINE real lesser(real a, real b) { return gi_where(b < a, b, a); }
INLINE real greater(real a, real b) { return gi_where(b > a, b, a); }

INLINE real gi_mod(real a, real b) {
    real r = gi_fmod(a, b);
    return gi_where(((r < ZERO) & (b > ZERO)) | ((r > ZERO) & (b < ZERO)), r + b, r);
}

/* The same angle in [-period / 2, period / 2). A period of zero leaves it alone. */
INLINE real gi_wrap(real angle, scalar period) {
    if (period == 0) return angle;
    return angle - gi_constant(period) * gi_floor(angle * gi_constant(1 / period) + NUMBER(0.5));
}

/* The square root, or zero where x is not positive. */
INLINE real gi_root(real x) { return gi_where(x > ZERO, gi_sqrt(gi_where(x > ZERO, x, ONE)), ZERO); }

/* The sum of x^i / (first + step i)! over an even `count` of terms. The even and the odd ones are summed
 * apart, which halves the chain of dependent steps. */
INLINE real taylor_terms(real x, int first, int step, int count) {
    static const scalar inverse_factorial[18] = {
        1, 1, 1. / 2, 1. / 6, 1. / 24, 1. / 120, 1. / 720, 1. / 5040, 1. / 40320, 1. / 362880, 1. / 3628800,
        1. / 39916800, 1. / 479001600, 1. / 6227020800., 1. / 87178291200., 1. / 1307674368000.,
        1. / 20922789888000., 1. / 355687428096000.};
    const scalar *term = inverse_factorial + first + step * (count - 2);
    real square = x * x, even = gi_constant(term[0]), odd = gi_constant(term[step]);
    FROM(i, 1, count / 2) {
        even = even * square + gi_constant(term[-2 * i * step]);
        odd = odd * square + gi_constant(term[(1 - 2 * i) * step]);
    }
    return even + x * odd;
}
