/* The functions of FMI 3.0 for what this FMU does not have: other types, clocks, structural
 * parameters. Importers look up every function before they load a library. */

#include "fmi3.h"

#ifdef __GNUC__
#pragma GCC diagnostic ignored "-Wunused-parameter"
#endif

#define OTHER_TYPE { return (fmi3Status)fmu_other_type(instance, __func__, count); }
#define UNSUPPORTED { return (fmi3Status)fmu_unsupported(instance, __func__); }
#define VARIABLES fmi3Instance instance, const fmi3ValueReference references[], size_t count

#define NO_VARIABLES_OF(Type)                                                                  \
    fmi3Status fmi3Get##Type(VARIABLES, fmi3##Type values[], size_t value_count) OTHER_TYPE    \
    fmi3Status fmi3Set##Type(VARIABLES, const fmi3##Type values[], size_t value_count) OTHER_TYPE

NO_VARIABLES_OF(Float32)
NO_VARIABLES_OF(Int8)
NO_VARIABLES_OF(UInt8)
NO_VARIABLES_OF(Int16)
NO_VARIABLES_OF(UInt16)
NO_VARIABLES_OF(Int32)
NO_VARIABLES_OF(UInt32)
NO_VARIABLES_OF(Int64)
NO_VARIABLES_OF(UInt64)
NO_VARIABLES_OF(Boolean)
NO_VARIABLES_OF(String)

fmi3Status fmi3GetBinary(VARIABLES, size_t sizes[], fmi3Binary values[],
                         size_t value_count) OTHER_TYPE
fmi3Status fmi3SetBinary(VARIABLES, const size_t sizes[], const fmi3Binary values[],
                         size_t value_count) OTHER_TYPE

fmi3Status fmi3GetClock(VARIABLES, fmi3Clock values[]) OTHER_TYPE
fmi3Status fmi3SetClock(VARIABLES, const fmi3Clock values[]) OTHER_TYPE
fmi3Status fmi3GetIntervalDecimal(VARIABLES, fmi3Float64 intervals[],
                                  fmi3IntervalQualifier qualifiers[]) OTHER_TYPE
fmi3Status fmi3GetIntervalFraction(VARIABLES, fmi3UInt64 counters[], fmi3UInt64 resolutions[],
                                   fmi3IntervalQualifier qualifiers[]) OTHER_TYPE
fmi3Status fmi3GetShiftDecimal(VARIABLES, fmi3Float64 shifts[]) OTHER_TYPE
fmi3Status fmi3GetShiftFraction(VARIABLES, fmi3UInt64 counters[],
                                fmi3UInt64 resolutions[]) OTHER_TYPE
fmi3Status fmi3SetIntervalDecimal(VARIABLES, const fmi3Float64 intervals[]) OTHER_TYPE
fmi3Status fmi3SetIntervalFraction(VARIABLES, const fmi3UInt64 counters[],
                                   const fmi3UInt64 resolutions[]) OTHER_TYPE
fmi3Status fmi3SetShiftDecimal(VARIABLES, const fmi3Float64 shifts[]) OTHER_TYPE
fmi3Status fmi3SetShiftFraction(VARIABLES, const fmi3UInt64 counters[],
                                const fmi3UInt64 resolutions[]) OTHER_TYPE

fmi3Status fmi3GetNumberOfVariableDependencies(fmi3Instance instance, fmi3ValueReference variable,
                                               size_t *count) UNSUPPORTED
fmi3Status fmi3GetVariableDependencies(fmi3Instance instance, fmi3ValueReference variable,
                                       size_t elements[], fmi3ValueReference knowns[],
                                       size_t known_elements[], fmi3DependencyKind kinds[],
                                       size_t count) UNSUPPORTED
fmi3Status fmi3GetOutputDerivatives(VARIABLES, const fmi3Int32 orders[], fmi3Float64 values[],
                                    size_t value_count) UNSUPPORTED
fmi3Status fmi3EnterConfigurationMode(fmi3Instance instance) UNSUPPORTED
fmi3Status fmi3ExitConfigurationMode(fmi3Instance instance) UNSUPPORTED
fmi3Status fmi3EnterStepMode(fmi3Instance instance) UNSUPPORTED
fmi3Status fmi3ActivateModelPartition(fmi3Instance instance, fmi3ValueReference clock,
                                      fmi3Float64 time) UNSUPPORTED

/* The standard has importers call this only if asked to, and FMUs ignore it otherwise. */
fmi3Status fmi3EvaluateDiscreteStates(fmi3Instance instance) {
    return (fmi3Status)FMU_CALL(MODE_INITIALIZING | MODE_EVENT, FMU_OK);
}

fmi3Instance fmi3InstantiateScheduledExecution(
    fmi3String name, fmi3String token, fmi3String resources, fmi3Boolean visible,
    fmi3Boolean logging, fmi3InstanceEnvironment environment, fmi3LogMessageCallback callback,
    fmi3ClockUpdateCallback clock_update, fmi3LockPreemptionCallback lock,
    fmi3UnlockPreemptionCallback unlock) {
    if (callback)
        callback(environment, fmi3Error, "logStatusError",
                 "This FMU offers Model Exchange and Co-Simulation, but no Scheduled Execution.");
    return NULL;
}
