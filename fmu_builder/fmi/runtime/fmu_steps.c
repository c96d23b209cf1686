/* Moving on in time: the steps of Co-Simulation, and the events of Model Exchange. */

#include <math.h>
#include <stdio.h>

#include "fmu.h"

#define LONGEST_STEP 1e9 /* In seconds. A longer one is a slip, and would never return. */

double fmu_time(Fmu *fmu) { return *backend_get(fmu->backend, ROLE_TIME); }

/* An input that moves while its rate has only ever been zero has that port left unconnected. */
static void watch_rate_inputs(Fmu *fmu) {
    for (int i = 0; i < generated_variables.rate_input_count; i++) {
        FmuWatch *watch = fmu->watches + i;
        if (watch->ended) continue;
        RateInput pair = generated_variables.rate_inputs[i];
        const double *inputs = backend_get(fmu->backend, ROLE_INPUT);
        if (!watch->begun) *watch = (FmuWatch){.first_value = inputs[pair.input], .begun = true};
        watch->ended = inputs[pair.rate] != 0 || inputs[pair.input] != watch->first_value;
        if (!watch->ended || inputs[pair.rate] != 0) continue;
        char message[FMU_MESSAGE_SIZE];
        snprintf(message, sizeof message,
                 "By t = %g s the input '%s' has changed, but '%s' is still zero, so the forces "
                 "of that motion are missing. Give it the time derivative.",
                 fmu_time(fmu), variable_name(ROLE_INPUT, pair.input),
                 variable_name(ROLE_INPUT, pair.rate));
        fmu_warn(fmu, message);
    }
}

FmuStatus fmu_step(Fmu *fmu, double from, double size) {
    if (!isfinite(from) || !(size >= 0 && size <= LONGEST_STEP))
        return fmu_refuse(fmu, "A step must go forward by at most %g s, not by %g s from %g s.",
                          LONGEST_STEP, size, from);
    /* Importers keep time in sums of steps, in whole nanoseconds or in single precision. The
     * step ends where the importer says, so that their jitter never adds up. */
    double now = fmu_time(fmu), jitter = 1e-9 + 1e-6 * fabs(now) + 1e-2 * size;
    if (fabs(from - now) > jitter)
        return fmu_refuse(fmu, "The step starts at %.12g s, but the FMU is at %.12g s. To go back "
                               "in time, restore a saved state.", from, now);
    if (from + size > now)
        for (int i = 0; i < role_size(ROLE_INPUT); i++)
            if (fmu->slopes[i] == SLOPES_NEW) fmu->slopes[i] = SLOPES_USED;
    watch_rate_inputs(fmu);
    return fmu_outcome(fmu, backend_step(fmu->backend, from + size), true);
}

FmuStatus fmu_complete_step(Fmu *fmu, bool *event_due) {
    watch_rate_inputs(fmu);
    bool completed = backend_complete_step(fmu->backend, event_due);
    if (fmu->progress.restarted) *event_due = true;
    return fmu_outcome(fmu, completed, true);
}

FmuStatus fmu_update(Fmu *fmu, bool *states_changed, double *next_event_time) {
    fmu_log_event(fmu, "Event");
    bool updated = backend_update(fmu->backend, states_changed, next_event_time);
    if (fmu->progress.restarted) *states_changed = true;
    fmu->progress.restarted = false;
    return fmu_outcome(fmu, updated, true);
}

FmuStatus fmu_leave_event(Fmu *fmu) {
    backend_leave_event(fmu->backend);
    return fmu_change_mode(fmu, MODE_CONTINUOUS);
}
