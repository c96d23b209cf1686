/* The consistent start, for whatever parameters and start values have been set. */
#include "internals.h"

#define STAGES 8 /* From the defaults to what was set. Small changes keep the branch. */
#define MOST_ITERATIONS 100
#define LONGEST_MOVE 0.3 /* In scales. */
#define NUDGE 0.02 /* In scales. */
#define MOST_SETBACKS 4
#define LEAST_DAMPING 1e-13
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

void engine_hold_start(Engine *e, int index, bool chosen) {
    const bool held = chosen || e->starts[index] != e->model.start_defaults[index];
    if (e->memory->moved || held == (e->held[index] != 0)) return;
    e->held[index] = held;
    e->memory->start_due = true;
    e->fresh = 0;
}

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

/* The scaled Jacobian of phi or psi by the free starts, where they were last placed. */
static void differentiate(Engine *e, Half half) {
    const Mechanism *m = &e->model;
    const int n = m->starts / 2, first = half ? n : 0;
    const double *jacobian = e->start.jacobian + first_row(e, half) * n;
    tape_jacobian(m->placing, (int)(e->at.starts - e->point) + first, n, e->start.jacobian,
                  e->start.work);
    for (int i = 0; i < row_count(m, half); i++)
        for (int j = 0; j < n; j++)
            e->start.matrix[i * n + j] = jacobian[i * n + j] * e->partition.row_weights[i] *
                                         m->start_list[first + j].scale * e->start.free[first + j];
}

/* The shortest step that the matrix turns into the gaps. */
static bool solve(Engine *e, Half half, double damping) {
    return dense_damped_solve(row_count(&e->model, half), e->model.starts / 2, e->start.matrix,
                              e->start.gaps, LEAST_DAMPING + damping, e->start.step,
                              e->start.solve_work);
}

static void move(Engine *e, Half half, double factor, const double *step) {
    const int n = e->model.starts / 2, first = half ? n : 0;
    for (int j = 0; j < n; j++)
        e->at.starts[first + j] += factor * step[j] * e->model.start_list[first + j].scale;
}

/* Damped Gauss-Newton steps on the free starts, each as short as can be. Returns the violation. */
static double close_half(Engine *e, Half half, int *row) {
    const double *residuals = e->start.values + first_row(e, half);
    double gap = place(e, half, row);
    for (int iteration = 0; iteration < MOST_ITERATIONS && gap > EXACT; iteration++) {
        differentiate(e, half);
        for (int i = 0; i < row_count(&e->model, half); i++)
            e->start.gaps[i] = -residuals[i] * e->partition.row_weights[i];
        /* Damping that fades with the gap keeps the steps short where rows are redundant. */
        if (!solve(e, half, half == POSITIONS ? 0.1 * gap * gap : 0)) break;
        const double size = dense_largest(e->model.starts / 2, e->start.step);
        /* At a dead centre, rounding must not choose a branch. */
        if (size < EXACT + CLOSED * gap) break;
        const double fraction = half == POSITIONS && size > LONGEST_MOVE ? LONGEST_MOVE / size : 1;
        move(e, half, fraction, e->start.step);
        gap = place(e, half, row);
    }
    return gap;
}

/* The way from the free starts to the model's guesses, less what the constraints forbid. */
static bool find_pull(Engine *e, Half half, double *pull) {
    const Mechanism *m = &e->model;
    const int n = m->starts / 2, first = half ? n : 0;
    int row;
    for (int j = 0, i = first; j < n; j++, i++)
        pull[j] = e->start.free[i] * (e->start.base[i] - e->at.starts[i]) / m->start_list[i].scale;
    place(e, half, &row);
    differentiate(e, half);
    dense_multiply(row_count(m, half), n, 1, e->start.matrix, pull, e->start.gaps);
    if (!solve(e, half, 0)) return false;
    dense_add(n, -1, e->start.step, pull);
    return dense_largest(n, pull) > CLOSED;
}

/* Spends any freedom that is left on coming nearest to the guesses, as the default start does.
 * The length of each step comes from the secant of the last. */
static void slide(Engine *e, Half half) {
    const int n = e->model.starts / 2;
    double *starts = e->at.starts + (half ? n : 0), *pull = e->start.pulls, *next = pull + n;
    double factor = 1, reach = half == POSITIONS ? LONGEST_MOVE : HUGE_VAL;
    int row, setbacks = 0;
    if (!find_pull(e, half, pull)) return;
    for (int iteration = 0; iteration < MOST_ITERATIONS && setbacks < MOST_SETBACKS; iteration++) {
        const double square = dense_dot(n, pull, pull), size = dense_largest(n, pull);
        factor = lesser(factor, reach / size);
        dense_copy(n, starts, e->start.before);
        move(e, half, factor, pull);
        const bool closed = close_half(e, half, &row) <= CLOSED;
        double progress = 0;
        for (int j = 0; j < n; j++)
            progress += pull[j] * (starts[j] - e->start.before[j]) / e->model.start_list[j].scale;
        if (!closed || progress < factor * square / 2) {
            dense_copy(n, e->start.before, starts);
            reach = factor * size / 4;
            setbacks++;
            continue;
        }
        if (!find_pull(e, half, next)) return;
        factor *= square / greater(square - dense_dot(n, pull, next), square / 4);
        dense_copy(n, next, pull);
    }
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

/* It is a dead centre that is in the way if the constraints can be met from just beside it. */
static bool refuse(Engine *e, Half half, int row) {
    const Mechanism *m = &e->model;
    const double gap = fabs(e->start.values[first_row(e, half) + row]);
    int other;
    for (int i = 0; i < m->starts / 2; i++)
        if (half == RATES || e->start.free[i])
            e->at.starts[i] += NUDGE * m->start_list[i].scale * (1 + i % 3);
    if (close_half(e, half, &other) <= CLOSED)
        return engine_fail(e,
                           "At the start, %s is at a dead centre, where these start values do not "
                           "determine the others. Start another joint instead, such as the crank.",
                           m->row_names[row]);
    return engine_fail(e,
                       "At the start, %s cannot be met: it is off by %.3g %s%s. Change the "
                       "parameters or the start values.",
                       m->row_names[row], gap, m->row_units[row], half ? "/s" : "");
}

static bool make_consistent(Engine *e, Half half) {
    const Mechanism *m = &e->model;
    int row;
    if (place(e, half, &row) <= CLOSED) return true;
    if (attempt(e, half, true, &row) <= CLOSED) {
        slide(e, half);
        return true;
    }
    if (attempt(e, half, false, &row) > CLOSED) return refuse(e, half, row);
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
