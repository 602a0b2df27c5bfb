/* A number with its derivatives by GI_DUAL params: forward-mode differentiation of the whole filter.
 * This variant alone is C++, for the operators.
 */

/* Held as whole registers, because GCC passes any wider vector through memory. */
#define PARTS (GI_DUAL / GI_REGISTER)
#define EACH_PART(expression)                                                   \
    slopes result;                                                              \
    FULLY_UNROLLED for (int p = 0; p < PARTS; p++) result.part[p] = expression; \
    return result;

typedef double slope_vector __attribute__((vector_size(8 * GI_REGISTER)));
struct slopes {
    slope_vector part[PARTS];
};
#define SLOPE(x, i) ((x).slope.part[(i) / GI_REGISTER][(i) % GI_REGISTER])

INLINE slopes operator-(const slopes &a) { EACH_PART(-a.part[p]) }
INLINE slopes operator+(const slopes &a, const slopes &b) { EACH_PART(a.part[p] + b.part[p]) }
INLINE slopes operator-(const slopes &a, const slopes &b) { EACH_PART(a.part[p] - b.part[p]) }
INLINE slopes operator*(double a, const slopes &b) { EACH_PART(a * b.part[p]) }
INLINE slopes either(int first, const slopes &a, const slopes &b) { EACH_PART(first ? a.part[p] : b.part[p]) }

struct real {
    double value;
    slopes slope;
};
typedef int mask;
#define LANES 1
#define LANE(x, lane) ((x).value)

INLINE real gi_constant(scalar x) { return {x, slopes{}}; }
INLINE real gi_where(mask m, const real &a, const real &b) {
    return {m ? a.value : b.value, either(m, a.slope, b.slope)};
}
INLINE int gi_any(mask m) { return m; }
/* A variance that is zero to rounding may still grow with a param. */
INLINE real gi_flush(mask m, const real &x) { return {m ? 0 : x.value, x.slope}; }

INLINE real operator-(const real &a) { return {-a.value, -a.slope}; }
INLINE real operator+(const real &a, const real &b) { return {a.value + b.value, a.slope + b.slope}; }
INLINE real operator-(const real &a, const real &b) { return a + -b; }
INLINE real operator*(const real &a, const real &b) {
    return {a.value * b.value, b.value * a.slope + a.value * b.slope};
}
INLINE real operator/(const real &a, const real &b) {
    double quotient = a.value / b.value;
    return {quotient, (1 / b.value) * (a.slope - quotient * b.slope)};
}

#define COMPARISON(op) INLINE mask operator op(const real &a, const real &b) { return a.value op b.value; }
COMPARISON(<) COMPARISON(<=) COMPARISON(>) COMPARISON(>=) COMPARISON(==)

/* An infinite derivative of something that no param moves, as in sqrt(0), is no slope at all. */
INLINE slopes chain(double derivative, const slopes &slope) {
    if (!RARELY(!isfinite(derivative))) return derivative * slope;
    EACH_PART(slope.part[p] == 0 ? slope.part[p] : derivative * slope.part[p])
}

static inline double digamma(double x) {
    if (x < 0) return digamma(1 - x) - M_PI / tan(M_PI * x);
    double shift = 0;
    for (; x < 20; x++) shift -= 1 / x;
    double w = 1 / (x * x);
    double tail = w * (1. / 12 - w * (1. / 120 - w * (1. / 252 - w * (1. / 240 - w / 132))));
    return shift + log(x) - 0.5 / x - tail;
}

/* The derivative is written in the argument x and the value y. */
#define UNARY(name, derivative)                        \
    INLINE real gi_##name(const real &argument) {      \
        double x = argument.value, y = name(x);        \
        return {y, chain(derivative, argument.slope)}; \
    }

UNARY(sin, cos(x)) UNARY(cos, -sin(x)) UNARY(tan, 1 + y * y)
UNARY(asin, 1 / sqrt(1 - x * x)) UNARY(acos, -1 / sqrt(1 - x * x)) UNARY(atan, 1 / (1 + x * x))
UNARY(sinh, cosh(x)) UNARY(cosh, sinh(x)) UNARY(tanh, 1 - y * y)
UNARY(asinh, 1 / sqrt(x * x + 1)) UNARY(acosh, 1 / sqrt(x * x - 1)) UNARY(atanh, 1 / (1 - x * x))
UNARY(exp, y) UNARY(expm1, y + 1) UNARY(log, 1 / x) UNARY(log1p, 1 / (1 + x)) UNARY(sqrt, 0.5 / y)
UNARY(erf, M_2_SQRTPI * exp(-x * x)) UNARY(erfc, -M_2_SQRTPI * exp(-x * x)) UNARY(tgamma, y * digamma(x))
UNARY(floor, 0) UNARY(ceil, 0) UNARY(fabs, (x > 0) - (x < 0)) UNARY(lgamma, digamma(x))
#define gi_gamma gi_tgamma

INLINE real gi_atan2(const real &y, const real &x) {
    double square = x.value * x.value + y.value * y.value;
    return {atan2(y.value, x.value), chain(x.value / square, y.slope) - chain(y.value / square, x.slope)};
}
INLINE real gi_pow(const real &x, const real &y) {
    double power = pow(x.value, y.value);
    double by_base = y.value * pow(x.value, y.value - 1), by_exponent = power == 0 ? 0 : power * log(x.value);
    return {power, chain(by_base, x.slope) + chain(by_exponent, y.slope)};
}
static COLD __attribute__((unused)) real gi_normal_slice(const real &power, const real &low, const real &high) {
    double k = power.value, a = low.value, b = high.value, anchor = a > 0 ? a : b < 0 ? b : 0;
    double moved = k > 0 && anchor != 0 ? k * normal_slice(k - 1, a, b) : 0;
    double at_low = fabs(a) < NORMAL_REACH ? pow(a - anchor, k) * normal_density(a) : 0;
    double at_high = fabs(b) < NORMAL_REACH ? pow(b - anchor, k) * normal_density(b) : 0;
    double by_low = -at_low - (a > 0) * moved, by_high = at_high - (b < 0) * moved;
    return {normal_slice(k, a, b), by_low * low.slope + by_high * high.slope};
}
INLINE real gi_fmod(const real &x, const real &y) {
    return {fmod(x.value, y.value), x.slope - trunc(x.value / y.value) * y.slope};
}
