/* Dense linear algebra on arrays that are stored row by row. Nothing here allocates. */
#ifndef DENSE_H
#define DENSE_H

#include <stdbool.h>
#include <stdint.h>
#include <string.h>

static inline bool dense_finite(int count, const double *x) {
    /* Only an exponent of all ones carries into the sign bit. Unlike a test, this vectorizes. */
    uint64_t carries = 0, bits;
    for (int i = 0; i < count; i++) {
        memcpy(&bits, x + i, sizeof bits);
        carries |= (bits & 0x7ff0000000000000u) + 0x0010000000000000u;
    }
    return carries >> 63 == 0;
}

/* The largest magnitude, or HUGE_VAL if an entry is NaN. */
double dense_largest(int count, const double *x);
double dense_dot(int count, const double *x, const double *y);
void dense_zero(int count, double *x);

static inline void dense_copy(int count, const double *from, double *to) {
    if (count > 0) memmove(to, from, (size_t)count * sizeof *to);
}

/* y += factor x */
static inline void dense_add(int count, double factor, const double *restrict x,
                             double *restrict y) {
    for (int i = 0; i < count; i++) y[i] += factor * x[i];
}

/* c = a b, where a is rows by inner. Zeros of a cost nothing. */
void dense_multiply(int rows, int inner, int columns, const double *a, const double *b, double *c);

/* LU factors in place, with row exchanges. False if a is singular. */
bool dense_lu(int n, double *a, int *pivots);
void dense_lu_solve(int n, const double *lu, const int *pivots, double *x);

/* The same for a complex matrix, whose real part is followed by its imaginary part. So is x. */
bool dense_complex_lu(int n, double *a, int *pivots);
void dense_complex_lu_solve(int n, const double *lu, const int *pivots, double *x);

/* Cholesky factors without square roots, in place, from the upper triangle of a symmetric
 * matrix. Returns -1, or the first row that shows that it is not positive definite. */
int dense_cholesky(int n, double *a);
void dense_cholesky_solve(int n, const double *factors, double *x);
void dense_cholesky_solve_columns(int n, int columns, const double *factors, double *x);

/* The x that minimizes |a x - b|^2 + damping |x|^2, whatever the rank of a. With slight damping
 * it is the shortest least-squares solution. `work` holds rows (rows + 1) numbers. */
bool dense_damped_solve(int rows, int columns, const double *a, const double *b, double damping,
                        double *x, double *work);

#endif
