/* A normal distribution cut to a range, with the density exp(slope z - precision z^2 / 2).
 * Quadrature gives its moments, because the closed forms cancel where it nears an exponential or a uniform one.
 */

#define CUT_DEPTH 30 /* the nodes cover the range in which the log-density has fallen by less than this */
#define CUT_TINY 1e-15
#define OPEN_END 1e15
#define CUT_WIDEST 40
#define CUT_MATCHED (GI_FLOAT32 ? 1e-4 : 1e-9)
#define EACH_NODE for (int k = 0; k < CUT_NODES; k++)

typedef struct {
    real low, high;
} range;

typedef struct {
    real centre, variance, log_mass;
    real offsets[CUT_NODES], weights[CUT_NODES]; /* the offsets are from the centre, which is the mean */
} cut_nodes;

/* Of a variable with this mean and deviation, in which z is measured. */
typedef struct {
    real mean, deviation, slope, precision, log_mass;
} cut_shape;

INLINE real at_least(real x, real least) { return gi_where(x < least, least, x); }
INLINE real at_most(real x, real most) { return gi_where(x > most, most, x); }
INLINE real between(real x, scalar low, scalar high) { return at_most(at_least(x, NUMBER(low)), NUMBER(high)); }

INLINE real standard_end(scalar end, real mean, real deviation, scalar open) {
    if (isinf(end)) return NUMBER(open);
    return gi_where(deviation > ZERO, between((NUMBER(end) - mean) / deviation, -OPEN_END, OPEN_END), NUMBER(open));
}

/* The ends of bound b in deviations from the mean. They are far away if open, or if nothing deviates. */
INLINE range standard_range(int b, real mean, real deviation) {
    range r = {standard_end(lower_bounds[b], mean, deviation, -OPEN_END),
               standard_end(upper_bounds[b], mean, deviation, OPEN_END)};
    return r;
}

static COLD void place_nodes(real slope, real precision, range r, cut_nodes *n) {
    real mode = at_most(at_least(slope / (precision + NUMBER(CUT_TINY)), r.low), r.high);
    real rise = slope - precision * mode, depth = NUMBER(2 * CUT_DEPTH), total = ZERO, shift = ZERO;
    real reach = depth / (gi_fabs(rise) + gi_root(rise * rise + depth * precision) + NUMBER(CUT_TINY));
    real first = at_least(r.low - mode, -reach), width = at_most(r.high - mode, reach) - first;
    EACH_NODE {
        real offset = n->offsets[k] = first + width * NUMBER(cut_places[k]);
        n->weights[k] = NUMBER(cut_weights[k]) * gi_exp(offset * (rise - NUMBER(0.5) * precision * offset));
        total = total + n->weights[k];
    }
    real inverse = ONE / total;
    EACH_NODE n->weights[k] = n->weights[k] * inverse, shift = shift + n->weights[k] * n->offsets[k];
    n->variance = ZERO;
    EACH_NODE {
        n->offsets[k] = n->offsets[k] - shift;
        n->variance = n->variance + n->weights[k] * n->offsets[k] * n->offsets[k];
    }
    n->centre = mode + shift;
    n->log_mass = mode * (slope - NUMBER(0.5) * precision * mode) + gi_log(total * width);
}

INLINE cut_shape normal_shape(real mean, real deviation) {
    cut_shape shape = {mean, deviation, ZERO, ONE, NUMBER(0.9189385332046727)}; /* log(2 pi) / 2 */
    return shape;
}

INLINE void take_shape(cut_shape *shape, mask where, const cut_shape *other) {
    shape->mean = gi_where(where, other->mean, shape->mean);
    shape->deviation = gi_where(where, other->deviation, shape->deviation);
    shape->slope = gi_where(where, other->slope, shape->slope);
    shape->precision = gi_where(where, other->precision, shape->precision);
    shape->log_mass = gi_where(where, other->log_mass, shape->log_mass);
}

/* Turn a normal shape into the truncated one with the same moments, by Newton's method. None has an end within
 * a deviation of its mean, so such an end is moved out. If the variance is too large for the range even so,
 * only the mean is matched. */
static COLD void match_shape(cut_shape *shape, range r, cut_nodes *n) {
    range loosened = {between(r.low, -CUT_WIDEST, -1), between(r.high, 1, CUT_WIDEST)};
    mask active = ALWAYS;
    for (int step = 0; step < 30; step++) {
        place_nodes(shape->slope, shape->precision, loosened, n);
        if (!gi_any(active)) break;
        real centre = n->centre, variance = n->variance, skew = ZERO, fourth = ZERO;
        EACH_NODE {
            real cube = n->weights[k] * n->offsets[k] * n->offsets[k] * n->offsets[k];
            skew = skew + cube, fourth = fourth + cube * n->offsets[k];
        }
        /* Given the mean, the precision moves only the part of z^2 that z does not explain. */
        real unexplained = fourth - variance * variance - skew * skew / variance;
        real lean = skew / variance + NUMBER(2) * centre;
        real wanted = NUMBER(2) * (variance + centre * centre - ONE - lean * centre) / unexplained;
        real change = gi_where(active, between(shape->precision + wanted, 0, 1) - shape->precision, ZERO);
        real turn = gi_where(active, NUMBER(0.5) * lean * change - centre / variance, ZERO);
        shape->slope = shape->slope + turn, shape->precision = shape->precision + change;
        active = active & (gi_fabs(turn) + gi_fabs(change) > NUMBER(CUT_MATCHED));
    }
    shape->log_mass = n->log_mass;
}

/* Normal noise about `centre`, cut to bound b. Returns how far that moves its mean. */
static COLD real cut_noise(int b, real centre, real deviation, real *variance) {
    real inside = between(centre, lower_bounds[b], upper_bounds[b]), outside = gi_fabs(centre - inside);
    /* Far outside, the noise is exponential, and across a narrow range it is flat. Both allow tamer numbers. */
    real deepest = NUMBER(10) * deviation, widest = NUMBER(100 * (upper_bounds[b] - lower_bounds[b]));
    real shrink = gi_where(outside > deepest, deepest / outside, ONE);
    shrink = gi_where(shrink * deviation > widest, widest / deviation, shrink);
    real near = inside + (centre - inside) * shrink * shrink, scale = deviation * shrink;
    range r = standard_range(b, near, scale);
    *variance = scale * scale;
    if (!gi_any((r.low > NUMBER(-9)) | (r.high < NUMBER(9)))) return near - centre;
    real low = between(r.low, -CUT_WIDEST, CUT_WIDEST), high = between(r.high, -CUT_WIDEST, CUT_WIDEST);
    real side = gi_where(low + high < ZERO, -ONE, ONE) * NUMBER(0.7071067811865476);
    real mass = (gi_erfc(side * low) - gi_erfc(side * high)) * side * NUMBER(1.7724538509055159); /* sqrt(pi) */
    real at_low = gi_exp(NUMBER(-0.5) * low * low) / mass, at_high = gi_exp(NUMBER(-0.5) * high * high) / mass;
    real shift = at_low - at_high;
    *variance = *variance * at_least(ONE + low * at_low - high * at_high - shift * shift, ZERO);
    return near - centre + scale * shift;
}
