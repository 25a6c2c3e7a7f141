#include "matrices.h"

/* Four products, side by side in a word. */
#define FOUR_TIMES(factor, at)                                                  \
    ((uint32_t)TIMES(factor, (at)[0]) ^ (uint32_t)TIMES(factor, (at)[1]) << 8 ^ \
     (uint32_t)TIMES(factor, (at)[2]) << 16 ^ (uint32_t)TIMES(factor, (at)[3]) << 24)

/* Half of the shortcut's time goes here. It takes eight rows at once, whose sums stay in registers. */
void iwh_multiply(uint8_t *out, const uint8_t *matrix, const uint8_t *vector, size_t height, size_t width) {
    const uint8_t *vector_end = vector + width;
    for (size_t row = 0; row < height; row += 8) {
        uint32_t upper = 0, lower = 0;
        const uint8_t *entry = vector;
        size_t at = row;
        do {
            if (*entry) {
                iwh_factor factor = FACTOR(iwh_logs[*entry]);
                upper ^= FOUR_TIMES(factor, matrix + at);
                lower ^= FOUR_TIMES(factor, matrix + at + 4);
            }
            at += height;
        } while (++entry != vector_end);
#define STORE(i) out[row + i] = (uint8_t)(upper >> 8 * i), out[row + 4 + i] = (uint8_t)(lower >> 8 * i)
        STORE(0), STORE(1), STORE(2), STORE(3);
    }
}

void iwh_apply(uint8_t *out, const uint8_t *matrix, const uint8_t *vector) { iwh_multiply(out, matrix, vector, N, N); }

void iwh_transpose(uint8_t *out, const uint8_t *matrix) {
    for (size_t i = 0; i < N; i++)
        for (size_t j = 0; j <= i; j++) {
            uint8_t above = matrix[i * N + j], below = matrix[j * N + i];
            out[i * N + j] = below;
            out[j * N + i] = above;
        }
}

/* Clears one row of the later columns. Each keeps its entry there, as the multiple that the dividend's
 * column has yet to take. */
static void eliminate(uint8_t *pivot_column, const uint8_t *matrix_end, size_t row) {
    for (uint8_t *later = pivot_column + N; later != matrix_end; later += N) {
        if (!later[row]) continue;
        iwh_factor factor = FACTOR(iwh_logs[later[row]]);
        size_t i = N - 1;
        do later[i] ^= TIMES(factor, pivot_column[i]);
        while (--i != row);
    }
}

/* The column operations that make the divisor the identity multiply by its inverse. The divisor is first
 * made triangular, and the dividend takes all the operations on one column as one product. */
int iwh_divide(uint8_t *dividend, uint8_t *divisor) {
    for (size_t row = 0; row < N; row++) {
        uint8_t *column = divisor + row * N, *result = dividend + row * N;
        for (size_t later = (row + 1) * N; !column[row]; later += N) {
            if (later == N * N) return 0;
            iwh_add(column, divisor + later, N);
            iwh_add(result, dividend + later, N);
        }
        iwh_factor over_pivot = INVERSE_FACTOR(iwh_logs[column[row]]);
        column[row] = 1;
        for (size_t i = 0; i < N; i++) column[i] = TIMES(over_pivot, column[i]);
        iwh_multiply(result, dividend, column, N, row + 1);
        column[row] = 1;
        eliminate(column, divisor + N * N, row);
    }
    for (size_t row = N; row--;)
        iwh_multiply(dividend + row * N, dividend + row * N, divisor + row * N + row, N, N - row);
    return 1;
}

/* The first columns of the two products nearly always differ, which spares the rest. */
int iwh_commute(const uint8_t *a, const uint8_t *b) {
    for (size_t column = 0; column < N * N; column += N) {
        uint8_t ab[N], ba[N];
        iwh_apply(ab, a, b + column);
        iwh_apply(ba, b, a + column);
        if (!iwh_equal(ab, ba, N)) return 0;
    }
    return 1;
}

void iwh_add(uint8_t *out, const uint8_t *addend, size_t size) {
    while (size--) *out++ ^= *addend++;
}

size_t iwh_count_zeros(const uint8_t *entries, size_t size) {
    size_t zeros = 0;
    while (size--) zeros += !*entries++;
    return zeros;
}

int iwh_equal(const uint8_t *a, const uint8_t *b, size_t size) {
    unsigned difference = 0;
    while (size--) difference |= *a++ ^ *b++;
    return !difference;
}

void iwh_copy(uint8_t *out, const uint8_t *from, size_t size) {
    while (size--) *out++ = *from++;
}

void iwh_clear(void *memory, size_t size) {
    for (volatile uint8_t *byte = memory; size; size--) *byte++ = 0;
}
