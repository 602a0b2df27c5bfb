/* The Markov chain of the modes. A model without any has one. */

/* Row 0 holds the chances of the first mode, and row i + 1 those after mode i. */
typedef struct {
    real chances[(MODES + 1) * MODES];
} markov;

static COLD void find_chain(const context *model, markov *c, status *s) {
#if MODES > 1
    mask bad = NEVER;
    for (int i = 0; i < (MODES + 1) * MODES; i++) c->chances[i] = ZERO;
    MODEL(mode_chances)(model->c, c->chances + MODES, c->chances);
    for (real *row = c->chances; row < c->chances + (MODES + 1) * MODES; row += MODES) {
        real sum = ZERO;
        for (int j = 0; j < MODES; j++) bad = bad | (row[j] < NUMBER(-CHANCE_SLACK)), sum = sum + row[j];
        bad = bad | gi_not(gi_fabs(sum - ONE) <= NUMBER(CHANCE_SLACK));
    }
    fail_where(s, bad, FAULT_BAD_CHANCES, 0);
#else
    c->chances[0] = c->chances[1] = ONE;
#endif
}

/* Start a stage with the components as they are. */
INLINE void take_whole(const mixture *from, draft *drafts, stage *out) {
    out->count = out->origins = from->count;
    for (int b = 0; b < BLOCKS(from->count); b++) {
        drafts[b].before = from->blocks[b];
        if (MODES == 1) drafts[b].before.mode = ZERO;
        out->pieces[b].origin = numbers_in(b);
    }
}

/* Start a stage with each component in each mode that it can be in. Unless the chain `switches`, only the
 * prior has a choice. `index` is room for a number for each piece. */
INLINE void branch(const mixture *from, const markov *c, int switches, int *index, draft *drafts, stage *out) {
    if (MODES == 1 || !(switches || AT(from->blocks, 0, mode) == NO_MODE)) return take_whole(from, drafts, out);
    int count = 0;
    for (int i = 0; i < from->count; i++) {
        const real *chances = c->chances + ((int)AT(from->blocks, i, mode) + 1) * MODES;
        for (int mode = 0; mode < MODES; mode++) {
            if (LANE(chances[mode], 0) > 0) index[count++] = i * MODES + mode;
        }
    }
    pad(index, count);
    out->count = count, out->origins = from->count;
    for (int b = 0; b < BLOCKS(count); b++) {
        int origins[LANES];
        real chance = ZERO, mode = ZERO, origin = ZERO;
        EVERY_LANE {
            int i = origins[lane] = index[b * LANES + lane] / MODES, to = index[b * LANES + lane] % MODES;
            real own = c->chances[((int)AT(from->blocks, i, mode) + 1) * MODES + to];
            chance = gi_where(numbers_in(0) == NUMBER(lane), own, chance);
            LANE(mode, lane) = to, LANE(origin, lane) = i;
        }
        component *branch = &drafts[b].before;
        gather((real *)branch, (const real *)from->blocks, sizeof *branch, sizeof *branch, origins);
        branch->weight = gi_where(numbers_in(b) < NUMBER(count), branch->weight * chance, ZERO);
        branch->mode = mode;
        out->pieces[b].origin = origin;
    }
}
