/* What Python and the driver share. The struct `job` itself is made from gicodegen/runtime/backends/jobs.py. */
#ifndef GI_JOB_H
#define GI_JOB_H

#include <stddef.h>

/* One block of doubles for each series, or NULL. A stride of zero shares one block among them all. */
typedef struct {
    double *data;
    ptrdiff_t stride;
} array;

/* What the threads that work on one job have in common. */
typedef struct {
    void *job;
    ptrdiff_t segment;    /* how many rows of backward steps a workspace holds */
    ptrdiff_t next_group; /* the threads share out the series through this */
    ptrdiff_t stop;
} team;

/* What a workspace must hold for each row of a segment, and for each segment. Each kind of job has its own. */
size_t gi_step_bytes(const team *all);
size_t gi_state_bytes(const team *all);
/* And what it must hold besides. */
size_t gi_scratch_bytes(const team *all);

void gi_restart(team *all, ptrdiff_t first_step, int predict_first);
int gi_run(team *all, void *workspace, int (*interrupted)(void));

#endif
