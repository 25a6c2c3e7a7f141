/* Argument checks, and the algorithms over a path's operations. shortcut.py explains iw_respond. */
#include <stdlib.h>
#include <string.h>

#include "path.h"

enum { MIN_STRANDS = 10, SYMBOLS = 2 * IW_ALPHAS };

#define ALIGNED _Alignas(64)

typedef iw_row matrix[IW_MAX_STRANDS];

/* For `act`, which reads the row before the first. */
typedef struct {
    ALIGNED iw_row zeros_then_rows[1 + IW_MAX_STRANDS];
} padded;

typedef struct {
    size_t length;
    const int8_t *letters;
    uint8_t permutation[IW_MAX_STRANDS];
} braid;

struct iw_plan {
    ALIGNED matrix m0, z_matrix;
    matrix m0_powers[IW_MAX_STRANDS]; /* [r][k] is row r of m0^k */
    iw_row pure_blocks[SYMBOLS][IW_MAX_STRANDS / 2];
    iw_factor factors[2 * IW_MAX_STRANDS];
    braid z, z_inverse, mixing[SYMBOLS];
    const iw_path *path;
    size_t n, size;
    int8_t letters[];
};

static const iw_path *const paths[] = {
#ifdef IW_X86
    &iw_gfni, &iw_avx2, &iw_ssse3,
#endif
#ifdef IW_NEON
    &iw_neon,
#endif
    &iw_portable};

const iw_path *iw_path_at(size_t index) {
    for (size_t i = 0; i < sizeof paths / sizeof *paths; i++)
        if (paths[i]->is_supported() && index-- == 0) return paths[i];
    return NULL;
}

const iw_path *iw_path_named(const char *name) {
    const iw_path *path;
    for (size_t i = 0; (path = iw_path_at(i)) && strcmp(path->name, name); i++) continue;
    return path;
}

const char *iw_path_name(const iw_path *path) { return path->name; }

/* Through a volatile pointer, the compiler cannot drop a wipe of memory that is about to die. */
static void *(*const volatile wipe)(void *, int, size_t) = memset;

static int is_strand_count(size_t n) { return n >= MIN_STRANDS && n <= IW_MAX_STRANDS && n % 2 == 0; }

static int is_permutation(iw_bytes order, size_t n) {
    uint64_t seen = 0;
    if (order.size != n) return 0;
    for (size_t i = 0; i < n; i++) {
        if (order.data[i] >= n || seen >> order.data[i] & 1) return 0;
        seen |= UINT64_C(1) << order.data[i];
    }
    return 1;
}

static int is_word(iw_bytes word, size_t strands) {
    int valid = 1;
    for (size_t i = 0; i < word.size; i++)
        valid &= (size_t)abs((int8_t)word.data[i]) - 1 < strands - 1;
    return valid;
}

static int is_key_word(iw_bytes word, size_t strands) {
    return word.size <= IW_MAX_KEY_LETTERS && is_word(word, strands);
}

static size_t count_zeros(const uint8_t *entries, size_t size) {
    unsigned zeros = 0;
    for (size_t i = 0; i < size; i++) zeros += entries[i] == 0;
    return zeros;
}

static int are_t_values(iw_bytes t_values) {
    return is_strand_count(t_values.size) && count_zeros(t_values.data, t_values.size) == 0;
}

/* Turns a walk into its symbols, as braids.spell does. 0 if it is no walk. */
static int spell(iw_bytes walk, uint8_t *symbols) {
    if (walk.size == 0 || walk.size > IW_MAX_WALK) return 0;
    int valid = walk.data[0] < SYMBOLS;
    symbols[0] = walk.data[0] % SYMBOLS;
    for (size_t i = 1; i < walk.size; i++) {
        valid &= walk.data[i] < SYMBOLS - 1;
        symbols[i] = (uint8_t)((symbols[i - 1] + IW_ALPHAS + 1 + walk.data[i]) % SYMBOLS);
    }
    return valid;
}

static void clear(iw_row *rows, size_t n) { memset(rows, 0, n * sizeof *rows); }

static void set_identity(iw_row *rows, size_t n) {
    clear(rows, n);
    for (size_t i = 0; i < n; i++) rows[i][i] = 1;
}

static iw_row *rows_of(padded *block, size_t n) {
    clear(block->zeros_then_rows, 1 + n);
    return block->zeros_then_rows + 1;
}

static void unpack(iw_row *rows, const uint8_t *packed, size_t n) {
    clear(rows, n);
    for (size_t i = 0; i < n; i++) memcpy(rows[i], packed + i * n, n);
}

