/* The linear model's reference, and the values that are measured from it. */

#include <stdarg.h>
#include <stdio.h>
#include <string.h>

#include "dense.h"
#include "linear.h"

static const LinearModel *const model = &generated_linear;

bool linear_fail(Backend *backend, const char *format, ...) {
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(backend->message, sizeof backend->message, format, arguments);
    va_end(arguments);
    return false;
}

/* How long a steady motion has carried the operating point along. */
static double elapsed(const Backend *backend) {
    if (model->schedule) return 0;
    bool held = model->sample_time > 0 && backend->progress.initialized;
    return (held ? sampled_instant(backend, 0) : backend->progress.time) - model->time;
}

static double reference_state(const Backend *backend, int i) {
    const Plant *plant = &backend->plant;
    return model->deviations ? 0 : plant->states[i] + plant->rates[i] * elapsed(backend);
}

static double reference_input(const Backend *backend, int i) {
    return model->deviations ? 0 : backend->plant.inputs[i];
}

double linear_reference_output(const Backend *backend, int i) {
    const Plant *plant = &backend->plant;
    return model->deviations ? 0 : plant->outputs[i] + plant->output_rates[i] * elapsed(backend);
}

/* Some importers write every parameter and start value, changed or not. From them, the exported
 * value is no choice either. */
bool linear_follows(const Backend *backend, int index) {
    Written written = backend->written[index];
    if (written != WRITTEN_EARLY) return written == WRITTEN_NEVER;
    const double *point = model->plant + (backend->plant.states - backend->plant.A);
    double exported = index < model->parameters ? model->parameter_defaults[index]
                      : model->deviations       ? 0
                                                : point[index - model->parameters];
    return backend->parameters[index] == exported &&
           !memchr(backend->written, WRITTEN_NEVER, (size_t)input_place(0));
}

static bool same_parameters(const double *first, const double *second) {
    for (int i = 0; i < model->parameters; i++)
        if (first[i] != second[i]) return false;
    return true;
}

void linear_settle_parameters(Backend *backend) {
    if (!backend->progress.changed) return;
    dense_copy(model->parameters, backend->parameters, backend->in_effect);
    if (model->recipe) recipe_held_values(backend);
    if (!same_parameters(backend->in_effect, backend->solved_for)) backend->progress.solved = false;
    backend->progress.changed = false;
}

static bool solve(Backend *backend) {
    dense_copy(model->plant_size, model->plant, backend->plant.A);
    dense_copy(model->parameters, backend->in_effect, backend->solved_for);
    backend->progress.step = 0;
    return same_parameters(backend->in_effect, model->parameter_defaults) || recipe_solve(backend);
}

bool linear_prepare(Backend *backend) {
    LinearProgress *progress = &backend->progress;
    linear_settle_parameters(backend);
    if (!progress->solved && !solve(backend)) return false;
    progress->solved = true;
    if (model->schedule) varying_look_up(backend);
    for (int i = 0, place = model->parameters; i < model->states && !progress->moved; i++, place++)
        backend->states[i] = backend->in_effect[place] =
            linear_follows(backend, place) ? reference_state(backend, i) : backend->starts[i];
    for (int i = 0, place = input_place(0); i < model->inputs; i++, place++)
        backend->in_effect[place] =
            linear_follows(backend, place) ? reference_input(backend, i) : backend->inputs[i];
    return true;
}

void linear_subtract_reference(Backend *backend) {
    int n = model->states, m = model->inputs;
    double *du = backend->deviation + n;
    for (int i = 0; i < n; i++)
        backend->deviation[i] = backend->states[i] - reference_state(backend, i);
    for (int i = 0; i < m; i++)
        du[i] = linear_follows(backend, input_place(i))
                    ? 0
                    : backend->inputs[i] - reference_input(backend, i);
    dense_copy(INPUT_ORDER * m, backend->slopes, du + m);
}

bool linear_add_reference(Backend *backend) {
    if (!dense_finite(model->states, backend->deviation))
        return linear_fail(backend, "The states overflow by t = %g s: the linear model is "
                                    "unstable, or an input is far too large.",
                           backend->progress.time);
    for (int i = 0; i < model->states; i++)
        backend->states[i] = backend->deviation[i] + reference_state(backend, i);
    return true;
}

/* The derivative of some order of an input's polynomial. The slopes follow the inputs. */
static double polynomial(const Backend *backend, int index, int order, double ahead) {
    double sum = 0;
    for (int k = INPUT_ORDER; k >= order; k--)
        sum = backend->inputs[k * model->inputs + index] + sum * ahead / (k - order + 1);
    return sum;
}

double linear_input_ahead(const Backend *backend, int index, double ahead) {
    return polynomial(backend, index, 0, ahead);
}

void linear_move_time(Backend *backend, double time) {
    double ahead = time - backend->progress.time;
    for (int order = 0; order < INPUT_ORDER; order++)
        for (int i = 0; i < model->inputs; i++)
            backend->inputs[order * model->inputs + i] = polynomial(backend, i, order, ahead);
    backend->progress.time = time;
}

void linear_apply(int rows, const double *left, const double *right, const double *deviation,
                  double *result) {
    int n = model->states, m = model->inputs;
    for (int i = 0; i < rows; i++)
        result[i] += dense_dot(n, left + i * n, deviation) +
                     dense_dot(m, right + i * m, deviation + n);
}
