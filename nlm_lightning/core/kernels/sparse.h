/* Sparse synapses: each lane is a chain, so that a synapse is fetched once for a whole tile of chains.
 * The threads share out the neurons, and wait for each other twice in a step. */
#pragma once

#include <stdlib.h>

#include "step.h"
#include "transposing.h"

enum { MOST_VECTORS = 4, NEURONS_AT_ONCE = 64 };

/* Compressed rows: the synapses of neuron i are those from starts[i] up to starts[i + 1]. Mirrored in cpu.py. */
typedef struct {
    const int32_t *starts, *others;
    const float *weights;
} Rows;

/* Each is [neuron][width] vectors. */
typedef struct {
    floats *x, *rate, *error, *velocity, *slope, *scale;
} Sheet;
enum { SHEET_PARTS = sizeof(Sheet) / sizeof(floats *) };

INLINE void sum_row(Rows rows, int neuron, const floats *values, floats sums[MOST_VECTORS], int width) {
    UNROLLED for (int v = 0; v < width; v++) sums[v] = splat(0);
    for (int k = rows.starts[neuron]; k < rows.starts[neuron + 1]; k++) {
        const floats *other = values + (size_t)rows.others[k] * width;
        UNROLLED for (int v = 0; v < width; v++) sums[v] += rows.weights[k] * other[v];
    }
}

INLINE void sparse_errors(const Job *job, Rows incoming, Sheet sheet, int top, int end, int width) {
    for (int i = top; i < end; i++) {
        floats fields[MOST_VECTORS];
        sum_row(incoming, i, sheet.rate, fields, width);
        UNROLLED for (int v = 0; v < width; v++) {
            const size_t at = (size_t)i * width + v;
            sheet.error[at] = precision_of(job, i) * (fields[v] + job->b[i] - sheet.x[at]);
        }
    }
}

INLINE void sparse_moves(const Job *job, Rows outgoing, Sheet sheet, const words *ids, uint64_t step, int top, int end,
                         int width) {
    for (int first = top; first < end; first += 4) {
        if (all_clamped(job, first, 4)) continue;
        floats noise[MOST_VECTORS][4] = {{{0}}};
        if (job->kick != 0) {
            for (int v = 0; v < width; v++) four_normals(job, (words){0} + (uint32_t)first / 4, ids[v], step, noise[v]);
        }
        for (int i = first; i < first + 4 && i < end; i++) {
            floats feedback[MOST_VECTORS] = {{0}};
            if (job->onsager) sum_row(outgoing, i, sheet.error, feedback, width);
            UNROLLED for (int v = 0; v < width; v++) {
                const size_t at = (size_t)i * width + v;
                move(job, sheet.x + at, sheet.velocity + at, minus_slope(job->activation, sheet.rate + at, sheet.slope + at),
                     sheet.error[at], feedback[v], job->scale_per_chain ? sheet.scale[at] : splat(job->scale[i]),
                     noise[v][i - first]);
            }
        }
    }
}

/* Adds to the gradient, which has the synapses, then b, then the log precisions. Spare lanes have a share of 0. */
INLINE void sparse_rule(const Job *job, Rows incoming, Sheet sheet, const floats *shares, int top, int end, int width) {
    float *by_bias = job->gradient + incoming.starts[job->size], *by_precision = by_bias + job->size;
    for (int i = top; i < end; i++) {
        floats error[MOST_VECTORS], total = splat(0), squares = splat(0);
        UNROLLED for (int v = 0; v < width; v++) {
            const floats own = sheet.error[(size_t)i * width + v];
            error[v] = choose(shares[v] != 0, shares[v] * own, splat(0));
            total += error[v];
            squares += error[v] * own;
        }
        by_bias[i] += lane_sum(total);
        by_precision[i] += 0.5f * lane_sum(squares) / precision_of(job, i);
        for (int k = incoming.starts[i]; k < incoming.starts[i + 1]; k++) {
            const floats *rate = sheet.rate + (size_t)incoming.others[k] * width;
            floats products = splat(0);
            UNROLLED for (int v = 0; v < width; v++) products += error[v] * rate[v];
            job->gradient[k] += lane_sum(products);
        }
    }
}

