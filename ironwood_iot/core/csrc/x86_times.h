/* Multiplication by shifts and adds, for processors without GFNI. Needs `doubled` and `signs`. */

TARGET static inline vec times(uint8_t t, vec v) {
    /* The multiples of v do not depend on t, so the compiler shares them between calls. */
    vec multiples[8], bits = splat(t), sum = splat(0);
#pragma GCC unroll 8
    for (int bit = 0; bit < 8; bit++) {
        multiples[bit] = v;
        v = add(doubled(v), mask(signs(v), splat(0x1B)));
    }
#pragma GCC unroll 8
    for (int bit = 7; bit >= 0; bit--) {
        sum = add(sum, mask(signs(bits), multiples[bit]));
        bits = doubled(bits);
    }
    return sum;
}
