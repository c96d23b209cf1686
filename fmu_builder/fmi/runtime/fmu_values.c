/* Getting, setting and differentiating variables by their value references. */

#include <math.h>

#include "dense.h"
#include "fmu.h"

typedef struct {
    Role role;
    int index;
} Slot;

static bool all_exist(Fmu *fmu, const unsigned *references, size_t count, const void *values) {
    if (count && (!references || !values)) return fmu_refuse_null(fmu), false;
    for (size_t i = 0; i < count; i++)
        if (references[i] >= (unsigned)generated_variables.first[ROLE_COUNT] ||
            !generated_variables.names[references[i]])
            return fmu_refuse(fmu, "No variable has the value reference %u.", references[i]), false;
    return true;
}

static Slot locate(unsigned reference) {
    int role = 0;
    while ((int)reference >= generated_variables.first[role + 1]) role++;
    return (Slot){(Role)role, (int)reference - generated_variables.first[role]};
}

static bool has_role(unsigned reference, Role first, Role last) {
    return reference >= (unsigned)generated_variables.first[first] &&
           reference < (unsigned)generated_variables.first[last + 1];
}

static const char *name_of(unsigned reference) { return generated_variables.names[reference]; }

static FmuStatus refuse_number(Fmu *fmu, const char *name, double value) {
    return fmu_refuse(fmu, "The value for '%s' must be a finite number, not %g.", name, value);
}

/* The importer's solver may have tried a state that it would reject anyway. Discard lets it
 * try again with a shorter step. */
static FmuStatus evaluation_failed(Fmu *fmu) {
    fmu_outcome(fmu, false, false);
    return fmu->progress.mode == MODE_CONTINUOUS ? FMU_DISCARD : FMU_ERROR;
}

FmuStatus fmu_get(Fmu *fmu, const unsigned *references, size_t count, double *values) {
    if (!all_exist(fmu, references, count, values)) return FMU_ERROR;
    Role held = ROLE_SETTING;
    const double *numbers = fmu->progress.settings;
    for (size_t i = 0; i < count; i++) {
        Slot slot = locate(references[i]);
        if (slot.role != held) {
            held = slot.role;
            numbers = held == ROLE_SETTING ? fmu->progress.settings
                                           : backend_get(fmu->backend, held);
            if (!numbers) return evaluation_failed(fmu);
        }
        values[i] = numbers[slot.index];
    }
    return fmu_outcome(fmu, true, false);
}

/* A new value ends the polynomial of the last step. Derivatives for the coming step stay, since
 * importers set those before the value or after it. */
static void drop_used_slopes(Fmu *fmu, int input) {
    if (fmu->slopes[input] != SLOPES_USED) return;
    fmu->slopes[input] = SLOPES_NONE;
    for (int order = 1; order <= INPUT_ORDER; order++)
        backend_set_input_derivative(fmu->backend, input, order, 0);
}

static bool is_settable(const Fmu *fmu, Role role) {
    if (role == ROLE_STATE) return fmu->progress.mode != MODE_STEPPING;
    return role >= ROLE_SETTING && role <= ROLE_INPUT;
}

/* What an importer sets at every step: finite values for inputs that follow each other. */
static bool is_run_of_inputs(const unsigned *references, size_t count, const double *values) {
    if (!count || !references || !values || !has_role(references[0], ROLE_INPUT, ROLE_INPUT))
        return false;
    for (size_t i = 1; i < count; i++)
        if (references[i] != references[i - 1] + 1) return false;
    return has_role(references[count - 1], ROLE_INPUT, ROLE_INPUT) &&
           dense_finite((int)count, values);
}

