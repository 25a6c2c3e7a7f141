/* A node for Linux: it joins a gateway over UDP and reports one reading.
 *
 *     ironwood export kitchen.key --format bin --output kitchen.bin
 *     ./node kitchen.bin 127.0.0.1 5683
 *
 * Real firmware would give the session to its own CoAP and OSCORE stack, in place of tiny_coap.c. */
#include <stdio.h>
#include <stdlib.h>

#include "platform_mbedtls.h"
#include "tiny_coap.h"

static void require(int condition, const char *complaint) {
    if (!condition) {
        fprintf(stderr, "node: %s\n", complaint);
        exit(1);
    }
}

static void read_key(const char *path, ironwood_key *key) {
    FILE *file = fopen(path, "rb");
    require(file != NULL, "cannot open the key file");
    require(fread(key, sizeof *key, 1, file) == 1, "the key file is too short for this IRONWOOD_N");
    fclose(file);
}

int main(int argc, char **argv) {
    static const uint8_t reading[] = "[{\"n\":\"temperature\",\"u\":\"Cel\",\"v\":21.5}]";
    ironwood_key key;
    ironwood_handshake handshake;
    ironwood_session session;
    ironwood_info info = {60, 0};
    mbedtls_sha256_context sha256;
    ironwood_platform platform = mbedtls_platform(&sha256);
    uint8_t hello[IRONWOOD_HELLO_MAX], reply[IRONWOOD_REPLY_SIZE + 256];
    size_t hello_size = sizeof hello, reply_size = sizeof reply;
    coap_client coap;

    require(argc == 4, "usage: node KEY.bin HOST PORT");
    read_key(argv[1], &key);
    require(coap_connect(&coap, argv[2], argv[3]), "cannot find the gateway");

    require(ironwood_begin(&handshake, &platform, &key) == IRONWOOD_OK, "the key is not usable");
    require(ironwood_hello(&handshake, 0, hello, &hello_size) == IRONWOOD_OK, "no room for the Hello");
    require(coap_post_hello(&coap, hello, hello_size, reply, &reply_size), "the Hello got no Reply");
    require(ironwood_finish(&handshake, reply, reply_size, info, &session) == IRONWOOD_OK, "the Reply is bad");

    coap_use_oscore(&coap, &session);
    require(coap_post_protected(&coap, COAP_FINISH, session.finish, session.finish_size), "the Finish failed");
    ironwood_wipe(&session, sizeof session);
    require(coap_post_protected(&coap, COAP_SENML_JSON, reading, sizeof reading - 1), "the reading failed");

    puts("The gateway accepted the reading.");
    ironwood_wipe(&key, sizeof key);
    ironwood_wipe(&coap, sizeof coap);
    return 0;
}
