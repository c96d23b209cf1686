#include "tape.h"

#include <math.h>
#include <stdbool.h>
#include <string.h>

#include "elementary.h"

#define LANES 8 /* The number of results in one sweep. */

size_t tape_value_work(const Tape *tape) {
    return (size_t)tape->argument_count + (size_t)tape->constant_count + (size_t)tape->step_count;
}

size_t tape_derivative_work(const Tape *tape) {
    return tape_value_work(tape) + LANES * (size_t)tape->slot_count;
}

static double sign(double x) { return x > 0 ? 1 : x < 0 ? -1 : x; }

/* In a derivative, zero times infinity is zero. Then a branch that is not taken, or the square
 * root of something that does not vary, spoils nothing. */
static double weigh(double x, double y) { return x == 0 || y == 0 ? 0 : x * y; }

static double apply(TapeOperation operation, double x, double y) {
    switch (operation) {
    case TAPE_ADD: return x + y;
    case TAPE_SUB: return x - y;
    case TAPE_MUL: return x * y;
    case TAPE_DIV: return x / y;
    case TAPE_NEG: return -x;
    case TAPE_SQ: return x * x;
    case TAPE_TWICE: return x + x;
    case TAPE_INV: return 1 / x;
    case TAPE_SQRT: return sqrt(x);
    case TAPE_POW: return pow(x, y);
    case TAPE_EXP: return exp(x);
    case TAPE_EXPM1: return expm1(x);
    case TAPE_LOG: return log(x);
    case TAPE_LOG1P: return log1p(x);
    case TAPE_SIN: return sin(x);
    case TAPE_COS: return cos(x);
    case TAPE_TAN: return tan(x);
    case TAPE_ASIN: return asin(x);
    case TAPE_ACOS: return acos(x);
    case TAPE_ATAN: return atan(x);
    case TAPE_ATAN2: return atan2(x, y);
    case TAPE_SINH: return sinh(x);
    case TAPE_COSH: return cosh(x);
    case TAPE_TANH: return tanh(x);
    case TAPE_ASINH: return asinh(x);
    case TAPE_ACOSH: return acosh(x);
    case TAPE_ATANH: return atanh(x);
    case TAPE_ERF: return erf(x);
    case TAPE_HYPOT: return hypot(x, y);
    case TAPE_FABS: return fabs(x);
    case TAPE_COPYSIGN: return copysign(x, y);
    case TAPE_FMIN: return fmin(x, y);
    case TAPE_FMAX: return fmax(x, y);
    case TAPE_FMOD: return fmod(x, y);
    case TAPE_IF_ELSE_ZERO: return x != 0 ? y : 0;
    case TAPE_SIGN: return sign(x);
    case TAPE_FLOOR: return floor(x);
    case TAPE_CEIL: return ceil(x);
    case TAPE_LT: return x < y;
    case TAPE_LE: return x <= y;
    case TAPE_EQ: return x == y;
    case TAPE_NE: return x != y;
    case TAPE_NOT: return x == 0;
    case TAPE_AND: return x != 0 && y != 0;
    case TAPE_OR: return x != 0 || y != 0;
    case TAPE_WEIGH: return weigh(x, y);
    }
    return 0;
}

/* The same sines or cosines as compiled code finds, for `count` steps that do not read each other.
 */
static void take_angles(bool sine, int count, const int *operands, const double *work, double *f) {
    double angles[LANES], unused[LANES];
    for (int i = 0; i < count; i++) angles[i] = work[operands[2 * i]];
    sines_and_cosines(count, angles, sine ? f : unused, sine ? unused : f);
}

/* Unless it is `careful`, this weighs by a plain product. */
static void run_steps(const Tape *tape, int run_count, bool careful, double *work) {
    double *f = work + tape->argument_count + tape->constant_count;
    const int *x = tape->operands;
    for (const int *run = tape->runs; run < tape->runs + 2 * run_count; run += 2) {
        const TapeOperation operation = (TapeOperation)run[0];
        const double *end = f + run[1];
        if (operation == TAPE_MUL || (operation == TAPE_WEIGH && !careful))
            for (; f < end; x += 2) *f++ = work[x[0]] * work[x[1]];
        else if (operation == TAPE_ADD)
            for (; f < end; x += 2) *f++ = work[x[0]] + work[x[1]];
        else if (operation == TAPE_SUB)
            for (; f < end; x += 2) *f++ = work[x[0]] - work[x[1]];
        else if (operation == TAPE_SIN || operation == TAPE_COS)
            for (int count; f < end; f += count, x += 2 * count) {
                count = 1;
                while (count < LANES && f + count < end && work + x[2 * count] < f) count++;
                take_angles(operation == TAPE_SIN, count, x, work, f);
            }
        else
            for (; f < end; x += 2) *f++ = apply(operation, work[x[0]], work[x[1]]);
    }
}

