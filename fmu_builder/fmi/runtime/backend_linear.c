/* The linear model, in the shape of a back end. linear.h has its equations. */

#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "dense.h"
#include "linear.h"

static const LinearModel *const model = &generated_linear;

static bool is_discrete(void) { return model->sample_time > 0; }

static size_t mark_count(void) {
    return (size_t)input_place(model->inputs);
}

/* Points the arrays into `numbers`, unless that is NULL, and returns how many they take. */
static size_t lay_out(Backend *backend, double *numbers) {
    size_t n = (size_t)model->states, m = (size_t)model->inputs, p = (size_t)model->outputs;
    size_t width = n + (INPUT_ORDER + 1) * m, used = 0;
    bool exact = !is_discrete() && !model->schedule;
    size_t work = exact ? exact_work() : model->schedule ? varying_work() : n;
    if (model->recipe && recipe_work() > work) work = recipe_work();
    Plant *plant = &backend->plant;
    const struct {
        double **array;
        size_t size;
    } arrays[] = {
        {&backend->derivatives, n}, {&backend->outputs, p}, {&backend->nominals, n},
        {&backend->deviation, width}, {&backend->work, work},
        {&plant->A, n * n}, {&plant->B, n * m}, {&plant->C, p * n}, {&plant->D, p * m},
        {&plant->states, n}, {&plant->inputs, m}, {&plant->outputs, p}, {&plant->rates, n},
        {&plant->residual, n},
        {&plant->output_rates, (size_t)model->plant_size - (n + p) * (n + m) - 3 * n - m - p},
        {&backend->parameters, (size_t)model->parameters}, {&backend->starts, n},
        {&backend->inputs, m}, {&backend->slopes, INPUT_ORDER * m},
        {&backend->in_effect, mark_count()}, {&backend->solved_for, (size_t)model->parameters},
        {&backend->states, n}, {&backend->sampled, m},
        {&backend->transition, exact ? n * width : 0},
    };
    for (size_t i = 0; i < sizeof arrays / sizeof *arrays; used += arrays[i++].size)
        if (numbers) *arrays[i].array = numbers + used;
    return used;
}

/* The bytes of the saved arrays. */
static size_t block_size(const Backend *backend) {
    return (size_t)(backend->written - (unsigned char *)backend->plant.A) + mark_count();
}

Backend *backend_create(BackendWarning *warning, void *context) {
    Backend sizing;
    size_t count = lay_out(&sizing, NULL);
    size_t pivots = 3 * (size_t)model->states + (model->recipe ? recipe_pivots() : 0);
    size_t bytes = count * sizeof(double) + mark_count() + (pivots + 1) * sizeof(int);
    Backend *backend = calloc(1, sizeof *backend + bytes);
    if (!backend) return NULL;
    double *numbers = (double *)(backend + 1);
    lay_out(backend, numbers);
    backend->written = (unsigned char *)(numbers + count);
    backend->pivots = (int *)(numbers + count) + mark_count() / sizeof(int) + 1;
    backend->warning = warning;
    backend->context = context;
    for (int i = 0; i < model->states; i++) backend->nominals[i] = 1;
    backend_reset(backend);
    return backend;
}

void backend_free(Backend *backend) { free(backend); }

void backend_reset(Backend *backend) {
    memset(&backend->progress, 0, sizeof backend->progress);
    memset(backend->plant.A, 0, block_size(backend));
    backend->progress.time = model->time;
    backend->progress.sampling = true;
    dense_copy(model->parameters, model->parameter_defaults, backend->in_effect);
    linear_prepare(backend);
    dense_copy((int)mark_count(), backend->in_effect, backend->parameters);
}

const char *backend_message(const Backend *backend) { return backend->message; }

static bool is_covered(Backend *backend) {
    return !model->schedule || varying_covers(backend, backend->progress.time);
}

bool backend_initialize(Backend *backend) {
    backend->progress.first_sample = backend->progress.time;
    backend->progress.initialized = true;
    return is_covered(backend) && linear_prepare(backend);
}

