/* docs/protocol.md, from the node's side. It needs nothing from the C library. */
#include "ironwood_node.h"

enum { N = IRONWOOD_N, HASH = 32, BLOCK = 64, TAG = 16, NONCE = 16, SESSION = 4, SUITE = 1 };

/* The major types of CBOR, and its simple value true */
enum { UINT = 0x00, BYTES = 0x40, TEXT = 0x60, ARRAY = 0x80, MAP = 0xA0, TAGGED = 0xC0, SIMPLE = 0xE0 };
enum { CBOR_TRUE = SIMPLE | 21 };

/* Everything in a Reply before `ext` has a fixed length, and so a fixed place. */
enum {
    AT_SESSION = 2,
    AT_NONCE = AT_SESSION + SESSION + 1,
    AT_K = AT_NONCE + NONCE + 3,
    AT_S = AT_K + N * N + 1 + (N > 23),
    AT_EXT = AT_S + N + 1,
    TRAILER = 2 * (1 + TAG), /* the tag and the proof */
    MAX_REPLY = 8192,
    MAX_EXT_DEPTH = 4
};

/* Marks where a value that came from secrets becomes public. The constant-time test defines it. */
#ifndef IRONWOOD_DECLASSIFY
#define IRONWOOD_DECLASSIFY(variable) (void)0
#endif

void ironwood_wipe(void *memory, size_t size) {
    volatile uint8_t *byte = memory;
    while (size--) *byte++ = 0;
}

static uint8_t *put(uint8_t *out, const uint8_t *data, size_t size) {
    while (size--) *out++ = *data++;
    return out;
}

static uint8_t *put_head(uint8_t *out, unsigned major, uint32_t value) {
    unsigned extra = value < 24 ? 0 : value < 0x100 ? 1 : value < 0x10000 ? 2 : 4;
    *out++ = (uint8_t)(major | (extra ? 24 + extra / 2 : value));
    while (extra--) *out++ = (uint8_t)(value >> 8 * extra);
    return out;
}

static uint8_t *put_bytes(uint8_t *out, const uint8_t *data, size_t size) {
    return put(put_head(out, BYTES, (uint32_t)size), data, size);
}

/* In constant time. Only the verdict is public. */
static int equal(const uint8_t *a, const uint8_t *b, size_t size) {
    uint32_t difference = 0;
    while (size--) difference |= (uint32_t)(*a++ ^ *b++);
    uint32_t same = (difference - 1) >> 31;
    IRONWOOD_DECLASSIFY(same);
    return (int)same;
}

/* ---- The key schedule ---- */

static void start_keyed(const ironwood_platform *platform, const uint8_t key[HASH], uint8_t pad,
                        uint8_t block[BLOCK]) {
    for (size_t i = 0; i < HASH; i++) {
        block[i] = key[i] ^ pad;
        block[HASH + i] = pad;
    }
    platform->sha256_start(platform->context);
    platform->sha256_update(platform->context, block, BLOCK);
}

/* HMAC-SHA-256 of the label if there is one, its closing zero, and the data. `out` may be `data`,
 * but not `key`. */
static void mac(const ironwood_platform *platform, const uint8_t key[HASH], const char *label,
                const uint8_t *data, size_t size, uint8_t out[HASH]) {
    uint8_t block[BLOCK];
    start_keyed(platform, key, 0x36, block);
    if (label) {
        size_t label_size = 0;
        while (label[label_size++]) continue;
        platform->sha256_update(platform->context, (const uint8_t *)label, label_size);
    }
    platform->sha256_update(platform->context, data, size);
    platform->sha256_finish(platform->context, out);
    start_keyed(platform, key, 0x5C, block);
    platform->sha256_update(platform->context, out, HASH);
    platform->sha256_finish(platform->context, out);
    ironwood_wipe(block, HASH);
}

void ironwood_hmac(const ironwood_platform *platform, const uint8_t key[32], const uint8_t *data,
                   size_t size, uint8_t out[32]) {
    mac(platform, key, NULL, data, size, out);
}

/* ---- Step 8 ---- */

