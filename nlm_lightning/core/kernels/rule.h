/* One phase of the local rule, from where the chains have ended: the twin of the two gradients in rule.py. */
#pragma once

#include "step.h"
#include "transposing.h"

/* Errors are [tile of chains][neuron][chain], and rates [tile of neurons][chain][neuron]. Padding is zero.
 * The synapses learn from `lessons`, which are the errors unless some neurons are taught by feedback. */
typedef struct {
    floats *errors, *lessons, *rates;
    int neurons;
} Activity;

INLINE void record_errors(Activity activity, floats *kept, const floats *errors, int size, int first, int chains,
                          int width) {
    kept += (size_t)first / LANES * activity.neurons;
    ints lane;
    for (int c = 0; c < LANES; c++) lane[c] = c;
    for (int i = 0; i < activity.neurons; i++)
        UNROLLED for (int v = 0; v < WIDTH; v++)
            *kept++ = i < size && v < width ? choose(lane < chains - v * LANES, errors[i * width + v], splat(0)) : splat(0);
}

INLINE void record_rates(const Job *job, Activity activity, const floats *rates, int first, int chains, int width) {
    for (int left = 0; left < job->size; left += TILE) {
        float *kept = (float *)activity.rates + (size_t)left * job->chains + (size_t)first * TILE;
        const int neurons = job->size - left < TILE ? job->size - left : TILE;
        if (neurons < TILE) memset(kept, 0, sizeof(float) * chains * TILE);
        copy_transposed(kept, TILE, (const float *)(rates + left * width), width * LANES, neurons, chains);
    }
}

static int has_synapses(const Job *job, int top, int rows, int left, int columns) {
    for (int i = top; job->mask && i < top + rows; i++)
        if (memchr(job->mask + (size_t)i * job->size + left, 1, columns)) return 1;
    return !job->mask;
}

/* A block of the gradient of J: errors times rates, summed over the chains in their order. */
INLINE void learn_block(const Job *job, Activity activity, int top, int left) {
    const int size = job->size, width = WIDTH;
    const int rows = size - top < ROWS ? size - top : ROWS, columns = size - left < TILE ? size - left : TILE;
    const int chains = has_synapses(job, top, rows, left, columns) ? job->chains : 0;
    const floats *rates = activity.rates + (size_t)left / LANES * job->chains;
    floats total[ROWS][WIDTH], block[ROWS][WIDTH];
    EACH_SUM total[r][v] = splat(0);
    for (int first = 0; first < chains; first += TILE) {
        const float *errors = (const float *)activity.lessons + (size_t)first * activity.neurons + top * TILE;
        for (int c = 0, count = chains - first < TILE ? chains - first : TILE; c < count; c++, rates += WIDTH)
            EACH_SUM total[r][v] += errors[r * TILE + c] * rates[v];
    }
    EACH_SUM block[r][v] = job->weight * total[r][v];
    for (int r = 0; r < rows; r++) {
        float *row = job->gradient + (size_t)(top + r) * size + left;
        if (columns == TILE) memcpy(row, block[r], sizeof block[r]);
        else memcpy(row, block[r], sizeof(float) * columns);
    }
}

INLINE void learn_neuron(const Job *job, Activity activity, int i) {
    floats sum = {0}, squares = {0};
    for (int tile = 0; tile * TILE < job->chains; tile++)
        UNROLLED for (int v = 0; v < WIDTH; v++) {
            const size_t at = ((size_t)tile * activity.neurons + i) * WIDTH + v;
            sum += activity.lessons[at], squares += activity.errors[at] * activity.errors[at];
        }
    float *rest = job->gradient + (size_t)job->size * job->size;
    rest[i] = job->weight * lane_sum(sum);
    rest[job->size + i] = job->weight * lane_sum(squares) / (2 * precision_of(job, i));
}

/* All threads must call it. */
INLINE void learn(const Job *job, Activity activity) {
    const int panels = activity.neurons / ROWS, blocks = panels * (round_up(job->size, TILE) / TILE);
#pragma omp for schedule(static, 4) nowait
    for (int block = 0; block < blocks; block++) learn_block(job, activity, block % panels * ROWS, block / panels * TILE);
#pragma omp for nowait
    for (int i = 0; i < job->size; i++) learn_neuron(job, activity, i);
}
