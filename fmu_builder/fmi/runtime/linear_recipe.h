/* How a linear model finds its operating point and its matrices for other settings s: the
 * model's parameters, and then the held values. z holds the unknowns of the operating point. */
#ifndef LINEAR_RECIPE_H
#define LINEAR_RECIPE_H

#include "linear.h"
#include "tape.h"

typedef struct {
    const char *message;
    bool fatal;
    bool on_settings; /* It does not depend on z. */
} RecipeLimit;

struct Recipe {
    int held, unknowns, rows, limits;
    int followers; /* The number of w: the dependent coordinates, accelerations and multipliers. */
    int dropped;   /* States that the linear model leaves out. They follow the others in x. */
    double tolerance;
    const double *start; /* z as exported. */
    const double *scales, *row_scales;
    const int *is_position;
    const RecipeLimit *limit_list;
    const Tape *held_values; /* s -> the held values that the model gives. */
    const Tape *steady;      /* (z, s) -> F, which is zero at the operating point. */
    const Tape *point;       /* (z, s) -> the plant after D, the limits' margins, (w, x, u). */
    const Tape *local;       /* (w, x, u, z, s) -> G, which is zero and square in w; (x', y). */
};

/* linear_steady.c */
size_t steady_work(void);
/* Finds z for the settings in effect. `arguments` becomes (z, s). */
bool steady_solve(Backend *backend, double *arguments, double *work);

#endif
