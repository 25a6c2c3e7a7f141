/* What clang calls on an MSP430 with no multiplier. Debian ships no runtime library for it. */
#include <stdint.h>

uint32_t __mspabi_srll(uint32_t value, uint16_t bits) {
    while (bits--) value >>= 1;
    return value;
}
