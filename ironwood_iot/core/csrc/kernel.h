/* E-multiplication and the gateway's steps 2 to 7 over GF(256), with no dependence on Python.
 *
 * Every function checks each length and index that it is given. Matrices are n*n bytes by rows,
 * permutations n bytes, and words strings of signed bytes. */
#ifndef IRONWOOD_KERNEL_H
#define IRONWOOD_KERNEL_H

#include <stddef.h>
#include <stdint.h>

enum {
    IW_MAX_STRANDS = 64,
    IW_ALPHAS = 16,          /* of each kind, mixing and pure */
    IW_MAX_KEY_LETTERS = 4096, /* in z or in one alpha */
    IW_MAX_WALK = 256
};

typedef enum { IW_OK, IW_NO_RESULT, IW_BAD_ARGUMENT, IW_NO_MEMORY } iw_status;

typedef struct {
    const uint8_t *data;
    size_t size;
} iw_bytes;

typedef struct iw_path iw_path;
typedef struct iw_plan iw_plan;

/* The paths that this processor can run, fastest first, and NULL after the last. */
const iw_path *iw_path_at(size_t index);
const iw_path *iw_path_named(const char *name);
const char *iw_path_name(const iw_path *path);

/* The outputs have the sizes of `matrix` and `permutation`. */
iw_status iw_e_multiply(const iw_path *path, iw_bytes matrix, iw_bytes permutation, iw_bytes word,
                        iw_bytes t_values, uint8_t *matrix_out, uint8_t *permutation_out);

/* IW_NO_RESULT if the matrix is singular. */
iw_status iw_invert(const iw_path *path, size_t n, iw_bytes matrix, uint8_t *inverse_out);

/* What follows from a gateway's key alone. `alphas` are the mixing ones, then the pure ones. */
iw_status iw_plan_new(const iw_path *path, iw_bytes m0, iw_bytes t_values, iw_bytes z,
                      const iw_bytes alphas[2 * IW_ALPHAS], iw_plan **plan_out);
void iw_plan_free(iw_plan *plan);
size_t iw_plan_strands(const iw_plan *plan);

/* Writes K, s and s', n*n + 2n bytes in all. IW_NO_RESULT if the ephemeral must be drawn again. */
iw_status iw_respond(const iw_plan *plan, iw_bytes public_matrix, iw_bytes public_permutation,
                     iw_bytes coefficients, iw_bytes mixing_walk, iw_bytes pure_walk, uint8_t *out);

#endif
