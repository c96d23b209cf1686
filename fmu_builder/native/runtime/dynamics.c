/* The accelerations. With constraints, M is only semi-definite, so they are solved for in the
 * null space T of G:  a = a0 + T z,  with  G a0 = -gamma  and  T'M T z = T'(force - M a0). */
#include "internals.h"

#define SMALLEST_PIVOT 1e-5

void dynamics_place(Engine *e, double t, const double *x) {
    e->fresh &= ~(unsigned)FRESH_WORKSPACE;
    dense_copy(e->states, x, e->point);
    inputs_at(e, t, e->at.inputs);
    *e->at.time = t;
    *e->at.gain = 0;
    for (int i = 0; i < e->model.switches; i++) e->at.modes[i] = e->modes[i];
}

double dynamics_violation(const Engine *e, int count, const double *residuals, int *row) {
    double largest = 0;
    *row = 0;
    for (int i = 0; i < count; i++) {
        double size = fabs(residuals[i]) * e->partition.row_weights[i];
        if (size > largest) largest = size, *row = i;
    }
    return largest;
}

/* y += factor M x, where x and y have `columns` columns. */
static inline void add_mass_times(const Engine *e, int columns, double factor, const double *x,
                                  double *y) {
    const Pattern *pattern = &e->model.mass;
    for (int k = 0; k < pattern->count; k++) {
        const int i = pattern->rows[k] * columns, j = pattern->columns[k] * columns;
        const double entry = factor * e->terms.mass[k];
        dense_add(columns, entry, x + j, y + i);
        if (i != j) dense_add(columns, entry, x + i, y + j);
    }
}

/* Near a singular position, a row with a small pivot would only amplify errors. The mechanism
 * coasts through without it, and so stays on its branch.
 *
 * Off the constraints by d, a redundant row has a pivot of about d, and a motion misses a crossing
 * of branches by about sqrt(d). With no projection, the row must be let go before that. */
static void choose_rows(Engine *e) {
    const Memory *s = e->memory;
    int row;
    const double doubt = 10 * sqrt(dynamics_violation(e, e->model.holonomic, e->terms.phi, &row));
    double negligible = SMALLEST_PIVOT;
    if (s->exchanged && *e->at.gain != 0)
        negligible += lesser(1, 3 * s->start_pivot) * lesser(30 * SMALLEST_PIVOT + doubt, 0.03);
    partition_factor(&e->partition, &e->model, e->terms.constraint, s->known_ranks, negligible,
                     greater(negligible, doubt));
}

/* Factors M, or T'M T. Returns -1, or a coordinate that moves no mass. */
static int factor(Engine *e) {
    const Mechanism *m = &e->model;
    Partition *p = &e->partition;
    const int n = m->rates;
    if (m->rows == 0) {
        dense_zero(n * n, e->reduced_mass);
        for (int k = 0; k < m->mass.count; k++)
            e->reduced_mass[m->mass.rows[k] * n + m->mass.columns[k]] = e->terms.mass[k];
        return dense_cholesky(n, e->reduced_mass);
    }
    choose_rows(e);
    const int free = n - p->rank;
    dense_zero(n * free, e->mass_basis);
    dense_zero(free * free, e->reduced_mass);
    if (free == 1) /* The usual case, for which the inner loops vanish. */
        add_mass_times(e, 1, 1, p->basis, e->mass_basis);
    else
        add_mass_times(e, free, 1, p->basis, e->mass_basis);
    for (int k = 0; k < n; k++)
        for (int i = 0; i < free; i++)
            if (p->basis[k * free + i] != 0)
                dense_add(free - i, p->basis[k * free + i], e->mass_basis + k * free + i,
                          e->reduced_mass + i * free + i);
    const int massless = dense_cholesky(free, e->reduced_mass);
    return massless < 0 ? -1 : p->columns[p->rank + massless];
}

static void find_multipliers(Engine *e, const double *force, const double *x, double *lambda) {
    for (int i = 0; i < e->model.rates; i++) e->net_force[i] = force ? -force[i] : 0;
    add_mass_times(e, 1, 1, x, e->net_force);
    partition_multipliers(&e->partition, &e->model, e->net_force, lambda);
}

void dynamics_respond(Engine *e, const double *force, const double *target, double *x,
                      double *lambda) {
    const Mechanism *m = &e->model;
    const int n = m->rates, free = n - e->partition.rank;
    if (m->rows == 0) {
        dense_copy(n, force, x);
        dense_cholesky_solve(n, e->reduced_mass, x);
        return;
    }
    const double *basis = e->partition.basis;
    double *z = e->free_part;
    partition_solve(&e->partition, m, target, x);
    for (int j = 0; j < free; j++) {
        double sum = 0;
        for (int i = 0; i < n; i++)
            sum +=
                (force ? basis[i * free + j] * force[i] : 0) - e->mass_basis[i * free + j] * x[i];
        z[j] = sum;
    }
    dense_cholesky_solve(free, e->reduced_mass, z);
    for (int j = 0; j < free; j++)
        for (int i = 0; i < n; i++) x[i] += basis[i * free + j] * z[j];
    if (lambda) find_multipliers(e, force, x, lambda);
}

void dynamics_multipliers(Engine *e) {
    if (e->model.rows > 0) find_multipliers(e, e->terms.force, e->at.a, e->at.lambda);
}

static bool fail_not_finite(Engine *e, int state) {
    return engine_fail(
        e,
        "At t = %.9g s, the equation of motion of '%s' has no finite solution. Look "
        "for a motion that moves no mass or grows without bound, a division by zero, "
        "or a function outside its domain.",
        *e->at.time, e->model.state_names[state]);
}

bool dynamics_solve(Engine *e, double *rate) {
    const Mechanism *m = &e->model;
    e->counts.evaluations++;
    m->dynamics.run(e->point, m->recursive ? rate : e->terms.all, e->scratch);
    if (!m->recursive) {
        /* Pivoting would pass over a row that is not a number. */
        for (int k = 0; k < m->constraint.count; k++)
            if (!(fabs(e->terms.constraint[k]) < HUGE_VAL))
                return fail_not_finite(e, m->positions + m->constraint.columns[k]);
        const int massless = factor(e);
        if (massless >= 0) return fail_not_finite(e, m->positions + massless);
        for (int i = 0; i < m->rows; i++) e->target[i] = -e->terms.gamma[i];
        dense_copy(m->positions, e->terms.all, rate);
        dynamics_respond(e, e->terms.force, e->target, rate + m->positions, NULL);
    }
    dense_copy(m->rates, rate + m->positions, e->at.a);
    if (dense_finite(e->states, rate)) return true;
    int state = 0;
    while (dense_finite(1, rate + state)) state++;
    return fail_not_finite(e, state);
}

bool dynamics_rate(Engine *e, double t, const double *x, double *rate) {
    dynamics_place(e, t, x);
    return dynamics_solve(e, rate);
}

bool dynamics_run(Engine *e, const Routine *routine, double *results) {
    if (routine->reads_accelerations) {
        if (!dynamics_solve(e, e->spare_rate)) return false;
        dynamics_multipliers(e);
    }
    routine->run(e->point, results, e->scratch);
    return true;
}
