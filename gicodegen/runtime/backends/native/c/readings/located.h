/* Normal and Student's parts, along a latent that only shifts them.
 *
 * Student's t is a normal whose precision is multiplied by a gamma variable. Given that, all is Gaussian, so
 * the trapezoid rule over its logarithm sees both humps of prior times likelihood, however sharp they are.
 */

#define GAMMA_TAIL 16 /* the rule ends where the integrand has fallen by this logarithm */
#define MOST_NODES 4096

/* What the model's function gives for each part. */
enum { PART_LOG_WEIGHT, PART_VALUE, PART_SLOPE, PART_VARIANCE, PART_DF, PART_SIZE };

/* residual = slope z + noise. Node k has the precision exp(first - k step) / variance. */
typedef struct {
    real log_weight, residual, slope, variance;
    real shape, first, step, nodes;
} located_part;

INLINE located_part read_part(const latents *l, const real *given, real centre) {
    int last = l->of->latents - 1;
    located_part p;
    p.log_weight = as_chance(given[PART_LOG_WEIGHT]), p.variance = given[PART_VARIANCE];
    p.residual = gi_wrap(given[PART_VALUE] - given[PART_SLOPE] * centre, h_period[l->of->sensor]);
    p.slope = given[PART_SLOPE] * l->root[last * (DEPTH + 1)];
    p.shape = NUMBER(0.5) * given[PART_DF], p.first = ZERO, p.step = p.nodes = ONE;
    real reach = (p.residual * p.residual + p.slope * p.slope) / p.variance;
    mask sound = has_chance(p.log_weight) & (reach < NUMBER(INFINITY)), student = sound & (p.shape > ZERO);
    p.nodes = gi_where(sound, ONE, ZERO);
    if (!gi_any(student)) return p;

    real shape = p.shape + NUMBER(0.5), tail = NUMBER(GAMMA_TAIL) / shape, root = gi_sqrt(tail + tail);
    real highest = gi_log((ONE + tail + root) * shape / greater(p.shape, NUMBER(0.5)));
    real lowest = gi_log(shape / (p.shape + NUMBER(0.5) * reach)) - lesser(tail + ONE, root + NUMBER(0.5) * tail);
    real step = greater(NUMBER(1.3) / gi_sqrt(shape + NUMBER(2.7)), (highest - lowest) * NUMBER(1. / MOST_NODES));
    p.step = gi_where(student, step, ONE);
    p.first = gi_where(student, step * gi_floor(highest / step), ZERO);
    p.nodes = gi_where(student, gi_floor((p.first - lowest) / step) + ONE, p.nodes);
    return p;
}

INLINE void read_parts(latents *l, located_part *parts) {
    int last = l->of->latents - 1;
    real u[DEPTH], given[MOST_PARTS * PART_SIZE];
    l->z[last] = ZERO;
    latents_at(l, u);
    l->of->likelihood(l->c, l->t, u, given);
    for (int i = 0; i < l->of->parts; i++) parts[i] = read_part(l, given + i * PART_SIZE, u[last]);
}

/* The logarithm of the weight of node k, whose factor on the precision is `factor`, but for a constant. */
INLINE real node_weight(const located_part *p, int k, real factor) {
    return p->shape * (p->first - NUMBER(k) * p->step - factor + ONE);
}

#define EACH_NODE(p, k, factor, stride)                                                       \
    real factor = gi_exp((p)->first), ratio_##factor = gi_exp(NUMBER(-(stride)) * (p)->step); \
    for (int k = 0; gi_any(NUMBER(k) < (p)->nodes); k += (stride), factor = factor * ratio_##factor)

INLINE void absorb_part(const latents *l, const located_part *p, tilted *sum) {
    int last = DEPTH > 1 ? l->of->latents - 1 : 0;
    real spread = p->slope * p->slope, half_square = NUMBER(0.5) * p->residual * p->residual;
    real top = NUMBER(NO_CHANCE);
    EACH_NODE(p, k, trial, 1) {
        real exponent = node_weight(p, k, trial) - half_square * trial / (spread * trial + p->variance);
        top = gi_where((NUMBER(k) < p->nodes) & (exponent > top), exponent, top);
    }
    raise_scale(sum, p->log_weight + top);
    tilted node = point_mass(l, ZERO, ONE);
    EACH_NODE(p, k, factor, 1) {
        mask counts = NUMBER(k) < p->nodes;
        real inverse = ONE / (spread * factor + p->variance), precision = factor * inverse;
        real exponent = node_weight(p, k, factor) - half_square * precision + (p->log_weight - sum->log_scale);
        node.mean[last] = gi_where(counts, p->slope * p->residual * precision, ZERO);
        node.covariance[last * (DEPTH + 1)] = gi_where(counts, p->variance * inverse, ZERO);
        absorb(sum, &node, gi_where(counts, p->step * gi_exp(exponent) * gi_sqrt(precision), ZERO));
    }
}

static COLD tilted integrate_located(latents *l) {
    located_part parts[MOST_PARTS];
    read_parts(l, parts);
    tilted sum = point_mass(l, NUMBER(NO_CHANCE), ZERO);
    for (int i = 0; i < l->of->parts; i++) absorb_part(l, parts + i, &sum);
    return sum;
}

/* The chances of a lower reading and of a higher. Every other node is enough for them. */
static COLD void located_tails(latents *l, real *tails) {
    located_part parts[MOST_PARTS];
    read_parts(l, parts);
    tails[0] = tails[1] = tails[2] = ZERO;
    for (const located_part *p = parts; p < parts + l->of->parts; p++) {
        real beyond = ZERO, total = ZERO, weight = ZERO, distance = gi_fabs(p->residual);
        EACH_NODE(p, k, factor, 2) {
            mask counts = NUMBER(k) < p->nodes;
            real z = distance * gi_sqrt(NUMBER(0.5) * factor / (p->slope * p->slope * factor + p->variance));
            weight = gi_where(counts, gi_exp(node_weight(p, k, factor) + p->log_weight + NUMBER(LOG_ROOT_TAU)), weight);
            total = total + gi_where(counts, weight, ZERO);
            beyond = beyond + gi_where(counts, weight * gi_erfc(z), ZERO);
        }
        /* The nodes that were left off are so wide that the reading is at their middle. */
        mask student = p->shape > ZERO;
        real rest = gi_where(student, weight / gi_expm1(NUMBER(2) * p->shape * p->step), ZERO);
        real width = gi_where(student, p->step + p->step, ONE);
        beyond = NUMBER(0.5) * width * (beyond + rest), total = width * (total + rest);
        tails[0] = tails[0] + gi_where(p->residual < ZERO, beyond, total - beyond);
        tails[1] = tails[1] + gi_where(p->residual < ZERO, total - beyond, beyond);
    }
}
