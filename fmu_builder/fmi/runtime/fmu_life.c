/* The life of an instance, its modes and its messages. */

#include <math.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "fmu.h"

static const char *const ERRORS = "logStatusError";
static const char *const WARNINGS = "logStatusWarning";
static const char *const EVENTS = "logEvents";

static void deliver(const FmuLogger *logger, FmuStatus status, const char *message) {
    const char *category = status == FMU_OK ? EVENTS : status == FMU_WARNING ? WARNINGS : ERRORS;
    if (logger->callback) logger->deliver(logger, status, category, message);
}

void fmu_warn(void *context, const char *message) {
    Fmu *fmu = context;
    fmu->warned = true;
    deliver(&fmu->logger, FMU_WARNING, message);
}

FmuStatus fmu_refuse(Fmu *fmu, const char *format, ...) {
    char message[FMU_MESSAGE_SIZE];
    size_t used = (size_t)snprintf(message, sizeof message, "%.200s: ", fmu->call);
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(message + used, sizeof message - used, format, arguments);
    va_end(arguments);
    deliver(&fmu->logger, FMU_ERROR, message);
    return FMU_ERROR;
}

FmuStatus fmu_outcome(Fmu *fmu, bool succeeded, bool fatal) {
    if (succeeded) return fmu->warned ? FMU_WARNING : FMU_OK;
    if (fatal) fmu->progress.mode = MODE_FAILED;
    return fmu_refuse(fmu, "%s", backend_message(fmu->backend));
}

void fmu_log_event(Fmu *fmu, const char *what) {
    if (!fmu->log_events) return;
    char message[FMU_MESSAGE_SIZE];
    snprintf(message, sizeof message, "%s at t = %.17g s.", what, fmu_time(fmu));
    deliver(&fmu->logger, FMU_OK, message);
}

static const char *describe(int mode) {
    switch (mode) {
    case MODE_INSTANTIATED: return "before Initialization Mode";
    case MODE_INITIALIZING: return "in Initialization Mode";
    case MODE_EVENT: return "in the Event Mode of Model Exchange";
    case MODE_CONTINUOUS: return "in the Continuous-Time Mode of Model Exchange";
    case MODE_STEPPING: return "during Co-Simulation";
    case MODE_TERMINATED: return "after termination. Reset the instance";
    default: return "after a failure. Reset the instance, or restore a saved state";
    }
}

bool fmu_enter(Fmu *fmu, const char *call, int modes) {
    if (!fmu) return false;
    fmu->call = call;
    fmu->warned = false;
    if (fmu->progress.mode & modes) return true;
    fmu_refuse(fmu, "This call is not allowed %s.", describe(fmu->progress.mode));
    return false;
}

FmuStatus fmu_unsupported(Fmu *fmu, const char *call) {
    if (!fmu_enter(fmu, call, MODES_ALL)) return FMU_ERROR;
    return fmu_refuse(fmu, "This FMU does not offer this function.");
}

/* Errors and warnings are always logged: without them a failure would have no explanation. */
FmuStatus fmu_set_logging(Fmu *fmu, bool on, size_t count, const char *const *categories) {
    if (count && !categories) return fmu_refuse_null(fmu);
    bool events = count == 0;
    for (size_t i = 0; i < count; i++) {
        const char *category = categories[i];
        if (!category) return fmu_refuse_null(fmu);
        if (!strcmp(category, EVENTS))
            events = true;
        else if (strcmp(category, ERRORS) && strcmp(category, WARNINGS))
            return fmu_refuse(fmu, "There is no log category '%.100s'. Choose from %s, %s and %s.",
                              category, EVENTS, WARNINGS, ERRORS);
    }
    if (events) fmu->log_events = on;
    return FMU_OK;
}

FmuStatus fmu_set_setting(Fmu *fmu, int index, double value) {
    FmuProgress *progress = &fmu->progress;
    /* A tolerance that the user has changed counts for more than the importer's. */
    bool importers = index == SETTING_TOLERANCE && progress->importer_tolerance > 0 &&
                     value == generated_variables.settings[index];
    bool accepted = backend_set(fmu->backend, ROLE_SETTING, index,
                                importers ? progress->importer_tolerance : value);
    if (accepted) progress->settings[index] = value;
    return fmu_outcome(fmu, accepted, false);
}

