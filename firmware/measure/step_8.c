/* The node's step 8, which the library keeps to itself, under a name that an emulator can call. */
#include "../src/ironwood_node.c"

int step_8(const ironwood_key *key, const uint8_t *k, const uint8_t *s, uint8_t *s_prime) {
    return shared_secret(key, k, s, s_prime);
}
