/* A time-varying model: its table, and the three-stage Radau IIA method (order 5, L-stable) on
 *
 *     dx' = residual(t) + A(t) dx + B(t) du.
 *
 * The equations are linear, so a step is one linear solve. No step crosses the end of a piece of
 * the table, where the matrices may jump. */

#include <float.h>
#include <math.h>

#include "dense.h"
#include "linear.h"

#define MOST_STEPS 1e6 /* In one communication step. */
#define ROOT6 2.449489742783178098

static const LinearModel *const model = &generated_linear;

static const double NODES[3] = {(4 - ROOT6) / 10, (4 + ROOT6) / 10, 1};
static const double WEIGHTS[3][3] = {
    {(88 - 7 * ROOT6) / 360, (296 - 169 * ROOT6) / 1800, (-2 + 3 * ROOT6) / 225},
    {(296 + 169 * ROOT6) / 1800, (88 + 7 * ROOT6) / 360, (-2 - 3 * ROOT6) / 225},
    {(16 - ROOT6) / 36, (16 + ROOT6) / 36, 1.0 / 9},
};

typedef struct {
    int index;
    double turns; /* Whole periods before it. */
    double start, stop;
} Piece;

static double rounding(double time) {
    const Schedule *table = model->schedule;
    double ends = fabs(table->times[0]) + fabs(table->times[table->piece_count]);
    return 16 * DBL_EPSILON * (fabs(time) + ends);
}

/* The piece that goes on from `time`, or else the nearest. */
static Piece locate(double time) {
    const Schedule *table = model->schedule;
    time += rounding(time);
    double turns = table->period > 0 ? floor((time - table->times[0]) / table->period) : 0;
    double shift = turns * table->period;
    int low = 0, high = table->piece_count;
    while (high - low > 1) {
        int middle = (low + high) / 2;
        *(table->times[middle] + shift <= time ? &low : &high) = middle;
    }
    return (Piece){low, turns, table->times[low] + shift, table->times[low + 1] + shift};
}

static void fill(Backend *backend, Piece piece, double time) {
    const Schedule *table = model->schedule;
    int columns = table->column_count;
    const double *terms = table->coefficients + piece.index * table->term_count * columns;
    double s = fmax(-1, fmin(1, 2 * (time - piece.start) / (piece.stop - piece.start) - 1));
    for (int j = 0; j < columns; j++) {
        double sum = 0;
        for (int k = table->term_count - 1; k >= 0; k--) sum = sum * s + terms[k * columns + j];
        backend->plant.A[table->columns[j]] = sum + piece.turns * table->advance[j];
    }
}

void varying_look_up(Backend *backend) {
    fill(backend, locate(backend->progress.time), backend->progress.time);
}

bool varying_covers(Backend *backend, double time) {
    const Schedule *table = model->schedule;
    double first = table->times[0], last = table->times[table->piece_count];
    double slack = 1e-9 * (last - first) + rounding(time);
    if (table->period > 0 || (time >= first - slack && time <= last + slack)) return true;
    return linear_fail(backend, "The reference motion is known from %g s to %g s, not at %.12g s. "
                                "Export the model again with a longer span.", first, last, time);
}

size_t varying_work(void) {
    size_t n = (size_t)model->states;
    return 9 * n * n + 6 * n + (size_t)model->inputs;
}

/* Solves K_i = dx'(t_i, dx + h sum_j WEIGHTS_ij K_j) for the three K, and moves `dx` on. */
static bool radau(Backend *backend, Piece piece, double time, double h, double *dx) {
    int n = model->states, m = model->inputs, size = 3 * n;
    const Plant *plant = &backend->plant;
    double *matrix = backend->work + 2 * n, *K = matrix + size * size, *known = K + size;
    dense_copy(n, dx, known);
    for (int i = 0; i < 3; i++) {
        double at = time + NODES[i] * h;
        fill(backend, piece, at);
        for (int c = 0; c < m; c++) {
            double input = linear_input_ahead(backend, c, at - backend->progress.time);
            double reference = model->deviations ? 0 : plant->inputs[c];
            known[n + c] = linear_follows(backend, input_place(c)) ? 0 : input - reference;
        }
        dense_copy(n, plant->residual, K + i * n);
        linear_apply(n, plant->A, plant->B, known, K + i * n);
        for (int r = 0; r < n; r++) {
            double *row = matrix + (i * n + r) * size;
            for (int c = 0; c < size; c++)
                row[c] = -h * WEIGHTS[i][c / n] * plant->A[r * n + c % n];
            row[i * n + r] += 1;
        }
    }
    if (!dense_lu(size, matrix, backend->pivots)) return false;
    dense_lu_solve(size, matrix, backend->pivots, K);
    for (int j = 0; j < 3; j++) dense_add(n, h * WEIGHTS[2][j], K + j * n, dx);
    return dense_finite(n, dx);
}

/* Tries a step whole and in two halves. Keeps the halves if the two agree, and picks the next. */
static bool try_step(Backend *backend, Piece piece, double time, double h) {
    LinearProgress *progress = &backend->progress;
    int n = model->states;
    double *whole = backend->work, *halves = whole + n, error = HUGE_VAL;
    dense_copy(n, backend->deviation, whole);
    dense_copy(n, backend->deviation, halves);
    if (radau(backend, piece, time, h, whole) && radau(backend, piece, time, h / 2, halves) &&
        radau(backend, piece, time + h / 2, h / 2, halves)) {
        dense_add(n, -1, halves, whole);
        /* Deviations are small by nature, so the tolerance stays relative down to 1e-3. */
        error = dense_largest(n, whole) / (progress->tolerance * (1e-3 + dense_largest(n, halves)));
    }
    double next = h * fmax(0.2, fmin(4, 0.8 * pow(error + 1e-30, -1.0 / 6)));
    progress->step = error <= 1 && next > h ? fmax(next, progress->step) : next;
    if (error <= 1) dense_copy(n, halves, backend->deviation);
    return error <= 1;
}

/* Carries the deviation to `end`, within one piece, in at most `budget` steps. */
static bool cross(Backend *backend, Piece piece, double end, double *budget) {
    const LinearProgress *progress = &backend->progress;
    bool fixed = progress->fixed_step > 0;
    for (double time = progress->time; time < end; --*budget) {
        double wish = fixed ? progress->fixed_step : progress->step;
        double count = wish > 0 ? fmax(1, ceil((end - time) / wish - 1e-6)) : 1;
        double h = (end - time) / count;
        if (count > *budget || (fixed && !radau(backend, piece, time, h, backend->deviation)))
            return linear_fail(backend, "The solver cannot get past t = %g s in %g steps. Take "
                                        "shorter communication steps, or relax the solver's "
                                        "tolerance or fixed step.", time, MOST_STEPS);
        if (fixed || try_step(backend, piece, time, h)) time = count > 1 ? time + h : end;
    }
    return true;
}

bool varying_step(Backend *backend, double stop) {
    LinearProgress *progress = &backend->progress;
    if (!varying_covers(backend, stop)) return false;
    double budget = MOST_STEPS;
    while (progress->time < stop) {
        double time = progress->time;
        Piece piece = locate(time);
        bool inside = piece.stop > time + rounding(time) && piece.stop < stop;
        double end = inside ? piece.stop : stop;
        fill(backend, piece, time);
        linear_subtract_reference(backend);
        if (!cross(backend, piece, end, &budget)) return false;
        linear_move_time(backend, end);
        fill(backend, piece, end);
        if (!linear_add_reference(backend)) return false;
    }
    return true;
}