/* Some neurons of some chains, from torch's rows. The lanes beyond the last chain repeat the first, and so stay finite. */
static void fetch_lanes(floats *sheet, const float *rows, int size, int chains, int top, int end, int width) {
    float *lanes = (float *)(sheet + (size_t)top * width);
    copy_transposed(lanes, width * LANES, rows + top, size, chains, end - top);
    for (int i = 0; i < end - top; i++)
        for (int lane = chains; lane < width * LANES; lane++) lanes[i * width * LANES + lane] = rows[top + i];
}

static void store_lanes(float *rows, const floats *sheet, int size, int chains, int top, int end, int width) {
    copy_transposed(rows + top, size, (const float *)(sheet + (size_t)top * width), width * LANES, end - top, chains);
}

#define EACH_STRETCH                                           \
    _Pragma("omp for schedule(static)") for (int top = 0; top < size; top += NEURONS_AT_ONCE)
#define STRETCH_END (top + NEURONS_AT_ONCE < size ? top + NEURONS_AT_ONCE : size)

INLINE void rates_of_stretch(const Job *job, Sheet sheet, int top, int end, int width) {
    const size_t at = (size_t)top * width;
    find_rates(job->activation, sheet.rate + at, sheet.slope + at, sheet.x + at, (end - top) * width);
}

/* Every thread calls it, for the same chains. */
INLINE void run_sheet(const Job *job, Rows incoming, Rows outgoing, Sheet sheet, int first, int chains, int width) {
    const int size = job->size, moves = job->steps > 0;
    const size_t offset = (size_t)first * size;
    words ids[MOST_VECTORS] = {{0}};
    floats shares[MOST_VECTORS] = {{0}};
    memcpy(ids, job->ids + first, sizeof(uint32_t) * chains);
    for (int chain = 0; chain < chains; chain++) shares[chain / LANES][chain % LANES] = job->weight;

    EACH_STRETCH {
        fetch_lanes(sheet.x, job->x + offset, size, chains, top, STRETCH_END, width);
        if (moves && job->inertial) fetch_lanes(sheet.velocity, job->velocity + offset, size, chains, top, STRETCH_END, width);
        if (moves && job->scale_per_chain) fetch_lanes(sheet.scale, job->scale + offset, size, chains, top, STRETCH_END, width);
        rates_of_stretch(job, sheet, top, STRETCH_END, width);
    }
    for (int step = 0; step < job->steps; step++) {
        EACH_STRETCH sparse_errors(job, incoming, sheet, top, STRETCH_END, width);
        EACH_STRETCH {
            sparse_moves(job, outgoing, sheet, ids, job->first_step + step, top, STRETCH_END, width);
            rates_of_stretch(job, sheet, top, STRETCH_END, width);
        }
    }
    EACH_STRETCH {
        if (moves) store_lanes(job->x + offset, sheet.x, size, chains, top, STRETCH_END, width);
        if (moves && job->inertial) store_lanes(job->velocity + offset, sheet.velocity, size, chains, top, STRETCH_END, width);
        if (job->gradient) {
            sparse_errors(job, incoming, sheet, top, STRETCH_END, width);
            sparse_rule(job, incoming, sheet, shares, top, STRETCH_END, width);
        }
    }
}

static int run_sparse(const Job *job, Rows incoming, Rows outgoing) {
    const int width = job->chains <= LANES ? 1 : job->chains <= 2 * LANES ? 2 : MOST_VECTORS;
    const size_t part = (size_t)job->size * width;
    floats *room = aligned_alloc(sizeof(floats), sizeof(floats) * SHEET_PARTS * part);
    if (!room) return 1;
    const Sheet sheet = {room, room + part, room + 2 * part, room + 3 * part, room + 4 * part, room + 5 * part};
#pragma omp parallel num_threads(job->threads)
    for (int first = 0; first < job->chains; first += width * LANES) {
        const int chains = job->chains - first < width * LANES ? job->chains - first : width * LANES;
        if (width == 1) run_sheet(job, incoming, outgoing, sheet, first, chains, 1);
        if (width == 2) run_sheet(job, incoming, outgoing, sheet, first, chains, 2);
        if (width == MOST_VECTORS) run_sheet(job, incoming, outgoing, sheet, first, chains, MOST_VECTORS);
    }
    free(room);
    return 0;
}
