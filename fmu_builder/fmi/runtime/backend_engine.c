/* The nonlinear model: the simulation engine, in the shape of a back end. */

#include <stdlib.h>
#include <string.h>

#include "backend.h"
#include "dense.h"
#include "engine.h"

struct Backend {
    Engine *engine;
    double time;              /* Where backend_get points to. */
    unsigned char *unwritten; /* For each parameter and then each start value. */
    double states[];          /* For changing one state among them. */
};

static size_t mark_count(void) {
    return (size_t)(role_size(ROLE_PARAMETER) + role_size(ROLE_START));
}

Backend *backend_create(BackendWarning *warning, void *context) {
    size_t states = (size_t)role_size(ROLE_STATE);
    Backend *backend = calloc(1, sizeof *backend + states * sizeof(double) + mark_count());
    if (!backend) return NULL;
    backend->unwritten = (unsigned char *)(backend->states + states);
    backend->engine = engine_create(&generated_mechanism, warning, context);
    if (backend->engine) return backend;
    free(backend);
    return NULL;
}

void backend_free(Backend *backend) {
    engine_free(backend->engine);
    free(backend);
}

/* An internal start value has no name, and nobody can write it. */
void backend_reset(Backend *backend) {
    engine_reset(backend->engine);
    for (int i = 0; i < (int)mark_count(); i++)
        backend->unwritten[i] = variable_name(ROLE_PARAMETER, i) != NULL;
}

const char *backend_message(const Backend *backend) { return engine_message(backend->engine); }

bool backend_initialize(Backend *backend) { return engine_initialize(backend->engine); }

static bool set_setting(Engine *engine, int index, double value) {
    if (index == SETTING_TOLERANCE) return engine_set_tolerance(engine, value);
    if (index == SETTING_FIXED_STEP) return engine_set_fixed_step(engine, value);
    return engine_set_method(engine, value == 0 || value == 1 || value == 2 ? (int)value : -1);
}

static bool set_state(Backend *backend, int index, double value) {
    const double *states = engine_states(backend->engine);
    if (!states) return false;
    dense_copy(role_size(ROLE_STATE), states, backend->states);
    backend->states[index] = value;
    return engine_set_states(backend->engine, backend->states);
}

/* A start value that was written is held, even at its default. But some importers write every
 * parameter and start value, changed or not, and from them the default is no choice. */
static bool note_written(Backend *backend, int place) {
    backend->unwritten[place] = false;
    bool selective = memchr(backend->unwritten, true, mark_count()) != NULL;
    for (int i = 0, first = role_size(ROLE_PARAMETER); i < role_size(ROLE_START); i++) {
        bool chosen = selective && variable_name(ROLE_START, i) && !backend->unwritten[first + i];
        engine_hold_start(backend->engine, i, chosen);
    }
    return true;
}

bool backend_set(Backend *backend, Role role, int index, double value) {
    switch (role) {
    case ROLE_TIME: return engine_set_time(backend->engine, value);
    case ROLE_SETTING: return set_setting(backend->engine, index, value);
    case ROLE_PARAMETER:
        return engine_set_parameter(backend->engine, index, value) && note_written(backend, index);
    case ROLE_START:
        return engine_set_start(backend->engine, index, value) &&
               note_written(backend, role_size(ROLE_PARAMETER) + index);
    case ROLE_INPUT: return engine_set_input(backend->engine, index, value);
    default: return set_state(backend, index, value);
    }
}

bool backend_set_states(Backend *backend, const double *states) {
    return engine_set_states(backend->engine, states);
}

bool backend_set_inputs(Backend *backend, int first, int count, const double *values) {
    return engine_set_inputs(backend->engine, first, count, values);
}

bool backend_set_input_derivative(Backend *backend, int index, int order, double value) {
    return engine_set_input_derivative(backend->engine, index, order, value);
}

const double *backend_get(Backend *backend, Role role) {
    switch (role) {
    case ROLE_TIME: backend->time = engine_time(backend->engine); return &backend->time;
    case ROLE_PARAMETER: return engine_parameters(backend->engine);
    case ROLE_START: return engine_starts(backend->engine);
    case ROLE_INPUT: return engine_inputs(backend->engine);
    case ROLE_STATE: return engine_states(backend->engine);
    case ROLE_DERIVATIVE: return engine_derivatives(backend->engine);
    case ROLE_OUTPUT: return engine_outputs(backend->engine);
    case ROLE_LOCAL: return engine_variables(backend->engine);
    default: return engine_indicators(backend->engine);
    }
}

const double *backend_nominals(Backend *backend) { return engine_nominals(backend->engine); }

bool backend_directional(Backend *backend, bool readings, const double *knowns, double *unknowns) {
    return engine_directional(backend->engine, readings, knowns, unknowns);
}

bool backend_adjoint(Backend *backend, bool readings, const double *unknowns, double *knowns) {
    return engine_adjoint(backend->engine, readings, unknowns, knowns);
}

bool backend_step(Backend *backend, double stop) { return engine_step(backend->engine, stop); }

bool backend_complete_step(Backend *backend, bool *event_due) {
    return engine_complete_step(backend->engine, event_due);
}

bool backend_update(Backend *backend, bool *states_changed, double *next_event_time) {
    if (!engine_update(backend->engine, states_changed)) return false;
    *next_event_time = engine_next_event_time(backend->engine);
    return true;
}

void backend_leave_event(Backend *backend) { (void)backend; }

size_t backend_saved_size(const Backend *backend) {
    return engine_saved_size(backend->engine) + mark_count();
}

void backend_save(const Backend *backend, void *bytes) {
    engine_save(backend->engine, bytes);
    memcpy((char *)bytes + engine_saved_size(backend->engine), backend->unwritten, mark_count());
}

bool backend_restore(Backend *backend, const void *bytes) {
    size_t size = engine_saved_size(backend->engine);
    if (!engine_restore(backend->engine, bytes, size)) return false;
    memcpy(backend->unwritten, (const char *)bytes + size, mark_count());
    return true;
}
