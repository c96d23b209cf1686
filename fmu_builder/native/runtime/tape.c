#include "tape.h"

#include <math.h>
#include <stdbool.h>
#include <string.h>

/* `work` holds the registers, two partial derivatives for each step, whether any of these is
 * not finite, and the registers' tangents. */

static size_t register_count(const Tape *tape) {
    return (size_t)tape->argument_count + (size_t)tape->constant_count + (size_t)tape->step_count;
}

static double *partials_in(const Tape *tape, double *work) { return work + register_count(tape); }

static double *tangents_in(const Tape *tape, double *work) {
    return partials_in(tape, work) + 2 * (size_t)tape->step_count + 1;
}

size_t tape_value_work(const Tape *tape) { return register_count(tape); }

size_t tape_derivative_work(const Tape *tape) {
    return (1 + TAPE_LANES) * register_count(tape) + 2 * (size_t)tape->step_count + 1;
}

static double sign(double x) { return x > 0 ? 1 : x < 0 ? -1 : x; }

static inline double apply(TapeOperation operation, double x, double y) {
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
    }
    return 0;
}

/* The derivatives of f = operation(x, y) with respect to x and y. */
static void differentiate(TapeOperation operation, double x, double y, double f, double *d) {
    d[0] = d[1] = 0;
    switch (operation) {
    case TAPE_ADD: d[0] = 1, d[1] = 1; break;
    case TAPE_SUB: d[0] = 1, d[1] = -1; break;
    case TAPE_MUL: d[0] = y, d[1] = x; break;
    case TAPE_DIV: d[0] = 1 / y, d[1] = -f / y; break;
    case TAPE_NEG: d[0] = -1; break;
    case TAPE_SQ: d[0] = x + x; break;
    case TAPE_TWICE: d[0] = 2; break;
    case TAPE_INV: d[0] = -f * f; break;
    case TAPE_SQRT: d[0] = 0.5 / f; break;
    case TAPE_POW: d[0] = y == 0 ? 0 : y * pow(x, y - 1), d[1] = f == 0 ? 0 : f * log(x); break;
    case TAPE_EXP: d[0] = f; break;
    case TAPE_EXPM1: d[0] = f + 1; break;
    case TAPE_LOG: d[0] = 1 / x; break;
    case TAPE_LOG1P: d[0] = 1 / (1 + x); break;
    case TAPE_SIN: d[0] = cos(x); break;
    case TAPE_COS: d[0] = -sin(x); break;
    case TAPE_TAN: d[0] = 1 + f * f; break;
    case TAPE_ASIN: d[0] = 1 / sqrt(1 - x * x); break;
    case TAPE_ACOS: d[0] = -1 / sqrt(1 - x * x); break;
    case TAPE_ATAN: d[0] = 1 / (1 + x * x); break;
    case TAPE_ATAN2: d[0] = y / (x * x + y * y), d[1] = -x / (x * x + y * y); break;
    case TAPE_SINH: d[0] = cosh(x); break;
    case TAPE_COSH: d[0] = sinh(x); break;
    case TAPE_TANH: d[0] = 1 - f * f; break;
    case TAPE_ASINH: d[0] = 1 / sqrt(x * x + 1); break;
    case TAPE_ACOSH: d[0] = 1 / sqrt(x * x - 1); break;
    case TAPE_ATANH: d[0] = 1 / (1 - x * x); break;
    case TAPE_ERF: d[0] = 1.1283791670955126 * exp(-x * x); break; /* 2 / sqrt(pi) */
    case TAPE_HYPOT: d[0] = x / f, d[1] = y / f; break;
    case TAPE_FABS: d[0] = sign(x); break;
    case TAPE_COPYSIGN: d[0] = sign(x) * copysign(1, y); break;
    case TAPE_FMIN:
    case TAPE_FMAX: d[0] = x == y ? 0.5 : f == x, d[1] = 1 - d[0]; break;
    case TAPE_FMOD: d[0] = 1, d[1] = (f - x) / y; break;
    case TAPE_IF_ELSE_ZERO: d[1] = x != 0; break;
    default: break; /* The rest are piecewise constant. */
    }
}

