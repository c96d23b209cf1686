/* Newton's method onto the constraints. Corrections are smallest in the metric of the mass, so
 * that of the rates is an ideal impulse: it keeps the momentum of every free motion. */
#include "internals.h"

#define MOST_ITERATIONS 40
#define LONGEST_MOVE 0.3 /* In scales. A longer one might leave the branch. */
#define NEARBY 1e-6      /* Rates are corrected only once the positions are this close. */
#define ROUNDING 4e-16

static void normalize_quaternions(const Mechanism *m, double *x) {
    for (int i = 0; i < m->quaternions; i++) {
        double *q = x + m->quaternion_starts[i], length = sqrt(dense_dot(4, q, q));
        for (int j = 0; j < 4 && length > 0; j++) q[j] /= length;
    }
}

/* The size of a change in v, or of a step along it, in scales. */
static double scaled_size(const Mechanism *m, const double *change) {
    double size = 0;
    for (int i = 0; i < m->rates; i++)
        size = greater(size, fabs(change[i]) / m->nominals[m->positions + i]);
    return size;
}

/* The change that cancels the first `count` rows' residuals, and its size. */
static double cancel(Engine *e, int count, const double *residuals, double *change) {
    for (int i = 0; i < e->model.rows; i++) e->target[i] = i < count ? -residuals[i] : 0;
    dynamics_respond(e, NULL, e->target, change, NULL);
    return scaled_size(&e->model, change);
}

static double correct_positions(Engine *e, double *x) {
    const Mechanism *m = &e->model;
    double *step = e->point + m->positions;
    const double size = cancel(e, m->holonomic, e->terms.phi, step);
    m->position_rates.run(e->point, e->correction, e->scratch);
    dense_add(m->positions, size > LONGEST_MOVE ? LONGEST_MOVE / size : 1, e->correction, x);
    normalize_quaternions(m, x);
    return size;
}

static void learn_ranks(Engine *e) {
    const Partition *p = &e->partition;
    const int ranks[2] = {p->holonomic_rank, p->rank - p->holonomic_rank};
    for (int kind = 0; kind < 2; kind++)
        if (ranks[kind] > e->memory->known_ranks[kind]) {
            e->memory->known_ranks[kind] = ranks[kind];
            e->memory->jacobian_known = false;
        }
}

bool project(Engine *e, double t, double *x, double *rate, bool solved, double accuracy) {
    const Mechanism *m = &e->model;
    normalize_quaternions(m, x);
    if (m->rows == 0) return true;

    double *v = x + m->positions, gap = 0, slip = 0;
    const double speed = 1 + scaled_size(m, v);
    double noise = 1; /* An angle of many turns is known less well. */
    for (int i = 0; i < m->positions; i++) noise = greater(noise, fabs(x[i]) / m->nominals[i]);
    noise *= ROUNDING;
    accuracy = lesser(accuracy, NEARBY);

    int gap_row = 0, slip_row = 0;
    for (int iteration = 0; iteration < MOST_ITERATIONS; iteration++, solved = false) {
        if (!solved && !dynamics_rate(e, t, x, rate)) return false;
        gap = dynamics_violation(e, m->holonomic, e->terms.phi, &gap_row);
        slip = dynamics_violation(e, m->rows, e->terms.psi, &slip_row) / speed;
        if (gap < 1e-12) learn_ranks(e);
        if (gap <= noise && slip <= noise) break;

        double size = gap > noise ? correct_positions(e, x) : 0;
        if (size > NEARBY) continue;
        size = greater(size, cancel(e, m->rows, e->terms.psi, e->correction) / speed);
        dense_add(m->rates, 1, e->correction, v);
        if (size <= accuracy) break;
    }
    /* What is left now is in rows that no motion can meet. */
    const double allowed = greater(NEARBY, 10 * m->rates * accuracy) + 100 * noise;
    if (gap <= allowed && slip <= 10 * allowed) return true;
    const bool open = !(gap <= allowed);
    const int row = open ? gap_row : slip_row;
    return engine_fail(e,
                       "At t = %.9g s, %s cannot be kept: it is off by %.3g %s%s. The mechanism "
                       "may be locked, at a dead centre, or driven past its reach.",
                       t, m->row_names[row], fabs(open ? e->terms.phi[row] : e->terms.psi[row]),
                       m->row_units[row], open ? "" : "/s");
}
