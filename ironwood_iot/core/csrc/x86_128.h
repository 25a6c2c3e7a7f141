/* The primitives that the SSSE3 and GFNI paths share. */
#include <immintrin.h>

typedef __m128i vec;

TARGET static inline vec load(const uint8_t *from) { return _mm_loadu_si128((const void *)from); }
TARGET static inline void store(uint8_t *to, vec v) { _mm_storeu_si128((void *)to, v); }
TARGET static inline vec splat(uint8_t a) { return _mm_set1_epi8((char)a); }
TARGET static inline vec add(vec a, vec b) { return _mm_xor_si128(a, b); }
TARGET static inline vec mask(vec a, vec b) { return _mm_and_si128(a, b); }
