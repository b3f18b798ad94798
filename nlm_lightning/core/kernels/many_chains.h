/* Many chains: each lane is a chain, and a thread takes a tile of chains through all the steps
 * while it stays in cache. No shape of J is awkward this way, and threads never wait for each other. */
#pragma once

#include <stdlib.h>

#include "step.h"

enum { TILE = WIDTH * LANES };

/* A matrix cut into panels of ROWS rows. A panel lists only its columns that are not all zero. */
typedef struct {
    int32_t *counts, *columns;
    float *values;
} Panels;

/* Each is [neuron][width] vectors. */
typedef struct {
    floats *x, *velocity, *rate, *error, *scale;
} Tile;

INLINE void pack_panel(const Job *job, Panels panels, int top, size_t row_stride, size_t column_stride, int rows) {
    float *values = panels.values + (size_t)top * job->size;
    int32_t *columns = panels.columns + (size_t)top / ROWS * job->size, count = 0;
    for (int column = 0; column < job->size; column++) {
        uint32_t any = 0, bits[ROWS] = {0};
        UNROLLED for (int r = 0; r < ROWS; r++) {
            if (r < rows) memcpy(bits + r, job->J + (top + r) * row_stride + column * column_stride, 4);
            any |= bits[r];
        }
        memcpy(values + count * ROWS, bits, sizeof bits);
        columns[count] = column;
        count += (any << 1) != 0; /* the shift drops the sign of -0 */
    }
    panels.counts[top / ROWS] = count;
}

INLINE void multiply(Panels panels, int size, int top, const floats *input, floats sums[ROWS][WIDTH], int width) {
    const float *values = panels.values + (size_t)top * size;
    const int32_t *columns = panels.columns + (size_t)top / ROWS * size;
    floats total[ROWS][WIDTH];
    UNROLLED for (int r = 0; r < ROWS; r++) UNROLLED for (int v = 0; v < width; v++) total[r][v] = splat(0);
    for (int k = 0, count = panels.counts[top / ROWS]; k < count; k++, values += ROWS) {
        const floats *source = input + (size_t)columns[k] * width;
        UNROLLED for (int r = 0; r < ROWS; r++)
            UNROLLED for (int v = 0; v < width; v++) total[r][v] += values[r] * source[v];
    }
    UNROLLED for (int r = 0; r < ROWS; r++) UNROLLED for (int v = 0; v < width; v++) sums[r][v] = total[r][v];
}

INLINE int all_clamped(const Job *job, int first, int count) {
    if (job->scale_per_chain) return 0;
    for (int i = first; i < first + count && i < job->size; i++)
        if (job->scale[i] != 0) return 0;
    return 1;
}

INLINE void step_tile(const Job *job, Panels forward, Panels backward, Tile tile, const words *ids, uint64_t step,
                      int width) {
    const int size = job->size;
    floats sums[ROWS][WIDTH];
    for (int top = 0; top < size; top += ROWS) {
        multiply(forward, size, top, tile.rate, sums, width);
        for (int i = top; i < top + ROWS && i < size; i++)
            UNROLLED for (int v = 0; v < width; v++)
                tile.error[i * width + v] = precision_of(job, i) * (sums[i - top][v] + job->b[i] - tile.x[i * width + v]);
    }
    for (int top = 0; top < size; top += ROWS) {
        if (all_clamped(job, top, ROWS)) continue;
        multiply(backward, size, top, tile.error, sums, width);
        for (int first = top; first < top + ROWS; first += 4) {
            if (all_clamped(job, first, 4)) continue;
            floats noise[WIDTH][4] = {{{0}}};
            if (job->kick != 0) {
                UNROLLED for (int v = 0; v < width; v++)
                    four_normals(job, (words){0} + (uint32_t)first / 4, ids[v], step, noise[v]);
            }
            for (int i = first; i < first + 4 && i < size; i++)
                UNROLLED for (int v = 0; v < width; v++) {
                    int at = i * width + v;
                    move(job, tile.x + at, tile.velocity + at, tile.rate + at, tile.error[at], sums[i - top][v],
                         job->scale_per_chain ? tile.scale[at] : splat(job->scale[i]), noise[v][i - first]);
                }
        }
    }
}

