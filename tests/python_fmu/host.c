/* host LIBRARY RESOURCES INPUT OUTPUT: sets the input to 1, and prints the output at 0.5 s.
 * Each of its instances ends with a step that must be refused. */

#include <dlfcn.h>
#include <stdio.h>
#include <stdlib.h>

#define CALL(result, name, ...) ((result (*)(__VA_ARGS__))dlsym(library, name))
#define VALUES(name) CALL(int, name, void *, unsigned *, size_t, double *)
#define STEP CALL(int, "fmi2DoStep", void *, double, double, int)

int main(int count, char **arguments) {
    static void *callbacks[5];
    void *library = count == 5 ? dlopen(arguments[1], RTLD_NOW) : NULL;
    if (!library) return 1;
    unsigned input = atoi(arguments[3]), output = atoi(arguments[4]);
    double one = 1, result = 0;
    for (int round = 0; round < 10; round++) {
        void *fmu = CALL(void *, "fmi2Instantiate", char *, int, char *, char *, void *, int, int)(
            "host", 1, "", arguments[2], callbacks, 0, 0);
        if (!fmu || VALUES("fmi2SetReal")(fmu, &input, 1, &one) ||
            CALL(int, "fmi2EnterInitializationMode", void *)(fmu) ||
            CALL(int, "fmi2ExitInitializationMode", void *)(fmu) || STEP(fmu, 0, 0.5, 1) ||
            VALUES("fmi2GetReal")(fmu, &output, 1, &result) || !STEP(fmu, 0, 0.5, 1))
            return 2;
        CALL(void, "fmi2FreeInstance", void *)(fmu);
    }
    printf("%.17g\n", result);
    return 0;
}