/* From here on, the states are their own. */
static bool leave_start(Backend *backend) {
    if (!linear_prepare(backend)) return false;
    backend->progress.moved = true;
    return true;
}

static bool set_setting(Backend *backend, int index, double value) {
    if (index == SETTING_TOLERANCE) {
        if (value < 1e-14 || value >= 1)
            return linear_fail(backend, "The tolerance must be from 1e-14 to below 1, not %g.",
                               value);
        backend->progress.tolerance = value;
    } else if (index == SETTING_FIXED_STEP) {
        if (value < 0)
            return linear_fail(backend, "The fixed step must be positive, or 0 for error control, "
                                        "not %g.", value);
        backend->progress.fixed_step = value;
    }
    return true;
}

/* `index` counts through the parameters, the start values and the inputs. */
static void write_value(Backend *backend, int index, double value, Written when) {
    if (index < input_place(0)) backend->progress.changed = true;
    backend->parameters[index] = backend->in_effect[index] = value;
    backend->written[index] = (unsigned char)when;
}

static bool set_state(Backend *backend, int index, double value) {
    if (!backend->progress.initialized) {
        write_value(backend, model->parameters + index, value, WRITTEN_LATE);
        return true;
    }
    if (!backend->progress.moved && !linear_prepare(backend)) return false;
    if (value != backend->states[index]) backend->progress.moved = true;
    backend->states[index] = value;
    return true;
}

bool backend_set(Backend *backend, Role role, int index, double value) {
    LinearProgress *progress = &backend->progress;
    switch (role) {
    case ROLE_TIME:
        if (progress->initialized && !progress->moved && value != progress->time &&
            !leave_start(backend))
            return false;
        progress->time = value;
        return true;
    case ROLE_SETTING: return set_setting(backend, index, value);
    case ROLE_PARAMETER: write_value(backend, index, value, WRITTEN_EARLY); return true;
    case ROLE_START:
        write_value(backend, model->parameters + index, value, WRITTEN_EARLY);
        return true;
    case ROLE_INPUT:
        write_value(backend, input_place(index), value,
                    progress->initialized ? WRITTEN_LATE : WRITTEN_EARLY);
        return true;
    default: return set_state(backend, index, value);
    }
}

bool backend_set_inputs(Backend *backend, int first, int count, const double *values) {
    for (int i = 0; i < count; i++) backend_set(backend, ROLE_INPUT, first + i, values[i]);
    return true;
}

bool backend_set_states(Backend *backend, const double *states) {
    for (int i = 0; i < model->states; i++)
        if (!set_state(backend, i, states[i])) return false;
    return true;
}

bool backend_set_input_derivative(Backend *backend, int index, int order, double value) {
    /* An input with a slope starts from where it is, and no longer follows the reference. */
    int place = input_place(index);
    if (value != 0 && linear_follows(backend, place)) {
        if (!linear_prepare(backend)) return false;
        write_value(backend, place, backend->in_effect[place], WRITTEN_LATE);
    }
    backend->slopes[(order - 1) * model->inputs + index] = value;
    return true;
}

static const double *evaluate(Backend *backend, Role role) {
    const Plant *plant = &backend->plant;
    int n = model->states, count = role == ROLE_OUTPUT ? model->outputs : n;
    double *result = role == ROLE_OUTPUT ? backend->outputs : backend->derivatives;
    linear_subtract_reference(backend);
    if (role == ROLE_OUTPUT) {
        if (is_discrete() && !backend->progress.sampling)
            dense_copy(model->inputs, backend->sampled, backend->deviation + n);
        for (int i = 0; i < count; i++) result[i] = linear_reference_output(backend, i);
        linear_apply(count, plant->C, plant->D, backend->deviation, result);
    } else {
        dense_copy(n, model->deviations ? plant->residual : plant->rates, result);
        linear_apply(n, plant->A, plant->B, backend->deviation, result);
    }
    if (dense_finite(count, result)) return result;
    linear_fail(backend, "The results overflow at t = %g s: a state or an input is far too large.",
                backend->progress.time);
    return NULL;
}

