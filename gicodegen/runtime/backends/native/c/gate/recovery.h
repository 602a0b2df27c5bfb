/* A gate that has rejected a sensor `patience` times in a row stands open, until as many readings in a row have
 * fallen inside it. vectorised/gate.py is its twin. Part of recursion/steps.h. */

typedef struct {
    real patience;
    real runs[SENSORS]; /* the rejections so far or, below zero, the readings that must yet fall inside */
} gate_memory;

/* `usable` comes with the gate's verdicts. A sensor of several readings keeps its run in the first one's place. */
INLINE void let_through(relation r, const mask *present, gate_memory *memory, mask *usable) {
    mask read[SENSORS], outside[SENSORS];
    FOR(k, SENSORS) read[k] = outside[k] = NEVER;
    FOR(i, r.count) {
        int k = first_of_sensor[r.rows[i]];
        read[k] = read[k] | present[i];
        outside[k] = outside[k] | (present[i] & gi_not(usable[i]));
        usable[i] = usable[i] | (present[i] & (memory->runs[k] < ZERO));
    }
    FOR(k, SENSORS) {
        real run = memory->runs[k], next = run + ONE;
        mask open = run < ZERO;
        real failed = gi_where(open | (next >= memory->patience), ZERO - memory->patience, next);
        memory->runs[k] = gi_where(outside[k], failed, gi_where(read[k], gi_where(open, next, ZERO), run));
    }
}
