/* One accepted step: its length, and the choice of method. */
#include "internals.h"

#define STEP_SHARE 0.1 /* Of the tolerance, because the errors of the steps add up. */
#define SAFETY 0.9
#define MOST_GROWTH 6.0
#define WARY_GROWTH 1.02
#define WARY_STEPS 20
#define MOST_SHRINKING 0.2
#define STIFF_REACH 1.2    /* Step times radius. Accuracy alone would ask for less than this. */
#define STABLE_REACH 2.5   /* The classical method is stable up to here. */
#define LONGEST_REACH 5.2  /* And the fifth-order pair, at best. */
#define HOPELESS_ERROR 0.1 /* Of a fixed step, in scales. */
#define BRIEF_PAUSE 100    /* Steps to wait after the third-order pair was too coarse. */
#define PROBE_EVERY 24
#define LEAST_PATIENCE 16
#define MOST_PATIENCE (1 << 20)

void solver_restart(Engine *e) {
    Memory *s = e->memory;
    s->solver_time = s->time;
    s->segment_length = 0;
    s->rate_known = false;
    e->fresh = 0;
}

void solver_interpolate(const Engine *e, double t, double *x) {
    const int n = e->states;
    const double s = (t - e->memory->segment_start) / e->memory->segment_length, *c = e->segment;
    for (int i = 0; i < n; i++)
        x[i] = c[i] + s * (c[n + i] + s * (c[2 * n + i] + s * (c[3 * n + i] + s * c[4 * n + i])));
}

/* A rate's error counts relative to its scale and its size. A position's size hardly matters:
 * an angle is no less important after many turns. */
static void weigh(Engine *e) {
    const double allowed = greater(STEP_SHARE * e->memory->tolerance, e->memory->noise);
    for (int i = 0; i < e->states; i++) {
        const double size = fabs(e->solver_x[i]) * (i < e->model.positions ? 1e-2 : 1);
        e->weights[i] = 1 / (allowed * (e->model.nominals[i] + size));
    }
}

double solver_norm(const Engine *e, int count, const double *error) {
    double largest = 0, sum = 0; /* Only the sum keeps a NaN. */
    for (int i = 0; i < count; i++) {
        const double size = fabs(error[i]) * e->weights[i];
        largest = greater(size, largest);
        sum += size;
    }
    return sum < HUGE_VAL ? largest : HUGE_VAL;
}

double solver_evaluation_work(const Engine *e) {
    const Mechanism *m = &e->model;
    const double n = m->rates, solve = m->recursive ? 0 : n * n * (n / 5 + 8) + 30. * m->rows * n;
    return m->operations + solve + 20 * n + 100;
}

static double first_step(const Engine *e) {
    const double unit = solver_norm(e, e->states, e->model.nominals);
    return 0.01 / (1 + lesser(1e6, solver_norm(e, e->states, e->solver_rate) / unit));
}

/* The implicit method gets a trial when stability has limited the explicit one for a while. It
 * stays as long as it does less work than that would have, and each failed trial doubles the wait.
 */
static void choose_method(Engine *e, double work, double advance) {
    Memory *s = e->memory;
    if (s->method != ENGINE_AUTOMATIC) return;
    const double explicit_work = (MOST_STAGES - 1) * solver_evaluation_work(e);
    const double n = e->model.rates, stake = explicit_work * (60 + 3 * n);
    if (s->patience < LEAST_PATIENCE) s->patience = LEAST_PATIENCE;
    if (!s->implicit) {
        if (advance == 0 || ++s->unprobed_steps < PROBE_EVERY) return;
        const double reach = advance * explicit_radius(e);
        s->unprobed_steps = 0;
        s->stiff_steps =
            reach > STIFF_REACH ? s->stiff_steps + PROBE_EVERY : s->stiff_steps * 3 / 4;
        if (s->stiff_steps < s->patience + n) return;
        s->implicit = true;
        s->jacobian_known = false;
        s->reach = lesser(reach, LONGEST_REACH);
        s->credit = stake / 2;
        return;
    }
    const double explicit_steps = advance > 0 ? greater(1, advance * s->radius / s->reach) : 0;
    s->credit += explicit_steps * explicit_work - work;
    if (s->credit > 2 * stake) s->credit = 2 * stake, s->patience = LEAST_PATIENCE;
    if (s->credit >= 0) return;
    s->implicit = false;
    s->stiff_steps = 0;
    s->step = lesser(s->step, s->reach / s->radius);
    if (s->patience < MOST_PATIENCE) s->patience *= 2;
}

