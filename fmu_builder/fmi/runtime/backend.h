/* The model behind the FMI functions. An FMU links either backend_engine.c or backend_linear.c.
 *
 * The caller has checked every index, and that every number is finite. A function that fails
 * returns false or NULL, and backend_message then says why. Only backend_create allocates. */
#ifndef BACKEND_H
#define BACKEND_H

#include <stdbool.h>
#include <stddef.h>

#include "variables.h"

#define INPUT_ORDER 3 /* The highest time derivative of an input that can be set. */

typedef struct Backend Backend;
typedef void BackendWarning(void *context, const char *message);

Backend *backend_create(BackendWarning *warning, void *context);
void backend_free(Backend *backend);
void backend_reset(Backend *backend);
const char *backend_message(const Backend *backend);

/* Ends initialization. A parameter or start value still restarts the model until it has moved. */
bool backend_initialize(Backend *backend);

/* For the roles from ROLE_TIME to ROLE_STATE. */
bool backend_set(Backend *backend, Role role, int index, double value);
bool backend_set_states(Backend *backend, const double *states);
/* The inputs from number `first` on. They exist, and the values are finite. */
bool backend_set_inputs(Backend *backend, int first, int count, const double *values);
bool backend_set_input_derivative(Backend *backend, int index, int order, double value);

/* All the values of a role other than ROLE_SETTING. They hold until the next call. */
const double *backend_get(Backend *backend, Role role);
const double *backend_nominals(Backend *backend);

/* With J the derivative of (derivatives, outputs, locals) by (states, inputs), these give
 * unknowns = J knowns and knowns = transpose(J) unknowns. Without `readings`, the unknowns
 * are the derivatives alone. */
bool backend_directional(Backend *backend, bool readings, const double *knowns, double *unknowns);
bool backend_adjoint(Backend *backend, bool readings, const double *unknowns, double *knowns);

/* Co-Simulation. A `stop` that is not ahead of the time is a zero step. */
bool backend_step(Backend *backend, double stop);

/* Model Exchange. With no time event ahead, the time of the next is HUGE_VAL. */
bool backend_complete_step(Backend *backend, bool *event_due);
bool backend_update(Backend *backend, bool *states_changed, double *next_event_time);
void backend_leave_event(Backend *backend);

/* The whole state, as bytes of a constant size and any alignment. */
size_t backend_saved_size(const Backend *backend);
void backend_save(const Backend *backend, void *bytes);
bool backend_restore(Backend *backend, const void *bytes);

#endif
