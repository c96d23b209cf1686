/* Switches and limits. */
#include "internals.h"

#define HYSTERESIS 1e-13
#define QUICK_INTERVAL 1e-8 /* In seconds. So many events this close together are chatter. */
#define MOST_QUICK_EVENTS 100
#define WORRYING_DRIFT 1e-3

static bool holds(const Engine *e, int index) {
    const Switch *which = e->model.switch_list + index;
    const double value = e->conditions[index];
    return which->timed ? *e->at.time >= value : which->strict ? value > 0 : value >= 0;
}

static int first_due(const Engine *e) {
    for (int i = 0; i < e->model.switches; i++)
        if (holds(e, i) != (e->at.modes[i] != 0)) return i;
    return -1;
}

static bool fail_chatter(Engine *e, int index) {
    return engine_fail(e,
                       "At t = %.9g s, the condition %s switches on and off without end. Make the "
                       "expression continuous there: for dry friction, use tanh(v / v0).",
                       *e->at.time, e->model.switch_list[index].description);
}

bool events_settle(Engine *e) {
    const Mechanism *m = &e->model;
    /* One at a time, because a condition may read the modes before it. */
    for (int flips = 0; m->switches > 0; flips++) {
        if (!dynamics_run(e, &m->conditions, e->conditions)) return false;
        const int index = first_due(e);
        if (index < 0) break;
        if (flips > 4 * m->switches) return fail_chatter(e, index);
        e->at.modes[index] = 1 - e->at.modes[index];
    }
    return true;
}

bool events_due(Engine *e, double t, const double *x, bool *due) {
    dynamics_place(e, t, x);
    if (!dynamics_run(e, &e->model.conditions, e->conditions)) return false;
    *due = first_due(e) >= 0;
    return true;
}

double events_next_time(Engine *e) {
    const Mechanism *m = &e->model;
    double next = HUGE_VAL;
    /* Instants depend on parameters alone, so the rest of the point does not matter. */
    if (m->switches > 0) m->conditions.run(e->point, e->conditions, e->scratch);
    for (int i = 0; i < m->switches; i++)
        if (m->switch_list[i].timed && e->modes[i] == 0) next = lesser(e->conditions[i], next);
    return next;
}

/* Where a prescribed rate jumps, the other rates jump so as to keep their momentum. */
static bool kick(Engine *e, const double *before, double *x) {
    const Mechanism *m = &e->model;
    double *jumps = e->kicked + m->kicks, *v = x + m->positions;
    m->kicked_rates.run(e->point, jumps, e->scratch);
    dense_add(m->kicks, -1, before, jumps);
    if (dense_largest(m->kicks, jumps) == 0) return true;
    if (!dynamics_solve(e, e->spare_rate)) return false;
    dense_add(m->rates, -1, e->at.a, v);
    dense_copy(m->kicks, jumps, e->at.kicks);
    const bool solved = dynamics_solve(e, e->spare_rate);
    dense_zero(m->kicks, e->at.kicks);
    dense_add(m->rates, 1, e->at.a, v);
    return solved;
}

static bool count_event(Engine *e, int index) {
    Memory *s = e->memory;
    const bool quick = fabs(s->time - s->last_event) < QUICK_INTERVAL + 100 * resolution(s->time);
    s->quick_events = quick ? s->quick_events + 1 : 0;
    s->event_gap = fabs(s->time - s->last_event);
    s->last_event = s->time;
    s->jacobian_known = false;
    e->counts.events++;
    return s->quick_events < MOST_QUICK_EVENTS || fail_chatter(e, index);
}

bool events_handle(Engine *e) {
    const Mechanism *m = &e->model;
    Memory *s = e->memory;
    double *x = e->candidate;
    solver_restart(e);
    dense_copy(e->states, e->x, x);
    dense_copy(m->switches, e->modes, e->old_modes);
    bool good = true;
    /* A jump of the rates may flip further switches. */
    for (int round = 0; good; round++) {
        int flipped = -1;
        if (m->switches > 0) {
            dynamics_place(e, s->time, x);
            m->kicked_rates.run(e->point, e->kicked, e->scratch);
            good = events_settle(e);
            for (int i = m->switches - 1; i >= 0; i--)
                if (e->modes[i] != e->at.modes[i]) flipped = i;
            dense_copy(m->switches, e->at.modes, e->modes);
        }
        if (flipped < 0 && round > 0) break;
        if (flipped >= 0) good = good && count_event(e, flipped) && kick(e, e->kicked, x);
        good = good && project(e, s->time, x, e->next_rate, false, TIGHT);
        if (m->kicks == 0) break;
    }
    if (good)
        dense_copy(e->states, x, e->x);
    else
        dense_copy(m->switches, e->old_modes, e->modes);
    s->inputs_changed &= !good;
    return good;
}

