#define _POSIX_C_SOURCE 200809L
#include "tiny_coap.h"

#include <mbedtls/ccm.h>
#include <mbedtls/hkdf.h>
#include <netdb.h>
#include <poll.h>
#include <string.h>
#include <sys/random.h>
#include <sys/socket.h>

enum { POST = 0x02, CHANGED = 0x44, MARKER = 0xFF, HEAD = 8, BLOCK2 = 23, CCM_TAG = 8, DATAGRAM = 1500 };

typedef struct {
    uint8_t bytes[DATAGRAM];
    size_t size;
} buffer;

static void append(buffer *to, const void *data, size_t size) {
    memcpy(to->bytes + to->size, data, size);
    to->size += size;
}

#define APPEND_LITERAL(to, text) append(to, text, sizeof text - 1)

int coap_connect(coap_client *coap, const char *host, const char *port) {
    struct addrinfo hints = {.ai_socktype = SOCK_DGRAM}, *found;
    memset(coap, 0, sizeof *coap);
    if (getrandom(&coap->message_id, 2, 0) != 2 || getaddrinfo(host, port, &hints, &found)) return 0;
    coap->socket = socket(found->ai_family, SOCK_DGRAM, 0);
    int connected = connect(coap->socket, found->ai_addr, found->ai_addrlen) == 0;
    freeaddrinfo(found);
    return connected;
}

/* Sends a confirmable POST with these options and payload, until its 2.04 or another answer comes. */
static int exchange(coap_client *coap, const buffer *body, buffer *answer) {
    uint16_t id = ++coap->message_id;
    buffer request = {{0x44, POST, (uint8_t)(id >> 8), (uint8_t)id}, HEAD};
    struct pollfd readable = {.fd = coap->socket, .events = POLLIN};
    if (getrandom(request.bytes + 4, 4, 0) != 4) return 0; /* the token */
    append(&request, body->bytes, body->size);
    for (int wait = 2000; wait <= 32000; wait *= 2) {
        send(coap->socket, request.bytes, request.size, 0);
        while (poll(&readable, 1, wait) > 0) {
            ssize_t size = recv(coap->socket, answer->bytes, DATAGRAM, 0);
            if (size < 0) return 0;
            answer->size = (size_t)size;
            if (size >= HEAD && answer->bytes[0] == 0x64 && !memcmp(answer->bytes + 2, request.bytes + 2, 6))
                return answer->bytes[1] == CHANGED;
        }
    }
    return 0;
}

/* Where an answer's payload starts, or 0 if it has none. Also says whether more blocks follow. */
static size_t find_payload(const buffer *answer, int *more) {
    size_t at = HEAD, number = 0;
    *more = 0;
    while (at + 1 < answer->size && answer->bytes[at] != MARKER) {
        size_t delta = answer->bytes[at] >> 4, length = answer->bytes[at] & 15;
        at++;
        if (delta > 13 || length > 12) return 0;
        number += delta == 13 ? 13u + answer->bytes[at++] : delta;
        at += length;
        if (number == BLOCK2 && length && at <= answer->size) *more = answer->bytes[at - 1] & 8;
    }
    return at + 1 < answer->size ? at + 1 : 0;
}

int coap_post_hello(coap_client *coap, const uint8_t *hello, size_t size, uint8_t *reply, size_t *reply_size) {
    buffer body = {{0}, 0}, answer;
    size_t received = 0;
    int more = 1;
    APPEND_LITERAL(&body, "\xB2iw\x11\x3C\xFF"); /* Uri-Path, Content-Format 60 */
    append(&body, hello, size);
    for (unsigned next_block = 1; more; next_block++) {
        size_t start = exchange(coap, &body, &answer) ? find_payload(&answer, &more) : 0;
        if (!start || answer.size - start > *reply_size - received) return 0;
        memcpy(reply + received, answer.bytes + start, answer.size - start);
        received += answer.size - start;
        body.size = 0;
        APPEND_LITERAL(&body, "\xB2iw\xC1"); /* Uri-Path, and Block2 in blocks of 1,024 */
        body.bytes[body.size++] = (uint8_t)(next_block << 4 | 6);
    }
    *reply_size = received;
    return 1;
}

