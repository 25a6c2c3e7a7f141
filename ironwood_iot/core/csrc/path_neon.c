#include "path.h"
#ifdef IW_NEON

#include <arm_neon.h>

#define PATH iw_neon
#define PATH_NAME "neon"
#define TARGET
#define LOOKUP

typedef uint8x16_t vec;

static int is_supported(void) { return 1; } /* every 64-bit ARM has it */
static inline vec load(const uint8_t *from) { return vld1q_u8(from); }
static inline void store(uint8_t *to, vec v) { vst1q_u8(to, v); }
static inline vec splat(uint8_t a) { return vdupq_n_u8(a); }
static inline vec add(vec a, vec b) { return veorq_u8(a, b); }
static inline vec mask(vec a, vec b) { return vandq_u8(a, b); }
static inline vec high_nibbles(vec v) { return vshrq_n_u8(v, 4); }
static inline vec lookup(const uint8_t *table, vec nibbles) { return vqtbl1q_u8(load(table), nibbles); }

/* The low byte of each carry-less product */
static inline vec low_product(uint8_t t, vec v) {
    return vreinterpretq_u8_p8(vmulq_p8(vdupq_n_p8(t), vreinterpretq_p8_u8(v)));
}

static inline vec times(uint8_t t, vec v) {
    poly8x16_t lanes = vreinterpretq_p8_u8(v);
    vec first = vreinterpretq_u8_p16(vmull_p8(vdup_n_p8(t), vget_low_p8(lanes)));
    vec second = vreinterpretq_u8_p16(vmull_high_p8(vdupq_n_p8(t), lanes));
    vec high = vuzp2q_u8(first, second);
    /* x^8 = 0x1B. Multiplying by that overflows again, by these bits, which then fit. */
    vec overflow = add(vshrq_n_u8(high, 4), vshrq_n_u8(high, 5));
    return add(vuzp1q_u8(first, second), low_product(0x1B, add(high, overflow)));
}

#include "path_body.h"
#endif