static void pack(uint8_t *packed, iw_row *rows, size_t n) {
    for (size_t i = 0; i < n; i++) memcpy(packed + i * n, rows[i], n);
}

static void set_unmoved(uint8_t *order) {
    for (size_t i = 0; i < IW_MAX_STRANDS; i++) order[i] = (uint8_t)i;
}

static void permute(uint8_t *order, const int8_t *word, size_t length) {
    for (size_t k = 0; k < length; k++) {
        int i = abs(word[k]);
        uint8_t left = order[i - 1];
        order[i - 1] = order[i];
        order[i] = left;
    }
}

/* As `permute`, for a braid that moves only the first `moved` strands. */
static void follow(uint8_t *order, const braid *piece, size_t moved) {
    uint8_t before[IW_MAX_STRANDS];
    memcpy(before, order, sizeof before);
    for (size_t i = 0; i < moved; i++) order[i] = before[piece->permutation[i]];
}

/* The matrix of a word that begins at the permutation `start`, which becomes the one at its end. */
static iw_row *burau(const iw_path *path, padded *block, size_t n, const int8_t *word, size_t length,
                     uint8_t *start, const iw_factor *factors) {
    uint8_t order[IW_MAX_STRANDS];
    iw_row *rows = rows_of(block, n);
    set_identity(rows, n);
    permute(start, word, length);
    memcpy(order, start, n);
    path->act(rows, n, word, length, order, factors);
    return rows;
}

iw_status iw_e_multiply(const iw_path *path, iw_bytes left, iw_bytes permutation, iw_bytes word,
                        iw_bytes t_values, uint8_t *matrix_out, uint8_t *permutation_out) {
    size_t n = t_values.size;
    if (!are_t_values(t_values) || left.size != n * n || !is_permutation(permutation, n) ||
        !is_word(word, n))
        return IW_BAD_ARGUMENT;
    struct {
        padded right;
        matrix left, product;
        iw_factor factors[2 * IW_MAX_STRANDS];
    } work;
    path->prepare_factors(work.factors, t_values.data, n);
    memcpy(permutation_out, permutation.data, n);
    iw_row *right = burau(path, &work.right, n, (const int8_t *)word.data, word.size,
                          permutation_out, work.factors);
    unpack(work.left, left.data, n);
    path->multiply(work.product, work.left, right, n, n, n);
    pack(matrix_out, work.product, n);
    wipe(&work, 0, sizeof work);
    return IW_OK;
}

iw_status iw_invert(const iw_path *path, size_t n, iw_bytes given, uint8_t *inverse_out) {
    if (n == 0 || n > IW_MAX_STRANDS || given.size != n * n) return IW_BAD_ARGUMENT;
    struct {
        ALIGNED matrix given, inverse;
    } work;
    unpack(work.given, given.data, n);
    set_identity(work.inverse, n);
    int regular = path->eliminate(work.given, work.inverse, n);
    pack(inverse_out, work.inverse, n);
    wipe(&work, 0, sizeof work);
    return regular ? IW_OK : IW_NO_RESULT;
}

/* Copies a word and its inverse to `space`, and returns the space that is left. */
static int8_t *keep(braid *forward, braid *backward, iw_bytes word, int8_t *space) {
    size_t length = word.size;
    for (size_t i = 0; i < length; i++) {
        space[i] = (int8_t)word.data[i];
        space[2 * length - 1 - i] = (int8_t)-space[i];
    }
    braid *both[2] = {forward, backward};
    for (size_t i = 0; i < 2; i++, space += length) {
        both[i]->length = length;
        both[i]->letters = space;
        set_unmoved(both[i]->permutation);
        permute(both[i]->permutation, space, length);
    }
    return space;
}

static void compute_powers(iw_plan *plan) {
    size_t n = plan->n;
    for (size_t row = 0; row < n; row++) {
        iw_row *powers = plan->m0_powers[row];
        powers[0][row] = 1;
        for (size_t k = 1; k < n; k++)
            plan->path->multiply(&powers[k], &powers[k - 1], plan->m0, 1, n, n);
    }
}

