#include "partition.h"

#include <math.h>

#include "dense.h"

#define EXCHANGE(type, x, y) \
    do {                     \
        type kept = x;       \
        x = y;               \
        y = kept;            \
    } while (0)

static inline double larger(double x, double y) { return x > y ? x : y; }

static void load(Partition *p, const Mechanism *m, const double *nonzeros) {
    const double *scales = m->nominals + m->positions;
    dense_zero(m->rows * m->rates, p->factors);
    for (int i = 0; i < m->rows; i++) p->rows[i] = i, p->largest[i] = 0;
    for (int j = 0; j < m->rates; j++) p->columns[j] = j;
    for (int k = 0; k < m->constraint.count; k++) {
        int i = m->constraint.rows[k], j = m->constraint.columns[k];
        double entry = nonzeros[k] * scales[j] * p->row_weights[i];
        p->factors[i * m->rates + j] = entry;
        p->largest[i] = larger(p->largest[i], fabs(entry));
    }
}

/* Makes the largest entry of row `best` the next pivot, and eliminates below it. */
static void eliminate(Partition *p, const Mechanism *m, int best) {
    const int n = m->rates, k = p->rank++;
    double *a = p->factors, *row = a + k * n;
    if (best != k) {
        for (int j = 0; j < n; j++) EXCHANGE(double, row[j], a[best * n + j]);
        EXCHANGE(int, p->rows[k], p->rows[best]);
        EXCHANGE(double, p->largest[k], p->largest[best]);
    }
    int column = k;
    while (column < n - 1 && fabs(row[column]) != p->largest[k]) column++;
    if (column != k) {
        for (int i = 0; i < m->rows; i++) EXCHANGE(double, a[i * n + k], a[i * n + column]);
        EXCHANGE(int, p->columns[k], p->columns[column]);
    }
    row[k] = 1 / row[k];
    for (int i = k + 1; i < m->rows; i++) {
        double *below = a + i * n, largest = 0;
        if (below[k] == 0) continue;
        const double factor = below[k] *= row[k];
        for (int j = k + 1; j < n; j++) {
            below[j] -= factor * row[j];
            largest = larger(fabs(below[j]), largest);
        }
        p->largest[i] = largest;
    }
}

static void span_null_space(Partition *p, const Mechanism *m) {
    const int n = m->rates, free = n - p->rank;
    const double *scales = m->nominals + m->positions;
    dense_zero(n * free, p->basis);
    for (int k = p->rank - 1; k >= 0; k--) {
        const double *row = p->factors + k * n;
        double *entries = p->basis + p->columns[k] * free;
        for (int j = k + 1; j < p->rank; j++)
            if (row[j] != 0) dense_add(free, row[j], p->basis + p->columns[j] * free, entries);
        for (int j = 0; j < free; j++) entries[j] = -(entries[j] + row[p->rank + j]) * row[k];
    }
    for (int j = 0; j < free; j++) p->basis[p->columns[p->rank + j] * free + j] = 1;
    for (int i = 0; i < n; i++)
        for (int j = 0; j < free; j++) p->basis[i * free + j] *= scales[i];
}

void partition_factor(Partition *p, const Mechanism *m, const double *nonzeros, const int known[2],
                      double negligible, double convincing) {
    load(p, m, nonzeros);
    p->rank = 0;
    p->least_pivot = 1;
    /* Holonomic rows go first: only they can correct the positions. */
    for (int kind = 0; kind < 2; kind++) {
        p->holonomic_rank = p->rank;
        for (int found = 0; p->rank < m->rates; found++) {
            double pivot = found < known[kind] ? negligible : convincing;
            int best = -1;
            for (int i = p->rank; i < m->rows; i++)
                if (p->largest[i] > pivot && (p->rows[i] >= m->holonomic) == kind)
                    pivot = p->largest[best = i];
            if (best < 0) break;
            if (pivot < p->least_pivot) p->least_pivot = pivot;
            eliminate(p, m, best);
        }
    }
    span_null_space(p, m);
}

void partition_solve(Partition *p, const Mechanism *m, const double *target, double *x) {
    const int n = m->rates, rank = p->rank;
    const double *scales = m->nominals + m->positions;
    double *y = p->vector;
    for (int k = 0; k < rank; k++) {
        double sum = target[p->rows[k]] * p->row_weights[p->rows[k]];
        for (int j = 0; j < k; j++) sum -= p->factors[k * n + j] * y[j];
        y[k] = sum;
    }
    for (int k = rank; k < n; k++) x[p->columns[k]] = 0;
    for (int k = rank - 1; k >= 0; k--) {
        double sum = y[k];
        for (int j = rank - 1; j > k; j--) sum -= p->factors[k * n + j] * y[j];
        y[k] = sum * p->factors[k * n + k];
        x[p->columns[k]] = y[k] * scales[p->columns[k]];
    }
}

void partition_multipliers(Partition *p, const Mechanism *m, const double *force, double *lambda) {
    const int n = m->rates, rank = p->rank;
    const double *scales = m->nominals + m->positions;
    double *y = p->vector;
    for (int k = 0; k < rank; k++) y[k] = force[p->columns[k]] * scales[p->columns[k]];
    for (int k = 0; k < rank; k++) {
        y[k] *= p->factors[k * n + k];
        dense_add(rank - k - 1, -y[k], p->factors + k * n + k + 1, y + k + 1);
    }
    dense_zero(m->rows, lambda);
    for (int k = rank - 1; k >= 0; k--) {
        dense_add(k, -y[k], p->factors + k * n, y);
        lambda[p->rows[k]] = y[k] * p->row_weights[p->rows[k]];
    }
}
