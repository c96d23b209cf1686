/* Radau IIA of order 5, which is L-stable, with the exact Jacobian.
 *
 * The three stages' increments are Z = T W. In terms of W, Newton's method splits into one real
 * and one complex system (mu / h - J) dW = residual. With dq = (rq + N dv) h / mu eliminated,
 * each has only as many unknowns as there are rates:
 *
 *     (s^2 - s da/dv - da/dq N) dv = s rv + da/dq rq,        s = mu / h.
 *
 * This leaves out how q' depends on q, which is never stiff. */
#include "internals.h"

#define MOST_ITERATIONS 7
#define NEWTON_ACCURACY 0.03 /* Relative to the tolerance. */
#define STEP_MISMATCH 0.15   /* The factors serve for steps that differ by up to this. */
/* The estimate is that of the cubic within the step, which does not add up from step to step. The
 * error at the end of the step, which does, is two orders smaller. */
#define ESTIMATE_WEIGHT 0.2

static const double NODES[3] = {0.15505102572168222, 0.6449489742783178, 1};
static const double MU_REAL = 3.637834252744496, MU[2] = {2.6810828736277523, -3.050430199247411};
static const double T[9] = {0.09443876248897524,
                            -0.1412552950209542,
                            0.03002919410514742,
                            0.2502131229653333,
                            0.20412935229379994,
                            -0.3829421127572619,
                            1,
                            1,
                            0};
static const double T_INVERSE[9] = {4.178718591551904,  0.32768282076106237,  0.5233764454994495,
                                    -4.178718591551904, -0.32768282076106237, 0.47662355450055044,
                                    0.5028726349457868, -2.571926949855605,   0.5960392048282249};
/* From Z to the coefficients of s, s^2 and s^3 in the collocation polynomial. */
static const double CUBIC[9] = {10.048809399827414, -1.382142733160748, 1. / 3,
                                -25.62959144707664, 10.296258113743303, -8. / 3,
                                15.580782047249224, -8.914115380582556, 10. / 3};

static double *jacobian_column(const Engine *e, int state) {
    return e->newton.jacobian + (size_t)state * e->states;
}

/* By power iteration. An even number of rounds treats positions and rates alike. */
static double spectral_radius(Engine *e) {
    const int n = e->states, rounds = 16;
    double *x = e->trial, *y = e->correction, growth = 1;
    for (int i = 0; i < n; i++) x[i] = 1 + 0.37 * (i * 7 % 11);
    for (int round = 0; round < rounds; round++) {
        dense_multiply(1, n, n, x, e->newton.jacobian, y);
        const double size = dense_largest(n, y);
        if (!(size > 0 && size < HUGE_VAL)) return size;
        for (int i = 0; i < n; i++) x[i] = y[i] / size;
        if (round >= rounds - 8) growth *= sqrt(sqrt(sqrt(size)));
    }
    return growth;
}

/* Only the Jacobian's point is saved with the state, so this also rebuilds it after a restore. */
static bool differentiate(Engine *e) {
    Memory *s = e->memory;
    dynamics_place(e, s->solver_time, e->solver_x);
    if (!s->jacobian_known) {
        dense_copy(e->knowns, e->point, e->linearized);
        s->linearized_time = s->solver_time;
    }
    dense_copy(e->knowns, e->linearized, e->point);
    *e->at.time = s->linearized_time;
    e->newton.factored_step = 0;
    e->newton.has_jacobian = false;
    if (!dynamics_solve(e, e->spare_rate)) return false;
    dynamics_multipliers(e);
    jacobian_of_rates(e);
    for (int j = 0; j < e->states; j++) {
        double *column = jacobian_column(e, j);
        for (int i = 0; i < e->states; i++) column[i] = e->exact.matrix[i * e->knowns + j];
        if (!dense_finite(e->states, column)) return jacobian_fail(e, j);
    }
    if (!s->jacobian_known) s->factored_step = 0, s->radius = spectral_radius(e);
    s->jacobian_known = e->newton.has_jacobian = true;
    return true;
}