/* The matrices of z, and of each pure alpha where z leaves the strands. 0 if one is not pure. */
static int compute_fixed_matrices(iw_plan *plan, const braid *pure) {
    size_t n = plan->n;
    padded block;
    uint8_t order[IW_MAX_STRANDS];
    int all_pure = 1;
    set_unmoved(order);
    iw_row *rows = burau(plan->path, &block, n, plan->z.letters, plan->z.length, order, plan->factors);
    memcpy(plan->z_matrix, rows, n * sizeof *rows);
    for (size_t symbol = 0; symbol < SYMBOLS; symbol++) {
        const braid *alpha = &pure[symbol];
        rows = burau(plan->path, &block, n, alpha->letters, alpha->length, order, plan->factors);
        memcpy(plan->pure_blocks[symbol], rows, n / 2 * sizeof *rows);
        all_pure &= !memcmp(order, plan->z.permutation, n);
    }
    wipe(&block, 0, sizeof block);
    return all_pure;
}

iw_status iw_plan_new(const iw_path *path, iw_bytes m0, iw_bytes t_values, iw_bytes z,
                      const iw_bytes alphas[2 * IW_ALPHAS], iw_plan **plan_out) {
    size_t n = t_values.size, letters = z.size;
    if (!are_t_values(t_values) || m0.size != n * n || !is_key_word(z, n)) return IW_BAD_ARGUMENT;
    for (size_t i = 0; i < 2 * IW_ALPHAS; i++) {
        if (!is_key_word(alphas[i], n / 2)) return IW_BAD_ARGUMENT;
        letters += alphas[i].size;
    }
    size_t size = (sizeof(iw_plan) + 2 * letters + 63) / 64 * 64;
    iw_plan *plan = aligned_alloc(64, size);
    if (!plan) return IW_NO_MEMORY;
    memset(plan, 0, size);
    plan->path = path;
    plan->n = n;
    plan->size = size;
    path->prepare_factors(plan->factors, t_values.data, n);
    unpack(plan->m0, m0.data, n);
    compute_powers(plan);

    braid pure[SYMBOLS];
    int8_t *space = keep(&plan->z, &plan->z_inverse, z, plan->letters);
    for (size_t i = 0; i < IW_ALPHAS; i++) {
        space = keep(&plan->mixing[i], &plan->mixing[IW_ALPHAS + i], alphas[i], space);
        space = keep(&pure[i], &pure[IW_ALPHAS + i], alphas[IW_ALPHAS + i], space);
    }
    if (!compute_fixed_matrices(plan, pure)) {
        iw_plan_free(plan);
        return IW_BAD_ARGUMENT;
    }
    *plan_out = plan;
    return IW_OK;
}

void iw_plan_free(iw_plan *plan) {
    wipe(plan, 0, plan->size);
    free(plan);
}

size_t iw_plan_strands(const iw_plan *plan) { return plan->n; }

typedef struct {
    padded columns;
    matrix pub, c, c_prime, a, k, first, second;
} scratch;

/* Step 2 */
static void polynomials(const iw_plan *plan, scratch *work, const uint8_t *coefficients) {
    size_t n = plan->n;
    memcpy(work->first[0], coefficients, n);
    memcpy(work->first[1], coefficients + n, n);
    for (size_t row = 0; row < n; row++) {
        plan->path->multiply(work->second, work->first, (iw_row *)plan->m0_powers[row], 2, n, n);
        memcpy(work->c[row], work->second[0], sizeof(iw_row));
        memcpy(work->c_prime[row], work->second[1], sizeof(iw_row));
    }
}

/* A polynomial in m0 is a field element in its leading block and a scalar in its corner. */
static int is_regular(iw_row *polynomial, size_t n) {
    return (polynomial[n - 1][n - 1] != 0) & (count_zeros(polynomial[0], n - 1) < n - 1);
}

/* A: the identity, but for the product of the pure blocks. */
static void pure_product(const iw_plan *plan, scratch *work, const uint8_t *symbols, size_t count) {
    size_t half = plan->n / 2;
    iw_row *product = (iw_row *)plan->pure_blocks[symbols[--count]];
    while (count--) {
        iw_row *out = count % 2 ? work->first : work->second;
        plan->path->multiply(out, (iw_row *)plan->pure_blocks[symbols[count]], product, half, half, half);
        product = out;
    }
    set_identity(work->a, plan->n);
    for (size_t row = 0; row < half; row++) memcpy(work->a[row], product[row], half);
}

