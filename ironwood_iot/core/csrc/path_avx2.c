#include "path.h"
#ifdef IW_X86

#include <immintrin.h>

#define PATH iw_avx2
#define PATH_NAME "avx2"
#define TARGET __attribute__((target("avx2")))
#define LOOKUP

typedef __m256i vec;

static int is_supported(void) { return __builtin_cpu_supports("avx2"); }
TARGET static inline vec load(const uint8_t *from) { return _mm256_loadu_si256((const void *)from); }
TARGET static inline void store(uint8_t *to, vec v) { _mm256_storeu_si256((void *)to, v); }
TARGET static inline vec splat(uint8_t a) { return _mm256_set1_epi8((char)a); }
TARGET static inline vec add(vec a, vec b) { return _mm256_xor_si256(a, b); }
TARGET static inline vec mask(vec a, vec b) { return _mm256_and_si256(a, b); }
TARGET static inline vec doubled(vec v) { return _mm256_add_epi8(v, v); }
TARGET static inline vec signs(vec v) { return _mm256_cmpgt_epi8(splat(0), v); }
TARGET static inline vec high_nibbles(vec v) { return mask(_mm256_srli_epi16(v, 4), splat(15)); }

TARGET static inline vec lookup(const uint8_t *table, vec nibbles) {
    vec in_both_halves = _mm256_broadcastsi128_si256(_mm_loadu_si128((const void *)table));
    return _mm256_shuffle_epi8(in_both_halves, nibbles);
}

#include "x86_times.h"

#include "path_body.h"
#endif