void tape_evaluate(const Tape *tape, const double *arguments, double *results, double *work) {
    double *next = work;
    for (int i = 0; i < tape->argument_count; i++) *next++ = arguments[i];
    for (int i = 0; i < tape->constant_count; i++) *next++ = tape->constants[i];
    const int *step = tape->steps;
    for (int i = 0; i < tape->step_count; i++, step += 3)
        next[i] = apply((TapeOperation)step[0], work[step[1]], work[step[2]]);
    if (results)
        for (int i = 0; i < tape->result_count; i++) results[i] = work[tape->results[i]];
}

void tape_linearize(const Tape *tape, const double *arguments, double *results, double *work) {
    tape_evaluate(tape, arguments, results, work);
    const double *values = work + tape->argument_count + tape->constant_count;
    double *partials = partials_in(tape, work);
    const int *step = tape->steps;
    bool finite = true;
    for (int i = 0; i < tape->step_count; i++, step += 3, partials += 2) {
        differentiate((TapeOperation)step[0], work[step[1]], work[step[2]], values[i], partials);
        finite &= fabs(partials[0] + partials[1]) < HUGE_VAL;
    }
    *partials = !finite;
    memset(tangents_in(tape, work) + TAPE_LANES * tape->argument_count, 0,
           TAPE_LANES * (size_t)tape->constant_count * sizeof *work);
}

static inline void combine(const double *d, const double *restrict x, const double *restrict y,
                           double *restrict f) {
    const double by_x = d[0], by_y = d[1];
    for (int lane = 0; lane < TAPE_LANES; lane++) f[lane] = by_x * x[lane] + by_y * y[lane];
}

/* Here zero times infinity is zero, so that a branch that is not taken, or a square root of
 * something that does not vary, spoils nothing. */
static double product(double x, double y) { return x == 0 || y == 0 ? 0 : x * y; }

/* Carries the arguments' tangents through every step. */
static void sweep(const Tape *tape, double *work) {
    double *tangents = tangents_in(tape, work);
    double *f = tangents + TAPE_LANES * (tape->argument_count + tape->constant_count);
    const double *d = partials_in(tape, work);
    const bool singular = d[2 * tape->step_count] != 0;
    const int *step = tape->steps;
    for (int i = 0; i < tape->step_count; i++, step += 3, d += 2, f += TAPE_LANES) {
        const double *x = tangents + TAPE_LANES * step[1], *y = tangents + TAPE_LANES * step[2];
        if (!singular)
            combine(d, x, y, f);
        else
            for (int lane = 0; lane < TAPE_LANES; lane++)
                f[lane] = product(d[0], x[lane]) + product(d[1], y[lane]);
    }
}

void tape_forward(const Tape *tape, const double *seeds, double *derivatives, double *work) {
    const size_t size = TAPE_LANES * sizeof *work;
    double *tangents = tangents_in(tape, work);
    memcpy(tangents, seeds, (size_t)tape->argument_count * size);
    sweep(tape, work);
    for (int i = 0; i < tape->result_count; i++)
        memcpy(derivatives + TAPE_LANES * i, tangents + TAPE_LANES * tape->results[i], size);
}

void tape_jacobian(const Tape *tape, int first, int count, double *jacobian, double *work) {
    double *tangents = tangents_in(tape, work);
    for (int column = 0; column < count; column += TAPE_LANES) {
        int lanes = count - column < TAPE_LANES ? count - column : TAPE_LANES;
        memset(tangents, 0, TAPE_LANES * (size_t)tape->argument_count * sizeof *work);
        for (int lane = 0; lane < lanes; lane++)
            tangents[TAPE_LANES * (first + column + lane) + lane] = 1;
        sweep(tape, work);
        for (int i = 0; i < tape->result_count; i++)
            memcpy(jacobian + (size_t)i * (size_t)count + column,
                   tangents + TAPE_LANES * tape->results[i], (size_t)lanes * sizeof *work);
    }
}
