/* The functions of FMI 2.0. */

#include <math.h>

/* An importer that builds these sources may bring its own copy of the standard's headers. */
#ifdef __has_include
#if !__has_include("fmi2Functions.h")
#include "standard/fmi2Functions.h"
#endif
#endif
#ifndef fmi2Functions_h
#include "fmi2Functions.h"
#endif

#include "fmu.h"

#define CALL(modes, action) ((fmi2Status)FMU_CALL(modes, action))
#define OTHER_TYPE() \
    ((void)references, (void)values, (fmi2Status)fmu_other_type(instance, __func__, count))
#define UNSUPPORTED() ((fmi2Status)fmu_unsupported(instance, __func__))

/* The importer takes the message as a printf format, in which # marks a variable. */
static void deliver(const FmuLogger *logger, FmuStatus status, const char *category,
                    const char *message) {
    char text[2 * FMU_MESSAGE_SIZE];
    size_t length = 0;
    for (; *message && length + 2 < sizeof text; message++) {
        if (*message == '#') text[length++] = '#';
        text[length++] = *message;
    }
    text[length] = '\0';
    ((fmi2CallbackLogger)logger->callback)(logger->environment, logger->instance_name,
                                           (fmi2Status)status, category, "%s", text);
}

const char *fmi2GetTypesPlatform(void) { return fmi2TypesPlatform; }

const char *fmi2GetVersion(void) { return fmi2Version; }

fmi2Status fmi2SetDebugLogging(fmi2Component instance, fmi2Boolean on, size_t count,
                               const fmi2String categories[]) {
    return CALL(MODES_ALL, fmu_set_logging(instance, on, count, categories));
}

fmi2Component fmi2Instantiate(fmi2String name, fmi2Type kind, fmi2String guid, fmi2String resources,
                              const fmi2CallbackFunctions *functions, fmi2Boolean visible,
                              fmi2Boolean logging) {
    (void)resources, (void)visible;
    FmuLogger logger = {deliver, NULL, NULL, name};
    if (functions) {
        logger.callback = (void (*)(void))functions->logger;
        logger.environment = functions->componentEnvironment;
    }
    return fmu_create(logger, guid, kind == fmi2CoSimulation, logging);
}

void fmi2FreeInstance(fmi2Component instance) { fmu_free(instance); }

fmi2Status fmi2SetupExperiment(fmi2Component instance, fmi2Boolean tolerance_defined,
                               fmi2Real tolerance, fmi2Real start, fmi2Boolean stop_defined,
                               fmi2Real stop) {
    (void)stop_defined, (void)stop;
    return CALL(MODES_STARTING, fmu_set_up(instance, tolerance_defined, tolerance, start));
}

fmi2Status fmi2EnterInitializationMode(fmi2Component instance) {
    return CALL(MODE_INSTANTIATED, fmu_change_mode(instance, MODE_INITIALIZING));
}

fmi2Status fmi2ExitInitializationMode(fmi2Component instance) {
    return CALL(MODE_INITIALIZING, fmu_exit_initialization(instance));
}

fmi2Status fmi2Terminate(fmi2Component instance) {
    return CALL(MODES_RUNNING | MODE_FAILED, fmu_change_mode(instance, MODE_TERMINATED));
}

fmi2Status fmi2Reset(fmi2Component instance) { return CALL(MODES_ALL, fmu_reset(instance)); }

/* Values */

fmi2Status fmi2GetReal(fmi2Component instance, const fmi2ValueReference references[], size_t count,
                       fmi2Real values[]) {
    return CALL(MODES_ALL, fmu_get(instance, references, count, values));
}

fmi2Status fmi2SetReal(fmi2Component instance, const fmi2ValueReference references[], size_t count,
                       const fmi2Real values[]) {
    return CALL(MODES_LIVE, fmu_set(instance, references, count, values));
}

#define NO_VARIABLES_OF(Type)                                                               \
    fmi2Status fmi2Get##Type(fmi2Component instance, const fmi2ValueReference references[], \
                             size_t count, fmi2##Type values[]) {                           \
        return OTHER_TYPE();                                                                \
    }                                                                                       \
    fmi2Status fmi2Set##Type(fmi2Component instance, const fmi2ValueReference references[], \
                             size_t count, const fmi2##Type values[]) {                     \
        return OTHER_TYPE();                                                                \
    }

NO_VARIABLES_OF(Integer)
NO_VARIABLES_OF(Boolean)
NO_VARIABLES_OF(String)

fmi2Status fmi2GetDirectionalDerivative(fmi2Component instance, const fmi2ValueReference unknowns[],
                                        size_t unknown_count, const fmi2ValueReference knowns[],
                                        size_t known_count, const fmi2Real seed[],
                                        fmi2Real result[]) {
    return CALL(MODES_ALL, fmu_differentiate(instance, false, unknowns, unknown_count, knowns,
                                             known_count, seed, result));
}

/* Saved states */

fmi2Status fmi2GetFMUstate(fmi2Component instance, fmi2FMUstate *saved) {
    return CALL(MODES_ALL, fmu_save(instance, saved));
}

fmi2Status fmi2SetFMUstate(fmi2Component instance, fmi2FMUstate saved) {
    return CALL(MODES_ALL, fmu_restore(instance, saved));
}

fmi2Status fmi2FreeFMUstate(fmi2Component instance, fmi2FMUstate *saved) {
    return CALL(MODES_ALL, fmu_free_saved(instance, saved));
}

fmi2Status fmi2SerializedFMUstateSize(fmi2Component instance, fmi2FMUstate saved, size_t *size) {
    return CALL(MODES_ALL, fmu_serialized_size(instance, saved, size));
}

