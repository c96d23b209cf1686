/* The least of importers: it runs an FMI 2 FMU and writes the values it reads, as raw doubles.
 * On Windows it uses no C library, since MinGW's takes minutes to build. case.h says what to do. */

#include <stddef.h>

#include "case.h"

#ifdef _WIN32
void *LoadLibraryA(const char *);
void *GetProcAddress(void *, const char *);
void *GetStdHandle(int);
int WriteFile(void *, const void *, unsigned, unsigned *, void *);
void ExitProcess(unsigned);
int _fltused = 1;
static unsigned written;
#define LOAD() LoadLibraryA(LIBRARY)
#define FIND(name) GetProcAddress(library, name)
#define WRITE(bytes, size) WriteFile(GetStdHandle(-11), bytes, size, &written, NULL)
#else
#include <dlfcn.h>
#include <unistd.h>
#define LOAD() dlopen(LIBRARY, RTLD_NOW)
#define FIND(name) dlsym(library, name)
#define WRITE(bytes, size) write(1, bytes, size)
#endif

typedef void *Instantiate(const char *, int, const char *, const char *, void *, int, int);
typedef int Plain(void *);
typedef int Values(void *, const unsigned *, size_t, const double *);
typedef int Step(void *, double, double, int);

#define COUNT(array) (sizeof array / sizeof *array)

static char last_message[256];

/* FMUs log through "%s". */
static void keep(void *environment, const char *name, int status, const char *category,
                 const char *format, ...) {
    __builtin_va_list arguments;
    __builtin_va_start(arguments, format);
    const volatile char *text = __builtin_va_arg(arguments, const char *);
    for (size_t i = 0; i < sizeof last_message && text[i]; i++) last_message[i] = text[i];
    __builtin_va_end(arguments);
}

static int run(void) {
    static void *callbacks[5] = {(void *)keep};
    static double values[COUNT(read_references)];
    void *library = LOAD();
    if (!library) return 1;
    void *fmu = ((Instantiate *)FIND("fmi2Instantiate"))("host", 1, GUID, "", callbacks, 0, 0);
    if (!fmu ||
        ((Values *)FIND("fmi2SetReal"))(fmu, set_references, COUNT(set_values), set_values) ||
        ((Plain *)FIND("fmi2EnterInitializationMode"))(fmu) ||
        ((Plain *)FIND("fmi2ExitInitializationMode"))(fmu))
        return 2;
    for (int k = 0; k < STEPS; k++) {
        if (((Step *)FIND("fmi2DoStep"))(fmu, k * STEP, STEP, 1) ||
            ((Values *)FIND("fmi2GetReal"))(fmu, read_references, COUNT(values), values))
            return 3;
        WRITE(values, sizeof values);
    }
    /* A refusal shows that the binary can format a message. */
    if (!((Step *)FIND("fmi2DoStep"))(fmu, 0, -0.25, 1)) return 4;
    WRITE(last_message, sizeof last_message);
    return 0;
}

#ifdef _WIN32
void mainCRTStartup(void) { ExitProcess(run()); }
#else
int main(void) { return run(); }
#endif
