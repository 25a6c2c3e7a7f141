/* The paper's Home Device: steps 2 to 7 of Ironwood, over GF(256).
 *
 * This is Ironwood alone, WHICH IS BROKEN, and it is no gateway: it checks no certificate, and has no
 * pairing key, CoAP or OSCORE. Its addresses and branches depend on secrets. See docs/paper.md.
 *
 * C99, for 16-bit and 32-bit chips, with no heap, no I/O and no global state. Compile the files in
 * home/ and their callers with the same IRONWOOD_N. */
#ifndef IRONWOOD_HOME_H
#define IRONWOOD_HOME_H

#include "ironwood_node.h"

#ifdef __cplusplus
extern "C" {
#endif

#if IRONWOOD_N == 32 && SIZE_MAX <= 0xFFFF
#error "with IRONWOOD_N=32 the Home Device's key is too large for a 16-bit chip"
#endif

#define IRONWOOD_HOME_KEY_VERSION 1

/* What `ironwood export` writes for a gateway's key. It is all bytes, so it reads the same from any
 * flash page. Its fields are private. Matrices are by columns, and α 16 + k is the inverse of α k. */
typedef struct {
    uint8_t magic[4]; /* "IWHD" */
    uint8_t version;
    uint8_t strands;
    uint8_t t_values[IRONWOOD_N];
    uint8_t word_starts[34][2]; /* of z, the 16 mixing α, the 16 pure α and the end; high byte first */
    uint8_t letters[208 * IRONWOOD_N]; /* 2i is b_i, and 2i + 1 its inverse */
    uint8_t m0_powers[IRONWOOD_N * IRONWOOD_N * IRONWOOD_N];
    uint8_t z_permutation[IRONWOOD_N];
    /* Only the shortcut reads these. Z is the matrix of z. */
    uint8_t z_left[IRONWOOD_N * IRONWOOD_N / 2];        /* the left half of Z */
    uint8_t z_inverse_top[IRONWOOD_N * IRONWOOD_N / 2]; /* the top half of its inverse */
    uint8_t mixing_permutations[32][IRONWOOD_N / 2];
    uint8_t pure_blocks[32][IRONWOOD_N * IRONWOOD_N / 4]; /* the top left quarter of each one's matrix */
    uint8_t end_magic[4]; /* "IWHD" again, which a page that was cut short lacks */
} ironwood_home_key;

/* Pub_i, as a certificate has it and `ironwood export --public` writes it: the matrix by rows, and the
 * permutation counted from 0. */
typedef struct {
    uint8_t matrix[IRONWOOD_N * IRONWOOD_N];
    uint8_t permutation[IRONWOOD_N];
} ironwood_public_key;

typedef struct {
    uint8_t k[IRONWOOD_N * IRONWOOD_N]; /* by rows. Step 7 sends k and s. */
    uint8_t s[IRONWOOD_N];
    uint8_t s_prime[IRONWOOD_N]; /* the shared secret */
} ironwood_home_response;

/* Draws ephemerals until they give a response that step 8 accepts, and whose K is not a weak key.
 * Of the platform it uses only `random` and `context`. After an error the response is all zeros,
 * or untouched if the key was refused.
 *
 *   IRONWOOD_ERROR_KEY        blank flash, a page cut short, or a key of another version or N
 *   IRONWOOD_ERROR_MALFORMED  the device's permutation is none, or cannot be of this network
 *   IRONWOOD_ERROR_RANDOM     the platform had no randomness
 *   IRONWOOD_ERROR_WEAK       64 draws failed: the device's matrix or the randomness is bad */
ironwood_status ironwood_home_respond(const ironwood_platform *platform, const ironwood_home_key *key,
                                      const ironwood_public_key *device, ironwood_home_response *response);

/* The same response from the same randomness, by the paper's steps to the letter. It is slower. */
ironwood_status ironwood_home_respond_literally(const ironwood_platform *platform, const ironwood_home_key *key,
                                                const ironwood_public_key *device,
                                                ironwood_home_response *response);

#ifdef __cplusplus
}
#endif

#endif
