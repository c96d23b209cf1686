/* A discrete model. It samples its inputs at the start time and at every sample time after it,
 * and holds its outputs in between. */

#include <float.h>
#include <math.h>

#include "dense.h"
#include "linear.h"

#define MOST_SAMPLES 1e7 /* In one step. */

static const LinearModel *const model = &generated_linear;

/* The last sampling instant, or one that many ahead of it. */
double sampled_instant(const Backend *backend, int ahead) {
    const LinearProgress *progress = &backend->progress;
    return progress->first_sample + (progress->samples + ahead) * model->sample_time;
}

/* The importer's clock rounds differently from ours. */
static double slack(double time) {
    return 1e-6 * model->sample_time + 8 * DBL_EPSILON * fabs(time);
}

void sampled_hold(Backend *backend) {
    if (!backend->progress.sampling) return;
    linear_subtract_reference(backend);
    dense_copy(model->inputs, backend->deviation + model->states, backend->sampled);
    backend->progress.sampling = false;
}

bool sampled_is_due(const Backend *backend, double time) {
    return time >= sampled_instant(backend, 1) - slack(time);
}

static bool update(Backend *backend) {
    int n = model->states;
    linear_subtract_reference(backend);
    dense_copy(model->inputs, backend->sampled, backend->deviation + n);
    dense_zero(n, backend->work);
    linear_apply(n, backend->plant.A, backend->plant.B, backend->deviation, backend->work);
    dense_copy(n, backend->work, backend->deviation);
    backend->progress.samples++;
    backend->progress.sampling = true;
    return linear_add_reference(backend);
}

bool sampled_step(Backend *backend, double stop) {
    if (stop + slack(stop) - sampled_instant(backend, 0) > MOST_SAMPLES * model->sample_time)
        return linear_fail(backend, "The step to t = %g s holds more than %g samples. Take shorter "
                                    "steps.", stop, MOST_SAMPLES);
    while (sampled_is_due(backend, stop)) {
        sampled_hold(backend);
        linear_move_time(backend, sampled_instant(backend, 1));
        if (!update(backend)) return false;
    }
    if (stop > sampled_instant(backend, 0) + slack(stop)) sampled_hold(backend);
    linear_move_time(backend, stop);
    return true;
}
