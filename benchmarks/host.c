/* Timed loops, so that no time is Python's. Each returns seconds, or -1 if a call failed.
 * The functions that they call come as pointers, into the FMU's binary or MuJoCo's library. */

#define _POSIX_C_SOURCE 199309L
#include <stddef.h>
#include <string.h>
#include <time.h>

#define EXPORTED __attribute__((visibility("default")))

typedef struct {
    void *instance;
    int (*set_real)(void *, const unsigned *, size_t, const double *);
    int (*get_real)(void *, const unsigned *, size_t, double *);
    int (*set_states)(void *, const double *, size_t);
    int (*get_derivatives)(void *, double *, size_t);
    int (*directional)(void *, const unsigned *, size_t, const unsigned *, size_t, const double *,
                       double *);
    int (*do_step)(void *, double, double, int);
    const unsigned *inputs, *outputs, *knowns; /* Knowns are the states, then the inputs. */
    size_t input_count, output_count, state_count;
} Fmu;

typedef struct {
    void *model, *data;
    void (*forward)(void *, void *), (*step)(void *, void *);
    double *positions, *rates, *efforts, *accelerations;
    size_t joints;
} Mujoco;

/* A virtual machine can count too little CPU time for a short run. The wall clock never does. */
static double now(void) {
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return (double)time.tv_sec + 1e-9 * (double)time.tv_nsec;
}

/* A point is the states, then the inputs. */
static int go_to(const Fmu *f, const double *points, size_t index) {
    const double *point = points + index * (f->state_count + f->input_count);
    return f->set_states(f->instance, point, f->state_count) |
           f->set_real(f->instance, f->inputs, f->input_count, point + f->state_count);
}

EXPORTED double fmu_derivatives(const Fmu *f, size_t count, const double *points, double *results) {
    int status = 0;
    double start = now();
    for (size_t k = 0; k < count; k++) {
        status |= go_to(f, points, k);
        status |= f->get_derivatives(f->instance, results + k * f->state_count, f->state_count);
    }
    return status ? -1 : now() - start;
}

/* The outputs' derivatives by each known in turn. */
EXPORTED double fmu_jacobians(const Fmu *f, size_t count, const double *points, double *results) {
    const double seed = 1;
    int status = 0;
    double start = now();
    for (size_t k = 0; k < count; k++) {
        status |= go_to(f, points, k);
        for (size_t j = 0; j < f->state_count + f->input_count; j++, results += f->output_count)
            status |= f->directional(f->instance, f->outputs, f->output_count, f->knowns + j, 1,
                                     &seed, results);
    }
    return status ? -1 : now() - start;
}

EXPORTED double fmu_steps(const Fmu *f, size_t count, const double *inputs, double *results,
                          double step) {
    int status = 0;
    double start = now();
    for (size_t k = 0; k < count && !status; k++) {
        if (f->input_count)
            status |= f->set_real(f->instance, f->inputs, f->input_count,
                                  inputs + k * f->input_count);
        status |= f->do_step(f->instance, (double)k * step, step, 1);
        status |= f->get_real(f->instance, f->outputs, f->output_count,
                              results + k * f->output_count);
    }
    return status ? -1 : now() - start;
}

EXPORTED double mujoco_derivatives(const Mujoco *m, size_t count, const double *points,
                                   double *results) {
    const size_t n = m->joints, bytes = n * sizeof(double);
    double start = now();
    for (size_t k = 0; k < count; k++, points += 3 * n) {
        memcpy(m->positions, points, bytes);
        memcpy(m->rates, points + n, bytes);
        memcpy(m->efforts, points + 2 * n, bytes);
        m->forward(m->model, m->data);
        memcpy(results + k * n, m->accelerations, bytes);
    }
    return now() - start;
}

EXPORTED double mujoco_steps(const Mujoco *m, size_t count, const double *inputs, double *results,
                             size_t substeps) {
    const size_t n = m->joints, bytes = n * sizeof(double);
    double start = now();
    for (size_t k = 0; k < count; k++) {
        memcpy(m->efforts, inputs + k * n, bytes);
        for (size_t i = 0; i < substeps; i++) m->step(m->model, m->data);
        memcpy(results + k * n, m->positions, bytes);
    }
    return now() - start;
}
