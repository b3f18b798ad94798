/* Many chains: each lane is a chain, and a thread takes a tile of chains through all the steps
 * while it stays in cache. No shape of J is awkward this way, and threads never wait for each other. */
#pragma once

#include <stdlib.h>

#include "panels.h"
#include "rule.h"
#include "transposing.h"

/* Each is [neuron][width] vectors. */
typedef struct {
    floats *x, *velocity, *rate, *error, *scale, *narrow, *slope;
} Tile;
enum { TILE_PARTS = sizeof(Tile) / sizeof(floats *) };

INLINE void find_errors(const Job *job, Panels forward, Tile tile, int width) {
    Input rates = is_bounded(job->activation) ? bounded_input(forward, tile.rate, tile.narrow, job->size, width)
                                              : unbounded_input(forward, tile.rate, tile.narrow, job->size, width);
    floats sums[ROWS][WIDTH];
    for (int top = 0; top < job->size; top += ROWS) {
        multiply(forward, top, &rates, sums, width);
        EACH_SUM {
            const int i = top + r, at = i * width + v;
            if (i < job->size) tile.error[at] = precision_of(job, i) * (sums[r][v] + job->b[i] - tile.x[at]);
        }
    }
}

INLINE void move_tile(const Job *job, Panels backward, Tile tile, const words *ids, uint64_t step, int width) {
    const int size = job->size;
    Input errors = unbounded_input(backward, tile.error, tile.narrow, size, width);
    floats sums[ROWS][WIDTH];
    for (int top = 0; top < size; top += ROWS) {
        if (all_clamped(job, top, ROWS)) continue;
        multiply(backward, top, &errors, sums, width);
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
                    move(job, tile.x + at, tile.velocity + at,
                         minus_slope(job->activation, tile.rate + at, tile.slope + at), tile.error[at], sums[i - top][v],
                         job->scale_per_chain ? tile.scale[at] : splat(job->scale[i]), noise[v][i - first]);
                }
        }
        const int at = top * width, rows = size - top < ROWS ? size - top : ROWS;
        find_rates(job->activation, tile.rate + at, tile.slope + at, tile.x + at, rows * width);
    }
}

/* The errors, with the Onsager term in the place of each of the last neurons'. */
INLINE void find_lessons(const Job *job, Panels backward, Tile tile, floats *lessons, int width) {
    const int size = job->size, first_taught = size - job->taught_by_feedback;
    Input errors = unbounded_input(backward, tile.error, tile.narrow, size, width);
    floats sums[ROWS][WIDTH];
    memcpy(lessons, tile.error, sizeof(floats) * first_taught * width);
    for (int top = first_taught / ROWS * ROWS; top < size; top += ROWS) {
        multiply(backward, top, &errors, sums, width);
        EACH_SUM {
            const int i = top + r, at = i * width + v;
            if (first_taught <= i && i < size)
                lessons[at] = -minus_slope(job->activation, tile.rate + at, tile.slope + at) * sums[r][v];
        }
    }
}

INLINE void run_tile(const Job *job, Panels forward, Panels backward, Activity activity, floats *room, int first,
                     int chains, int width) {
    const int size = job->size, vectors = size * width, part = forward.stride * width;
    const size_t offset = (size_t)first * size;
    Tile tile = {room, room + part, room + 2 * part, room + 3 * part, room + 4 * part, room + 5 * part, room + 6 * part};
    words ids[WIDTH] = {{0}};
    memcpy(ids, job->ids + first, sizeof(uint32_t) * chains);
    rows_to_lanes(tile.x, job->x + offset, chains, size, width);
    if (job->inertial) rows_to_lanes(tile.velocity, job->velocity + offset, chains, size, width);
    if (job->scale_per_chain) rows_to_lanes(tile.scale, job->scale + offset, chains, size, width);
    find_rates(job->activation, tile.rate, tile.slope, tile.x, vectors);
    for (int at = vectors; at < part; at++) tile.rate[at] = tile.error[at] = splat(0);
    for (int step = 0; step < job->steps + !!job->gradient; step++) {
        find_errors(job, forward, tile, width);
        if (step < job->steps) move_tile(job, backward, tile, ids, job->first_step + step, width);
    }
    if (job->steps) lanes_to_rows(job->x + offset, tile.x, chains, size, width);
    if (job->inertial) lanes_to_rows(job->velocity + offset, tile.velocity, chains, size, width);
    if (!job->gradient) return;
    record_errors(activity, activity.errors, tile.error, size, first, chains, width);
    record_rates(job, activity, tile.rate, first, chains, width);
    if (!job->taught_by_feedback) return;
    floats *lessons = tile.x; /* The currents have been stored, so their room is free. */
    find_lessons(job, backward, tile, lessons, width);
    record_errors(activity, activity.lessons, lessons, size, first, chains, width);
}

