/* Co-Simulation. While the inputs stay as they are, the solver takes its own steps past the
 * communication points, and the present state is read off its interpolant. Switches and limits
 * are looked at only up to the present, so running ahead has no effect that can be seen. */
#include "internals.h"

#define LOOKAHEAD 32 /* In communication steps. */
#define SAMPLES 4    /* How often in a step the switches are looked at. */
#define MOST_STEPS 2000000

static void state_at(const Engine *e, double t, double *x) {
    if (t == e->memory->solver_time)
        dense_copy(e->states, e->solver_x, x);
    else
        solver_interpolate(e, t, x);
}

static bool due_at(Engine *e, double t, bool *due) {
    state_at(e, t, e->candidate);
    return events_due(e, t, e->candidate, due);
}

/* Brings `end` forward to just after the first event, if there is one. */
static bool find_event(Engine *e, double *end, bool *found) {
    const Memory *s = e->memory;
    if (s->fixed_step > 0) return due_at(e, *end, found);
    const double spacing = greater(s->segment_length / SAMPLES, resolution(*end));
    double before = s->time, after = before;
    while (!*found && after < *end) {
        before = after;
        after = lesser(before + spacing, *end);
        if (!due_at(e, after, found)) return false;
    }
    while (*found && after - before > resolution(after)) {
        const double middle = before + (after - before) / 2;
        bool due;
        if (!due_at(e, middle, &due)) return false;
        *(due ? &after : &before) = middle;
    }
    *end = after;
    return true;
}

/* Moves the present along the solver's last step. `landed` says that this ended at `stop`. */
static bool follow(Engine *e, double stop, bool landed) {
    Memory *s = e->memory;
    double t = lesser(stop, s->solver_time), *x = e->candidate;
    bool event = false;
    if (e->model.switches > 0 && !find_event(e, &t, &event)) return false;
    state_at(e, t, x);
    if (t == stop && !event && !landed && !project(e, t, x, e->next_rate, false, TIGHT))
        return false;
    if (e->model.limits > 0) {
        dynamics_place(e, t, x);
        if (!limits_check(e, false)) return false;
    }
    dense_copy(e->states, x, e->x);
    s->time = t;
    s->moved = true;
    e->fresh = 0;
    return !event || events_handle(e);
}

bool engine_advance(Engine *e, double stop, double horizon, int *budget) {
    Memory *s = e->memory;
    if (!engine_prepare(e) || (!s->initialized && !engine_initialize(e))) return false;
    if ((s->inputs_changed || s->exchanged) && !events_handle(e)) return false;
    s->exchanged = false;
    while (s->time < stop) {
        const double next_event = events_next_time(e);
        const bool caught_up = s->time >= s->solver_time;
        if (caught_up) {
            if (next_event <= s->time) {
                if (!events_handle(e)) return false;
                continue;
            }
            if (*budget <= 0) break;
            --*budget;
        }
        if ((caught_up && !solver_step(e, stop, lesser(horizon, next_event))) ||
            !follow(e, stop, caught_up && s->solver_time == stop)) {
            solver_restart(e);
            return false;
        }
    }
    return true;
}

bool engine_step(Engine *e, double stop) {
    const Memory *s = e->memory;
    if (!(fabs(stop) < HUGE_VAL)) return engine_fail(e, "The end of a step must be finite.");
    /* Inputs that have just changed will probably change again at the next point. */
    const double horizon = s->inputs_changed ? stop : stop + LOOKAHEAD * (stop - s->time);
    int budget = MOST_STEPS;
    if (!engine_advance(e, stop, horizon, &budget)) return false;
    return s->time >= stop ||
           engine_fail(e,
                       "At t = %.9g s, %d steps have not reached t = %.9g s. Use shorter "
                       "communication steps, or a looser tolerance.",
                       s->time, MOST_STEPS, stop);
}
