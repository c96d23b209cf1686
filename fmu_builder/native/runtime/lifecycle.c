/* An engine's memory: laying it out, resetting it, and saving and restoring it. */
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "internals.h"

/* Hands out parts of one block. Without a block, it only measures. */
typedef struct {
    char *block;
    size_t used;
} Arena;

static void *take(Arena *arena, size_t bytes) {
    void *part = arena->block ? arena->block + arena->used : NULL;
    arena->used += (bytes + sizeof(double) - 1) / sizeof(double) * sizeof(double);
    return part;
}

static double *numbers(Arena *arena, size_t count) { return take(arena, count * sizeof(double)); }
static int *integers(Arena *arena, size_t count) { return take(arena, count * sizeof(int)); }
static size_t most(size_t x, size_t y) { return x > y ? x : y; }

static void lay_out_memory(Engine *e, Arena *a) {
    const Mechanism *m = &e->model;
    const size_t first = a->used;
    e->memory = take(a, sizeof *e->memory);
    e->x = numbers(a, e->states);
    e->parameters = numbers(a, m->parameters);
    e->starts = numbers(a, m->starts);
    e->inputs = numbers(a, m->inputs);
    e->modes = numbers(a, m->switches);
    e->held = numbers(a, m->starts);
    e->warned = numbers(a, m->limits);
    e->input_terms = numbers(a, INPUT_TERMS * m->inputs);
    e->solver_x = numbers(a, e->states);
    e->solver_rate = numbers(a, e->states);
    e->segment = numbers(a, 5 * e->states);
    e->linearized = numbers(a, e->knowns);
    e->memory_size = a->used - first;
}

static void lay_out_point(Engine *e, Arena *a) {
    const Mechanism *m = &e->model;
    e->point = numbers(a, e->states);
    e->at.inputs = numbers(a, m->inputs);
    e->at.a = numbers(a, m->rates);
    e->at.lambda = numbers(a, m->rows);
    e->at.time = numbers(a, 1);
    e->at.gain = numbers(a, 1);
    e->at.modes = numbers(a, m->switches);
    e->at.kicks = numbers(a, m->kicks);
    e->at.parameters = numbers(a, m->parameters);
    e->at.starts = numbers(a, m->starts);
    e->at.hoisted = numbers(a, m->hoisted->result_count);
}

static void lay_out_dynamics(Engine *e, Arena *a) {
    const Mechanism *m = &e->model;
    const size_t n = m->rates, rows = m->rows;
    e->terms.all = numbers(a, m->positions);
    e->terms.force = numbers(a, n);
    e->terms.gamma = numbers(a, rows);
    e->terms.phi = numbers(a, m->holonomic);
    e->terms.psi = numbers(a, rows);
    e->terms.mass = numbers(a, m->mass.count);
    e->terms.constraint = numbers(a, m->constraint.count);
    e->net_force = numbers(a, n);
    e->free_part = numbers(a, n);
    e->target = numbers(a, rows);
    e->partition.rows = integers(a, rows);
    e->partition.columns = integers(a, n);
    e->partition.row_weights = numbers(a, rows);
    e->partition.largest = numbers(a, rows);
    e->partition.vector = numbers(a, n);
    e->partition.factors = numbers(a, rows * n);
    e->partition.basis = numbers(a, rows ? n * n : 0);
    e->mass_basis = numbers(a, rows ? n * n : 0);
    e->reduced_mass = numbers(a, n * n);
}

static void lay_out_vectors(Engine *e, Arena *a) {
    const Mechanism *m = &e->model;
    double **state_sized[] = {&e->derivatives, &e->spare_rate, &e->candidate, &e->trial,
                              &e->next_x,      &e->next_rate,  &e->weights,   &e->correction};
    for (size_t i = 0; i < sizeof state_sized / sizeof *state_sized; i++)
        *state_sized[i] = numbers(a, e->states);
    e->stages = numbers(a, MOST_STAGES * e->states);
    e->step_error = numbers(a, e->states);
    e->zeros = numbers(a, e->states);
    e->position_of = integers(a, m->rates);
    e->outputs = numbers(a, m->outputs);
    e->variables = numbers(a, m->variables);
    e->indicators = numbers(a, m->switches);
    e->conditions = numbers(a, m->switches);
    e->old_modes = numbers(a, m->switches);
    e->margins = numbers(a, m->limits);
    e->new_terms = numbers(a, INPUT_TERMS * m->inputs);
    e->kicked = numbers(a, 2 * m->kicks);
    e->scratch = numbers(a, m->scratch);
    e->value_work = numbers(a, most(tape_value_work(m->hoisted), tape_value_work(m->defaults)));
}

static void lay_out_matrices(Engine *e, Arena *a) {
    const Mechanism *m = &e->model;
    const size_t n = m->rates, states = e->states, rows = m->rows, starts = m->starts;
    const size_t readings = m->readings->result_count, placed = m->placing->result_count;
    e->start.work = numbers(a, tape_derivative_work(m->placing));
    e->start.values = numbers(a, placed);
    e->start.jacobian = numbers(a, rows ? placed * starts / 2 : 0);
    e->start.matrix = numbers(a, rows * starts / 2);
    e->start.gaps = numbers(a, rows);
    e->start.solve_work = numbers(a, rows * (rows + 1));
    e->start.step = numbers(a, starts);
    e->start.goal = numbers(a, starts);
    e->start.base = numbers(a, starts);
    e->start.free = numbers(a, starts);
    e->start.pulls = numbers(a, starts);
    e->start.before = numbers(a, starts / 2);

    const size_t work = most(tape_derivative_work(m->motion), tape_derivative_work(m->readings));
    e->exact.work = numbers(a, most(work, tape_derivative_work(m->kinematics)));
    e->exact.column = numbers(a, 2 * (n + rows));
    e->exact.matrix = numbers(a, (states + rows + readings) * e->knowns);
    e->exact.partials = numbers(a, most(readings, n) * m->readings->varying_count);

    e->newton.unknowns = numbers(a, 3 * states);
    e->newton.residual = numbers(a, 3 * states);
    e->newton.reduced = numbers(a, 2 * n);
    e->newton.real_pivots = integers(a, n);
    e->newton.complex_pivots = integers(a, n);
    e->newton.jacobian = numbers(a, states * states);
    e->newton.real = numbers(a, n * n);
    e->newton.complex = numbers(a, 2 * n * n);
}