fmi2Status fmi2SerializeFMUstate(fmi2Component instance, fmi2FMUstate saved, fmi2Byte bytes[],
                                 size_t size) {
    return CALL(MODES_ALL, fmu_serialize(instance, saved, bytes, size));
}

fmi2Status fmi2DeSerializeFMUstate(fmi2Component instance, const fmi2Byte bytes[], size_t size,
                                   fmi2FMUstate *saved) {
    return CALL(MODES_ALL, fmu_deserialize(instance, bytes, size, saved));
}

/* Model Exchange */

fmi2Status fmi2EnterEventMode(fmi2Component instance) {
    return CALL(MODE_EVENT | MODE_CONTINUOUS, fmu_change_mode(instance, MODE_EVENT));
}

static FmuStatus update(Fmu *fmu, fmi2EventInfo *info) {
    if (!info) return fmu_refuse_null(fmu);
    bool changed = false;
    double next = HUGE_VAL;
    FmuStatus status = fmu_update(fmu, &changed, &next);
    *info = (fmi2EventInfo){.valuesOfContinuousStatesChanged = changed,
                            .nextEventTimeDefined = next < HUGE_VAL,
                            .nextEventTime = next < HUGE_VAL ? next : 0};
    return status;
}

fmi2Status fmi2NewDiscreteStates(fmi2Component instance, fmi2EventInfo *info) {
    return CALL(MODE_EVENT, update(instance, info));
}

fmi2Status fmi2EnterContinuousTimeMode(fmi2Component instance) {
    return CALL(MODE_EVENT, fmu_leave_event(instance));
}

fmi2Status fmi2CompletedIntegratorStep(fmi2Component instance, fmi2Boolean no_rollback,
                                       fmi2Boolean *enter_event_mode, fmi2Boolean *terminate) {
    (void)no_rollback;
    bool due = false;
    fmi2Status status = CALL(MODE_CONTINUOUS, fmu_complete_step(instance, &due));
    if (enter_event_mode) *enter_event_mode = due;
    if (terminate) *terminate = fmi2False;
    return status;
}

fmi2Status fmi2SetTime(fmi2Component instance, fmi2Real time) {
    return CALL(MODES_SOLVING, fmu_set_time(instance, time));
}

fmi2Status fmi2SetContinuousStates(fmi2Component instance, const fmi2Real states[], size_t count) {
    return CALL(MODES_SOLVING, fmu_set_states(instance, states, count));
}

fmi2Status fmi2GetContinuousStates(fmi2Component instance, fmi2Real states[], size_t count) {
    return CALL(MODES_ALL, fmu_get_role(instance, ROLE_STATE, states, count));
}

fmi2Status fmi2GetDerivatives(fmi2Component instance, fmi2Real derivatives[], size_t count) {
    return CALL(MODES_ALL, fmu_get_role(instance, ROLE_DERIVATIVE, derivatives, count));
}

fmi2Status fmi2GetEventIndicators(fmi2Component instance, fmi2Real indicators[], size_t count) {
    return CALL(MODES_ALL, fmu_get_role(instance, ROLE_INDICATOR, indicators, count));
}

fmi2Status fmi2GetNominalsOfContinuousStates(fmi2Component instance, fmi2Real nominals[],
                                             size_t count) {
    return CALL(MODES_ALL, fmu_get_nominals(instance, nominals, count));
}

/* Co-Simulation */

fmi2Status fmi2SetRealInputDerivatives(fmi2Component instance,
                                       const fmi2ValueReference references[], size_t count,
                                       const fmi2Integer orders[], const fmi2Real values[]) {
    return CALL(MODES_LIVE, fmu_set_input_derivatives(instance, references, count, orders, values));
}

fmi2Status fmi2GetRealOutputDerivatives(fmi2Component instance,
                                        const fmi2ValueReference references[], size_t count,
                                        const fmi2Integer orders[], fmi2Real values[]) {
    (void)references, (void)orders, (void)values;
    return instance && !count ? fmi2OK : UNSUPPORTED();
}

fmi2Status fmi2DoStep(fmi2Component instance, fmi2Real from, fmi2Real size,
                      fmi2Boolean no_rollback) {
    (void)no_rollback;
    return CALL(MODE_STEPPING, fmu_step(instance, from, size));
}

fmi2Status fmi2CancelStep(fmi2Component instance) { return UNSUPPORTED(); }

/* Steps never run in the background. For a status that is not available, the standard asks
 * for fmi2Discard. */

fmi2Status fmi2GetRealStatus(fmi2Component instance, const fmi2StatusKind kind, fmi2Real *value) {
    if (!instance || !value) return fmi2Error;
    if (kind != fmi2LastSuccessfulTime) return fmi2Discard;
    *value = fmu_time(instance);
    return fmi2OK;
}

fmi2Status fmi2GetBooleanStatus(fmi2Component instance, const fmi2StatusKind kind,
                                fmi2Boolean *value) {
    if (!instance || !value) return fmi2Error;
    if (kind != fmi2Terminated) return fmi2Discard;
    *value = fmi2False;
    return fmi2OK;
}

#define NO_STATUS(name, Type)                                                     \
    fmi2Status name(fmi2Component instance, const fmi2StatusKind kind, Type *value) { \
        (void)kind;                                                               \
        return instance && value ? fmi2Discard : fmi2Error;                       \
    }

NO_STATUS(fmi2GetStatus, fmi2Status)
NO_STATUS(fmi2GetIntegerStatus, fmi2Integer)
NO_STATUS(fmi2GetStringStatus, fmi2String)