static void evaluate(const Tape *tape, int run_count, const double *arguments, double *results,
                     double *work) {
    for (int i = 0; i < tape->argument_count; i++) work[i] = arguments[i];
    memcpy(work + tape->argument_count, tape->constants, tape->constant_count * sizeof *work);
    run_steps(tape, run_count, false, work);
    if (results)
        for (int i = 0; i < tape->result_count; i++) results[i] = work[tape->results[i]];
}

void tape_evaluate(const Tape *tape, const double *arguments, double *results, double *work) {
    evaluate(tape, tape->value_run_count, arguments, results, work);
}

void tape_linearize(const Tape *tape, const double *arguments, double *results, double *work) {
    evaluate(tape, tape->run_count, arguments, results, work);
}

static void sweep(const Tape *tape, const double *weights, double *slots) {
    for (const int *next = tape->sums, *last = next + tape->sums_length; next < last;) {
        double sum[LANES] = {0}, *target = slots + LANES * next[0];
        const int *end = next + 2 + 2 * next[1];
        next += 2;
        if (end - next >= 4) { /* Most sums have just two terms. */
            const double *x = slots + LANES * next[0], *y = slots + LANES * next[2];
            const double a = weights[next[1]], b = weights[next[3]];
            for (int lane = 0; lane < LANES; lane++) sum[lane] = a * x[lane] + b * y[lane];
            next += 4;
        }
        for (; next < end; next += 2) {
            const double *source = slots + LANES * next[0], weight = weights[next[1]];
            for (int lane = 0; lane < LANES; lane++) sum[lane] += weight * source[lane];
        }
        for (int lane = 0; lane < LANES; lane++) target[lane] = sum[lane];
    }
}

static void sweep_carefully(const Tape *tape, const double *weights, double *slots) {
    for (const int *next = tape->sums, *last = next + tape->sums_length; next < last;) {
        const int *end = next + 2 + 2 * next[1];
        for (int lane = 0; lane < LANES; lane++) {
            double sum = 0;
            for (const int *term = next + 2; term < end; term += 2)
                sum += weigh(weights[term[1]], slots[LANES * term[0] + lane]);
            slots[LANES * next[0] + lane] = sum;
        }
        next = end;
    }
}

/* Returns whether every entry is finite. */
static bool fill_jacobian(const Tape *tape, int first, int count, bool careful, double *jacobian,
                          double *work) {
    const int rows = tape->result_count;
    double *slots = work + tape_value_work(tape);
    const double *adjoints = slots + LANES * (rows + first - tape->first_varying);
    bool finite = true;
    memset(slots, 0, LANES * (size_t)rows * sizeof *slots);
    for (int row = 0; row < rows; row += LANES) {
        const int lanes = rows - row < LANES ? rows - row : LANES;
        for (int lane = 0; lane < lanes; lane++) slots[LANES * (row + lane) + lane] = 1;
        (careful ? sweep_carefully : sweep)(tape, work, slots);
        for (int lane = 0; lane < lanes; lane++) {
            slots[LANES * (row + lane) + lane] = 0;
            for (int j = 0; j < count; j++) {
                finite &= fabs(adjoints[LANES * j + lane]) < HUGE_VAL;
                *jacobian++ = adjoints[LANES * j + lane];
            }
        }
    }
    return finite;
}

void tape_jacobian(const Tape *tape, int first, int count, double *jacobian, double *work) {
    if (count == 0 || fill_jacobian(tape, first, count, false, jacobian, work)) return;
    run_steps(tape, tape->run_count, true, work);
    fill_jacobian(tape, first, count, true, jacobian, work);
}
