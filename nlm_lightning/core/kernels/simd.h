/* Vectors of the widest size the compiler was told to use, and the functions a step needs on them. */
#pragma once

#include <stdint.h>
#include <string.h>

/* A product keeps ROWS x WIDTH vectors in registers. ROWS is a multiple of 4, the noise's group. */
#if defined(__AVX512F__)
enum { LANES = 16, ROWS = 8, WIDTH = 2 };
#elif defined(__AVX2__)
enum { LANES = 8, ROWS = 4, WIDTH = 3 };
#else
enum { LANES = 4, ROWS = 4, WIDTH = 2 };
#endif
enum { TILE = WIDTH * LANES };

#define INLINE static inline __attribute__((always_inline))
#define UNROLLED _Pragma("GCC unroll 16")
#define EACH_SUM UNROLLED for (int r = 0; r < ROWS; r++) UNROLLED for (int v = 0; v < width; v++)

typedef float floats __attribute__((vector_size(4 * LANES), may_alias));
typedef int32_t ints __attribute__((vector_size(4 * LANES), may_alias));
typedef uint32_t words __attribute__((vector_size(4 * LANES), may_alias));
typedef int32_t word __attribute__((may_alias));

INLINE int round_up(int value, int multiple) { return (value + multiple - 1) / multiple * multiple; }

INLINE floats splat(float value) { return value - (floats){0}; }

INLINE floats load(const float *unaligned) {
    floats value;
    memcpy(&value, unaligned, sizeof value);
    return value;
}

INLINE floats choose(ints condition, floats yes, floats no) {
    return (floats)((condition & (ints)yes) | (~condition & (ints)no));
}

INLINE floats to_floats(ints value) { return __builtin_convertvector(value, floats); }

INLINE float lane_sum(floats value) {
    typedef float quad __attribute__((vector_size(16)));
    quad quads[LANES / 4];
    memcpy(quads, &value, sizeof value);
    UNROLLED for (int q = 1; q < LANES / 4; q++) quads[0] += quads[q];
    return (quads[0][0] + quads[0][2]) + (quads[0][1] + quads[0][3]);
}

INLINE floats square_root(floats value) {
    floats root;
    for (int lane = 0; lane < LANES; lane++) root[lane] = __builtin_sqrtf(value[lane]);
    return root;
}

/* tanh|x| = g / (g + 2) with g = expm1(2|x|). Exactly 1 for large currents; NaN stays NaN. */
INLINE floats hyperbolic_tangent(floats x) {
    const float rounder = 0x1.8p23f; /* adding it leaves the nearest integer in the low bits */
    ints sign = (ints)x & INT32_MIN;
    floats y = 2.0f * (floats)((ints)x ^ sign);
    y = choose(y > 20.0f, splat(20.0f), y);
    floats octaves = y * 1.44269504f + rounder;
    floats power = (floats)(((words)octaves << 23) + (words)splat(1.0f));
    floats r = y - (octaves - rounder) * 0.693147181f;
    floats series = 1 / 120.0f + r * (1 / 720.0f + r * (1 / 5040.0f));
    series = r + r * r * (1 / 2.0f + r * (1 / 6.0f + r * (1 / 24.0f + r * series)));
    floats g = power * series + (power - 1.0f);
    return (floats)((ints)(g / (g + 2.0f)) | sign);
}

/* For positive normal numbers: u = 2^e m with m near 1, and log m = 2 atanh((m - 1) / (m + 1)). */
INLINE floats logarithm(floats u) {
    ints exponent = ((ints)u - (ints)splat(0.70710678f)) >> 23;
    floats m = (floats)((words)u - ((words)exponent << 23));
    floats s = (m - 1.0f) / (m + 1.0f), q = s * s;
    floats series = 2.0f + q * (2 / 3.0f + q * (2 / 5.0f + q * (2 / 7.0f + q * (2 / 9.0f))));
    return s * series + to_floats(exponent) * 0.693147181f;
}

/* Cosine and sine of twice an angle in [-pi/2, pi/2], where the Taylor series are short. */
INLINE void double_angle(floats half, floats *cosine, floats *sine) {
    floats q = half * half;
    floats s = -1 / 5040.0f + q * (1 / 362880.0f - q * (1 / 39916800.0f));
    s = half * (1.0f + q * (-1 / 6.0f + q * (1 / 120.0f + q * s)));
    floats c = 1 / 40320.0f + q * (-1 / 3628800.0f + q * (1 / 479001600.0f));
    c = 1.0f + q * (-1 / 2.0f + q * (1 / 24.0f + q * (-1 / 720.0f + q * c)));
    *cosine = c * c - s * s;
    *sine = 2.0f * s * c;
}
