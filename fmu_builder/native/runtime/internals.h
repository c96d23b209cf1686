/* The inside of an Engine, and what its parts offer each other. */
#ifndef INTERNALS_H
#define INTERNALS_H

#include <math.h>

#include "dense.h"
#include "mechanism.h"
#include "partition.h"

#define MESSAGE_SIZE 1024
#define MOST_STAGES 7
#define INPUT_TERMS (ENGINE_INPUT_ORDER + 1)

/* Every scalar that affects later results. It is saved together with the arrays that follow it. */
typedef struct {
    double time, input_time, tolerance, fixed_step;
    double solver_time;                   /* The solver may be ahead of `time`. */
    double segment_start, segment_length; /* Of its last step; the length is 0 after a restart. */
    double step, short_step;              /* The next step; the longest for the low-order pair. */
    double last_error, linearized_time;
    double last_event, event_gap; /* Its time, and how long after the one before it came. */
    double start_pivot; /* The least one at the start: a small pivot is small beside this. */
    double noise;       /* The rounding error of the rates, which grows near a singular position. */
    double factored_step, radius; /* What the Newton matrices are for; the fastest mode, in 1/s. */
    double contraction, wasted_work; /* Of the Newton iterations. */
    double reach, credit; /* Explicit step times radius; the work that implicit steps saved. */
    int method, implicit, wary_steps, unprobed_steps, stiff_steps, patience, quick_events,
        brief_pause, known_ranks[2];
    int initialized, moved, exchanged; /* Exchanged: the importer integrates, and handles events. */
    int warned_of_drift, warned_of_singularity;
    int start_due, parameters_changed, inputs_changed, inputs_vary, rate_known, jacobian_known;
} Memory;

/* What has been computed for the present time, states, inputs and parameters. */
enum {
    FRESH_POINT = 1,       /* The point holds them. */
    FRESH_SOLUTION = 2,    /* The point holds their a, and the factors are theirs. */
    FRESH_MULTIPLIERS = 4, /* It holds their lambda too. */
    FRESH_WORKSPACE = 7,   /* Any other evaluation overwrites the above. */
    FRESH_DERIVATIVES = 8,
    FRESH_OUTPUTS = 16,
    FRESH_VARIABLES = 32,
    FRESH_RATE_ROWS = 64, /* Of the exact Jacobian. */
    FRESH_READING_ROWS = 128
};

/* Gives the inputs at any time, in place of the polynomials. */
typedef void InputSource(void *context, double time, double *inputs);

struct Engine {
    Mechanism model;
    int states, knowns;
    EngineWarning *warning;
    void *warning_context;
    InputSource *source;
    void *source_context;
    double longest_step;
    EngineCounts counts;
    unsigned fresh;
    char message[MESSAGE_SIZE];

    /* Saved. */
    Memory *memory;
    size_t memory_size;
    double *x, *parameters, *starts, *inputs, *modes;
    double *held;        /* For each start, whether the user chose it. */
    double *warned;      /* For each limit. */
    double *input_terms; /* INPUT_TERMS derivatives of each input at input_time, from order 0. */
    double *solver_x, *solver_rate;
    double *segment;    /* Five coefficients of the states over the last step, lowest first. */
    double *linearized; /* The states and inputs of the Newton matrices. */

    /* The point, and its parts. */
    double *point;
    struct {
        double *inputs, *a, *lambda, *time, *gain, *modes, *kicks, *parameters, *starts, *hoisted;
    } at;

    /* The results of `dynamics` where it is not recursive, and their factors. */
    struct {
        double *all, *force, *gamma, *phi, *psi, *mass, *constraint;
    } terms;
    Partition partition;
    double *reduced_mass, *mass_basis, *net_force, *free_part, *target;

    double *derivatives, *outputs, *variables, *indicators, *conditions, *margins;
    double *scratch, *value_work, *spare_rate, *candidate, *correction, *kicked, *old_modes;
    double *new_terms;
    double *stages, *trial, *next_x, *next_rate, *step_error, *weights, *zeros;
    int *position_of; /* For each rate, the position that it changes, or one in its quaternion. */

