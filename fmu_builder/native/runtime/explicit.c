/* Embedded Runge-Kutta pairs whose last stage is x' at the end of the step, in Nystrom's form:
 *
 *     v = v0 + h sum(rates[j] a_j),      q = q0 + h (node v0 + h sum(positions[j] a_j)).
 *
 * A quaternion, whose derivative is not a rate, is summed from its own derivatives, as v is. */
#include "internals.h"

typedef struct {
    double node, rates[MOST_STAGES], positions[MOST_STAGES];
} Weights;

typedef struct {
    int stages, order; /* The error estimate goes with the step to the power `order`. */
    Weights stage[MOST_STAGES], error;
    Weights bulge; /* Within a step: Hermite's cubic + s^2 (1 - s)^2 times this. */
} Pair;

/* The rates follow Dormand and Prince's 5(4), with its interpolant of order 4. The conditions for
 * those orders leave six of the positions' weights free. They are fitted to q'' = -w^2 q, whose
 * phase and amplitude then drift by less than 1e-5 a radian up to h w = 2.5, where the plain
 * method is off by 6e-2. Steps are stable up to h w = 5.2, or 1.7 with critical damping. */
static const Pair HIGH = {
    7,
    5,
    {{0, {0}, {0}},
     {1. / 5, {1. / 5}, {0.015357}},
     {3. / 10, {3. / 40, 9. / 40}, {0.020201890047563408, 0.02479810995243659}},
     {4. / 5,
      {44. / 45, -56. / 15, 32. / 9},
      {0.08853151569639624, -0.08266467607499668, 0.31413316037860045}},
     {8. / 9,
      {19372. / 6561, -25360. / 2187, 64448. / 6561, -212. / 729},
      {0.127733, -0.311219, 0.6144530592034075, -0.03590533080834582}},
     {1,
      {9017. / 3168, -355. / 33, 46732. / 5247, 49. / 176, -5103. / 18656},
      {0.15776780441257543, -0.440249, 0.779913, 0.039549, -0.03698080441257544}},
     {1,
      {35. / 384, 0, 500. / 1113, 125. / 192, -2187. / 6784, 11. / 84},
      {35. / 384, 0, 50. / 159, 25. / 192, -243. / 6784, 0}}},
    {0,
     {71. / 57600, 0, -71. / 16695, 71. / 1920, -17253. / 339200, 22. / 525, -1. / 40},
     {611. / 230400, 0, -514. / 83475, 391. / 38400, -4617. / 1356800, -11. / 3360, 0}},
    {0,
     {-12715105075. / 11282082432, 0, 87487479700. / 32700410799, -10690763975. / 1880347072,
      701980252875. / 199316789632, -1453857185. / 822651844, 69997945. / 29380423},
     {157. / 768, 0, -250. / 1113, -125. / 384, 2187. / 13568, -11. / 168, 1. / 4}},
};

/* The classical method of order 4, with an estimate of order 3. */
static const Pair LOW = {
    5,
    4,
    {{0, {0}, {0}},
     {0.5, {0.5}, {0}},
     {0.5, {0, 0.5}, {0.25}},
     {1, {0, 0, 1}, {0, 0.5}},
     {1, {1. / 6, 1. / 3, 1. / 3, 1. / 6}, {1. / 6, 1. / 6, 1. / 6}}},
    {0, {0, 0, 0, 1. / 6, -1. / 6}, {-1. / 36, -1. / 18, 1. / 9, -1. / 36}},
    {0, {0}, {0}},
};

/* Kutta's method of order 3, with the midpoint rule for an estimate. */
static const Pair BRIEF = {
    4,
    3,
    {{0, {0}, {0}},
     {0.5, {0.5}, {0}},
     {1, {-1, 2}, {1}},
     {1, {1. / 6, 2. / 3, 1. / 6}, {1. / 6, 1. / 3}}},
    {0, {1. / 6, -1. / 3, 1. / 6}, {-1. / 3, 1. / 3}},
    {0, {0}, {0}},
};