const double *backend_get(Backend *backend, Role role) {
    if (role == ROLE_TIME) return &backend->progress.time;
    linear_settle_parameters(backend);
    if (role == ROLE_PARAMETER) return backend->in_effect;
    /* These two can be read back even while the parameters have no operating point. */
    bool prepared = linear_prepare(backend);
    if (role == ROLE_START) return backend->in_effect + model->parameters;
    if (role == ROLE_INPUT) return backend->in_effect + input_place(0);
    if (!prepared) return NULL;
    /* An importer's solver looks past the stop time, so derivatives go on beyond the table. */
    if (role == ROLE_DERIVATIVE) return evaluate(backend, role);
    if (role == ROLE_STATE || role == ROLE_LOCAL) return backend->states;
    if (!is_covered(backend)) return NULL;
    if (role == ROLE_OUTPUT) return evaluate(backend, role);
    return role == ROLE_POINT ? backend->plant.states : backend->plant.A;
}

const double *backend_nominals(Backend *backend) { return backend->nominals; }

/* One entry of J. A discrete model has no continuous states, and its own count as locals. */
static double partial(const Backend *backend, int row, int column) {
    const Plant *plant = &backend->plant;
    int n = role_size(ROLE_STATE), m = model->inputs;
    if (row < n) return column < n ? plant->A[row * n + column] : plant->B[row * m + column - n];
    row -= n;
    if (row >= model->outputs || (is_discrete() && !backend->progress.sampling)) return 0;
    return column < n ? plant->C[row * n + column] : plant->D[row * m + column - n];
}

static bool multiply(Backend *backend, bool readings, bool transposed, const double *seed,
                     double *result) {
    if (!linear_prepare(backend)) return false;
    int columns = role_size(ROLE_STATE) + model->inputs;
    int rows = role_size(ROLE_STATE) + (readings ? model->outputs + role_size(ROLE_LOCAL) : 0);
    int seeds = transposed ? rows : columns, results = transposed ? columns : rows;
    dense_zero(results, result);
    for (int k = 0; k < seeds; k++)
        for (int i = 0; i < results && seed[k] != 0; i++)
            result[i] += seed[k] * (transposed ? partial(backend, k, i) : partial(backend, i, k));
    return dense_finite(results, result) || linear_fail(backend, "The seed is far too large.");
}

bool backend_directional(Backend *backend, bool readings, const double *knowns, double *unknowns) {
    return multiply(backend, readings, false, knowns, unknowns);
}

bool backend_adjoint(Backend *backend, bool readings, const double *unknowns, double *knowns) {
    return multiply(backend, readings, true, unknowns, knowns);
}

bool backend_step(Backend *backend, double stop) {
    if (stop <= backend->progress.time) return true;
    if (!leave_start(backend)) return false;
    if (is_discrete()) return sampled_step(backend, stop);
    return model->schedule ? varying_step(backend, stop) : exact_step(backend, stop);
}

bool backend_complete_step(Backend *backend, bool *event_due) {
    *event_due = is_discrete() && sampled_is_due(backend, backend->progress.time);
    return is_covered(backend);
}

bool backend_update(Backend *backend, bool *states_changed, double *next_event_time) {
    *states_changed = false;
    *next_event_time = HUGE_VAL;
    if (!linear_prepare(backend)) return false;
    if (!is_discrete()) return true;
    if (!sampled_step(backend, backend->progress.time)) return false;
    *next_event_time = sampled_instant(backend, 1);
    return true;
}

void backend_leave_event(Backend *backend) {
    if (is_discrete() && linear_prepare(backend)) sampled_hold(backend);
}

size_t backend_saved_size(const Backend *backend) {
    return sizeof backend->progress + block_size(backend);
}

void backend_save(const Backend *backend, void *bytes) {
    memcpy(bytes, &backend->progress, sizeof backend->progress);
    memcpy((char *)bytes + sizeof backend->progress, backend->plant.A, block_size(backend));
}

bool backend_restore(Backend *backend, const void *bytes) {
    memcpy(&backend->progress, bytes, sizeof backend->progress);
    memcpy(backend->plant.A, (const char *)bytes + sizeof backend->progress, block_size(backend));
    return true;
}
