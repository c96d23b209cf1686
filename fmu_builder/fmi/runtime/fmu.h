/* An instance of an FMU: what FMI 2 and FMI 3 have in common.
 *
 * Every function checks its arguments and the instance's mode. It logs why it fails, and a call
 * that is refused changes nothing. Instances share nothing, so each may have its own thread. */
#ifndef FMU_H
#define FMU_H

#include <stdbool.h>
#include <stddef.h>

#include "backend.h"

/* Numbered as in both standards. */
typedef enum { FMU_OK, FMU_WARNING, FMU_DISCARD, FMU_ERROR } FmuStatus;

typedef enum {
    MODE_INSTANTIATED = 1,
    MODE_INITIALIZING = 2,
    MODE_EVENT = 4,
    MODE_CONTINUOUS = 8,
    MODE_STEPPING = 16,
    MODE_TERMINATED = 32,
    MODE_FAILED = 64,
    MODES_STARTING = MODE_INSTANTIATED | MODE_INITIALIZING,
    MODES_RUNNING = MODE_EVENT | MODE_CONTINUOUS | MODE_STEPPING,
    MODES_LIVE = MODES_STARTING | MODES_RUNNING,
    MODES_SOLVING = MODES_STARTING | MODE_EVENT | MODE_CONTINUOUS,
    MODES_ALL = 127
} FmuMode;

/* Where messages go. `deliver` is the one function that knows the importer's signature. */
typedef struct FmuLogger FmuLogger;
struct FmuLogger {
    void (*deliver)(const FmuLogger *, FmuStatus, const char *category, const char *message);
    void (*callback)(void);
    void *environment;
    const char *instance_name;
};

#define FMU_MESSAGE_SIZE 2048

/* The part of an instance that a saved state holds, besides the inputs' marks and the back end. */
typedef struct {
    int mode;
    int restarted; /* A late parameter may have moved the states, and the importer must hear. */
    double settings[SETTING_COUNT];
    double importer_tolerance; /* Zero if none was given. */
} FmuProgress;

/* What is known of an input's time derivatives. */
typedef enum { SLOPES_NONE, SLOPES_NEW, SLOPES_USED } FmuSlopes;

/* What has been seen of a RateInput. Like the log, it is no part of a saved state. */
typedef struct {
    double first_value;
    bool begun, ended;
} FmuWatch;

typedef struct {
    FmuLogger logger;
    bool co_simulation, log_events;
    bool warned; /* During this call. */
    const char *call;
    Backend *backend;
    FmuProgress progress;
    unsigned char *slopes;      /* An FmuSlopes for each input. */
    double *knowns, *unknowns;  /* For partial derivatives. */
    FmuWatch *watches;          /* One for each RateInput. */
} Fmu;

/* fmu_life.c */

Fmu *fmu_create(FmuLogger logger, const char *token, bool co_simulation, bool logging);
void fmu_free(Fmu *fmu);
/* Begins the FMI function `call`. False if there is no instance, or it is in none of `modes`. */
bool fmu_enter(Fmu *fmu, const char *call, int modes);
/* Logs an error, after the name of the call. */
FmuStatus fmu_refuse(Fmu *fmu, const char *format, ...);
/* Logs a warning. The context is the instance. */
void fmu_warn(void *context, const char *message);
/* The status of a call to the back end. `fatal` leaves the instance in MODE_FAILED. */
FmuStatus fmu_outcome(Fmu *fmu, bool succeeded, bool fatal);
void fmu_log_event(Fmu *fmu, const char *what);
FmuStatus fmu_unsupported(Fmu *fmu, const char *call);
FmuStatus fmu_set_logging(Fmu *fmu, bool on, size_t count, const char *const *categories);
FmuStatus fmu_set_up(Fmu *fmu, bool tolerance_defined, double tolerance, double start_time);
FmuStatus fmu_set_setting(Fmu *fmu, int index, double value);
FmuStatus fmu_exit_initialization(Fmu *fmu);
FmuStatus fmu_reset(Fmu *fmu);

/* fmu_values.c */

FmuStatus fmu_get(Fmu *fmu, const unsigned *references, size_t count, double *values);
FmuStatus fmu_set(Fmu *fmu, const unsigned *references, size_t count, const double *values);
/* Getting or setting variables of a type that this FMU has none of. */
FmuStatus fmu_other_type(Fmu *fmu, const char *call, size_t count);
FmuStatus fmu_get_role(Fmu *fmu, Role role, double *values, size_t count);
FmuStatus fmu_get_nominals(Fmu *fmu, double *values, size_t count);
FmuStatus fmu_set_states(Fmu *fmu, const double *states, size_t count);
FmuStatus fmu_set_time(Fmu *fmu, double time);
FmuStatus fmu_set_input_derivatives(Fmu *fmu, const unsigned *references, size_t count,
                                    const int *orders, const double *values);
/* `seed` has an entry for each known and `result` for each unknown, or with `adjoint` the
 * other way round. */
FmuStatus fmu_differentiate(Fmu *fmu, bool adjoint, const unsigned *unknowns, size_t unknown_count,
                            const unsigned *knowns, size_t known_count, const double *seed,
                            double *result);

/* fmu_steps.c */

FmuStatus fmu_step(Fmu *fmu, double from, double size);
FmuStatus fmu_complete_step(Fmu *fmu, bool *event_due);
FmuStatus fmu_update(Fmu *fmu, bool *states_changed, double *next_event_time);
FmuStatus fmu_leave_event(Fmu *fmu);
double fmu_time(Fmu *fmu);

/* fmu_saved.c */

FmuStatus fmu_save(Fmu *fmu, void **saved);
FmuStatus fmu_restore(Fmu *fmu, const void *saved);
FmuStatus fmu_free_saved(Fmu *fmu, void **saved);
FmuStatus fmu_serialized_size(Fmu *fmu, const void *saved, size_t *size);
FmuStatus fmu_serialize(Fmu *fmu, const void *saved, void *bytes, size_t size);
FmuStatus fmu_deserialize(Fmu *fmu, const void *bytes, size_t size, void **saved);

/* The body of an FMI function, whose `instance` must be in one of `modes`. */
#define FMU_CALL(modes, action) (fmu_enter(instance, __func__, modes) ? (action) : FMU_ERROR)

static inline FmuStatus fmu_change_mode(Fmu *fmu, FmuMode mode) {
    fmu->progress.mode = (int)mode;
    return FMU_OK;
}

static inline FmuStatus fmu_refuse_null(Fmu *fmu) {
    return fmu_refuse(fmu, "An argument is a null pointer.");
}

#endif