static bool factor(Engine *e, double h) {
    const int n = e->model.rates, positions = e->model.positions;
    const double s = MU_REAL / h, real = MU[0] / h, imaginary = MU[1] / h;
    double *stiffness = e->newton.reduced, *a = e->newton.complex, *b = a + n * n;
    for (int j = 0; j < n; j++) {
        const double *by_rate = jacobian_column(e, positions + j), *damping = by_rate + positions;
        dense_zero(n, stiffness);
        for (int k = 0; k < positions; k++)
            if (by_rate[k] != 0)
                dense_add(n, by_rate[k], jacobian_column(e, k) + positions, stiffness);
        for (int i = 0; i < n; i++) {
            e->newton.real[i * n + j] = -s * damping[i] - stiffness[i];
            a[i * n + j] = -real * damping[i] - stiffness[i];
            b[i * n + j] = -imaginary * damping[i];
        }
        e->newton.real[j * n + j] += s * s;
        a[j * n + j] += real * real - imaginary * imaginary;
        b[j * n + j] += 2 * real * imaginary;
    }
    const bool regular = dense_lu(n, e->newton.real, e->newton.real_pivots) &&
                         dense_complex_lu(n, a, e->newton.complex_pivots);
    e->memory->factored_step = e->newton.factored_step = regular ? h : 0;
    return regular;
}

/* sum += da/dq rq */
static void add_stiffness(const Engine *e, const double *rq, double *sum) {
    for (int k = 0; k < e->model.positions; k++)
        dense_add(e->model.rates, rq[k], jacobian_column(e, k) + e->model.positions, sum);
}

/* Stores dv as the rates of r, and adds N dv to its positions. */
static void expand(const Engine *e, const double *dv, double *r) {
    const int positions = e->model.positions;
    for (int j = 0; j < e->model.rates; j++) {
        /* A quaternion takes one place more than its rates, so N is banded. */
        const int first = j > 2 ? j - 2 : 0, past = j + e->model.quaternions + 3;
        dense_add((past < positions ? past : positions) - first, dv[j],
                  jacobian_column(e, positions + j) + first, r + first);
        r[positions + j] = dv[j];
    }
}

static void solve_real(Engine *e, double *r) {
    const int n = e->model.rates, positions = e->model.positions;
    const double s = MU_REAL / e->newton.factored_step;
    double *dv = e->newton.reduced;
    for (int i = 0; i < n; i++) dv[i] = s * r[positions + i];
    add_stiffness(e, r, dv);
    dense_lu_solve(n, e->newton.real, e->newton.real_pivots, dv);
    expand(e, dv, r);
    for (int i = 0; i < positions; i++) r[i] /= s;
}

static void solve_complex(Engine *e, double *x, double *y) {
    const int n = e->model.rates, positions = e->model.positions;
    const double a = MU[0] / e->newton.factored_step, b = MU[1] / e->newton.factored_step;
    double *dv = e->newton.reduced;
    for (int i = 0; i < n; i++) {
        dv[i] = a * x[positions + i] - b * y[positions + i];
        dv[n + i] = a * y[positions + i] + b * x[positions + i];
    }
    add_stiffness(e, x, dv);
    add_stiffness(e, y, dv + n);
    dense_complex_lu_solve(n, e->newton.complex, e->newton.complex_pivots, dv);
    expand(e, dv, x);
    expand(e, dv + n, y);
    const double inverse = 1 / (a * a + b * b);
    for (int i = 0; i < positions; i++) {
        const double real = x[i];
        x[i] = (a * real + b * y[i]) * inverse;
        y[i] = (a * y[i] - b * real) * inverse;
    }
}

/* Z from the last step's polynomial, carried on. */
static void predict(Engine *e, double h, double *z) {
    const Memory *s = e->memory;
    const int n = e->states;
    dense_zero(3 * n, z);
    if (s->segment_length == 0 || h > 10 * s->segment_length) return;
    solver_interpolate(e, s->solver_time, e->trial);
    for (int k = 0; k < 3; k++) {
        solver_interpolate(e, s->solver_time + NODES[k] * h, z + k * n);
        dense_add(n, -1, e->trial, z + k * n);
    }
}

/* One Newton step on W and Z. Returns its size relative to the tolerance. */
static double improve(Engine *e, double h) {
    const int n = e->states;
    double *z = e->stages, *rates = z + 3 * n, *w = e->newton.unknowns, *r = e->newton.residual;
    for (int k = 0; k < 3; k++) {
        for (int i = 0; i < n; i++) e->trial[i] = e->solver_x[i] + z[k * n + i];
        if (!dynamics_rate(e, e->memory->solver_time + NODES[k] * h, e->trial, rates + k * n))
            return HUGE_VAL;
    }
    dense_multiply(3, 3, n, T_INVERSE, rates, r);
    const double s = MU_REAL / h, a = MU[0] / h, b = MU[1] / h;
    for (int i = 0; i < n; i++) {
        r[i] -= s * w[i];
        r[n + i] -= a * w[n + i] - b * w[2 * n + i];
        r[2 * n + i] -= a * w[2 * n + i] + b * w[n + i];
    }
    solve_real(e, r);
    solve_complex(e, r + n, r + 2 * n);
    dense_add(3 * n, 1, r, w);
    dense_multiply(3, 3, n, T, w, z);
    double size = 0;
    for (int k = 0; k < 3; k++) size = greater(size, solver_norm(e, n, r + k * n));
    return size;
}

