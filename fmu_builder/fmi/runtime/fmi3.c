/* The functions of FMI 3.0. Those that the FMU does not offer are in fmi3_absent.c. */

#include <math.h>

#include "fmi3.h"

#define CALL(modes, action) ((fmi3Status)FMU_CALL(modes, action))

static void deliver(const FmuLogger *logger, FmuStatus status, const char *category,
                    const char *message) {
    ((fmi3LogMessageCallback)logger->callback)(logger->environment, (fmi3Status)status, category,
                                               message);
}

static FmuStatus refuse_lengths(Fmu *fmu) {
    return fmu_refuse(fmu, "Every variable is a scalar: pass one value for each value reference.");
}

const char *fmi3GetVersion(void) { return fmi3Version; }

fmi3Status fmi3SetDebugLogging(fmi3Instance instance, fmi3Boolean on, size_t count,
                               const fmi3String categories[]) {
    return CALL(MODES_ALL, fmu_set_logging(instance, on, count, categories));
}

fmi3Instance fmi3InstantiateModelExchange(fmi3String name, fmi3String token, fmi3String resources,
                                          fmi3Boolean visible, fmi3Boolean logging,
                                          fmi3InstanceEnvironment environment,
                                          fmi3LogMessageCallback callback) {
    (void)resources, (void)visible;
    FmuLogger logger = {deliver, (void (*)(void))callback, environment, name};
    return fmu_create(logger, token, false, logging);
}

fmi3Instance fmi3InstantiateCoSimulation(
    fmi3String name, fmi3String token, fmi3String resources, fmi3Boolean visible,
    fmi3Boolean logging, fmi3Boolean event_mode, fmi3Boolean early_return,
    const fmi3ValueReference intermediates[], size_t intermediate_count,
    fmi3InstanceEnvironment environment, fmi3LogMessageCallback callback,
    fmi3IntermediateUpdateCallback intermediate_update) {
    (void)resources, (void)visible, (void)early_return;
    (void)intermediates, (void)intermediate_count, (void)intermediate_update;
    FmuLogger logger = {deliver, (void (*)(void))callback, environment, name};
    if (!event_mode) return fmu_create(logger, token, true, logging);
    if (callback)
        callback(environment, fmi3Error, "logStatusError",
                 "This FMU handles its events within a step. Turn off the importer's event mode.");
    return NULL;
}

void fmi3FreeInstance(fmi3Instance instance) { fmu_free(instance); }

fmi3Status fmi3EnterInitializationMode(fmi3Instance instance, fmi3Boolean tolerance_defined,
                                       fmi3Float64 tolerance, fmi3Float64 start,
                                       fmi3Boolean stop_defined, fmi3Float64 stop) {
    (void)stop_defined, (void)stop;
    fmi3Status status =
        CALL(MODE_INSTANTIATED, fmu_set_up(instance, tolerance_defined, tolerance, start));
    if (status != fmi3Error) fmu_change_mode(instance, MODE_INITIALIZING);
    return status;
}

fmi3Status fmi3ExitInitializationMode(fmi3Instance instance) {
    return CALL(MODE_INITIALIZING, fmu_exit_initialization(instance));
}

fmi3Status fmi3Terminate(fmi3Instance instance) {
    return CALL(MODES_RUNNING | MODE_FAILED, fmu_change_mode(instance, MODE_TERMINATED));
}

fmi3Status fmi3Reset(fmi3Instance instance) { return CALL(MODES_ALL, fmu_reset(instance)); }

/* Values */

fmi3Status fmi3GetFloat64(fmi3Instance instance, const fmi3ValueReference references[],
                          size_t count, fmi3Float64 values[], size_t value_count) {
    return CALL(MODES_ALL, count == value_count ? fmu_get(instance, references, count, values)
                                                : refuse_lengths(instance));
}

fmi3Status fmi3SetFloat64(fmi3Instance instance, const fmi3ValueReference references[],
                          size_t count, const fmi3Float64 values[], size_t value_count) {
    return CALL(MODES_LIVE, count == value_count ? fmu_set(instance, references, count, values)
                                                 : refuse_lengths(instance));
}

fmi3Status fmi3GetDirectionalDerivative(fmi3Instance instance, const fmi3ValueReference unknowns[],
                                        size_t unknown_count, const fmi3ValueReference knowns[],
                                        size_t known_count, const fmi3Float64 seed[],
                                        size_t seed_count, fmi3Float64 result[],
                                        size_t result_count) {
    return CALL(MODES_ALL, seed_count == known_count && result_count == unknown_count
                               ? fmu_differentiate(instance, false, unknowns, unknown_count, knowns,
                                                   known_count, seed, result)
                               : refuse_lengths(instance));
}

fmi3Status fmi3GetAdjointDerivative(fmi3Instance instance, const fmi3ValueReference unknowns[],
                                    size_t unknown_count, const fmi3ValueReference knowns[],
                                    size_t known_count, const fmi3Float64 seed[], size_t seed_count,
                                    fmi3Float64 result[], size_t result_count) {
    return CALL(MODES_ALL, seed_count == unknown_count && result_count == known_count
                               ? fmu_differentiate(instance, true, unknowns, unknown_count, knowns,
                                                   known_count, seed, result)
                               : refuse_lengths(instance));
}

/* Saved states */

fmi3Status fmi3GetFMUState(fmi3Instance instance, fmi3FMUState *saved) {
    return CALL(MODES_ALL, fmu_save(instance, saved));
}

