/* The plant for new settings. With G(w, x, u) = 0 and H = (x', y), the implicit function
 * theorem gives
 *
 *     (A B; C D) = H_xu - H_w inverse(G_w) G_xu. */

#include <math.h>
#include <string.h>

#include "dense.h"
#include "linear_recipe.h"

#define SMALLEST_PIVOT 1e-12 /* Once every row and column has its largest entry near 1. */
#define UNCOUPLED 1e-8

static const LinearModel *const model = &generated_linear;

/* The number of (w, x, u). */
static int width(void) {
    return model->recipe->followers + model->states + model->recipe->dropped + model->inputs;
}

static size_t larger(size_t a, size_t b) { return a > b ? a : b; }

size_t recipe_pivots(void) { return (size_t)model->recipe->followers; }

size_t recipe_work(void) {
    const Recipe *recipe = model->recipe;
    size_t w = (size_t)recipe->followers, rows = (size_t)recipe->local->result_count;
    size_t point = (size_t)recipe->point->result_count + tape_value_work(recipe->point);
    size_t matrices = rows * (size_t)width() + w * (w + 3) + tape_derivative_work(recipe->local);
    size_t own = larger(larger(point, matrices), steady_work());
    own = larger(own, tape_value_work(recipe->held_values));
    return (size_t)recipe->local->argument_count + own;
}

void recipe_held_values(Backend *backend) {
    const Recipe *recipe = model->recipe;
    /* At the exported parameters they are the exported values, to the last bit. */
    int first = model->parameters - recipe->held;
    dense_copy(recipe->held, model->parameter_defaults + first, backend->work);
    if (memcmp(backend->parameters, model->parameter_defaults, (size_t)first * sizeof(double)))
        tape_evaluate(recipe->held_values, backend->parameters, backend->work,
                      backend->work + recipe->held);
    for (int i = 0; i < recipe->held; i++)
        if (linear_follows(backend, first + i)) backend->in_effect[first + i] = backend->work[i];
}

static int point_size(void) {
    return model->plant_size - (model->states + model->outputs) * (model->states + model->inputs);
}

/* Evaluates the point into `values`, and checks the limits on the settings, or else the rest. */
static bool within_limits(Backend *backend, const double *z, double *values, bool on_settings) {
    const Recipe *recipe = model->recipe;
    tape_evaluate(recipe->point, z, values, values + recipe->point->result_count);
    for (int i = 0; i < recipe->limits; i++) {
        const RecipeLimit *limit = recipe->limit_list + i;
        if (limit->on_settings != on_settings || values[point_size() + i] >= 0) continue;
        if (limit->fatal) return linear_fail(backend, "%s", limit->message);
        backend->warning(backend->context, limit->message);
    }
    return true;
}

/* Scales the rows and columns of a square matrix until their largest entries are near 1. */
static void equilibrate(int n, double *a, double *rows, double *columns) {
    for (int i = 0; i < n; i++) rows[i] = columns[i] = 1;
    for (int sweep = 0; sweep < 8; sweep++) {
        bool by_rows = sweep % 2 == 0;
        int along = by_rows ? 1 : n, across = by_rows ? n : 1;
        for (int i = 0; i < n; i++) {
            double largest = 0, *line = a + i * across;
            for (int j = 0; j < n; j++) largest = fmax(largest, fabs(line[j * along]));
            double factor = largest > 0 ? 1 / (sweep < 6 ? sqrt(largest) : largest) : 1;
            for (int j = 0; j < n; j++) line[j * along] *= factor;
            (by_rows ? rows : columns)[i] *= factor;
        }
    }
}

/* Replaces H_xu in the Jacobian by the total derivative. */
static bool eliminate(Backend *backend, double *jacobian, double *work) {
    int w = model->recipe->followers, size = width(), height = model->recipe->local->result_count;
    double *lu = work, *rows = lu + w * w, *columns = rows + w, *change = columns + w;
    for (int i = 0; i < w; i++) dense_copy(w, jacobian + i * size, lu + i * w);
    equilibrate(w, lu, rows, columns);
    bool regular = dense_lu(w, lu, backend->pivots);
    /* The diagonal holds the pivots' reciprocals. */
    for (int i = 0; i < w && regular; i++) regular = fabs(lu[i * w + i]) < 1 / SMALLEST_PIVOT;
    if (!regular)
        return linear_fail(backend, "With these parameters and held values, the states do not fix "
                                    "the other coordinates, or a motion moves no mass. Change "
                                    "them, or export the model again with other states.");
    for (int j = w; j < size; j++) {
        for (int i = 0; i < w; i++) change[i] = rows[i] * jacobian[i * size + j];
        dense_lu_solve(w, lu, backend->pivots, change);
        for (int i = 0; i < w; i++) change[i] *= columns[i];
        for (int i = w; i < height; i++)
            jacobian[i * size + j] -= dense_dot(w, jacobian + i * size, change);
    }
    return true;
}

static bool find_matrices(Backend *backend, const double *arguments, double *jacobian) {
    const Recipe *recipe = model->recipe;
    const Plant *plant = &backend->plant;
    int n = model->states, m = model->inputs, w = recipe->followers, size = width();
    double *work = jacobian + recipe->local->result_count * size;
    tape_linearize(recipe->local, arguments, NULL, work);
    tape_jacobian(recipe->local, 0, size, jacobian, work);
    if (!dense_finite(recipe->local->result_count * size, jacobian))
        return linear_fail(backend, "With these parameters and held values, the model has no "
                                    "finite derivative at its operating point.");
    if (!eliminate(backend, jacobian, work)) return false;
    for (int i = 0; i < n + model->outputs; i++) {
        const double *row = jacobian + (w + i) * size + w;
        if (dense_largest(recipe->dropped, row + n) > UNCOUPLED * (1 + dense_largest(n, row)))
            return linear_fail(backend, "With these parameters and held values, the model depends "
                                        "on a state that the FMU leaves out. Export it again "
                                        "with all its states.");
        dense_copy(n, row, i < n ? plant->A + i * n : plant->C + (i - n) * n);
        dense_copy(m, row + n + recipe->dropped, i < n ? plant->B + i * m : plant->D + (i - n) * m);
    }
    return true;
}

bool recipe_solve(Backend *backend) {
    const Recipe *recipe = model->recipe;
    double *arguments = backend->work, *z = arguments + width();
    double *work = arguments + recipe->local->argument_count;
    dense_copy(recipe->unknowns, recipe->start, z);
    dense_copy(model->parameters, backend->in_effect, z + recipe->unknowns);
    if (!within_limits(backend, z, work, true) || !steady_solve(backend, z, work) ||
        !within_limits(backend, z, work, false))
        return false;
    dense_copy(point_size(), work, backend->plant.states);
    dense_copy(width(), work + point_size() + recipe->limits, arguments);
    if (!find_matrices(backend, arguments, work)) return false;
    return dense_finite(model->plant_size, backend->plant.A) ||
           linear_fail(backend, "With these parameters and held values, the operating point or "
                                "the matrices are not finite.");
}