/* Moves the solver to the end of the step that was tried, and onto the constraints. */
static bool accept(Engine *e, double end, double stop, PairOrder order) {
    Memory *s = e->memory;
    const double h = end - s->solver_time;
    const bool interpolated = s->implicit || end > stop || e->model.switches > 0;
    s->segment_start = s->solver_time;
    s->segment_length = interpolated ? h : 0;
    if (s->implicit)
        implicit_segment(e);
    else if (interpolated)
        explicit_segment(e, h, order);
    if (!project(e, end, e->next_x, e->next_rate, true,
                 end == stop ? TIGHT : STEP_SHARE * s->tolerance)) {
        s->segment_length = 0;
        return false;
    }
    dense_copy(e->states, e->next_x, e->solver_x);
    s->rate_known = order != PAIR_3;
    if (s->rate_known) dense_copy(e->states, e->next_rate, e->solver_rate);
    s->solver_time = end;
    if (e->model.rows > 0) s->noise = 2e-17 / (e->partition.least_pivot * e->partition.least_pivot);
    e->counts.steps++;
    e->counts.implicit_steps += s->implicit;
    return true;
}

/* The end of a step of at most about h. Near the horizon, what is left is divided evenly. */
static double step_end(double t, double h, double horizon, double most_parts) {
    const double parts = (horizon - t) / h - 1e-6;
    if (parts <= 1) return horizon;
    return t + (parts < most_parts ? (horizon - t) / ceil(parts) : h);
}

/* Makes an implicit step if it can, and otherwise leaves the explicit method in charge. */
static bool fixed_implicit_step(Engine *e, double end) {
    Memory *s = e->memory;
    const double h = end - s->solver_time;
    s->implicit = true;
    const bool made = implicit_try(e, h).error < HUGE_VAL && accept(e, end, end, PAIR_5);
    if (s->method == ENGINE_AUTOMATIC) s->implicit = made && h * s->radius > STIFF_REACH;
    return made;
}

/* At most two explicit attempts and one implicit. */
static bool fixed_step(Engine *e, double horizon) {
    Memory *s = e->memory;
    const double end = step_end(s->solver_time, s->fixed_step, horizon, 1e15);
    const double h = end - s->solver_time;
    if (!(h > 0))
        return engine_fail(e, "At t = %.9g s, the fixed step is too small to count.", end);
    e->message[0] = 0;
    const bool may_switch = s->method == ENGINE_AUTOMATIC && !s->implicit;
    if (s->implicit && fixed_implicit_step(e, end)) return true;
    if (!s->implicit) {
        Attempt attempt = explicit_try(e, h, PAIR_4);
        /* With a negligible error, the estimate of the radius is rounding noise. */
        const bool unstable = attempt.error > 1 && h * attempt.radius > STABLE_REACH;
        const double hopeless = HOPELESS_ERROR * solver_norm(e, e->states, e->model.nominals);
        if (may_switch && (unstable || attempt.error > hopeless)) {
            s->jacobian_known = false;
            if (fixed_implicit_step(e, end)) return true;
            attempt = explicit_try(e, h, PAIR_4);
        }
        if (attempt.error <= hopeless) return accept(e, end, end, PAIR_4);
        if (attempt.error == HUGE_VAL && e->message[0]) return false;
    }
    return engine_fail(e,
                       "At t = %.9g s, the fixed step of %.3g s is too long for this motion. Use a "
                       "shorter one, or error control.",
                       s->solver_time, h);
}

/* After an accepted step. Remembering the last error keeps the step steady at the stability limit.
 * An error that oscillates dips often, so after a rejection the step creeps up for a while. */