fmi3Status fmi3SetFMUState(fmi3Instance instance, fmi3FMUState saved) {
    return CALL(MODES_ALL, fmu_restore(instance, saved));
}

fmi3Status fmi3FreeFMUState(fmi3Instance instance, fmi3FMUState *saved) {
    return CALL(MODES_ALL, fmu_free_saved(instance, saved));
}

fmi3Status fmi3SerializedFMUStateSize(fmi3Instance instance, fmi3FMUState saved, size_t *size) {
    return CALL(MODES_ALL, fmu_serialized_size(instance, saved, size));
}

fmi3Status fmi3SerializeFMUState(fmi3Instance instance, fmi3FMUState saved, fmi3Byte bytes[],
                                 size_t size) {
    return CALL(MODES_ALL, fmu_serialize(instance, saved, bytes, size));
}

fmi3Status fmi3DeserializeFMUState(fmi3Instance instance, const fmi3Byte bytes[], size_t size,
                                   fmi3FMUState *saved) {
    return CALL(MODES_ALL, fmu_deserialize(instance, bytes, size, saved));
}

/* Model Exchange */

fmi3Status fmi3EnterEventMode(fmi3Instance instance) {
    return CALL(MODE_EVENT | MODE_CONTINUOUS, fmu_change_mode(instance, MODE_EVENT));
}

static void answer(fmi3Boolean *question, bool value) {
    if (question) *question = value;
}

fmi3Status fmi3UpdateDiscreteStates(fmi3Instance instance, fmi3Boolean *again,
                                    fmi3Boolean *terminate, fmi3Boolean *nominals_changed,
                                    fmi3Boolean *states_changed, fmi3Boolean *next_defined,
                                    fmi3Float64 *next_event_time) {
    bool changed = false;
    double next = HUGE_VAL;
    fmi3Status status = CALL(MODE_EVENT, fmu_update(instance, &changed, &next));
    answer(again, false);
    answer(terminate, false);
    answer(nominals_changed, false);
    answer(states_changed, changed);
    answer(next_defined, next < HUGE_VAL);
    if (next_event_time) *next_event_time = next < HUGE_VAL ? next : 0;
    return status;
}

fmi3Status fmi3EnterContinuousTimeMode(fmi3Instance instance) {
    return CALL(MODE_EVENT, fmu_leave_event(instance));
}

fmi3Status fmi3CompletedIntegratorStep(fmi3Instance instance, fmi3Boolean no_rollback,
                                       fmi3Boolean *enter_event_mode, fmi3Boolean *terminate) {
    (void)no_rollback;
    bool due = false;
    fmi3Status status = CALL(MODE_CONTINUOUS, fmu_complete_step(instance, &due));
    answer(enter_event_mode, due);
    answer(terminate, false);
    return status;
}

fmi3Status fmi3SetTime(fmi3Instance instance, fmi3Float64 time) {
    return CALL(MODES_SOLVING, fmu_set_time(instance, time));
}

fmi3Status fmi3SetContinuousStates(fmi3Instance instance, const fmi3Float64 states[],
                                   size_t count) {
    return CALL(MODES_SOLVING, fmu_set_states(instance, states, count));
}

fmi3Status fmi3GetContinuousStates(fmi3Instance instance, fmi3Float64 states[], size_t count) {
    return CALL(MODES_ALL, fmu_get_role(instance, ROLE_STATE, states, count));
}

fmi3Status fmi3GetContinuousStateDerivatives(fmi3Instance instance, fmi3Float64 derivatives[],
                                             size_t count) {
    return CALL(MODES_ALL, fmu_get_role(instance, ROLE_DERIVATIVE, derivatives, count));
}

fmi3Status fmi3GetEventIndicators(fmi3Instance instance, fmi3Float64 indicators[], size_t count) {
    return CALL(MODES_ALL, fmu_get_role(instance, ROLE_INDICATOR, indicators, count));
}

fmi3Status fmi3GetNominalsOfContinuousStates(fmi3Instance instance, fmi3Float64 nominals[],
                                             size_t count) {
    return CALL(MODES_ALL, fmu_get_nominals(instance, nominals, count));
}

static FmuStatus count_role(Fmu *fmu, Role role, size_t *count) {
    if (!count) return fmu_refuse_null(fmu);
    *count = (size_t)role_size(role);
    return FMU_OK;
}

fmi3Status fmi3GetNumberOfEventIndicators(fmi3Instance instance, size_t *count) {
    return CALL(MODES_ALL, count_role(instance, ROLE_INDICATOR, count));
}

fmi3Status fmi3GetNumberOfContinuousStates(fmi3Instance instance, size_t *count) {
    return CALL(MODES_ALL, count_role(instance, ROLE_STATE, count));
}

/* Co-Simulation */

fmi3Status fmi3DoStep(fmi3Instance instance, fmi3Float64 from, fmi3Float64 size,
                      fmi3Boolean no_rollback, fmi3Boolean *event_due, fmi3Boolean *terminate,
                      fmi3Boolean *returned_early, fmi3Float64 *reached) {
    (void)no_rollback;
    fmi3Status status = CALL(MODE_STEPPING, fmu_step(instance, from, size));
    answer(event_due, false);
    answer(terminate, false);
    answer(returned_early, false);
    if (instance && reached) *reached = fmu_time(instance);
    return status;
}
