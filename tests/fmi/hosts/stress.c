/* A careless importer, to be built with the sanitizers and with -DFMI=2 or 3.
 *
 *     stress reload|random|steps LIBRARY TOKEN REFERENCES STATES INDICATORS COUNT
 *
 * It ends with a message and a nonzero status if the FMU breaks a rule. */

#include <dlfcn.h>
#include <math.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#if FMI == 2
#include "fmi2Functions.h"
#define CALL(name) ((fmi2##name##TYPE *)dlsym(library, "fmi2" #name))
#define EITHER(second, third) second
typedef fmi2Boolean Flag;
typedef fmi2Byte Byte;
#else
#include "fmi3Functions.h"
#define CALL(name) ((fmi3##name##TYPE *)dlsym(library, "fmi3" #name))
#define EITHER(second, third) third
typedef fmi3Boolean Flag;
typedef fmi3Byte Byte;
#endif
#define CALL_EITHER(second, third) EITHER(CALL(second), CALL(third))
#define REQUIRE(fact) ((fact) ? (void)0 : (printf("Line %d: %s\n", __LINE__, #fact), exit(1)))

enum { OK, WARNING, DISCARD, ERROR, MOST = 512 };

int __sanitizer_install_malloc_and_free_hooks(void (*)(const volatile void *, size_t),
                                              void (*)(const volatile void *));

static void *library;
static const char *token;
static unsigned reference_count, state_count, indicator_count;
static long messages, allocations;
static uint64_t seed;

#if FMI == 2
static void hear(void *environment, const char *name, fmi2Status status, const char *category,
                 const char *format, ...) {
    REQUIRE(!strcmp(format, "%s"));
    messages++;
}
#else
static void hear(void *environment, fmi3Status status, const char *category, const char *message) {
    REQUIRE(strlen(message) > 0);
    messages++;
}
#endif

static void *instantiate(int stepping) {
#if FMI == 2
    fmi2CallbackFunctions callbacks = {hear};
    return CALL(Instantiate)("host", stepping, token, NULL, &callbacks, 0, 0);
#else
    if (!stepping) return CALL(InstantiateModelExchange)("host", token, NULL, 0, 0, NULL, hear);
    return CALL(InstantiateCoSimulation)("host", token, NULL, 0, 0, 0, 0, NULL, 0, NULL, hear,
                                         NULL);
#endif
}

static int enter(void *fmu) {
    return EITHER(CALL(EnterInitializationMode)(fmu),
                  CALL(EnterInitializationMode)(fmu, 0, 0, 0, 0, 0));
}

static int step(void *fmu, double from, double size) {
    Flag flag;
    return EITHER(CALL(DoStep)(fmu, from, size, 0),
                  CALL(DoStep)(fmu, from, size, 0, &flag, &flag, &flag, &from));
}

static int get(void *fmu, const unsigned *references, size_t count, double *values) {
    return EITHER(CALL(GetReal)(fmu, references, count, values),
                  CALL(GetFloat64)(fmu, references, count, values, count));
}

static void run(long steps) {
    void *fmu = instantiate(1);
    REQUIRE(fmu && enter(fmu) == OK && CALL(ExitInitializationMode)(fmu) == OK);
    long before = allocations;
    for (long k = 0; k < steps; k++) REQUIRE(step(fmu, k * 1e-5, 1e-5) == OK);
    REQUIRE(allocations == before && CALL(Terminate)(fmu) == OK);
    CALL(FreeInstance)(fmu);
}

static unsigned below(unsigned bound) {
    seed = seed * 6364136223846793005u + 1442695040888963407u;
    return (unsigned)(seed >> 33) % bound;
}

static double number(void) {
    const double odd[] = {NAN, INFINITY, -INFINITY, 0, -1, 1e300, -1e300, 1e-300};
    return below(5) ? below(1000) / 1000.0 : odd[below(8)];
}

static int all_finite(int status, const double *values, size_t count) {
    for (size_t i = 0; i < count && status <= WARNING; i++) REQUIRE(isfinite(values[i]));
    return status;
}

/* Takes a state through its bytes, which are sometimes damaged on the way. */
static int copy_state(void *fmu, void *saved) {
    size_t size;
    void *copy = NULL;
    int status = CALL_EITHER(SerializedFMUstateSize, SerializedFMUStateSize)(fmu, saved, &size);
    if (status != OK) return status;
    Byte *bytes = malloc(size);
    REQUIRE(CALL_EITHER(SerializeFMUstate, SerializeFMUState)(fmu, saved, bytes, size) == 0);
    unsigned damage = below(3);
    if (damage == 1) bytes[below(size)] ^= 1 << below(8);
    if (damage == 2) size = below(size);
    status = CALL_EITHER(DeSerializeFMUstate, DeserializeFMUState)(fmu, bytes, size, &copy);
    REQUIRE(status == (damage ? ERROR : OK));
    if (!damage) REQUIRE(CALL_EITHER(SetFMUstate, SetFMUState)(fmu, copy) == 0);
    CALL_EITHER(FreeFMUstate, FreeFMUState)(fmu, &copy);
    free(bytes);
    return status;
}

