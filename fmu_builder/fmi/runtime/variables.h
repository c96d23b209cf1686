/* The table of an FMU's variables, which generated_variables.c fills in.
 *
 * Every variable is a real number. Value references count through the roles in order. */
#ifndef VARIABLES_H
#define VARIABLES_H

/* The same list as `Role` in the generator. */
typedef enum {
    ROLE_TIME,
    ROLE_SETTING,
    ROLE_PARAMETER,
    ROLE_START,
    ROLE_INPUT,
    ROLE_STATE,
    ROLE_DERIVATIVE,
    ROLE_OUTPUT,
    ROLE_LOCAL,
    ROLE_INDICATOR,
    ROLE_POINT,
    ROLE_MATRIX,
    ROLE_COUNT
} Role;

enum { SETTING_TOLERANCE, SETTING_FIXED_STEP, SETTING_METHOD, SETTING_COUNT };

/* Two inputs, of which one is the time derivative of the other. */
typedef struct {
    int input, rate;
} RateInput;

typedef struct {
    const char *token;
    int first[ROLE_COUNT + 1]; /* The value reference at which each role begins. */
    const char *const *names;  /* By value reference. A null marks one that is not in use. */
    double settings[SETTING_COUNT];
    const RateInput *rate_inputs;
    int rate_input_count;
} VariableTable;

extern const VariableTable generated_variables;

static inline int role_size(Role role) {
    return generated_variables.first[role + 1] - generated_variables.first[role];
}

static inline const char *variable_name(Role role, int index) {
    return generated_variables.names[generated_variables.first[role] + index];
}

#endif
