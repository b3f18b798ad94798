/* J, packed for multiplying a tile of chains: as floats, or as pairs of 16-bit integers. */
#pragma once

#include "amx.h"
#include "step.h"

#if defined(__AVX512VNNI__) || (defined(__AVX2__) && !defined(__AVX512F__))
#define HAS_NARROW 1
#else
#define HAS_NARROW 0
#endif

/* By Cauchy-Schwarz, a row of length ROW_LENGTH times an input of at most INPUT_LENGTH fits in 32 bits. */
enum { LARGEST_INTEGER = 32767, ROW_LENGTH = LARGEST_INTEGER, INPUT_LENGTH = 60000 };

/* A matrix cut into panels of ROWS rows. A panel lists only its columns that are not all zero.
 * A narrow one lists pairs of columns, and `units` has what one integer step of each row is worth.
 * Where AMX multiplies, it reads the same integers from `bytes`. */
typedef struct {
    int32_t *counts, *columns;
    float *values, *units;
    int stride, narrow;
    Bytes bytes;
} Panels;

INLINE int uses_amx(Panels panels) { return HAS_AMX && panels.bytes.chunks; }

typedef float column __attribute__((vector_size(4 * ROWS), aligned(4), may_alias));
typedef uint32_t column_words __attribute__((vector_size(4 * ROWS), aligned(4), may_alias));

/* Two floats, rounded to integers, in the halves of a word. Adding 1.5 x 2^23 leaves the integer in the low bits. */
#define PAIRED(type, low, high) (((type)((low) + 0x1.8p23f) & 0xFFFF) | (type)((high) + 0x1.8p23f) << 16)

INLINE void narrow_panel(Panels panels, int top, int pairs) {
    column *values = (column *)(panels.values + (size_t)top * panels.stride), squares = {0}, steps;
    for (int k = 0; k < 2 * pairs; k++) squares += values[k] * values[k];
    for (int r = 0; r < ROWS; r++) {
        panels.units[top + r] = __builtin_sqrtf(squares[r] + 1e-30f) / ROW_LENGTH;
        steps[r] = 1 / panels.units[top + r];
    }
    for (int k = 0; k < pairs; k++)
        values[k] = (column)PAIRED(column_words, values[2 * k] * steps, values[2 * k + 1] * steps);
}

INLINE void pack_rows(const Job *job, Panels panels, int top, size_t row_stride, size_t column_stride, int rows,
                      int together) {
    float *values = panels.values + (size_t)top * panels.stride;
    int32_t *columns = panels.columns + (size_t)top / ROWS * panels.stride, count = 0;
    for (int first = 0; first < job->size; first += together) {
        uint32_t any = 0;
        UNROLLED for (int k = 0; k < together; k++) {
            uint32_t bits[ROWS] = {0};
            if (first + k < job->size) {
                UNROLLED for (int r = 0; r < ROWS; r++) {
                    if (r < rows) memcpy(bits + r, job->J + (top + r) * row_stride + (first + k) * column_stride, 4);
                    any |= bits[r];
                }
            }
            memcpy(values + (count * together + k) * ROWS, bits, sizeof bits);
        }
        columns[count] = first / together;
        count += (any << 1) != 0; /* the shift drops the sign of -0 */
    }
    panels.counts[top / ROWS] = count;
    if (together == 2) narrow_panel(panels, top, count);
    if (uses_amx(panels)) split_panel(panels.bytes, top, (const word *)values, columns, count);
}

/* The branches let the compiler make a loop for each case. */
INLINE void pack_panel(const Job *job, Panels panels, int top, size_t row_stride, size_t column_stride) {
    const int rows = job->size - top;
    if (rows < ROWS) pack_rows(job, panels, top, row_stride, column_stride, rows, panels.narrow ? 2 : 1);
    else if (HAS_NARROW && panels.narrow) pack_rows(job, panels, top, row_stride, column_stride, ROWS, 2);
    else pack_rows(job, panels, top, row_stride, column_stride, ROWS, 1);
}

/* What a product multiplies: [neuron][width] floats, or [pair][width] integers with each chain's unit.
 * AMX gives two panels' sums at once, and they wait in `band`. */
typedef struct {
    const floats *values;
    floats units[WIDTH];
    words band[BAND][WIDTH];
    int band_end;
} Input;

