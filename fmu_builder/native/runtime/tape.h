/* An interpreter for expressions stored as tables. A table takes next to no time to compile,
 * and gives exact derivatives as well as values.
 *
 * Registers hold the arguments, then the constants, then the result of each step. The steps come
 * in runs of one operation: first those for the values, then those for the partial derivatives.
 *
 * Derivatives are in reverse mode, for several results at once. Slots hold the adjoints: the
 * results' seeds, then the varying arguments' adjoints, then passing ones. */
#ifndef TAPE_H
#define TAPE_H

#include <stddef.h>

/* The generator reads the operations' numbers from this list. */
typedef enum {
    TAPE_ADD, TAPE_SUB, TAPE_MUL, TAPE_DIV, TAPE_NEG, TAPE_SQ, TAPE_TWICE, TAPE_INV, TAPE_SQRT,
    TAPE_POW, TAPE_EXP, TAPE_EXPM1, TAPE_LOG, TAPE_LOG1P, TAPE_SIN, TAPE_COS, TAPE_TAN,
    TAPE_ASIN, TAPE_ACOS, TAPE_ATAN, TAPE_ATAN2, TAPE_SINH, TAPE_COSH, TAPE_TANH, TAPE_ASINH,
    TAPE_ACOSH, TAPE_ATANH, TAPE_ERF, TAPE_HYPOT, TAPE_FABS, TAPE_COPYSIGN, TAPE_FMIN,
    TAPE_FMAX, TAPE_FMOD, TAPE_IF_ELSE_ZERO, TAPE_SIGN, TAPE_FLOOR, TAPE_CEIL, TAPE_LT, TAPE_LE,
    TAPE_EQ, TAPE_NE, TAPE_NOT, TAPE_AND, TAPE_OR, TAPE_WEIGH
} TapeOperation;

typedef struct {
    int argument_count, constant_count, step_count, result_count;
    int value_run_count, run_count;
    int first_varying, varying_count; /* The arguments that there are derivatives by. */
    int slot_count, sums_length;
    const double *constants;
    const int *runs;     /* For each: the operation, and the number of steps. */
    const int *operands; /* Two registers for each step. */
    const int *results;  /* The register of each. */
    /* For each: its slot, the number of its terms, and each term's slot and weight's register. */
    const int *sums;
} Tape;

/* How many numbers `work` must hold: for tape_evaluate alone, and for derivatives too. */
size_t tape_value_work(const Tape *tape);
size_t tape_derivative_work(const Tape *tape);

/* `results` may be NULL. They may come out NaN or infinite: the caller checks. */
void tape_evaluate(const Tape *tape, const double *arguments, double *results, double *work);

/* Evaluates, and prepares `work` for tape_jacobian at these arguments. */
void tape_linearize(const Tape *tape, const double *arguments, double *results, double *work);

/* The results' derivatives by `count` of the varying arguments, from argument `first` on, as a
 * matrix of result_count rows and `count` columns. */
void tape_jacobian(const Tape *tape, int first, int count, double *jacobian, double *work);

#endif