static const Pair *const PAIRS[] = {[PAIR_3] = &BRIEF, [PAIR_4] = &LOW, [PAIR_5] = &HIGH};

static double *stage(const Engine *e, int index) { return e->stages + index * e->states; }

static inline void combine_so_many(int count, const Engine *e, double h, const Weights *weights,
                                   const double *base, double *restrict x) {
    const Mechanism *m = &e->model;
    for (int v = m->positions; v < e->states; v++) {
        const int q = e->position_of[v - m->positions];
        double for_rate = weights->rates[0] * e->stages[v];
        double for_position = weights->positions[0] * e->stages[v];
        for (int j = 1; j < count; j++) {
            for_rate += weights->rates[j] * stage(e, j)[v];
            for_position += weights->positions[j] * stage(e, j)[v];
        }
        x[v] = base[v] + h * for_rate;
        x[q] = base[q] + (h * weights->node * e->stages[q] + h * h * for_position);
    }
}

/* x = base + what the first `count` stages add. */
static void combine(int count, const Engine *e, double h, const Weights *weights,
                    const double *base, double *restrict x) {
    switch (count) { /* With a constant count, the weights stay in registers. */
    case 1: combine_so_many(1, e, h, weights, base, x); break;
    case 2: combine_so_many(2, e, h, weights, base, x); break;
    case 3: combine_so_many(3, e, h, weights, base, x); break;
    case 4: combine_so_many(4, e, h, weights, base, x); break;
    case 5: combine_so_many(5, e, h, weights, base, x); break;
    case 6: combine_so_many(6, e, h, weights, base, x); break;
    default: combine_so_many(MOST_STAGES, e, h, weights, base, x);
    }
    for (int k = 0; k < e->model.quaternions; k++) {
        const int first = e->model.quaternion_starts[k];
        dense_copy(4, base + first, x + first);
        for (int j = 0; j < count; j++)
            dense_add(4, h * weights->rates[j], stage(e, j) + first, x + first);
    }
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
    const int last = pair->stages - 1, evaluated = order == PAIR_3 ? last : pair->stages;
    Attempt attempt = {HUGE_VAL, 0, 0, pair->order};
    dense_copy(e->states, e->solver_rate, stage(e, 0));
    for (int i = 1; i <= last; i++) {
        double *x = i == last ? e->next_x : e->trial;
        combine(i, e, h, pair->stage + i, e->solver_x, x);
        const double t = e->memory->solver_time + pair->stage[i].node * h;
        if (i < evaluated && !dynamics_rate(e, t, x, stage(e, i))) return attempt;
    }
    if (last < evaluated) dense_copy(e->states, stage(e, last), e->next_rate);
    combine(evaluated, e, h, &pair->error, e->zeros, e->step_error);
    attempt.error = solver_norm(e, e->states, e->step_error);
    if (e->memory->fixed_step > 0) attempt.radius = growing_mode(e, stage(e, last - 1));
    return attempt;
}

/* Where stability limits the step, the error lies along the fastest mode. The Jacobian is applied
 * to it twice, by differences, so that positions and rates count alike. */
double explicit_radius(Engine *e) {
    const int n = e->states;
    const double t = e->memory->solver_time;
    double *direction = e->step_error, *base = e->spare_rate, growth = 1;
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
    combine(pair->stages, e, h, &pair->bulge, e->zeros, bulge);
    for (int i = 0; i < n; i++) {
        const double rise = e->next_x[i] - e->solver_x[i];
        const double first = h * e->solver_rate[i], last = h * e->next_rate[i];
        c[i] = e->solver_x[i];
        c[n + i] = first;
        c[2 * n + i] = 3 * rise - 2 * first - last + bulge[i];
        c[3 * n + i] = first + last - 2 * rise - 2 * bulge[i];
    }
}
