/* A reading with a distribution, and prior times likelihood along its latents. */

/* The logarithm of zero, as the model's functions give it. */
#define NO_CHANCE (-1e30)
#define LOG_ROOT_TAU 0.9189385332046727

typedef void (*reading_formula)(const real *c, const real *t, const real *u, real *value);

/* docs/package-format.md explains these. A function that the reading lacks is NULL. */
typedef struct {
    int sensor, first_latent, latents, parts, peaks, located, concave;
    reading_formula terms, checks, likelihood, find_peaks, tails;
} reading;

static const reading all_readings[READINGS] = {EACH_READING};

/* A reading at one row. Its latents are centre + root z, where z is standard normal before the reading. */
typedef struct {
    const reading *of;
    const real *c;
    real t[ROOM(READING_TERMS)];
    real centre[DEPTH], root[DEPTH * DEPTH], z[DEPTH];
    mask unresolved; /* quadrature gave up */
} latents;

/* A measure on z, whose total is weight * exp(log_scale). Only the covariance's lower triangle is kept. */
typedef struct {
    real log_scale, weight, mean[DEPTH], covariance[DEPTH * DEPTH];
} tilted;

INLINE mask has_chance(real logarithm) { return logarithm > NUMBER(NO_CHANCE / 10); }

/* Where the likelihood is undefined, the state cannot be. */
INLINE real as_chance(real logarithm) {
    return gi_where(has_chance(logarithm) & (logarithm < NUMBER(INFINITY)), logarithm, NUMBER(NO_CHANCE));
}

INLINE real log_mass_of(const tilted *m) { return as_chance(m->log_scale + gi_log(m->weight)); }

INLINE void latents_at(const latents *l, real *u) {
    for (int i = 0; i < DEPTH; i++) {
        u[i] = l->centre[i];
        for (int j = 0; j <= i; j++) u[i] = u[i] + l->root[i * DEPTH + j] * l->z[j];
    }
}

INLINE tilted point_mass(const latents *l, real log_scale, real weight) {
    tilted m;
    m.log_scale = log_scale, m.weight = weight;
    for (int i = 0; i < DEPTH; i++) m.mean[i] = l->z[i];
    for (int i = 0; i < DEPTH * DEPTH; i++) m.covariance[i] = ZERO;
    return m;
}

/* Add `part` with this weight. Pooling as it goes loses no digits, however far apart and narrow parts are. */
INLINE void absorb(tilted *sum, const tilted *part, real weight) {
    real total = sum->weight + weight, offset[DEPTH];
    real inverse = gi_where(total > NUMBER(1 / SQUARE_SAFE), ONE / total, ZERO);
    real share = weight * inverse, rest = sum->weight * inverse;
    sum->weight = total;
    for (int i = 0; i < DEPTH; i++) {
        offset[i] = part->mean[i] - sum->mean[i];
        sum->mean[i] = sum->mean[i] + share * offset[i];
        for (int j = 0; j <= i; j++) {
            real *entry = sum->covariance + i * DEPTH + j;
            *entry = rest * *entry + share * (part->covariance[i * DEPTH + j] + rest * offset[i] * offset[j]);
        }
    }
}

/* Returns the factor by which the weight has shrunk. */
INLINE real raise_scale(tilted *sum, real log_scale) {
    if (!gi_any(log_scale > sum->log_scale)) return ONE;
    real raised = greater(sum->log_scale, log_scale), shrink = gi_exp(sum->log_scale - raised);
    sum->log_scale = raised, sum->weight = sum->weight * shrink;
    return shrink;
}