bool limits_check(Engine *e, bool parameters_only) {
    const Mechanism *m = &e->model;
    if (parameters_only)
        m->margins.run(e->point, e->margins, e->scratch);
    else if (!dynamics_run(e, &m->margins, e->margins))
        return false;
    for (int i = 0; i < m->limits; i++) {
        const Limit *limit = m->limit_list + i;
        if (e->margins[i] >= 0 || limit->on_parameters != parameters_only) continue;
        if (limit->fatal)
            return parameters_only
                       ? engine_fail(e, "%s", limit->message)
                       : engine_fail(e, "At t = %.9g s: %s", *e->at.time, limit->message);
        if (e->warned[i] != 0) continue;
        e->warned[i] = 1;
        if (parameters_only)
            engine_warn(e, "%s", limit->message);
        else
            engine_warn(e, "At t = %.9g s: %s", *e->at.time, limit->message);
    }
    return true;
}

const double *engine_indicators(Engine *e) {
    const Mechanism *m = &e->model;
    if (!engine_load(e, m->conditions.reads_accelerations ? FRESH_MULTIPLIERS : FRESH_POINT))
        return NULL;
    m->conditions.run(e->point, e->conditions, e->scratch);
    double *indicator = e->indicators;
    for (int i = 0; i < m->switches; i++) {
        if (m->switch_list[i].timed) continue;
        /* A condition inside a branch that is not taken may have no value. It counts as off. */
        const double value = e->conditions[i];
        const double bounded = value != value ? -1 : greater(lesser(value, 1e300), -1e300);
        *indicator++ = bounded + (e->at.modes[i] != 0 ? HYSTERESIS : -HYSTERESIS);
    }
    return e->indicators;
}

double engine_next_event_time(Engine *e) {
    return engine_prepare(e) ? events_next_time(e) : HUGE_VAL;
}

/* Without projection, these two put the result in doubt. */
static void watch_constraints(Engine *e) {
    const Mechanism *m = &e->model;
    Memory *s = e->memory;
    int row;
    if (dynamics_violation(e, m->holonomic, e->terms.phi, &row) > WORRYING_DRIFT &&
        !s->warned_of_drift) {
        s->warned_of_drift = true;
        engine_warn(e,
                    "At t = %.9g s, %s is off by %.3g %s. Give the solver a smaller tolerance or "
                    "step, or use Co-Simulation.",
                    s->time, m->row_names[row], fabs(e->terms.phi[row]), m->row_units[row]);
    }
    if (e->partition.holonomic_rank < s->known_ranks[0] && !s->warned_of_singularity) {
        s->warned_of_singularity = true;
        engine_warn(
            e,
            "At t = %.9g s, the mechanism passes a singular position, which costs accuracy. "
            "Give the solver a tolerance of 1e-8 or less, or use Co-Simulation.",
            s->time);
    }
}

bool engine_complete_step(Engine *e, bool *event_due) {
    const Mechanism *m = &e->model;
    *event_due = false;
    e->memory->exchanged = true;
    if (!engine_load(e, FRESH_POINT) || !limits_check(e, false)) return false;
    if (m->holonomic > 0) {
        if (!engine_load(e, FRESH_SOLUTION)) return false;
        watch_constraints(e);
    }
    if (!dynamics_run(e, &m->conditions, e->conditions)) return false;
    *event_due = first_due(e) >= 0;
    return true;
}

bool engine_update(Engine *e, bool *states_changed) {
    *states_changed = false;
    if (!engine_prepare(e)) return false;
    e->memory->exchanged = true;
    dense_copy(e->states, e->x, e->next_x);
    if (!events_handle(e)) return false;
    for (int i = 0; i < e->states; i++) *states_changed |= e->x[i] != e->next_x[i];
    return true;
}
