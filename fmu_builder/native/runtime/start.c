/* The consistent start, for whatever parameters and start values have been set. */
#include "internals.h"

#define STAGES                                                                         \
    8 /* From the defaults to the values that were set. Small changes keep the branch. \
       */
#define MOST_ITERATIONS 100
#define LONGEST_MOVE 0.3 /* In scales. */
#define CLOSED 1e-10
#define EXACT 1e-14

typedef enum { POSITIONS, RATES } Half;

/* Takes the parameters this far from their defaults to their values. */
static void blend_parameters(Engine *e, double fraction) {
    const Mechanism *m = &e->model;
    for (int i = 0; i < m->parameters; i++)
        e->at.parameters[i] =
            e->parameters[i] + (1 - fraction) * (m->parameter_defaults[i] - e->parameters[i]);
    tape_evaluate(m->hoisted, e->point, e->at.hoisted, e->value_work);
}

void start_hoist(Engine *e) { blend_parameters(e, 1); }

static int row_count(const Mechanism *m, Half half) { return half ? m->rows : m->holonomic; }

/* Where phi or psi is among the results of `placing`. */
static int first_row(const Engine *e, Half half) {
    return e->states + (half ? e->model.holonomic : 0);
}

/* Evaluates the start, and returns the violation of phi or of psi. */
static double place(Engine *e, Half half, int *row) {
    const Mechanism *m = &e->model;
    tape_linearize(m->placing, e->point, e->start.values, e->start.work);
    const double *residuals = e->start.values + first_row(e, half);
    double speed = 1, gap = dynamics_violation(e, row_count(m, half), residuals, row);
    for (int i = m->positions; half == RATES && i < e->states; i++)
        speed = greater(speed, fabs(e->start.values[i]) / m->nominals[i]);
    return dense_finite(row_count(m, half), residuals) ? gap / speed : HUGE_VAL;
}

/* Damped Gauss-Newton steps on the free starts, each as short as can be. Returns the violation. */
static double close_half(Engine *e, Half half, int *row) {
    const Mechanism *m = &e->model;
    const int n = m->starts / 2, first = half ? n : 0, rows = row_count(m, half);
    const double *weights = e->partition.row_weights, *free = e->start.free + first;
    const double *jacobian = e->start.jacobian + first_row(e, half) * n;
    const Start *list = m->start_list + first;
    double gap = place(e, half, row);
    for (int iteration = 0; iteration < MOST_ITERATIONS && gap > EXACT; iteration++) {
        tape_jacobian(m->placing, (int)(e->at.starts - e->point) + first, n, e->start.jacobian,
                      e->start.work);
        for (int i = 0; i < rows; i++) {
            e->start.gaps[i] = -e->start.values[first_row(e, half) + i] * weights[i];
            for (int j = 0; j < n; j++)
                e->start.matrix[i * n + j] =
                    jacobian[i * n + j] * weights[i] * list[j].scale * free[j];
        }
        /* Damping that fades with the gap keeps the steps short where rows are redundant. */
        const double damping = 1e-13 + (half == POSITIONS ? 0.1 * gap * gap : 0);
        if (!dense_damped_solve(rows, n, e->start.matrix, e->start.gaps, damping, e->start.step,
                                e->start.solve_work))
            break;
        const double size = dense_largest(n, e->start.step);
        const double fraction = half == POSITIONS && size > LONGEST_MOVE ? LONGEST_MOVE / size : 1;
        for (int j = 0; j < n; j++)
            e->at.starts[first + j] += fraction * e->start.step[j] * list[j].scale;
        gap = place(e, half, row);
        if (size < EXACT) break;
    }
    return gap;
}

/* Closes the positions or the rates, holding the starts that were set, and perhaps those that
 * the model gives. */
