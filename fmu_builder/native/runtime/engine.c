/* Setting values, and computing results when they are first read. */
#include "internals.h"

bool engine_prepare(Engine *e) {
    Memory *s = e->memory;
    if (!s->start_due && !s->parameters_changed) return true;
    e->fresh = 0;
    s->jacobian_known = false;
    start_hoist(e);
    dynamics_place(e, s->time, e->x);
    if (!limits_check(e, true)) return false;
    if (!(s->start_due ? start_solve(e) : s->exchanged || events_handle(e))) return false;
    solver_restart(e);
    s->start_due = s->parameters_changed = false;
    return true;
}

bool engine_initialize(Engine *e) {
    if (!engine_derivatives(e) || !engine_load(e, FRESH_POINT) || !limits_check(e, false))
        return false;
    e->memory->initialized = true;
    return true;
}

bool engine_set_tolerance(Engine *e, double tolerance) {
    if (!(tolerance > 0 && tolerance < 1))
        return engine_fail(e, "The tolerance must be between 0 and 1, not %g.", tolerance);
    /* Rounding errors would keep the step from meeting a tighter one. */
    e->memory->tolerance = greater(tolerance, 1e-13);
    return true;
}

bool engine_set_fixed_step(Engine *e, double seconds) {
    if (!(seconds >= 0 && seconds < HUGE_VAL))
        return engine_fail(e, "The fixed step must be positive, or 0 for error control, not %g.",
                           seconds);
    if (seconds != e->memory->fixed_step) solver_restart(e);
    e->memory->fixed_step = seconds;
    return true;
}

bool engine_set_method(Engine *e, int method) {
    if (method < ENGINE_AUTOMATIC || method > ENGINE_IMPLICIT)
        return engine_fail(e, "The method must be 0 (automatic), 1 (explicit) or 2 (implicit).");
    if (method != e->memory->method) e->memory->implicit = method == ENGINE_IMPLICIT;
    e->memory->method = method;
    return true;
}

bool engine_set_parameter(Engine *e, int index, double value) {
    if (index < 0 || index >= e->model.parameters)
        return engine_fail(e, "There is no parameter number %d.", index);
    if (!dense_finite(1, &value))
        return engine_fail(e, "The parameter '%s' must be finite.",
                           e->model.parameter_names[index]);
    if (value == e->parameters[index]) return true;
    e->parameters[index] = value;
    e->memory->parameters_changed = true;
    e->memory->start_due |= !e->memory->moved;
    e->fresh = 0;
    return true;
}

bool engine_set_start(Engine *e, int index, double value) {
    if (index < 0 || index >= e->model.starts)
        return engine_fail(e, "There is no start value number %d.", index);
    if (!dense_finite(1, &value))
        return engine_fail(e, "The start of '%s' must be finite.", e->model.start_list[index].name);
    if (value == e->starts[index]) return true;
    e->starts[index] = value;
    e->held[index] = value != e->model.start_defaults[index];
    e->memory->start_due |= !e->memory->moved;
    e->fresh = 0;
    return true;
}

bool engine_set_time(Engine *e, double time) {
    Memory *s = e->memory;
    if (!(fabs(time) < HUGE_VAL)) return engine_fail(e, "The time must be finite.");
    if (time == s->time) return true;
    s->time = s->input_time = time;
    s->start_due |= !s->initialized && !s->moved;
    solver_restart(e);
    return true;
}

bool engine_set_states(Engine *e, const double *states) {
    if (!engine_prepare(e)) return false;
    int first = 0;
    while (first < e->states && states[first] == e->x[first]) first++;
    e->memory->exchanged = true;
    if (first == e->states) return true;
    dense_copy(e->states, states, e->x);
    e->memory->moved = true;
    solver_restart(e);
    return true;
}

double engine_time(const Engine *e) { return e->memory->time; }
const double *engine_parameters(const Engine *e) { return e->parameters; }
const double *engine_starts(const Engine *e) { return e->starts; }
const double *engine_nominals(const Engine *e) { return e->model.nominals; }
const double *engine_states(Engine *e) { return engine_prepare(e) ? e->x : NULL; }

bool engine_load(Engine *e, unsigned needs) {
    if (e->fresh & needs) return true;
    if (!(e->fresh & FRESH_POINT)) {
        if (!engine_prepare(e)) return false;
        dynamics_place(e, e->memory->time, e->x);
        /* In Co-Simulation a new input flips a switch at once, but only a step makes that last. */
        if (e->memory->inputs_changed && !e->memory->exchanged && !events_settle(e)) return false;
        *e->at.gain = 1;
        e->fresh |= FRESH_POINT;
    }
    if (needs != FRESH_POINT && !(e->fresh & FRESH_SOLUTION)) {
        if (!dynamics_solve(e, e->derivatives)) return false;
        e->fresh |= FRESH_SOLUTION | FRESH_DERIVATIVES;
    }
    if (needs == FRESH_MULTIPLIERS) dynamics_multipliers(e);
    e->fresh |= needs;
    return true;
}

const double *engine_derivatives(Engine *e) {
    return (e->fresh & FRESH_DERIVATIVES) || engine_load(e, FRESH_SOLUTION) ? e->derivatives : NULL;
}

static bool take_reading(Engine *e, const Routine *routine, int count, const char *const *names,
                         double *values) {
    if (!engine_load(e, routine->reads_accelerations ? FRESH_MULTIPLIERS : FRESH_POINT))
        return false;
    routine->run(e->point, values, e->scratch);
    if (dense_finite(count, values)) return true;
    while (dense_finite(1, values)) values++, names++;
    return engine_fail(e,
                       "At t = %.9g s, '%s' is not finite. Look for a division by zero, or a "
                       "function outside its domain, in its expression.",
                       e->memory->time, *names);
}

const double *engine_outputs(Engine *e) {
    const Mechanism *m = &e->model;
    if (!(e->fresh & FRESH_OUTPUTS) &&
        !take_reading(e, &m->output_values, m->outputs, m->reading_names, e->outputs))
        return NULL;
    e->fresh |= FRESH_OUTPUTS;
    return e->outputs;
}

const double *engine_variables(Engine *e) {
    const Mechanism *m = &e->model;
    if (!(e->fresh & FRESH_VARIABLES) && !take_reading(e, &m->variable_values, m->variables,
                                                       m->reading_names + m->outputs, e->variables))
        return NULL;
    e->fresh |= FRESH_VARIABLES;
    return e->variables;
}
