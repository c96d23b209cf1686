/* What the generator tells the engine about one model.
 *
 *     q' = N(q) v        M a = force + transpose(G) lambda
 *     phi(q, t) = 0      psi = G v + b = 0      G a + gamma = 0
 *
 * Every routine and tape reads one array, the point, which holds in this order:
 *
 *     q, v, inputs, a, lambda, time, gain, modes, kicks, parameters, starts, hoisted
 *
 * With a gain of 1, q' and gamma include terms that pull back toward the constraints. */
#ifndef MECHANISM_H
#define MECHANISM_H

#include <stdbool.h>
#include <stdint.h>

#include "engine.h"
#include "tape.h"

typedef struct {
    void (*run)(const double *restrict point, double *restrict results, double *restrict scratch);
    bool reads_accelerations; /* It reads a or lambda. */
} Routine;

typedef struct {
    int count;
    const int *rows, *columns;
} Pattern;

typedef struct {
    const char *description;
    bool strict, timed;
} Switch;

typedef struct {
    const char *message;
    bool fatal, on_parameters;
} Limit;

typedef struct {
    const char *name;
    double scale;
    bool given; /* The model fixes it. */
} Start;

struct Mechanism {
    uint64_t fingerprint;
    int positions, rates, inputs, switches, kicks, rows, holonomic, parameters, starts;
    int outputs, variables, limits, quaternions, scratch;
    int operations; /* In one call of `dynamics`. */
    bool recursive; /* `dynamics` gives a itself. */

    /* q', then a if recursive, and otherwise force, gamma, phi, psi and the nonzeros of M and G. */
    Routine dynamics;
    Routine position_rates; /* N v, for any v. Only with constraints. */
    Routine output_values, variable_values, margins, kicked_rates;
    Routine conditions;       /* For each switch, its indicator, or its instant if it is timed. */
    Pattern mass, constraint; /* The upper triangle of M; G. */

    const Tape *hoisted;  /* The work that depends on parameters alone. */
    const Tape *defaults; /* The model's start values, for these parameters. */
    const Tape *placing;  /* From the starts: q, v, phi, psi. */
    /* These have derivatives by q, v and the inputs. */
    const Tape *kinematics; /* q' */
    const Tape *readings;   /* Outputs, then variables. It has them by a and lambda too. */
    /* M a - force - transpose(G) lambda, then G a + gamma. If the model is recursive, either this
     * has derivatives by a too, or it gives a itself. */
    const Tape *motion;

    const double *parameter_defaults, *start_defaults, *input_defaults;
    const double *nominals;   /* Of each state. Those of v are also the coordinates' scales. */
    const double *row_scales; /* Of each row of G diag(scales). */
    const int *input_rates;   /* For each input, the one that is its rate, or -1. */
    const int *quaternion_starts;

    const Switch *switch_list;
    const Limit *limit_list;
    const Start *start_list; /* Positions, then as many rates. */
    const char *const *parameter_names, *const *input_names, *const *state_names;
    const char *const *reading_names, *const *row_names, *const *row_units;
};

#endif
