/* A mixture's log-likelihood, in numbers that carry their derivatives. Part of jobs/run.h.
 * The choices of what to split and merge are held as they fall, so the derivative is that of one smooth piece.
 */

#include "mixture/filter.h"

size_t gi_step_bytes(const team *all) { return 0; }
size_t gi_state_bytes(const team *all) { return 0; }

static void run_group(const job *work, const group *g, void *workspace, ptrdiff_t segment, status *s) {
    mixer m;
    start_mixer(&m, work, g, workspace, s);
    passage *p = new_passage(work, m.room.spare_passage);
    for (ptrdiff_t r = 0; r < work->given.rows && filter_row(&m, r, p, 0);) r++;
    share_status(s);
    store_one(work->log_likelihood, g, 0, m.log_likelihood);
    for (int i = 0; i < GI_DUAL; i++) block_of(work->gradient, g, 0)[i] = SLOPE(m.log_likelihood, i);
}