static size_t lay_out(Engine *e, const Mechanism *mechanism, char *block) {
    Arena arena = {block, 0};
    take(&arena, sizeof *e);
    e->model = *mechanism;
    e->states = mechanism->positions + mechanism->rates;
    e->knowns = e->states + mechanism->inputs;
    lay_out_memory(e, &arena);
    lay_out_point(e, &arena);
    lay_out_dynamics(e, &arena);
    lay_out_vectors(e, &arena);
    lay_out_matrices(e, &arena);
    return arena.used + sizeof(double);
}

/* A quaternion takes four places, and its rates take three. */
static void pair_rates_with_positions(Engine *e) {
    const Mechanism *m = &e->model;
    for (int i = 0, position = 0; i < m->rates; i++, position++) {
        for (int k = 0; k < m->quaternions; k++) position += position == m->quaternion_starts[k];
        e->position_of[i] = position;
    }
}

Engine *engine_create(const Mechanism *mechanism, EngineWarning *warning, void *context) {
    Engine measured;
    Engine *e = calloc(1, lay_out(&measured, mechanism, NULL));
    if (!e) return NULL;
    lay_out(e, mechanism, (char *)e);
    e->warning = warning;
    e->warning_context = context;
    e->longest_step = HUGE_VAL;
    for (int i = 0; i < mechanism->rows; i++)
        e->partition.row_weights[i] = 1 / mechanism->row_scales[i];
    pair_rates_with_positions(e);
    engine_reset(e);
    return e;
}

void engine_free(Engine *e) { free(e); }

void engine_reset(Engine *e) {
    const Mechanism *m = &e->model;
    memset(e->memory, 0, e->memory_size);
    memset(&e->counts, 0, sizeof e->counts);
    dense_copy(m->parameters, m->parameter_defaults, e->parameters);
    dense_copy(m->starts, m->start_defaults, e->starts);
    dense_copy(m->inputs, m->input_defaults, e->inputs);
    for (int i = 0; i < m->inputs; i++) e->input_terms[INPUT_TERMS * i] = e->inputs[i];
    for (int i = 0; i < m->inputs; i++) e->memory->inputs_vary |= m->input_rates[i] >= 0;
    e->memory->tolerance = ENGINE_DEFAULT_TOLERANCE;
    e->memory->start_due = true;
    e->newton.has_jacobian = false;
    e->fresh = 0;
    e->message[0] = 0;
}

EngineSizes engine_sizes(const Engine *e) {
    const Mechanism *m = &e->model;
    EngineSizes sizes = {m->parameters, m->starts,    m->inputs, e->states,
                         m->outputs,    m->variables, 0};
    for (int i = 0; i < m->switches; i++) sizes.indicators += !m->switch_list[i].timed;
    return sizes;
}

EngineCounts engine_counts(const Engine *e) { return e->counts; }
const char *engine_message(const Engine *e) { return e->message; }

bool engine_fail(Engine *e, const char *format, ...) {
    va_list values;
    va_start(values, format);
    vsnprintf(e->message, sizeof e->message, format, values);
    va_end(values);
    return false;
}

void engine_warn(Engine *e, const char *format, ...) {
    char message[MESSAGE_SIZE];
    va_list values;
    va_start(values, format);
    vsnprintf(message, sizeof message, format, values);
    va_end(values);
    if (e->warning) e->warning(e->warning_context, message);
}

/* A saved state is the memory, then a checksum that starts from the model's fingerprint. Each
 * round is one to one, so no change within one word goes unseen. */
static uint64_t checksum(const Engine *e, const char *bytes) {
    uint64_t sum = e->model.fingerprint, word;
    for (size_t i = 0; i < e->memory_size; i += sizeof word) {
        memcpy(&word, bytes + i, sizeof word);
        sum = (sum ^ word) * 0x9e3779b97f4a7c15u;
        sum ^= sum >> 29;
    }
    return sum;
}

size_t engine_saved_size(const Engine *e) { return e->memory_size + sizeof(uint64_t); }

void engine_save(const Engine *e, void *bytes) {
    uint64_t sum = checksum(e, (const char *)e->memory);
    memcpy(bytes, e->memory, e->memory_size);
    memcpy((char *)bytes + e->memory_size, &sum, sizeof sum);
}

bool engine_restore(Engine *e, const void *bytes, size_t size) {
    uint64_t sum = 0;
    if (size == engine_saved_size(e))
        memcpy(&sum, (const char *)bytes + e->memory_size, sizeof sum);
    if (size != engine_saved_size(e) || sum != checksum(e, bytes))
        return engine_fail(e, "The saved state is damaged, or belongs to another model.");
    memcpy(e->memory, bytes, e->memory_size);
    start_hoist(e);
    e->newton.has_jacobian = false; /* The next implicit step rebuilds it, at the saved point. */
    e->fresh = 0;
    return true;
}
