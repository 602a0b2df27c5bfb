/* A step for stiff drifts: linearly implicit Euler in 2, 3, ... parts, extrapolated to infinitely many. */

#define COLUMNS (GI_FLOAT32 ? 3 : 6)
#define MOST_DOUBLINGS 64
#define EACH_ENTRY(k) for (int k = 0; k < STATES * STATES; k++)

/* X = (shift I - h J)^-1, by Gauss-Jordan elimination. Each lane has its own pivots. */
static COLD void invert_shifted(real *X, real shift, real h, const real *J) {
    real rows[STATES][2 * STATES];
    for (int i = 0; i < STATES; i++) for (int j = 0; j < STATES; j++) {
        rows[i][j] = (i == j ? shift : ZERO) - h * J[i * STATES + j];
        rows[i][STATES + j] = i == j ? ONE : ZERO;
    }
    for (int j = 0; j < STATES; j++) {
        for (int i = j + 1; i < STATES; i++) {
            mask larger = gi_fabs(rows[i][j]) > gi_fabs(rows[j][j]);
            if (!gi_any(larger)) continue;
            for (int k = j; k < 2 * STATES; k++) {
                real upper = rows[j][k];
                rows[j][k] = gi_where(larger, rows[i][k], upper);
                rows[i][k] = gi_where(larger, upper, rows[i][k]);
            }
        }
        real inverse = ONE / rows[j][j];
        for (int k = j; k < 2 * STATES; k++) rows[j][k] = rows[j][k] * inverse;
        for (int i = 0; i < STATES; i++) {
            real multiple = rows[i][j];
            for (int k = j; k < 2 * STATES && i != j; k++) rows[i][k] = rows[i][k] - multiple * rows[j][k];
        }
    }
    for (int i = 0; i < STATES; i++) copy(X + i * STATES, rows[i] + STATES, STATES);
}

/* Replace X by the Y for which Y - h (J Y + Y J^T) = X. Smith's series for it doubles its terms each round. */
static COLD void solve_lyapunov(real *X, real h, const real *J) {
    real power[STATES * STATES], term[STATES * STATES];
    /* Midway between the slowest and the fastest rate, the series is shortest. */
    real shift = without_slopes(gi_sqrt(ONE + NUMBER(2) * gi_sqrt(h * h * squared_speed(J))));
    invert_shifted(power, NUMBER(0.5) * (ONE + shift), h, J);
    sandwich(term, power, X);
    EACH_ENTRY(k) X[k] = shift * term[k], power[k] = (k % (STATES + 1) ? ZERO : ONE) - shift * power[k];

    mask growing = ALWAYS;
    for (int round = 0; round < MOST_DOUBLINGS && gi_any(growing); round++) {
        sandwich(term, power, X);
        growing = NEVER;
        EACH_ENTRY(k) X[k] = X[k] + term[k];
        for (int k = 0; k < STATES * STATES; k += STATES + 1) {
            /* A power that is still large may yet carry a derivative. */
            growing = growing | (gi_fabs(term[k]) > NUMBER(ROUNDING) * gi_fabs(X[k]));
            growing = growing | ((X[k] == ZERO) & (gi_fabs(power[k]) > NUMBER(TINY_SHARE)));
        }
        product_of(term, power, power);
        copy_matrix(power, term, STATES);
    }
    X[0] = gi_where(growing, NUMBER(NAN), X[0]);
}

/* It is linearised where the `trend`, the last step's rates, says that it will end. Otherwise the fast modes
 * of Phi and Omega would lag behind J, by more than extrapolation can take out. */
static COLD mask implicit_euler(crossing *c, real offset, real h, const transition *trend, transition *at,
                                status *s) {
    transition drift, guess = *at;
    real damping[STATES * STATES], product[STATES * STATES], residual[STATES];
    add_scaled(&guess, h, trend);
    mask negative = find_drift(c, offset + h, &guess, &drift, s);
    invert_shifted(damping, ONE, h, drift.A);
    FOR(i, STATES) residual[i] = h * (drift.value[i] - trend->value[i]);
    FOR(i, STATES) at->value[i] = guess.value[i] + dot(damping + i * STATES, residual, STATES);
    product_of(product, damping, at->A);
    EACH_ENTRY(k) at->A[k] = product[k], at->Omega[k] = at->Omega[k] + h * drift.Omega[k];
    solve_lyapunov(at->Omega, h, drift.A);
    return negative;
}

/* Returns where Q was no covariance on the way. */
static COLD mask implicit_step(crossing *c, real offset, real h, const transition *from, const transition *trend,
                               transition *to, transition *error, status *s) {
    transition table[COLUMNS]; /* Aitken and Neville's, a row at a time */
    mask negative = NEVER;
    for (int row = 0; row < COLUMNS; row++) {
        int parts = row + 2;
        real part = h / NUMBER(parts);
        *to = *from;
        for (int k = 0; k < parts; k++) {
            negative = negative | implicit_euler(c, offset + NUMBER(k) * part, part, trend, to, s);
        }
        for (int column = 0; column < row; column++) {
            transition change = *to;
            add_scaled(&change, -ONE, table + column);
            table[column] = *to;
            clear_transition(error);
            add_scaled(error, NUMBER(parts - column - 1) / NUMBER(column + 1), &change);
            add_scaled(to, ONE, error);
        }
        table[row] = *to;
    }
    mirror(to->Omega, STATES, STATES);
    return negative;
}
