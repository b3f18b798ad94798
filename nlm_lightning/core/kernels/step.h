/* The element-wise part of a step: the twin of noise.py and of the two steps in plain.py. */
#pragma once

#include "activations.h"
#include "simd.h"

/* Mirrored by Job in cpu_job.py. */
typedef struct {
    const float *J, *b, *precision, *scale;
    float *x, *velocity;
    const uint32_t *ids;
    const uint8_t *mask;
    float *gradient; /* J's rows, then a row for b and one for the log precisions; or null */
    uint64_t first_step;
    uint32_t key[4];
    int32_t size, chains, steps, threads, inertial, onsager, scale_per_chain;
    int16_t narrow, activation;
    float dt, damping, kick, weight;
    int32_t taught_by_feedback; /* this many of the last neurons learn from their Onsager term */
} Job;

/* The noise of neurons 4 group .. 4 group + 3, in each lane. */
INLINE void four_normals(const Job *job, words group, words chain, uint64_t step, floats normals[4]) {
    static const int rotations[8][2] = {{10, 26}, {11, 21}, {13, 27}, {23, 5}, {6, 20}, {17, 11}, {25, 10}, {18, 20}};
    const uint32_t *key = job->key;
    const uint32_t schedule[5] = {key[0], key[1], key[2], key[3], 0x1BD11BDA ^ key[0] ^ key[1] ^ key[2] ^ key[3]};
    words word[4] = {group, chain, (words){0} + (uint32_t)step, (words){0} + (uint32_t)(step >> 32)};
    UNROLLED for (int turn = 0; turn < 13; turn++) {
        if (turn % 4 == 0) {
            UNROLLED for (int i = 0; i < 4; i++) word[i] += schedule[(turn / 4 + i) % 5] + (i == 3 ? turn / 4 : 0);
        }
        UNROLLED for (int pair = 0; pair < 2; pair++) {
            int left = 2 * pair, right = (left + 1) ^ (turn % 2 * 2), bits = rotations[turn % 8][pair];
            word[left] += word[right];
            word[right] = (word[right] << bits | word[right] >> (32 - bits)) ^ word[left];
        }
    }
    UNROLLED for (int pair = 0; pair < 4; pair += 2) {
        floats uniform = (to_floats((ints)word[pair] & INT32_MAX) + 0.5f) * 0x1p-31f;
        floats radius = square_root(-2.0f * logarithm(uniform)), cosine, sine;
        double_angle(to_floats((ints)word[pair + 1]) * (3.14159265f * 0x1p-32f), &cosine, &sine);
        normals[pair] = radius * cosine;
        normals[pair + 1] = radius * sine;
    }
}

/* One step of one vector of neurons, given their error w(h - x) and the feedback J^T w(h - x). */
INLINE void move(const Job *job, floats *x, floats *velocity, floats minus_slope, floats error, floats feedback,
                 floats scale, floats noise) {
    /* No product has two uses, so that every unrolled copy fuses alike and a chain's lane changes no bit. */
    const floats force = error + minus_slope * feedback, reach = job->dt * scale;
    if (job->inertial) {
        floats before = *velocity + reach * force, after = job->damping * before + job->kick * noise;
        *velocity = after;
        *x += 0.5f * reach * (before + after);
    } else {
        *x = (*x + scale * reach * force) + scale * job->kick * noise;
    }
}

INLINE float precision_of(const Job *job, int neuron) { return job->precision ? job->precision[neuron] : 1.0f; }

INLINE int all_clamped(const Job *job, int first, int count) {
    if (job->scale_per_chain) return 0;
    for (int i = first; i < first + count && i < job->size; i++)
        if (job->scale[i] != 0) return 0;
    return 1;
}
