/* Where a mixture's arrays lie in the workspace. Their sizes are known only when a job runs. */

/* What a row leaves for the way back. */
typedef struct {
    stage moved, seen;
    backward_step *back; /* of the pieces that moved */
    int moves;
} passage;

typedef struct {
    mixture now;
    split_room split;
    merge_room merge;
    innovation *seen; /* by each block of components, before any is split */
    int *index;
#if !GI_DUAL
    backward_room backward;
#endif
    char *spare_passage; /* for rows that are not kept */
} all_room;

/* Each of these functions lays its arrays out from `start` and returns their size, which is all that a
 * caller with no memory yet wants to know. */
#define CARVE(array, count) \
    ((array) = (__typeof__(array))((size_t)start + size), size += ((count) * sizeof *(array) + 63) / 64 * 64)

#define COMPONENTS ((int)work->given.mixing.components)
#define ALLOWED(field) (work->given.mixing.room.field)

INLINE int moved_blocks(const job *work) { return BLOCKS(COMPONENTS * MODES) + BLOCKS(4 * ALLOWED(f_quartets)); }
INLINE int seen_blocks(const job *work) { return BLOCKS(ALLOWED(predicted)) + BLOCKS(4 * ALLOWED(h_quartets)); }
INLINE int most_blocks(const job *work) { return -LESSER(-moved_blocks(work), -seen_blocks(work)); }

INLINE size_t lay_out_passage(const job *work, char *start, passage *p) {
    size_t size = (sizeof *p + 63) / 64 * 64;
    CARVE(p->moved.merged.blocks, BLOCKS(ALLOWED(predicted)));
    CARVE(p->seen.merged.blocks, BLOCKS(COMPONENTS));
    CARVE(p->moved.pieces, moved_blocks(work));
    CARVE(p->back, moved_blocks(work));
    CARVE(p->seen.pieces, seen_blocks(work));
    return size;
}

INLINE size_t passage_bytes(const job *work) {
    passage unused;
    return lay_out_passage(work, NULL, &unused);
}

INLINE passage *new_passage(const job *work, char *start) {
    lay_out_passage(work, start, (passage *)start);
    return (passage *)start;
}

static COLD size_t lay_out_room(const job *work, char *start, all_room *r) {
    size_t size = 0, blocks = most_blocks(work), pieces = blocks * LANES;
    r->split.rules = (const split_rule *)work->given.mixing.rules.data;
    CARVE(r->now.blocks, BLOCKS(COMPONENTS));
    CARVE(r->spare_passage, passage_bytes(work));
    CARVE(r->seen, BLOCKS(ALLOWED(predicted)));
    CARVE(r->index, pieces);
    CARVE(r->split.drafts, blocks);
    CARVE(r->split.parents, blocks);
    CARVE(r->split.chosen, pieces + LANES);
    CARVE(r->split.quartets, pieces + LANES);
    CARVE(r->split.needs, pieces + LANES);
    CARVE(r->merge.clusters, blocks);
    CARVE(r->merge.members, pieces + LANES);
    CARVE(r->merge.into, 3 * pieces + 2 * LANES);
#if !GI_DUAL
    CARVE(r->backward.pieces, blocks);
    CARVE(r->backward.merged, blocks);
    CARVE(r->backward.hindsights, blocks);
    CARVE(r->backward.pools, pieces);
#endif
    CARVE(r->merge.costs, pieces * blocks);
    return size;
}

size_t gi_scratch_bytes(const team *all) {
    all_room unused;
    return lay_out_room((const job *)all->job, NULL, &unused);
}
