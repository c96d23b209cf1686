/* What generated code calls, beyond math.h. */
#ifndef ELEMENTARY_H
#define ELEMENTARY_H

#include <math.h>

/* Several times quicker than the C library's, within 2e-16, and alike on every platform. */
void sines_and_cosines(int count, const double *restrict angles, double *restrict sines,
                       double *restrict cosines);

/* results[places[i]] = values[sources[i]]. A table compiles much faster than statements. */
void scatter(int count, const int *places, const int *sources, const double *values,
             double *results);

#endif