static uint32_t four_bytes(const uint8_t *at) {
    return at[0] | (uint32_t)at[1] << 8 | (uint32_t)at[2] << 16 | (uint32_t)at[3] << 24;
}

/* 0xFF in each byte whose lowest bit is set. Not a multiply, whose time varies on some cores, nor a
 * shift and a subtraction, which clang turns into one. */
static uint32_t spread(uint32_t bits) {
    return (0x80808080u - (bits & 0x01010101u)) ^ 0x80808080u;
}

/* vector = matrix * vector, four elements to a word. An entry times v is the sum of v*x^bit over
 * the entry's bits, so each bit becomes a mask, and there is no table to index. */
static void apply(const uint8_t *matrix, uint8_t vector[N]) {
    uint32_t multiples[N / 4][8];
    for (size_t word = 0; word < N / 4; word++) {
        uint32_t v = four_bytes(vector + 4 * word);
        for (size_t bit = 0; bit < 8; bit++) {
            multiples[word][bit] = v;
            v = (v & 0x7F7F7F7Fu) << 1 ^ (spread(v >> 7) & 0x1B1B1B1Bu);
        }
    }
    for (size_t row = 0; row < N; row++) {
        uint32_t sum = 0;
        for (size_t word = 0; word < N / 4; word++, matrix += 4) {
            uint32_t entries = four_bytes(matrix);
            for (size_t bit = 0; bit < 8; bit++, entries >>= 1)
                sum ^= multiples[word][bit] & spread(entries);
        }
        sum ^= sum >> 16;
        vector[row] = (uint8_t)(sum ^ sum >> 8);
    }
    ironwood_wipe(multiples, sizeof multiples);
}

static int is_sparse(const uint8_t *entries, size_t size) {
    size_t zeros = 0;
    for (size_t i = 0; i < size; i++) zeros += (uint32_t)(entries[i] - 1) >> 31;
    return 2 * zeros >= size;
}

/* s' = C_i K C_i^-1 s. Returns 0 where the protocol halts. */
static int shared_secret(const ironwood_key *key, const uint8_t *k, const uint8_t *s, uint8_t *out) {
    if (is_sparse(k, N * N) || is_sparse(s, N)) return 0;
    put(out, s, N);
    apply(key->private_inverse, out);
    apply(k, out);
    apply(key->private_matrix, out);
    return !equal(out, s, N);
}

/* ---- The Reply's shape ---- */

/* Whether a sorts before b. Both are whole items, so neither is a prefix of the other. */
static int precedes(const uint8_t *a, const uint8_t *b, const uint8_t *b_end) {
    while (b < b_end && *a == *b) a++, b++;
    return b < b_end && *a < *b;
}

/* Steps over one item in its shortest form, and returns where the next begins, or NULL. The keys of
 * the outermost map must be unsigned. */
static const uint8_t *skip(const uint8_t *at, const uint8_t *end, unsigned depth) {
    if (at == end || depth > MAX_EXT_DEPTH) return NULL;
    unsigned major = *at & 0xE0, minor = *at++ & 0x1F;
    if (major == TAGGED || minor > 27) return NULL;
    size_t extra = minor < 24 ? 0 : (size_t)1 << (minor - 24);
    if (extra > (size_t)(end - at)) return NULL;
    uint32_t count = extra ? 0 : minor, upper_half = 0;
    for (size_t i = 0; i < extra; i++) {
        if (i < extra / 2) upper_half |= *at;
        count = count > MAX_REPLY ? count : count << 8 | *at; /* stops growing once too large */
        at++;
    }
    if (extra == 1 && count < (major == SIMPLE ? 32u : 24u)) return NULL;
    if (major == SIMPLE) return at;
    if (extra > 1 && !upper_half) return NULL;
    if (major < BYTES) return at;
    if (count > (size_t)(end - at)) return NULL;
    if (major < ARRAY) return at + count;
    for (const uint8_t *last_key = NULL; at && count--;) {
        if (major == MAP) {
            const uint8_t *key = at;
            at = skip(key, end, depth + 1);
            if (!at || (depth == 0 && (*key & 0xE0) != UINT) || (last_key && !precedes(last_key, key, at)))
                return NULL;
            last_key = key;
        }
        at = skip(at, end, depth + 1);
    }
    return at;
}

