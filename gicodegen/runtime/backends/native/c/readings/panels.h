/* Prior times any likelihood, one latent within another: find the mode, and go out from it to both sides in
 * panels whose length follows the error. The rule's tables come from gicodegen/runtime/method/panels.py.
 */

#define MOST_STOPS (PRIOR_STOPS + MOST_PEAKS)

static tilted integrate_from(latents *l, int level);

/* With this level's z held, and its density included. */
INLINE tilted slice_at(latents *l, int level, real z) {
    l->z[level] = z;
    tilted m = integrate_from(l, level + 1);
    real logarithm = DEPTH > 1 && level + 1 < l->of->latents ? log_mass_of(&m) : m.log_scale;
    m.log_scale = as_chance(logarithm - NUMBER(0.5) * z * z - NUMBER(LOG_ROOT_TAU));
    return m;
}

static COLD real height_at(latents *l, int level, real z) { return slice_at(l, level, z).log_scale; }

/* The integrand's highest point, its rough width there, and the points that no panel may step over. */
typedef struct {
    real mode, top, width, stops[MOST_STOPS];
    int stop_count;
} landscape;

INLINE real try_as_mode(latents *l, int level, real z, landscape *land) {
    real height = height_at(l, level, z);
    land->mode = gi_where(height > land->top, z, land->mode);
    land->top = greater(land->top, height);
    return height;
}

INLINE void survey(latents *l, int level, landscape *land) {
    int count = level + 1 == l->of->latents ? l->of->peaks : 0, concave = l->of->concave;
    real u[DEPTH], heights[ROOM(MOST_PEAKS)], *peaks = land->stops;
    land->mode = ZERO, land->top = height_at(l, level, ZERO);
    latents_at(l, u);
    if (count) l->of->find_peaks(l->c, l->t, u, peaks);
    for (int i = 0; i < count; i++) {
        peaks[i] = (peaks[i] - u[level]) / l->root[level * (DEPTH + 1)];
        peaks[i] = gi_where(gi_fabs(peaks[i]) < NUMBER(FARTHEST), peaks[i], ZERO);
        heights[i] = try_as_mode(l, level, peaks[i], land);
        /* They may be the ends of the only stretch that has a chance. */
        for (int j = 0; j < i && !concave; j++) try_as_mode(l, level, NUMBER(0.5) * (peaks[i] + peaks[j]), land);
    }
    for (int i = 0; i < count; i++) {
        mask matters = (gi_fabs(peaks[i]) < NUMBER(40)) | (heights[i] > land->top - NUMBER(40));
        peaks[i] = gi_where(matters, peaks[i], ZERO);
    }
    for (int i = 0; i < PRIOR_STOPS; i++) land->stops[count + i] = gi_constant(prior_stops[i]);
    land->stop_count = concave ? 0 : count + PRIOR_STOPS;
}

/* Move a row of nine points to its highest, stretching or shrinking it, until three are near the top. */
INLINE void climb(latents *l, int level, landscape *land) {
    real step = land->width = ONE;
    mask active = ALWAYS;
    for (int round = 0; round < MOST_CLIMBS && gi_any(active); round++) {
        real centre = land->mode, second = NUMBER(NO_CHANCE), third = second;
        for (int k = -4; k <= 4; k++) {
            if (k == 0) continue;
            real z = centre + NUMBER(k) * step;
            real height = gi_where(active, height_at(l, level, z), NUMBER(NO_CHANCE));
            real lower = lesser(height, land->top);
            third = greater(third, lesser(second, lower)), second = greater(second, lower);
            land->mode = gi_where(height > land->top, z, land->mode);
            land->top = greater(land->top, height);
        }
        mask at_edge = gi_fabs(land->mode - centre) > NUMBER(3.5) * step;
        land->width = gi_where(active, step / gi_sqrt(greater(land->top - third, NUMBER(0.5))), land->width);
        active = active & (at_edge | (land->top - third > NUMBER(2)));
        step = gi_where(active, step * gi_where(at_edge, NUMBER(4), NUMBER(0.25)), step);
    }
    l->unresolved = l->unresolved | active;
}