static int random_call(void *fmu, void **saved) {
    unsigned references[2] = {below(reference_count + 2), below(9) ? below(reference_count) : -1u};
    unsigned time_reference = 0;
    size_t count = below(3), states = below(9) ? state_count : below(MOST);
    double values[MOST], results[MOST], time;
    for (int i = 0; i < MOST; i++) values[i] = i < 2 || !below(200) ? number() : below(100) / 100.0;
    double *array = below(20) ? values : NULL;
    Flag flag;
    int status;
    switch (below(24)) {
    case 0: return enter(fmu);
    case 1: return CALL(ExitInitializationMode)(fmu);
    case 2: return below(4) ? OK : CALL(Terminate)(fmu);
    case 3: return below(2) ? OK : CALL(Reset)(fmu);
    case 4: return CALL(EnterEventMode)(fmu);
    case 5: return CALL(EnterContinuousTimeMode)(fmu);
    case 6: return CALL(CompletedIntegratorStep)(fmu, 0, &flag, &flag);
    case 7:
        return EITHER(CALL(NewDiscreteStates)(fmu, &(fmi2EventInfo){0}),
                      CALL(UpdateDiscreteStates)(fmu, &flag, &flag, &flag, &flag, &flag, &time));
    case 8: return CALL(SetTime)(fmu, number());
    case 9: return CALL(SetContinuousStates)(fmu, array, states);
    case 10: return all_finite(CALL(GetContinuousStates)(fmu, array, states), values, states);
    case 11:
        status = CALL_EITHER(GetDerivatives, GetContinuousStateDerivatives)(fmu, array, states);
        return all_finite(status, values, states);
    case 12:
        status = CALL(GetEventIndicators)(fmu, array, indicator_count);
        return all_finite(status, values, indicator_count);
    case 13: return all_finite(get(fmu, references, count, array), values, count);
    case 14:
        status = EITHER(
          CALL(GetDirectionalDerivative)(fmu, references, 1, references + 1, 1, array, results),
          CALL(GetAdjointDerivative)(fmu, references, 1, references + 1, 1, array, 1, results, 1));
        return all_finite(status, results, 1);
    case 15: return CALL_EITHER(GetFMUstate, GetFMUState)(fmu, saved);
    case 16: return CALL_EITHER(SetFMUstate, SetFMUState)(fmu, *saved);
    case 17: return copy_state(fmu, *saved);
    case 18:
        return EITHER(CALL(SetRealInputDerivatives)(fmu, references, 1, &(int){below(5)}, array),
                      CALL(EnterStepMode)(fmu));
    case 19:
    case 20:
        return EITHER(CALL(SetReal)(fmu, references, count, array),
                      CALL(SetFloat64)(fmu, references, count, array, count));
    default:
        REQUIRE(get(fmu, &time_reference, 1, &time) == OK);
        return step(fmu, below(9) ? time : number(), below(9) ? below(3) * 1e-3 : -number());
    }
}

static void random_life(void) {
    void *fmu = instantiate(below(2)), *saved = NULL;
    REQUIRE(fmu);
    if (below(2)) enter(fmu), CALL(ExitInitializationMode)(fmu);
    for (int call = 0; call < 100; call++) {
        long heard = messages;
        int status = random_call(fmu, &saved);
        REQUIRE(status <= ERROR && (status == OK || messages > heard));
    }
    CALL_EITHER(FreeFMUstate, FreeFMUState)(fmu, &saved);
    CALL(FreeInstance)(fmu);
    REQUIRE(step(NULL, 0, 1) == ERROR);
}

static void count_allocation(const volatile void *block, size_t size) { allocations++; }
static void ignore_release(const volatile void *block) {}

int main(int count, char **words) {
    REQUIRE(count == 8);
    token = words[3];
    reference_count = atoi(words[4]), state_count = atoi(words[5]);
    indicator_count = atoi(words[6]);
    long times = atol(words[7]);
    int reload = !strcmp(words[1], "reload"), steps = !strcmp(words[1], "steps");
    __sanitizer_install_malloc_and_free_hooks(count_allocation, ignore_release);
    for (long round = 0; round < (steps ? 1 : times); round++) {
        if (!library) library = dlopen(words[2], RTLD_NOW);
        REQUIRE(library);
        seed = round;
        if (reload || steps)
            run(steps ? times : 3);
        else
            random_life();
        if (reload) dlclose(library), library = NULL;
    }
    REQUIRE(allocations > 0);
    return 0;
}
