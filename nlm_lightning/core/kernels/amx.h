/* The 16-bit products on Intel's matrix unit, AMX. It multiplies only bytes, so each integer is split into
 * 256 high + low. The four partial products add up to the very sums that VNNI gives. */
#pragma once

#include "simd.h"

/* One instruction takes BAND rows, CHUNK columns and a vector of chains. */
enum { BAND = 16, CHUNK = 64 };

typedef struct {
    uint8_t high[BAND][CHUNK], low[BAND][CHUNK];
} Block;

/* A matrix as [band][chunk] blocks. `filled` is [panel of ROWS rows][chunk], and 0 where all is zero. */
typedef struct {
    Block *blocks;
    uint8_t *filled;
    int chunks, size;
} Bytes;

/* A panel's listed pairs of columns, into its rows of the blocks. */
INLINE void split_panel(Bytes bytes, int top, const word *pairs, const int32_t *columns, int count) {
    Block *blocks = bytes.blocks + (size_t)top / BAND * bytes.chunks;
    uint8_t *filled = bytes.filled + (size_t)top / ROWS * bytes.chunks;
    const int first = top % BAND;
    memset(filled, 0, bytes.chunks);
    for (int chunk = 0; chunk < bytes.chunks; chunk++) {
        memset(blocks[chunk].high[first], 0, ROWS * CHUNK);
        memset(blocks[chunk].low[first], 0, ROWS * CHUNK);
    }
    for (int k = 0; k < count; k++, pairs += ROWS) {
        const unsigned chunk = 2u * columns[k] / CHUNK, at = 2u * columns[k] % CHUNK;
        uint16_t high[ROWS], low[ROWS];
        for (int r = 0; r < ROWS; r++) {
            const uint32_t pair = pairs[r];
            high[r] = (pair >> 8 & 0xFF) | (pair >> 16 & 0xFF00), low[r] = (pair & 0xFF) | (pair >> 8 & 0xFF00);
        }
        UNROLLED for (int r = 0; r < ROWS; r++) {
            memcpy(&blocks[chunk].high[first + r][at], high + r, 2);
            memcpy(&blocks[chunk].low[first + r][at], low + r, 2);
        }
        filled[chunk] = 1;
    }
}

/* In place, two rows of pairs become a row of four high bytes and a row of four low ones. */
INLINE void split_input(words *pairs, int size, int width) {
    for (int quad = 0; 4 * quad < size; quad++, pairs += 2 * width)
        UNROLLED for (int v = 0; v < width; v++) {
            const words one = pairs[v], two = pairs[width + v];
            pairs[v] = (one >> 8 & 0xFF) | (one >> 16 & 0xFF00) | (two << 8 & 0xFF0000) | (two & 0xFF000000);
            pairs[width + v] = (one & 0xFF) | (one >> 8 & 0xFF00) | (two << 16 & 0xFF0000) | (two << 8 & 0xFF000000);
        }
}

#if defined(__AMX_INT8__) && defined(__linux__)
#include <immintrin.h>
#include <sys/syscall.h>
#include <unistd.h>

enum { HAS_AMX = 1 };

/* Linux hands out the unit's registers only on request, and may refuse. */
static int amx_is_granted(void) {
    enum { REQUEST_PERMISSION = 0x1023, TILE_DATA = 18 };
    return syscall(SYS_arch_prctl, REQUEST_PERMISSION, TILE_DATA) == 0;
}

/* Each thread shapes its own registers, and gives them back. */
INLINE void start_amx(void) {
    static const struct {
        uint8_t palette, unused[15];
        uint16_t columns[16];
        uint8_t rows[16];
    } shapes = {.palette = 1, .columns = {[0 ... 7] = CHUNK}, .rows = {[0 ... 7] = BAND}};
    __asm__ volatile("ldtilecfg %0" : : "m"(shapes));
}

INLINE void stop_amx(void) { _tile_release(); }

/* What lies beyond the input's end meets zeros, and the sums wrap as they must. */
static void multiply_band(Bytes bytes, int top, const words *input, words sums[BAND][WIDTH], int width) {
    const Block *blocks = bytes.blocks + (size_t)top / BAND * bytes.chunks;
    const uint8_t *upper = bytes.filled + (size_t)top / ROWS * bytes.chunks;
    const uint8_t *lower = top + ROWS < bytes.size ? upper + bytes.chunks : upper;
    const size_t stride = 2 * width * sizeof(words);
    words parts[WIDTH][3][BAND];
    __asm__ volatile("" : : : "memory"); /* GCC's tile loads do not declare what they read */
    for (int v = 0; v < width; v++) {
        _tile_zero(0);
        _tile_zero(1);
        _tile_zero(2);
        for (int chunk = 0; chunk < bytes.chunks; chunk++) {
            if (!(upper[chunk] | lower[chunk])) continue;
            const words *high = input + chunk * CHUNK / 2 * width + v;
            _tile_loadd(3, blocks[chunk].high, CHUNK);
            _tile_stream_loadd(5, high, stride);
            _tile_dpbssd(0, 3, 5);
            _tile_stream_loadd(6, high + width, stride);
            _tile_dpbsud(1, 3, 6);
            _tile_loadd(4, blocks[chunk].low, CHUNK);
            _tile_dpbusd(1, 4, 5);
            _tile_dpbuud(2, 4, 6);
        }
        _tile_stored(0, parts[v][0], sizeof(words));
        _tile_stored(1, parts[v][1], sizeof(words));
        _tile_stored(2, parts[v][2], sizeof(words));
    }
    for (int v = 0; v < width; v++)
        for (int r = 0; r < BAND; r++) sums[r][v] = (parts[v][0][r] << 16) + (parts[v][1][r] << 8) + parts[v][2][r];
}
#else
enum { HAS_AMX = 0 };
INLINE int amx_is_granted(void) { return 0; }
INLINE void start_amx(void) {}
INLINE void stop_amx(void) {}
INLINE void multiply_band(Bytes bytes, int top, const words *input, words sums[BAND][WIDTH], int width) {}
#endif
