/* A linear model about a reference (x0, u0, y0), with dx = x - x0 and du = u - u0:
 *
 *     x' = rates + A dx + B du        y = y0 + C dx + D du
 *
 * The reference is an operating point, which moves at `rates` in a steady motion, or else comes
 * from a table over time. A discrete model has dx[k+1] = A dx[k] + B du[k]. */
#ifndef LINEAR_H
#define LINEAR_H

#include "backend.h"

/* Piecewise polynomials for those numbers of the plant that change with time. */
typedef struct {
    int piece_count, term_count, column_count;
    const int *columns;         /* Where each belongs in the plant. */
    const double *times;        /* The ends of the pieces. */
    const double *coefficients; /* By piece, power and column, in s from -1 to 1. */
    double period;              /* Zero if the table does not repeat. */
    const double *advance;      /* What each column gains in a period. */
} Schedule;

typedef struct Recipe Recipe;

typedef struct {
    int states, inputs, outputs, parameters;
    int plant_size;
    const double *plant;              /* As exported, in the order of `Plant`. */
    const double *parameter_defaults; /* The model's parameters, then the held values. */
    double time;                      /* Of the operating point. */
    double sample_time;               /* Zero for continuous time. */
    bool deviations;                  /* The FMU's variables are dx, du and dy. */
    const Schedule *schedule;         /* Or NULL. */
    const Recipe *recipe;             /* Or NULL. */
} LinearModel;

extern const LinearModel generated_linear;

/* Where an input is among the parameters, the start values and the inputs. */
static inline int input_place(int index) {
    return generated_linear.parameters + generated_linear.states + index;
}

/* Adjacent arrays, each matrix row by row. The rest of the operating point follows them. */
typedef struct {
    double *A, *B, *C, *D, *states, *inputs, *outputs, *rates;
    double *residual; /* `rates` less the reference's own derivative. */
    double *output_rates;
} Plant;

/* When the importer last wrote a value. */
typedef enum { WRITTEN_NEVER, WRITTEN_EARLY, WRITTEN_LATE } Written;

typedef struct {
    double time, tolerance, fixed_step;
    double step; /* The one that `transition` is for, or the next that error control tries. */
    double norm; /* How fast the states and inputs can change, in 1/s. */
    double first_sample, samples;
    bool initialized;
    bool moved;    /* The states are no longer the start values. */
    bool solved;   /* The plant belongs to `solved_for`. */
    bool changed;  /* A parameter or a start value has been written since. */
    bool sampling; /* The time is a sampling instant, so the inputs still reach the outputs. */
} LinearProgress;

struct Backend {
    BackendWarning *warning;
    void *context;
    char message[1024];
    double *derivatives, *outputs, *nominals;
    double *deviation; /* (dx, du), and then du's derivatives in order. */
    double *work;
    int *pivots;

    /* A saved state is `progress` and the arrays below, which are adjacent. */
    LinearProgress progress;
    Plant plant;
    double *parameters, *starts, *inputs; /* As the importer wrote them. */
    double *slopes; /* The inputs' first derivatives, then their second, and so on. */
    double *in_effect; /* The same three, of which some follow the parameters or the reference. */
    double *solved_for; /* The parameters that the plant belongs to. */
    double *states;
    double *sampled;        /* du at the last sampling instant. */
    double *transition;     /* Over one step, dx gains this matrix times `deviation`. */
    unsigned char *written; /* A `Written` for each parameter, start value and input. */
};

/* linear_values.c */

bool linear_fail(Backend *backend, const char *format, ...);
void linear_settle_parameters(Backend *backend);
/* Brings the plant up to date, and with it the start values and inputs that follow the point. */
bool linear_prepare(Backend *backend);
/* Whether the importer has left a held value, a start value or an input alone. `index` counts
 * through the parameters, the start values and the inputs. */
bool linear_follows(const Backend *backend, int index);
/* Sets `deviation` from the states and the inputs, or the states from `deviation`. */
void linear_subtract_reference(Backend *backend);
bool linear_add_reference(Backend *backend);
double linear_reference_output(const Backend *backend, int index);
/* The input's polynomial, `ahead` seconds from now. */
double linear_input_ahead(const Backend *backend, int index, double ahead);
/* Moves the time on, and the inputs along their polynomials. */
void linear_move_time(Backend *backend, double time);
/* result += left dx + right du, for matrices of `rows` rows. */
void linear_apply(int rows, const double *left, const double *right, const double *deviation,
                  double *result);

/* Each kind of model has its own way to `stop`, and says how many numbers of `work` it needs. */

/* linear_exact.c */
size_t exact_work(void);
bool exact_step(Backend *backend, double stop);

/* linear_sampled.c */
bool sampled_step(Backend *backend, double stop);
double sampled_instant(const Backend *backend, int ahead);
bool sampled_is_due(const Backend *backend, double time);
/* Ends the sampling instant: the inputs as they are now count until the next. */
void sampled_hold(Backend *backend);

/* linear_varying.c */
size_t varying_work(void);
bool varying_step(Backend *backend, double stop);
/* Fills in the plant at the present time, or at the nearest that the table has. */
void varying_look_up(Backend *backend);
bool varying_covers(Backend *backend, double time);

/* linear_recipe.c */
size_t recipe_work(void);
size_t recipe_pivots(void);
/* Updates the held values that follow the parameters. */
void recipe_held_values(Backend *backend);
/* Finds the operating point and the matrices for the present parameters. */
bool recipe_solve(Backend *backend);

#endif