/* The next `words` of `memory`. With none, it only adds up what is needed. */
static void *take(char *memory, size_t *used, size_t words) {
    void *part = memory ? memory + *used : NULL;
    *used += (4 * words + sizeof(floats) - 1) / sizeof(floats) * sizeof(floats);
    return part;
}

typedef struct {
    Panels forward, backward;
    Activity activity;
    floats *rooms;
    size_t bytes;
} Layout;

static Layout lay_out(const Job *job, int has_amx, char *memory) {
    const size_t rows = round_up(job->size, ROWS), stride = round_up(job->size, 2);
    const size_t chains = job->gradient ? round_up(job->chains, TILE) : 0;
    Layout layout = {.activity.neurons = rows};
    layout.forward.narrow = HAS_NARROW && job->narrow;
    layout.backward.narrow = layout.forward.narrow && job->onsager;
    Panels *both[] = {&layout.forward, &layout.backward};
    for (int side = 0; side < 2; side++) {
        both[side]->counts = take(memory, &layout.bytes, rows / ROWS);
        both[side]->columns = take(memory, &layout.bytes, rows / ROWS * stride);
        both[side]->values = take(memory, &layout.bytes, rows * stride);
        both[side]->units = take(memory, &layout.bytes, rows);
        both[side]->stride = stride;
        if (!(has_amx && both[side]->narrow)) continue;
        const size_t chunks = round_up(job->size, CHUNK) / CHUNK, bands = round_up(job->size, BAND) / BAND;
        Block *blocks = take(memory, &layout.bytes, bands * chunks * sizeof(Block) / 4);
        both[side]->bytes = (Bytes){blocks, take(memory, &layout.bytes, bands * chunks), chunks, job->size};
    }
    layout.activity.errors = take(memory, &layout.bytes, chains * rows);
    layout.activity.lessons = job->taught_by_feedback ? take(memory, &layout.bytes, chains * rows) : layout.activity.errors;
    layout.activity.rates = take(memory, &layout.bytes, chains * round_up(job->size, TILE));
    layout.rooms = take(memory, &layout.bytes, job->threads * TILE_PARTS * stride * TILE);
    return layout;
}

static int run_many_chains(const Job *shared) {
    /* A smaller network's tile has no room for a whole chunk. */
    const int has_amx = shared->narrow && shared->size >= CHUNK && amx_is_granted();
    /* Called at every update, glibc's aligned_alloc leaves holes that it cannot use again. */
    char *memory = malloc(lay_out(shared, has_amx, NULL).bytes + sizeof(floats));
    if (!memory) return 1;
    const Layout layout = lay_out(shared, has_amx, memory + -(uintptr_t)memory % sizeof(floats));
    int arrived = 0;
#pragma omp parallel num_threads(shared->threads)
    {
        Job job = *shared; /* a private copy, which stores to the tile cannot alias */
        job.inertial &= job.steps > 0;
        const Panels forward = layout.forward, backward = layout.backward;
        const size_t thread = __atomic_fetch_add(&arrived, 1, __ATOMIC_RELAXED);
        floats *room = layout.rooms + thread * TILE_PARTS * forward.stride * WIDTH;
#pragma omp for schedule(static, 2)
        for (int top = 0; top < job.size; top += ROWS) {
            pack_panel(&job, forward, top, job.size, 1);
            if (job.onsager && job.steps) pack_panel(&job, backward, top, 1, job.size);
            else backward.counts[top / ROWS] = 0;
        }
        if (has_amx) start_amx();
#pragma omp for schedule(dynamic)
        for (int first = 0; first < job.chains; first += TILE) {
            int chains = job.chains - first < TILE ? job.chains - first : TILE;
            if (chains <= LANES) run_tile(&job, forward, backward, layout.activity, room, first, chains, 1);
            else run_tile(&job, forward, backward, layout.activity, room, first, chains, WIDTH);
        }
        if (has_amx) stop_amx();
        if (job.gradient) learn(&job, layout.activity);
    }
    free(memory);
    return 0;
}