FmuStatus fmu_set(Fmu *fmu, const unsigned *references, size_t count, const double *values) {
    if (is_run_of_inputs(references, count, values)) {
        const int first = (int)references[0] - generated_variables.first[ROLE_INPUT];
        for (int i = 0; i < (int)count; i++) drop_used_slopes(fmu, first + i);
        return fmu_outcome(fmu, backend_set_inputs(fmu->backend, first, (int)count, values), false);
    }
    if (!all_exist(fmu, references, count, values)) return FMU_ERROR;
    for (size_t i = 0; i < count; i++) {
        const char *name = name_of(references[i]);
        if (!is_settable(fmu, locate(references[i]).role))
            return fmu_refuse(fmu, "'%s' is calculated. Set a parameter, a start value or an "
                                   "input.", name);
        if (!isfinite(values[i])) return refuse_number(fmu, name, values[i]);
    }
    for (size_t i = 0; i < count; i++) {
        Slot slot = locate(references[i]);
        if (slot.role == ROLE_SETTING) {
            if (fmu_set_setting(fmu, slot.index, values[i]) == FMU_ERROR) return FMU_ERROR;
            continue;
        }
        if (slot.role == ROLE_INPUT) drop_used_slopes(fmu, slot.index);
        if (slot.role < ROLE_INPUT && fmu->progress.mode & (MODE_EVENT | MODE_CONTINUOUS))
            fmu->progress.restarted = true;
        if (!backend_set(fmu->backend, slot.role, slot.index, values[i]))
            return fmu_outcome(fmu, false, false);
    }
    return fmu_outcome(fmu, true, false);
}

FmuStatus fmu_other_type(Fmu *fmu, const char *call, size_t count) {
    if (!fmu_enter(fmu, call, MODES_ALL)) return FMU_ERROR;
    return count ? fmu_refuse(fmu, "Every variable of this FMU is a 64-bit real number.") : FMU_OK;
}

static bool fits(Fmu *fmu, Role role, const double *values, size_t count) {
    if (count && !values) return fmu_refuse_null(fmu), false;
    if (count == (size_t)role_size(role)) return true;
    fmu_refuse(fmu, "The array must have %d entries, not %.0f.", role_size(role), (double)count);
    return false;
}

static FmuStatus hand_over(Fmu *fmu, const double *numbers, double *values, size_t count) {
    if (!numbers) return evaluation_failed(fmu);
    dense_copy((int)count, numbers, values);
    return fmu_outcome(fmu, true, false);
}

FmuStatus fmu_get_role(Fmu *fmu, Role role, double *values, size_t count) {
    if (!fits(fmu, role, values, count)) return FMU_ERROR;
    return count ? hand_over(fmu, backend_get(fmu->backend, role), values, count) : FMU_OK;
}

FmuStatus fmu_get_nominals(Fmu *fmu, double *values, size_t count) {
    if (!fits(fmu, ROLE_STATE, values, count)) return FMU_ERROR;
    return count ? hand_over(fmu, backend_nominals(fmu->backend), values, count) : FMU_OK;
}

FmuStatus fmu_set_states(Fmu *fmu, const double *states, size_t count) {
    if (!fits(fmu, ROLE_STATE, states, count)) return FMU_ERROR;
    if (!dense_finite((int)count, states)) {
        int first = 0;
        while (isfinite(states[first])) first++;
        return refuse_number(fmu, variable_name(ROLE_STATE, first), states[first]);
    }
    return count ? fmu_outcome(fmu, backend_set_states(fmu->backend, states), false) : FMU_OK;
}

FmuStatus fmu_set_time(Fmu *fmu, double time) {
    if (!isfinite(time)) return refuse_number(fmu, "time", time);
    return fmu_outcome(fmu, backend_set(fmu->backend, ROLE_TIME, 0, time), false);
}