/* With a fixed step there is no smaller one to fall back on, so any convergence will do. */
static bool converge(Engine *e, double h, int *iterations) {
    Memory *s = e->memory;
    predict(e, h, e->stages);
    dense_multiply(3, 3, e->states, T_INVERSE, e->stages, e->newton.unknowns);
    double first = 0, last = 0;
    /* Until it is measured, expect a somewhat slower contraction than the last. */
    s->contraction = lesser(0.5, 2 * s->contraction + 1e-3);
    for (int k = 0; k < MOST_ITERATIONS; k++) {
        const double size = improve(e, h);
        ++*iterations;
        if (size == HUGE_VAL) return false;
        if (k == 0)
            first = size;
        else
            s->contraction = size / last;
        if (size * s->contraction <= NEWTON_ACCURACY * (1 - s->contraction) && (k > 0 || size < 1))
            return true;
        if (size < NEWTON_ACCURACY) return true;
        if (s->contraction > 0.9 && s->fixed_step == 0) return false;
        last = size;
    }
    return s->fixed_step > 0 && (last < 1 || last < 1e-2 * first);
}

/* From the polynomial's defect at the start of the step. In the rates it is filtered through the
 * Newton matrix, so that fast modes count for no more than their size. In the positions it is
 * also taken as it is, or a stiffly driven motion would be exact at the steps and wrong between. */
static double estimate_error(Engine *e, double h) {
    const int n = e->states;
    double *defect = e->correction;
    dense_copy(n, e->solver_rate, defect);
    for (int k = 0; k < 3; k++) dense_add(n, -CUBIC[k] / h, e->stages + k * n, defect);
    const double unfiltered = solver_norm(e, e->model.positions, defect) * h / MU_REAL;
    solve_real(e, defect);
    return ESTIMATE_WEIGHT * greater(unfiltered, solver_norm(e, n, defect));
}

Attempt implicit_try(Engine *e, double h) {
    Memory *s = e->memory;
    const Tape *motion = e->model.motion;
    const double n = e->model.rates, evaluation = solver_evaluation_work(e);
    const double jacobian_work = 2. * motion->step_count + 50 * n * n +
                                 motion->sums_length * (2 + motion->result_count / 4.) +
                                 (e->model.recursive ? 0 : 4 * n * n * n);
    const double factor_work = 2 * n * n * n + 30 * n * n,
                 iteration_work = 3 * evaluation + 20 * n * n;
    const double loop_work = 300 * n + 1000; /* Short loops cost more than their arithmetic. */
    Attempt attempt = {HUGE_VAL, 0, evaluation, 4};
    for (bool converged = false; !converged;) {
        const bool new_jacobian = !s->jacobian_known;
        if ((new_jacobian || !e->newton.has_jacobian) && !differentiate(e)) return attempt;
        const bool new_factors = !(fabs(s->factored_step / h - 1) <= STEP_MISMATCH);
        if ((new_factors || e->newton.factored_step != s->factored_step) &&
            !factor(e, new_factors ? h : s->factored_step))
            return attempt;
        int iterations = 0;
        converged = converge(e, h, &iterations);
        attempt.work += new_jacobian * jacobian_work + new_factors * factor_work +
                        iterations * (iteration_work + loop_work);

        /* Renew the Jacobian once the iterations that its age has cost would have paid for it. */
        const bool current = s->linearized_time == s->solver_time;
        s->wasted_work = current ? 0 : s->wasted_work + greater(iterations - 2, 0) * iteration_work;
        if (!converged && current) return attempt;
        if (!converged || s->wasted_work > jacobian_work + factor_work) s->jacobian_known = false;
    }
    for (int i = 0; i < e->states; i++)
        e->next_x[i] = e->solver_x[i] + e->stages[2 * e->states + i];
    const double error = estimate_error(e, h);
    if (dynamics_rate(e, s->solver_time + h, e->next_x, e->next_rate)) attempt.error = error;
    return attempt;
}

void implicit_segment(Engine *e) {
    const int n = e->states;
    dense_copy(n, e->solver_x, e->segment);
    dense_multiply(3, 3, n, CUBIC, e->stages, e->segment + n);
    dense_zero(n, e->segment + 4 * n);
}