/* RFC 8613 section 3.2.1: HKDF, with info = [id, no ID Context, AES-CCM-16-64-128, type, size] */
static void derive(const ironwood_session *session, const uint8_t *id, size_t id_size, const char *type,
                   uint8_t *out, size_t size) {
    buffer info = {{0x85, (uint8_t)(0x40 | id_size)}, 2};
    append(&info, id, id_size);
    APPEND_LITERAL(&info, "\xF6\x0A");
    info.bytes[info.size++] = (uint8_t)(0x60 | strlen(type));
    append(&info, type, strlen(type));
    info.bytes[info.size++] = (uint8_t)size;
    mbedtls_hkdf(mbedtls_md_info_from_type(MBEDTLS_MD_SHA256), session->master_salt, 8,
                 session->master_secret, 16, info.bytes, info.size, out, size);
}

void coap_use_oscore(coap_client *coap, const ironwood_session *session) {
    derive(session, session->sender_id, 4, "Key", coap->sender_key, 16);
    derive(session, session->recipient_id, 5, "Key", coap->recipient_key, 16);
    derive(session, session->sender_id, 0, "IV", coap->common_iv, 13);
    memcpy(coap->sender_id, session->sender_id, 4);
    coap->sequence = 0;
}

/* Encrypts or decrypts in place, with the nonce and associated data (sections 5.2 to 5.4) of the
 * request that has this sequence number. The tag follows the text. */
static int ccm(const coap_client *coap, uint8_t sequence, int encrypt, uint8_t *text, size_t size) {
    uint8_t nonce[13] = {4}, result[DATAGRAM];
    buffer aad = {{0}, 0};
    mbedtls_ccm_context state;
    memcpy(nonce + 4, coap->sender_id, 4);
    nonce[12] = sequence;
    for (size_t i = 0; i < sizeof nonce; i++) nonce[i] ^= coap->common_iv[i];
    APPEND_LITERAL(&aad, "\x83\x68" "Encrypt0" "\x40\x4C\x85\x01\x81\x0A\x44");
    append(&aad, coap->sender_id, 4);
    append(&aad, (uint8_t[]){0x41, sequence, 0x40}, 3);

    mbedtls_ccm_init(&state);
    mbedtls_ccm_setkey(&state, MBEDTLS_CIPHER_ID_AES, encrypt ? coap->sender_key : coap->recipient_key, 128);
    int failed = encrypt ? mbedtls_ccm_encrypt_and_tag(&state, size, nonce, 13, aad.bytes, aad.size, text,
                                                       result, text + size, CCM_TAG)
                         : mbedtls_ccm_auth_decrypt(&state, size, nonce, 13, aad.bytes, aad.size, text,
                                                    result, text + size, CCM_TAG);
    mbedtls_ccm_free(&state);
    memcpy(text, result, size);
    return !failed;
}

int coap_post_protected(coap_client *coap, coap_request request, const uint8_t *payload, size_t size) {
    if (coap->sequence == UINT8_MAX || size > DATAGRAM / 2) return 0;
    uint8_t sequence = coap->sequence++;
    buffer body = {{0x96, 0x09, sequence}, 3}, answer; /* the OSCORE option: Partial IV and kid */
    int more;
    append(&body, coap->sender_id, 4);
    body.bytes[body.size++] = MARKER;
    size_t start = body.size;
    if (request == COAP_FINISH)
        APPEND_LITERAL(&body, "\x02\xB2iw\x01" "f\x11\x3C\xFF"); /* POST /iw/f, Content-Format 60 */
    else
        APPEND_LITERAL(&body, "\x02\xB1t\x11\x6E\xFF"); /* POST /t, Content-Format 110 */
    append(&body, payload, size);
    if (!ccm(coap, sequence, 1, body.bytes + start, body.size - start)) return 0;
    body.size += CCM_TAG;

    start = exchange(coap, &body, &answer) ? find_payload(&answer, &more) : 0;
    return start && answer.size - start > CCM_TAG &&
           ccm(coap, sequence, 0, answer.bytes + start, answer.size - start - CCM_TAG) &&
           answer.bytes[start] == CHANGED;
}
