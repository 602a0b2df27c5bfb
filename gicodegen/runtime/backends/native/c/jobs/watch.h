/* Lets Ctrl-C stop a long run. Asking Python needs its lock, so the clock is asked first. */

#include <time.h>

struct watch {
    int countdown, stopped;
    double next_look;
    ptrdiff_t *stop; /* shared by the threads of a job */
    int (*interrupted)(void);
};

static void start_watch(struct watch *w, ptrdiff_t *stop, int (*interrupted)(void)) {
    struct watch fresh = {128, 0, 0, stop, interrupted};
    *w = fresh;
}

static __attribute__((noinline, cold)) int look_up(struct watch *w) {
    struct timespec clock;
    clock_gettime(CLOCK_MONOTONIC, &clock);
    double now = (double)clock.tv_sec + 1e-9 * (double)clock.tv_nsec;
    if (now > w->next_look && !w->stopped) {
        if (w->next_look > 0 && w->interrupted()) __atomic_store_n(w->stop, 1, __ATOMIC_RELAXED);
        w->next_look = now + 0.05;
    }
    w->stopped = __atomic_load_n(w->stop, __ATOMIC_RELAXED) != 0;
    w->countdown = w->stopped ? 0 : 128;
    return w->stopped;
}

#define GI_WATCHED 1
#define INTERRUPTED(s) (RARELY(--(s)->watch.countdown < 0) && look_up(&(s)->watch))