static double growth(Memory *s, const Attempt *attempt) {
    const double error = greater(attempt->error, 1e-10), last = greater(s->last_error, 1e-4);
    const double most =
        s->wary_steps > 0 && greater(error, last) > 0.03 ? WARY_GROWTH : MOST_GROWTH;
    s->wary_steps -= s->wary_steps > 0;
    s->last_error = error;
    if (!s->implicit) return lesser(most, SAFETY * pow(error, -0.17) * pow(last, 0.04));
    const double factor = SAFETY / sqrt(sqrt(error));
    return factor > 0.95 && factor < 1.25 ? 1 : lesser(most, factor); /* At 1, no new factors. */
}

/* Where the horizon is much nearer than accuracy requires, the cheaper pair will often do. */
static bool short_step(Engine *e, double h) {
    Memory *s = e->memory;
    if (s->implicit || 2 * h > s->step) return false;
    if (s->short_step > 0 && h > s->short_step) {
        s->short_step *= 1.01;
        return false;
    }
    const Attempt attempt = explicit_try(e, h, PAIR_4);
    if (attempt.error > 1) s->short_step = 0.8 * h;
    return attempt.error <= 1;
}

/* The error does not see a condition that flips twice within a step, as a square wave's may. So
 * after events, steps are no longer than their spacing, and grow only as the quiet lasts. */
static double longest_step(const Engine *e) {
    const Memory *s = e->memory;
    if (s->event_gap == 0) return e->longest_step;
    const double quiet = greater(s->event_gap, s->solver_time - s->last_event);
    return lesser(e->longest_step, greater(quiet, 1e-6));
}

/* If the inputs change after this step, x' at its end would go unused. A step without it takes
 * three evaluations in place of five, where neither projection nor interpolation needs it. */
static bool brief_step(Engine *e, double h) {
    Memory *s = e->memory;
    if (s->implicit || 2 * h > s->step || e->model.rows > 0 || e->model.switches > 0) return false;
    if (s->brief_pause > 0) return s->brief_pause--, false;
    if (explicit_try(e, h, PAIR_3).error <= 1) return true;
    s->brief_pause = BRIEF_PAUSE;
    return false;
}

static bool controlled_step(Engine *e, double stop, double horizon) {
    Memory *s = e->memory;
    const double t = s->solver_time;
    if (s->step == 0) s->step = first_step(e);
    s->step = greater(s->step, 4 * resolution(t));
    for (bool retried = false;; retried = true) {
        const double end = step_end(t, lesser(s->step, longest_step(e)), horizon, 8), h = end - t;
        e->message[0] = 0;
        if (end == horizon && end == stop && brief_step(e, h)) return accept(e, end, stop, PAIR_3);
        if (end == horizon && short_step(e, h) && accept(e, end, stop, PAIR_4)) return true;

        Attempt attempt = s->implicit ? implicit_try(e, h) : explicit_try(e, h, PAIR_5);
        if (attempt.error <= 1 && accept(e, end, stop, PAIR_5)) {
            const double factor = lesser(growth(s, &attempt), retried ? 1 : MOST_GROWTH);
            /* A step that was cut short says little against a longer one. */
            s->step = factor >= 1 || h < 0.1 * s->step ? greater(s->step, h * factor) : h * factor;
            choose_method(e, attempt.work, h);
            return true;
        }
        e->counts.rejected_steps++;
        s->wary_steps = WARY_STEPS;
        const bool measured = attempt.error > 1 && attempt.error < HUGE_VAL;
        s->step = h * (measured ? greater(MOST_SHRINKING,
                                          SAFETY * pow(attempt.error, -1. / attempt.order))
                                : 0.4);
        choose_method(e, attempt.work, 0);
        if (s->step >= resolution(t)) continue;
        s->step = 0;
        if (e->message[0]) return false;
        return engine_fail(
            e,
            "At t = %.9g s, no step is short enough to meet the tolerance. The motion "
            "may grow without bound, or the mechanism may have locked.",
            t);
    }
}

bool solver_step(Engine *e, double stop, double horizon) {
    Memory *s = e->memory;
    if (!s->rate_known) {
        dense_copy(e->states, e->x, e->solver_x);
        if (!dynamics_rate(e, s->solver_time, e->solver_x, e->solver_rate)) return false;
        s->rate_known = true;
    }
    weigh(e);
    return s->fixed_step > 0 ? fixed_step(e, lesser(stop, horizon))
                             : controlled_step(e, stop, horizon);
}
