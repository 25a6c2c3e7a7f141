/* The node's step 8 with the Home Device's arithmetic, to compare like with like. It is not constant-time. */
#include "../home/matrices.h"

/* The key and the Reply have their matrices by rows. */
static void apply_rows(uint8_t *vector, const uint8_t *matrix) {
    uint8_t product[N];
    iwh_clear(product, N);
    for (size_t j = 0; j < N; j++) {
        if (!vector[j]) continue;
        iwh_factor factor = FACTOR(iwh_logs[vector[j]]);
        for (size_t i = 0; i < N; i++) product[i] ^= TIMES(factor, matrix[i * N + j]);
    }
    iwh_copy(vector, product, N);
}

int step_8(const ironwood_key *key, const uint8_t *k, const uint8_t *s, uint8_t *s_prime) {
    if (2 * iwh_count_zeros(k, N * N) >= N * N || 2 * iwh_count_zeros(s, N) >= N) return 0;
    iwh_copy(s_prime, s, N);
    apply_rows(s_prime, key->private_inverse);
    apply_rows(s_prime, k);
    apply_rows(s_prime, key->private_matrix);
    return !iwh_equal(s_prime, s, N);
}
