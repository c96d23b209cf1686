/* Inputs, which between communication points are polynomials in time. */
#include "internals.h"

/* The derivative of this order at input_time. A declared rate stands in for an input's own. */
static double term(const Engine *e, int index, int order) {
    while (order > 0 && e->model.input_rates[index] >= 0)
        index = e->model.input_rates[index], order--;
    return e->input_terms[INPUT_TERMS * index + order];
}

static double extrapolate(const Engine *e, int index, int order, double elapsed) {
    double sum = 0;
    for (int k = ENGINE_INPUT_ORDER; k >= order; k--)
        sum = term(e, index, k) + sum * elapsed / (k - order + 1);
    return sum;
}

void inputs_at(const Engine *e, double t, double *inputs) {
    if (!e->memory->inputs_vary)
        dense_copy(e->model.inputs, e->inputs, inputs);
    else
        for (int i = 0; i < e->model.inputs; i++)
            inputs[i] = extrapolate(e, i, 0, t - e->memory->input_time);
    if (e->source) e->source(e->source_context, t, inputs);
}

/* Expands the polynomials about the present time. */
static void recentre(Engine *e) {
    Memory *s = e->memory;
    if (s->inputs_vary && s->input_time != s->time) {
        const int count = INPUT_TERMS * e->model.inputs;
        for (int i = 0; i < count; i++)
            e->new_terms[i] =
                extrapolate(e, i / INPUT_TERMS, i % INPUT_TERMS, s->time - s->input_time);
        dense_copy(count, e->new_terms, e->input_terms);
    }
    s->input_time = s->time;
}

static void note_change(Engine *e) {
    Memory *s = e->memory;
    s->inputs_changed = true;
    s->start_due |= !s->initialized && !s->moved;
    e->fresh = 0;
}

static bool set_term(Engine *e, int index, int order, double value) {
    Memory *s = e->memory;
    if (index < 0 || index >= e->model.inputs)
        return engine_fail(e, "There is no input number %d.", index);
    if (!(fabs(value) < HUGE_VAL))
        return engine_fail(e, "The input '%s' must be finite.", e->model.input_names[index]);
    if (order == 0) e->inputs[index] = value;
    double *stored = e->input_terms + INPUT_TERMS * index + order;
    if (value == (s->inputs_vary ? extrapolate(e, index, order, s->time - s->input_time) : *stored))
        return true;
    recentre(e);
    *stored = value;
    s->inputs_vary |= order > 0;
    note_change(e);
    return true;
}

bool engine_set_input(Engine *e, int index, double value) { return set_term(e, index, 0, value); }

bool engine_set_inputs(Engine *e, int first, int count, const double *values) {
    if (e->memory->inputs_vary) {
        for (int i = 0; i < count; i++) set_term(e, first + i, 0, values[i]);
        return true;
    }
    double *inputs = e->inputs + first, *terms = e->input_terms + INPUT_TERMS * first;
    bool changed = false;
    for (int i = 0; i < count; i++) {
        changed |= terms[INPUT_TERMS * i] != values[i];
        inputs[i] = terms[INPUT_TERMS * i] = values[i];
    }
    if (changed) recentre(e), note_change(e);
    return true;
}

bool engine_set_input_derivative(Engine *e, int index, int order, double value) {
    if (order < 1 || order > ENGINE_INPUT_ORDER)
        return engine_fail(e, "An input's derivative must be of order 1 to %d, not %d.",
                           ENGINE_INPUT_ORDER, order);
    return set_term(e, index, order, value);
}

const double *engine_inputs(const Engine *e) { return e->inputs; }
