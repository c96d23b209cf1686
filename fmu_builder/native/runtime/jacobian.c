/* Exact derivatives, TAPE_LANES columns at a time.
 *
 * Where the accelerations come from a solve, so do their derivatives: with r the residual of the
 * equations of motion and c = G a + gamma,  M da = -dr + transpose(G) dlambda  and  G da = -dc. */
#include "internals.h"

enum { STALE, WITH_RATES, WITH_READINGS };

static double *seeds_of(Engine *e, const double *part) {
    return e->exact.seeds + TAPE_LANES * (part - e->point);
}

static int lanes_from(int first, int count) {
    return count - first < TAPE_LANES ? count - first : TAPE_LANES;
}

/* Fills the x' part of `lanes` columns, `stride` apart, and leaves the seeds for the readings. */
static void sweep_motion(Engine *e, int first, int lanes, double *columns, int stride) {
    const Mechanism *m = &e->model;
    const int n = m->rates;
    double *force = e->exact.column, *target = force + n, *lambda = target + m->rows;
    dense_zero((int)(seeds_of(e, e->at.parameters) - e->exact.seeds), e->exact.seeds);
    for (int lane = 0; lane < lanes; lane++) e->exact.seeds[TAPE_LANES * (first + lane) + lane] = 1;
    tape_forward(m->motion, e->exact.seeds, e->exact.tangents, e->exact.motion_work);

    for (int lane = 0; lane < lanes; lane++) {
        const double *tangents = e->exact.tangents + lane;
        double *column = columns + (size_t)lane * stride, *a = column + m->positions;
        for (int i = 0; i < e->states; i++) column[i] = tangents[TAPE_LANES * i];
        if (!m->recursive) {
            for (int i = 0; i < n + m->rows; i++) force[i] = -tangents[TAPE_LANES * (m->positions + i)];
            dynamics_respond(e, force, target, a, lambda);
        }
        for (int i = 0; i < n; i++) seeds_of(e, e->at.a)[TAPE_LANES * i + lane] = a[i];
        for (int i = 0; i < m->rows; i++) seeds_of(e, e->at.lambda)[TAPE_LANES * i + lane] = lambda[i];
    }
}

static bool fail_not_differentiable(Engine *e, int known) {
    return engine_fail(e,
                       "At t = %.9g s, the model has no finite derivative with respect to '%s'. "
                       "Look for a square root of zero, such as a spring of zero length.",
                       *e->at.time,
                       known < e->states ? e->model.state_names[known]
                                         : e->model.input_names[known - e->states]);
}

bool jacobian_of_rates(Engine *e, double *matrix) {
    const int n = e->states;
    e->counts.jacobians++;
    tape_linearize(e->model.motion, e->point, NULL, e->exact.motion_work);
    for (int first = 0; first < n; first += TAPE_LANES)
        sweep_motion(e, first, lanes_from(first, n), matrix + (size_t)first * n, n);
    for (int j = 0; j < n; j++)
        if (!dense_finite(n, matrix + (size_t)j * n)) return fail_not_differentiable(e, j);
    return true;
}

static int unknown_count(const Engine *e, bool readings) {
    return e->states + (readings ? e->model.readings->result_count : 0);
}

static bool fill_group(Engine *e, int group, bool readings) {
    const Mechanism *m = &e->model;
    const int first = group * TAPE_LANES, lanes = lanes_from(first, e->knowns);
    const int stride = unknown_count(e, true);
    double *columns = e->exact.matrix + (size_t)first * stride;
    if (!engine_load(e, FRESH_MULTIPLIERS)) return false;
    if (!(e->fresh & FRESH_MOTION_TAPE))
        tape_linearize(m->motion, e->point, NULL, e->exact.motion_work);
    e->fresh |= FRESH_MOTION_TAPE;
    sweep_motion(e, first, lanes, columns, stride);
    if (readings) {
        if (!(e->fresh & FRESH_READINGS_TAPE))
            tape_linearize(m->readings, e->point, NULL, e->exact.readings_work);
        e->fresh |= FRESH_READINGS_TAPE;
        tape_forward(m->readings, e->exact.seeds, e->exact.tangents, e->exact.readings_work);
        for (int lane = 0; lane < lanes; lane++)
            for (int i = 0; i < m->readings->result_count; i++)
                columns[lane * stride + e->states + i] = e->exact.tangents[TAPE_LANES * i + lane];
    }
    e->exact.levels[group] = readings ? WITH_READINGS : WITH_RATES;
    return true;
}

static const double *column_of(Engine *e, int known, bool readings) {
    if (!(e->fresh & FRESH_JACOBIAN)) {
        if (!engine_prepare(e)) return NULL;
        for (int group = 0; group <= e->knowns / TAPE_LANES; group++) e->exact.levels[group] = STALE;
        e->fresh |= FRESH_JACOBIAN;
    }
    if (e->exact.levels[known / TAPE_LANES] < (readings ? WITH_READINGS : WITH_RATES) &&
        !fill_group(e, known / TAPE_LANES, readings))
        return NULL;
    return e->exact.matrix + (size_t)known * unknown_count(e, true);
}

bool engine_directional(Engine *e, bool readings, const double *knowns, double *unknowns) {
    const int count = unknown_count(e, readings);
    dense_zero(count, unknowns);
    for (int j = 0; j < e->knowns; j++) {
        if (knowns[j] == 0) continue;
        if (!(fabs(knowns[j]) < HUGE_VAL)) return engine_fail(e, "A seed must be finite.");
        const double *column = column_of(e, j, readings);
        if (!column) return false;
        dense_add(count, knowns[j], column, unknowns);
        if (!dense_finite(count, unknowns)) return fail_not_differentiable(e, j);
    }
    return true;
}

bool engine_adjoint(Engine *e, bool readings, const double *unknowns, double *knowns) {
    const int count = unknown_count(e, readings);
    if (!dense_finite(count, unknowns)) return engine_fail(e, "A seed must be finite.");
    for (int j = 0; j < e->knowns; j++) {
        const double *column = column_of(e, j, readings);
        if (!column) return false;
        knowns[j] = dense_dot(count, column, unknowns);
        if (!dense_finite(1, knowns + j)) return fail_not_differentiable(e, j);
    }
    return true;
}
