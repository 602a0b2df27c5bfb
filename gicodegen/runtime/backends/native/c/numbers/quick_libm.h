/* sin, cos and exp of common arguments, to an ulp or two. A call to the C library would cost a small model
 * every register that it holds. Part of real.h.
 */

/* sin(x + quarters pi/2) */
INLINE real shifted_sine(real x, int quarters) {
    /* pi/2 in three parts, the first two so short that their products with `turns` are exact. */
    const real high = 0x1.921fb544p+0, middle = 0x1.0b4611a6p-34, low = 0x1.3198a2e037073p-69;
    real turns = floor(x * 0.6366197723675814 + 0.5);
    real r = x - turns * high - turns * middle - turns * low, square = r * r;
    real sine = r - r * square * taylor_terms(-square, 3, 2, 8);
    real cosine = 1 - square * taylor_terms(-square, 2, 2, 8);
    int quadrant = (int)turns + quarters;
    real value = quadrant & 1 ? cosine : sine;
    return quadrant & 2 ? -value : value;
}

INLINE real quick_sin(real x) { return RARELY(!(fabs(x) < 1e6)) ? sin(x) : shifted_sine(x, 0); }
INLINE real quick_cos(real x) { return RARELY(!(fabs(x) < 1e6)) ? cos(x) : shifted_sine(x, 1); }

/* Most often the argument is a variance. */
INLINE real quick_exp(real x) {
    return RARELY(!(fabs(x) < 0.25)) ? exp(x) : 1 + x * taylor_terms(x, 1, 1, 12);
}

#define gi_sin quick_sin
#define gi_cos quick_cos
#define gi_exp quick_exp
