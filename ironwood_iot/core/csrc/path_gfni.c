/* GFNI multiplies in our very field. It is used without AVX, which some Atoms with GFNI lack. */
#include "path.h"
#ifdef IW_X86

#define PATH iw_gfni
#define PATH_NAME "gfni"
#define TARGET __attribute__((target("gfni,ssse3")))
#define OWN_INVERSE

#include "x86_128.h"

static int is_supported(void) {
    return __builtin_cpu_supports("gfni") && __builtin_cpu_supports("ssse3");
}

TARGET static inline vec times(uint8_t t, vec v) { return _mm_gf2p8mul_epi8(splat(t), v); }
TARGET static inline void make_factor(iw_factor *factor, uint8_t t) { store(factor->bytes, splat(t)); }

TARGET static inline vec scale(const iw_factor *factor, vec v) {
    return _mm_gf2p8mul_epi8(v, load(factor->bytes));
}

TARGET static inline uint8_t inverse(uint8_t a) {
    vec identity = _mm_set1_epi64x(0x0102040810204080);
    return (uint8_t)_mm_cvtsi128_si32(_mm_gf2p8affineinv_epi64_epi8(splat(a), identity, 0));
}

#include "path_body.h"
#endif
