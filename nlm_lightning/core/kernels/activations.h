/* The built-in activations and their slopes: the twins of those in activations.py. NaN stays NaN in each. */
#pragma once

#include "simd.h"

/* In the order of BUILT_IN in activation_names.py. */
enum { TANH, SIGMOID, SOFTPLUS, RELU, SILU, ACTIVATIONS };

INLINE int is_bounded(int activation) { return activation == TANH || activation == SIGMOID; }

INLINE floats positive_part(floats x) { return choose(x < 0.0f, splat(0), x); }

/* exp(-|x|). It is 0 where it would be tiny, because denormal numbers are slow. */
INLINE floats decay(floats x) {
    const float rounder = 0x1.8p23f; /* adding it leaves the nearest integer in the low bits */
    floats y = (floats)((ints)x | INT32_MIN);
    const ints is_far = y < -30.0f;
    y = choose(is_far, splat(0), y);
    floats octaves = y * 1.44269504f + rounder;
    floats power = (floats)(((words)octaves << 23) + (words)splat(1.0f));
    floats r = y - (octaves - rounder) * 0.693147181f;
    floats series = 1 / 24.0f + r * (1 / 120.0f + r * (1 / 720.0f + r * (1 / 5040.0f)));
    series = 1.0f + r * (1.0f + r * (1 / 2.0f + r * (1 / 6.0f + r * series)));
    return choose(is_far, splat(0), power * series);
}

/* The rate and the slope of any activation but tanh. */
INLINE void respond(int activation, floats x, floats *rate, floats *slope) {
    if (activation == RELU) {
        *rate = positive_part(x);
        *slope = choose(x > 0.0f, splat(1.0f), splat(0));
        return;
    }
    const floats small = decay(x);
    const floats gate = choose(x < 0.0f, small, splat(1.0f)) / (1.0f + small); /* the sigmoid of x */
    if (activation == SIGMOID) {
        *rate = gate;
        *slope = gate * (1.0f - gate);
    } else if (activation == SOFTPLUS) {
        *rate = positive_part(x) + logarithm(1.0f + small);
        *slope = gate;
    } else {
        *rate = x * gate;
        *slope = gate * (1.0f + x * (1.0f - gate));
    }
}

/* Inlined copies may round differently, and a run would then depend on where it was cut.
 * The slopes of tanh are not stored, because they follow from its rates in one operation. */
static __attribute__((noinline)) void find_rates(int activation, floats *rates, floats *slopes, const floats *x,
                                                 int count) {
    if (activation == TANH) {
        for (int at = 0; at < count; at++) rates[at] = hyperbolic_tangent(x[at]);
    } else {
        for (int at = 0; at < count; at++) respond(activation, x[at], rates + at, slopes + at);
    }
}

/* Minus the slope, from what find_rates has left. */
INLINE floats minus_slope(int activation, const floats *rate, const floats *slope) {
    if (__builtin_expect(activation == TANH, 1)) return *rate * *rate - 1.0f;
    return -*slope;
}
