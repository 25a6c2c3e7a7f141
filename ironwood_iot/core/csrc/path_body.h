/* The operations of path.h, written once over a few vector primitives.
 *
 * The including file defines PATH, PATH_NAME, TARGET, the type `vec`, and is_supported, load,
 * store, splat, add, mask and times. With LOOKUP it defines lookup and high_nibbles, and
 * otherwise make_factor and scale. With OWN_INVERSE it defines inverse.
 *
 * No branch and no address here depends on a field element. Addresses in `act` do depend on the
 * word's letters. */

#define WIDTH sizeof(vec)

#ifndef OWN_INVERSE
TARGET static inline uint8_t product(uint8_t a, uint8_t b) {
    uint8_t lanes[WIDTH];
    store(lanes, times(a, splat(b)));
    return lanes[0];
}

/* a^254, which is 0 for 0 */
TARGET static inline uint8_t inverse(uint8_t a) {
    uint8_t a2 = product(a, a), a3 = product(a2, a), a6 = product(a3, a3), a12 = product(a6, a6);
    uint8_t power = product(a12, a3);
    for (int i = 0; i < 4; i++) power = product(power, power);
    return product(product(power, a12), a2);
}
#endif

#ifdef LOOKUP
/* A factor is its products with each low and each high nibble. The shuffle that picks among them
 * works inside a register. */
TARGET static inline void make_factor(iw_factor *factor, uint8_t t) {
    for (unsigned nibble = 0; nibble < 16; nibble++) {
        factor->bytes[nibble] = product(t, (uint8_t)nibble);
        factor->bytes[16 + nibble] = product(t, (uint8_t)(nibble << 4));
    }
}

TARGET static inline vec scale(const iw_factor *factor, vec v) {
    vec low = lookup(factor->bytes, mask(v, splat(15)));
    return add(low, lookup(factor->bytes + 16, high_nibbles(v)));
}
#endif

TARGET static void prepare_factors(iw_factor *factors, const uint8_t *t_values, size_t n) {
    for (size_t j = 0; j < n; j++) {
        make_factor(&factors[j], t_values[j]);
        make_factor(&factors[IW_MAX_STRANDS + j], inverse(t_values[j]));
    }
}

TARGET static void multiply(iw_row *out, iw_row *a, iw_row *b, size_t rows, size_t inner,
                            size_t columns) {
    /* Every size in use is even but N/2, whose last row is then done twice. */
    for (size_t row = 0; row < rows; row += 2) {
        size_t next = row + 1 < rows ? row + 1 : row;
        for (size_t at = 0; at < columns; at += WIDTH) {
            vec first = splat(0), second = splat(0);
            for (size_t k = 0; k < inner; k++) {
                vec term = load(b[k] + at);
                first = add(first, times(a[row][k], term));
                second = add(second, times(a[next][k], term));
            }
            store(out[row] + at, first);
            store(out[next] + at, second);
        }
    }
}

/* From the left, a generator changes one row: to t * (the row behind - itself) + the row ahead. */
TARGET static inline void step(iw_row *rows, size_t columns, int letter, uint8_t *order,
                               const iw_factor *factors) {
    ptrdiff_t inverted = letter < 0, direction = 1 - 2 * inverted, i = letter * direction;
    const iw_factor *factor = &factors[order[i - inverted] + inverted * IW_MAX_STRANDS];
    uint8_t left = order[i - 1], right = order[i];
    order[i - 1] = right;
    order[i] = left;
    uint8_t *row = rows[i - 1], *behind = rows[i - 1 - direction], *ahead = rows[i - 1 + direction];
    for (size_t at = 0; at < columns; at += WIDTH) {
        vec scaled = scale(factor, add(load(behind + at), load(row + at)));
        store(row + at, add(scaled, load(ahead + at)));
    }
}

TARGET static void act(iw_row *rows, size_t columns, const int8_t *word, size_t length,
                       uint8_t *order, const iw_factor *factors) {
    if (columns <= WIDTH) /* the usual case, compiled without the inner loop */
        while (length--) step(rows, 1, word[length], order, factors);
    else
        while (length--) step(rows, columns, word[length], order, factors);
}

TARGET static inline uint8_t all_ones_if_zero(uint8_t a) { return (uint8_t)((a - 1u) >> 8); }

/* Gauss-Jordan. A zero pivot is cured by adding lower rows under a mask, so there is no search. */
TARGET static int eliminate(iw_row *matrix, iw_row *identity, size_t n) {
    iw_row *halves[2] = {matrix, identity};
    uint8_t singular = 0, wanted[IW_MAX_STRANDS], entries[IW_MAX_STRANDS];
    for (size_t column = 0; column < n; column++) {
        for (size_t row = 0; row < n; row++) entries[row] = matrix[row][column];
        uint8_t pivot = entries[column];
        for (size_t row = column + 1; row < n; row++) {
            wanted[row] = all_ones_if_zero(pivot);
            pivot ^= entries[row] & wanted[row];
        }
        singular |= all_ones_if_zero(pivot);
        uint8_t unit = inverse(pivot);
        for (size_t half = 0; half < 2; half++) {
            iw_row *rows = halves[half];
            for (size_t at = 0; at < n; at += WIDTH) {
                vec chosen = load(rows[column] + at);
                for (size_t row = column + 1; row < n; row++)
                    chosen = add(chosen, mask(load(rows[row] + at), splat(wanted[row])));
                chosen = times(unit, chosen);
                for (size_t row = 0; row < n; row++)
                    store(rows[row] + at, add(load(rows[row] + at), times(entries[row], chosen)));
                store(rows[column] + at, chosen);
            }
        }
    }
    return !singular;
}

const iw_path PATH = {PATH_NAME, is_supported, prepare_factors, multiply, act, eliminate};
