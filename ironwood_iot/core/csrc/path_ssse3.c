#include "path.h"
#ifdef IW_X86

#define PATH iw_ssse3
#define PATH_NAME "ssse3"
#define TARGET __attribute__((target("ssse3")))
#define LOOKUP

#include "x86_128.h"

static int is_supported(void) { return __builtin_cpu_supports("ssse3"); }
TARGET static inline vec doubled(vec v) { return _mm_add_epi8(v, v); }
TARGET static inline vec signs(vec v) { return _mm_cmpgt_epi8(splat(0), v); }
TARGET static inline vec high_nibbles(vec v) { return mask(_mm_srli_epi16(v, 4), splat(15)); }

TARGET static inline vec lookup(const uint8_t *table, vec nibbles) {
    return _mm_shuffle_epi8(load(table), nibbles);
}

#include "x86_times.h"

#include "path_body.h"
#endif
