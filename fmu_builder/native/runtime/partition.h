/* Splits the coordinates into dependent and free ones, for constraints G x = target whose rows
 * may be redundant. This is Gaussian elimination with complete pivoting on the scaled G. */
#ifndef PARTITION_H
#define PARTITION_H

#include "mechanism.h"

typedef struct {
    int rank, holonomic_rank;
    double least_pivot;
    int *rows, *columns; /* In pivot order: the first `rank` are in use, and dependent. */
    double *factors;     /* rows by rates */
    double *basis;       /* rates by (rates - rank): its columns span the null space of G. */
    double *row_weights, *largest, *vector;
} Partition;

/* `nonzeros` are G's. A pivot must be more than `negligible`; past the ranks that are `known` (of
 * the holonomic rows, and of the others), it must be `convincing`. */
void partition_factor(Partition *p, const Mechanism *m, const double *nonzeros, const int known[2],
                      double negligible, double convincing);

/* The x that meets the rows in use, with its free coordinates at zero. */
void partition_solve(Partition *p, const Mechanism *m, const double *target, double *x);

/* The lambda with transpose(G) lambda = force that is zero in the rows not in use. */
void partition_multipliers(Partition *p, const Mechanism *m, const double *force, double *lambda);

#endif