static double attempt(Engine *e, Half half, bool hold_given, int *row) {
    const Mechanism *m = &e->model;
    const int n = m->starts / 2, first = half ? n : 0;
    double *starts = e->at.starts, *free = e->start.free, *goal = e->start.goal;
    for (int i = first; i < first + n; i++)
        free[i] = !e->held[i] && !(hold_given && m->start_list[i].given);
    if (half == RATES) {
        for (int i = first; i < first + n; i++)
            starts[i] = free[i] && !m->start_list[i].given ? e->start.base[i] : goal[i];
        return close_half(e, half, row);
    }
    double gap = 0;
    dense_copy(n, m->start_defaults, starts);
    for (int stage = 1; stage <= STAGES; stage++) {
        blend_parameters(e, (double)stage / STAGES);
        for (int i = 0; i < n; i++) {
            const double share = (goal[i] - m->start_defaults[i]) / STAGES;
            starts[i] = free[i] ? starts[i] + share : goal[i] - (STAGES - stage) * share;
        }
        gap = close_half(e, half, row);
    }
    return gap;
}

static bool make_consistent(Engine *e, Half half) {
    const Mechanism *m = &e->model;
    int row;
    if (place(e, half, &row) <= CLOSED || attempt(e, half, true, &row) <= CLOSED) return true;
    if (attempt(e, half, false, &row) > CLOSED)
        return engine_fail(e,
                           "At the start, %s cannot be met: it is off by %.3g %s%s. Change the "
                           "parameters or the start values.",
                           m->row_names[row], fabs(e->start.values[first_row(e, half) + row]),
                           m->row_units[row], half ? "/s" : "");
    for (int i = half ? m->starts / 2 : 0; i < (half ? m->starts : m->starts / 2); i++)
        if (m->start_list[i].given &&
            fabs(e->at.starts[i] - e->start.goal[i]) > CLOSED * m->start_list[i].scale)
            engine_warn(e,
                        "'%s' starts at %.9g instead of %.9g, which the constraints do not allow "
                        "with these parameters and start values.",
                        m->start_list[i].name, e->at.starts[i], e->start.goal[i]);
    return true;
}

/* A start that was not set keeps its offset from the model's expression for it. */
static void find_goals(Engine *e) {
    const Mechanism *m = &e->model;
    blend_parameters(e, 0);
    tape_evaluate(m->defaults, e->point, e->start.goal, e->value_work);
    blend_parameters(e, 1);
    tape_evaluate(m->defaults, e->point, e->start.base, e->value_work);
    for (int i = 0; i < m->starts; i++)
        e->start.goal[i] = e->starts[i] + (e->held[i] ? 0 : e->start.base[i] - e->start.goal[i]);
}

/* Takes the state from the starts in the point, and the modes from the state. */
static bool adopt(Engine *e, bool *modes_changed) {
    const Mechanism *m = &e->model;
    tape_evaluate(m->placing, e->point, e->start.values, e->start.work);
    for (int i = 0; i < e->states; i++)
        if (!dense_finite(1, e->start.values + i))
            return engine_fail(e, "The start of '%s' is not finite with these parameters.",
                               m->state_names[i]);
    dense_copy(e->states, e->start.values, e->x);
    dynamics_place(e, e->memory->time, e->x);
    if (!events_settle(e)) return false;
    *modes_changed = false;
    for (int i = 0; i < m->switches; i++) *modes_changed |= e->modes[i] != e->at.modes[i];
    dense_copy(m->switches, e->at.modes, e->modes);
    return true;
}

bool start_solve(Engine *e) {
    const Mechanism *m = &e->model;
    Memory *s = e->memory;
    bool modes_changed = true;
    s->known_ranks[0] = s->known_ranks[1] = 0;
    dense_zero(m->switches, e->modes);
    dynamics_place(e, s->time, e->x);
    find_goals(e);
    dense_copy(m->starts, e->start.goal, e->at.starts);
    if (!adopt(e, &modes_changed)) return false;
    for (int round = 0; round <= m->switches && (round == 0 || modes_changed); round++)
        if (!make_consistent(e, POSITIONS) || !make_consistent(e, RATES) ||
            !adopt(e, &modes_changed))
            return false;
    /* This only learns the ranks, so that a start that was given stays exactly as it is. */
    dense_copy(e->states, e->x, e->candidate);
    s->inputs_changed = false;
    if (!project(e, s->time, e->candidate, e->next_rate, false, TIGHT)) return false;
    s->start_pivot = e->partition.least_pivot;
    return true;
}
