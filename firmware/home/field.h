/* Products in GF(256), by tables of logarithms and powers. Sums are exclusive ors. */
#ifndef IRONWOOD_HOME_FIELD_H
#define IRONWOOD_HOME_FIELD_H

#include <stdint.h>

enum { UNITS = 255 };

/* The powers come twice, so a sum of logarithms needs no reduction. Then come 256 zeros, where the
 * logarithm of 0 points, so a product needs no test for it. */
extern const uint8_t iwh_powers[3 * UNITS + 1];
extern const uint16_t iwh_logs[256];

/* A non-zero element, made ready to multiply many others. */
typedef const uint8_t *iwh_factor;
#define FACTOR(log) (iwh_powers + (log))
#define INVERSE_FACTOR(log) (iwh_powers + UNITS - (log))
#define TIMES(factor, element) (factor)[iwh_logs[element]]

#endif
