#include "dense.h"

#include <math.h>
#include <string.h>

double dense_largest(int count, const double *x) {
    double largest = 0;
    for (int i = 0; i < count; i++) {
        if (x[i] != x[i]) return HUGE_VAL;
        if (fabs(x[i]) > largest) largest = fabs(x[i]);
    }
    return largest;
}

double dense_dot(int count, const double *x, const double *y) {
    /* Four sums, because one would wait for each addition in turn. */
    double sums[4] = {0, 0, 0, 0};
    int i = 0;
    for (; i + 4 <= count; i += 4)
        for (int j = 0; j < 4; j++) sums[j] += x[i + j] * y[i + j];
    for (; i < count; i++) sums[0] += x[i] * y[i];
    return (sums[0] + sums[2]) + (sums[1] + sums[3]);
}

void dense_zero(int count, double *x) {
    if (count > 0) memset(x, 0, (size_t)count * sizeof *x);
}

void dense_multiply(int rows, int inner, int columns, const double *a, const double *b, double *c) {
    dense_zero(rows * columns, c);
    for (int i = 0; i < rows; i++)
        for (int k = 0; k < inner; k++)
            if (a[i * inner + k] != 0)
                dense_add(columns, a[i * inner + k], b + k * columns, c + i * columns);
}

static void exchange(int count, double *x, double *y) {
    for (int i = 0; i < count; i++) {
        double kept = x[i];
        x[i] = y[i];
        y[i] = kept;
    }
}

/* In all the factors below, the diagonal holds the pivots' reciprocals. */

bool dense_lu(int n, double *a, int *pivots) {
    for (int k = 0; k < n; k++) {
        double *row = a + k * n;
        int best = k;
        for (int i = k + 1; i < n; i++)
            if (fabs(a[i * n + k]) > fabs(a[best * n + k])) best = i;
        pivots[k] = best;
        if (best != k) exchange(n, row, a + best * n);
        if (!(fabs(row[k]) > 0)) return false;
        row[k] = 1 / row[k];
        for (double *below = row + n; below < a + n * n; below += n) {
            below[k] *= row[k];
            if (below[k] != 0) dense_add(n - k - 1, -below[k], row + k + 1, below + k + 1);
        }
    }
    return true;
}

void dense_lu_solve(int n, const double *lu, const int *pivots, double *x) {
    for (int k = 0; k < n; k++) {
        exchange(1, x + k, x + pivots[k]);
        x[k] -= dense_dot(k, lu + k * n, x);
    }
    for (int k = n - 1; k >= 0; k--)
        x[k] = (x[k] - dense_dot(n - k - 1, lu + k * n + k + 1, x + k + 1)) * lu[k * n + k];
}

bool dense_complex_lu(int n, double *a, int *pivots) {
    double *b = a + n * n;
    for (int k = 0; k < n; k++) {
        int best = k, pivot = k * n + k;
        for (int i = k + 1; i < n; i++)
            if (fabs(a[i * n + k]) + fabs(b[i * n + k]) >
                fabs(a[best * n + k]) + fabs(b[best * n + k]))
                best = i;
        pivots[k] = best;
        if (best != k) {
            exchange(n, a + k * n, a + best * n);
            exchange(n, b + k * n, b + best * n);
        }
        double square = a[pivot] * a[pivot] + b[pivot] * b[pivot];
        if (!(square > 0)) return false;
        a[pivot] /= square;
        b[pivot] /= -square;
        for (int below = pivot + n; below < n * n; below += n) {
            double real = a[below] * a[pivot] - b[below] * b[pivot];
            double imaginary = a[below] * b[pivot] + b[below] * a[pivot];
            a[below] = real;
            b[below] = imaginary;
            if (real == 0 && imaginary == 0) continue;
            for (int j = 1; j < n - k; j++) {
                double x = a[pivot + j], y = b[pivot + j];
                a[below + j] -= real * x - imaginary * y;
                b[below + j] -= real * y + imaginary * x;
            }
        }
    }
    return true;
}

/* x[k] -= (row k of lu) . x, over `count` columns from `first` on. */
static void subtract_complex(int n, const double *lu, int k, int first, int count, double *x) {
    const double *a = lu + k * n + first, *b = a + n * n, *real = x + first, *imaginary = real + n;
    x[k] -= dense_dot(count, a, real) - dense_dot(count, b, imaginary);
    x[n + k] -= dense_dot(count, a, imaginary) + dense_dot(count, b, real);
}

void dense_complex_lu_solve(int n, const double *lu, const int *pivots, double *x) {
    for (int k = 0; k < n; k++) {
        exchange(1, x + k, x + pivots[k]);
        exchange(1, x + n + k, x + n + pivots[k]);
        subtract_complex(n, lu, k, 0, k, x);
    }
    for (int k = n - 1; k >= 0; k--) {
        subtract_complex(n, lu, k, k + 1, n - k - 1, x);
        double a = lu[k * n + k], b = lu[n * n + k * n + k], real = x[k];
        x[k] = a * real - b * x[n + k];
        x[n + k] = a * x[n + k] + b * real;
    }
}

int dense_cholesky(int n, double *a) {
    for (int k = 0; k < n; k++) {
        double *row = a + k * n;
        if (!(row[k] > 0)) return k;
        row[k] = 1 / row[k];
        int end = n; /* A banded matrix costs only its band. */
        while (end > k + 1 && row[end - 1] == 0) end--;
        for (int i = k + 1; i < end; i++)
            if (row[i] != 0) dense_add(end - i, -row[i] * row[k], row + i, a + i * n + i);
    }
    return -1;
}

void dense_cholesky_solve(int n, const double *factors, double *x) {
    for (int k = 0; k < n; k++) {
        const double *row = factors + k * n + k;
        dense_add(n - k - 1, -x[k] * row[0], row + 1, x + k + 1);
    }
    for (int k = n - 1; k >= 0; k--) {
        const double *row = factors + k * n + k;
        x[k] = (x[k] - dense_dot(n - k - 1, row + 1, x + k + 1)) * row[0];
    }
}

void dense_cholesky_solve_columns(int n, int columns, const double *factors, double *x) {
    for (int k = 0; k < n; k++) {
        double *row = x + k * columns;
        for (int j = 0; j < columns; j++) row[j] *= factors[k * n + k];
        for (int i = k + 1; i < n; i++)
            dense_add(columns, -factors[k * n + i], row, x + i * columns);
    }
    for (int k = n - 1; k >= 0; k--)
        for (int i = k + 1; i < n; i++)
            dense_add(columns, -factors[k * n + i] * factors[k * n + k], x + i * columns,
                      x + k * columns);
}

bool dense_damped_solve(int rows, int columns, const double *a, const double *b, double damping,
                        double *x, double *work) {
    double *weights = work + rows * rows;
    for (int i = 0; i < rows; i++) {
        for (int j = i; j < rows; j++)
            work[i * rows + j] = dense_dot(columns, a + i * columns, a + j * columns);
        work[i * rows + i] += damping;
    }
    if (dense_cholesky(rows, work) >= 0) return false;
    dense_copy(rows, b, weights);
    dense_cholesky_solve(rows, work, weights);
    dense_multiply(1, rows, columns, weights, a, x);
    return dense_finite(columns, x);
}
