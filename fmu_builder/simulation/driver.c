/* The time loop of `simulate`. compiled.py mirrors the struct and calls the exported functions. */
#include "internals.h"

#ifdef _WIN32
#define EXPORT __declspec(dllexport)
#else
#define EXPORT __attribute__((visibility("default")))
#endif

typedef struct {
    /* The inputs are smooth on each piece: a straight line, plus the formulas. A piece runs from
     * its start to the next one's, and the formulas are never read past its `last` instant. */
    int piece_count, piece;
    const double *starts, *lasts, *values, *slopes;
    const Tape *formulas;
    double *work;

    int time_count, recorded;
    const double *times;
    double *records; /* For each time: inputs, outputs, variables. */

    int inputs;
    Engine *engine;
} Run;

static void read_inputs(void *context, double t, double *inputs) {
    const Run *run = context;
    const size_t first = (size_t)run->piece * run->inputs;
    const double inside = lesser(t, run->lasts[run->piece]), elapsed = t - run->starts[run->piece];
    tape_evaluate(run->formulas, &inside, inputs, run->work);
    for (int i = 0; i < run->inputs; i++)
        inputs[i] += run->values[first + i] + run->slopes[first + i] * elapsed;
}

/* The defaults are given here and not compiled in, so new parameters need no new library. */
EXPORT bool run_create(Run *run, const double *parameters, const double *starts,
                       const double *row_scales, EngineWarning *warning) {
    Mechanism mechanism = generated_mechanism;
    mechanism.parameter_defaults = parameters;
    mechanism.start_defaults = starts;
    mechanism.row_scales = row_scales;
    Engine *e = run->engine = engine_create(&mechanism, warning, NULL);
    if (!e) return false;
    run->inputs = mechanism.inputs;
    e->source = read_inputs;
    e->source_context = run;
    return true;
}

EXPORT void run_hold_start(Run *run, int index, double value) {
    engine_set_start(run->engine, index, value);
    engine_hold_start(run->engine, index, true);
}

EXPORT bool run_begin(Run *run, double tolerance, double fixed_step, int method, double longest) {
    Engine *e = run->engine;
    e->longest_step = longest;
    return engine_set_time(e, run->starts[0]) && engine_set_tolerance(e, tolerance) &&
           engine_set_fixed_step(e, fixed_step) && engine_set_method(e, method) &&
           engine_initialize(e);
}

static bool record(Run *run) {
    Engine *e = run->engine;
    const Mechanism *m = &e->model;
    double *row = run->records + (size_t)run->recorded * (m->inputs + m->outputs + m->variables);
    if (!engine_outputs(e) || !engine_variables(e)) return false;
    read_inputs(run, engine_time(e), row);
    dense_copy(m->outputs, e->outputs, row + m->inputs);
    dense_copy(m->variables, e->variables, row + m->inputs + m->outputs);
    run->recorded++;
    return true;
}

/* Goes on for about `budget` steps and records. Where it pauses changes no result. */
EXPORT bool run_advance(Run *run, int budget) {
    Engine *e = run->engine;
    while (run->recorded < run->time_count && budget > 0) {
        const bool more = run->piece + 1 < run->piece_count;
        const double end = more ? run->starts[run->piece + 1] : run->times[run->time_count - 1];
        const double stop = lesser(run->times[run->recorded], end);
        if (!engine_advance(e, stop, end, &budget)) return false;
        if (engine_time(e) < stop) break;
        if (more && stop == end) {
            run->piece++;
            e->memory->inputs_changed = true;
        } else if (!record(run)) {
            return false;
        }
        budget--;
    }
    return true;
}

EXPORT double run_time(const Run *run) { return engine_time(run->engine); }
EXPORT const char *run_message(const Run *run) { return engine_message(run->engine); }
EXPORT void run_counts(const Run *run, EngineCounts *counts) {
    *counts = engine_counts(run->engine);
}
EXPORT void run_free(Run *run) { engine_free(run->engine); }
