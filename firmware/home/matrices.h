/* Linear algebra over GF(256). Matrices are by columns, and square ones are N by N. */
#ifndef IRONWOOD_HOME_MATRICES_H
#define IRONWOOD_HOME_MATRICES_H

#include "field.h"
#include "ironwood_home.h"

enum { N = IRONWOOD_N, HALF = N / 2 };

/* out = matrix * vector. `height` is a multiple of 8, and `width` is not 0. `out` may be a column of the
 * matrix. */
void iwh_multiply(uint8_t *out, const uint8_t *matrix, const uint8_t *vector, size_t height, size_t width);

/* The same for a square matrix. */
void iwh_apply(uint8_t *out, const uint8_t *matrix, const uint8_t *vector);

/* `out` may be `matrix`. */
void iwh_transpose(uint8_t *out, const uint8_t *matrix);

/* dividend = dividend * divisor^-1, which uses up the divisor. Returns 0 if that is singular. */
int iwh_divide(uint8_t *dividend, uint8_t *divisor);

int iwh_commute(const uint8_t *a, const uint8_t *b);

void iwh_add(uint8_t *out, const uint8_t *addend, size_t size);
size_t iwh_count_zeros(const uint8_t *entries, size_t size);
int iwh_equal(const uint8_t *a, const uint8_t *b, size_t size);
void iwh_copy(uint8_t *out, const uint8_t *from, size_t size);

/* Zeros memory in a way that the compiler may not leave out. */
void iwh_clear(void *memory, size_t size);

#endif
