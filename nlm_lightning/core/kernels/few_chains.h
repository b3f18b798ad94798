/* Few chains: each lane is a neuron. The step is then bound by reading J, so both products share
 * one pass over it: a row gives its neuron's error, and at once spreads that error back. */
#pragma once

#include <stdlib.h>

#include "step.h"

/* Four rows of J, and the vectors of columns between which they are not all zero. */
typedef struct {
    const float *rows[4];
    int begin, end;
} Band;

/* Whole vectors are read, so a row runs over into the next one, where it meets rates of zero. The
 * last rows have nothing to run into, and are read from `tail`, a copy followed by zeros. */
static Band find_band(const Job *job, int top, const float *tail, int tail_row) {
    Band band = {.begin = job->size, .end = 0};
    for (int r = 0; r < 4; r++) {
        int i = top + r < job->size ? top + r : job->size, begin = 0, end = job->size;
        const float *row = i < tail_row ? job->J + (size_t)i * job->size : tail + (i - tail_row) * job->size;
        while (begin < end && row[begin] == 0) begin++;
        while (begin < end && row[end - 1] == 0) end--;
        if (begin < end && begin < band.begin) band.begin = begin;
        if (begin < end && end > band.end) band.end = end;
        band.rows[r] = row;
    }
    band.begin /= LANES;
    band.end = round_up(band.end, LANES) / LANES;
    return band;
}

INLINE void sweep_band(const Job *job, Band band, int top, const floats *rate, const float *x, float *error,
                       floats *feedback) {
    floats sums[4] = {{0}};
    float own[4] = {0};
    for (int k = band.begin; k < band.end; k++)
        UNROLLED for (int r = 0; r < 4; r++) sums[r] += load(band.rows[r] + k * LANES) * rate[k];
    UNROLLED for (int r = 0; r < 4; r++) {
        int i = top + r;
        if (i < job->size) error[i] = own[r] = precision_of(job, i) * (lane_sum(sums[r]) + job->b[i] - x[i]);
    }
    if (!job->onsager) return;
    for (int k = band.begin; k < band.end; k++) {
        floats total = feedback[k];
        UNROLLED for (int r = 0; r < 4; r++) total += own[r] * load(band.rows[r] + k * LANES);
        feedback[k] = total;
    }
}

INLINE void chain_noise(const Job *job, uint32_t id, uint64_t step, float *noise) {
    for (int first = 0; 4 * first < job->size; first += LANES) {
        words group;
        floats normals[4];
        for (int lane = 0; lane < LANES; lane++) group[lane] = first + lane;
        four_normals(job, group, (words){0} + id, step, normals);
        for (int lane = 0; lane < LANES; lane++)
            UNROLLED for (int r = 0; r < 4; r++) noise[4 * (first + lane) + r] = normals[r][lane];
    }
}

/* The lanes beyond the last neuron have currents of 0, and must have rates of 0 too. */
INLINE void chain_rates(const Job *job, floats *rate, floats *slope, const floats *x, int vectors) {
    find_rates(job->activation, rate, slope, x, vectors);
    if (job->activation != TANH) memset((float *)rate + job->size, 0, sizeof(float) * (vectors * LANES - job->size));
}

static int run_chain(const Job job, const Band *bands, int chain) {
    const int size = job.size, vectors = round_up(size, LANES) / LANES, stride = round_up(vectors, 4);
    const size_t offset = (size_t)chain * size, bytes = sizeof(float) * size;
    floats *x = aligned_alloc(sizeof(floats), sizeof(floats) * 8 * stride);
    if (!x) return 1;
    floats *velocity = x + stride, *rate = x + 2 * stride, *error = x + 3 * stride;
    floats *feedback = x + 4 * stride, *scale = x + 5 * stride, *noise = x + 6 * stride, *slope = x + 7 * stride;
    memset(x, 0, sizeof(floats) * 8 * stride);
    memcpy(x, job.x + offset, bytes);
    memcpy(scale, job.scale + (job.scale_per_chain ? offset : 0), bytes);
    if (job.inertial) memcpy(velocity, job.velocity + offset, bytes);
    chain_rates(&job, rate, slope, x, vectors);
    for (int step = 0; step < job.steps; step++) {
        memset(feedback, 0, sizeof(floats) * vectors);
        for (int top = 0; top < size; top += 4)
            sweep_band(&job, bands[top / 4], top, rate, (float *)x, (float *)error, feedback);
        if (job.kick != 0) chain_noise(&job, job.ids[chain], job.first_step + step, (float *)noise);
        for (int k = 0; k < vectors; k++)
            move(&job, x + k, velocity + k, minus_slope(job.activation, rate + k, slope + k), error[k], feedback[k],
                 scale[k], noise[k]);
        chain_rates(&job, rate, slope, x, vectors);
    }
    memcpy(job.x + offset, x, bytes);
    if (job.inertial) memcpy(job.velocity + offset, velocity, bytes);
    free(x);
    return 0;
}

static int run_few_chains(const Job *job) {
    const int size = job->size, tail_rows = size < LANES ? size : 1, tail_row = size - tail_rows;
    float *tail = calloc((size_t)(tail_rows + 1) * size + LANES, sizeof(float));
    Band *bands = malloc(sizeof(Band) * round_up(size, 4) / 4);
    int failed = !tail || !bands;
    if (!failed) {
        memcpy(tail, job->J + (size_t)tail_row * size, sizeof(float) * tail_rows * size);
        for (int top = 0; top < size; top += 4) bands[top / 4] = find_band(job, top, tail, tail_row);
#pragma omp parallel for num_threads(job->threads) if (job->chains > 1) reduction(| : failed)
        for (int chain = 0; chain < job->chains; chain++) failed |= run_chain(*job, bands, chain);
    }
    free(tail);
    free(bands);
    return failed;
}
