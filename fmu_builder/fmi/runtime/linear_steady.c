/* The operating point for new settings. They are changed in stages from the exported ones, so
 * that the point stays on its branch: an upright pendulum upright, an elbow on its side. */

#include <math.h>

#include "dense.h"
#include "linear_recipe.h"

#define REACH 0.3 /* The most that a position may move in a stage, or a step, in its scale. */
#define SHORTEST_STAGE 1e-6
#define MOST_STAGES 1000
#define MOST_ITERATIONS 40

static const LinearModel *const model = &generated_linear;

typedef struct {
    double *z; /* And then s. */
    double *last_found, *residual, *jacobian, *triangle, *row, *step, *tape;
} Search;

size_t steady_work(void) {
    size_t n = (size_t)model->recipe->unknowns, rows = (size_t)model->recipe->rows;
    return n + rows + rows * n + n * (n + 1) + (n + 1) + n +
           tape_derivative_work(model->recipe->steady);
}

/* Fills in the scaled residual and Jacobian. True if every row is within its tolerance. */
static bool measure(const Search *search) {
    const Recipe *recipe = model->recipe;
    int n = recipe->unknowns;
    bool met = true;
    tape_linearize(recipe->steady, search->z, search->residual, search->tape);
    tape_jacobian(recipe->steady, 0, n, search->jacobian, search->tape);
    for (int i = 0; i < recipe->rows; i++) {
        double terms = 1, *row = search->jacobian + i * n;
        for (int j = 0; j < n; j++) {
            row[j] = isfinite(row[j]) ? row[j] / recipe->row_scales[i] : 0;
            terms += fabs(row[j] * search->z[j]);
            row[j] *= recipe->scales[j];
        }
        search->residual[i] /= recipe->row_scales[i];
        met = met && fabs(search->residual[i]) <= recipe->tolerance * terms;
    }
    return met;
}

/* The step that minimizes |J step + residual|^2 + damping^2 |step|^2, whatever the rank of J.
 * Givens rotations keep the digits that normal equations would lose on a flexible link. */
static void least_squares(const Search *search, double damping) {
    int n = model->recipe->unknowns, width = n + 1;
    double *row = search->row, *step = search->step;
    dense_zero(n * width, search->triangle);
    for (int k = 0; k < n; k++) search->triangle[k * width + k] = damping;
    for (int i = 0; i < model->recipe->rows; i++) {
        dense_copy(n, search->jacobian + i * n, row);
        row[n] = -search->residual[i];
        for (int k = 0; k < n; k++) {
            if (row[k] == 0) continue;
            double *upper = search->triangle + k * width, length = hypot(upper[k], row[k]);
            double cosine = upper[k] / length, sine = row[k] / length;
            for (int j = k; j < width; j++) {
                double above = upper[j];
                upper[j] = cosine * above + sine * row[j];
                row[j] = cosine * row[j] - sine * above;
            }
        }
    }
    for (int k = n - 1; k >= 0; k--) {
        const double *upper = search->triangle + k * width;
        step[k] = (upper[n] - dense_dot(n - k - 1, upper + k + 1, step + k + 1)) / upper[k];
    }
}

/* Gauss-Newton from the last point found. It gives up if a position strays beyond `reach`. */
static bool converge(const Search *search, double reach) {
    const Recipe *recipe = model->recipe;
    int n = recipe->unknowns, polished = 0;
    dense_copy(n, search->last_found, search->z);
    for (int iteration = 0; iteration < MOST_ITERATIONS; iteration++) {
        bool met = measure(search);
        double size = dense_largest(recipe->rows, search->residual);
        /* Two more steps take a soft direction down to rounding too. */
        if (met && (size == 0 || polished++ >= 2)) return true;
        if (!isfinite(size)) return false;
        /* Damping that fades with the residual leaves the indifferent unknowns where they are. */
        least_squares(search, fmin(fmax(1e-2 * size, 1e-10), 1e-3));
        double longest = REACH;
        for (int j = 0; j < n; j++)
            if (recipe->is_position[j]) longest = fmax(longest, fabs(search->step[j]));
        if (!met && dense_largest(n, search->step) < 1e-15) return false;
        for (int j = 0; j < n; j++) {
            search->z[j] += REACH / longest * search->step[j] * recipe->scales[j];
            double moved = fabs(search->z[j] - search->last_found[j]) / recipe->scales[j];
            if (recipe->is_position[j] && moved > reach) return false;
        }
    }
    return false;
}

static void blend_settings(const Backend *backend, const Search *search, double fraction) {
    double *s = search->z + model->recipe->unknowns;
    for (int i = 0; i < model->parameters; i++)
        s[i] = fraction == 1 ? backend->in_effect[i]
                             : (1 - fraction) * model->parameter_defaults[i] +
                                   fraction * backend->in_effect[i];
}

bool steady_solve(Backend *backend, double *arguments, double *work) {
    const Recipe *recipe = model->recipe;
    int n = recipe->unknowns;
    Search search = {.z = arguments, .last_found = work};
    search.residual = search.last_found + n;
    search.jacobian = search.residual + recipe->rows;
    search.triangle = search.jacobian + recipe->rows * n;
    search.row = search.triangle + n * (n + 1);
    search.step = search.row + n + 1;
    search.tape = search.step + n;

    double done = 0, stage = 1;
    dense_copy(n, recipe->start, search.last_found);
    for (int count = 0; count < MOST_STAGES && stage > SHORTEST_STAGE; count++) {
        double goal = fmin(1, done + stage);
        blend_settings(backend, &search, goal);
        if (!converge(&search, 0.99 * REACH)) {
            stage = (goal - done) / 3;
            continue;
        }
        if (goal == 1) return true;
        dense_copy(n, search.z, search.last_found);
        done = goal, stage *= 2;
    }

    /* The settings in between may have no operating point, although the new ones do. */
    dense_copy(n, recipe->start, search.last_found);
    blend_settings(backend, &search, 1);
    if (!converge(&search, 10 * REACH))
        return linear_fail(backend,
                           "With these parameters and held values, no operating point was found: "
                           "%.0f%% of the way from the exported ones, the forces no longer balance "
                           "or a loop no longer closes. Change them less, or export the model "
                           "again with them.", 100 * done);
    backend->warning(backend->context, "The exported operating point does not carry on to these "
                                       "parameters and held values. Another was found: check op.");
    return true;
}
