/* Plain C: eight elements to a 64-bit word. */
#include <string.h>

#include "path.h"

#define PATH iw_portable
#define PATH_NAME "portable"
#define TARGET
#define ONES UINT64_C(0x0101010101010101)

typedef uint64_t vec;

static int is_supported(void) { return 1; }
static inline vec splat(uint8_t a) { return a * ONES; }
static inline vec add(vec a, vec b) { return a ^ b; }
static inline vec mask(vec a, vec b) { return a & b; }
static inline void store(uint8_t *to, vec v) { memcpy(to, &v, sizeof v); }

static inline vec load(const uint8_t *from) {
    vec v;
    memcpy(&v, from, sizeof v);
    return v;
}

/* A factor is t, t*x, ..., t*x^7. */
static inline void make_factor(iw_factor *factor, uint8_t t) {
    for (int bit = 0; bit < 8; bit++) {
        factor->bytes[bit] = t;
        t = (uint8_t)((t << 1) ^ (0x1B & -(t >> 7)));
    }
}

static inline vec scale(const iw_factor *factor, vec v) {
    vec sum = 0;
    for (int bit = 0; bit < 8; bit++) sum ^= (v >> bit & ONES) * factor->bytes[bit];
    return sum;
}

static inline vec times(uint8_t t, vec v) {
    iw_factor factor;
    make_factor(&factor, t);
    return scale(&factor, v);
}

#include "path_body.h"
