/* libFuzzer's entry to the Reply parser. Each input runs as it is, and again with its tag made good,
 * which is the only way to reach step 8. */
#include <stdlib.h>
#include <string.h>

#include "../src/ironwood_node.c"
#include "platform_mbedtls.h"

extern const ironwood_key ironwood_device_key;

static void make_tag_good(const ironwood_handshake *handshake, uint8_t *reply, size_t size) {
    const ironwood_platform *platform = handshake->platform;
    uint8_t digest[HASH];
    platform->sha256_start(platform->context);
    platform->sha256_update(platform->context, handshake->transcript, HASH);
    platform->sha256_update(platform->context, (const uint8_t *)"\x86", 1);
    platform->sha256_update(platform->context, reply + 1, size - 1 - TRAILER);
    platform->sha256_finish(platform->context, digest);
    mac(platform, handshake->key->pairing_key, "reply", digest, HASH, digest);
    memcpy(reply + size - TRAILER + 1, digest, TAG);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) {
    static const ironwood_session nothing;
    const ironwood_info info = {0, 0};
    mbedtls_sha256_context sha256;
    ironwood_platform platform = mbedtls_platform(&sha256);
    ironwood_handshake handshake;
    ironwood_session session;
    if (ironwood_begin(&handshake, &platform, &ironwood_device_key) != IRONWOOD_OK) abort();

    /* The nonce is fresh, so no input can carry the right tag or the right proof. */
    ironwood_status status = ironwood_finish(&handshake, data, size, info, &session);
    if (status == IRONWOOD_ERROR_TAG) {
        uint8_t *reply = memcpy(malloc(size), data, size);
        make_tag_good(&handshake, reply, size);
        status = ironwood_finish(&handshake, reply, size, info, &session);
        free(reply);
        if (status != IRONWOOD_ERROR_WEAK && status != IRONWOOD_ERROR_PROOF) abort();
    } else if (status != IRONWOOD_ERROR_MALFORMED) {
        abort();
    }
    if (memcmp(&session, &nothing, sizeof session)) abort();
    return 0;
}
