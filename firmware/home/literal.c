/* Steps 4 to 7 as the paper has them: four E-multiplications of whole matrices. */
#include "steps.h"

/* Unrolled by hand, because a compiler that saves space does not. */
#define SIXTEEN_TIMES(step)                                         \
    step(0) step(1) step(2) step(3) step(4) step(5) step(6) step(7) \
    step(8) step(9) step(10) step(11) step(12) step(13) step(14) step(15)

enum { WORDS = N / sizeof(unsigned), WORDS_IN_16 = 16 / sizeof(unsigned) };

/* A matrix and a permutation. */
typedef struct {
    /* Column 0 takes what b_1 puts outside the matrix, and is never read. */
    union {
        uint8_t entries[(1 + N) * N];
        unsigned words[(1 + N) * WORDS]; /* for adding columns a machine word at a time */
    } columns;
    uint8_t colours[1 + N]; /* the logarithm of each position's T-value */
} pair;

static uint8_t *matrix_of(pair *left) { return left->columns.entries + N; }

/* Sixteen rows of a crossing: the column is added to the next, multiplied, and added to the one before. */
static void cross_rows(unsigned *before, unsigned *column, unsigned *next, iwh_factor factor) {
    uint8_t *entries = (uint8_t *)column;
#define ADD_TO_NEXT(j) if (j < WORDS_IN_16) next[j] ^= column[j];
#define MULTIPLY(j) entries[j] = TIMES(factor, entries[j]);
#define ADD_TO_BEFORE(j) if (j < WORDS_IN_16) before[j] ^= column[j];
    SIXTEEN_TIMES(ADD_TO_NEXT)
    SIXTEEN_TIMES(MULTIPLY)
    SIXTEEN_TIMES(ADD_TO_BEFORE)
}

/* b_i multiplies by its first strand's T-value. Its inverse goes the other way, and divides by the second's. */
static void cross(pair *left, unsigned letter) {
    uint8_t *colours = left->colours + letter / 2, first = colours[0], second = colours[1];
    colours[0] = second;
    colours[1] = first;
    iwh_factor factor = letter % 2 ? INVERSE_FACTOR(second) : FACTOR(first);
    int onward = letter % 2 ? -WORDS : WORDS;
    for (size_t at = 0; at < WORDS; at += WORDS_IN_16) {
        unsigned *column = left->columns.words + letter / 2 * WORDS + at;
        cross_rows(column - onward, column, column + onward, factor);
    }
}

static void star_word(pair *left, const ironwood_home_key *key, unsigned kind, unsigned symbol) {
    iwh_word word = iwh_spell(key, kind, symbol, 0);
    do cross(left, *word.next ^ word.flip);
    while ((word.next += word.step) != word.end);
}

/* (matrix, permutation) ⋆ β, or ⋆ β' if there is a p. A NULL permutation is the identity. */
static void star(pair *left, const ironwood_home_key *key, const uint8_t *permutation, const uint8_t *p,
                 const uint8_t *w) {
    for (size_t i = 0; i < N; i++)
        left->colours[1 + i] = (uint8_t)iwh_logs[key->t_values[permutation ? permutation[i] : i]];
    star_word(left, key, Z, 0);
    for (size_t i = 0; p && i < WALK; i++) star_word(left, key, PURE, p[i]);
    for (size_t i = 0; i < WALK; i++) star_word(left, key, MIXING, w[i]);
    star_word(left, key, Z, INVERSE);
}

/* Steps 5 and 6: column N/2 of (C Pub_i, σ_i) ⋆ the braid. */
static void secret_column(uint8_t *out, pair *left, const ironwood_home_key *key, const ironwood_public_key *device,
                          const uint8_t *c, const uint8_t *p, const uint8_t *w) {
    uint8_t *matrix = matrix_of(left);
    iwh_transpose(matrix, device->matrix);
    for (uint8_t *column = matrix; column != matrix + N * N; column += N) {
        iwh_apply(out, c, column);
        iwh_copy(column, out, N);
    }
    star(left, key, device->permutation, p, w);
    iwh_copy(out, matrix + (HALF - 1) * N, N);
}

/* The response's K holds C, then C', then C'M', so that one more matrix is enough. */
static int literal(const ironwood_home_key *key, const ironwood_public_key *device, const iwh_ephemeral *ephemeral,
                   ironwood_home_response *response) {
    pair left;
    uint8_t *matrix = matrix_of(&left), *k = response->k;
    iwh_clear(&left, sizeof left);
    int regular = iwh_polynomial(k, key, ephemeral->c);
    secret_column(response->s, &left, key, device, k, NULL, ephemeral->w);
    regular &= iwh_polynomial(k, key, ephemeral->c_prime);
    secret_column(response->s_prime, &left, key, device, k, ephemeral->p, ephemeral->w);
    /* Step 4 */
    iwh_copy(matrix, k, N * N);
    star(&left, key, NULL, ephemeral->p, ephemeral->w);
    iwh_copy(k, matrix, N * N);
    iwh_polynomial(matrix, key, ephemeral->c);
    star(&left, key, NULL, NULL, ephemeral->w);
    /* Step 7 */
    regular &= iwh_divide(k, matrix);
    iwh_clear(&left, sizeof left);
    return regular;
}

ironwood_status ironwood_home_respond_literally(const ironwood_platform *platform, const ironwood_home_key *key,
                                                const ironwood_public_key *device,
                                                ironwood_home_response *response) {
    return iwh_respond_by(platform, key, device, response, literal);
}
