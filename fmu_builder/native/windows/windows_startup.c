/* The few things that a DLL needs from the MinGW runtime, on top of Windows' own C library.
 * An FMU's sources do not include this file: any complete compiler supplies all of it. */

#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

double sin(double angle);
double cos(double angle);
int __stdio_common_vsprintf(uint64_t options, char *text, size_t size, const char *format,
                            void *locale, va_list arguments);

int _fltused = 1;

int DllMainCRTStartup(void *module, uint32_t reason, void *reserved) {
    (void)module, (void)reason, (void)reserved;
    return 1;
}

int vsnprintf(char *text, size_t size, const char *format, va_list arguments) {
    const uint64_t truncate_as_c99 = 2;
    return __stdio_common_vsprintf(truncate_as_c99, text, size, format, NULL, arguments);
}

int snprintf(char *text, size_t size, const char *format, ...) {
    va_list arguments;
    va_start(arguments, format);
    int length = vsnprintf(text, size, format, arguments);
    va_end(arguments);
    return length;
}

/* The optimizer joins sin(x) and cos(x) into this call. `volatile` stops it doing so here. */
void sincos(double angle, double *sine, double *cosine) {
    volatile double same = angle;
    *sine = sin(same);
    *cosine = cos(same);
}

/* Behind isfinite(), isinf() and fpclassify(). The results are MinGW's FP_ constants. */
int __fpclassify(double number) {
    if (number != number) return 0x0100;
    if (number == 0) return 0x4000;
    if (__builtin_isinf(number)) return 0x0500;
    return __builtin_isnormal(number) ? 0x0400 : 0x4400;
}

int __isnan(double number) { return number != number; }

int __signbit(double number) { return __builtin_signbit(number) != 0; }

/* Windows grows a stack one page at a time, so a function with a large frame first calls this
 * to touch each of its pages. The size is in rax, and every register must be kept. */
__asm__(".text\n"
        ".globl ___chkstk_ms\n"
        "___chkstk_ms:\n"
        "    push %rax\n"
        "    push %rcx\n"
        "    lea 24(%rsp), %rcx\n"
        "1:  cmp $4096, %rax\n"
        "    jb 2f\n"
        "    sub $4096, %rcx\n"
        "    sub $4096, %rax\n"
        "    test %rax, (%rcx)\n"
        "    jmp 1b\n"
        "2:  sub %rax, %rcx\n"
        "    test %rax, (%rcx)\n"
        "    pop %rcx\n"
        "    pop %rax\n"
        "    ret\n");
