/* The exact step of a model with constant matrices.
 *
 * With z = (dx, du, du', du'', du''') and inputs that are polynomials, z' = M z for a constant
 * M, so a step of h multiplies z by exp(M h). */

#include <math.h>

#include "dense.h"
#include "linear.h"

#define TERMS 12 /* For a norm of 1/4, the next term of the series is below rounding. */

static const LinearModel *const model = &generated_linear;

static int width(void) { return model->states + (INPUT_ORDER + 1) * model->inputs; }

size_t exact_work(void) { return 3 * (size_t)width() * (size_t)width(); }

/* Of M, by rows. */
static double norm(const Plant *plant) {
    int n = model->states, m = model->inputs;
    double largest = 1;
    for (int i = 0; i < n; i++) {
        double sum = 0;
        for (int j = 0; j < n; j++) sum += fabs(plant->A[i * n + j]);
        for (int j = 0; j < m; j++) sum += fabs(plant->B[i * m + j]);
        largest = fmax(largest, sum);
    }
    return largest;
}

/* E = exp(M h) - I: a series for a small part of h, and then E <- 2 E + E E to double it.
 * Leaving out I keeps the digits of the slow motions, however stiff the others are. */
static void discretize(Backend *backend, double h) {
    int n = model->states, m = model->inputs, size = width(), area = size * size, doublings = 0;
    double *M = backend->work, *E = M + area, *product = E + area, part = h;
    for (double rate = norm(&backend->plant); rate * part > 0.25; doublings++) part /= 2;

    dense_zero(2 * area, M);
    for (int i = 0; i < n; i++) {
        dense_add(n, part, backend->plant.A + i * n, M + i * size);
        dense_add(m, part, backend->plant.B + i * m, M + i * size + n);
    }
    for (int i = n; i + m < size; i++) M[i * size + i + m] = part;

    for (int k = TERMS; k >= 1; k--) {
        dense_multiply(size, size, size, M, E, product);
        for (int i = 0; i < area; i++) E[i] = (M[i] + product[i]) / k;
    }
    for (; doublings > 0; doublings--) {
        dense_multiply(size, size, size, E, E, product);
        for (int i = 0; i < area; i++) E[i] = 2 * E[i] + product[i];
    }
    dense_copy(n * size, E, backend->transition);
    backend->progress.step = h;
    backend->progress.norm = norm(&backend->plant);
}

/* z <- exp(M h) z by the series, for |M h| <= 1/4. A tiny h takes one or two terms. */
static void nudge(Backend *backend, double h) {
    int n = model->states, m = model->inputs, size = width();
    double *z = backend->deviation, *term = backend->work, *next = term + size, bound = 1;
    dense_copy(size, z, term);
    for (int k = 1; (bound *= fabs(h) * backend->progress.norm / k) > 1e-17; k++) {
        dense_zero(size, next);
        linear_apply(n, backend->plant.A, backend->plant.B, term, next);
        dense_copy(INPUT_ORDER * m, term + n + m, next + n);
        for (int i = 0; i < size; i++) term[i] = next[i] * h / k;
        dense_add(size, 1, term, z);
    }
}

bool exact_step(Backend *backend, double stop) {
    LinearProgress *progress = &backend->progress;
    int n = model->states, size = width();
    linear_subtract_reference(backend);

    /* Steps that differ by the rounding of the time share one matrix. */
    double h = stop - progress->time, rest = h - progress->step;
    if (fabs(rest) <= 1e-3 * h && fabs(rest) * progress->norm <= 0.25)
        nudge(backend, rest);
    else
        discretize(backend, h);

    double *gain = backend->work;
    for (int i = 0; i < n; i++)
        gain[i] = dense_dot(size, backend->transition + i * size, backend->deviation);
    dense_add(n, 1, gain, backend->deviation);
    linear_move_time(backend, stop);
    return linear_add_reference(backend);
}
