/* The moments of a slice of the standard normal density, to full relative precision. Part of arithmetic.h. */

#if GI_FORCE_INLINE
#define APART static __attribute__((const, noinline, unused))
#else
#define APART static inline
#endif
#if GI_FLOAT32
#define LIBM(name) name##f
#else
#define LIBM(name) name
#endif

/* The density underflows before this many deviations. */
#define NORMAL_REACH 40

static inline scalar normal_density(scalar z) { return (scalar)0.3989422804014327 * LIBM(exp)(-z * z / 2); }

/* The integral of (t + shift)^k density(a + t) over t > 0, for a >= 0. */
APART scalar normal_tail(int k, scalar a, scalar shift) {
    if (!(a < NORMAL_REACH)) return 0;
    scalar moment = LIBM(erfc)(a * (scalar)0.7071067811865476) / 2, sum = 1;
    if (k == 0) return moment;
    if (a > 4) {
        /* The ratios of successive moments form a continued fraction. Going upwards would cancel. */
        scalar ratio = 0, power = 1;
        for (int i = 2 * k + 6 + (int)(140 / a); i > 0; i--) {
            ratio = (scalar)i / (a + ratio);
            if (i > k) continue;
            power *= shift;
            sum = power + sum * ratio * (scalar)(k - i + 1) / (scalar)i;
        }
        return moment * sum;
    }
    scalar lower = normal_density(a), binomial = 1;
    sum = moment;
    for (int i = 1; i <= k; i++) {
        scalar next = lower - a * moment;
        lower = (scalar)i * moment;
        moment = next;
        binomial *= (scalar)(k - i + 1) / (scalar)i;
        sum = sum * shift + binomial * moment;
    }
    return sum;
}

/* The integral of t^k density(a + t) from 0 to the width, for a >= 0. */
APART scalar normal_strip(int k, scalar a, scalar width) {
    if (!(a < NORMAL_REACH && width > 0)) return 0;
    if (width * (a + width / 2) > 2) return normal_tail(k, a, 0) - normal_tail(k, a + width, width);
    scalar term = 1, before = 0, sum = 0, scale = width * normal_density(a);
    for (int n = 0; LIBM(fabs)(term) + LIBM(fabs)(before) > ROUNDING / 8; n++) {
        scalar next = -width * (a * term + width * before) / (scalar)(n + 1);
        sum += term / (scalar)(n + k + 1);
        before = term;
        term = next;
    }
    for (int i = 0; i < k; i++) scale *= width;
    return scale * sum;
}

/* The integral of (z - anchor)^k density(z) from low to high, whose anchor is its point nearest zero. */
APART scalar normal_slice(scalar power, scalar low, scalar high) {
    if (!(low <= low && high <= high)) return low + high;
    int k = (int)power;
    scalar right = low > 0 ? low : 0, left = high < 0 ? high : 0;
    scalar above = normal_strip(k, right, high - right), below = normal_strip(k, -left, left - low);
    return k % 2 ? above - below : above + below;
}