static void rows_to_lanes(floats *tile, const float *rows, int chains, int size, int width) {
    if (chains < width * LANES) memset(tile, 0, sizeof(floats) * size * width);
    for (int i = 0; i < size; i++)
        for (int c = 0; c < chains; c++) ((float *)(tile + i * width))[c] = rows[(size_t)c * size + i];
}

static void lanes_to_rows(float *rows, const floats *tile, int chains, int size, int width) {
    for (int block = 0; block < size; block += 64)
        for (int c = 0; c < chains; c++)
            for (int i = block; i < block + 64 && i < size; i++)
                rows[(size_t)c * size + i] = ((const float *)(tile + i * width))[c];
}

INLINE void run_tile(const Job *job, Panels forward, Panels backward, floats *room, int first, int chains, int width) {
    const int size = job->size, vectors = size * width;
    const size_t offset = (size_t)first * size;
    Tile tile = {room, room + vectors, room + 2 * vectors, room + 3 * vectors, room + 4 * vectors};
    words ids[WIDTH] = {{0}};
    memcpy(ids, job->ids + first, sizeof(uint32_t) * chains);
    rows_to_lanes(tile.x, job->x + offset, chains, size, width);
    if (job->inertial) rows_to_lanes(tile.velocity, job->velocity + offset, chains, size, width);
    if (job->scale_per_chain) rows_to_lanes(tile.scale, job->scale + offset, chains, size, width);
    for (int at = 0; at < vectors; at++) tile.rate[at] = hyperbolic_tangent(tile.x[at]);
    for (int step = 0; step < job->steps; step++)
        step_tile(job, forward, backward, tile, ids, job->first_step + step, width);
    lanes_to_rows(job->x + offset, tile.x, chains, size, width);
    if (job->inertial) lanes_to_rows(job->velocity + offset, tile.velocity, chains, size, width);
}

static int run_many_chains(const Job *shared) {
    const size_t size = shared->size, panels = round_up(size, ROWS) / ROWS, entries = panels * size;
    float *values = malloc(sizeof(float) * 2 * entries * ROWS);
    int32_t *indices = calloc(2 * (entries + panels), sizeof(int32_t));
    int failed = !values || !indices;
    if (!failed) {
        const Panels forward = {indices, indices + panels, values};
        const Panels backward = {indices + panels + entries, indices + 2 * panels + entries, values + entries * ROWS};
#pragma omp parallel num_threads(shared->threads) reduction(| : failed)
        {
            const Job job = *shared; /* a private copy, which stores to the tile cannot alias */
#pragma omp for schedule(static, 2)
            for (int top = 0; top < job.size; top += ROWS) {
                int rows = job.size - top;
                if (rows >= ROWS) rows = ROWS;
                pack_panel(&job, forward, top, size, 1, rows);
                if (job.onsager && rows == ROWS) pack_panel(&job, backward, top, 1, size, ROWS);
                else if (job.onsager) pack_panel(&job, backward, top, 1, size, rows);
            }
            floats *room = aligned_alloc(sizeof(floats), sizeof(floats) * 5 * size * WIDTH);
            failed |= !room;
#pragma omp for schedule(dynamic) nowait
            for (int first = 0; first < job.chains; first += TILE) {
                int chains = job.chains - first < TILE ? job.chains - first : TILE;
                if (!room) continue;
                if (chains <= LANES) run_tile(&job, forward, backward, room, first, chains, 1);
                else run_tile(&job, forward, backward, room, first, chains, WIDTH);
            }
            free(room);
        }
    }
    free(values);
    free(indices);
    return failed;
}