/* How far it is from z to the next stop in this direction, or infinity. */
INLINE real to_next_stop(const landscape *land, real z, real direction) {
    real nearest = NUMBER(INFINITY), least = NUMBER(8 * ROUNDING) * (gi_fabs(z) + land->width);
    for (int i = 0; i < land->stop_count; i++) {
        real distance = (land->stops[i] - z) * direction;
        nearest = gi_where((distance > least) & (distance < nearest), distance, nearest);
    }
    return nearest;
}

/* Add one side. `inertia` is the integral so far of the squared distance from the mode, in widths. */
INLINE void march(latents *l, int level, const landscape *land, real direction, tilted *sum, real *inertia) {
    real z = land->mode, wanted = NUMBER(2.5) * land->width, per_width = ONE / land->width;
    mask active = has_chance(land->top);
    for (int panel = 0; panel < MOST_PANELS && gi_any(active); panel++) {
        tilted slices[PANEL_NODES];
        real weights[PANEL_NODES], length = lesser(wanted, to_next_stop(land, z, direction));
        real top = sum->log_scale, mass = ZERO, moment = ZERO, mass_error = ZERO, moment_error = ZERO, last = ZERO;
        for (int k = 0; k < PANEL_NODES; k++) {
            slices[k] = slice_at(l, level, z + direction * length * gi_constant(panel_nodes[k]));
            top = gi_where(active, greater(top, slices[k].log_scale), top);
        }
        *inertia = *inertia * raise_scale(sum, top);
        for (int k = 0; k < PANEL_NODES; k++) {
            real distance = (slices[k].mean[level] - land->mode) * per_width, square = distance * distance;
            real height = gi_exp(slices[k].log_scale - top), error = length * height * gi_constant(panel_errors[k]);
            weights[k] = length * height * gi_constant(panel_weights[k]);
            mass = mass + weights[k], moment = moment + weights[k] * square;
            mass_error = mass_error + error, moment_error = moment_error + error * square;
            last = height * (ONE + square);
        }
        real known = greater(sum->weight + mass, land->width * gi_exp(land->top - top));
        real error = greater(gi_fabs(mass_error) / known, gi_fabs(moment_error) / (known + *inertia + moment));
        mask shortest = length < NUMBER(64 * ROUNDING) * (gi_fabs(z) + land->width);
        mask accepted = active & ((error < NUMBER(PANEL_TOLERANCE)) | shortest);
        for (int k = 0; k < PANEL_NODES && gi_any(accepted); k++) {
            absorb(sum, slices + k, gi_where(accepted, weights[k], ZERO));
        }
        *inertia = *inertia + gi_where(accepted, moment, ZERO);
        z = gi_where(accepted, z + direction * length, z);
        real grown = greater(wanted, length * gi_where(error < NUMBER(PANEL_TOLERANCE / 30), NUMBER(2), NUMBER(1.2)));
        wanted = gi_where(accepted, grown, gi_where(active, NUMBER(0.4) * length, wanted));
        mask spent = (last < NUMBER(SPENT)) & gi_not_finite(to_next_stop(land, z, direction));
        active = active & gi_not(accepted & spent);
    }
    l->unresolved = l->unresolved | active;
}

static COLD tilted integrate_in_panels(latents *l, int level) {
    landscape land;
    real inertia = ZERO;
    survey(l, level, &land);
    climb(l, level, &land);
    l->z[level] = land.mode;
    tilted sum = point_mass(l, land.top, ZERO);
    for (int side = -1; side <= 1; side += 2) march(l, level, &land, NUMBER(side), &sum, &inertia);
    return sum;
}

/* Over this latent and the later ones, with the earlier held. */
static tilted integrate_from(latents *l, int level) {
    if (ANY_LOCATED && l->of->located && level + 1 == l->of->latents) return integrate_located(l);
    if (ANY_IN_PANELS && level < l->of->latents) return integrate_in_panels(l, level);
    real u[DEPTH], logarithm;
    latents_at(l, u);
    l->of->likelihood(l->c, l->t, u, &logarithm);
    return point_mass(l, logarithm, ONE);
}
