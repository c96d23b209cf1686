/* Embedded Runge-Kutta pairs whose last stage is x' at the end of the step. */
#include "internals.h"

typedef struct {
    int stages, order; /* The error estimate goes with the step to the power `order`. */
    double nodes[MOST_STAGES], weights[MOST_STAGES][MOST_STAGES - 1];
    double error[MOST_STAGES];
    double bulge[MOST_STAGES]; /* Within a step: Hermite's cubic + s^2 (1 - s)^2 h bulge . k */
} Pair;

/* Dormand and Prince's 5(4), with its interpolant of order 4. */
static const Pair HIGH = {
    7,
    5,
    {0, 1. / 5, 3. / 10, 4. / 5, 8. / 9, 1, 1},
    {{0},
     {1. / 5},
     {3. / 40, 9. / 40},
     {44. / 45, -56. / 15, 32. / 9},
     {19372. / 6561, -25360. / 2187, 64448. / 6561, -212. / 729},
     {9017. / 3168, -355. / 33, 46732. / 5247, 49. / 176, -5103. / 18656},
     {35. / 384, 0, 500. / 1113, 125. / 192, -2187. / 6784, 11. / 84}},
    {71. / 57600, 0, -71. / 16695, 71. / 1920, -17253. / 339200, 22. / 525, -1. / 40},
    {-12715105075. / 11282082432, 0, 87487479700. / 32700410799, -10690763975. / 1880347072,
     701980252875. / 199316789632, -1453857185. / 822651844, 69997945. / 29380423},
};

/* The classical method of order 4, with an estimate of order 3. */
static const Pair LOW = {
    5,
    4,
    {0, 0.5, 0.5, 1, 1},
    {{0}, {0.5}, {0, 0.5}, {0, 0, 1}, {1. / 6, 1. / 3, 1. / 3, 1. / 6}},
    {0, 0, 0, 1. / 6, -1. / 6},
    {0},
};

/* Kutta's method of order 3, with the midpoint rule for an estimate. */
static const Pair BRIEF = {
    4,
    3,
    {0, 0.5, 1, 1},
    {{0}, {0.5}, {-1, 2}, {1. / 6, 2. / 3, 1. / 6}},
    {1. / 6, -1. / 3, 1. / 6, 0},
    {0},
};

static const Pair *const PAIRS[] = {[PAIR_3] = &BRIEF, [PAIR_4] = &LOW, [PAIR_5] = &HIGH};

static double *stage(const Engine *e, const Pair *pair, int index) {
    if (index == 0) return e->solver_rate;
    return index == pair->stages - 1 ? e->next_rate : e->stages + index * e->states;
}

/* The first stage is kept elsewhere, which leaves its place for the error estimate. */
static double *error_of(const Engine *e) { return e->stages; }

/* sum += h (weights . stages) */
static void add_stages(const Engine *e, const Pair *pair, int count, double h,
                       const double *weights, double *sum) {
    for (int j = 0; j < count; j++)
        if (weights[j] != 0) dense_add(e->states, h * weights[j], stage(e, pair, j), sum);
}

/* The last two stages are at the same time, and differ mostly along any mode that is unstable. If
 * its eigenvalue is s, damped or not, a differs by s^2 times as much as q does. */
static double growing_mode(const Engine *e, const double *other_rate) {
    const int positions = e->model.positions;
    double moved = 0, pushed = 0;
    for (int i = 0; i < positions; i++) {
        const double change = (e->next_x[i] - e->trial[i]) / e->model.nominals[i];
        moved += change * change;
    }
    for (int i = positions; i < e->states; i++) {
        const double change = (e->next_rate[i] - other_rate[i]) / e->model.nominals[i];
        pushed += change * change;
    }
    return moved > 0 ? sqrt(sqrt(pushed / moved)) : 0;
}

Attempt explicit_try(Engine *e, double h, PairOrder order) {
    const Pair *pair = PAIRS[order];
    Attempt attempt = {HUGE_VAL, 0, 0, pair->order};
    for (int i = 1; i < pair->stages; i++) {
        double *x = i == pair->stages - 1 ? e->next_x : e->trial;
        dense_copy(e->states, e->solver_x, x);
        add_stages(e, pair, i, h, pair->weights[i], x);
        if (order == PAIR_3 && x == e->next_x) break;
        if (!dynamics_rate(e, e->memory->solver_time + pair->nodes[i] * h, x, stage(e, pair, i)))
            return attempt;
    }
    dense_zero(e->states, error_of(e));
    add_stages(e, pair, pair->stages, h, pair->error, error_of(e));
    attempt.error = solver_norm(e, e->states, error_of(e));
    if (e->memory->fixed_step > 0)
        attempt.radius = growing_mode(e, stage(e, pair, pair->stages - 2));
    return attempt;
}

/* Where stability limits the step, the error lies along the fastest mode. The Jacobian is applied
 * to it twice, by differences, so that positions and rates count alike. */
double explicit_radius(Engine *e) {
    const int n = e->states;
    const double t = e->memory->solver_time;
    double *direction = error_of(e), *base = e->spare_rate, growth = 1;
    const double length = 1e-7 * solver_norm(e, n, e->model.nominals);
    if (!dynamics_rate(e, t, e->solver_x, base)) return 0;
    for (int round = 0; round < 2; round++) {
        const double size = solver_norm(e, n, direction);
        if (!(size > 1e-100)) return 0;
        dense_copy(n, e->solver_x, e->trial);
        dense_add(n, length / size, direction, e->trial);
        if (!dynamics_rate(e, t, e->trial, direction)) return 0;
        dense_add(n, -1, base, direction);
        growth *= solver_norm(e, n, direction) / length;
    }
    return sqrt(growth);
}

void explicit_segment(Engine *e, double h, PairOrder order) {
    const Pair *pair = PAIRS[order];
    const int n = e->states;
    double *c = e->segment, *bulge = c + 4 * n;
    dense_zero(n, bulge);
    add_stages(e, pair, pair->stages, h, pair->bulge, bulge);
    for (int i = 0; i < n; i++) {
        const double rise = e->next_x[i] - e->solver_x[i];
        const double first = h * e->solver_rate[i], last = h * e->next_rate[i];
        c[i] = e->solver_x[i];
        c[n + i] = first;
        c[2 * n + i] = 3 * rise - 2 * first - last + bulge[i];
        c[3 * n + i] = first + last - 2 * rise - 2 * bulge[i];
    }
}