FmuStatus fmu_set_up(Fmu *fmu, bool tolerance_defined, double tolerance, double start_time) {
    if (tolerance_defined && !(isfinite(tolerance) && tolerance >= 0))
        return fmu_refuse(fmu, "The tolerance must be a positive number, not %g.", tolerance);
    if (fmu_set_time(fmu, start_time) == FMU_ERROR) return FMU_ERROR;
    /* Some importers pass zero for "none". Beyond these bounds a tolerance has no meaning. */
    bool given = tolerance_defined && tolerance > 0;
    fmu->progress.importer_tolerance = given ? fmin(fmax(tolerance, 1e-13), 1e-2) : 0;
    return fmu_set_setting(fmu, SETTING_TOLERANCE, fmu->progress.settings[SETTING_TOLERANCE]);
}

FmuStatus fmu_exit_initialization(Fmu *fmu) {
    bool initialized = backend_initialize(fmu->backend);
    if (initialized) fmu_log_event(fmu, "Initialized");
    fmu_change_mode(fmu, fmu->co_simulation ? MODE_STEPPING : MODE_EVENT);
    return fmu_outcome(fmu, initialized, true);
}

static size_t watch_bytes(void) {
    return (size_t)generated_variables.rate_input_count * sizeof(FmuWatch);
}

FmuStatus fmu_reset(Fmu *fmu) {
    backend_reset(fmu->backend);
    memset(&fmu->progress, 0, sizeof fmu->progress);
    memset(fmu->watches, 0, watch_bytes());
    memset(fmu->slopes, SLOPES_NONE, (size_t)role_size(ROLE_INPUT));
    for (int i = 0; i < SETTING_COUNT; i++)
        if (fmu_set_setting(fmu, i, generated_variables.settings[i]) == FMU_ERROR) {
            fmu_change_mode(fmu, MODE_FAILED);
            return FMU_ERROR;
        }
    return fmu_change_mode(fmu, MODE_INSTANTIATED);
}

Fmu *fmu_create(FmuLogger logger, const char *token, bool co_simulation, bool logging) {
    if (!logger.instance_name) logger.instance_name = "";
    if (!token || strcmp(token, generated_variables.token)) {
        deliver(&logger, FMU_ERROR,
                "The model description belongs to another export than this binary. Unpack the "
                "FMU again, and make the importer unload the old one.");
        return NULL;
    }
    size_t states = (size_t)role_size(ROLE_STATE), inputs = (size_t)role_size(ROLE_INPUT);
    size_t unknowns = states + (size_t)(role_size(ROLE_OUTPUT) + role_size(ROLE_LOCAL));
    size_t name_size = strlen(logger.instance_name) + 1;
    size_t numbers = states + inputs + unknowns;
    size_t bytes = numbers * sizeof(double) + watch_bytes() + inputs + name_size;
    Fmu *fmu = calloc(1, sizeof *fmu + bytes);
    if (fmu) {
        fmu->knowns = (double *)(fmu + 1);
        fmu->unknowns = fmu->knowns + states + inputs;
        fmu->watches = (FmuWatch *)(fmu->unknowns + unknowns);
        fmu->slopes = (unsigned char *)fmu->watches + watch_bytes();
        fmu->logger = logger;
        fmu->logger.instance_name = memcpy(fmu->slopes + inputs, logger.instance_name, name_size);
        fmu->co_simulation = co_simulation;
        fmu->log_events = logging;
        fmu->call = "Instantiate";
        fmu->backend = backend_create(fmu_warn, fmu);
    }
    if (!fmu || !fmu->backend)
        deliver(&logger, FMU_ERROR, "There is not enough memory for an instance.");
    else if (fmu_reset(fmu) == FMU_OK)
        return fmu;
    fmu_free(fmu);
    return NULL;
}

void fmu_free(Fmu *fmu) {
    if (fmu && fmu->backend) backend_free(fmu->backend);
    free(fmu);
}