FmuStatus fmu_set_input_derivatives(Fmu *fmu, const unsigned *references, size_t count,
                                    const int *orders, const double *values) {
    if (!all_exist(fmu, references, count, orders ? values : NULL)) return FMU_ERROR;
    if (!fmu->co_simulation) return fmu_refuse(fmu, "This call belongs to Co-Simulation.");
    for (size_t i = 0; i < count; i++) {
        const char *name = name_of(references[i]);
        if (locate(references[i]).role != ROLE_INPUT)
            return fmu_refuse(fmu, "'%s' is not an input.", name);
        if (orders[i] < 1 || orders[i] > INPUT_ORDER)
            return fmu_refuse(fmu, "The order for '%s' must be from 1 to %d, not %d.", name,
                              INPUT_ORDER, orders[i]);
        if (!isfinite(values[i])) return refuse_number(fmu, name, values[i]);
    }
    for (size_t i = 0; i < count; i++) {
        int input = locate(references[i]).index;
        drop_used_slopes(fmu, input);
        fmu->slopes[input] = SLOPES_NEW;
        if (!backend_set_input_derivative(fmu->backend, input, orders[i], values[i]))
            return fmu_outcome(fmu, false, false);
    }
    return fmu_outcome(fmu, true, false);
}

/* The place of a variable among (states, inputs), or -1. */
static int column_of(unsigned reference) {
    if (!has_role(reference, ROLE_INPUT, ROLE_STATE)) return -1;
    const int column = (int)reference - generated_variables.first[ROLE_STATE];
    return column >= 0 ? column : column + role_size(ROLE_INPUT) + role_size(ROLE_STATE);
}

/* The place of a variable among (derivatives, outputs, locals), or -1. */
static int row_of(unsigned reference) {
    if (!has_role(reference, ROLE_DERIVATIVE, ROLE_LOCAL)) return -1;
    return (int)reference - generated_variables.first[ROLE_DERIVATIVE];
}

/* A state can be an unknown too, since it can be an output. It then stands for itself. */
FmuStatus fmu_differentiate(Fmu *fmu, bool adjoint, const unsigned *unknowns, size_t unknown_count,
                            const unsigned *knowns, size_t known_count, const double *seed,
                            double *result) {
    if (!all_exist(fmu, unknowns, unknown_count, adjoint ? seed : result) ||
        !all_exist(fmu, knowns, known_count, adjoint ? result : seed))
        return FMU_ERROR;
    int states = role_size(ROLE_STATE);
    bool readings = false;
    for (size_t i = 0; i < unknown_count; i++) {
        if (!has_role(unknowns[i], ROLE_STATE, ROLE_LOCAL))
            return fmu_refuse(fmu, "'%s' has no partial derivatives. Ask for those of an output "
                                   "or of a state's derivative.", name_of(unknowns[i]));
        readings = readings || row_of(unknowns[i]) >= states;
    }
    for (size_t j = 0; j < known_count; j++)
        if (column_of(knowns[j]) < 0)
            return fmu_refuse(fmu, "Partial derivatives are by states and inputs only, not by "
                                   "'%s'.", name_of(knowns[j]));
    for (size_t k = 0; k < (adjoint ? unknown_count : known_count); k++)
        if (!isfinite(seed[k])) return refuse_number(fmu, "seed", seed[k]);

    double *columns = fmu->knowns, *rows = fmu->unknowns;
    dense_zero(states + role_size(ROLE_INPUT), columns);
    if (adjoint) {
        dense_zero(states + role_size(ROLE_OUTPUT) + role_size(ROLE_LOCAL), rows);
        for (size_t i = 0; i < unknown_count; i++)
            if (row_of(unknowns[i]) >= 0) rows[row_of(unknowns[i])] += seed[i];
        if (!backend_adjoint(fmu->backend, readings, rows, columns)) return evaluation_failed(fmu);
        for (size_t i = 0; i < unknown_count; i++)
            if (row_of(unknowns[i]) < 0) columns[column_of(unknowns[i])] += seed[i];
        for (size_t j = 0; j < known_count; j++) result[j] = columns[column_of(knowns[j])];
    } else {
        for (size_t j = 0; j < known_count; j++) columns[column_of(knowns[j])] += seed[j];
        if (!backend_directional(fmu->backend, readings, columns, rows))
            return evaluation_failed(fmu);
        for (size_t i = 0; i < unknown_count; i++) {
            int row = row_of(unknowns[i]);
            result[i] = row < 0 ? columns[column_of(unknowns[i])] : rows[row];
        }
    }
    return fmu_outcome(fmu, true, false);
}