/* `values` has an even number of rows. Each chain has a unit of its own, so none depends on its companions. */
INLINE Input narrowed(Panels panels, const floats *values, floats *room, int size, const floats units[WIDTH],
                      int width) {
    Input input = {.values = room};
    floats steps[WIDTH];
    UNROLLED for (int v = 0; v < width; v++) input.units[v] = units[v], steps[v] = 1.0f / units[v];
    for (int pair = 0; 2 * pair < size; pair++, values += 2 * width)
        UNROLLED for (int v = 0; v < width; v++)
            *room++ = (floats)PAIRED(words, values[v] * steps[v], values[width + v] * steps[v]);
    if (uses_amx(panels)) split_input((words *)input.values, size, width);
    return input;
}

/* For rates between -1 and 1. */
INLINE Input bounded_input(Panels panels, const floats *rates, floats *room, int size, int width) {
    if (!(HAS_NARROW && panels.narrow)) return (Input){.values = rates};
    const float unit = __builtin_sqrtf(size < 4 ? 4 : size) / INPUT_LENGTH;
    floats units[WIDTH];
    UNROLLED for (int v = 0; v < width; v++) units[v] = splat(unit);
    return narrowed(panels, rates, room, size, units, width);
}

/* For values of any size. Each chain's unit follows from its length. */
INLINE Input unbounded_input(Panels panels, const floats *values, floats *room, int size, int width) {
    if (!(HAS_NARROW && panels.narrow)) return (Input){.values = values};
    floats squares[2][WIDTH] = {{{0}}}, units[WIDTH];
    for (int i = 0; i < size; i += 2)
        UNROLLED for (int k = 0; k < 2; k++) UNROLLED for (int v = 0; v < width; v++)
            squares[k][v] += values[(i + k) * width + v] * values[(i + k) * width + v];
    UNROLLED for (int v = 0; v < width; v++)
        units[v] = square_root(squares[0][v] + squares[1][v] + 1e-30f) * (1.0f / LARGEST_INTEGER);
    return narrowed(panels, values, room, size, units, width);
}

/* sum + the products of the low halves and of the high halves. GCC would spill the intrinsic's sums.
 * Without VNNI the products need a register, so `right` stays in memory. */
INLINE ints add_pairs(ints sum, ints left, const ints *right) {
#if defined(__AVX512VNNI__)
    __asm__("vpdpwssd %2, %1, %0" : "+v"(sum) : "v"(left), "v"(*right));
#elif defined(__AVXVNNI__)
    __asm__("%{vex%} vpdpwssd %2, %1, %0" : "+x"(sum) : "x"(left), "x"(*right));
#elif HAS_NARROW
    ints products;
    __asm__("vpmaddwd %3, %2, %1; vpaddd %1, %0, %0" : "+x"(sum), "=x"(products) : "x"(left), "m"(*right));
#endif
    return sum;
}

/* Panels must come in rising order. */
INLINE void multiply(Panels panels, int top, Input *input, floats sums[ROWS][WIDTH], int width) {
    const float *values = panels.values + (size_t)top * panels.stride;
    const int32_t *columns = panels.columns + (size_t)top / ROWS * panels.stride, count = panels.counts[top / ROWS];
    if (HAS_NARROW && panels.narrow) {
        ints total[ROWS][WIDTH];
        if (uses_amx(panels)) {
            if (top >= input->band_end) {
                multiply_band(panels.bytes, top - top % BAND, (const words *)input->values, input->band, width);
                input->band_end = top - top % BAND + BAND;
            }
            EACH_SUM total[r][v] = (ints)input->band[top % BAND + r][v];
        } else {
            EACH_SUM total[r][v] = (ints){0};
            for (int k = 0; k < count; k++, values += ROWS) {
                const ints *source = (const ints *)input->values + (size_t)columns[k] * width;
                const word *pairs = (const word *)values;
                EACH_SUM total[r][v] = add_pairs(total[r][v], (ints){0} + pairs[r], source + v);
            }
        }
        EACH_SUM sums[r][v] = to_floats(total[r][v]) * input->units[v] * panels.units[top + r];
        return;
    }
    floats total[ROWS][WIDTH];
    EACH_SUM total[r][v] = splat(0);
    for (int k = 0; k < count; k++, values += ROWS) {
        const floats *source = input->values + (size_t)columns[k] * width;
        EACH_SUM total[r][v] += values[r] * source[v];
    }
    EACH_SUM sums[r][v] = total[r][v];
}
