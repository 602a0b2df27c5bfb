/* The number type that the driver and the model's functions are written in.
 *
 * Each variant defines `real`, `mask` (what a comparison gives), LANES, the C library's functions
 * with the prefix gi_, and gi_constant, gi_where, gi_any and gi_flush. The rest is built on those.
 */
#ifndef GI_REAL_H
#define GI_REAL_H

#include "numbers/arithmetic.h"

#if GI_QUICK_LIBM
#include "numbers/quick_libm.h"
#endif

/* exp(x) - 1 - x */
INLINE real gi_exp_tail(real x) {
    real square = x * x, series = square * taylor_terms(x, 2, 1, 14);
    mask far = square > NUMBER(0.25);
    return RARELY(gi_any(far)) ? gi_where(far, gi_expm1(x) - x, series) : series;
}

/* x - sin(x) */
INLINE real gi_sin_tail(real x) {
    real square = x * x, series = square * x * taylor_terms(-square, 3, 2, 8);
    mask far = square > ONE;
    return RARELY(gi_any(far)) ? gi_where(far, x - gi_sin(x), series) : series;
}

#endif
