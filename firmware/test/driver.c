/* Runs handshakes for the tests: driver KEY.bin NONCE INTERVAL SLEEPS, with a line of Replies in
 * hexadecimal for each handshake. It prints the two Hellos, and then each Reply's outcome.
 *
 * With -DCHECK_CONSTANT_TIME, memcheck takes the secrets for undefined, and so reports any branch
 * or address that depends on them. */
#define _POSIX_C_SOURCE 200809L
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#ifdef CHECK_CONSTANT_TIME
#include <valgrind/memcheck.h>
#define SECRET(variable) (void)VALGRIND_MAKE_MEM_UNDEFINED(&(variable), sizeof(variable))
#define IRONWOOD_DECLASSIFY(variable) (void)VALGRIND_MAKE_MEM_DEFINED(&(variable), sizeof(variable))
#else
#define SECRET(variable) (void)0
#endif

#include "../src/ironwood_node.c"
#include "platform_mbedtls.h"

static const char *nonce;

static void unhex(uint8_t *out, const char *text, size_t size) {
    for (size_t i = 0; i < size; i++)
        out[i] = (uint8_t)strtoul((char[]){text[2 * i], text[2 * i + 1], 0}, NULL, 16);
}

static void print_hex(const void *data, size_t size) {
    for (size_t i = 0; i < size; i++) printf("%02x", ((const uint8_t *)data)[i]);
    putchar(' ');
}

static int scripted_random(void *context, uint8_t *out, size_t size) {
    (void)context;
    if (strlen(nonce) != 2 * size) return 1;
    unhex(out, nonce, size);
    return 0;
}

/* Into a buffer that grows a byte at a time, so that ASan sees any write past a tight one. */
static void print_hello(const ironwood_handshake *handshake, int by_fingerprint) {
    for (size_t room = 0, done = 0; !done; room++) {
        uint8_t *hello = malloc(room);
        size_t size = room;
        done = ironwood_hello(handshake, by_fingerprint, hello, &size) == IRONWOOD_OK;
        if (done) print_hex(hello, room);
        free(hello);
    }
}

static void print_outcome(ironwood_handshake *handshake, const char *hex, ironwood_info info) {
    ironwood_session session;
    size_t size = strlen(hex) / 2;
    uint8_t *reply = malloc(size);
    unhex(reply, hex, size);
    memset(&session, 0xEE, sizeof session);
    printf("%d:", ironwood_finish(handshake, reply, size, info, &session));
    IRONWOOD_DECLASSIFY(session);
    print_hex(&session, sizeof session);
    free(reply);
}

int main(int argc, char **argv) {
    ironwood_key key;
    ironwood_handshake handshake;
    mbedtls_sha256_context sha256;
    ironwood_platform platform = mbedtls_platform(&sha256);
    FILE *file = argc == 5 ? fopen(argv[1], "rb") : NULL;
    if (!file || fread(&key, sizeof key, 1, file) != 1 || fclose(file)) return 100;
    ironwood_info info = {(uint32_t)strtoul(argv[3], NULL, 10), argv[4][0] == '1'};
    nonce = argv[2];
    platform.random = scripted_random;
    SECRET(key.pairing_key);
    SECRET(key.private_matrix);
    SECRET(key.private_inverse);

    ironwood_status status = ironwood_begin(&handshake, &platform, &key);
    if (status != IRONWOOD_OK) return (int)status;
    IRONWOOD_DECLASSIFY(handshake.tag);
    print_hello(&handshake, 0);
    print_hello(&handshake, 1);
    char *line = NULL;
    for (size_t room = 0; puts(""), getline(&line, &room, stdin) > 0;) {
        ironwood_handshake copy = handshake;
        for (char *hex = strtok(line, " \n"); hex; hex = strtok(NULL, " \n")) print_outcome(&copy, hex, info);
    }
    free(line);
    return 0;
}
