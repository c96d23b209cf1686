#include "elementary.h"

#include <stdint.h>
#include <string.h>

#define LARGEST_ANGLE 1e6 /* Up to here, quarter turns times 33 bits of pi / 2 are exact. */
#define ROUNDER 0x1.8p52  /* Adding it leaves the nearest integer in the lowest bits. */

static inline uint64_t bits_of(double x) {
    uint64_t bits;
    memcpy(&bits, &x, sizeof bits);
    return bits;
}

static inline double from_bits(uint64_t bits) {
    double x;
    memcpy(&x, &bits, sizeof x);
    return x;
}

void sines_and_cosines(int count, const double *restrict angles, double *restrict sines,
                       double *restrict cosines) {
    /* This loop has no branch, so the compiler does several angles at once. */
    for (int i = 0; i < count; i++) {
        uint64_t quarters = bits_of(angles[i] * 0.6366197723675814 + ROUNDER);
        double k = (double)(int32_t)(uint32_t)quarters;
        double x = angles[i] - k * 0x1.921fb544p+0 - k * 0x1.0b4611a6p-34;
        x -= k * 0x1.3198a2e037073p-69;

        /* Chebyshev fits for |x| <= pi / 4. */
        double z = x * x, z2 = z * z, z4 = z2 * z2;
        double odd = (-0.16666666666666666 + z * 0.008333333333330925) +
                     z2 * (-0.00019841269836722418 + z * 2.755731608381636e-06) +
                     z4 * (-2.5051127944014188e-08 + z * 1.5917848524808262e-10);
        double even = (0.041666666666666664 + z * -0.0013888888888887382) +
                      z2 * (2.480158729874307e-05 + z * -2.7557317260008837e-07) +
                      z4 * (2.0876143827993133e-09 + z * -1.1382456778061306e-11);
        uint64_t sine = bits_of(x + x * z * odd), cosine = bits_of(1 - (0.5 * z - z2 * even));

        uint64_t exchange = (sine ^ cosine) & (0 - (quarters & 1));
        sines[i] = from_bits(sine ^ exchange ^ ((quarters & 2) << 62));
        cosines[i] = from_bits(cosine ^ exchange ^ (((quarters + 1) & 2) << 62));
    }
    for (int i = 0; i < count; i++)
        if (!(fabs(angles[i]) < LARGEST_ANGLE)) {
            sines[i] = sin(angles[i]);
            cosines[i] = cos(angles[i]);
        }
}

void scatter(int count, const int *places, const int *sources, const double *values,
             double *results) {
    for (int i = 0; i < count; i++) results[places[i]] = values[sources[i]];
}
