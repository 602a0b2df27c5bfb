/* One series at a time. */

typedef scalar real;
typedef int mask;
#define LANES 1

/* Not a function, whose calls would make clang warn of each & and | between comparisons. */
#define gi_constant(x) ((real)(x))
INLINE real gi_where(mask m, real a, real b) { return m ? a : b; }
INLINE int gi_any(mask m) { return m; }
/* Zero in place of what is only rounding error. */
INLINE real gi_flush(mask m, real x) { return m ? 0 : x; }
#define LANE(x, lane) (x)

#define UNARY(name) INLINE real gi_##name(real x) { return LIBM(name)(x); }
#define BINARY(name) INLINE real gi_##name(real x, real y) { return LIBM(name)(x, y); }

UNARY(sin) UNARY(cos) UNARY(tan) UNARY(asin) UNARY(acos) UNARY(atan)
UNARY(sinh) UNARY(cosh) UNARY(tanh) UNARY(asinh) UNARY(acosh) UNARY(atanh)
UNARY(exp) UNARY(expm1) UNARY(log) UNARY(log1p) UNARY(sqrt) UNARY(erf) UNARY(erfc)
UNARY(floor) UNARY(ceil) UNARY(fabs) UNARY(lgamma)
BINARY(atan2) BINARY(pow) BINARY(fmod)
INLINE real gi_normal_slice(real k, real low, real high) { return normal_slice(k, low, high); }
INLINE real gi_gamma(real x) { return LIBM(tgamma)(x); }