/* Steps 5 and 6. The journeys of s and s' share rows, in their first and second entries. */
static void columns(const iw_plan *plan, scratch *work, const uint8_t *sigma, const uint8_t *symbols,
                    size_t count, uint8_t *s, uint8_t *s_prime) {
    const iw_path *path = plan->path;
    size_t n = plan->n, half = n / 2;
    uint8_t order[IW_MAX_STRANDS] = {0};
    memcpy(order, sigma, n);
    follow(order, &plan->z, n);
    for (size_t i = 0; i < count; i++) follow(order, &plan->mixing[symbols[i]], half);
    follow(order, &plan->z_inverse, n);

    iw_row *rows = rows_of(&work->columns, n);
    rows[half - 1][0] = 1;
    path->act(rows, 1, plan->z_inverse.letters, plan->z_inverse.length, order, plan->factors);
    while (count--) {
        const braid *alpha = &plan->mixing[symbols[count]];
        path->act(rows, 1, alpha->letters, alpha->length, order, plan->factors);
    }
    path->multiply(work->first, work->a, rows, half, half, 1);
    for (size_t i = 0; i < n; i++) rows[i][1] = i < half ? work->first[i][0] : rows[i][0];
    path->act(rows, 2, plan->z.letters, plan->z.length, order, plan->factors);

    path->multiply(work->first, work->pub, rows, n, n, 2);
    path->multiply(work->second, work->c, work->first, n, n, 2);
    for (size_t i = 0; i < n; i++) s[i] = work->second[i][0];
    path->multiply(work->second, work->c_prime, work->first, n, n, 2);
    for (size_t i = 0; i < n; i++) s_prime[i] = work->second[i][1];
}

/* Steps 4 and 7: K = C' Z A (C Z)^-1 */
static void public_matrix(const iw_plan *plan, scratch *work) {
    const iw_path *path = plan->path;
    size_t n = plan->n;
    path->multiply(work->first, work->c, (iw_row *)plan->z_matrix, n, n, n);
    set_identity(work->second, n);
    path->eliminate(work->first, work->second, n);
    path->multiply(work->k, work->c_prime, (iw_row *)plan->z_matrix, n, n, n);
    path->multiply(work->first, work->k, work->a, n, n, n);
    path->multiply(work->k, work->first, work->second, n, n, n);
}

/* K is about to be sent in the clear, so this may stop at the first difference. */
static int k_commutes(const iw_plan *plan, scratch *work, iw_row *other) {
    size_t n = plan->n;
    for (size_t row = 0; row < n; row++) {
        plan->path->multiply(work->first, work->k + row, other, 1, n, n);
        plan->path->multiply(work->second, other + row, work->k, 1, n, n);
        if (memcmp(work->first[0], work->second[0], n)) return 0;
    }
    return 1;
}

static int differ(const uint8_t *a, const uint8_t *b, size_t size) {
    uint8_t difference = 0;
    for (size_t i = 0; i < size; i++) difference |= a[i] ^ b[i];
    return difference != 0;
}

/* Only the rows in use, which at 16 strands are a quarter of the whole. */
static void wipe_scratch(scratch *work, size_t n) {
    iw_row *blocks[] = {work->columns.zeros_then_rows + 1, work->pub, work->c, work->c_prime,
                        work->a, work->k, work->first, work->second};
    for (size_t i = 0; i < sizeof blocks / sizeof *blocks; i++) wipe(blocks[i], 0, n * sizeof(iw_row));
}

iw_status iw_respond(const iw_plan *plan, iw_bytes pub, iw_bytes sigma, iw_bytes coefficients,
                     iw_bytes mixing_walk, iw_bytes pure_walk, uint8_t *out) {
    size_t n = plan->n;
    uint8_t symbols[2][IW_MAX_WALK];
    if (pub.size != n * n || !is_permutation(sigma, n) || coefficients.size != 2 * n ||
        !spell(mixing_walk, symbols[0]) || !spell(pure_walk, symbols[1]))
        return IW_BAD_ARGUMENT;
    uint8_t *k = out, *s = k + n * n, *s_prime = s + n;
    scratch work;
    wipe_scratch(&work, n);
    unpack(work.pub, pub.data, n);
    polynomials(plan, &work, coefficients.data);
    pure_product(plan, &work, symbols[1], pure_walk.size);
    columns(plan, &work, sigma.data, symbols[0], mixing_walk.size, s, s_prime);
    public_matrix(plan, &work);
    pack(k, work.k, n);
    int usable = is_regular(work.c, n) && is_regular(work.c_prime, n) &&
                 2 * count_zeros(k, n * n) < n * n && 2 * count_zeros(s, n) < n &&
                 differ(s, s_prime, n) && !k_commutes(plan, &work, (iw_row *)plan->m0) &&
                 !k_commutes(plan, &work, work.pub);
    wipe_scratch(&work, n);
    wipe(symbols, 0, sizeof symbols);
    return usable ? IW_OK : IW_NO_RESULT;
}
