/* Checking the keys, steps 2 and 3, and whether a response is fit to send. */
#include "steps.h"

enum { MOST_DRAWS = 64, MOST_REPLACEMENTS = 64 };

static int is_key(const ironwood_home_key *key) {
    static const uint8_t header[] = {'I', 'W', 'H', 'D', IRONWOOD_HOME_KEY_VERSION, N};
    return iwh_equal((const uint8_t *)key, header, sizeof header) &&
           iwh_equal(key->end_magic, header, sizeof key->end_magic);
}

/* Whether it is a permutation that leaves the α's strands alone, as every word in the γ conjugates does. */
static int fits(const ironwood_home_key *key, const uint8_t *permutation) {
    uint8_t seen[N];
    iwh_clear(seen, N);
    for (size_t i = 0; i < N; i++) {
        uint8_t strand = key->z_permutation[i], image = permutation[strand];
        if (image >= N || seen[image]++ || (i < HALF && image != strand)) return 0;
    }
    return 1;
}

/* Makes random bytes a uniform reduced word, by replacing each symbol that would cancel the last. */
static int reduce(const ironwood_platform *platform, uint8_t *walk) {
    for (size_t i = 0, replacements = 0; i < WALK;) {
        walk[i] %= SYMBOLS;
        if (i == 0 || walk[i] != (walk[i - 1] ^ INVERSE)) i++;
        else if (++replacements > MOST_REPLACEMENTS || platform->random(platform->context, walk + i, 1)) return 0;
    }
    return 1;
}

static int draw(const ironwood_platform *platform, iwh_ephemeral *ephemeral) {
    return !platform->random(platform->context, (uint8_t *)ephemeral, sizeof *ephemeral) &&
           reduce(platform, ephemeral->w) && reduce(platform, ephemeral->p);
}

/* It is an element of GF(256^(N-1)) in its leading block, and of GF(256) in its corner, so it is singular
 * only if one of those is zero. */
int iwh_polynomial(uint8_t *out, const ironwood_home_key *key, const uint8_t *coefficients) {
    iwh_multiply(out, key->m0_powers, coefficients, N * N, N);
    return out[N * N - 1] && iwh_count_zeros(out, N) < N;
}

static int is_sparse(const uint8_t *entries, size_t size) { return 2 * iwh_count_zeros(entries, size) >= size; }

/* Turns K to rows, and says whether step 8 would go on and K is not of the paper's class of weak keys. */
static int finish(const ironwood_home_key *key, const ironwood_public_key *device, ironwood_home_response *response) {
    if (iwh_commute(response->k, key->m0_powers + N * N)) return 0;
    iwh_transpose(response->k, response->k);
    /* Both are by rows now, and matrices commute if their transposes do. */
    return !iwh_commute(response->k, device->matrix) && !is_sparse(response->k, N * N) &&
           !is_sparse(response->s, N) && !iwh_equal(response->s, response->s_prime, N);
}

ironwood_status iwh_respond_by(const ironwood_platform *platform, const ironwood_home_key *key,
                               const ironwood_public_key *device, ironwood_home_response *response,
                               iwh_method *method) {
    iwh_ephemeral ephemeral;
    if (!is_key(key)) return IRONWOOD_ERROR_KEY; /* with another N, the response has another size */
    ironwood_status status = fits(key, device->permutation) ? IRONWOOD_ERROR_WEAK : IRONWOOD_ERROR_MALFORMED;
    for (size_t draws = 0; status == IRONWOOD_ERROR_WEAK && draws < MOST_DRAWS; draws++) {
        if (!draw(platform, &ephemeral)) status = IRONWOOD_ERROR_RANDOM;
        else if (method(key, device, &ephemeral, response) && finish(key, device, response)) status = IRONWOOD_OK;
    }
    iwh_clear(&ephemeral, sizeof ephemeral);
    if (status != IRONWOOD_OK) iwh_clear(response, sizeof *response);
    return status;
}