    struct {
        double *matrix, *partials, *column, *work;
    } exact;
    struct {
        double *jacobian, *real, *complex, *unknowns, *residual, *reduced;
        int *real_pivots, *complex_pivots;
        bool has_jacobian;
        double factored_step;
    } newton;
    struct {
        double *work, *values, *jacobian, *matrix, *gaps, *step, *solve_work, *goal, *base, *free;
        double *pulls, *before;
    } start;
};

static inline double greater(double x, double y) { return x > y ? x : y; }
static inline double lesser(double x, double y) { return x < y ? x : y; }

/* The least time that can be told from zero at time t. */
static inline double resolution(double t) { return 8e-16 * greater(fabs(t), 1e-3); }

/* lifecycle.c */
bool engine_fail(Engine *e, const char *format, ...); /* Returns false. */
void engine_warn(Engine *e, const char *format, ...);

/* engine.c */
bool engine_prepare(Engine *e); /* Catches up with new parameters and start values. */
bool engine_load(Engine *e,
                 unsigned needs); /* Makes FRESH_POINT, _SOLUTION or _MULTIPLIERS hold. */

/* inputs.c */
void inputs_at(const Engine *e, double t, double *inputs);

/* dynamics.c */
void dynamics_place(Engine *e, double t, const double *x); /* Fills the point, with no gain. */
bool dynamics_solve(Engine *e, double *rate);              /* x' at the point. */
bool dynamics_rate(Engine *e, double t, const double *x, double *rate);
void dynamics_multipliers(Engine *e); /* After dynamics_solve: puts lambda in the point. */
/* With the last factors: M x = force + transpose(G) lambda, G x = target. `force` may be NULL
 * for zero, and `lambda` if it is not wanted. */
void dynamics_respond(Engine *e, const double *force, const double *target, double *x,
                      double *lambda);
bool dynamics_run(Engine *e, const Routine *routine, double *results); /* At the point. */
/* The largest of `count` residuals of the rows, relative to their scales, and which it is. */
double dynamics_violation(const Engine *e, int count, const double *residuals, int *row);

/* projection.c. Moves x onto the constraints, until the corrections are below `accuracy`. `rate`
 * becomes x' to that accuracy; `solved` says that the last evaluation was at x, and gave it. */
#define TIGHT 1e-11
bool project(Engine *e, double t, double *x, double *rate, bool solved, double accuracy);

/* start.c */
void start_hoist(Engine *e);
bool start_solve(Engine *e);

/* events.c */
bool events_settle(Engine *e); /* Sets the point's modes to fit the rest of it. */
bool events_due(Engine *e, double t, const double *x, bool *due);
double events_next_time(Engine *e);
bool events_handle(Engine *e); /* Settles, kicks and projects the present state. */
bool limits_check(Engine *e, bool parameters_only); /* At the point. */

/* jacobian.c. After dynamics_solve and dynamics_multipliers: the first rows of exact.matrix. */
void jacobian_of_rates(Engine *e);
bool jacobian_fail(Engine *e, int known);

/* explicit.c and implicit.c. Each tries one step from the solver's state. It leaves the result in
 * next_x and next_rate, which is the last evaluation. */
typedef struct {
    double error;  /* Relative to the tolerance; HUGE_VAL if the step could not be made. */
    double radius; /* Of a fixed explicit step: the mode that it excites most, in 1/s. */
    double work;   /* Of an implicit step, in operations. */
    int order;     /* The error is proportional to the step to this power. */
} Attempt;
/* By order. The third-order pair leaves out x' at the end, and so has no interpolant. */
typedef enum { PAIR_3, PAIR_4, PAIR_5 } PairOrder;
Attempt explicit_try(Engine *e, double h, PairOrder order);
void explicit_segment(Engine *e, double h, PairOrder order);
double explicit_radius(Engine *e); /* After an accepted step. It costs three evaluations. */
Attempt implicit_try(Engine *e, double h);
void implicit_segment(Engine *e);

/* solver.c */
void solver_restart(Engine *e); /* From the present state, after any discontinuity. */
bool solver_step(Engine *e, double stop, double horizon);
void solver_interpolate(const Engine *e, double t, double *x);
double solver_norm(const Engine *e, int count, const double *error);
double solver_evaluation_work(const Engine *e);

/* stepping.c. Advances toward `stop`, and pauses when the steps in `budget` are used up. The
 * solver may run ahead as far as `horizon`. */
bool engine_advance(Engine *e, double stop, double horizon, int *budget);

#endif
