/* Exact derivatives by the knowns (x, inputs), in one matrix with a row for each of
 *
 *     q', a, lambda, outputs, variables.
 *
 * Where the accelerations come from a solve, so do their derivatives: with r the residual of the
 * equations of motion and c = G a + gamma,  M da = -dr + transpose(G) dlambda  and  G da = -dc. */
#include "internals.h"

static double *row_of(const Engine *e, int row) {
    return e->exact.matrix + (size_t)row * e->knowns;
}

static void differentiate(Engine *e, const Tape *tape, double *rows) {
    tape_linearize(tape, e->point, NULL, e->exact.work);
    tape_jacobian(tape, 0, tape->varying_count, rows, e->exact.work);
}

/* For a tree whose residual also has derivatives by a. Those are M. */
static void solve_with_mass(Engine *e, double *rows) {
    const int n = e->model.rates, width = e->knowns + n;
    differentiate(e, e->model.motion, e->exact.partials);
    for (int i = 0; i < n; i++) {
        const double *partials = e->exact.partials + i * width;
        for (int j = 0; j < e->knowns; j++) rows[i * e->knowns + j] = -partials[j];
        for (int j = i; j < n; j++) e->reduced_mass[i * n + j] = partials[e->knowns + j];
    }
    if (dense_cholesky(n, e->reduced_mass) >= 0) rows[0] = NAN; /* Every caller checks. */
    dense_cholesky_solve_columns(n, e->knowns, e->reduced_mass, rows);
}

static void solve_with_constraints(Engine *e, double *rows) {
    const int n = e->model.rates, count = n + e->model.rows;
    double *load = e->exact.column, *response = load + count;
    differentiate(e, e->model.motion, rows);
    for (int j = 0; j < e->knowns; j++) {
        for (int i = 0; i < count; i++) load[i] = -rows[i * e->knowns + j];
        dynamics_respond(e, load, load + n, response, response + n);
        for (int i = 0; i < count; i++) rows[i * e->knowns + j] = response[i];
    }
}

void jacobian_of_rates(Engine *e) {
    const Mechanism *m = &e->model;
    double *rows = row_of(e, m->positions);
    e->counts.jacobians++;
    e->fresh &= ~(unsigned)(FRESH_RATE_ROWS | FRESH_READING_ROWS);
    differentiate(e, m->kinematics, row_of(e, 0));
    if (!m->recursive)
        solve_with_constraints(e, rows);
    else if (m->motion->varying_count > e->knowns)
        solve_with_mass(e, rows);
    else
        differentiate(e, m->motion, rows);
}

/* Readings may also depend on the knowns through a and lambda. */
static void jacobian_of_readings(Engine *e) {
    const Mechanism *m = &e->model;
    const int width = m->readings->varying_count;
    differentiate(e, m->readings, e->exact.partials);
    for (int i = 0; i < m->readings->result_count; i++) {
        const double *partials = e->exact.partials + (size_t)i * width;
        double *row = row_of(e, e->states + m->rows + i);
        dense_copy(e->knowns, partials, row);
        for (int k = e->knowns; k < width; k++)
            if (partials[k] != 0)
                dense_add(e->knowns, partials[k], row_of(e, m->positions + k - e->knowns), row);
    }
}

bool jacobian_fail(Engine *e, int known) {
    return engine_fail(e,
                       "At t = %.9g s, the model has no finite derivative with respect to '%s'. "
                       "Look for a square root of zero, such as a spring of zero length.",
                       *e->at.time,
                       known < e->states ? e->model.state_names[known]
                                         : e->model.input_names[known - e->states]);
}

static bool refresh(Engine *e, bool readings) {
    if (!(e->fresh & FRESH_RATE_ROWS)) {
        if (!engine_load(e, FRESH_MULTIPLIERS)) return false;
        jacobian_of_rates(e);
        e->fresh |= FRESH_RATE_ROWS;
    }
    if (readings && !(e->fresh & FRESH_READING_ROWS)) {
        if (!engine_load(e, FRESH_MULTIPLIERS)) return false;
        jacobian_of_readings(e);
        e->fresh |= FRESH_READING_ROWS;
    }
    return true;
}

static int unknown_count(const Engine *e, bool readings) {
    return e->states + (readings ? e->model.readings->result_count : 0);
}

static const double *row_of_unknown(const Engine *e, int unknown) {
    return row_of(e, unknown < e->states ? unknown : unknown + e->model.rows);
}

static void add_column(int count, int stride, double seed, const double *restrict column,
                       double *restrict sums) {
    for (int i = 0; i < count; i++) sums[i] += seed * column[i * stride];
}

bool engine_directional(Engine *e, bool readings, const double *knowns, double *unknowns) {
    const int count = unknown_count(e, readings), states = e->states, width = e->knowns;
    if (!refresh(e, readings)) return false;
    const double *rates = row_of(e, 0), *rest = row_of_unknown(e, states);
    dense_zero(count, unknowns);
    for (int j = 0; j < width; j++) {
        if (knowns[j] == 0) continue;
        add_column(states, width, knowns[j], rates + j, unknowns);
        add_column(count - states, width, knowns[j], rest + j, unknowns + states);
        if (dense_finite(count, unknowns)) continue;
        return dense_finite(1, knowns + j) ? jacobian_fail(e, j)
                                           : engine_fail(e, "A seed must be finite.");
    }
    return true;
}

bool engine_adjoint(Engine *e, bool readings, const double *unknowns, double *knowns) {
    const int count = unknown_count(e, readings);
    if (!dense_finite(count, unknowns)) return engine_fail(e, "A seed must be finite.");
    if (!refresh(e, readings)) return false;
    dense_zero(e->knowns, knowns);
    for (int i = 0; i < count; i++)
        if (unknowns[i] != 0) dense_add(e->knowns, unknowns[i], row_of_unknown(e, i), knowns);
    for (int j = 0; j < e->knowns; j++)
        if (!(fabs(knowns[j]) < HUGE_VAL)) return jacobian_fail(e, j);
    return true;
}