/* Whether the byte string that starts at `at` is announced with this size. */
static int has_head(const uint8_t *at, uint32_t size) {
    uint8_t head[5];
    size_t length = (size_t)(put_head(head, BYTES, size) - head);
    return equal(at - length, head, length);
}

static int is_reply(const uint8_t *reply, size_t size) {
    if (size < IRONWOOD_REPLY_SIZE || size > MAX_REPLY) return 0;
    const uint8_t *trailer = reply + size - TRAILER;
    return reply[0] == (ARRAY | 8) && has_head(reply + AT_SESSION, SESSION) &&
           has_head(reply + AT_NONCE, NONCE) && has_head(reply + AT_K, N * N) &&
           has_head(reply + AT_S, N) && has_head(reply + AT_EXT, 0) &&
           (reply[AT_EXT] & 0xE0) == MAP && skip(reply + AT_EXT, trailer, 0) == trailer &&
           has_head(trailer + 1, TAG) && has_head(trailer + 2 + TAG, TAG);
}

/* ---- The handshake ---- */

static size_t certificate_size(const ironwood_key *key) {
    return (size_t)key->certificate_size[0] << 8 | key->certificate_size[1];
}

/* The Hello from its suite to its `ext`, which TH1 covers too. */
static uint8_t *put_hello_body(uint8_t *out, const uint8_t *credential, size_t size, const uint8_t *nonce,
                               int empty_id) {
    *out++ = UINT | SUITE;
    out = put_bytes(put_bytes(out, credential, size), nonce, NONCE);
    *out++ = BYTES; /* the empty share */
    *out++ = empty_id ? MAP | 1 : MAP;
    if (empty_id) {
        *out++ = UINT | 1;
        *out++ = CBOR_TRUE;
    }
    return out;
}

ironwood_status ironwood_begin_asking(ironwood_handshake *handshake, const ironwood_platform *platform,
                                      const ironwood_key *key, int empty_id) {
    static const uint8_t header[] = {'I', 'W', 'N', 'D', IRONWOOD_KEY_VERSION, N};
    static const uint8_t context[] = "\x86\x6e" "ironwood-iot/1"; /* an array of six, and its first */
    uint8_t hashed[sizeof context - 1 + 1 + 2 + HASH + 1 + NONCE + 4];
    handshake->key = NULL;
    if (!equal((const uint8_t *)key, header, sizeof header) || certificate_size(key) > IRONWOOD_CERTIFICATE_MAX)
        return IRONWOOD_ERROR_KEY;
    if (platform->random(platform->context, handshake->nonce, NONCE) != 0) return IRONWOOD_ERROR_RANDOM;

    uint8_t *end = put(hashed, context, sizeof context - 1);
    end = put_hello_body(end, key->fingerprint, HASH, handshake->nonce, empty_id);
    platform->sha256_start(platform->context);
    platform->sha256_update(platform->context, hashed, (size_t)(end - hashed));
    platform->sha256_finish(platform->context, handshake->transcript);
    mac(platform, key->pairing_key, "hello", handshake->transcript, HASH, hashed);
    put(handshake->tag, hashed, TAG);
    ironwood_wipe(hashed, HASH);
    handshake->platform = platform;
    handshake->key = key;
    return IRONWOOD_OK;
}

ironwood_status ironwood_hello_asking(const ironwood_handshake *handshake, int by_fingerprint,
                                      int empty_id, uint8_t *out, size_t *size) {
    const ironwood_key *key = handshake->key;
    if (!key) return IRONWOOD_ERROR_STATE;
    size_t credential_size = by_fingerprint ? HASH : certificate_size(key);
    if (*size < credential_size + 41 + (credential_size > 0xFF) + (empty_id ? 2 : 0))
        return IRONWOOD_ERROR_SPACE;
    out[0] = ARRAY | 7;
    out[1] = UINT | 1; /* the protocol's version */
    uint8_t *end = put_hello_body(out + 2, by_fingerprint ? key->fingerprint : key->certificate,
                                  credential_size, handshake->nonce, empty_id);
    *size = (size_t)(put_bytes(end, handshake->tag, TAG) - out);
    return IRONWOOD_OK;
}

