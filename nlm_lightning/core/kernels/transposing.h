/* Between torch's layout, with a row for each chain, and a tile's, with a lane for each. */
#pragma once

#include "simd.h"

/* The lanes of two vectors in turns, from lane `k` of each. */
#define ZIP_2(k) k, LANES + k, k + 1, LANES + k + 1
#if defined(__AVX512F__)
#define ZIP(k) ZIP_2(k), ZIP_2(k + 2), ZIP_2(k + 4), ZIP_2(k + 6)
#elif defined(__AVX2__)
#define ZIP(k) ZIP_2(k), ZIP_2(k + 2)
#else
#define ZIP(k) ZIP_2(k)
#endif
#if defined(__clang__)
#define ZIPPED(left, right, k) __builtin_shufflevector(left, right, ZIP(k))
#else
#define ZIPPED(left, right, k) __builtin_shuffle(left, right, (ints){ZIP(k)})
#endif

/* Each perfect shuffle moves one bit of the row's number into the column's. */
INLINE void transpose(floats square[LANES]) {
    UNROLLED for (int bit = 1; bit < LANES; bit *= 2) {
        floats next[LANES];
        UNROLLED for (int i = 0; i < LANES / 2; i++) {
            next[2 * i] = ZIPPED(square[i], square[i + LANES / 2], 0);
            next[2 * i + 1] = ZIPPED(square[i], square[i + LANES / 2], LANES / 2);
        }
        UNROLLED for (int i = 0; i < LANES; i++) square[i] = next[i];
    }
}

/* Copies a matrix to its transpose. The last squares overlap those before them, so none reaches past an edge. */
static void copy_transposed(float *to, size_t to_stride, const float *from, size_t from_stride, int rows, int columns) {
    if (rows < LANES || columns < LANES) {
        for (int i = 0; i < rows; i++)
            for (int j = 0; j < columns; j++) to[j * to_stride + i] = from[i * from_stride + j];
        return;
    }
    for (int top = 0; top < rows; top += LANES)
        for (int left = 0; left < columns; left += LANES) {
            const int i = top + LANES < rows ? top : rows - LANES, j = left + LANES < columns ? left : columns - LANES;
            floats square[LANES];
            UNROLLED for (int k = 0; k < LANES; k++) square[k] = load(from + (i + k) * from_stride + j);
            transpose(square);
            UNROLLED for (int k = 0; k < LANES; k++) memcpy(to + (j + k) * to_stride + i, square + k, sizeof(floats));
        }
}

static void rows_to_lanes(floats *tile, const float *rows, int chains, int size, int width) {
    if (chains < width * LANES) memset(tile, 0, sizeof(floats) * size * width);
    copy_transposed((float *)tile, width * LANES, rows, size, chains, size);
}

static void lanes_to_rows(float *rows, const floats *tile, int chains, int size, int width) {
    copy_transposed(rows, size, (const float *)tile, width * LANES, size, chains);
}
