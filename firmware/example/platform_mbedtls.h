/* The platform on Linux: SHA-256 from mbed TLS (2 or 3), and randomness from the kernel. */
#ifndef PLATFORM_MBEDTLS_H
#define PLATFORM_MBEDTLS_H

#include <mbedtls/sha256.h>
#include <mbedtls/version.h>
#include <sys/random.h>

#include "ironwood_node.h"

#if MBEDTLS_VERSION_MAJOR < 3
#define SHA256(step) mbedtls_sha256_##step##_ret
#else
#define SHA256(step) mbedtls_sha256_##step
#endif

static void sha256_start(void *context) {
    mbedtls_sha256_init(context);
    SHA256(starts)(context, 0);
}

static void sha256_update(void *context, const uint8_t *data, size_t size) {
    SHA256(update)(context, data, size);
}

static void sha256_finish(void *context, uint8_t digest[32]) {
    SHA256(finish)(context, digest);
    mbedtls_sha256_free(context); /* which wipes it */
}

static int system_random(void *context, uint8_t *out, size_t size) {
    (void)context;
    return getrandom(out, size, 0) != (ssize_t)size;
}

static ironwood_platform mbedtls_platform(mbedtls_sha256_context *state) {
    ironwood_platform platform = {state, sha256_start, sha256_update, sha256_finish, system_random};
    return platform;
}

#endif
