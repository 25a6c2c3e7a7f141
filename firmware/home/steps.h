/* What the literal steps and the shortcut share. */
#ifndef IRONWOOD_HOME_STEPS_H
#define IRONWOOD_HOME_STEPS_H

#include "matrices.h"

/* A symbol is one of 16 α, or with INVERSE set, that α's inverse. 26 of them make over 2^128 words. */
enum { INVERSE = 16, SYMBOLS = 32, WALK = 26 };

/* Where the key's list of words has z, and the first α of each kind. */
enum { Z = 0, MIXING = 1, PURE = 17 };

/* β = z w z^-1, and β' = z p w z^-1. */
typedef struct {
    uint8_t c[N], c_prime[N]; /* coefficients */
    uint8_t w[WALK];          /* symbols of mixing α */
    uint8_t p[WALK];          /* symbols of pure α */
} iwh_ephemeral;

/* Steps 4 to 7, which leave K by columns. Returns 0 if C or C' is singular. */
typedef int iwh_method(const ironwood_home_key *key, const ironwood_public_key *device,
                       const iwh_ephemeral *ephemeral, ironwood_home_response *response);

ironwood_status iwh_respond_by(const ironwood_platform *platform, const ironwood_home_key *key,
                               const ironwood_public_key *device, ironwood_home_response *response,
                               iwh_method *method);

/* Step 2: the polynomial in m0 with these coefficients. Returns 0 if it is singular. */
int iwh_polynomial(uint8_t *out, const ironwood_home_key *key, const uint8_t *coefficients);

/* A word's letters are *next ^ flip, as `next` goes by `step` until it is `end`. No word is empty. */
typedef struct {
    const uint8_t *next, *end;
    int step;
    unsigned flip;
} iwh_word;

/* The word for a symbol of one kind. */
static inline iwh_word iwh_spell(const ironwood_home_key *key, unsigned kind, unsigned symbol,
                                 unsigned from_the_right) {
    const uint8_t(*starts)[2] = key->word_starts + kind + symbol % INVERSE;
    const uint8_t *start = key->letters + (starts[0][0] << 8 | starts[0][1]);
    const uint8_t *end = key->letters + (starts[1][0] << 8 | starts[1][1]);
    unsigned inverse = symbol >= INVERSE;
    return inverse == from_the_right ? (iwh_word){start, end, 1, inverse} : (iwh_word){end - 1, start - 1, -1, inverse};
}

#endif
