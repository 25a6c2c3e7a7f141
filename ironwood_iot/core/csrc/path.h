/* What each instruction set provides. Arguments here are trusted: kernel.c has checked them. */
#ifndef IRONWOOD_PATH_H
#define IRONWOOD_PATH_H

#include "kernel.h"

#if defined(__GNUC__) && (defined(__x86_64__) || defined(__i386__))
#define IW_X86 1
#elif defined(__aarch64__) && defined(__ARM_NEON)
#define IW_NEON 1
#endif

/* Rows are all of one length, so a whole vector can be read wherever a row's entries end. */
typedef uint8_t iw_row[IW_MAX_STRANDS];

/* A T-value, in whatever form its path multiplies by. */
typedef struct {
    uint8_t bytes[32];
} iw_factor;

struct iw_path {
    const char *name;
    int (*is_supported)(void);
    /* The factor of strand j goes at j, and its inverse at IW_MAX_STRANDS + j. */
    void (*prepare_factors)(iw_factor *factors, const uint8_t *t_values, size_t n);
    /* out = a * b, where a is rows by inner and b is inner by columns. `out` is neither of them. */
    void (*multiply)(iw_row *out, iw_row *a, iw_row *b, size_t rows, size_t inner, size_t columns);
    /* Multiplies `rows` on the left by a word's colored Burau matrix. rows[-1] must be zeros.
     * `order` goes from the permutation after the word to the one before it. */
    void (*act)(iw_row *rows, size_t columns, const int8_t *word, size_t length, uint8_t *order,
                const iw_factor *factors);
    /* Turns `matrix` into the identity and an identity into its inverse. 0 if it is singular. */
    int (*eliminate)(iw_row *matrix, iw_row *identity, size_t n);
};

extern const iw_path iw_portable, iw_ssse3, iw_avx2, iw_gfni, iw_neon;

#endif
