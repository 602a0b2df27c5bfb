/* A run over many series, as Python describes it. The fields mirror gicodegen/runtime/backends/jobs.py. */
#ifndef GI_JOB_H
#define GI_JOB_H

#include <stddef.h>

/* One block of doubles for each series, or NULL. A stride of zero shares one block among them all. */
typedef struct {
    double *data;
    ptrdiff_t stride;
} array;

typedef struct {
    ptrdiff_t series, rows, first_step, predict_first, smooth, of_h;
    double gate;
    array y, inputs, times, gaps, params, m0, P0, Q, R, start, about_means, about_covariances, free;
    array earlier_tallies;
    array means, covariances, variances, beginning, end, log_likelihood, gradient, faults;
    array innovations, innovation_covariances, innovation_variances, nis, rejected, backward_steps, tallies;
    array values, A, Omega;
    ptrdiff_t segment;    /* how many rows of backward steps the workspace holds */
    ptrdiff_t next_group; /* the threads share out the series through this */
    ptrdiff_t stop;
} job;

size_t gi_step_bytes(void);
size_t gi_state_bytes(void);
int gi_run(job *work, void *workspace, int (*interrupted)(void));

#endif
