/* Simulates one mechanism: the code behind `simulate` and inside every nonlinear FMU.
 *
 * Indices follow the model's stored equations. The states are x = (q, v).
 *
 * A function that returns bool gives false when it fails, and engine_message then says why.
 * Indices and values are checked, results are finite, and only engine_create allocates.
 * Results are computed when first read, and kept until something that they depend on changes.
 * A returned array belongs to the engine and holds until the next call; NULL is a failure. */
#ifndef ENGINE_H
#define ENGINE_H

#include <stdbool.h>
#include <stddef.h>

#define ENGINE_DEFAULT_TOLERANCE 1e-9
#define ENGINE_INPUT_ORDER 3 /* The highest time derivative of an input that can be set. */

typedef struct Engine Engine;
typedef struct Mechanism Mechanism;

/* The generated description of the model. */
extern const Mechanism generated_mechanism;

typedef struct {
    int parameters, starts, inputs, states, outputs, variables;
    int indicators; /* One for each switch that is no time event, in order. */
} EngineSizes;

typedef enum { ENGINE_AUTOMATIC, ENGINE_EXPLICIT, ENGINE_IMPLICIT } EngineMethod;

typedef struct {
    double steps, implicit_steps, rejected_steps, evaluations, jacobians, events;
} EngineCounts;

typedef void EngineWarning(void *context, const char *message);

/* Life cycle. `warning` may be NULL. engine_create returns NULL when memory runs out. */

Engine *engine_create(const Mechanism *mechanism, EngineWarning *warning, void *context);
void engine_free(Engine *engine);
void engine_reset(Engine *engine);
EngineSizes engine_sizes(const Engine *engine);
EngineCounts engine_counts(const Engine *engine);
const char *engine_message(const Engine *engine);

/* Ends initialization. Until then the state is the consistent start for the present time,
 * inputs, parameters and start values, and everything can be read. Afterwards a parameter or a
 * start value still restarts the model, until the first step or the first change of the states.
 * From there on a parameter acts on the present state, and a start value has no effect. */
bool engine_initialize(Engine *engine);

/* Settings. A fixed step of 0, the default, asks for error control. */

bool engine_set_tolerance(Engine *engine, double tolerance);
bool engine_set_fixed_step(Engine *engine, double seconds);
bool engine_set_method(Engine *engine, int method);

/* Values. Setting one to what it already is costs nothing. */

bool engine_set_parameter(Engine *engine, int index, double value);
bool engine_set_start(Engine *engine, int index, double value);
/* A start value that differs from its default is held, while the others give way to the
 * constraints. One that is `chosen` is held even at its default. It must exist. */
void engine_hold_start(Engine *engine, int index, bool chosen);
bool engine_set_input(Engine *engine, int index, double value);
/* The same for several in a row, in less time. They must exist, and the values be finite. */
bool engine_set_inputs(Engine *engine, int first, int count, const double *values);
bool engine_set_time(Engine *engine, double time);
bool engine_set_states(Engine *engine, const double *states); /* They must be finite. */

/* Over a step, an input is the polynomial with these derivatives (order 1 and up). Where
 * another input is declared as its rate, that one gives them instead. */
bool engine_set_input_derivative(Engine *engine, int index, int order, double value);

double engine_time(const Engine *engine);
const double *engine_parameters(const Engine *engine); /* These three: as set. */
const double *engine_starts(const Engine *engine);
const double *engine_inputs(const Engine *engine);
const double *engine_nominals(const Engine *engine); /* A typical size of each state. */
const double *engine_states(Engine *engine);
const double *engine_derivatives(Engine *engine); /* x', pulled back toward the constraints. */
const double *engine_outputs(Engine *engine);
const double *engine_variables(Engine *engine);

/* Co-Simulation: integrates up to `stop`, through any events, and ends on the constraints.
 * A `stop` that is not ahead of the time is a zero step. After a failure, the time and the
 * states are the last good ones. */
bool engine_step(Engine *engine, double stop);

/* Model Exchange. */

/* Positive exactly while a switch should be on. A slight hysteresis keeps them off zero. */
const double *engine_indicators(Engine *engine);
/* The first time event whose switch is still off, or HUGE_VAL. */
double engine_next_event_time(Engine *engine);
/* After an accepted step: checks the limits, and says whether a switch is due. */
bool engine_complete_step(Engine *engine, bool *event_due);
/* At an event: settles the switches, and applies any jump of the rates. */
bool engine_update(Engine *engine, bool *states_changed);

/* Exact derivatives J of the unknowns (x', outputs, variables) with respect to the knowns
 * (x, inputs), each concatenated in that order. J is kept, so further calls at one point are
 * cheap. With `readings` false, J has the rows of x' only, which costs less. */

/* unknowns = J knowns */
bool engine_directional(Engine *engine, bool readings, const double *knowns, double *unknowns);
/* knowns = transpose(J) unknowns */
bool engine_adjoint(Engine *engine, bool readings, const double *unknowns, double *knowns);

/* The whole state as bytes, of a constant size and any alignment. A restored engine repeats a
 * run bit for bit. Bytes that are damaged, or from another model, are refused and change
 * nothing. */

size_t engine_saved_size(const Engine *engine);
void engine_save(const Engine *engine, void *bytes);
bool engine_restore(Engine *engine, const void *bytes, size_t size);

#endif