ironwood_status ironwood_begin(ironwood_handshake *handshake, const ironwood_platform *platform,
                               const ironwood_key *key) {
    return ironwood_begin_asking(handshake, platform, key, 0);
}

ironwood_status ironwood_hello(const ironwood_handshake *handshake, int by_fingerprint, uint8_t *out,
                               size_t *size) {
    return ironwood_hello_asking(handshake, by_fingerprint, 0, out, size);
}

typedef struct {
    uint8_t transcript_and_secret[HASH + N]; /* TH2, then s' */
    uint8_t prk[HASH];
    uint8_t mac[HASH];
} secrets;

/* Rule 2's checks after the shape: the tag, step 8, the proof. */
static ironwood_status authenticate(ironwood_handshake *handshake, const uint8_t *reply, size_t size,
                                    secrets *work) {
    static const uint8_t array_of_six = ARRAY | 6;
    const ironwood_platform *platform = handshake->platform;
    const ironwood_key *key = handshake->key;
    const uint8_t *trailer = reply + size - TRAILER;
    uint8_t *th2 = work->transcript_and_secret;

    platform->sha256_start(platform->context);
    platform->sha256_update(platform->context, handshake->transcript, HASH);
    platform->sha256_update(platform->context, &array_of_six, 1);
    platform->sha256_update(platform->context, reply + 1, size - 1 - TRAILER);
    platform->sha256_finish(platform->context, th2);
    /* Ironwood does not authenticate the gateway, so nothing may touch C_i before this. */
    mac(platform, key->pairing_key, "reply", th2, HASH, work->mac);
    if (!equal(work->mac, trailer + 1, TAG)) return IRONWOOD_ERROR_TAG;
    handshake->key = NULL; /* one Reply for each Hello */

    if (!shared_secret(key, reply + AT_K, reply + AT_S, th2 + HASH)) return IRONWOOD_ERROR_WEAK;
    mac(platform, key->pairing_key, "secret", th2, HASH + N, work->prk);
    mac(platform, work->prk, "gateway", th2, 0, work->mac);
    return equal(work->mac, trailer + 2 + TAG, TAG) ? IRONWOOD_OK : IRONWOOD_ERROR_PROOF;
}

static size_t put_finish(uint8_t *out, const uint8_t *proof, ironwood_info info) {
    out[0] = ARRAY | 2;
    uint8_t *end = put_bytes(out + 1, proof, TAG);
    *end++ = (uint8_t)(MAP | ((info.interval != 0) + (info.sleeps != 0)));
    if (info.interval) {
        *end++ = UINT | 1;
        end = put_head(end, UINT, info.interval);
    }
    if (info.sleeps) {
        *end++ = UINT | 2;
        *end++ = CBOR_TRUE;
    }
    return (size_t)(end - out);
}

ironwood_status ironwood_finish(ironwood_handshake *handshake, const uint8_t *reply, size_t size,
                                ironwood_info info, ironwood_session *session) {
    secrets work;
    ironwood_wipe(session, sizeof *session);
    if (!handshake->key) return IRONWOOD_ERROR_STATE;
    if (!is_reply(reply, size)) return IRONWOOD_ERROR_MALFORMED;
    ironwood_status status = authenticate(handshake, reply, size, &work);
    if (status == IRONWOOD_OK) {
        mac(handshake->platform, work.prk, "node", work.mac, 0, work.mac);
        session->finish_size = (uint8_t)put_finish(session->finish, work.mac, info);
        mac(handshake->platform, work.prk, "oscore", work.mac, 0, work.mac);
        put(session->master_secret, work.mac, sizeof session->master_secret);
        put(session->master_salt, work.mac + sizeof session->master_secret, sizeof session->master_salt);
        put(session->sender_id, reply + AT_SESSION, SESSION);
        put(session->recipient_id, reply + AT_SESSION, SESSION); /* its last byte stays 0 */
    }
    ironwood_wipe(&work, sizeof work);
    return status;
}
