/* Steps 4 to 7 by the shortcut, whose algebra is in ironwood_iot/core/shortcut.py.
 *
 * A is the matrix of p, and differs from the identity only in its top left quarter. So with U the left
 * half of Z, and V the top half of its inverse, K = C' Z A (C Z)^-1 = (C' + C' U (A - 1) V) C^-1. */
#include "steps.h"

/* One entry of a column on its way through a braid, and the logarithm of that position's T-value. */
typedef struct {
    uint8_t entry, colour;
} strand;

/* They count from 1, and the entry of strand 0 stays zero. */
typedef strand strands[1 + N];

/* A union's members take turns, which keeps the stack small. */
typedef struct {
    uint8_t a[HALF * HALF]; /* that quarter of A */
    union {
        uint8_t partial_a[HALF * HALF];
        struct {
            strands beta, beta_prime;
            uint8_t colours[N];
        } walk;
        uint8_t c_prime_u[N * HALF];
    } then;
} pure_part;

typedef struct {
    uint8_t column[N], weights[HALF];
    union {
        pure_part first;
        uint8_t c[N * N];
    } as;
} workspace;

/* From the right. The products go to the two buffers in turn, and the last to `a`. */
static void pure_product(uint8_t *a, uint8_t *spare, const ironwood_home_key *key, const uint8_t *p) {
    const uint8_t *right = key->pure_blocks[p[WALK - 1]];
    for (size_t i = WALK - 1; i--;) {
        uint8_t *product = i % 2 ? spare : a;
        for (size_t at = 0; at < HALF * HALF; at += HALF)
            iwh_multiply(product + at, key->pure_blocks[p[i]], right + at, HALF, HALF);
        right = product;
    }
}

/* Multiplies the column on the left by a word's matrix. The colours go from the word's end to its start. */
static void act(strands column, const ironwood_home_key *key, unsigned kind, unsigned symbol) {
    iwh_word word = iwh_spell(key, kind, symbol, 1);
    do {
        unsigned letter = *word.next;
        strand *at = column + letter / 2;
        unsigned first = at[1].colour, second = at->colour;
        at->colour = (uint8_t)first;
        at[1].colour = (uint8_t)second;
        /* b_i makes it t (entry + before) + next. Its inverse goes the other way, with the other strand's 1/t. */
        unsigned before = at[-1].entry, next = at[1].entry, log = first;
        if (letter % 2 != word.flip) next = before, before = at[1].entry, log = UNITS - second;
        at->entry = (uint8_t)(TIMES(FACTOR(log), at->entry ^ before) ^ next);
    } while ((word.next += word.step) != word.end);
}

/* Column N/2 of the identity, with the colours at the end of β. */
static void start_at_the_end(workspace *work, const ironwood_home_key *key, const uint8_t *sigma, const uint8_t *w) {
    uint8_t *colours = work->as.first.then.walk.colours, *before = work->column;
    strand *column = work->as.first.then.walk.beta;
    for (size_t i = 0; i < N; i++) colours[i] = (uint8_t)iwh_logs[key->t_values[sigma[key->z_permutation[i]]]];
    for (size_t k = 0; k < WALK; k++) {
        iwh_copy(before, colours, HALF);
        for (size_t i = 0; i < HALF; i++) colours[i] = before[key->mixing_permutations[w[k]][i]];
    }
    iwh_clear(column, sizeof(strands));
    for (size_t i = 0; i < N; i++) column[1 + key->z_permutation[i]].colour = colours[i];
    column[HALF].entry = 1;
}

static void read_entries(uint8_t *out, const strand *column) {
    for (size_t i = 0; i < N; i++) out[i] = column[1 + i].entry;
}

/* Column N/2 of the matrices of β and of β', each begun at σ_i. They share all of their way but A. */
static void braid_columns(uint8_t *x, uint8_t *x_prime, pure_part *part, const ironwood_home_key *key,
                          const uint8_t *w) {
    strand *beta = part->then.walk.beta, *beta_prime = part->then.walk.beta_prime;
    act(beta, key, Z, INVERSE);
    for (size_t k = WALK; k--;) act(beta, key, MIXING, w[k]);
    read_entries(x, beta);
    iwh_multiply(x_prime, part->a, x, HALF, HALF);
    iwh_copy((uint8_t *)beta_prime, (uint8_t *)beta, sizeof(strands));
    for (size_t i = 0; i < HALF; i++) beta_prime[1 + i].entry = x_prime[i];
    act(beta, key, Z, 0);
    act(beta_prime, key, Z, 0);
    read_entries(x, beta);
    read_entries(x_prime, beta_prime);
}

static void apply_in_place(workspace *work, const uint8_t *matrix, uint8_t *vector) {
    iwh_copy(work->column, vector, N);
    iwh_apply(vector, matrix, work->column);
}

/* From C' to C' + C' U (A - 1) V. */
static void add_pure_part(uint8_t *c_prime, workspace *work, const ironwood_home_key *key) {
    uint8_t *a = work->as.first.a, *c_prime_u = work->as.first.then.c_prime_u;
    for (size_t at = 0; at < N * HALF; at += N) iwh_apply(c_prime_u + at, c_prime, key->z_left + at);
    for (size_t j = 0; j < N; j++) {
        const uint8_t *v = key->z_inverse_top + j * HALF;
        iwh_multiply(work->weights, a, v, HALF, HALF);
        iwh_add(work->weights, v, HALF);
        iwh_multiply(work->column, c_prime_u, work->weights, N, HALF);
        iwh_add(c_prime + j * N, work->column, N);
    }
}

static int shortcut(const ironwood_home_key *key, const ironwood_public_key *device, const iwh_ephemeral *ephemeral,
                    ironwood_home_response *response) {
    workspace work;
    uint8_t *k = response->k, *s = response->s, *s_prime = response->s_prime;
    pure_product(work.as.first.a, work.as.first.then.partial_a, key, ephemeral->p);
    /* Steps 5 and 6, from the right: the braid, Pub_i, and then C' or C. K's room holds Pub_i, then C'. */
    start_at_the_end(&work, key, device->permutation, ephemeral->w);
    braid_columns(s, s_prime, &work.as.first, key, ephemeral->w);
    iwh_transpose(k, device->matrix);
    apply_in_place(&work, k, s);
    apply_in_place(&work, k, s_prime);
    int regular = iwh_polynomial(k, key, ephemeral->c_prime);
    apply_in_place(&work, k, s_prime);
    /* Steps 4 and 7 */
    add_pure_part(k, &work, key);
    regular &= iwh_polynomial(work.as.c, key, ephemeral->c);
    apply_in_place(&work, work.as.c, s);
    regular &= iwh_divide(k, work.as.c);
    iwh_clear(&work, sizeof work);
    return regular;
}

ironwood_status ironwood_home_respond(const ironwood_platform *platform, const ironwood_home_key *key,
                                      const ironwood_public_key *device, ironwood_home_response *response) {
    return iwh_respond_by(platform, key, device, response, shortcut);
}
